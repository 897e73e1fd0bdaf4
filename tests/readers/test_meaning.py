"""A file is read rightly, or refused with advice that works. It is never guessed wrong."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpuhct
from bench import labfiles
from gpuhct.readers.meaning import names

DEGREES = np.arange(6) * 30
PHASE = np.radians(DEGREES).repeat(100)
X = np.random.default_rng(0).normal(np.cos(PHASE), 0.5).round(6)
NOISE = np.random.default_rng(1).normal(0, 0.5, X.size).round(6)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def csv(name="a.csv", head="", **columns):
    titles = head or ",".join(columns)
    np.savetxt(name, np.transpose(list(columns.values())), "%.10g", ",", header=titles, comments="")
    return name


def loaded(paths, **options):
    units = {} if {"vacuum", "vacuum_column"} & options.keys() else {"vacuum_variance": 0.25}
    return gpuhct.load(paths, **units | options)


def right(data, phase=PHASE, x=X):
    np.testing.assert_allclose([data.phase, data.x], [phase, x], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", labfiles.KINDS)
def test_a_slice_of_the_random_files(kind):
    counts = labfiles.study(range(200), kind)
    assert counts["WRONG", True] == counts["WRONG", False] == 0
    assert counts["right", True] >= 0.9 * sum(n for (_, readable), n in counts.items() if readable)


def advice(message, option):
    """The first form of an option that the message offers."""
    return shlex.split(re.search(rf"--{option}[ =]('[^']*'|[^\s']+?)(?=[.,;)]?(\s|$))", message)[0])


# The input, and the option whose advice is followed or the words that the advice leads to.
FAULTS = [
    ("ref.csv", None),
    ("signed/* --phases=-90:75:12deg", ("Leave --phases out", "signed/*")),
    ("dotted/* --phases 0:165:12deg", None),
    ("groups.h5", None),
    ("wide_vacuum.csv", None),
    ("x_vac.npz", None),
    ("complex.npz", None),
    ("lvm/*", None),
    ("keysight/*", None),
    ("frequency.csv", None),
    ("count.csv --x-column x --phase-column phase", None),
    ("count.csv", None),
    ("pi_rad.csv", None),
    ("over_two_pi.csv", None),
    ("phase_in_volts.csv", ("the radians in one", "phase_in_volts.csv --phase-unit 4pi/5")),
    (
        "piezo_channel.csv",
        ("--piezo-column 2", "piezo_channel.csv --phase-column 2 --phase-unit 4pi/5"),
    ),
    ("remark.csv", None),
    ("fractions.csv", None),
    ("hwp/*", None),
    ("number_titles.csv --phases 0:165:12deg", None),
    ("prealloc.h5", ("--drop-invalid", "prealloc.h5 --drop-invalid")),
]


@pytest.mark.parametrize(("words", "fix"), FAULTS)
def test_the_known_faults(cli, shared, words, fix):
    def run(words):
        path, *flags = words.split()
        units = "--vacuum-variance", 0.25, "--dim", 8, "--target", "coherent:0.8+0.5j", "--json"
        return cli("reconstruct", shared / "faults/reading" / path, *flags, *units)

    status, out, err = run(words)
    if fix:
        assert status == 1 and fix[0] in err
        status, out, err = run(fix[1])
    found = json.loads(out)
    assert found["samples"] == 6000
    assert found["overlap"][0] == pytest.approx(1, abs=4 * found["overlap"][1])


@pytest.mark.parametrize(
    ("words", "alpha"),
    [
        ("second_file/part*.npy --phases second_file/phases.npy", 1),
        ("second_file/run.npy --phases second_file/run_theta.npy", 1),
        ("second_file/run.npy --phases second_file/run_theta.txt", 1),
        ("vacuum_matrix/signal.txt --vacuum vacuum_matrix/vacuum.txt --phases 0:330:12deg", 1),
        ("vacuum_matrix/both.h5 --vacuum-column vacuum_quadratures --phases 0:330:12deg", 1),
        ("placeholder.txt --drop-invalid", 1.5),
    ],
)
def test_what_could_not_be_said_before(cli, shared, monkeypatch, words, alpha):
    monkeypatch.chdir(shared / "faults/reading")
    units = () if "--vacuum" in words else ("--vacuum-variance", 0.5)
    found = json.loads(cli("reconstruct", *words.split(), *units, "--json")[1])
    assert found["moments"]["amplitude"][0]["re"] == pytest.approx(alpha, abs=0.07)


def test_a_random_phase_and_a_scope_export(shared):
    folder = shared / "faults/reading"
    data = gpuhct.load(folder / "no_phase.txt", vacuum_variance=0.5, phase_averaged=True)
    assert gpuhct.reconstruct(data, 4).rho[1, 1].real == pytest.approx(0.55, abs=0.06)
    export, expected = loaded(folder / "tds_0deg.csv"), loaded(folder / "ref.csv").x[:500]
    np.testing.assert_allclose([export.phase, export.x], [np.zeros(500), expected], atol=1e-5)


@pytest.mark.parametrize(
    ("columns", "option"),
    [
        ({"phase": PHASE, "x": np.arange(X.size) * 1e-3, "y": X}, "x-column"),
        ({"phase": PHASE, "voltage": np.linspace(0, 5, X.size), "CH2": X}, "x-column"),
        ({"phase": PHASE, "CH1": X, "CH2": NOISE}, "x-column"),
        ({"phase": PHASE, "theta": 2 * PHASE, "x": X}, "phase-column"),
        ({"setting": PHASE, "x": X}, "phase-column"),
        ({"phase": np.degrees(PHASE), "x": X}, "phase-unit"),
    ],
)
def test_the_advice_of_a_refusal_works(columns, option):
    with pytest.raises(gpuhct.InputError) as refusal:
        loaded(csv(**columns))
    flag, value = advice(str(refusal.value), option)
    right(loaded("a.csv", **{flag[2:].replace("-", "_"): value}))


def test_two_series_for_one_phase():
    rows = {
        f"ch{c}_{d}deg": v
        for c, x in ((1, X), (2, NOISE))
        for d, v in zip(DEGREES, x.reshape(6, -1), strict=True)
    }
    np.savez("a.npz", **rows)
    for name, values in rows.items():
        np.save(name, values)
    with pytest.raises(gpuhct.InputError, match="two series for one phase") as refusal:
        loaded("a.npz")
    right(loaded("a.npz", x_column=advice(str(refusal.value), "x-column")[1]))
    with pytest.raises(gpuhct.InputError, match="two series for one phase"):
        loaded("*.npy")
    vacuum = loaded("a.npz", x_column="ch1", vacuum_column="ch2").origin.calibration
    assert (vacuum.samples, vacuum.offset) == (NOISE.size, pytest.approx(NOISE.mean()))


def test_names_and_lists():
    for d, values in zip(DEGREES, X.reshape(6, -1), strict=True):
        np.save(f"{d}deg_{d + 5}deg.npy", values)
    with pytest.raises(gpuhct.InputError, match="two angles") as refusal:
        loaded("*.npy")
    right(loaded("*.npy", phases=advice(str(refusal.value), "phases")[0].partition("=")[2]))
    with pytest.raises(gpuhct.InputError, match="--ignore-names"):
        loaded("*.npy", phases="0:300:6deg")
    right(loaded("*.npy", phases="0:300:6deg", ignore_names=True), 2 * PHASE)
    shutil.copy("0deg_5deg.npy", "vacuum.npy")
    with pytest.raises(gpuhct.InputError, match="copy"):
        loaded("*.npy")
    np.save("vacuum.npy", NOISE)
    with pytest.raises(gpuhct.InputError, match=r"--vacuum vacuum\.npy"):
        loaded("*.npy")


def test_the_order_of_files():
    given = [f"{name}.npy" for name in "cafbed"]
    for name, values in zip(given, X.reshape(6, -1), strict=True):
        np.save(name, values)
    assert "--file-order given" in loaded(given, phases="0:150:6deg").origin.warnings[0]
    right(loaded(given, phases="0:150:6deg", file_order="given"))
    csv("phases.csv", "sample,phase (turns)", n=np.arange(PHASE.size), p=PHASE / 2 / np.pi)
    right(loaded(given, phases="phases.csv", file_order="given"))


@pytest.mark.parametrize("mark", [1e8, 9.9e37, -9999])
@pytest.mark.parametrize("column", [0, 1])
def test_marks_are_bad_rows(mark, column):
    table = np.c_[PHASE, X]
    table[7, column] = mark
    np.savetxt("a.txt", table)
    with pytest.raises(gpuhct.InputError, match="line 8 has a placeholder"):
        loaded("a.txt")
    right(loaded("a.txt", drop_invalid=True), np.delete(PHASE, 7), np.delete(X, 7))


def test_an_unnamed_clock_is_no_phase():
    np.savetxt("a.txt", np.c_[np.arange(X.size) * 1e-6, X])
    with pytest.raises(gpuhct.InputError, match="looks like a time"):
        loaded("a.txt")
    np.savetxt("a.txt", np.c_[np.arange(X.size) * 2e-3, X])
    assert "only by its place" in loaded("a.txt").origin.warnings[0]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("3π/4", (0.75, "pi")),
        ("q_pi_over_8", (0.125, "pi")),
        ("theta=-pi/2", (-0.5, "pi")),
        ("1/4 pi", (0.25, "pi")),
        ("0.25turns", (0.25, "turn")),
        ("phase (π rad)", None),
        ("phase/2pi", None),
        ("HWP45deg", None),
        ("piezo_spin", None),
    ],
)
def test_angles_in_names(name, expected):
    assert names.phase_in(name) == expected


def test_inspect_shows_the_reading_and_pins_it(cli):
    csv(head="t,CH1 (V),theta (deg)", t=np.arange(X.size), x=X, p=np.degrees(PHASE))
    csv("b.csv", phase=PHASE, a=X, b=NOISE)
    status, out, _ = cli("inspect", "a.csv", "b.csv")
    assert status == 1
    assert f"from {X.min():.6g} to {X.max():.6g}" in out
    assert "--x-column 2 --phase-column 3 --phase-unit deg" in out
    assert "b.csv: refused" in out


ROUTES = {
    "memory": (),
    "stream": ("--stream",),
    "parts": None,
    "dask": pytest.param(("--workers", 1), marks=pytest.mark.slow),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_each_guard_holds_on_each_route(cli, route):
    csv("v.csv", "phase,x (V)", p=PHASE, x=X)
    csv("mv.csv", "phase,x (mV)", p=PHASE, x=1000 * NOISE)
    csv("clock.csv", phase=PHASE, x=np.arange(X.size))
    csv("zeros.csv", phase=PHASE, x=X * (PHASE < 2))
    csv("volts.csv", "phase (V),x", p=PHASE, x=NOISE)
    shutil.copy("v.csv", "copy.csv")
    flags = "--vacuum-variance", 0.25, "--dim", 4
    causes = {
        "copy": "twice",
        "mv": "mV",
        "clock": "a clock",
        "zeros": "never written",
        "volts": "no unit of angle",
    }
    for name, cause in causes.items():
        if route is not None:
            status, _, err = cli("reconstruct", "v.csv", f"{name}.csv", *flags, *route)
        else:
            cli("reduce", "v.csv", *flags, "-o", "1.h5", "--overwrite")
            status, _, err = cli("reduce", f"{name}.csv", *flags, "-o", "2.h5", "--overwrite")
            status, _, err = (status, "", err) if status else cli("reconstruct", "1.h5", "2.h5")
        assert (status, cause in err) == (1, True), err


def test_no_input_is_replaced_and_no_old_output_is_trusted(cli):
    np.save("run.npy", X)
    np.savetxt("p.csv", PHASE)
    words = "reconstruct", "run.npy", "--phases", "p.csv", "--vacuum-variance", 0.25, "--overwrite"
    assert cli(*words, "-o", "t.h5")[0] == 0
    for more in (("--export", "p.csv"), ("--target", "t.h5", "-o", "t.h5")):
        assert "also an input" in cli(*words, *more)[2]

    job = '[[job]]\nfiles = "a.csv"\noutput = "r.h5"\nvacuum_variance = 0.25\ndim = {}\n'
    for dim, x, said in (
        (4, X, "1 done"),
        (4, X, "1 skipped"),
        (5, X, "1 failed"),
        (4, -X, "1 failed"),
    ):
        csv(phase=PHASE, x=x)
        Path("jobs.toml").write_text(job.format(dim))
        assert said in cli("batch", "jobs.toml")[2]

    csv("b.csv", phase=PHASE, x=NOISE)
    cli(
        "reduce",
        "[ab].csv",
        "--vacuum-variance",
        0.25,
        "--dim",
        4,
        "--share",
        "1/2",
        "-o",
        "part.h5",
    )
    assert "1 of the 2 files" in cli("reconstruct", "part.h5")[2]
    assert [cli("reconstruct", "part.h5", *more)[0] for more in ((), ("--allow-partial",))] == [
        1,
        0,
    ]


def test_the_real_cause_is_named(monkeypatch):
    with h5py.File("a.h5", "w") as root:
        root.update(phase=PHASE, x=X)
    with h5py.File("a.h5"):
        right(loaded("a.h5"))
    code = "import h5py, sys; f = h5py.File('b.h5', 'w'); f['x'] = [1]; print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        with pytest.raises(gpuhct.InputError, match="open for writing"):
            loaded("b.h5")
        writer.communicate(b"\n")

    def denied(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "open", denied)
    with pytest.raises(gpuhct.InputError, match="no permission"):
        loaded("a.h5")


def test_sizes_are_checked_first(cli):
    with h5py.File("a.h5", "w") as root:
        for name in ("phase", "x"):
            root.create_dataset(name, (10**12,), float, chunks=(1000,))
    for flags in ((), ("--stream",)):
        assert (
            "almost none were ever written"
            in cli("reconstruct", "a.h5", "--vacuum-variance", 1, *flags)[2]
        )
    assert "from 2 to 100000" in cli("reconstruct", "a.h5", "--bootstrap", 10**9)[2]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_column_numbers_are_titles_wherever_the_noise_stands(order):
    columns = [(PHASE, X)[k] for k in order]
    data = loaded(csv(head="0,1", a=columns[0], b=columns[1]))
    np.testing.assert_allclose([data.phase, data.x], [PHASE, X], atol=1e-9)


def test_a_first_sample_of_phase_0_and_code_1_is_kept():
    phase = np.arange(600) * 2.4 % np.pi
    codes = np.append(1, np.rint(40 * NOISE[1:]))
    np.savetxt("a.csv", np.c_[phase, codes], "%.10g", ",")
    np.testing.assert_array_equal(gpuhct.load("a.csv", vacuum_variance=400).x, codes)
