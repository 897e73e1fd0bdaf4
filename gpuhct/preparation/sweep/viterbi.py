"""The most likely path of a sweep through phases and speeds, by Viterbi's algorithm."""

from dataclasses import dataclass

import numpy as np

from gpuhct.preparation.sweep.running import Running, design

_STEPS_IN_A_SWING = 12
_USUAL_SPEED, _TOP_SPEED, _TOP_CHANGE = 12, 30, 6  # In the grid's phases for each step.
# In log-likelihood: a unit change of speed, a fresh start, and a step that nothing explains.
_CHANGE, _JUMP, _LOST = 0.6, 11.0, 3.0
# A long record is decided a block at a time. Paths agree long before they are this far back.
_BLOCK, _LOOK_AHEAD = 1000, 100
Signals = dict[int, np.ndarray]  # For each harmonic: its constant, cosine and sine.


@dataclass(frozen=True)
class Path:
    """For each step, which is some windows in a row."""

    phases: np.ndarray  # On the grid, or -1 where the path is lost.
    speeds: np.ndarray
    fresh: np.ndarray  # Where it starts anew.
    cost: float


class Trellis:
    """The record in steps, against a grid of phases that are `unit` apart."""

    def __init__(self, record: Running) -> None:
        self.lead, windows, swings = record.harmonics[0], record.t.size, record.swings()
        self.count = int(np.clip(_STEPS_IN_A_SWING * swings, 30, windows))
        self.edges = np.linspace(0, windows, self.count + 1).round().astype(int)
        starts, sizes = self.edges[:-1], np.diff(self.edges)
        self.unit = 2 * np.pi / self.lead / min(round(_USUAL_SPEED * self.count / swings), 400)
        self.means = {h: np.add.reduceat(record.values[h], starts) / sizes for h in (1, 2)}
        self.middles = np.add.reduceat(record.t, starts) / sizes
        self.samples = np.add.reduceat(record.sizes, starts)

    def guessed_signals(self) -> Signals:
        """From the range of the leading signal alone."""
        low, high = np.quantile(self.means[self.lead], [0.02, 0.98])
        return {self.lead: np.array([(high + low) / 2, (high - low) / 2, 0])}

    def _costs(self, signals: Signals, steps: slice) -> np.ndarray:
        """[step, phase]."""
        grid = np.arange(round(2 * np.pi / min(signals) / self.unit)) * self.unit
        samples = self.samples[steps, None]
        costs = np.zeros((samples.size, grid.size), np.float32)
        for harmonic, terms in signals.items():
            fitted = design(grid, harmonic) @ terms
            level = fitted if harmonic == 2 else self.means[2][steps, None]
            noise = level / samples if harmonic == 1 else 2 * level**2 / samples
            # The grid is coarse, so no step may count as more exact than this.
            noise = noise + (0.07 * harmonic / self.lead * np.hypot(*terms[1:])) ** 2
            costs += np.minimum((self.means[harmonic][steps, None] - fitted) ** 2 / noise / 2, 12)
        return costs

    def path(self, signals: Signals, steps: int | None = None) -> Path:
        """Through the first `steps`, or through all."""
        count, blocks, state = min(steps or self.count, self.count), [], None
        cost = 0.0
        for start in range(0, count, _BLOCK):
            costs = self._costs(signals, slice(start, min(start + _BLOCK + _LOOK_AHEAD, count)))
            block = _search(costs, state)
            cost += block.cost
            blocks.append([each[:_BLOCK] for each in (block.phases, block.speeds, block.fresh)])
            state = int(blocks[-1][0][-1]), int(blocks[-1][1][-1])
        phases, speeds, fresh = map(np.concatenate, zip(*blocks, strict=True))
        return Path(phases, speeds, fresh, cost)


def _search(costs: np.ndarray, state: tuple[int, int] | None) -> Path:
    """For costs[step, phase], from a phase and a speed, or from anywhere."""
    count, size = costs.shape
    speeds, changes = (np.arange(-most, most + 1) for most in (_TOP_SPEED, _TOP_CHANGE))
    before = (np.arange(size) - speeds[:, None]) % size
    sources = before + size * np.arange(speeds.size)[:, None]  # In a flattened table.
    # Row 0 of each is the state before the first step.
    totals, lost = np.zeros((count + 1, speeds.size, size), np.float32), np.zeros(count + 1)
    if state is not None:
        totals[0] = np.inf
        if state[0] >= 0:
            totals[0, state[1] + _TOP_SPEED, state[0]], lost[0] = 0, np.inf
    for step in range(count):
        reached = totals[step].copy()
        for _ in range(_TOP_CHANGE):
            np.minimum(reached[1:], reached[:-1] + _CHANGE, out=reached[1:])
            np.minimum(reached[:-1], reached[1:] + _CHANGE, out=reached[:-1])
        least = min(float(totals[step].min()), lost[step])
        totals[step + 1] = np.minimum(reached.take(sources), least + _JUMP) + costs[step]
        lost[step + 1] = least + _LOST

    def best(step: int) -> tuple[int, int]:
        row, column = np.unravel_index(totals[step].argmin(), totals.shape[1:])
        return (
            (int(row), int(column)) if totals[step, row, column] < lost[step] else (_TOP_SPEED, -1)
        )

    phases, moving, fresh = np.empty(count, int), np.empty(count, int), np.ones(count, bool)
    row, column = best(count)
    for step in range(count - 1, -1, -1):
        phases[step], moving[step] = column, speeds[row]
        rows, origin = np.clip(row + changes, 0, speeds.size - 1), before[row, column]
        ways = totals[step, rows, origin] + _CHANGE * np.abs(changes)
        anew = min(float(totals[step].min()), lost[step]) + _JUMP
        fresh[step] = column < 0 or anew < ways.min()
        row, column = best(step) if fresh[step] else (int(rows[ways.argmin()]), int(origin))
    fresh[0] |= state is None
    return Path(phases, moving, fresh, float(np.minimum(totals[count].min(), lost[count])))
