"""A data set as a linear map from ρ to the probability of each thing that was observed."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from gpuhct import checks, resources
from gpuhct.backends.protocol import Array, Backend
from gpuhct.data import Data, Quadratures, Sinogram, phases
from gpuhct.transforms.projection import Detector, Projector

# Every outcome has at least this density, in engine units. It bounds what an outlier can cost,
# and lies well above the error of the interpolation.
FLOOR = 1e-9


class Measurement(Protocol):
    counts: Array | None  # How often each outcome was seen. None means once each.
    floor: Array | float
    total: float
    unit: float  # Takes `forward` to the density in the data's own units.

    def forward(self, rho: Array) -> Array: ...

    def adjoint(self, values: Array) -> Array: ...


def of(backend: Backend, data: Data, dim: int, efficiency: float) -> "Samples | Bins":
    detector = Detector(backend, dim, efficiency)
    return (
        Samples(detector, data, dim) if isinstance(data, Quadratures) else Bins(detector, data, dim)
    )


def _require(detector: Detector, dim: int, rows: int, outcomes: int, extra: int = 0) -> None:
    needed = 64 * outcomes + 32 * rows * (detector.cells + dim) + 40 * dim * detector.nodes.size
    job, mend = f"The likelihood at dim {dim:,}", "Lower dim, or bin the samples first."
    resources.require(needed + 160 * dim**2 + extra, job, mend, detector.backend.free_memory())


class Samples:
    """The density at each sample itself."""

    counts = None
    floor = FLOOR

    def __init__(self, detector: Detector, data: Quadratures, dim: int) -> None:
        self.detector, self.backend = detector, detector.backend
        backend, most = detector.backend, max(1024, 2 * dim)
        self.total, self.unit = float(len(data)), checks.unit_scale(data.vacuum_variance)
        distinct, _ = phases.survey(backend, data.phase, 2 * most)
        angles, sign = phases.fold(distinct)
        settings, rows = phases.cluster(angles)
        _require(detector, dim, min(settings.size, most), len(data))
        x, phase = backend.asarray(data.x, np.float64), backend.asarray(data.phase, np.float64)
        if settings.size > most or distinct.size > 2 * most:
            self.projector = Projector(detector, dim, None)
            slot = backend.xp.zeros(x.size, np.int32)
            self.points = detector.points(x, slot, np.zeros(1), np.full(1, self.unit), phase)
        else:
            self.projector = Projector(detector, dim, settings)
            slot = backend.locate(phase, backend.asarray(distinct))
            self.points = detector.points(x, slot, rows, sign * self.unit)

    def forward(self, rho: Array) -> Array:
        return self.backend.interpolate(self.detector.grid(self.projector.lines(rho)), self.points)

    def adjoint(self, values: Array) -> Array:
        grid = self.backend.xp.zeros((self.projector.rows, 1, self.detector.cells))
        self.backend.spread(grid, self.points, values)
        return self.projector.adjoint(self.detector.grid_adjoint(grid))

    def quantiles(self, rho: Array, shift: float = 0.0) -> np.ndarray:
        """The distribution function at each sample, with its phase folded into [0, π)."""
        grid = self.detector.cumulative_grid(self.projector.lines(rho))
        points = replace(self.points, x=self.points.x + shift) if shift else self.points
        return self.backend.to_host(self.backend.interpolate(grid, points))


class Bins:
    """The probability of each occupied bin, integrated over it."""

    unit = 1.0

    def __init__(self, detector: Detector, data: Sinogram, dim: int) -> None:
        self.backend = backend = detector.backend
        counts, edges = data.pooled(), data.edges * checks.unit_scale(data.vacuum_variance)
        _require(detector, dim, len(counts), counts.size, 40 * detector.nodes.size * edges.size)
        self.projector, self.matrix = (
            Projector(detector, dim, data.phases),
            detector.bin_matrix(edges),
        )
        occupied = np.flatnonzero(counts)
        self.occupied, self.shape = backend.asarray(occupied), counts.shape
        self.counts = backend.asarray(counts.ravel()[occupied], np.float64)
        self.floor = backend.asarray(
            FLOOR * np.minimum(np.diff(edges), 1)[occupied % counts.shape[1]]
        )
        self.total = float(counts.sum(dtype=np.float64))

    def table(self, rho: Array) -> Array:
        """Probabilities [phase, bin]."""
        return self.projector.lines(rho) @ self.matrix

    def forward(self, rho: Array) -> Array:
        return self.table(rho).ravel()[self.occupied]

    def adjoint(self, values: Array) -> Array:
        table = self.backend.xp.zeros(math.prod(self.shape))
        table[self.occupied] = values
        return self.projector.adjoint(table.reshape(self.shape) @ self.matrix.T)
