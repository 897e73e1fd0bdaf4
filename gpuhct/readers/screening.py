"""Finding bad rows, placeholder phases and clipping in what was read."""

from typing import Any

import numpy as np

from gpuhct.errors import InputError
from gpuhct.readers.tables import Chunk

_PLACEHOLDERS = [sign * (10.0**digits - 1) for digits in range(3, 10) for sign in (1, -1)]


class Screen:
    """Passes the good rows of one file, and keeps count of the rest."""

    def __init__(self, name: str, drop_invalid: bool) -> None:
        self.name, self.drop_invalid = name, drop_invalid
        self.dropped, self.first_dropped, self.samples = 0, "", 0
        self.rails: dict[float, int] = {}
        self.suspects: dict[float, int] = {}
        self._ended: set[tuple[int, int]] = set()

    def rows(self, chunk: Chunk, columns: list[int], phase: int | None) -> list[np.ndarray]:
        """The given columns, for the rows in which all of them are valid."""
        values = [chunk.columns[i] for i in columns]
        if phase is not None:
            self._reject(
                chunk,
                marks := self._placeholders(chunk.columns[phase]),
                "has a placeholder for its phase",
            )
        bad = ~np.logical_and.reduce([np.isfinite(column) for column in values])
        self._reject(
            chunk,
            bad,
            "has a value that is missing or not a finite number, has the wrong number of fields, "
            "or is a row of totals",
        )
        if phase is not None and marks.any():
            self.dropped -= int((bad & marks).sum())
            bad |= marks
        return [column[~bad] for column in values] if bad.any() else values

    def setting(self, chunk: Chunk, column: int, table: int) -> np.ndarray:
        """One of several columns of samples. It may end before the others do."""
        blank = chunk.blank.get(column, np.zeros(len(chunk.columns[column]), bool))
        length = int(np.flatnonzero(~blank).max(initial=-1)) + 1
        if length and (table, column) in self._ended:
            self._reject(chunk, np.ones(1, bool), "follows an empty cell in its column")
        if length < blank.size:
            self._ended.add((table, column))
        return self.rows(Chunk([chunk.columns[column][:length]], chunk.where), [0], None)[0]

    def _reject(self, chunk: Chunk, bad: np.ndarray, fault: str) -> None:
        if not bad.any():
            return
        rows = np.flatnonzero(bad)
        if not self.drop_invalid:
            more = f" So do at least {rows.size - 1:,} more." if rows.size > 1 else ""
            raise InputError(
                f"{chunk.where(int(rows[0]))} {fault}.{more} Mend the file, or pass "
                "drop_invalid=True (--drop-invalid) to leave such rows out."
            )
        self.dropped += rows.size
        self.first_dropped = self.first_dropped or chunk.where(int(rows[0]))

    def _placeholders(self, phase: np.ndarray) -> np.ndarray:
        """Values such as -999, far from every real phase. Any that may be real is only noted."""
        large = (phase > 998) | (phase < -998)
        if large.any():
            marks = np.isin(phase, _PLACEHOLDERS) | (np.isfinite(phase) & (np.abs(phase) > 1e9))
            if not (large & ~marks & np.isfinite(phase)).any():
                return marks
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
        return np.zeros(phase.size, bool)

    def watch(self, x: np.ndarray) -> None:
        """A rail is an extreme value that is far more common than the value next to it."""
        self.samples += x.size
        for extreme in (np.min, np.max):
            hit = x == extreme(x)
            count = int(np.count_nonzero(hit))
            if 5 <= count < x.size and count > 2 * np.count_nonzero(x == extreme(x[~hit])) + 6:
                self.rails[float(extreme(x))] = self.rails.get(float(extreme(x)), 0) + count

    def doubts(self) -> list[str]:
        found = []
        if self.dropped:
            found.append(
                f"{self.dropped:,} invalid row(s) were dropped, the first at {self.first_dropped}."
            )
        if self.rails:
            found.append(
                f"{self.name}: {sum(self.rails.values()):,} of {self.samples:,} samples sit at "
                f"{' or '.join(f'{rail:g}' for rail in list(self.rails)[:4])}, which looks like "
                "clipping at the digitiser's rails. That biases the state. Measure again with a "
                "wider range."
            )
        found += [
            f"{self.name}: {count:,} samples have the phase {value:g}, which looks like a "
            "placeholder. They were used as they are. If it is one, remove those rows."
            for value, count in self.suspects.items()
        ]
        return found
