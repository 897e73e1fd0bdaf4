"""Units from a shot-noise run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuhct import checks
from gpuhct.errors import InputError


@dataclass(frozen=True)
class Calibration:
    """The detector's offset and the vacuum's variance in the data's units, with standard errors."""

    offset: float
    offset_error: float
    variance: float
    variance_error: float
    samples: int
    doubts: tuple[str, ...] = ()  # About the file that it came from.

    def __str__(self) -> str:
        if not self.samples:
            return f"offset {self.offset:.6g}, variance {self.variance:.6g}, of unknown accuracy"
        return (
            f"offset {self.offset:.6g} ± {self.offset_error:.2g}, variance {self.variance:.6g} ± "
            f"{self.variance_error:.2g} ({self.variance_error / self.variance:.2%}), from "
            f"{self.samples:,} samples"
        )


def calibrate(vacuum: Any, counts: np.ndarray | None = None) -> Calibration:
    """From samples taken with the signal blocked, or from their histogram."""
    x = checks.axis("vacuum", vacuum)
    samples = x.size if counts is None else round(float(counts.sum()))
    offset = float(np.average(x, weights=counts))
    second, fourth = (float(np.average((x - offset) ** k, weights=counts)) for k in (2, 4))
    if counts is not None and (counts % 1).any() and second > 0:
        return Calibration(offset, math.nan, second, math.nan, 0)  # Densities: N is unknown.
    if samples < 10 or np.ptp(x) == 0 or second == 0:
        raise InputError(
            f"The vacuum run has {samples} sample(s) with variance {second:g}, which cannot set "
            "the units. Give a longer shot-noise run, or vacuum_variance."
        )
    error = math.sqrt(max(fourth - second**2, 0) / samples)
    kurtosis = fourth / second**2
    if abs(kurtosis - 3) > 1 + 8 * math.sqrt(24 / samples):
        raise InputError(
            f"The vacuum run is not Gaussian (kurtosis {kurtosis:.3g}, not 3), so it would give "
            "wrong units. Check it for spikes, clipping or the wrong column, or give "
            "vacuum_variance."
        )
    return Calibration(
        offset, math.sqrt(second / samples), second * samples / (samples - 1), error, samples
    )


def electronic_efficiency(clearance_db: float) -> float:
    """The loss that equals electronic noise lying `clearance_db` below the measured vacuum.

    Multiply the optical efficiency by it. The data must be normalised to the measured vacuum.

    >>> electronic_efficiency(10)
    0.9
    """
    return 1 - 10 ** (-checks.positive("clearance_db", clearance_db) / 10)
