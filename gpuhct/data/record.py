"""What the moments and the checks need of the samples. It is small, and records add.

Lengths are in engine units.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhct import checks
from gpuhct.backends.protocol import spans
from gpuhct.data import Data, Quadratures, Sinogram

CELLS = 1 << 14  # In half a turn. Their width adds 3e-9 |α|² to the variance.
POWERS = 8
STRETCH = 1 << 13  # Samples in a row, so that the probe shows their correlation.
PROBED = 1 << 19
_LARGEST = 1e30  # Its eighth power is still a float.
_STEP = np.pi / CELLS


@dataclass
class Sums:
    """For each occupied cell of the phase over a whole turn: Σ x^p for p ≤ POWERS, and Σ δφ."""

    cells: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    table: np.ndarray = field(default_factory=lambda: np.empty((POWERS + 2, 0)))

    @property
    def counts(self) -> np.ndarray:
        return self.table[0]

    @property
    def angles(self) -> np.ndarray:
        return self.cells * _STEP + self.table[-1] / self.counts

    def add(self, phase: np.ndarray, x: np.ndarray, counts: np.ndarray | None = None) -> None:
        x = np.clip(x, -_LARGEST, _LARGEST)
        changed = phase[1:] != phase[:-1]
        in_runs = np.count_nonzero(changed) < phase.size // 8
        starts = np.append(0, np.flatnonzero(changed) + 1) if in_runs else slice(None)
        nearest = np.rint(phase[starts] / _STEP)
        rows = np.empty((POWERS + 2, nearest.size))
        term = np.ones_like(x) if counts is None else counts.astype(float)
        for row in rows[:-1]:
            row[:] = np.add.reduceat(term, starts) if in_runs else term  # type: ignore[arg-type]
            term *= x
        rows[-1] = rows[0] * (phase[starts] - nearest * _STEP)
        self.merge(Sums(nearest.astype(np.int64) % (2 * CELLS), rows))

    def merge(self, other: "Sums") -> None:
        place = np.zeros(2 * CELLS, np.int32)
        place[self.cells] = place[other.cells] = 1
        cells = np.flatnonzero(place)
        place[cells] = np.arange(cells.size)
        index = place[other.cells].astype(np.intp)
        table = np.array([np.bincount(index, row, cells.size) for row in other.table], float)
        table[:, place[self.cells]] += self.table
        self.cells, self.table = cells, table

    def about(self, centre: np.ndarray, highest: int = POWERS) -> np.ndarray:
        """Σ (x - centre)^p for each cell: [p, cell]."""
        table = self.table[: highest + 1].copy()
        for done in range(highest):  # Each sweep takes one more factor of x to x - centre.
            table[done + 1 :] -= centre * table[done:-1]
        return table


@dataclass
class Probe:
    """Every `stride`-th stretch of the samples, in the order in which they were taken."""

    phase: np.ndarray = field(default_factory=lambda: np.empty(0))
    x: np.ndarray = field(default_factory=lambda: np.empty(0))
    stride: int = 1
    seen: int = 0

    def add(self, data: Quadratures) -> None:
        while self.seen + len(data) > PROBED * self.stride:
            self._thin()
        period = STRETCH * self.stride
        starts = range(-(self.seen % period), len(data), period)
        kept = [slice(max(start, 0), start + STRETCH) for start in starts if start > -STRETCH]
        scale = checks.unit_scale(data.vacuum_variance)
        phases = [checks.to_host(data.phase[span]) for span in kept]
        values = [checks.to_host(data.x[span]).astype(float) * scale for span in kept]
        self.phase = np.concatenate([self.phase, *phases])
        self.x = np.concatenate([self.x, *values])
        self.seen += len(data)

    def merge(self, other: "Probe") -> None:
        other = Probe(**vars(other))
        self.seen += other.seen
        while self.stride < other.stride or self.seen > PROBED * self.stride:
            self._thin()
        while other.stride < self.stride:
            other._thin()
        self.phase, self.x = np.append(self.phase, other.phase), np.append(self.x, other.x)

    def _thin(self) -> None:
        kept = np.arange(self.x.size) // STRETCH % 2 == 0
        self.phase, self.x, self.stride = self.phase[kept], self.x[kept], 2 * self.stride


@dataclass
class Record:
    sums: Sums = field(default_factory=Sums)
    probe: Probe = field(default_factory=Probe)
    counted: bool = True
    binned: bool = False  # Whether some samples came as a histogram, which has no order.
    bin_width: float = 0.0
    cut_off: float = 0.0  # The share of the samples that a histogram's range seems to leave out.
    gain_error: float = 0.0  # The calibration's standard errors, of x itself.
    offset_error: float = 0.0
    phase_errors: tuple[tuple[float, ...], ...] = ()  # As in `Origin`.

    @classmethod
    def of(cls, data: Data, whole: bool = True) -> "Record":
        """Unless `whole`, the sums cover only the probe, which bounds the cost."""
        record = cls()
        record.add(data, whole)
        return record

    @property
    def samples(self) -> float:
        return float(self.sums.counts.sum())

    def add(self, data: Data, whole: bool = True) -> None:
        scale = checks.unit_scale(data.vacuum_variance)
        self.calibrated(data.origin.calibration)
        self.phase_errors = self.phase_errors or data.origin.phase_errors
        if isinstance(data, Sinogram):
            self._add_histogram(data, scale, whole)
            return
        self.probe.add(data)
        if self.probe.seen == len(data):  # Codes blur x as bins do.
            self.bin_width = max(self.bin_width, data.code_width() * scale)
        source: Any = data if whole else self.probe
        for span in spans(len(source.x), 1 << 17):
            phase, x = (checks.to_host(v[span]).astype(float) for v in (source.phase, source.x))
            self.sums.add(phase, x * scale if whole else x)

    def _add_histogram(self, data: Sinogram, scale: float, whole: bool) -> None:
        counts = data.pooled()
        step = 1 if whole else counts.size // (4 * PROBED) + 1
        rows = np.arange(len(counts))[::step]
        lines = counts[rows].astype(float)
        centres = np.clip(data.centres * scale, -_LARGEST, _LARGEST)
        table = (lines @ centres[:, None] ** np.arange(POWERS + 1)).T
        nearest = np.rint(data.phases[rows] / _STEP)
        table = np.vstack([table, table[0] * (data.phases[rows] - nearest * _STEP)])
        used = table[0] > 0
        self.sums.merge(Sums(nearest.astype(np.int64)[used] % (2 * CELLS), table[:, used]))
        profile = lines.sum(axis=0)
        if profile.any():
            width = math.sqrt(np.average(np.diff(data.edges) ** 2, weights=profile)) * scale
            self.bin_width = max(self.bin_width, width)
        self.binned, self.counted = True, self.counted and data.counted
        if not data.origin.binned_here:
            self.cut_off = max(self.cut_off, _beyond_the_range(profile, data.counted))

    def calibrated(self, calibration: Any) -> None:
        """Of several calibrations the worst counts, so the intervals err on the wide side."""
        if calibration is not None:
            gain, offset = calibration.engine_errors()
            self.gain_error = max(self.gain_error, gain)
            self.offset_error = max(self.offset_error, offset)

    def merge(self, other: "Record") -> None:
        self.sums.merge(other.sums)
        self.probe.merge(other.probe)
        self.counted &= other.counted
        self.phase_errors = self.phase_errors or other.phase_errors
        for name in ("binned", "bin_width", "cut_off", "gain_error", "offset_error"):
            setattr(self, name, max(getattr(self, name), getattr(other, name)))


def _beyond_the_range(profile: np.ndarray, counted: bool) -> float:
    """The share past both ends, if the counts went on falling as they do there."""
    size, lost = max(1, profile.size // 25), 0.0
    if profile.size < 8:
        return 0.0
    for side in (profile, profile[::-1]):
        outer, inner = side[:size].sum(), side[size : 2 * size].sum()
        if outer > 30 * counted and side[0] > 0:
            ratio = min(outer / max(inner, outer), 0.8)
            lost += outer * ratio / (1 - ratio)
    return lost / profile.sum() if lost > 30 * counted else 0.0
