"""Binary files of named arrays: NumPy's, MATLAB's, HDF5, Parquet and Arrow."""

import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuhct import resources
from gpuhct.errors import InputError, with_codes
from gpuhct.readers import fields
from gpuhct.readers.fields import Chunk, Content, Field, Table, in_memory
from gpuhct.readers.meaning import names
from gpuhct.storage import store

_STREAM = "Save it as .npy or HDF5, which stream."


def _lazy(title: str, array: Any, get: Callable[[Any], Any]) -> list[Field]:
    """A field, or one for each member of a record array, if it holds numbers."""
    if array.shape is None or 0 in array.shape:
        return []
    if not array.dtype.names:
        return [Field(title, array.shape, get)] if array.dtype.kind in "fiuc" else []
    return [
        Field(name, array.shape, lambda index, name=name: get(index)[name])  # type: ignore[misc]
        for name in array.dtype.names
        if array.dtype[name].kind in "fiuc"
    ]


def npy(path: Path) -> list[Field]:
    mapped = np.load(path, mmap_mode="r")
    layout: Any = (
        mapped.dtype,
        "r",
        mapped.offset,
        mapped.shape,
        "F" if np.isfortran(mapped) else "C",
    )
    # Mapping it anew for each piece keeps the pages read so far out of this process's memory.
    return _lazy("", mapped, lambda index: np.memmap(path, *layout)[index])


def npz(path: Path) -> list[Field]:
    with zipfile.ZipFile(path) as archive:
        resources.require(
            sum(each.file_size for each in archive.infolist()), f"Reading {path}", _STREAM
        )
    with np.load(path) as members:
        found = {name: members[name] for name in members}
    arrays = {name: array for name, array in found.items() if isinstance(array, np.ndarray)}
    return [
        each for name, array in arrays.items() for each in _lazy(name, array, array.__getitem__)
    ]


def matlab(path: Path) -> list[Field]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        declared = sum(np.prod(shape, dtype=float) for _, shape, _ in whosmat(path))
        resources.require(16 * declared, f"Reading {path}", "Save it with -v7.3, which streams.")
        return list(nested("", loadmat(path, simplify_cells=True)))
    except MatReadError as error:
        raise OSError(error) from error


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) == 1 else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _label(item: Any) -> str:
    """The phase that an attribute of a dataset or of its group gives, as a title would."""
    for owner in (item, item.parent):
        for key in owner.attrs:
            if names.role(key) == "phase" and "unit" not in key.lower() and _text(owner.attrs[key]):
                others = [
                    _text(owner.attrs[k])
                    for k in owner.attrs
                    if k.lower() in (f"{key}_unit", f"{key}_units")
                ]
                unit = (names.unit(key) or (others and names.unit(f"({others[0]})")) or "").lstrip(
                    "?"
                )
                return f"phase={_text(owner.attrs[key])}{unit}/"
    return ""


def hdf5(path: Path, matlab: bool) -> Content:
    """MATLAB writes its axes in reverse, and its cells as references."""
    found: list[Field] = []

    def add(title: str, item: Any) -> None:
        location = item.name

        def get(index: Any) -> np.ndarray:
            with store.opened(path) as root:
                return root[location][index[::-1]].T if matlab else root[location][index]

        if item.shape and item.size > 1 << 20 and not item.is_virtual and not item.external:
            written = (
                item.id.get_num_chunks() * np.prod(item.chunks, dtype=float)
                if item.chunks
                else item.id.get_storage_size()
            )
            if written < item.size / 1000:
                raise InputError(
                    f"{path}: {title!r} declares {item.size:,} values, but almost none were ever "
                    "written. Check the acquisition, or cut the dataset to what it holds."
                )
        unit = _text(item.attrs.get("units", item.attrs.get("unit", "")))
        for each in _lazy(f"{title} ({unit})" if unit else title, item, get):
            each.shape = each.shape[::-1] if matlab else each.shape
            found.append(each)

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name == "meta" or name.startswith("#"):
            return
        if h5py.check_ref_dtype(item.dtype):
            for index, cell in enumerate(item[()].ravel()):
                if isinstance(item.file[cell], h5py.Dataset):
                    add(f"{name}[{index}]", item.file[cell])
        elif item.attrs.get("MATLAB_class") != b"char":
            labelled = names.angles_in(name) or names.role(name) == "phase"
            add(name if labelled else _label(item) + name, item)

    with store.opened(path) as root:
        if "pandas_type" in next(iter(root.values()), root).attrs:
            raise InputError(
                f"{path} is a pandas HDF5 store. Save the frame with to_parquet or to_csv."
            )
        root.visititems(visit)
        prose = "\n".join(f"{key}: {_text(root.attrs[key])}" for key in root.attrs)
    content = Content(_gathered(found), "HDF5", prose)
    if (kind := store.kind_of(path)) == "traces":
        step = store.read(path, kind, arrays=False, verify=False)[0]["dt"]
        for each in found:
            each.step = step
    elif kind == "scan":
        raise InputError(f"{path} holds no homodyne data. Give it alone.")
    elif kind:
        content.meta = store.read(path, "data", arrays=False)[0]
        content.vacuum_variance, content.warnings = (
            content.meta["vacuum_variance"],
            tuple(
                with_codes(
                    content.meta["doubts"], content.meta.get("origin", {}).get("warning_codes")
                )
            ),
        )
    return content


def _gathered(found: list[Field]) -> list[Field]:
    """Where each group or cell has its own one phase, that goes into the titles beside it."""
    own = {
        each.title.rpartition("/")[0] + "".join(each.title.partition("[")[1:]): each
        for each in found
        if each.is_scalar and names.role(each.title) == "phase"
    }
    if len(own) < 2:
        return found
    for each in found:
        phase = own.get(each.title.rpartition("/")[0] + "".join(each.title.partition("[")[1:]))
        if phase is not None and not each.is_scalar and not names.angles_in(each.title):
            unit = (names.unit(phase.title.partition("[")[0]) or "").lstrip("?")
            each.title = f"phase={phase.whole().item()!r}{unit}/{names.leaf(each.title)}"
    return [each for each in found if each not in own.values()]


def arrow(path: Path, parquet: bool) -> Content:
    import pyarrow
    from pyarrow import ipc
    from pyarrow import parquet as pq

    schema = pq.read_schema(path) if parquet else ipc.open_file(path).schema
    numeric = pyarrow.types.is_floating, pyarrow.types.is_integer
    titles = [each.name for each in schema if any(test(each.type) for test in numeric)]

    def read() -> Iterator[Chunk]:
        rows, done = fields.CHUNK_VALUES // max(len(titles), 1), 1
        batches = (
            pq.ParquetFile(path).iter_batches(rows, columns=titles)
            if parquet
            else ipc.open_file(path).read_all().to_batches(rows)
        )
        for batch in batches:
            columns = [
                batch[title].to_numpy(zero_copy_only=False).astype(float) for title in titles
            ]
            blank = {
                i: np.isnan(columns[i]) for i, title in enumerate(titles) if batch[title].null_count
            }
            yield Chunk(columns, lambda row, first=done: f"{path}, row {first + row}", blank)  # type: ignore[misc]
            done += batch.num_rows

    table = Table(read) if titles else None
    found = [Field(_named(title), table=table, number=i) for i, title in enumerate(titles, 1)]
    return Content(found, "Parquet" if parquet else "Arrow", row_bytes=8 * len(schema))


def _named(column: Any) -> str:
    """pandas numbers the columns of a frame that has no titles."""
    return "" if str(column).isdecimal() and int(column) < 10 else str(column)


def remarks(tree: Any) -> str:
    items = tree.items() if isinstance(tree, dict) else ()
    return "\n".join(f"{key}: {value}" for key, value in items if isinstance(value, str))


def nested(title: str, value: Any) -> Iterator[Field]:
    """The numeric arrays in a tree of structs, cells, objects and lists."""
    yield from _gathered(list(_nested(title, value)))


def _nested(title: str, value: Any) -> Iterator[Field]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        if any(isinstance(item, list | np.ndarray) for item in value[0].values()):
            for index, item in enumerate(value):
                yield from _nested(f"{title}{index}", item)
            return
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, dict):
        yield from _of_mapping(title, value)
    elif isinstance(value, list | np.ndarray | int | float):
        try:
            array = np.array(value, complex if np.iscomplexobj(value) else float)
        except (ValueError, TypeError):  # Rows of unequal length, or text.
            items: Any = value if isinstance(value, list) or np.ndim(value) else ()
            for index, item in enumerate(items):
                if isinstance(item, list | np.ndarray):
                    yield from _nested(f"{title}[{index}]", item)
            return
        if array.size:
            yield in_memory(title, array)


def _of_mapping(title: str, value: dict) -> Iterator[Field]:
    """Also the ways in which pandas writes a frame: by column, by index, split and as a table."""
    if {"columns", "data"} <= value.keys():
        if any(len(row) != len(value["columns"]) for row in value["data"]) or not value["data"]:
            raise OSError("its rows do not each have a value for every column")
        columns = zip(value["columns"], zip(*value["data"], strict=True), strict=True)
        value = {name: list(column) for name, column in columns}
    elif {"schema", "data"} <= value.keys():
        yield from _nested(title, value["data"])
        return
    elif len(value) > 10 and all(key.isdecimal() for key in value):
        rows = list(value.values())
        flat = not isinstance(rows[0], dict | list)
        if flat or (isinstance(rows[0], dict) and len(rows[0]) < len(rows)):
            yield from _nested(title, rows)
            return
    for number, (key, item) in enumerate(value.items(), 1):
        if not str(key).startswith("__"):
            for each in _nested(f"{title}/{_named(key)}".strip("/"), item):
                each.number = None if each.title else number
                yield each
