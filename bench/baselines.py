"""What one would write in NumPy from the paper and the literature."""

import numpy as np

import gpuhct
from gpuhct.backends.numpy import patterns, recurrences


def binned_method(sinogram: gpuhct.Sinogram, dim: int) -> np.ndarray:
    """The paper's method: an FFT over the phases, then a loop over diagonals.

    It is in double precision, where at dim 800 a single β for each bin is enough.
    """
    tables = patterns.pattern_tables(sinogram.centres, dim, np.dtype(float))
    exponent = tables.exponent - tables.exponent[-1] // 2
    (lowered, u), (v, raised) = (
        np.ldexp(tables.regular, exponent),
        np.ldexp(tables.irregular, -exponent),
    )
    spectrum = np.fft.rfft(sinogram.counts / sinogram.counts.sum(), axis=0)
    rho = np.zeros((dim, dim), complex)
    for d in range(dim):
        f = lowered[: dim - d] * v[d:dim] + u[: dim - d] * raised[d:dim]
        n = np.arange(dim - d)
        rho[n, n + d] = f @ spectrum[d].real + 1j * (f @ spectrum[d].imag)
    return rho + np.triu(rho, 1).conj().T


def r_rho_r(data: gpuhct.Quadratures, dim: int, tol: float) -> tuple[np.ndarray, int]:
    """Lvovsky's iteration with one projector for each sample, until the gap is `tol`."""
    x = data.x / (2 * data.vacuum_variance**0.5)
    kets = np.exp(1j * np.outer(np.arange(dim), data.phase)) * recurrences.wavefunctions(x, dim)
    bras, rho, steps = kets.conj(), np.eye(dim, dtype=complex) / dim, 0
    while True:
        r = (kets / np.einsum("nk,nk->k", bras, rho @ kets).real) @ bras.T
        if np.linalg.eigvalsh(r)[-1] - x.size <= tol:
            return rho, steps
        rho, steps = r @ rho @ r, steps + 1
        rho /= rho.trace()
