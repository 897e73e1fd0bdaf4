"""The phase of a swept local oscillator, from the record of x alone.

For any state the mean of x is a + b cos φ + c sin φ, and its variance is the same in 2φ. Those
coefficients are linear, so only the shape of the sweep is searched for.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from gpuhct import checks
from gpuhct.errors import InputError
from gpuhct.hints import Numbers

SHAPES = ("ramp", "triangle")
_MOST_WINDOWS = 4096
_FEWEST_SAMPLES = 2000
_DETECTION = 25.0  # A line in the periodogram must be this many times the noise.


@dataclass(frozen=True)
class Sweep:
    phase: np.ndarray  # Radians, for each sample.
    signal: str  # What showed the phase: "mean", "variance" or "none".
    span: float  # Radians covered by one leg.
    misfit: float  # χ² for each degree of freedom.
    ambiguity: str

    def __repr__(self) -> str:
        return f"Sweep({self.span:.3g} rad, from the {self.signal}, misfit={self.misfit:.3g})"


@dataclass(frozen=True)
class _Shape:
    """φ = Σ_k bends[k] P_{k+1}(s), in Legendre polynomials of the position s on a leg."""

    bends: np.ndarray
    turn: np.ndarray  # Empty for a ramp. Otherwise a turning time, a leg's length and hysteresis.

    def position(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """s in [-1, 1], and its direction."""
        if not self.turn.size:
            return 2 * t - 1, np.ones_like(t)
        cycle = ((t - self.turn[0]) / self.turn[1] + 1) % 2 - 1
        return 2 * np.abs(cycle) - 1, np.sign(cycle)

    def __call__(self, t: np.ndarray) -> np.ndarray:
        s, direction = self.position(t)
        phase = np.polynomial.legendre.legval(s, np.append(0, self.bends))
        return phase + self.turn[2] * direction * (1 - s * s) if self.turn.size else phase


class _Record:
    """The running mean and variance, as signals[harmonic] = (values, standard errors)."""

    def __init__(self, x: np.ndarray) -> None:
        from scipy.ndimage import uniform_filter1d

        size = max(25, -(-x.size // _MOST_WINDOWS))
        windows = x[: x.size // size * size].reshape(-1, size)
        self.t = (np.arange(len(windows)) + 0.5) * size / x.size
        # Differences leave out the mean's own motion within a window.
        variance = (np.diff(windows) ** 2).mean(axis=1) / 2
        local = np.maximum(uniform_filter1d(variance, 15), 1e-3 * variance.mean())
        self.signals = {
            1: (windows.mean(axis=1), np.sqrt(local / size)),
            2: (variance, local * math.sqrt(3 / size)),
        }

    def line(self, harmonic: int) -> float:
        """The strongest periodogram line, over the noise that the high frequencies show."""
        values = self.signals[harmonic][0]
        power = np.abs(np.fft.rfft(values - values.mean())) ** 2
        return float(power.max() / max(power[power.size // 2 :].mean(), 1e-300))

    def regress(self, phase: np.ndarray, harmonic: int) -> tuple[np.ndarray, np.ndarray]:
        values, error = self.signals[harmonic]
        design = np.stack(
            [np.ones_like(phase), np.cos(harmonic * phase), np.sin(harmonic * phase)], 1
        )
        coefficients = np.linalg.lstsq(design / error[:, None], values / error)[0]
        return coefficients, (values - design @ coefficients) / error

    def refine(self, shape: _Shape, harmonics: tuple[int, ...]) -> tuple[float, _Shape]:
        from scipy.optimize import least_squares

        def unpack(numbers: np.ndarray) -> _Shape:
            return _Shape(numbers[: shape.bends.size], numbers[shape.bends.size :])

        def residuals(numbers: np.ndarray) -> np.ndarray:
            phase = unpack(numbers)(self.t)
            return np.concatenate([self.regress(phase, h)[1] for h in harmonics])

        fit = least_squares(
            residuals, np.append(shape.bends, shape.turn), x_scale="jac", max_nfev=30
        )
        return 2 * fit.cost, unpack(fit.x)


def recover_phase(x: Numbers, shape: str = "ramp") -> Sweep:
    """Fit one ramp, or a triangle of any number of legs, to samples in the order they were taken.

    The sweep may be nonlinear, and a triangle may have hysteresis.
    """
    checks.choice("sweep", shape, SHAPES)
    x = checks.axis("x", x)
    if x.size < _FEWEST_SAMPLES or np.ptp(x) == 0:
        raise InputError(
            f"Recovering the phase takes at least {_FEWEST_SAMPLES} samples that vary, and there "
            f"are {x.size}. Record more, or give the phases."
        )
    record = _Record(x)
    harmonics = tuple(h for h in (1, 2) if record.line(h) > _DETECTION)
    if not harmonics:
        # Golden-ratio steps cover the circle evenly, whatever the length of the record.
        phase = np.arange(x.size) * (math.sqrt(5) - 1) / 2 % 1 * 2 * np.pi
        return Sweep(
            phase, "none", 0.0, 1.0,
            "The mean and the variance show no phase dependence, so the state is taken as phase "
            "averaged. Only its populations are measured, and only if the phase was in fact swept.",
        )  # fmt: skip

    lead = harmonics[0]
    turns = [np.empty(0)] if shape == "ramp" else _turns(record, lead)
    starts = [start for turn in turns for start in _starts(record, lead, turn)]
    fits = sorted((record.refine(start, (lead,)) for start in starts), key=lambda fit: fit[0])
    fits = sorted((record.refine(s, harmonics) for _, s in fits[:8]), key=lambda fit: fit[0])
    cost, best = fits[0]
    rivals = [s(record.t) for c, s in fits[1:] if c < cost + 9]
    unique = all(min(np.std(r - sign * best(record.t)) for sign in (1, -1)) < 0.2 for r in rivals)
    for _ in range(4):
        richer_cost, richer = record.refine(_Shape(np.append(best.bends, 0), best.turn), harmonics)
        if cost - richer_cost > 9:
            cost, best = richer_cost, richer

    # Neighbouring residuals give the noise itself, so the misfit does not rest on the error model.
    residual = record.regress(best(record.t), lead)[1]
    misfit = float(2 * np.mean(residual**2) / np.mean(np.diff(residual) ** 2))
    values, error = record.signals[lead]
    unexplained = (
        np.mean(residual**2) * (1 - 1 / misfit) / np.mean(((values - values.mean()) / error) ** 2)
    )
    if misfit > 1 + 6 / math.sqrt(residual.size) and unexplained > 0.02:
        other = SHAPES[1 - SHAPES.index(shape)]
        raise InputError(
            f"No smooth {shape} fits the record (χ² per degree of freedom {misfit:.1f}). Try "
            f"sweep {other!r}, cut the record to one sweep, or give the phases."
        )
    sweep = _anchored(record, best, lead, misfit, x.size)
    rival = " A quite different sweep fits about as well, so check the phase by other means."
    return sweep if unique else replace(sweep, ambiguity=sweep.ambiguity + rival)


def _anchored(record: _Record, shape: _Shape, lead: int, misfit: float, samples: int) -> Sweep:
    phase = shape((np.arange(samples) + 0.5) / samples)
    sign = 1 if phase[samples // 200] > phase[0] else -1
    _, cosine, sine = record.regress(sign * shape(record.t), lead)[0]
    origin = math.atan2(sine, cosine) if lead == 1 else math.atan2(-sine, -cosine) / 2
    zero = "the mean is greatest" if lead == 1 else "the variance is least (and so only modulo π)"
    ambiguity = (
        f"The phase was fitted to the record, which cannot fix its origin or its sign. Phase 0 is "
        f"where {zero}, and the phase rises at the start. The true state may be this one rotated "
        "or mirrored. The error bars leave out the fit's own uncertainty."
    )
    return Sweep(
        sign * phase - origin,
        ("mean", "variance")[lead - 1],
        float(np.ptp(phase)),
        misfit,
        ambiguity,
    )


def _starts(record: _Record, harmonic: int, turn: np.ndarray) -> list[_Shape]:
    """The best of the strongest frequencies on some warped time axes."""
    values = record.signals[harmonic][0] - record.signals[harmonic][0].mean()
    s = _Shape(np.empty(0), turn).position(record.t)[0]
    size, found = 8 * values.size, []
    for second, third in itertools.product(np.linspace(-0.3, 0.3, 25), np.linspace(-0.08, 0.08, 5)):
        bends = np.array([1, second, third])
        cell = np.rint((np.polynomial.legendre.legval(s, np.append(0, bends)) + 2) * size / 16)
        power = np.abs(np.fft.rfft(np.bincount(cell.astype(int), values, size))[3 : size // 6])
        found.append(
            (power.max(), _Shape(bends * (power.argmax() + 3) * np.pi / 8 / harmonic, turn))
        )
    return [shape for _, shape in sorted(found, key=lambda start: -start[0])[:3]]


def _turns(record: _Record, harmonic: int) -> list[np.ndarray]:
    """Guesses of a triangle's timing. The record is its own mirror image about a turning point."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    values = gaussian_filter1d(record.signals[harmonic][0], 2)
    values -= values.mean()
    energy = np.convolve(values**2, np.ones(values.size))
    symmetry = np.convolve(values, values) / np.maximum(energy, 1e-300)
    margin = values.size // 6
    peaks = margin + find_peaks(symmetry[margin:-margin], distance=8, prominence=0.05)[0]
    times = np.interp(
        peaks[np.argsort(-symmetry[peaks])][:12] / 2, np.arange(values.size), record.t
    )
    if not times.size:
        raise InputError("The record shows no turning point. Try sweep 'ramp', or give the phases.")
    once = [[t, max(t, 1 - t), 0] for t in times[:3]]
    legs = sorted({abs(t - times[0]) for t in times[1:]})[:6]
    return [np.array(turn) for turn in once + [[times[0], leg, 0] for leg in legs]]
