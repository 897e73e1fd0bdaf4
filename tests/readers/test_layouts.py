"""Every layout and container, calibration, phase recovery and the public data sets."""

import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import gpuhct
from gpuhct.readers.meaning import angles, names

DEGREES = np.array([0.0, 30, 60, 120])
RADIANS = np.radians(DEGREES)
X = np.random.default_rng(0).normal(size=(4, 50)).round(6)
PHASE = RADIANS.repeat(50)
NAMED = {f"x_{d:.0f}deg": row for d, row in zip(DEGREES, X, strict=True)}
LISTED = {"phases": "0,30,60,120deg"}


def hdf5(path, matlab=False, **arrays):
    with h5py.File(path, "w", userblock_size=512 if matlab else 0) as root:
        root.update(
            {name: np.atleast_2d(array).T if matlab else array for name, array in arrays.items()}
        )
    if matlab:
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")


def per_file(pattern, save):
    return lambda path: [
        save(path.with_name(pattern.format(d=d, r=np.radians(d), k=8 + k)), row)
        for k, (d, row) in enumerate(zip(DEGREES, X, strict=True))
    ]


def text(array, **style):
    return lambda path: np.savetxt(path, array, **style)


LAYOUTS = {
    "npy columns": ("a.npy", lambda p: np.save(p, np.c_[PHASE, X.ravel()]), {}),
    "npy rows": ("a.npy", lambda p: np.save(p, [PHASE, X.ravel()]), {}),
    "npy records": (
        "a.npy",
        lambda p: np.save(p, np.rec.fromarrays([X.ravel(), PHASE], names="x,theta")),
        {},
    ),
    "npy row per phase": ("a.npy", lambda p: np.save(p, X), LISTED),
    "npy column per phase": ("a.npy", lambda p: np.save(p, X.T), {"phases": RADIANS}),
    "npz vectors": (
        "a.npz",
        lambda p: np.savez(p, phase_deg=DEGREES.repeat(50), volts=X.ravel(), time=np.arange(200)),
        {},
    ),
    "npz matrix": ("a.npz", lambda p: np.savez(p, thetas=RADIANS, samples=X), {}),
    "npz two matrices": ("a.npz", lambda p: np.savez(p, phi=PHASE.reshape(4, 50), x=X), {}),
    "npz named": ("a.npz", lambda p: np.savez(p, **NAMED), {}),
    "npz unnamed": ("a.npz", lambda p: np.savez(p, *X), LISTED),
    "npz by option": (
        "a.npz",
        lambda p: np.savez(p, a=PHASE, b=X.ravel(), c=PHASE),
        {"phase_column": "a", "x_column": "b"},
    ),
    "mat": ("a.mat", lambda p: savemat(p, {"theta": RADIANS, "X": X.T, "note": "text"}), {}),
    "mat struct": ("a.mat", lambda p: savemat(p, {"run": {"phase": PHASE, "x": X.ravel()}}), {}),
    "mat named": ("a.mat", lambda p: savemat(p, NAMED), {}),
    "mat 7.3": ("a.mat", lambda p: hdf5(p, True, theta=PHASE, x=X.ravel()), {}),
    "mat 7.3 matrix": ("a.mat", lambda p: hdf5(p, True, x=X), LISTED | {"layout": "rows"}),
    "hdf5 groups": (
        "a.h5",
        lambda p: hdf5(p, **{"run/phase": PHASE, "run/quadrature": X.ravel()}),
        {},
    ),
    "hdf5 named": ("a.h5", lambda p: hdf5(p, **NAMED), {}),
    "json": (
        "a.json",
        lambda p: p.write_text(json.dumps({"phi": PHASE.tolist(), "x": X.ravel().tolist()})),
        {},
    ),
    "json records": (
        "a.json",
        lambda p: p.write_text(
            json.dumps([{"phase": a, "x": b} for a, b in zip(PHASE, X.ravel(), strict=True)])
        ),
        {},
    ),
    "titled columns": (
        "a.csv",
        text(X.T, delimiter=",", header="0°,30°,60°,120°", comments="", encoding="utf-8"),
        {},
    ),
    "listed columns": ("a.txt", text(X.T), LISTED),
    "phases in the first row": ("a.txt", text(np.vstack([RADIANS, X.T])), {"layout": "columns"}),
    "listed rows": ("a.txt", text(X), LISTED),
    "phases in the first column": ("a.txt", text(np.c_[RADIANS, X]), {"layout": "rows"}),
    "labelled rows": (
        "a.csv",
        lambda p: p.write_text("".join(f"{n},{','.join(map(str, r))}\n" for n, r in NAMED.items())),
        {},
    ),
    "files in degrees": ("*.npy", per_file("quad_{d:.0f}deg.npy", np.save), {}),
    "files in radians": ("*.txt", per_file("X-theta-{r:.12f}.txt", np.savetxt), {}),
    "files with a clock": (
        "*.txt",
        per_file("{d}deg.txt", lambda p, row: np.savetxt(p, np.c_[np.arange(50) * 1e-6, row])),
        {},
    ),
    "files in natural order": (
        "*.dat",
        per_file("run{k}.dat", lambda p, row: np.savetxt(p, row[None])),
        LISTED,
    ),
    "wrapped values": (
        "*.dat",
        per_file("run{k}.dat", lambda p, row: np.savetxt(p, row.reshape(10, 5))),
        LISTED | {"layout": "values"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    name, write, options = LAYOUTS[layout]
    write(tmp_path / name)
    data = gpuhct.load(tmp_path / name, vacuum_variance=0.5, **options)
    order = np.argsort(data.phase, stable=True)
    np.testing.assert_allclose([data.phase[order], data.x[order]], [PHASE, X.ravel()], atol=1e-11)


def test_columns_of_unequal_length(tmp_path):
    (tmp_path / "a.csv").write_text("0deg,45deg,90deg\n1,2,3\n4,5,6\n,7,\n,8,\n,9,\n")
    data = gpuhct.load(tmp_path / "a.csv", vacuum_variance=1)
    assert list(data.x) == [1, 4, 2, 5, 7, 8, 9, 3, 6]
    (tmp_path / "a.csv").write_text("0deg,45deg,90deg\n1,2,3\n4,,6\n7,8,9\n")
    with pytest.raises(ValueError, match="line 3"):
        gpuhct.load(tmp_path / "a.csv", vacuum_variance=1)


def test_histogram_layouts(tmp_path):
    counts, edges = np.random.default_rng(1).integers(1, 9, (4, 6)), np.linspace(-3, 3, 7)
    centres = edges[1:] - 0.5
    np.savez(tmp_path / "a.npz", counts=counts, phases=RADIANS, edges=edges)
    savemat(tmp_path / "b.mat", {"counts": counts.T, "theta": RADIANS, "x": centres})
    np.savetxt(
        tmp_path / "c.csv",
        np.c_[RADIANS.repeat(6), np.tile(centres, 4), counts.ravel()],
        header="phase x counts",
    )
    np.savetxt(tmp_path / "d.txt", np.vstack([np.r_[0, centres], np.c_[RADIANS, counts]]))
    for path in tmp_path.iterdir():
        data = gpuhct.load(
            path, vacuum_variance=1, layout="histogram" if path.stem == "d" else None
        )
        np.testing.assert_array_equal(data.counts, counts)
        np.testing.assert_allclose(np.r_[data.phases, data.edges], np.r_[RADIANS, edges])


@pytest.mark.parametrize(
    ("name", "siblings", "expected"),
    [
        ("quad_-30deg", [], (-30, "deg")),
        ("X-theta-0.45", [], (0.45, None)),
        ("X-theta--0.45", [], (-0.45, None)),
        ("quad-30deg", ["quad-0deg"], (30, "deg")),
        ("quad-30deg", ["quad30deg"], (-30, "deg")),
        ("run2_m22p5deg", [], (-22.5, "deg")),
        ("phi=0.25pi", [], (0.25, "pi")),
        ("homodyne_current10_eta0.50", [], None),
    ],
)
def test_phases_in_names(name, siblings, expected):
    assert names.phase_in(name, siblings) == expected


def test_listed_phases():
    assert angles.parse("0:pi:3")[0] == pytest.approx([0, np.pi / 2, np.pi])
    assert angles.parse("-pi/4, 2pi/3")[0] == pytest.approx([-np.pi / 4, 2 * np.pi / 3])
    for bad in ("0:1", "a,b", "0:1:2.5", ""):
        with pytest.raises(ValueError, match="phases"):
            angles.parse(bad)


class Explosive:
    def __reduce__(self):
        return pytest.fail, ("a data file was unpickled",)


def test_refusals(tmp_path):
    def refused(cause, name, **options):
        with pytest.raises(ValueError, match=cause):
            gpuhct.load(name, **{"vacuum_variance": 1} | options)

    np.save(tmp_path / "object.npy", np.array([Explosive()]))
    np.savez(tmp_path / "object.npz", x=np.array([Explosive()]))
    np.save(tmp_path / "phase3.npy", X[0])
    np.save(tmp_path / "square.npy", X[:, :4])
    np.save(tmp_path / "nan_0deg.npy", [1, np.nan])
    np.save(tmp_path / "complex_0deg.npy", X[0] * 1j)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "phase3.npy").read_bytes()[:-9])
    for name, cause in {
        "object.npy": "pickled",
        "object.npz": "pickled",
        "phase3.npy": "serial number",
        "square.npy": "layout",
        "nan_0deg.npy": "row 2",
        "complex_0deg.npy": "real numbers",
        "cut.npy": "truncated",
        "absent": "no such file",
        "": "folder",
    }.items():
        refused(cause, tmp_path / name)
    refused("twice", [tmp_path / "phase3.npy", tmp_path / "phase*.npy"])
    refused("2 phase", tmp_path / "phase3.npy", phases=[0, 1])


def test_the_public_data_sets(cli, shared):
    def run(pattern, *flags):
        status, out, _ = cli(
            "reconstruct", shared / "data" / pattern, "--vacuum-variance", 0.5, "--json", *flags
        )
        assert status == 0
        found = json.loads(out)
        return found, np.array(found["rho"]["re"]) + 1j * np.array(found["rho"]["im"])

    found, _ = run("gkp/*.npy", "--dim", 12)
    assert [*found["populations"][:4], found["trace"]] == pytest.approx(
        [0.390451, 0.212385, 0.216796, 0.097287, 1.001344], abs=2e-6
    )
    found, rho = run("gkp/*.npy", "--dim", 26, "--method", "maxlik")
    assert -found["log_likelihood"] / found["samples"] <= 1.6272
    assert found["populations"][:4] == pytest.approx([0.390, 0.212, 0.223, 0.094], abs=1e-3)
    w = gpuhct.wigner(rho, *[np.linspace(-4, 4, 161)] * 2, vacuum_variance=0.5)
    assert (w[80, 80], w.min()) == pytest.approx((0.106, -0.051), abs=2e-3)

    _, rho = run("fock02_eta1.0/*", "--phases", "0:pi:20")
    assert rho[[0, 2, 0], [0, 2, 2]] == pytest.approx(
        [0.493313, 0.499055, 0.495244 - 0.003207j], abs=2e-6
    )
    _, rho = run("fock02_eta0.5/*", "--phases", "0:pi:20")
    assert rho.diagonal()[:3] == pytest.approx([0.627972, 0.242098, 0.134526], abs=2e-6)
    found, _ = run(
        "fock02_eta0.5/*",
        "--phases",
        "0:pi:20",
        "--dim",
        8,
        "--method",
        "maxlik",
        "--efficiency",
        0.5,
        "--target",
        "fock:0+2",
    )
    assert found["merit"]["fidelity"] ** 0.5 == pytest.approx(0.98, abs=0.01)

    found, _ = run("histograms/sim_coherent.json", "--target", "coherent:-2.12")
    assert found["moments"]["amplitude"][0]["re"] == pytest.approx(-2.12, abs=0.005)
    assert found["overlap"][0] > 0.99
    assert found["error"] is None
    found, _ = run("histograms/sim_vacuum.json", "--shots", 10_000)
    assert found["populations"][0] == pytest.approx(1, abs=0.01)
    assert found["error"] is not None
