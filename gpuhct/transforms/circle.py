"""Fourier sums over a set of phases: an FFT if they are equispaced, and a matrix otherwise."""

import numpy as np

from gpuhct.backends.protocol import Array, Backend, complex_type


class Circle:
    """Sums over `angles` for `count` harmonics from `first`, on [angle or harmonic, node]."""

    def __init__(
        self, backend: Backend, angles: np.ndarray, first: int, count: int, dtype: np.dtype
    ) -> None:
        self.backend, self.size, self.first, self.count = backend, angles.size, first, count
        orders = np.arange(first, first + count)
        self.matrix = self.twist = self.folding = None
        if angles.size < 3 or not self.is_lattice(angles):
            turns = np.outer(orders, angles)
            self.matrix = backend.asarray(np.concatenate([np.cos(turns), -np.sin(turns)]), dtype)
            return
        if angles[0] != 0:
            self.twist = backend.asarray(
                np.exp(-1j * orders * angles[0])[:, None], complex_type(dtype)
            )
        if orders[-1] > self.size // 2:
            wrapped = orders % self.size
            sign = np.where(wrapped > self.size // 2, -1, 1)[:, None]
            index = np.minimum(wrapped, self.size - wrapped)
            self.folding = backend.asarray(index), backend.asarray(sign, dtype)

    @staticmethod
    def is_lattice(angles: np.ndarray) -> bool:
        """Whether the angles go once round the circle in equal steps."""
        steps = np.arange(angles.size) * (2 * np.pi / angles.size)
        return bool(np.abs(angles - angles[0] - steps).max() < 1e-12)

    def analyse(self, values: Array) -> Array:
        """Σ_j values[j] e^{-idφ_j}, for real values."""
        if self.matrix is not None:
            parts = self.matrix @ values
            return parts[: self.count] + 1j * parts[self.count :]
        spectrum = self.backend.fft.rfft(values, axis=0)
        if self.folding is None:
            spectrum = spectrum[self.first : self.first + self.count]
        else:
            spectrum = spectrum[self.folding[0]]
            spectrum.imag *= self.folding[1]
        if self.twist is not None:
            spectrum *= self.twist
        return spectrum

    def synthesise(self, harmonics: Array) -> Array:
        """Re Σ_d harmonics[d] e^{idφ_j}, the adjoint of `analyse`. The harmonics start at 0."""
        xp = self.backend.xp
        if self.matrix is not None:
            return self.matrix.T @ xp.concatenate([harmonics.real, harmonics.imag])
        if self.twist is not None:
            harmonics = harmonics * self.twist.conj()
        if self.folding is None:
            halved = harmonics / 2
            # These two terms must be real. NumPy ignores the rest, and cuFFT need not.
            halved[0] = harmonics[0].real
            if 2 * (self.count - 1) == self.size:
                halved[-1] = harmonics[-1].real
            return self.backend.fft.irfft(halved, self.size, axis=0, norm="forward")
        wrapped = xp.zeros((self.size, harmonics.shape[1]), harmonics.dtype)
        for start in range(0, self.count, self.size):
            lap = harmonics[start : start + self.size]
            wrapped[: len(lap)] += lap
        return self.backend.fft.ifft(wrapped, axis=0, norm="forward").real


def both_signs(angles: np.ndarray) -> np.ndarray:
    """Settings in [0, π), then the same settings half a turn on."""
    return np.concatenate([angles, angles + np.pi])
