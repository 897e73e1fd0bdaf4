"""The figures that labs quote, each with a 95% confidence interval, or with the reason why not."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuhct import backends, errors, states
from gpuhct.data import Measured, measured
from gpuhct.hints import ResultView, State
from gpuhct.inference import blocks
from gpuhct.inference.intervals import NAMES, Figure, Figures, Z
from gpuhct.inference.moments import LowMoments, decibels

_OF_MOMENTS = ("mean_photons", "g2", "least_variance_db", "greatest_variance_db", "squeezing_angle")
_NEEDS_SAMPLES = "it needs the samples: pass the data"
NEEDS_COUNTS = "densities do not say how many samples there were: give shots"


def figures(
    result: ResultView,
    data: Measured | None = None,
    *,
    target: State | None = None,
    costly: bool = False,
    backend: str = "auto",
    device: int | None = None,
) -> Figures:
    """A mapping from names to `Figure(value, low, high)`, each with a 95% interval.

    Each has an estimator of its own, which uses the samples and the result's efficiency, and so
    neither its cutoff nor its noise. One that the data cannot support is absent, and `.withheld`
    says why. Without `data` there are the moments, and those that are linear in ρ.

    target: a state, for the fidelity.
    costly: also compute those that need a dimension above 400.
    """
    found = assess(result, data, target, costly, backend=backend, device=device)
    errors.warn(errors.not_among(found.notes, result.warnings))
    return found


@dataclass(frozen=True)
class Asked:
    """Which figures are wanted of a result, and where they are computed."""

    result: ResultView
    target: np.ndarray | None
    costly: bool
    excerpt: bool  # Whether the data are only some of the result's samples.
    engine: dict[str, Any]

    @property
    def efficiency(self) -> float:
        return self.result.settings["efficiency"]

    @property
    def names(self) -> list[str]:
        return [name for name in NAMES if name != "fidelity" or self.target is not None]


def assess(
    result: ResultView,
    data: Measured | None,
    target: State | None,
    costly: bool,
    excerpt: bool = False,
    **engine: Any,
) -> Figures:
    """`figures`, with its warnings in `notes`. An `excerpt` has only some of the samples."""
    goal = None if target is None else states.unit(target, "target")
    found, asked = Figures(), Asked(result, goal, costly, excerpt, engine)
    if data is not None:
        measured(data).kind.add_figures(found, asked, data)
        return found
    found.moments = stored_moments(result)
    if found.moments is not None and result.counted:
        add_moments(found, found.moments)
        add_linear(found, result, goal)
        add_entropy(found, found.moments)
    found.withhold(_NEEDS_SAMPLES if result.counted else NEEDS_COUNTS, *asked.names)
    return found


def add_blocks(found: Figures, asked: Asked, estimates: blocks.Blocks) -> None:
    """The figures that come from independent, unbiased estimates of ρ."""
    backend = backends.select(asked.engine.get("backend", "auto"), asked.engine.get("device"))
    blocks.add_figures(found, estimates, backend)
    if asked.target is not None:
        blocks.add_fidelity(found, estimates, asked.target)


def stored_moments(result: ResultView) -> LowMoments | None:
    if not result.evidence:
        return None
    return LowMoments.from_plain(result.evidence).before_loss(result.settings["efficiency"])


def add_moments(found: Figures, low: LowMoments) -> None:
    if np.isnan(low.values[:5]).any():
        found.withhold("it takes three phases", *_OF_MOMENTS)
        return
    photons, error = low.photons()
    found.give("mean_photons", Figure.around(photons, Z * error))
    if np.isnan(low.values[5]):
        found.withhold("it takes five phases, or three equispaced ones", "g2")
    elif not photons > 8 * error:
        found.withhold("there are too few photons", "g2")
    else:
        value, g2_error = low.g2()
        # The denominator's noise skews a ratio, by about this much.
        # Near the threshold above, passing it has also selected that noise.
        widening = 1 + 2 * error / photons + 0.5 * (photons < 11 * error)
        found.give("g2", Figure.around(value, Z * g2_error * widening))

    # Toward the mean, the interval also allows for having picked the extreme angle.
    (least, least_error), (greatest, greatest_error) = low.variance(-1, 0), low.variance(1, 0)
    most = greatest + Z * greatest_error
    bottom, top = least - Z * least_error, low.variance(-1, 4)[0] + Z * least_error
    bottom_of_greatest = low.variance(1, 4)[0] - Z * greatest_error
    if bottom_of_greatest > 0:
        variances = low.variance(1)[0], bottom_of_greatest, most
        found.give("greatest_variance_db", Figure(*map(decibels, variances)))
    if top > 0 and most > 0:
        # If noise would allow any squeezing, the uncertainty relation still bounds it.
        bounded = bottom <= 0
        bottom = min(1 / (16 * most), top / 2) if bounded else bottom
        variances = max(low.variance(-1)[0], bottom), bottom, top
        found.give("least_variance_db", Figure(*map(decibels, variances)), bound=bounded)
    found.withhold("the noise is too large", "least_variance_db", "greatest_variance_db")

    swing, across, angle = low.swing()
    if not swing > 4.5 * across:
        found.withhold("the variance is the same at every phase", "squeezing_angle")
        return
    half_width, angle = math.asin(Z * across / swing) / 2, (angle + math.pi) / 2
    angle -= math.pi * (angle + 3 * half_width > math.pi)  # So that an angle of 0 reads as 0.
    found.give("squeezing_angle", Figure.around(angle, half_width))


def add_entropy(found: Figures, low: LowMoments) -> None:
    """At least -ln purity, and at most that of the Gaussian state with the same covariance."""
    from scipy.special import xlogy

    area, error = low.derived(lambda v: 16 * (v[2] ** 2 - v[3] ** 2 - v[4] ** 2))
    if not math.isfinite(area + error):
        return
    area += Z * error + 32 * low.swing()[1] ** 2
    photons = max((math.sqrt(max(area, 1)) - 1) / 2, error / 8)
    high = float(xlogy(photons + 1, photons + 1) - xlogy(photons, photons))
    purity = min(found["purity"].high, 1) if "purity" in found else 1.0
    least = min(abs(math.log(purity)), high) if purity > 0 else 0.0
    found.give("entropy", Figure((least + high) / 2, least, high), bound=True)


def add_linear(found: Figures, result: ResultView, target: np.ndarray | None) -> None:
    """From the linear estimate's own errors, if nothing that they leave out can matter."""
    evidence, trace_error = result.evidence or {}, getattr(result, "trace_error", None)
    if not (trace_error and evidence.get("unbiased") and "mean_photons" in found):
        return
    # An error of the calibration moves these by at most about this much.
    size = max(found["mean_photons"].high, 0) + 0.5
    calibration = Z * 4 * (evidence["gain_error"] * size + evidence["offset_error"] * size**0.5)
    tail = max(1 - result.trace, 0)
    value, error = result.expect(np.diag((-1.0) ** np.arange(result.dim)))
    parity = Figure.around(value, math.hypot(Z * error, calibration) + tail)
    found.give("parity", parity, 2)
    found.give("wigner_origin", Figure(*(blocks.PEAK * x for x in parity)), 2 * blocks.PEAK)
    if target is not None and target.ndim == 1 and result.settings["max_offset"] is None:
        value, error = result.expect(states.density_matrix(states.resized(target, result.dim)))
        outside = float(np.linalg.norm(target[result.dim :]))
        cut = 2 * outside * math.sqrt(tail + Z * trace_error)
        found.give("fidelity", Figure.around(value, math.hypot(Z * error, calibration) + cut), 1)
