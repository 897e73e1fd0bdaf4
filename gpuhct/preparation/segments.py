"""Traces as they are stored: read a piece at a time, in their own type."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpuhct import backends
from gpuhct.backends.protocol import Work, spans
from gpuhct.data.phases import golden
from gpuhct.errors import InputError

_PIECE = 1 << 22  # Values that a thread holds at once.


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

    def volts(self, rows: slice, columns: slice = slice(None)) -> np.ndarray:
        return self.stored(rows, columns).astype(np.float64) * self.gain + self.offset


def pieces(parts: list[Segments]) -> Iterator[tuple[Segments, slice, slice]]:
    """Each with its rows in its own part, and among all the traces."""
    done = 0
    for part in parts:
        for rows in spans(part.count, _PIECE // part.points):
            yield part, rows, slice(done + rows.start, done + rows.stop)
        done += part.count


def folds(rows: slice, count: int) -> np.ndarray:
    """No fold is in step with the phases."""
    return (golden(rows.start, rows.stop) * count).astype(np.int64)


def projected(
    parts: list[Segments], modes: np.ndarray, backend: str = "auto", device: int | None = None
) -> np.ndarray:
    """Σ_t mode[t] trace[t]. With several `modes`, each trace takes that of its fold."""
    out = np.empty(sum(part.count for part in parts))
    engine = backends.select(backend, device).tuned(Work(1, out.size * modes.shape[1] / 15, 0))

    def run(piece: tuple[Segments, slice, slice]) -> None:
        part, rows, place = piece
        raw, target = part.stored(rows), out[place]
        fold = folds(place, len(modes)) if len(modes) > 1 else None
        for k, mode in enumerate(modes):
            chosen = slice(None) if fold is None else np.flatnonzero(fold == k)
            if len(own := raw[chosen]):
                target[chosen] = engine.project(own, mode * part.gain) + part.offset * mode.sum()

    with engine.active():
        engine.map(run, pieces(parts))
    if not np.isfinite(out).all():
        first = int(np.argmin(np.isfinite(out))) + 1
        raise InputError(f"Trace {first:,} has a value that is not a number. Fix or remove it.")
    return out
