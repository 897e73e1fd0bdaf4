"""Finding bad rows, placeholder phases and clipping in what was read."""

from typing import Any

import numpy as np

from gpuhct.data.quadratures import MAX_PHASE
from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers.fields import Chunk

_MARKS = [10.0**digits - less for digits in range(3, 38) for less in (0, 1)] + [
    999.9,
    999.99,
    9999.9,
]
_OVERRANGE = 9e37  # Instruments write 9.9e37 for a reading that they could not take.


def placeholders(values: np.ndarray, clearance: float) -> np.ndarray:
    """Marks such as -999 and 1e8, if they lie `clearance` times beyond every other value."""
    if not values.size or (values.min() > -998 and values.max() < 998):
        return np.zeros(values.size, bool)
    size = np.where(np.isfinite(values), np.abs(values), 0)
    marks = size > _OVERRANGE
    large = np.flatnonzero(size > 998)
    marks[large] |= np.isin(size[large], _MARKS)
    rest = size[~marks].max(initial=0)
    if marks.all():
        return (size > _OVERRANGE) | (clearance < np.inf)
    return marks & ((size > max(2, clearance) * max(rest, 1e-300)) | (size > _OVERRANGE))


def unwritten(x: np.ndarray) -> np.ndarray:
    """Runs of zeros too long for chance, as a buffer has where it was never filled."""
    zero = x == 0
    count = np.count_nonzero(zero)
    if count < 4 or x.size < 32:
        return zero & False
    changes = np.flatnonzero(np.diff(zero, prepend=False, append=False))
    lengths = changes[1::2] - changes[::2]
    # How often one value follows its like by chance, in a coarse or an oversampled record.
    repeats = np.count_nonzero((x[1:] == x[:-1]) & ~zero[1:]) / max(x.size - int(count), 1)
    chance = min(max(repeats**0.5, 0.02, min(lengths.size - 1, 2) * 0.35), 0.999)
    too_long = lengths > np.log(1e-6 / x.size) / np.log(chance)
    zero[zero] = too_long.repeat(lengths)
    return zero


class Screen:
    """Passes the good rows of one file, and keeps count of the rest."""

    def __init__(self, name: str, drop_invalid: bool, trusted: bool = False) -> None:
        """`trusted` values come from our own format, so they are what the user saved."""
        self.name, self.drop_invalid, self.trusted = name, drop_invalid, trusted
        self.dropped, self.first_dropped, self.samples = 0, "", 0
        self.rails: dict[float, int] = {}
        self.suspects: dict[float, int] = {}
        self._ended: set[int] = set()

    def rows(self, chunk: Chunk, x: int | None = 0, phase: int | None = None) -> list[np.ndarray]:
        """The chunk's columns, for the rows in which all of them are valid."""
        values = list(chunk.columns)
        missing = (
            "has a value that is missing or not a finite number, has the wrong number of fields, "
            "or is a row of totals"
        )
        faults = {missing: ~np.logical_and.reduce([np.isfinite(column) for column in values])}
        if phase is not None and not self.trusted:
            marks = placeholders(values[phase], 1) | (np.abs(values[phase]) > MAX_PHASE)
            faults["has a placeholder for its phase"] = marks
            self._suspect(values[phase][~marks] if marks.any() else values[phase])
        if x is not None and not self.trusted:
            clearance = 20 if values[x].size >= 32 else np.inf
            faults["has a placeholder or an overrange mark for x"] = placeholders(
                values[x], clearance
            )
            faults["is in a run of zeros, as if it was never written"] = unwritten(values[x])
        bad = np.zeros(values[0].size, bool)
        for fault, rows in faults.items():
            if rows.any():
                self._reject(chunk, rows & ~bad, fault)
                bad |= rows
        return [column[~bad] for column in values] if bad.any() else values

    def next_table(self) -> None:
        self._ended.clear()

    def setting(self, chunk: Chunk, column: int) -> np.ndarray:
        """One of several columns of samples. It may end before the others do."""
        blank = chunk.blank.get(column, np.zeros(len(chunk.columns[column]), bool))
        length = int(np.flatnonzero(~blank).max(initial=-1)) + 1
        if length and column in self._ended:
            self._reject(chunk, np.ones(1, bool), "follows an empty cell in its column")
        if length < blank.size:
            self._ended.add(column)
        return self.rows(Chunk([chunk.columns[column][:length]], chunk.where))[0]

    def _reject(self, chunk: Chunk, bad: np.ndarray, fault: str) -> None:
        if not bad.any():
            return
        rows = np.flatnonzero(bad)
        if not self.drop_invalid:
            more = f" So do at least {rows.size - 1:,} more." if rows.size > 1 else ""
            raise InputError(
                f"{chunk.where(int(rows[0]))} {fault}.{more} Fix the file, or pass "
                "drop_invalid=True (--drop-invalid) to leave such rows out."
            )
        self.dropped += rows.size
        self.first_dropped = self.first_dropped or chunk.where(int(rows[0]))

    def _suspect(self, phase: np.ndarray) -> None:
        """A value that is too common, or the only negative one, may be real. It is only noted."""
        if not phase.size:
            return
        values, counts = np.unique(phase[:: phase.size // 4000 + 1], return_counts=True)
        piled = values.size > counts.sum() / 2 and counts.max() > max(10, 0.01 * counts.sum())
        suspects = {float(values[counts.argmax()])} if piled else set()
        negative: Any = (
            np.unique(phase[phase < 0])
            if values[min(1, values.size - 1)] >= 0 and values.size > 4
            else []
        )
        suspects |= {float(negative[0])} & {-1.0, -9.0, -99.0} if len(negative) == 1 else set()
        for value in suspects:
            self.suspects[value] = self.suspects.get(value, 0) + int((phase == value).sum())

    def watch(self, x: np.ndarray) -> None:
        """A rail is an extreme value that is far more common than the value next to it."""
        self.samples += x.size
        for extreme in (np.min, np.max):
            hit = x == extreme(x)
            count = int(np.count_nonzero(hit))
            if 5 <= count < x.size and count > 2 * np.count_nonzero(x == extreme(x[~hit])) + 6:
                self.rails[float(extreme(x))] = self.rails.get(float(extreme(x)), 0) + count

    def warnings(self) -> list[CodedWarning]:
        found = []
        if self.dropped:
            found.append(
                CodedWarning(
                    "invalid-rows",
                    f"{self.dropped:,} invalid row(s) were dropped, the first at "
                    f"{self.first_dropped}.",
                )
            )
        if self.rails:
            found.append(
                CodedWarning(
                    "clipping",
                    f"{self.name}: {sum(self.rails.values()):,} of {self.samples:,} samples sit at "
                    f"{' or '.join(f'{rail:g}' for rail in list(self.rails)[:4])}, which looks "
                    "like clipping at the digitiser's rails. That biases the state. Measure again "
                    "with a wider range.",
                )
            )
        found += [
            CodedWarning(
                "phase-placeholder",
                f"{self.name}: {count:,} samples have the phase {value:g}, which looks like a "
                "placeholder. They were used as they are. If it is one, remove those rows.",
            )
            for value, count in self.suspects.items()
        ]
        return found
