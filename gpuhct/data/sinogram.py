"""Histograms of the quadrature, one for each phase."""

from typing import Literal

import numpy as np

from gpuhct import checks
from gpuhct.data.base import Measured
from gpuhct.data.origin import Origin
from gpuhct.errors import InputError
from gpuhct.hints import Numbers


class Sinogram(Measured):
    """The paper's matrix S: `counts[phase, bin]`, or `counts[block, phase, bin]`.

    It stands for samples at its bin centres. Phases are in radians, and `edges` in units whose
    vacuum variance is `vacuum_variance`. Counts that are not whole numbers are taken as relative
    frequencies, which give a state but no error bars.
    """

    measurement = "homodyne"
    binned: Literal[True] = True

    def __init__(
        self,
        counts: Numbers,
        phases: Numbers,
        edges: Numbers,
        *,
        vacuum_variance: float,
        origin: Origin | None = None,
    ) -> None:
        self.counts: np.ndarray = checks.real_array("counts", counts)
        self.phases = checks.axis("phases", phases)
        self.edges = checks.axis("edges", edges)
        self.vacuum_variance = checks.positive("vacuum_variance", vacuum_variance)
        self.origin = origin or Origin()
        expected = (self.phases.size, self.edges.size - 1)
        if self.counts.ndim not in (2, 3) or self.counts.shape[-2:] != expected:
            raise InputError(
                f"counts has shape {self.counts.shape}, but {self.phases.size} phases and "
                f"{self.edges.size} edges need {expected}, after an optional axis of blocks."
            )
        if (np.diff(self.edges) <= 0).any():
            raise InputError("edges must increase. Sort them, and the bins with them.")
        with checks.beside(self.counts):
            if checks.extent("counts", self.counts) == 0 or self.counts.min() < 0:
                raise InputError("counts must not be negative, and at least one must be above 0.")
            self.counted = self.counts.dtype.kind != "f" or bool((self.counts % 1 == 0).all())

    @staticmethod
    def edges_around(centres: np.ndarray) -> np.ndarray:
        """Edges half-way between bin centres."""
        if centres.size < 2 or (np.diff(centres) <= 0).any():
            raise InputError("There must be at least two bin centres, in increasing order.")
        middle = (centres[1:] + centres[:-1]) / 2
        return np.concatenate(
            [[2 * centres[0] - middle[0]], middle, [2 * centres[-1] - middle[-1]]]
        )

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def blocks(self) -> int:
        return 1 if self.counts.ndim == 2 else len(self.counts)

    def pooled(self) -> np.ndarray:
        """counts[phase, bin] on the host, summed over any blocks."""
        with checks.beside(self.counts):
            return checks.to_host(self.counts if self.counts.ndim == 2 else self.counts.sum(axis=0))

    def occupied(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The phase, the centre and the count of each bin that is not empty."""
        counts = self.pooled()
        row, column = np.nonzero(counts)
        return self.phases[row], self.centres[column], counts[row, column].astype(float)

    def bulk(self) -> float:
        """The largest |x| that is in range."""
        weights = self.pooled().sum(axis=0, dtype=float)
        most, nearly_all = np.quantile(
            np.abs(self.centres), [0.99, 1 - 1e-5], weights=weights, method="inverted_cdf"
        )
        return float(min(nearly_all, 3 * most + 12 * self.vacuum_variance**0.5))

    def reach(self) -> float:
        """The largest |x|, leaving out those far out of range and the last two samples."""
        counts = self.pooled().sum(axis=0, dtype=float)
        share = 1 - (2.5 / max(counts.sum(), 5) if self.counted else 1e-5)
        edge = np.quantile(np.abs(self.centres), share, weights=counts, method="inverted_cdf")
        return min(float(edge), 1.5 * self.bulk())

    def without_comb(self, dim: int) -> "Sinogram":
        """This sinogram, whose bins have replaced any codes."""
        return self

    def densities(self) -> np.ndarray:
        """The measured marginals [phase, bin]. A phase with no counts is all zero."""
        counts = self.pooled()
        totals = counts.sum(axis=1, keepdims=True)
        return counts / np.where(totals > 0, totals, 1) / np.diff(self.edges)

    def __repr__(self) -> str:
        return f"Sinogram(shape {self.counts.shape}, vacuum_variance={self.vacuum_variance:g})"
