"""The running mean and variance of a record, and how well a guess of its phase explains them.

For any state the mean of x is a + b cos φ + c sin φ, and its variance is the same in 2φ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuhct.data.uncertainty import distortions

_DETECTION = 25.0  # A line in the periodogram must be this many times the noise.
_OUTLIER, _RESOLVED = 4.9, 3.0  # Standard errors.


@dataclass
class Leg:
    """Some windows, on which the fitted phase can change by any mix of the columns of `basis`."""

    index: np.ndarray
    basis: np.ndarray


@dataclass
class Guess:
    shape: str
    phase: np.ndarray  # At each window.
    legs: list[Leg]  # Windows in none of them are left out.
    at: Callable[[np.ndarray, np.ndarray], np.ndarray]  # The phase at any place and direction.
    caveat: str = ""
    looser: list[Leg] | None = None  # A model so loose that it holds whatever the legs may miss.
    sectors: np.ndarray | None = None  # Of a periodic sweep: each window's part of the cycle.

    @property
    def kept(self) -> np.ndarray:
        kept = np.zeros(self.phase.size, bool)
        for leg in self.legs:
            kept[leg.index] = True
        return kept


@dataclass(frozen=True)
class Newton:
    """One Gauss-Newton step from a guess."""

    steps: list[np.ndarray]  # For each leg.
    inverses: list[np.ndarray]  # Each leg's covariance, if the state were known.
    shift: np.ndarray  # What the step adds to the phase's `distortions`.
    covariance: np.ndarray  # Of those.

    @property
    def square_error(self) -> np.ndarray:
        """Of the guess's distortions.

        Given the data, the true phase lies about the end of the step, with the fit's covariance.
        """
        return self.covariance + np.outer(self.shift, self.shift)


def design(phase: np.ndarray, harmonic: int) -> np.ndarray:
    return np.stack([np.ones_like(phase), np.cos(harmonic * phase), np.sin(harmonic * phase)], 1)


def _unskewed(scores: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Wilson and Hilferty's Gaussian form of a variance's residual."""
    spread = np.sqrt(2 / freedom)
    return (np.cbrt(1 + scores * spread) - 1 + spread**2 / 9) * 3 / spread


def _are_noise(scores: np.ndarray) -> bool:
    """A χ² test. Its cube root is nearly Gaussian."""
    scatter = math.sqrt(2 / (9 * scores.size))
    return bool((np.mean(scores**2) / 1.05) ** (1 / 3) < 1 + 4.2 * scatter)


class Running:
    """Windows of x from `starts`, at the places `t` in [0, 1]. Harmonic 1 is the mean."""

    def __init__(self, x: np.ndarray, t: np.ndarray, starts: np.ndarray) -> None:
        from scipy.ndimage import uniform_filter1d

        self.sizes = np.diff(starts, append=x.size)
        self.t, mean = (np.add.reduceat(v, starts) / self.sizes for v in (t, x))
        self.direction = np.zeros(starts.size)  # Of a recorded drive.
        # A line through each window takes out the mean's own motion.
        centred = x - mean.repeat(self.sizes)
        ramp = np.arange(x.size) - (starts + (self.sizes - 1) / 2).repeat(self.sizes)
        squares, tilt, spread = (
            np.add.reduceat(v, starts) for v in (centred**2, centred * ramp, ramp**2)
        )
        variance = (squares - tilt**2 / np.maximum(spread, 0.5)) / np.maximum(self.sizes - 2, 1)
        self.freedom = np.maximum(self.sizes - 2, 1e-9)
        self.values, self._floor = {1: mean, 2: variance}, 1e-3 * variance.mean()
        self.errors = self._errors(uniform_filter1d(variance, 15))
        strengths = {harmonic: self._strength(harmonic) for harmonic in (1, 2)}
        self.harmonics = [harmonic for harmonic in (1, 2) if strengths[harmonic] > 1]
        if len(self.harmonics) == 2 and strengths[1] < min(20, strengths[2] / 3):
            self.harmonics.reverse()

    def _errors(self, variance: np.ndarray) -> dict[int, np.ndarray]:
        local = np.maximum(variance, self._floor)
        return {1: np.sqrt(local / self.sizes), 2: local * np.sqrt(2 / self.freedom)}

    def power(self, harmonic: int) -> np.ndarray:
        """The periodogram, over the noise that the high frequencies show."""
        values = self.values[harmonic]
        power = np.abs(np.fft.rfft(values - values.mean())) ** 2
        return power / max(power[power.size // 2 :].mean(), 1e-300)

    def swings(self) -> float:
        """About how many times the leading signal swings."""
        power = self.power(self.harmonics[0])
        # Noise passes this in about five of the periodogram's lines, however many there are.
        loud = np.where(power > max(6, math.log(power.size / 5)), power, 0).cumsum()
        return max(float(np.searchsorted(loud, 0.6 * loud[-1])), 1.0)

    def _strength(self, harmonic: int) -> float:
        return float(self.power(harmonic).max()) / _DETECTION

    def regress(
        self, phase: np.ndarray, harmonic: int, kept: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The three coefficients, and every window's residual in standard errors."""
        errors = self.errors[harmonic]
        rows, values = design(phase, harmonic) / errors[:, None], self.values[harmonic] / errors
        coefficients = np.linalg.lstsq(rows[kept].T @ rows[kept], values[kept] @ rows[kept])[0]
        return coefficients, values - rows @ coefficients

    def reweigh(self, phase: np.ndarray, kept: np.ndarray) -> None:
        """Take the errors from the fitted variance, so that no window sets its own weight."""
        for _ in range(2):
            fitted = design(phase, 2) @ self.regress(phase, 2, kept)[0]
            self.errors = self._errors(np.maximum(fitted, 0.01 * fitted[kept].mean()))

    def linearised(self, guess: Guess) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As [harmonic, window]: the residuals, and their slopes in φ and in the coefficients."""
        phase, kept, count = guess.phase, guess.kept, len(self.harmonics)
        residuals, slopes = np.empty((2, count, phase.size))
        shared = np.zeros((count, phase.size, 3 * count))
        for k, harmonic in enumerate(self.harmonics):
            (_, cosine, sine), residuals[k] = self.regress(phase, harmonic, kept)
            rows = design(phase, harmonic) / self.errors[harmonic][:, None]
            slopes[k] = harmonic * (sine * rows[:, 1] - cosine * rows[:, 2])
            shared[k, :, 3 * k : 3 * k + 3] = rows
        return residuals, slopes, shared

    def scores(self, phase: np.ndarray, harmonic: int, kept: np.ndarray) -> np.ndarray:
        """Each window's residual, made Gaussian. A variance is skewed, and its cube root is not."""
        residuals = self.regress(phase, harmonic, kept)[1]
        return residuals if harmonic == 1 else _unskewed(residuals, self.freedom)

    def phase_variance(self, guess: Guess) -> np.ndarray:
        """Of each window's fitted phase, if the state were known."""
        variance = np.zeros(guess.phase.size)
        for leg, inverse in zip(guess.legs, self.newton(guess).inverses, strict=True):
            variance[leg.index] = ((leg.basis @ inverse) * leg.basis).sum(axis=1)
        return variance

    def unresolved(self, guess: Guess) -> np.ndarray:
        """The legs' ends that may lie on an extreme of the signal, if that could bias the state.

        The signal is quadratic there, so noise can move a fitted phase only away from the extreme.
        Each such end then makes the extreme look deeper, by about its own noise. Over many legs
        that outgrows the error of the whole, and no expansion in the phase's error predicts it.
        """
        lead, kept = self.harmonics[0], guess.kept
        _, cosine, sine = self.regress(guess.phase, lead, kept)[0]
        swing = np.cos(lead * guess.phase - math.atan2(sine, cosine))
        distance = np.arccos(np.abs(swing)) / lead
        # At δ ± σ from an extreme, the signal is δ/2σ of its standard errors away from it.
        scores = distance / (2 * np.sqrt(np.maximum(self.phase_variance(guess), 1e-30)))
        ends = np.zeros(kept.size, bool)
        for leg in guess.legs:
            for inwards in (leg.index, leg.index[::-1]):
                ends[inwards[np.logical_and.accumulate(scores[inwards] < _RESOLVED)]] = True
        # What the signal would lack on the extreme, times the likelihood that the window is there.
        shortfall = math.hypot(cosine, sine) * (1 - np.abs(swing)) / self.errors[lead]
        shortfall *= np.exp(-(scores**2) / 2)
        directions = np.linalg.qr((design(guess.phase, lead) / self.errors[lead][:, None])[kept])[0]
        unresolved = np.zeros(kept.size, bool)
        for at_extreme in (ends & (swing > 0), ends & (swing < 0)):
            bias = np.linalg.norm((shortfall * at_extreme)[kept] @ directions)
            if bias > 1:  # In standard errors of the signal's coefficients.
                unresolved |= at_extreme
        return unresolved

    def overfitting(self, guess: Guess) -> tuple[np.ndarray, np.ndarray]:
        """The variance σ² of each window's phase, and the bias that it causes in the distortions.

        To second order, a fit is biased as if each window's value f were off by -f'' σ²/2 (Cox and
        Snell). That is the same in every leg, so unlike their noise it does not average away.
        """
        # Past a radian of the signal, the expansion only says that the phase is unknown there.
        variance = np.minimum(self.phase_variance(guess), self.harmonics[0] ** -2.0)
        errors = []
        for harmonic in self.harmonics:
            terms = self.regress(guess.phase, harmonic, guess.kept)[0]
            bend = -(harmonic**2) * design(guess.phase, harmonic)[:, 1:] @ terms[1:]
            errors.append(-bend * variance / 2 / self.errors[harmonic])
        return variance, self.newton(guess, np.array(errors)).shift

    def newton(self, guess: Guess, errors: np.ndarray | None = None) -> Newton:
        """The step that takes out the residuals, or else some `errors` [harmonic, window]."""
        residuals, slopes, shared = self.linearised(guess)
        residuals = residuals if errors is None else errors
        normal, solved = np.zeros((shared.shape[2] + 1,) * 2), []
        for leg in guess.legs:
            own = (slopes[:, leg.index, None] * leg.basis).reshape(-1, leg.basis.shape[1])
            others = np.dstack([shared[:, leg.index], residuals[:, leg.index]]).reshape(
                len(own), -1
            )
            inverse = np.linalg.pinv(own.T @ own, 1e-12, hermitian=True)
            solved.append((inverse, inverse @ (own.T @ others)))
            left = others - own @ solved[-1][1]
            normal += left.T @ left
        scale = 1 / np.sqrt((shared[:, guess.kept] ** 2).sum(axis=(0, 1)))
        scales = np.outer(scale, scale)
        common = np.linalg.pinv(normal[:-1, :-1] * scales, 1e-7, hermitian=True) * scales
        moved = common @ normal[:-1, -1]
        steps = [response[:, -1] - response[:, :-1] @ moved for _, response in solved]

        waves = np.vstack([distortions(guess.phase), np.ones(guess.phase.size)]) * guess.kept
        fitting = (np.linalg.pinv(waves @ waves.T, 1e-3, hermitian=True) @ waves)[:-1]
        maps = [fitting[:, leg.index] @ leg.basis for leg in guess.legs]
        through = sum(m @ response[:, :-1] for m, (_, response) in zip(maps, solved, strict=True))
        alone = sum(m @ inverse @ m.T for m, (inverse, _) in zip(maps, solved, strict=True))
        bias = sum(m @ step for m, step in zip(maps, steps, strict=True))
        covariance = alone + through @ common @ np.transpose(through)
        return Newton(steps, [inverse for inverse, _ in solved], np.asarray(bias), covariance)

    def assessed(self, guess: Guess) -> tuple[np.ndarray, float, bool]:
        """The windows that stand out, χ² for each degree of freedom, and whether that is chance."""
        index, misfit, fits = np.flatnonzero(guess.kept), 1.0, True
        outliers = np.zeros(guess.phase.size, bool)
        for harmonic in (1, 2):
            residuals = self.regress(guess.phase, harmonic, index)[1][index]
            # Neighbours give the noise itself, so this does not rest on the model of the errors.
            apart = np.minimum(np.abs(residuals[2:] - residuals[:-2]), 6)
            noise = max(math.sqrt(np.mean(apart**2) / 2), 1e-9)
            noise = max(noise, 0.9) if harmonic == 2 else noise  # A cat's is quiet only at times.
            for size in (size for size in (1, 3, 9, 27, 81) if 6 * size <= index.size):
                starts = np.arange(0, index.size, size)
                counts = np.diff(starts, append=index.size)
                scores = np.add.reduceat(residuals, starts) / np.sqrt(counts) / noise
                if harmonic == 2:
                    scores = _unskewed(scores, np.add.reduceat(self.freedom[index], starts))
                wide = np.abs(scores) > _OUTLIER
                if size < 27:
                    outliers[index] |= wide.repeat(counts)
                if size > 1:
                    fits &= _are_noise(scores)
                    ratio = float(np.mean(scores**2))
                    misfit = max(misfit, ratio) if size == 3 or not fits else misfit
            if guess.sectors is not None:
                # A wrong shape errs alike in every cycle, by too little to show in any one.
                sector = np.unique(guess.sectors[index], return_inverse=True)[1]
                scores = np.bincount(sector, residuals) / np.sqrt(np.bincount(sector)) / noise
                if not _are_noise(scores):
                    fits, misfit = False, max(misfit, float(np.mean(scores**2)))
        return outliers, misfit, fits
