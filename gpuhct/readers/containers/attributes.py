"""What attributes, properties and named texts say of an array: its unit, its scale and its axes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names, timing

_UNIT_KEYS = ("units", "unit", "unit_string", "ni_unitdescription")
_AXES_KEYS = ("dimension_labels", "_array_dimensions", "axes", "dims", "dimensions", "axis_order")
_MISSING_KEYS = ("_fillvalue", "missing_value")
_MOST_ITEMS = 8  # A longer attribute is data.


def text(value: Any) -> str:
    """One value, or a few with commas between. Anything else is empty."""
    items = value if isinstance(value, list) else np.ravel(value)
    if len(items) > _MOST_ITEMS:
        return ""
    words = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in items]
    known = all(isinstance(each, str | int | float | np.number) for each in words)
    return ",".join(map(_written, words)) if known else ""


def _written(item: Any) -> str:
    return repr(float(item)) if isinstance(item, np.floating) else str(item).strip("\0 ")


def plain(given: Mapping[Any, Any]) -> dict[str, str]:
    """By their names in lower case."""
    return {text(key).lower(): words for key in given if (words := text(given[key]))}


def of(item: Any) -> dict[str, str]:
    """Those of an HDF5 dataset or group."""
    skipped = ("DIMENSION_LIST", "REFERENCE_LIST")
    return plain({key: item.attrs[key] for key in item.attrs if key not in skipped})


def as_remarks(facts: Mapping[str, str]) -> str:
    return "\n".join(f"{key}: {value}" for key, value in facts.items())


def applied(field: Field, own: Mapping[str, str], around: Mapping[str, str] | None = None) -> Field:
    """Put into a field what its `own` attributes say, and those `around` it that name it."""
    facts = _about(field, around or {}) | dict(own)
    if unit := next((facts[key] for key in _UNIT_KEYS if key in facts), None):
        field.written += (field.title,)
        field.title = f"{field.title} ({unit})".lstrip()
    try:
        if "scale_factor" in facts or "add_offset" in facts:
            field.scale = float(facts.get("scale_factor", 1)), float(facts.get("add_offset", 0))
        marks = [word for key in _MISSING_KEYS if key in facts for word in facts[key].split(",")]
        missing = [value for value in map(float, marks) if not np.isnan(value)]
    except ValueError as error:
        raise OSError(f"an attribute of {field.title!r} is no number: {error}") from None
    if missing and field.get:
        field.get = _masking(field.get, missing)
    for key in _AXES_KEYS:
        axes = re.split(r"\s*[,:;]\s*", re.sub(r"""[][()'"]""", "", facts.get(key, "")))
        axes = axes[0].split() if len(axes) == 1 else axes
        if len(axes) == len(field.shape) > 1 and not field.dims:
            field.dims = tuple(axes)
    field.step = field.step or timing.step_in(as_remarks(own))
    return field


def _about(field: Field, around: Mapping[str, str]) -> dict[str, str]:
    """From keys such as phase_unit or units_phase, and from those that name any matrix's axes."""
    name = re.escape(names.bare(names.leaf(field.title)).lower())
    facts = {key: value for key, value in around.items() if key in _AXES_KEYS}
    for key, value in around.items() if name else ():
        if match := re.fullmatch(rf"{name}[ _]?(\w+)|(units?)[ _]{name}", key):
            facts[match[1] or match[2]] = value
    return facts


def _masking(get: Any, missing: list[float]) -> Any:
    def masked(index: Any) -> np.ndarray:
        stored = np.asarray(get(index))
        absent = np.isin(stored, missing)
        return np.where(absent, np.nan, stored) if absent.any() else stored

    return masked
