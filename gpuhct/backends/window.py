"""The spreading window exp(2.3 w (√(1 - z²) - 1)), w cells wide, and its transform."""

from functools import cache

import numpy as np

SHAPE = 2.3
WIDTH = {"single": 8, "double": 12}


def taps(fraction: np.ndarray, width: int) -> np.ndarray:
    """The window of a sample `fraction` past cell i, on cells i + 1 - w/2 to i + w/2."""
    z = (np.arange(width) + 1 - width // 2 - fraction[..., None]) * (2 / width)
    return np.exp(SHAPE * width * (np.sqrt(np.maximum(1 - z * z, 0)) - 1))


@cache
def _quadrature(width: int) -> tuple[np.ndarray, np.ndarray]:
    # z = sin t removes the square root's singularity at the edge.
    t, weight = np.polynomial.legendre.leggauss(64)
    t, weight = t[32:] * np.pi / 2, weight[32:] * np.pi / 2
    value = np.exp(SHAPE * width * (np.cos(t) - 1))
    return np.sin(t) * width / 2, width * weight * np.cos(t) * value


def transform(frequency: np.ndarray, width: int) -> np.ndarray:
    """The window's Fourier transform, at frequencies in radians per cell."""
    position, weight = _quadrature(width)
    return np.einsum("kq,q->k", np.cos(np.outer(frequency, position)), weight)
