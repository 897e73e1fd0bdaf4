"""What the measurements that sample phase space itself have in common."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from gpuhct import resources
from gpuhct.backends.protocol import Array
from gpuhct.data.series import Correlation
from gpuhct.likelihood.goodness import Fit
from gpuhct.likelihood.measurement import Measurement
from gpuhct.likelihood.noise import NoiseModel
from gpuhct.phasespace.operators import WignerGrid


class Scan(Measurement):
    """Its observations estimate the values without bias. The arrays here are on the host."""

    @abstractmethod
    def variances(self, values: np.ndarray) -> np.ndarray:
        """Of the observations, if these values are true."""

    @abstractmethod
    def shifts(self, values: np.ndarray) -> list[np.ndarray]:
        """What one standard error of each calibration does to the observations."""

    @abstractmethod
    def split(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The observations as so many independent ones, whose mean they are."""

    @abstractmethod
    def redrawn(self, values: np.ndarray, rng: np.random.Generator) -> NoiseModel:
        """The noise model of a repeated experiment, with its calibration repeated too."""

    @abstractmethod
    def tested(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """A map [y, x] of the residuals in standard errors, and the p-value of the fit."""

    def goodness(self, state: Array, correlation: Correlation) -> Fit:
        residuals, chance = self.tested(self.backend.to_host(self.forward(state)))
        return Fit(residuals, None, chance, None)

    def replica(self, values: np.ndarray, rng: np.random.Generator) -> Self:
        other = copy.copy(self)
        other.noise_model = self.redrawn(values, rng)
        return other

    def miscalibration(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return sum((rng.normal() * shift for shift in self.shifts(values)), 0 * values)

    def require(self, outputs: int, fix: str) -> None:
        size = WignerGrid.lattice(self.dim).size
        job = f"The likelihood at dim {self.dim:,}"
        resources.require(64 * size * (size + outputs), job, fix, self.backend.free_memory())


def pooled(table: np.ndarray, side: int) -> np.ndarray:
    """Sums over at most side × side groups of cells."""
    for axis, size in enumerate(table.shape):
        table = np.add.reduceat(table, np.arange(0, size, -(-size // side)), axis)
    return table
