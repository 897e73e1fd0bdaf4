"""HDF5 files, among them MATLAB's v7.3, NetCDF-4 and our own."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuhct.errors import InputError, with_codes
from gpuhct.readers.containers import arrays, attributes
from gpuhct.readers.containers.instruments import keysight
from gpuhct.readers.fields import Content, Field
from gpuhct.readers.meaning import names, timing
from gpuhct.storage import store

# How NetCDF-4 marks a dimension that has no values of its own.
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_LONGEST_TEXT = 200


def read(path: Path, matlab: bool) -> Content:
    with store.opened(path) as root:
        if "pandas_type" in next(iter(root.values()), root).attrs:
            raise InputError(
                f"{path} is a pandas HDF5 store. Save the frame with to_parquet or to_csv."
            )
        if keysight.is_infiniium(root):
            return keysight.infiniium(path, root)
        walk = _Walk(path, root, matlab)
        remarks = attributes.as_remarks(walk.facts["/"])
        content = Content(arrays.gathered(walk.fields()), "HDF5", remarks)
    if (kind := store.kind_of(path)) == "traces":
        step = store.read(path, kind, arrays=False, verify=False)[0]["dt"]
        for each in content.fields:
            each.step = step
    elif kind == "scan":
        raise InputError(f"{path} holds no homodyne data. Give it alone.")
    elif kind:
        content.meta = meta = store.read(path, "data", arrays=False)[0]
        codes = meta.get("origin", {}).get("warning_codes")
        content.vacuum_variance = meta["vacuum_variance"]
        content.warnings = tuple(with_codes(meta["doubts"], codes))
    return content


class _Walk:
    """The datasets of a file. MATLAB writes its axes in reverse, and its cells as references."""

    def __init__(self, path: Path, root: h5py.File, matlab: bool) -> None:
        self.path, self.matlab = path, matlab
        self.datasets: list[tuple[str, Any]] = []
        self.facts = {"/": attributes.of(root)}  # For each group, with the texts in it.
        root.visititems(self._visit)

    def _visit(self, name: str, item: Any) -> None:
        if name == "meta" or name.startswith("#"):
            return
        if isinstance(item, h5py.Group):
            self.facts[item.name] = attributes.of(item)
        elif not isinstance(item, h5py.Dataset):
            return
        elif h5py.check_ref_dtype(item.dtype):
            cells = enumerate(item.file[cell] for cell in item[()].ravel())
            self.datasets += [(f"{name}[{k}]", c) for k, c in cells if isinstance(c, h5py.Dataset)]
        elif item.attrs.get("MATLAB_class") == b"char" or h5py.check_string_dtype(item.dtype):
            self._note(item)
        elif _NO_VARIABLE not in attributes.text(item.attrs.get("NAME", "")):
            self.datasets.append((name, item))

    def _note(self, item: Any) -> None:
        if item.size and item.size < _LONGEST_TEXT:
            value = "".join(map(chr, np.ravel(item[()]))) if item.dtype.kind == "u" else item[()]
            folder, _, key = item.name.rpartition("/")
            self.facts.setdefault(folder or "/", {}).update(attributes.plain({key: value}))

    def fields(self) -> list[Field]:
        return [field for title, item in self.datasets for field in self._fields(title, item)]

    def _fields(self, title: str, item: Any) -> list[Field]:
        self._refuse_unwritten(title, item)
        own, group = attributes.of(item), self.facts.get(item.name.rpartition("/")[0] or "/", {})
        if not (names.angles_in(title) or names.role(title) == "phase" or title.endswith("]")):
            title = (_phase_label(own) or _phase_label(group)) + title
        fields = arrays.lazy(title, item, partial(_get, self.path, item.name, self.matlab))
        for field in fields:
            field.shape = field.shape[::-1] if self.matlab else field.shape
            field.dims = _scales(item)
            attributes.applied(field, own, self.facts["/"] | group)
            field.step = field.step or timing.step_in(attributes.as_remarks(group))
        return fields

    def _refuse_unwritten(self, title: str, item: Any) -> None:
        if item.shape and item.size > 1 << 20 and not item.is_virtual and not item.external:
            written = (
                item.id.get_num_chunks() * np.prod(item.chunks, dtype=float)
                if item.chunks
                else item.id.get_storage_size()
            )
            if written < item.size / 1000:
                raise InputError(
                    f"{self.path}: {title!r} declares {item.size:,} values, but almost none were "
                    "ever written. Check the acquisition, or cut the dataset to what it holds."
                )


def _get(path: Path, location: str, matlab: bool, index: Any) -> np.ndarray:
    with store.opened(path) as root:
        return root[location][index[::-1]].T if matlab else root[location][index]


def _scales(item: Any) -> tuple[str, ...]:
    """The names of the datasets that are attached to its axes, or else the axes' labels."""
    if "DIMENSION_LIST" not in item.attrs:
        return ()
    return tuple(axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in item.dims)


def _phase_label(facts: dict[str, str]) -> str:
    """The phase that an attribute gives, as a title would."""
    for key, value in facts.items():
        if names.role(key) == "phase" and "unit" not in key and "," not in value:
            stated = facts.get(f"{key}_unit") or facts.get(f"{key}_units")
            unit = names.unit(key) or (stated and names.unit(f"({stated})")) or ""
            return f"phase={value}{unit.lstrip('?')}/"
    return ""
