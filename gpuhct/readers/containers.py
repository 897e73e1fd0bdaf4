"""Files of named arrays: .npy, .npz, MATLAB, HDF5 and JSON. Nothing is ever unpickled."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuhct.errors import InputError
from gpuhct.readers import text
from gpuhct.readers.tables import Content, Reading
from gpuhct.readers.variables import Variable, arranged
from gpuhct.storage import store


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
        content = arranged(str(path), variables, reading, listed)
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
