"""The mean traces of the signal and the vacuum, and the folds that their traces are dealt to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuhct.errors import InputError
from gpuhct.preparation.stream import Chunk, Run

FOLDS = 8
_PERIODS = (
    16  # Of the folds, in one standard deviation. No smooth function of a trace follows them.
)
Key = tuple[bool, str, int] | bool


@dataclass(frozen=True, eq=False)
class Folds:
    """Deals each trace to a fold by the fine digits of its own noise.

    So a trace's fold does not depend on its place among the files, nor on the detector's offset,
    gain or pick-up.
    """

    direction: np.ndarray
    centre: float

    def draws(self, projected: np.ndarray) -> np.ndarray:
        """A number that is uniform in [0, FOLDS), from each trace's projection on `direction`."""
        return np.minimum((projected - self.centre) % 1 * FOLDS, FOLDS * (1 - 1e-12))


def in_volts(runs: Sequence[Run]) -> Iterator[tuple[Run, Chunk, np.ndarray, np.ndarray | None]]:
    """The valid traces a piece at a time, with their phases."""
    for run in runs:
        for chunk in run.chunks():
            block = chunk.traces
            for piece in block.pieces():
                stored, valid = block.read(piece)
                phase = None if chunk.phase is None else chunk.phase[piece][valid]
                if len(stored):
                    yield (
                        run,
                        chunk,
                        stored * np.float64(block.part.gain) + block.part.offset,
                        phase,
                    )


def neighbours(
    signal: Sequence[Run], vacuum: Sequence[Run]
) -> dict[tuple[str, int], tuple[int, int]]:
    """For each set of the signal: the interleaved vacuum sets before and after it, by number."""
    sets = [(run.name, part) for run in signal for part in range(run.parts)]
    vacuums = sum(run.parts for run in vacuum)
    if vacuums - len(sets) not in (0, 1):
        raise InputError(
            f"There are {len(sets)} signal files and {vacuums} vacuum files. Interleaved, each "
            "signal needs its own vacuum run, or one before and one after."
        )
    return {key: (k, k + vacuums - len(sets)) for k, key in enumerate(sets)}


@dataclass(frozen=True, eq=False)
class Levels:
    """The part of the traces that is the same in each: a DC level, and pick-up."""

    traces: dict[Key, np.ndarray]
    paired: bool  # Whether each interleaved set has its own.
    folds: Folds
    counts: tuple[int, int]  # Of the signal's traces, and of the vacuum's.

    def at(self, run: Run, part: int) -> np.ndarray:
        return self.traces[_key(run, part, self.paired)]

    @classmethod
    def of(cls, signal: Sequence[Run], vacuum: Sequence[Run], paired: bool) -> "Levels":
        pairs = neighbours(signal, vacuum) if paired else {}
        sums: dict[Key, Any] = defaultdict(float)
        counts: dict[Key, int] = defaultdict(int)
        direction, noise = np.empty(0), []
        for run, chunk, traces, _ in in_volts([*signal, *vacuum]):
            key = _key(run, chunk.part, paired)
            sums[key] += traces.sum(axis=0)
            counts[key] += len(traces)
            if not direction.size:
                direction = _direction(traces.shape[1])
            if run.is_vacuum or not vacuum:
                along = traces @ direction
                noise.append((along.size, along.mean(), along.var()))
        means = {key: sums[key] / counts[key] for key in sums}
        keys = [
            [_key(run, k, paired) for run in runs for k in range(run.parts)]
            for runs in (signal, vacuum)
        ]
        if not all(key in means for key in (*keys[0], *keys[1])):
            raise InputError("A set of traces has none that is valid. Check the files.")
        totals = [sum(counts[key] for key in set(each)) for each in keys]
        if paired:
            # A set's own mean holds its displacement too, so its level comes from the vacuum's.
            beside = {
                key: sum(means[keys[1][k]] for k in pair) / 2
                for key, pair in zip(keys[0], pairs.values(), strict=True)
            }
            own = sum(sums[key] - counts[key] * beside[key] for key in beside) / totals[0]
            means |= {key: level + own for key, level in beside.items()}

        sizes, centres, variances = np.transpose(noise)
        centre = np.average(centres, weights=sizes)
        spread = np.average(variances + (centres - centre) ** 2, weights=sizes) ** 0.5
        scale = _PERIODS / spread if spread else 0.0
        return cls(means, paired, Folds(direction * scale, centre * scale), (totals[0], totals[1]))


def _key(run: Run, part: int, paired: bool) -> Key:
    return (run.is_vacuum, run.name, part) if paired else run.is_vacuum


def _direction(points: int) -> np.ndarray:
    """Weights in no simple ratio, so that codes give many values. A DC level does not move them."""
    direction = np.cos(np.arange(1, points + 1) ** 2)
    return direction - direction.mean() * (points > 1)
