"""Telling which of a file's named arrays hold the phases, the samples or a histogram."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuhct.errors import InputError
from gpuhct.readers import names
from gpuhct.readers.tables import Content, Histogram, Reading, Table, array_table
from gpuhct.storage.paths import natural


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


def arranged(name: str, variables: list[Variable], reading: Reading, listed: int | None) -> Content:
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
        return Content([_vector(name, v) for v in sorted(others, key=lambda v: natural(v.title))])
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

        def read(span: slice) -> list[np.ndarray]:
            return [v.piece(span) if x.is_vector else v.get((span,)) for v in pair]

        rows = x.size if x.is_vector else x.shape[0]
        return Content([array_table(name, titles, rows, read, paired=True)])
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
