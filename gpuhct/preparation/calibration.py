"""Units from a shot-noise run."""

import math

import numpy as np

from gpuhct import checks
from gpuhct.data.origin import Calibration
from gpuhct.errors import InputError
from gpuhct.hints import Numbers


def calibrate(vacuum: Numbers, counts: np.ndarray | None = None) -> Calibration:
    """The offset and the vacuum's variance, from samples taken with the signal blocked.

    With `counts`, `vacuum` holds the bin centres of their histogram.
    """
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


def total_efficiency(optical: float | None, clearance_db: float) -> float:
    given = checks.efficiency(1.0 if optical is None else optical)
    return given * electronic_efficiency(clearance_db)
