"""Files of named arrays: .npy, .npz, MATLAB, HDF5 and JSON. Nothing is ever unpickled."""

import json
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuhct.errors import InputError
from gpuhct.io import names, store, text
from gpuhct.io.tables import Content, Histogram, Reading, Table, array_table


@dataclass(frozen=True)
class Variable:
    """An array that is read a piece at a time, where its file allows that."""

    title: str
    shape: tuple[int, ...]
    get: Callable[[Any], np.ndarray]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=1)

    def piece(self, span: slice) -> np.ndarray:
        return self.get(tuple(span if n == self.size else slice(None) for n in self.shape))

    def whole(self) -> np.ndarray:
        return np.array(self.get(()), np.float64)


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        KeyError,
        RuntimeError,
        TypeError,
        IndexError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        if "pickle" in str(error).lower() or "Python objects" in str(error):
            raise InputError(
                f"{path} holds pickled objects, which are never loaded. Save plain numeric arrays."
            ) from error
        raise InputError(
            f"{path} is truncated or damaged ({error}). Copy or save it again."
        ) from error


def read(path: Path, reading: Reading, listed: int | None) -> Content:
    """Any supported file. Its first bytes say what it is."""
    with _readable(path):
        with path.open("rb") as file:
            magic = file.read(64)
        if not magic:
            raise InputError(f"{path} is empty.")
        if magic.startswith(b"\x93NUMPY"):
            form, variables = "a NumPy array", _npy(path)
        elif magic.startswith(b"PK\x03\x04"):
            form, variables = "a NumPy archive", _npz(path)
        elif h5py.is_hdf5(path):
            form, variables = "HDF5", _hdf5(path, transposed=magic.startswith(b"MATLAB"))
        elif magic.startswith(b"MATLAB"):
            from scipy.io import loadmat
            from scipy.io.matlab import MatReadError

            try:
                form, variables = "MATLAB", list(_nested("", loadmat(path, simplify_cells=True)))
            except MatReadError as error:
                raise OSError(error) from error
        elif ".json" in (suffix.lower() for suffix in path.suffixes):
            form, variables = "JSON", _json(path)
        else:
            return text.read(path, reading, listed)
        content = _arranged(str(path), variables, reading, listed)
    content.form = form
    if form == "HDF5" and store.kind_of(path):
        meta = store.read(path, "data", arrays=False)[0]
        content.vacuum_variance, content.doubts = meta["vacuum_variance"], tuple(meta["doubts"])
    return content


def _lazy(path: Path, title: str, array: Any, get: Callable[[Any], Any]) -> list[Variable]:
    """A variable, or one for each field of a record array, if it holds real numbers."""

    def guarded(index: Any, field: str | None) -> np.ndarray:
        with _readable(path):
            return np.asarray(get(index) if field is None else get(index)[field])

    fields = [(name, array.dtype[name]) for name in array.dtype.names or ()] or [
        (None, array.dtype)
    ]
    return [
        Variable(field or title, array.shape, lambda index, field=field: guarded(index, field))  # type: ignore[misc]
        for field, dtype in fields
        if dtype.kind in "fiu" and array.shape is not None and 0 not in array.shape
    ]


def _npy(path: Path) -> list[Variable]:
    # Mapping it anew for each piece keeps the pages read so far out of this process's memory.
    return _lazy(
        path, "", np.load(path, mmap_mode="r"), lambda index: np.load(path, mmap_mode="r")[index]
    )


def _npz(path: Path) -> list[Variable]:
    with np.load(path) as archive:
        if "[Content_Types].xml" in archive.zip.namelist() or "mimetype" in archive.zip.namelist():
            raise InputError(f"{path} is a spreadsheet. Save it as CSV.")
        arrays = {name: archive[name] for name in archive}
    return [
        v
        for name, a in arrays.items()
        if isinstance(a, np.ndarray)
        for v in _lazy(path, name, a, a.__getitem__)
    ]


def _hdf5(path: Path, transposed: bool) -> list[Variable]:
    found: list[Variable] = []

    def visit(name: str, item: Any) -> None:
        if (
            not isinstance(item, h5py.Dataset)
            or item.attrs.get("MATLAB_class") == b"char"
            or name == "meta"
        ):
            return

        def get(index: Any) -> np.ndarray:
            with h5py.File(path, "r", locking=False) as root:
                return root[name][index[::-1]].T if transposed else root[name][index]

        unit = item.attrs.get("units", item.attrs.get("unit"))
        unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
        for v in _lazy(path, name + (f" ({unit})" if unit is not None else ""), item, get):
            found.append(Variable(v.title, v.shape[::-1], v.get) if transposed else v)

    with h5py.File(path, "r", locking=False) as root:
        root.visititems(visit)
    return found


def _json(path: Path) -> list[Variable]:
    try:
        tree = json.loads(text.decode(b"".join(text.blocks(path))))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg}). Mend it."
        ) from error
    return list(_nested("", tree))


def _nested(title: str, value: Any) -> Iterator[Variable]:
    """The numeric arrays in a tree of structs, cells, objects and lists."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _nested(f"{title}/{key}".lstrip("/"), item)
    elif isinstance(value, list | np.ndarray | int | float) and not np.iscomplexobj(
        value if isinstance(value, np.ndarray) else 0
    ):
        try:
            array = np.array(value, np.float64)
        except (ValueError, TypeError):  # Rows of unequal length, or text.
            for index, item in enumerate(
                value
                if not isinstance(value, int | float)
                and np.ndim(value[:0] if isinstance(value, list) else value)
                else ()
            ):
                if isinstance(item, list | np.ndarray):
                    yield from _nested(f"{title}[{index}]", item)
            return
        if array.size:
            yield Variable(title, array.shape, array.__getitem__)


def _pick(name: str, variables: list[Variable], asked: Any, *roles: str) -> Variable | None:
    """The variable that was asked for, or else the one that has the first of these roles."""
    if isinstance(asked, str) and not asked.isdecimal():
        found = [v for v in variables if asked in (v.title, _leaf(v), _leaf(v).split(" (")[0])]
        if len(found) != 1:
            raise InputError(
                f"{name} has no single variable {asked!r}. It has {_listing(variables)}."
            )
        return found[0]
    for role in roles:
        found = [v for v in variables if names.role(_leaf(v)) == role]
        found = [v for v in found if v.size > 1] or (found if role == "phase" else [])
        if len(found) > 1:
            option = "phase_column (--phase-column)" if role == "phase" else "x_column (--x-column)"
            raise InputError(
                f"{name}: it is unclear which of {_listing(found)} is meant. Name one with "
                f"{option}."
            )
        if found:
            return found[0]
    return None


def _leaf(variable: Variable) -> str:
    return variable.title.rpartition("/")[2]


def _listing(variables: list[Variable]) -> str:
    return (
        ", ".join(f"{v.title!r} {v.shape}" for v in variables[:12]) or "no arrays of real numbers"
    )


def _arranged(
    name: str, variables: list[Variable], reading: Reading, listed: int | None
) -> Content:
    arrays = [v for v in variables if v.size > 1]
    labelled = [v for v in arrays if v.is_vector and names.phase_in(v.title)]
    if labelled and reading.x_column is None:
        return Content([_vector(name, v) for v in labelled])
    phase = _pick(name, variables, reading.phase_column, "phase")
    counts = _pick(name, arrays, None, "count")
    if counts and not counts.is_vector:
        positions = _pick(name, arrays, reading.x_column, "edges", "x", "signal")
        if positions is None:
            raise InputError(
                f"{name} has a histogram, {counts.title!r}, but no bin positions named x or edges."
            )
        return Content(histogram=_histogram(name, counts, phase, positions, reading))
    cells = [v for v in arrays if re.search(r"\[\d+\]$", v.title)]
    others = [v for v in arrays if v is not phase and names.role(_leaf(v)) != "other"] or arrays
    if cells and phase and phase.size == len(cells):
        angles = phase.whole().reshape(-1, 1)
        return Content(
            [
                _vector(name, v, phases=p, phase_title=phase.title)
                for v, p in zip(cells, angles, strict=True)
            ]
        )
    if phase is None and listed == len(others) > 1 and reading.x_column is None:
        return Content(
            [_vector(name, v) for v in sorted(others, key=lambda v: names.natural(v.title))]
        )
    x = _pick(name, arrays, reading.x_column, "x", "signal") or (
        others[0] if len(others) == 1 else None
    )
    if x is None or sum(n > 1 for n in x.shape) > 2:
        raise InputError(
            f"{name}: the samples were not found among {_listing(variables)}. Name a vector or a "
            "matrix with x_column (--x-column)."
        )
    known: dict[str, Any] = (
        {"phases": phase.whole().ravel(), "phase_title": phase.title}
        if phase and phase.size < x.size
        else {}
    )
    if phase and not known and phase is not x:
        if phase.size != x.size or (not x.is_vector and phase.shape != x.shape):
            raise InputError(
                f"{name}: {_listing([phase, x])} differ in length. Give one phase for each sample."
            )
        pair = [phase, x, *([counts] if counts and counts.size == x.size else [])]
        titles = [f"phase ({phase.title})", f"x ({x.title})", "counts"][: len(pair)]
        if x.is_vector:
            return Content(
                [
                    array_table(
                        name,
                        titles,
                        x.size,
                        lambda span: [v.piece(span) for v in pair],
                        paired=True,
                    )
                ]
            )
        return Content(
            [
                array_table(
                    name,
                    titles,
                    x.shape[0],
                    lambda span: [v.get((span,)) for v in pair],
                    paired=True,
                )
            ]
        )
    if x.is_vector:
        return Content([_vector(name, x, **known)])
    return Content([_matrix(name, x, reading, phase.size if phase and known else listed, known)])


def _vector(name: str, variable: Variable, **known: Any) -> Table:
    where = f"{name}, {variable.title!r}" if variable.title else name
    return array_table(
        where,
        [""],
        variable.size,
        lambda span: [variable.piece(span)],
        label=variable.title,
        **known,
    )


def _matrix(
    name: str, variable: Variable, reading: Reading, listed: int | None, known: dict
) -> Table:
    axes = [axis for axis, n in enumerate(variable.shape) if n > 1]
    down, across = (variable.shape[axis] for axis in axes)
    if reading.layout == "values":
        return _vector(name, Variable("", (variable.size,), variable.whole().ravel().__getitem__))
    if down == across and not reading.layout:
        raise InputError(
            f"{name} has {down} rows and {down} columns. Say which are the phases with layout "
            "(--layout)."
        )
    by_rows = (
        reading.layout == "rows"
        if reading.layout
        else listed == down or (listed != across and down < across)
    )

    def read(span: slice) -> np.ndarray:
        index = tuple(
            span if axis == axes[by_rows] else slice(None) if axis in axes else 0
            for axis in range(len(variable.shape))
        )
        return variable.get(index) if by_rows else variable.get(index).T

    columns, length = (down, across) if by_rows else (across, down)
    return array_table(name, [""] * columns, length, read, **known)  # type: ignore[arg-type]


def _histogram(
    name: str, counts: Variable, phase: Variable | None, positions: Variable, reading: Reading
) -> Histogram:
    values, bins = counts.whole(), (positions.size, positions.size - 1)
    fits = values.shape[-1] in bins and (phase is None or values.shape[-2] == phase.size)
    if values.ndim == 2 and (reading.layout == "columns" or not fits):
        values = values.T
    densities = not re.search("count|hist|sinogram", _leaf(counts).lower())
    angles = phase.whole().ravel() if phase else None
    return Histogram(
        name, values, angles, phase.title if phase else "", positions.whole().ravel(), densities
    )
