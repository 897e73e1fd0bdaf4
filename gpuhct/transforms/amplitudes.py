"""The marginals of ρ = C C† from its columns, at a cost of rank × dim² log dim.

A column's amplitude Σ_n C_n ψ_n(x) e^{-inφ} at all the phases is one FFT at each node.
"""

import numpy as np

from gpuhct.backends.protocol import Array, spans
from gpuhct.transforms.circle import Circle
from gpuhct.transforms.projection import Detector, Rows


class Amplitudes:
    """It gives what `Projector` gives, and never forms a matrix. Arrays here are [node, ...]."""

    def __init__(self, detector: Detector, dim: int, angles: np.ndarray | None) -> None:
        self.backend = backend = detector.backend
        self.dim, self.rows = dim, Rows(detector, dim, angles)
        nodes, around, levels = self.rows.nodes, self.rows.angles, np.arange(dim)
        self._psi = backend.xp.empty((nodes.size, dim))
        for span in spans(nodes.size, 1024):
            self._psi[span] = backend.wavefunctions(nodes[span], dim).T
        self._size, self._matrix = around.size, None
        self._twist = backend.asarray(np.exp(-1j * levels * around[0]))
        if not Circle.is_lattice(around):
            self._matrix = backend.asarray(np.exp(-1j * np.outer(levels, around - around[0])))
        self._gain = None if self.rows.gain is None else backend.asarray(self.rows.gain)

    def _amplitudes(self, column: Array, span: slice) -> Array:
        terms = self._psi[span] * (column * self._twist)
        if self._matrix is not None:
            return terms @ self._matrix
        for lap in spans(self.dim, self._size)[1:]:
            terms[:, : lap.stop - lap.start] += terms[:, lap]
        return self.backend.fft.fft(terms[:, : self._size], self._size, overwrite_x=True)

    def _column(self, amplitudes: Array, span: slice) -> Array:
        """The adjoint of `_amplitudes`."""
        if self._matrix is not None:
            terms = (amplitudes.conj() @ self._matrix.T).conj()
        else:
            terms = self.backend.fft.ifft(amplitudes, norm="forward", overwrite_x=True)
        psi, width = self._psi[span], terms.shape[1]
        laps = [
            (terms[:, : lap.stop - lap.start] * psi[:, lap]).sum(axis=0)
            for lap in spans(self.dim, width)
        ]
        return self.backend.xp.concatenate(laps) * self._twist.conj()

    def _sharpened(self, values: Array) -> Array:
        """A ring's rows are read through a window, which this undoes. It is its own adjoint."""
        if self._gain is None:
            return values
        fft = self.backend.fft
        return fft.irfft(fft.rfft(values)[:, : self.dim] * self._gain, self._size)

    def lines(self, factor: Array) -> Array:
        def at(span: slice) -> Array:
            each = (self._amplitudes(column, span) for column in factor.T)
            return self._sharpened(sum(a.real**2 + a.imag**2 for a in each)).T

        return self.rows.filled(at, np.float64)

    def times(self, lines: Array, vectors: Array) -> Array:
        """`Projector.adjoint(lines) @ vectors`."""
        xp = self.backend.xp

        def run(span: slice) -> Array:
            weights = self._sharpened(xp.ascontiguousarray(self.rows.gathered(lines, span).T))
            columns = [self._column(self._amplitudes(v, span) * weights, span) for v in vectors.T]
            return xp.stack(columns, axis=1)

        return sum(self.backend.map(run, self.rows.spans))
