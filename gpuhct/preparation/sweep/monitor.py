"""A monitor's cos φ cannot tell φ from -φ, where a sweep turns at its extreme. The samples can."""

import numpy as np

from gpuhct.errors import InputError


def signed(phase: np.ndarray, kept: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The phase, negated on each half fringe where the part of x that is odd in φ says so."""
    index = np.flatnonzero(kept)
    angle, values = phase[index], x[index]
    ends = (np.diff(angle // np.pi) != 0) | (np.diff(index) > 1)
    ends[1:] |= np.diff(angle)[1:] * np.diff(angle)[:-1] < 0
    stretch = np.append(0, ends.cumsum())

    def odd_part(signal: np.ndarray, harmonic: int) -> np.ndarray:
        """For each stretch, in standard errors."""
        even = np.array([np.cos(k * angle) for k in {0, harmonic}]).T
        terms = (signal - even @ np.linalg.lstsq(even, signal)[0]) * np.sin(harmonic * angle)
        return np.bincount(stretch, terms) / np.sqrt(np.bincount(stretch, terms**2) + 1e-300)

    scores = np.array([odd_part(values, 1), odd_part(values**2, 2)]).T
    along = scores @ np.linalg.svd(scores, full_matrices=False)[2][0]
    along *= 1 if along.sum() >= 0 else -1
    if np.median(np.abs(along)) > 3:
        turned = phase.copy()
        turned[index] *= np.where(along < 0, -1, 1)[stretch]
        return turned
    # Too faint to tell stretch by stretch. Then the stretches must at least agree.
    if along.var() > 1.5 + 6 * (2 / along.size) ** 0.5:
        raise InputError(
            "The monitor does not show where the sweep turns, and the samples are too few to "
            "tell. Name the shape (--sweep), or give the piezo's voltage (--piezo-column)."
        )
    return phase
