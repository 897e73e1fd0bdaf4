"""How a file would be read, before any work is spent on it."""

import numpy as np

from gpuhct.errors import InputError
from gpuhct.preparation.stream import Run
from gpuhct.readers import containers
from gpuhct.readers.meaning import selection
from gpuhct.readers.source import Source

_ROWS, _FIELDS = 3, 12  # That are shown.


def describe(source: Source, prepared: Run) -> tuple[bool, list[str]]:
    """Whether it can be read, and some lines about it."""
    lines = []
    try:
        content = containers.read(source.file, source.reading, None)
        lines += [f"  Holds {selection.listing(content.fields)}"]
        with containers.readable(source.file):
            lines += [f"    {each}: {_some(each.probe)}" for each in content.fields[:_FIELDS]]
        lines += _read(prepared)
    except InputError as error:
        return False, [f"{source.name}: refused.", *lines, f"  {error}"]
    warnings = [f"  Warning: {warning}" for warning in source.notes.warnings]
    pins = [f"  To pin this reading: {' '.join(source.pins)}"] * bool(source.pins)
    return True, [*source.notes.understood, *lines, *warnings, *pins]


def _some(values: np.ndarray) -> str:
    return ", ".join(f"{value:.6g}" for value in values[:_ROWS]) + ", ..." * (values.size > _ROWS)


def _read(run: Run) -> list[str]:
    first: dict[str, str] = {}
    extremes: dict[str, list[float]] = {}
    for chunk in run.chunks():
        x = chunk.x if chunk.counts is None else (chunk.x[1:] + chunk.x[:-1]) / 2
        for name, values in {"phase (rad)": chunk.phase, "drive": chunk.drive, "x": x}.items():
            if values is not None:
                first.setdefault(name, _some(values))
                extremes.setdefault(name, []).extend([values.min(), values.max()])
    return [
        f"  As {name}: {first[name]} from {min(ends):.6g} to {max(ends):.6g}"
        for name, ends in extremes.items()
    ]
