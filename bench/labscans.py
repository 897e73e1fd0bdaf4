"""Known IQ data and parity scans in random files, for `bench.labfiles`."""

import h5py
import numpy as np
from scipy.io import savemat

import gpuhct
from bench.labcase import Case, Check, near, save_text, table

CENTRE = 0.7 + 0.3j  # Of a coherent state, so that a mirrored or a scaled reading shows.


def _save_arrays(case: Case, arrays: dict, matrix: str = "", dims: tuple = ()) -> bool:
    """Returns whether the file names the axes of the `matrix`."""
    kind = case.pick(["npz", "mat", "h5", "scales", "labels", "attribute"][: 6 if dims else 3])
    if kind in ("npz", "mat"):
        (np.savez if kind == "npz" else lambda path, **named: savemat(path, named))(
            case.folder / f"run.{kind}", **arrays
        )
        return False
    with h5py.File(case.folder / "run.h5", "w") as root:
        group = case.pick([root, root.create_group("data")] if "data" not in arrays else [root])
        case.said.pop()
        group.update(arrays)
        for axis, name in enumerate(dims):
            if kind == "scales" and name in group:
                group[name].make_scale(name)
                group[matrix].dims[axis].attach_scale(group[name])
            elif kind == "labels":
                group[matrix].dims[axis].label = name
        if kind == "attribute":
            group[matrix].attrs[case.pick(["axes", "Dims"])] = case.pick(
                [list(dims), ", ".join(dims)]
            )
    return kind != "h5"


def _save_grid(case: Case, axes: dict, name: str, values: np.ndarray, extra: list) -> None:
    """`values` are [x, y]. `extra` are other matrices to store beside them along a third axis."""
    dims, roles = [*axes, "setting"], ["re", "im", "extra"]
    stack = np.dstack([*extra, values]) if extra else values
    order = case.rng.permutation(stack.ndim).tolist()
    named = _save_arrays(
        case, axes | {name: stack.transpose(order)}, name, tuple(dims[k] for k in order)
    )
    if not named and values.shape[0] == values.shape[1]:
        _told(case, axis_order=",".join(roles[k] for k in order))


def _told(case: Case, **options) -> None:
    """What the file cannot say. A careless user leaves it out."""
    if case.rng.random() < 0.8:
        case.options |= options
    else:
        case.readable = False


def _samples(case: Case):
    iq = (1500 * (CENTRE + case.rng.normal(0, 0.7, 600).view(complex))).round(case.pick([0, 2]))
    titles = case.pick(
        [("I", "Q"), ("I (mV)", "Q (mV)"), ("i_mV", "q_mV"), ("Re", "Im"), ("CH1", "CH2"), ()]
    )
    if titles == ("CH1", "CH2"):
        _told(case, axes=case.pick(["CH1,CH2", "1,2"]))
    form = case.pick(["text", "text", "arrays", "complex", "settings"])
    if form == "text":
        digits = ".0f" if (iq == iq.round()).all() else ".2f"
        preamble = case.pick(["", "# IQ of run 3\n", "Cavity 2\n\n"])
        rows = np.c_[iq.real, iq.imag]
        save_text(
            case, "run.csv", table(case, rows, titles, preamble, digits, case.pick([True, False]))
        )
        return iq
    stored = iq
    if form == "settings":
        stored = np.stack([iq[::-1] * case.pick([-1, 1.2]), iq], axis=case.pick([0, 1]))
        _told(case, pick=1)
    if form == "complex" or not titles or " " in titles[0] or "CH1" in titles:
        case.options.pop("axes", None)
        _save_arrays(case, {"iq": stored})
    else:
        _save_arrays(case, dict(zip(titles, (stored.real, stored.imag), strict=True)))
    return iq


def _histogram(case: Case):
    iq = CENTRE + case.rng.normal(0, 0.7, 8000).view(complex)
    edges = [np.linspace(-3, 4, size) for size in case.pick([(21, 21), (21, 17)])]
    counts = np.histogram2d(iq.real, iq.imag, edges)[0]
    axes = edges if case.pick([True, False]) else [(each[1:] + each[:-1]) / 2 for each in edges]
    values = counts
    if case.pick([True, False]):
        values = counts / counts.sum()
        _told(case, shots=int(counts.sum()))
    extra = [values[::-1]] * case.pick([0, 0, 2])
    if extra:
        _told(case, pick=2)
    _save_grid(case, dict(zip("IQ", axes, strict=True)), "counts", values, extra)
    return counts


def iq(case: Case) -> Check:
    truth = case.pick([_samples, _samples, _histogram])(case)

    def check():
        units = {"measurement": "heterodyne", "gain": 1, "noise_photons": 0}
        data = gpuhct.load(case.folder / "*", **units, **case.options)
        return near(data.iq, truth), data.origin

    return check


def parity(case: Case) -> Check:
    x, y = (np.linspace(-2.6, 2.6, size) for size in case.pick([(21, 21), (23, 19)]))
    alpha = x[:, None] + 1j * y
    truth = np.exp(-2 * np.abs(alpha - CENTRE) ** 2) + case.rng.normal(0, 0.01, alpha.shape)
    values, name, titles = (
        truth,
        "parity",
        case.pick([("re_alpha", "im_alpha"), ("x", "y"), ("amp_a", "amp_b")]),
    )
    units = case.pick(["plain", "plain", "W", "QuTiP", "drive", "pair"])
    if titles[0] == "amp_a" and units != "QuTiP":
        _told(case, axes="amp_a,amp_b")
    if units == "W":
        values, name = truth * 2 / np.pi, "W"
    elif units == "QuTiP":
        x, y, values, name, titles = x * 2**0.5, y * 2**0.5, truth / np.pi, "W", ("xvec", "yvec")
    elif units == "drive":
        x, y, case.options["alpha_scale"] = x / 40, y / 40, 40
    form = "grid" if units == "pair" else case.pick(["grid", "grid", "points", "bare", "bordered"])
    if form == "grid":
        extra = [0.47 - 0.4 * truth] * (units == "pair")
        if extra:
            values, case.options["contrast"] = 0.47 + 0.4 * truth, 0.8
            _told(case, pick="1-0")
        _save_grid(case, dict(zip(titles, (x, y), strict=True)), name, values, extra)
    elif form == "points":
        rows = np.column_stack(
            [each.ravel() for each in (*np.meshgrid(x, y, indexing="ij"), values)]
        )
        save_text(
            case, "run.csv", table(case, rows, (*titles, name), case.pick(["", "# cavity 2\n"]))
        )
    else:
        _save_matrix(case, x, y, values, form == "bordered", units)

    def check():
        data = gpuhct.load(case.folder / "*", measurement="parity", **case.options)
        order = np.lexsort((data.alpha.imag.round(5), data.alpha.real.round(5)))
        return near(data.alpha[order], alpha.ravel()) and near(
            data.parity[order], truth.ravel()
        ), data.origin

    return check


def _save_matrix(case: Case, x, y, values: np.ndarray, bordered: bool, units: str) -> None:
    """With no titles, so that the user must say what the values and the axes are."""
    case.options.pop("axes", None)
    case.options |= {
        "W": {"quantity": "wigner"},
        "QuTiP": {"quantity": "wigner", "convention": "qutip"},
    }.get(units, {})
    rows_are_im = case.pick([True, False])
    _told(case, axis_order="im,re" if rows_are_im else "re,im")
    top, side, matrix = (x, y, values.T) if rows_are_im else (y, x, values)
    if bordered:
        rows = [
            [case.pick(["", "y\\x" if rows_are_im else "x\\y", "0"]), *top],
            *np.c_[side, matrix],
        ]
        save_text(case, "run.csv", table(case, rows))
        return
    _told(case, grid=f"{x[0]:.9g}:{x[-1]:.9g}")
    if case.pick([True, False]):
        np.save(case.folder / "run.npy", matrix)
    else:
        save_text(case, "run.csv", table(case, matrix))
