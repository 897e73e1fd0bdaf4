"""Deciding which columns of a table hold the phase and x."""

import math
from dataclasses import dataclass

import numpy as np

from gpuhct.errors import InputError
from gpuhct.readers import names
from gpuhct.readers.tables import Chunk, Reading, Table

_NAME_THEM = "Name them with phase_column and x_column (--phase-column, --x-column)"


@dataclass(frozen=True)
class Choice:
    """With no phase column, each x column is one setting."""

    x: list[int]
    phase: int | None = None
    count: int | None = None
    by_values: bool = False  # Whether the values, and no name or convention, made the choice.


def describe(table: Table, column: int) -> str:
    return f"column {column + 1}" + (f" ({table.titles[column]!r})" if table.titles[column] else "")


def choose(
    table: Table, first: Chunk, reading: Reading, settings: int | None, signal_only: bool
) -> Choice:
    """`settings` is how many phases are known from elsewhere. A vacuum run is `signal_only`."""
    titles = table.titles
    if table.paired:
        return Choice([1], 0, 2 if len(titles) > 2 else None)
    if len(titles) == 1:
        return Choice([0])
    probes = {
        i: first.columns[i][:100_000] for i in range(len(titles)) if i not in table.text_columns
    }
    probes = {i: probe[np.isfinite(probe)] for i, probe in probes.items()}
    roles = {i: names.role(titles[i]) for i in probes}
    phase = _asked(table, reading.phase_column, "phase_column")
    x = _asked(table, reading.x_column, "x_column")
    if phase is not None and phase == x:
        raise InputError(f"{table.name}: phase_column and x_column name the same column.")
    free = [i for i in probes if i not in (phase, x)]

    def named(*wanted: str) -> int | None:
        for role in wanted:
            found = [i for i in free if roles[i] == role]
            if len(found) > 1:
                listing = ", ".join(describe(table, i) for i in found)
                raise InputError(
                    f"{table.name}: any of {listing} could be the {wanted[0]}. {_NAME_THEM}."
                )
            if found:
                free.remove(found[0])
                return found[0]
        return None

    free = [i for i in free if roles[i] != "other" and (roles[i] or not _is_index(probes[i]))]
    labelled = [i for i in free if names.phase_in(titles[i])]
    wide = reading.layout in ("columns", "rows") or (
        settings == len(free) > 1 and "phase" not in roles.values()
    )
    if x is None and phase is None and (labelled or wide):
        return Choice(labelled or free)

    phase = named("phase") if phase is None and not reading.sweep else phase
    x = named("x", "signal") if x is None else x
    count = named("count") if x is not None else None
    if phase is None and (settings == 1 or signal_only):
        free = [i for i in free if roles[i] != "phase" and not _is_clock(probes[i])]
    if x is None and len(free) == 1:
        x = free.pop()
    if x is not None:
        if (
            phase is None
            and reading.x_column is not None
            and len(free) == 1
            and not any(titles)
            and not settings
        ):
            phase = free[0]
        return Choice([x], phase, count)
    if phase is None and len(free) == 2:
        left, right = (_looks_like_phase(probes[i]) for i in free)
        if right > left and (right == 2 or probes[free[1]].size >= 100):
            return Choice([free[0]], free[1], by_values=True)
        if left or not _is_bell_shaped(probes[free[0]]):
            return Choice([free[1]], free[0])
    listing = ", ".join(describe(table, i) for i in list(probes)[:8])
    raise InputError(
        f"{table.name}: it is unclear which of {listing} hold the phase and x. {_NAME_THEM}. If "
        "each column or row is one phase, give phases (--phases) or layout (--layout)."
    )


def _asked(table: Table, wanted: str | int | None, option: str) -> int | None:
    if wanted is None or not (any(table.titles) or str(wanted).isdecimal()):
        return None
    folded = str(wanted).casefold()
    found = [
        i
        for i, title in enumerate(table.titles)
        if folded in (title.casefold(), title.casefold().split(" (")[0])
    ]
    if not found and folded.isdecimal() and 1 <= int(folded) <= len(table.titles):
        found = [int(folded) - 1]
    if len(found) != 1:
        listing = ", ".join(describe(table, i) for i in range(min(len(table.titles), 12)))
        raise InputError(
            f"{table.name}: {option} is {wanted!r}, but the columns, counted from 1, are {listing}."
        )
    return found[0]


def _is_index(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(
        steps.size > 1 and (values % 1 == 0).all() and (steps > 0).all() and np.median(steps) == 1
    )


def _is_clock(values: np.ndarray) -> bool:
    return bool(values.size > 2 and (np.diff(values) > 0).all())


def _looks_like_phase(values: np.ndarray) -> int:
    """2 if stepped or swept. 1 if settings are visited equally, or uniform over π or 2π."""
    if values.size < 8:
        return 0
    steps = np.abs(np.diff(values))
    if steps.mean() <= 0.3 * values.std() or np.median(steps) == 0:
        return 2
    counts = np.unique(values, return_counts=True)[1]
    if counts.size <= values.size / 4 and counts.std() < 0.15 * counts.mean() + 1.2 * math.sqrt(
        counts.mean()
    ):
        return 1
    span = np.ptp(values)
    distance = np.abs(
        (np.sort(values) - values.min()) / span - np.linspace(0, 1, values.size)
    ).max()
    turn = min(abs(span / full - 1) for full in (math.pi, 2 * math.pi, 180, 360))
    return int(turn < 0.01 + 8 / values.size and distance < 2 / math.sqrt(values.size))


def _is_bell_shaped(values: np.ndarray) -> bool:
    return values.size > 300 and bool(
        ((values - values.mean()) ** 4).mean() > 2.5 * values.var() ** 2
    )
