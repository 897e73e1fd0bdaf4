"""Eigenpairs of a Hermitian map from products alone, so that they stay in a back end's memory."""

from collections.abc import Callable

import numpy as np

from gpuhct.backends.protocol import Array, Backend


def ritz(
    backend: Backend, apply: Callable[[Array], Array], dim: int, steps: int
) -> tuple[np.ndarray, Array, np.ndarray]:
    """Rising values, their vectors as columns, and how far each may be from an eigenvalue.

    With `dim` steps they are all the eigenpairs. `apply` takes and returns [dim, 1].
    """
    from scipy.linalg import eigh_tridiagonal

    xp, steps = backend.xp, min(steps, dim)
    noise = backend.asarray(
        np.random.default_rng(0).normal(size=(steps + 1, 2 * dim)).view(complex)
    )
    basis, bras = xp.zeros((2, steps + 1, dim), np.complex128)
    products = xp.zeros((steps, dim), np.complex128)
    vector = noise[:1]
    for k in range(steps + 1 if steps < dim else steps):
        # Twice, since once a subspace is exhausted the first pass leaves only rounding.
        for _ in range(2):
            if k:
                vector = vector - (vector @ bras[:k].T) @ basis[:k]
            vector = vector + 1e-100 * noise[k : k + 1]
            vector = vector / xp.sqrt((abs(vector) ** 2).sum())
        basis[k], bras[k] = vector[0], vector[0].conj()
        if k < steps:
            vector = apply(vector.reshape(dim, 1)).reshape(1, dim)
            products[k] = vector[0]
    diagonal, beside = (
        backend.to_host((rows * products).real.sum(axis=1)) for rows in (bras[:-1], bras[1:])
    )
    values, mixing = eigh_tridiagonal(diagonal, beside[:-1])
    vectors = basis[:-1].T @ backend.asarray(mixing, np.complex128)
    return values, vectors, np.abs(beside[-1] * mixing[-1])
