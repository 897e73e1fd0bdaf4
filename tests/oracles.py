"""References that share no code with the package."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from scipy import special

quick = settings(
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def exact_pattern(n, m, x):
    """The paper's sum of parabolic cylinder functions, in high precision."""
    with mpmath.workdps(60):
        d, x = m - n, mpmath.mpf(x)
        terms = (
            (-1) ** v
            / mpmath.factorial(v)
            * mpmath.binomial(m, n - v)
            * mpmath.factorial(2 * v + d + 1)
            * mpmath.re(
                mpmath.mpc(0, -1) ** d * mpmath.pcfd(-(2 * v + d + 2), mpmath.mpc(0, -2) * x)
            )
            for v in range(n + 1)
        )
        return float(
            2
            * mpmath.sqrt(mpmath.factorial(n) / mpmath.factorial(m))
            * mpmath.exp(-x * x)
            * sum(terms)
        )


def fourier_patterns(dim, x, efficiency=1.0):
    """f[n, m, sample] by the Fourier integral, for small dim and |x| < 30, with the loss undone."""
    top = (
        (4 * math.sqrt(dim) + 12) / math.sqrt(2 - 1 / efficiency) * (1 if efficiency == 1 else 1.2)
    )
    k, weight = special.roots_legendre(600)
    k, weight = (k + 1) * top / 2, weight * top / 2
    weight = weight * k / 2 * np.exp(k * k * (1 - 2 * efficiency) / (8 * efficiency))
    waves = np.exp(-1j * np.outer(k, x / math.sqrt(efficiency)))
    f = np.empty((dim, dim, x.size))
    for n in range(dim):
        for m in range(n, dim):
            element = math.sqrt(math.factorial(n) / math.factorial(m)) * (0.5j * k) ** (m - n)
            f[n, m] = f[m, n] = (
                (weight * element * special.eval_genlaguerre(n, m - n, k * k / 4)) @ waves
            ).real
    return f


def kernels(dim, phase, x, efficiency=1.0):
    """F[n, m, sample], whose mean is the direct sum."""
    offset = np.arange(dim) - np.arange(dim)[:, None]
    return np.exp(-1j * offset[..., None] * phase) * fourier_patterns(dim, x, efficiency)


def standard_error(values):
    return (values.real.std(axis=-1, ddof=1) + 1j * values.imag.std(axis=-1, ddof=1)) / math.sqrt(
        values.shape[-1]
    )


def wavefunctions(dim, x):
    norm = [(2 / math.pi) ** 0.25 / math.sqrt(2.0**n * math.factorial(n)) for n in range(dim)]
    return np.array(
        [c * special.eval_hermite(n, math.sqrt(2) * x) * np.exp(-x * x) for n, c in enumerate(norm)]
    )


def random_state(dim, rank, seed):
    factor = np.random.default_rng(seed).normal(size=(dim, 2 * rank)).view(complex)
    return factor @ factor.conj().T / np.vdot(factor, factor).real


def loss_operators(dim, efficiency):
    """The Kraus operators of a beam splitter."""

    def amplitude(n, k):
        return math.sqrt(math.comb(n, k) * efficiency ** (n - k) * (1 - efficiency) ** k)

    return np.array([np.diag([amplitude(n, k) for n in range(k, dim)], k) for k in range(dim)])


def z_scores(estimate, truth, error):
    """Of the real and imaginary parts, wherever the error is not zero."""
    deviation, sigma = (
        np.atleast_1d(np.array(a, complex)).view(float) for a in (estimate - truth, error)
    )
    return deviation[sigma > 0] / sigma[sigma > 0]


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def same(a, b):
    np.testing.assert_allclose([a.rho, a.error], [b.rho, b.error], rtol=0, atol=1e-10)
    assert a.trace_error == pytest.approx(b.trace_error, abs=1e-10)
