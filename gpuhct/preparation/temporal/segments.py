"""Traces as they are stored: read a piece at a time, in their own type."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpuhct.backends.protocol import spans
from gpuhct.errors import InputError
from gpuhct.preparation import screening
from gpuhct.preparation.screening import Rails, Screen, may_hold_placeholders, placeholders

_PIECE = 1 << 22  # Values that a thread holds at once.
_WATCHED_PIECES = 16  # After each so many, a smaller share of them is watched for clipping.


@dataclass(frozen=True)
class Segments:
    """`count` traces of `points` values, which are gain × stored + offset."""

    get: Callable[[slice, slice], np.ndarray]
    count: int
    points: int
    gain: float = 1.0
    offset: float = 0.0

    def stored(self, rows: slice, columns: slice = slice(None)) -> np.ndarray:
        raw = np.asarray(self.get(rows, columns))
        if raw.dtype.kind not in "iuf":
            raise InputError(f"Traces are real numbers, not {raw.dtype}. Give one real channel.")
        usual = raw.dtype.isnative and raw.dtype.char not in "eg"
        return raw if usual else raw.astype(np.float64)

    def times(self, factor: float) -> "Segments":
        return replace(self, gain=self.gain * factor, offset=self.offset * factor)

    def volts(self, rows: slice, columns: slice = slice(None)) -> np.ndarray:
        return self.stored(rows, columns).astype(np.float64) * self.gain + self.offset


@dataclass(frozen=True)
class Block:
    """Some `rows` of a set of traces, which are screened as they are read."""

    part: Segments
    rows: slice
    screen: Screen
    rails: Rails
    first: int = 0  # How many traces its file has before this set.
    drive: Segments | None = None  # Another channel, which holds a piezo's voltage or a monitor.

    @property
    def count(self) -> int:
        return self.rows.stop - self.rows.start

    def pieces(self, workers: int = 1) -> list[slice]:
        """Spans of its own rows, each small enough for a thread and together enough for all."""
        values = np.clip(self.count * self.part.points // workers + 1, _PIECE // 16, _PIECE)
        return spans(self.count, int(values) // self.part.points)

    def read(self, piece: slice) -> tuple[np.ndarray, np.ndarray | slice]:
        """The valid traces of a piece as they are stored, and which of its rows they are."""
        start = self.rows.start + piece.start
        stored = self.part.stored(slice(start, self.rows.start + piece.stop))
        valid: np.ndarray | slice = slice(None)
        if faults := _faults(stored):
            name, first = self.screen.name, self.first + start + 1
            valid = ~self.screen.reject(faults, lambda row: f"{name}, trace {first + row:,}")
        # Clipping that is too rare to show in a share of a long file is also too rare to matter.
        pieces_before, stored = start * self.part.points // _PIECE, stored[valid]
        if pieces_before % (pieces_before // _WATCHED_PIECES + 1) == 0:
            self.rails.add(stored[:: pieces_before**2 | 1].ravel())
        return stored, valid


def _faults(stored: np.ndarray) -> dict[str, np.ndarray]:
    """The traces that have each fault, if any has one."""
    faults = {}
    if may_hold_placeholders(stored):  # Also true of NaN.
        clearance = screening.CLEARANCE if stored.size >= screening.FEWEST else np.inf
        marks = placeholders(stored.astype(float).ravel(), clearance).reshape(stored.shape)
        faults[screening.NOT_FINITE] = ~np.isfinite(stored).all(axis=1)
        faults[screening.PLACEHOLDER] = marks.any(axis=1)
    # A buffer that was never filled ends in whole traces of zeros.
    if stored.shape[1] >= screening.FEWEST and not stored[-1].any():
        blank = ~stored.any(axis=1)
        chance = np.mean(stored[~blank] == 0) ** stored.shape[1] if not blank.all() else 0.0
        faults[screening.UNWRITTEN] = blank & (chance * len(stored) < 1e-6)
    return faults
