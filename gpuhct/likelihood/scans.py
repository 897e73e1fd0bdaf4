"""What the measurements that sample phase space itself have in common."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from gpuhct import resources
from gpuhct.backends.protocol import Array
from gpuhct.data.series import Correlation
from gpuhct.likelihood.goodness import ADVICE, Fit
from gpuhct.likelihood.measurement import Measurement
from gpuhct.likelihood.noise import NoiseModel
from gpuhct.phasespace.operators import WignerGrid


class Scan(Measurement):
    """Its observations estimate the values without bias. The arrays here are on the host."""

    misfit_advice = ADVICE

    @abstractmethod
    def variances(self, values: np.ndarray) -> np.ndarray:
        """Of the observations, if these values are true."""

    @abstractmethod
    def shifts(self, rho: Array) -> list[np.ndarray]:
        """What one standard error of each calibration does to the observations of this state."""

    @abstractmethod
    def split(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The observations as so many independent ones, whose mean they are."""

    @abstractmethod
    def redrawn(
        self, values: np.ndarray, shift: np.ndarray, rng: np.random.Generator
    ) -> NoiseModel:
        """The noise model of a repeated experiment, whose calibration errs by this `shift`."""

    @abstractmethod
    def tested(self, values: np.ndarray, shifts: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """A map [y, x] of the residuals in standard errors, and the p-value of the fit."""

    def goodness(self, state: Array, correlation: Correlation) -> Fit:
        residuals, chance = self.tested(
            self.backend.to_host(self.forward(state)), self.shifts(state)
        )
        return Fit(residuals, None, chance, None, self.misfit_advice)

    def replica(
        self, values: np.ndarray, shifts: list[np.ndarray], rng: np.random.Generator
    ) -> Self:
        other, shift = copy.copy(self), sum((rng.normal() * each for each in shifts), 0 * values)
        other.noise_model = self.redrawn(values, shift, rng)
        return other

    def require(self, outputs: int, fix: str) -> None:
        size = WignerGrid.lattice(self.dim).size
        job = f"The likelihood at dim {self.dim:,}"
        resources.require(64 * size * (size + outputs), job, fix, self.backend.free_memory())


def pooled(table: np.ndarray, side: int) -> np.ndarray:
    """Sums over at most side × side groups of cells."""
    for axis, size in enumerate(table.shape):
        table = np.add.reduceat(table, np.arange(0, size, -(-size // side)), axis)
    return table
