"""Files as instruments and programs write them, and the calls that each release read rightly.

python -m tests.promises.corpus COMMIT...  adds those releases' calls to the record.
"""

import io
import itertools
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

import gpuhct

ROOT = Path(__file__).parents[2]
RECORD = ROOT / "tests/fixtures/reading-calls.json"

_noise = np.random.RandomState(1).standard_normal  # NumPy never changes this generator's stream.
DEGREES = np.arange(0, 180, 20).repeat(24)
PHASE = np.radians(DEGREES).round(6)
X = (0.8 * np.cos(PHASE) + 0.5 * _noise(PHASE.size)).round(4)
OTHER = (2 + 0.1 * _noise(PHASE.size)).round(4)
TIME = np.arange(PHASE.size) * 4e-8
TRACES = _noise((12, 18)).round(4)
IQ = _noise(400).round(4).view(complex)
RE, IM = np.linspace(-2.5, 2.5, 21), np.linspace(-2.4, 2.4, 17)
ALPHA = RE + 1j * IM[:, None]
PARITY = (np.exp(-2 * abs(ALPHA - 0.3 - 0.2j) ** 2) + 0.01 * _noise(ALPHA.shape)).round(4)


def rows(*columns, mark=",", end=""):
    lines = (mark.join(f"{value:.7g}" for value in row) for row in zip(*columns, strict=True))
    return "".join(f"{line}{end}\n" for line in lines)


def tektronix_tds(*channels):
    settings = ["Record Length,2.16e+02", "Sample Interval,4e-08", "Trigger Point,0"]
    settings += [","] * (TIME.size - 3)
    lines = (
        ",".join(f"{setting},,  {time:.9f},  {value}," for value in values)
        for setting, time, *values in zip(settings, TIME, *channels, strict=True)
    )
    return "\n".join(lines) + "\n", []


def keysight(*channels):
    titles = [str(number + 1) for number in range(len(channels))]
    head = f"x-axis,{','.join(titles)}\nsecond{',Volt' * len(channels)}\n"
    return head + rows(TIME, *channels), [f"CH{title}" for title in titles]


def rigol(*channels):
    titles = [f"CH{number + 1}" for number in range(len(channels))]
    head = f"X,{','.join(titles)},Start,Increment,\nSequence{',Volt' * len(channels)},0,4e-08\n"
    return head + rows(range(TIME.size), *channels, end=","), titles


def tektronix_mso(*channels):
    titles = [f"CH{number + 1}" for number in range(len(channels))]
    head = "Model,MSO4104\nHorizontal Units,S\nSample Interval,4e-08\nRecord Length,216\n\n"
    return f"{head}TIME,{','.join(titles)}\n" + rows(TIME, *channels), titles


def picoscope(*channels):
    titles = [f"Channel {letter}" for letter in "AB"[: len(channels)]]
    head = f"Time,{','.join(titles)}\n(us){',(V)' * len(channels)}\n\n"
    return head + rows(TIME * 1e6, *channels), titles


def moku(*channels):
    titles = [f"Channel {letter}" for letter in "AB"[: len(channels)]]
    head = "% Moku:Go Oscilloscope\n% Output 2 - Ramp, 10 Hz, 2 Vpp, phase 90 deg\n"
    head += f"% Time (s), {', '.join(f'{title} (V)' for title in titles)}\n"
    return head + rows(TIME, *channels, mark=", "), [*titles, f"{titles[-1]} (V)"]


def labview(*channels):
    titles = ["Phase", "Voltage"] if channels[0] is PHASE else ["Dev1/ai0", "Dev1/ai1"]
    titles = titles[: len(channels)]
    head = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tOne\n***End_of_Header***\t\n\t\n"
    head += "Y_Unit_Label" + "\tVolts" * len(channels) + "\n***End_of_Header***\t\n"
    head += "\t".join(["X_Value", *titles, "Comment\n"])
    return head + rows(TIME, *channels, mark="\t"), titles


def origin(*channels):
    titles = ["A(X)", "B(Y)"][: len(channels)]
    return "\t".join(titles) + "\n" + rows(*channels, mark="\t"), [
        *titles,
        *(title[0] for title in titles),
    ]


def untitled(*channels):
    return rows(TIME, *channels), []


INSTRUMENTS = (
    tektronix_tds,
    keysight,
    rigol,
    tektronix_mso,
    picoscope,
    moku,
    labview,
    origin,
    untitled,
)
PHASE_TITLES = {
    "phase": 1, "phase (rad)": 1, "Phase(X)": 1, "phase (LO)": 1, "phase (V)": 1, "phase (a.u.)": 1,
    "phase [1]": 1, "LO": 1, "phase (deg)": np.pi / 180, "phase_deg": np.pi / 180,
    "Theta [DEG]": np.pi / 180, "phase (pi units)": np.pi, "phase/pi": np.pi, "phase (π)": np.pi,
    "phase (units of pi)": np.pi, "phase (mrad)": 1e-3,
}  # fmt: skip
REMARKS = (
    "# pump phase 90 deg", "# phase 0 deg at the start", "# LO phase in radians",
    "# waveplate angle in degrees", "% run 2, 216 samples", "# phase lock: off",
    "# phases in degrees were converted",
)  # fmt: skip
NAMES = (
    "q_60deg",
    "run_3_60deg",
    "ch1_60deg",
    "2024_03_05_60deg",
    "X-theta-1.047198",
    "T_25_60deg",
)
HETERODYNE = {"measurement": "heterodyne", "gain": 1, "noise_photons": 1}


@dataclass
class File:
    """`truth` is what `load` must give, as `numbers` has it. `tried` are values for each option."""

    content: object  # Text, or arrays by name.
    truth: object
    tried: dict = field(default_factory=dict)
    fixed: dict = field(default_factory=lambda: {"vacuum_variance": 0.25})

    def write(self, path):
        path.parent.mkdir(exist_ok=True)
        if isinstance(self.content, str):
            path.write_text(self.content, "utf-8")
        elif path.suffix == ".h5":
            with h5py.File(path, "w") as root:
                root.update(self.content)
        elif path.suffix == ".mat":
            savemat(path, self.content)
        else:
            np.savez(path, **self.content)

    def calls(self):
        for values in itertools.product(*([None, *each] for each in self.tried.values())):
            yield {k: v for k, v in zip(self.tried, values, strict=True) if v is not None}


def _samples():
    at_60 = np.full(X.size, np.pi / 3), X
    for export in INSTRUMENTS:
        numbers = [1, 2, 3, *([4, 5, 11] if export is tektronix_tds else [])]
        for kind, channels in (("one", [X]), ("first", [X, OTHER]), ("second", [OTHER, X])):
            text, titles = export(*channels)
            there = [1] if (export, kind) == (origin, "one") else numbers
            tried = {"x_column": [*there, *map(str, there), *titles]}
            yield f"{export.__name__}_{kind}/q_60deg.csv", File(text, at_60, tried)
        text, titles = export(PHASE, X)
        columns = [*numbers, *map(str, numbers)]
        # A release that ignored a wrong title was right only by chance.
        tried = {
            "phase_column": columns + titles[:1],
            "x_column": columns + titles[1:2],
            "phase_unit": ["rad"],
        }
        yield f"{export.__name__}_both/run.csv", File(text, (PHASE, X), tried)
    for index, (title, radians) in enumerate(PHASE_TITLES.items()):
        tried = {"phase_column": [1, title], "x_column": [2], "phase_unit": ["rad", "deg", "pi"]}
        yield (
            f"title_{index}/run.csv",
            File(f"{title},x\n" + rows(PHASE / radians, X), (PHASE, X), tried),
        )
    for index, remark in enumerate(REMARKS):
        text, tried = f"{remark}\nphase,x\n" + rows(PHASE, X), {"phase_column": [1]}
        yield f"remark_{index}/run.csv", File(text, (PHASE, X), tried)
        tried = {"phases": ["60deg"]}
        yield f"remark_{index}_one/q_60deg.csv", File(f"{remark}\n" + rows(X), at_60, tried)
    for index, name in enumerate(NAMES):
        yield f"name_{index}/{name}.txt", File(rows(X), at_60, {"phases": ["60deg"]})
    degrees = "\t".join(f"{each} deg" for each in DEGREES[::24])
    letters, volts = "\t".join("ABCDEFGHI"), "\t".join("V" * 9)
    for index, head in enumerate(
        ([], [degrees], [letters], [letters, volts, degrees], [degrees, volts])
    ):
        text = "".join(f"{line}\n" for line in head) + rows(*X.reshape(9, -1), mark="\t")
        tried = {"phases": ["0:160:9deg"], "layout": ["columns"]}
        yield f"wide_{index}/run.dat", File(text, (PHASE, X), tried)
    for suffix, names in itertools.product(("npz", "h5", "mat"), (("phase", "x"), ("a", "b"))):
        tried = {"phase_column": names[:1], "x_column": names[1:]}
        arrays = dict(zip(names, (PHASE, X), strict=True))
        yield f"arrays_{names[0]}/run.{suffix}", File(arrays, (PHASE, X), tried)


def _traces():
    for export in INSTRUMENTS:
        for kind, channels in (("one", [X]), ("first", [X, OTHER]), ("second", [OTHER, X])):
            text, titles = export(*channels)
            tried = {"channel": [1, 2, 3, *titles]}
            yield f"trace_{export.__name__}_{kind}/run.csv", File(text, X[None], tried, {})
    for name, text in (("rows", rows(*TRACES.T)), ("columns", rows(TIME[:18], *TRACES))):
        yield f"traces_{name}/run.csv", File(text, TRACES, {"layout": ["rows", "columns"]}, {})
    yield (
        "traces_arrays/run.h5",
        File({"t": TIME[:18], "v": TRACES}, TRACES, {"channel": ["v"]}, {}),
    )


def _scans():
    table = rows(IQ.real, IQ.imag)
    for index, content in enumerate((table, f"I,Q\n{table}", f"re (V),im (V)\n{table}")):
        yield f"iq_{index}/run.csv", File(content, IQ, fixed=HETERODYNE)
    repeats = IQ.reshape(2, -1)
    for index, content in enumerate(({"iq": IQ}, {"I": repeats.real, "Q": repeats.imag})):
        yield f"iq_arrays_{index}/run.npz", File(content, IQ, fixed=HETERODYNE)
    truth, parity = (ALPHA.ravel(), PARITY.ravel()), {"measurement": "parity"}
    table = rows(ALPHA.real.ravel(), ALPHA.imag.ravel(), PARITY.ravel())
    for index, head in enumerate(("", "re_alpha,im_alpha,parity\n", "x,y,W\n", "x,p,signal\n")):
        yield f"scan_{index}/run.csv", File(head + table, truth, fixed=parity)
    for index, content in enumerate(
        (
            {"x": RE, "y": IM, "parity": PARITY},
            {"xvec": RE, "yvec": IM, "W": PARITY},
            {"xvec": RE, "yvec": IM, "W": PARITY * 2 / np.pi},
            {"alpha": ALPHA, "data": PARITY},
        )
    ):
        yield (
            f"scan_arrays_{index}/run.npz",
            File(content, truth, {"contrast": [2 / np.pi]}, parity),
        )


FILES = dict(itertools.chain(_samples(), _traces(), _scans()))


def numbers(path, options):
    """What a call reads, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if "vacuum_variance" in options:
            data = gpuhct.load(path, **options)
            order = np.argsort(data.phase, kind="stable")
            return (data.phase[order], data.x[order]), caught
        if "measurement" not in options:
            return gpuhct.load_traces(path, **options).values, caught
        data = gpuhct.load(path, **options)
        return (data.alpha, data.parity) if options["measurement"] == "parity" else data.iq, caught


def is_right(read, truth):
    return np.shape(read) == np.shape(truth) and np.allclose(read, truth, rtol=0, atol=1e-5)


def right_calls():
    """For each file, the options with which the gpuhct that was imported reads it rightly."""
    calls = {}
    for name, file in FILES.items():
        file.write(Path(name))
        for options in file.calls():
            try:
                read = numbers(name, file.fixed | options)[0]
            except (ValueError, TypeError, AttributeError):  # Refused, or not in that release.
                continue
            if is_right(read, file.truth):
                calls.setdefault(name, []).append(options)
    return calls


def record(commit):
    script = "import json, corpus; print(json.dumps(corpus.right_calls()))"
    with tempfile.TemporaryDirectory() as folder:
        archive = io.BytesIO(subprocess.check_output(["git", "archive", commit], cwd=ROOT))
        with tarfile.open(fileobj=archive) as source:
            source.extractall(folder, filter="data")
        env = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(Path(__file__).parent)])}
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=env)
    calls = json.loads(RECORD.read_text()) if RECORD.is_file() else {}
    for name, options in json.loads(printed).items():
        known = calls.setdefault(name, [])
        known += [each for each in options if each not in known]
    lines = (f"{json.dumps(name)}: {json.dumps(options)}" for name, options in calls.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for commit in sys.argv[1:]:
        record(commit)
