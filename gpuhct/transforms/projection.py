"""From a state to what a homodyne detector sees, and back by the adjoint.

p_φ(x) = Σ ρ_nm e^{i(m-n)φ} ψ_n(x) ψ_m(x) is band-limited, so a few nodes hold all of it.
"""

import math

import numpy as np

from gpuhct.backends import window
from gpuhct.backends.protocol import Array, Backend, Points, spans
from gpuhct.transforms import bands
from gpuhct.transforms.bandlimit import bandwidth, fast_even
from gpuhct.transforms.circle import Circle, both_signs

WIDTH = window.WIDTH["double"]
_MARGIN = 4.5  # Past the last turning point by this much, ψ² is below 1e-20.


class Detector:
    """Takes marginals on `nodes`, as lines[row, node], through the loss to points or to bins."""

    def __init__(self, backend: Backend, dim: int, efficiency: float = 1.0) -> None:
        self.backend, k = backend, bandwidth(dim)
        size = fast_even(2 * (math.sqrt(dim + 0.5) + _MARGIN / math.sqrt(efficiency)) * k / math.pi)
        self.nodes = (np.arange(size) - (size - 1) / 2) * (math.pi / k)
        self.period = size * math.pi / k * math.sqrt(efficiency)
        self.cells = fast_even(2 * k * self.period / math.pi)
        self.spacing = self.period / self.cells
        self.limit = self.period / 2 - (WIDTH / 2 + 1) * self.spacing
        index = np.arange(min(size // 2, int(k * self.period / (2 * math.pi)) + 1))
        self.frequency = index * (2 * math.pi / self.period)
        # Loss shrinks x by √η, which is in the period, and adds vacuum noise.
        blur = np.exp(-(self.frequency**2) * (1 - efficiency) / 8)
        self._series = (
            blur * np.exp(1j * np.pi * index * (1 - 1 / size)) * (math.pi / k / self.period)
        )
        shift = np.exp(-1j * np.pi * index * (1 - 1 / self.cells))
        response = self._series * shift / window.transform(self.frequency * self.spacing, WIDTH)
        self._response = backend.asarray(response)

    def _filter(self, lines: Array, response: Array, size: int) -> Array:
        out, fft = self.backend.xp.empty((len(lines), size)), self.backend.fft

        def run(rows: slice) -> None:
            spectrum = fft.rfft(lines[rows])[:, : response.size] * response
            out[rows] = fft.irfft(spectrum, size, norm="forward")

        self.backend.map(run, spans(len(lines), self.backend.batch_bytes // (16 * self.cells)))
        return out

    def grid(self, lines: Array) -> Array:
        """The grid from which `Backend.interpolate` reads the density at any x."""
        return self._filter(lines, self._response, self.cells)[:, None]

    def grid_adjoint(self, grid: Array) -> Array:
        return self._filter(grid[:, 0], self._response.conj(), self.nodes.size)

    def cumulative_grid(self, lines: Array) -> Array:
        """The same for the distribution function: a running sum of integrals over one cell."""
        turn = self.frequency * self.spacing
        box = self.spacing * np.sinc(turn / (2 * np.pi)) * np.exp(-0.5j * turn)
        return self._filter(lines, self._response * self.backend.asarray(box), self.cells).cumsum(
            axis=1
        )[:, None]

    def bin_matrix(self, edges: np.ndarray) -> Array:
        """lines @ this = the probability of each bin."""
        edges = np.clip(edges, -self.period / 2, self.period / 2)
        centre, width = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None]
        integral = (
            width
            * np.sinc(self.frequency * width / (2 * np.pi))
            * np.exp(1j * self.frequency * centre)
        )
        matrix = np.fft.irfft((self._series * integral).conj(), self.nodes.size, norm="forward")
        return self.backend.asarray(matrix.T)

    def points(
        self, x: Array, slot: Array, rows: np.ndarray, gain: np.ndarray, phase: Array | None = None
    ) -> Points:
        """Slot s reads row rows[s] at gain[s] × x, in engine units. Gains differ only in sign."""
        line, cells = (
            self.backend.asarray(rows, np.int32),
            self.backend.asarray(gain / self.spacing),
        )
        return Points(x, slot, line, cells, self.limit / abs(gain[0]), WIDTH, phase)


class Projector:
    """ρ to its marginals at `angles` on the detector's nodes. With no angles, to a ring of rows."""

    def __init__(self, detector: Detector, dim: int, angles: np.ndarray | None) -> None:
        self.backend = backend = detector.backend
        self.dim, self.half = dim, detector.nodes.size // 2
        gain = np.ones(dim)
        if angles is None:
            ring = fast_even(max(2 * dim, 16))
            angles = (np.arange(ring + WIDTH) + 1 - WIDTH // 2) * (np.pi / ring)
            gain /= window.transform(np.arange(dim) * (np.pi / ring), WIDTH)
        self.rows = angles.size
        self._gain = backend.asarray(gain[:, None])
        self._circle = Circle(backend, both_signs(angles), 0, dim, np.dtype(np.float64))
        nodes = detector.nodes[self.half :]
        self._nodes = backend.asarray(nodes[nodes < math.sqrt(dim + 0.5) + _MARGIN])
        self._tables = backend.product_tables(backend.wavefunctions(self._nodes, dim))
        self._spans = spans(self._nodes.size, backend.batch_bytes // (16 * max(self.rows, dim)))

    def lines(self, rho: Array) -> Array:
        xp = self.backend.xp
        harmonics = self.backend.expand(self._tables, bands.to_band(xp, rho), 0) * self._gain
        harmonics[1:] *= 2
        lines = xp.zeros((self.rows, 2 * self.half))
        right, left = lines[:, self.half :], lines[:, self.half - 1 :: -1]

        def run(span: slice) -> None:
            values = self._circle.synthesise(harmonics[:, span])
            right[:, span], left[:, span] = values[: self.rows], values[self.rows :]

        self.backend.map(run, self._spans)
        return lines

    def adjoint(self, lines: Array) -> Array:
        """The Hermitian R with Tr(R ρ) = Σ lines × self.lines(ρ)."""
        xp = self.backend.xp
        right, left = lines[:, self.half :], lines[:, self.half - 1 :: -1]
        weights = xp.empty((1, self.dim, self._nodes.size), np.complex128)

        def run(span: slice) -> None:
            values = xp.concatenate([right[:, span], left[:, span]])
            weights[0, :, span] = self._circle.analyse(values) * self._gain

        self.backend.map(run, self._spans)
        band, matrix = xp.zeros((2, 1, self.dim, self.dim), np.complex128)
        self.backend.contract(self._tables, weights, band, 0, False)
        bands.place(self.backend, matrix[0], band[0])
        return bands.mirror(self.backend, xp, matrix[0])
