"""Between square matrices and bands of diagonals, where band[d, n] is element (n, n + d)."""

from functools import partial
from typing import Any

import numpy as np

from gpuhct.backends import threads
from gpuhct.backends.protocol import Array, Backend, spans

_STRIP = 64


def to_band(xp: Any, matrix: Array, count: int | None = None) -> Array:
    """The first `count` upper diagonals, with zeros past the end of each."""
    dim = len(matrix)
    if count is None:  # With rows one longer, each diagonal of the matrix is a column.
        skewed = xp.zeros(dim * (dim + 1), matrix.dtype)
        skewed[: dim * dim] = xp.triu(matrix).reshape(-1)
        return xp.ascontiguousarray(skewed.reshape(dim, dim + 1)[:, :dim].T)
    n = xp.arange(dim)
    m = n + xp.arange(count)[:, None]
    return xp.where(m < dim, matrix[n, xp.minimum(m, dim - 1)], 0)


def used_offsets(matrix: np.ndarray) -> int:
    """One more than the offset of the last upper diagonal that is not all zero."""
    return next((d + 1 for d in range(len(matrix) - 1, 0, -1) if matrix.diagonal(d).any()), 1)


def unfold(matrix: np.ndarray, band: np.ndarray, first: int, conjugate: bool) -> None:
    """Write a band into both triangles of a host matrix, and leave every other element alone.

    Each thread writes whole rows, both sides of the diagonal, so that no page has two writers.
    """
    dim, count, size = len(matrix), len(band), band.itemsize
    length, flat = band.shape[1], np.ascontiguousarray(band).reshape(-1)
    skew = partial(np.lib.stride_tricks.as_strided, strides=((dim + 1) * 16, 16))

    def rows(span: slice) -> None:
        top, height = span.start, span.stop - span.start
        # Diagonals that all these rows have go as one block. The few others make a triangle.
        full = min(max(dim - first - span.stop + 1, 0), count)
        if full:
            skew(matrix[top, top + first :], (height, full))[:] = band[:full, span].copy().T
        j, n = _cells(span, full, min(count, dim - first - top))
        j, n = j[n + first + j < dim], n[n + first + j < dim]
        matrix[n, n + first + j] = band[j, n]

        full = min(max(top - first + 1, 0), count)
        if full:
            start, strides = (full - 1) * (length - 1) + top - first, ((1 - length) * size, size)
            source = np.lib.stride_tricks.as_strided(flat[start:], (full, height), strides).copy()
            target = skew(matrix[top, top - first - full + 1 :], (height, full))
            target[:] = (np.conjugate(source, out=source) if conjugate else source).T
        j, m = _cells(span, full, min(count, span.stop - first))
        j, m = j[m >= first + j], m[m >= first + j]
        values = band[j, m - first - j]
        matrix[m, m - first - j] = values.conj() if conjugate else values
        if first == 0:
            np.einsum("ii->i", matrix)[span] = band[0, span].real

    strips = spans(dim, 64)
    for group in [strips] if dim > 300 else zip(strips):  # Small ones are not worth a thread.
        threads.far_apart(rows, group)


def _cells(rows: slice, low: int, high: int) -> np.ndarray:
    return np.mgrid[low : max(low, high), rows].reshape(2, -1)


def place(backend: Backend, matrix: Array, band: Array, first: int = 0) -> None:
    """Write a band into the upper triangle. Its zero padding falls into the lower triangle."""
    dim = len(matrix)
    # With rows one longer, each diagonal of the matrix is a column.
    skewed = matrix.reshape(-1)[:-1].reshape(dim - 1, dim + 1)

    def copy(rows: slice) -> None:
        count = min(len(band), dim - first - rows.start)
        skewed[rows, first : first + count] = band[:count, rows].T

    backend.map(copy, spans(min(dim - first, dim - 1), _STRIP))
    if first == 0:
        matrix[-1, -1] = band[0, -1]


def mirror(backend: Backend, xp: Any, matrix: Array, conjugate: bool = True) -> Array:
    """Fill the lower triangle from the upper one, and make the diagonal real."""

    def copy(rows: slice) -> None:
        above, square = matrix[: rows.start, rows].T, xp.triu(matrix[rows, rows], 1)
        matrix[rows, : rows.start] = above.conj() if conjugate else above
        diagonal = xp.diag(matrix[rows, rows].diagonal().real)
        matrix[rows, rows] = square + (square.conj() if conjugate else square).T + diagonal

    backend.map(copy, spans(len(matrix), _STRIP))
    return matrix
