"""Hermite and Laguerre functions, carried as a mantissa and a power of two."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, xlogy

RESCALE_EVERY = 8  # A step gains at most 2^24 for the points that callers pass.


def _split(logarithm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    exponent, rest = np.divmod(np.maximum(logarithm / np.log(2), -1e9), 1)
    return np.exp2(rest), exponent.astype(np.int32)


def _rescale(a: np.ndarray, b: np.ndarray, exponent: np.ndarray) -> tuple[np.ndarray, ...]:
    shift = np.frexp(np.abs(a) + np.abs(b))[1]
    return (
        np.ldexp(a, -shift),
        np.ldexp(b, -shift),
        exponent + shift,
        np.ldexp(1.0, exponent + shift),
    )


def wavefunctions(x: np.ndarray, dim: int) -> np.ndarray:
    out = np.empty((dim, x.size))
    psi, exponent = _split(np.log(2 / np.pi) / 4 - x * x)
    below = np.zeros_like(x)
    for n in range(dim):
        if n % RESCALE_EVERY == 0:
            below, psi, exponent, scale = _rescale(below, psi, exponent)
        out[n] = psi * scale
        below, psi = psi, (2 * x * psi - np.sqrt(n) * below) / np.sqrt(n + 1)
    return out


def laguerre_rows(count: int, dim: int, x: np.ndarray) -> Iterator[np.ndarray]:
    """For each n < dim, λ_{n,d}(x) as [d, point], for d < count and n + d < dim.

    The paper's method 1, as two first-order steps, which keeps its digits at small x. With
    t_0 = √d λ_0: t'_n = √(n+d) t_n - x λ_n, then t_{n+1} = t'_n/√(n+1) and
    λ_{n+1} = (√(n+1) λ_n + t_{n+1})/√(n+d+1).
    """
    d = np.arange(count)[:, None]
    value, exponent = _split((xlogy(d, x) - x - gammaln(d + 1)) / 2)
    step = np.sqrt(d) * value
    for n in range(dim):
        live = slice(0, min(count, dim - n))
        d, value, step, exponent = d[live], value[live], step[live], exponent[live]
        if n % RESCALE_EVERY == 0:
            value, step, exponent, scale = _rescale(value, step, exponent)
        yield value * scale[live]
        step = (np.sqrt(n + d) * step - x * value) / np.sqrt(n + 1)
        value = (np.sqrt(n + 1) * value + step) / np.sqrt(n + d + 1)


def laguerre_sums(band: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.zeros((len(band), x.size), complex)
    for n, row in enumerate(laguerre_rows(len(band), band.shape[1], x)):
        out[: len(row)] += band[: len(row), n, None] * row
    return out
