"""Units from a shot-noise run."""

import math
from dataclasses import replace

import numpy as np

from gpuhct import checks
from gpuhct.data import series
from gpuhct.data.origin import Calibration
from gpuhct.data.record import Record
from gpuhct.data.sinusoids import Sinusoids
from gpuhct.data.sums import PROBED
from gpuhct.errors import CodedWarning, InputError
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
    variance = second * samples / (samples - 1)
    found = Calibration(offset, math.sqrt(second / samples), variance, error, samples)
    return found if counts is not None else _examined(found, x)


def _examined(plain: Calibration, x: np.ndarray) -> Calibration:
    """With errors that allow for correlation, and without the variance that drift adds."""
    if x.size < series.FEWEST:
        return plain
    residuals = (x - plain.offset) / math.sqrt(plain.variance)
    found = series.correlation(residuals[:PROBED])
    moving, warnings = series.drift(residuals, found), []
    variance = plain.variance
    offset_error = plain.offset_error * math.sqrt(found.linear)
    relative_error = plain.variance_error / variance * math.sqrt(found.square)
    if moving.offset:
        pieces = series.windows(x, min(50 * found.span, x.size // 3))
        variance = float(pieces.var(axis=1).mean() / (1 - found.linear / pieces.shape[1]))
        offset_error = math.hypot(offset_error, moving.offset * math.sqrt(plain.variance))
        warnings.append(
            CodedWarning(
                "vacuum-offset-drift",
                f"The vacuum run's offset drifts, by {moving.offset:.2g} standard deviations "
                "(RMS). That was left out of the shot noise. The signal may drift too: see "
                "--detrend.",
            )
        )
    if moving.gain:
        relative_error = math.hypot(relative_error, 2 * moving.gain)
        warnings.append(
            CodedWarning(
                "vacuum-gain-drift",
                f"The vacuum run's gain drifts, by {moving.gain:.1%} (RMS). The intervals allow "
                "for that. Steady the local oscillator, or interleave vacuum runs with the "
                "signal's.",
            )
        )
    # A drifting offset flattens the distribution too, so the kurtosis is taken without it.
    noise = pieces - pieces.mean(axis=1, keepdims=True) if moving.offset else residuals
    squares = noise * noise
    kurtosis = float(np.mean(squares * squares) / np.mean(squares) ** 2)
    if kurtosis < 3 - max(4 * math.sqrt(24 * found.square / x.size), 0.01):
        warnings.append(
            CodedWarning(
                "vacuum-saturation",
                f"The detector seems to saturate: the vacuum run has the kurtosis {kurtosis:.2f}, "
                "not 3. Lower the gain or the local oscillator's power, and measure again.",
            )
        )
    return Calibration(
        plain.offset, offset_error, variance, relative_error * variance, x.size, tuple(warnings)
    )


def with_fitted_offset(record: Record, variance: float, given: Calibration | None) -> Calibration:
    """`given`, moved by the constant term in the mean of x. `record` has had its offset removed."""
    fit = Sinusoids.fit(record.sums, offset=True)
    value, error = fit.offset()
    if not error < 100 * math.sqrt(fit.variance[0] / record.samples):
        raise InputError(
            "These phases cannot tell an offset from a displacement. That takes three well apart, "
            "or two opposite ones. Give the offset as a number, or a vacuum run."
        )
    found = series.correlation(fit.residuals(record.probe.phase, record.probe.x))
    unit = 2 * math.sqrt(variance)
    error = unit * error * math.sqrt(found.linear) if record.counted else math.nan
    given = given or Calibration(0.0, 0.0, variance, 0.0, 0)
    return replace(given, offset=given.offset + unit * value, offset_error=error)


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
