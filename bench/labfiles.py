"""Known samples, traces, IQ data and scans in random files, as labs save them.

python -m bench.labfiles [CASES [FIRST]]
"""

import bz2
import gzip
import json
import lzma
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pandas
from scipy.io import savemat

import gpuhct
from bench import labscans, labtraces
from bench.labcase import Case, Check

PHASE_TITLES = ["phase", "Phase", "theta", "phi", "LO phase", "angle", "lo_phase", "θ"]
X_TITLES = ["x", "X", "quadrature", "q", "signal", "Voltage (V)", "homodyne", "x_theta", "Ampl"]
VAGUE_TITLES = ["CH1 (V)", "Input 2", "y", "Channel A"]
# How a unit is written, and the radians in it. None is one that nobody could convert.
UNITS = {
    "{}": 1, "{} (rad)": 1, "{}_rad": 1, "{} [deg]": np.pi / 180, "{}_deg": np.pi / 180,
    "{} (°)": np.pi / 180, "{} (mrad)": 1e-3, "{} (π rad)": np.pi, "{} (units of pi)": np.pi,
    "{} (turns)": 2 * np.pi, "{}_over_2pi": 2 * np.pi, "{} (pi units)": np.pi,
    "{} [DEG]": np.pi / 180, "{} (µrad)": 1e-6, "{} in multiples of pi": np.pi, "{} (furlongs)": None,
    "{} (V)": None, "{} (steps)": None,
}  # fmt: skip
DISTRACTORS = {
    "time": (["time", "Time (s)", "t", "timestamp"], lambda rng, n: np.arange(n) * 10.0 ** rng.integers(-7, -1)),
    "temperature": (["temperature", "T (K)", "Temp"], lambda rng, n: rng.normal(4.2, 0.05, n)),
    "piezo": (["piezo", "Piezo voltage (V)", "PZT"], lambda rng, n: np.linspace(0, 5, n)),
    "frequency": (["frequency", "f (Hz)"], lambda rng, n: np.full(n, 5e6)),
    "counter": (["count", "index", "shot", "n"], lambda rng, n: np.arange(1.0, n + 1)),
    "vacuum": (["vacuum", "x_vac", "shot noise"], lambda rng, n: rng.normal(0, 0.5, n)),
}  # fmt: skip
PREAMBLES = [
    "", "", "# run 7, second try\n", "# HWP angle (deg): 22.5\n", "Model,DS 4000\nRecord length,400\n\n",
    "% LO power: 8 mW\n% pump phase: 90 deg\n",
]  # fmt: skip
LABELS = ["{d:g}deg", "x_{d:g}deg", "theta_{d:g}deg", "{k}pi/6", "signal {d:g}°", "phi={r:.6f}rad"]


def text(case, path, columns, titled):
    mark, rows = case.pick([",", "\t", ";", " "]), np.transpose(list(columns.values()))
    titles = [f'"{title}"' if mark == " " and " " in title else title for title in columns]
    body = "".join(mark.join(f"{value:.12g}" for value in row) + "\n" for row in rows)
    content = case.pick(PREAMBLES) + (mark.join(titles) + "\n") * titled + body
    suffix, pack = case.pick(
        [("", bytes)] * 4 + [(".gz", gzip.compress), (".bz2", bz2.compress), (".xz", lzma.compress)]
    )
    Path(f"{path}.csv{suffix}").write_bytes(
        pack(content.encode(case.pick(["utf-8", "utf-8", "utf-16"])))
    )


def frame(case, path, columns, titled):
    table = pandas.DataFrame(columns if titled else np.transpose(list(columns.values())))
    kind = case.pick(
        ["csv", "csv", "parquet", "parquet", "json", "split", "records", "index", "xlsx"]
    )
    if kind == "csv":
        table.to_csv(f"{path}.csv")
    elif kind == "parquet":
        table.to_parquet(f"{path}.parquet")
    elif kind == "xlsx":
        table.to_excel(f"{path}.xlsx", index=case.pick([True, False]))
    else:
        table.to_json(f"{path}.json", orient=None if kind == "json" else kind, double_precision=12)


def arrays(case, path, columns, titled):
    matrix = np.array(list(columns.values()))
    named = columns if titled else {"data": matrix.T if case.pick([True, False]) else matrix}
    kind = case.pick(["npz", "h5", "mat", "json"] if titled else ["npy", "h5", "mat"])
    if kind == "npy":
        np.save(f"{path}.npy", named["data"])
    elif kind == "npz":
        np.savez(f"{path}.npz", **named)
    elif kind == "json":
        Path(f"{path}.json").write_text(json.dumps({k: v.tolist() for k, v in named.items()}))
    elif kind == "mat" and all(name.isascii() and name[0].isalpha() for name in named):
        savemat(f"{path}.mat", named, format=case.pick(["4", "5"]))
    else:
        with h5py.File(f"{path}.h5", "w") as root:
            root.create_group("run").update({k.replace("/", "_over_"): v for k, v in named.items()})


def _save(case, name, columns, titled):
    """With some distracting columns, in a random order."""
    rng, size = case.rng, len(next(iter(columns.values())))
    kinds = [kind for kind in DISTRACTORS if rng.random() < (0.25 if titled else 0.08)]
    extra = {case.pick(DISTRACTORS[kind][0]): DISTRACTORS[kind][1](rng, size) for kind in kinds}
    merged = list((extra | columns).items())
    if titled or (rng.random() < 0.2 and "phases" not in case.options):
        merged = [merged[i] for i in rng.permutation(len(merged))]
    case.readable &= titled or set(kinds) <= {"counter"}
    write, state = case.pick([text, text, frame, arrays]), rng.bit_generator.state

    def again(name, x_title=None, x=None):
        rng.bit_generator.state = state  # Every file of a set is written alike.
        write(case, case.folder / name, dict(merged) | ({x_title: x} if x_title else {}), titled)

    again(name)
    return again


def _draw(rng, phase):
    return rng.normal(0.9 * np.cos(phase - 0.6), 0.5).round(6)


def pairs(case):
    rng, titled = case.rng, case.rng.random() < 0.85
    phase = case.pick(
        [
            np.arange(6).repeat(40) * np.pi / 6,
            np.linspace(0, 2 * np.pi, 240),
            rng.uniform(0, np.pi, 240),
        ]
    )
    case.said.pop()
    form = case.pick(UNITS) if titled else "{}"
    case.readable &= UNITS[form] is not None
    x, name = _draw(rng, phase), case.pick(X_TITLES * 2 + VAGUE_TITLES)
    _save(
        case,
        "run",
        {form.format(case.pick(PHASE_TITLES)): phase / (UNITS[form] or 1.3), name: x},
        titled,
    )
    return phase, x


def wide(case):
    label, phase = case.pick([*LABELS, "listed"]), np.arange(6) * np.pi / 6
    x = _draw(case.rng, phase.repeat(60))
    titles = [label.format(d=30 * k, k=k, r=phase[k]) for k in range(6)]
    if label == "listed":
        titles, case.options["phases"] = [f"run{k}" for k in range(6)], "0:150:6deg"
    _save(case, "run", dict(zip(titles, x.reshape(6, -1), strict=True)), label != "listed")
    return phase.repeat(60), x


def files(case):
    name = case.pick(
        [
            "q_{d}deg",
            "X-theta-{r:.6f}",
            "HWP22.5deg_phase{d}deg",
            "run{k}",
            "2026-01-05_{d}deg",
            "q_{d}_0deg",
        ]
    )
    title, titled = case.pick(X_TITLES + VAGUE_TITLES), case.rng.random() < 0.7
    phase = np.arange(1, 4) * np.pi / 6
    x = _draw(case.rng, phase.repeat(120))
    if name == "run{k}":
        case.options["phases"] = "30,60,90deg"
    stems = [name.format(d=30 * k, k=k + 8, r=phase[k - 1]) for k in (1, 2, 3)]
    again = _save(case, stems[0], {title: x[:120]}, titled)
    for stem, values in zip(stems[1:], x.reshape(3, -1)[1:], strict=True):
        again(stem, title, values)
    return phase.repeat(120), x


def samples(case: Case) -> Check:
    phase, x = case.pick([pairs, pairs, wide, files])(case)

    def check():
        data = gpuhct.load(case.folder / "*", vacuum_variance=0.25, **case.options)
        if not isinstance(data, gpuhct.Quadratures) or len(data) != x.size:
            return False, data.origin
        ours, theirs = (
            np.lexsort((p.round(4), v.round(6))) for p, v in ((data.phase, data.x), (phase, x))
        )
        read, written = [data.phase[ours], data.x[ours]], [phase[theirs], x[theirs]]
        return np.allclose(read, written, atol=2e-6), data.origin

    return check


KINDS = {"samples": samples, "traces": labtraces.draw, "IQ": labscans.iq, "scans": labscans.parity}


def outcome(seed: int, kind: str = "samples") -> tuple[str, Case]:
    """ "right", "refused", "warned" if it was wrong with a warning, or "WRONG"."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = Case(np.random.default_rng(seed), Path(folder))
        check = KINDS[kind](case)
        try:
            is_right, origin = check()
        except gpuhct.InputError as error:
            case.said.append(str(error))
            return "refused", case
    case.said.append(origin)
    return "right" if is_right else "warned" if origin.warnings else "WRONG", case


def study(seeds: range, kind: str = "samples", show: bool = False) -> Counter:
    counts = Counter()
    for seed in seeds:
        verdict, case = outcome(seed, kind)
        counts[verdict, case.readable] += 1
        if show and (verdict == "WRONG" or (verdict != "right" and case.readable)):
            print(kind, seed, verdict, case.options, case.said, flush=True)
    return counts


if __name__ == "__main__":
    cases, first = [*map(int, sys.argv[1:]), 0][:2] if sys.argv[1:] else (5000, 0)
    for kind in KINDS:
        counts = study(range(first, first + cases), kind, show=True)
        for (verdict, readable), count in sorted(counts.items()):
            print(
                f"{kind}: {verdict}, {'readable' if readable else 'not readable'} as given: {count}"
            )
