"""From the spread grid to the band-limited density of the samples, on a few nodes.

For any g within the band, Σ_samples g(x) = Σ_nodes density × g(node), with no binning bias.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from gpuhct.backends import window
from gpuhct.backends.protocol import Array, Backend, complex_type, spans
from gpuhct.data import phases, weights
from gpuhct.patterns.grid import Grid, Tally
from gpuhct.patterns.layout import FAR_CELLS, FAR_ORDER, FAR_SPACING, Band, Layout
from gpuhct.patterns.options import Options


@dataclass(frozen=True)
class Sampled:
    """values[block, phase, node] at nodes x > 0. The second half of the phases holds x < 0."""

    nodes: np.ndarray
    values: Array


@dataclass(frozen=True)
class Density:
    """Each list has the near nodes, then the far ones if there are strays."""

    angles: np.ndarray  # The settings, in order.
    weighting: weights.Weighting
    tally: Tally
    mean: list[Sampled]
    square: list[Sampled]

    def moved(self, move: Any) -> "Density":
        mean, square = (
            [Sampled(s.nodes, move(s.values)) for s in p] for p in (self.mean, self.square)
        )
        return replace(self, mean=mean, square=square)


def filtered(grid: Grid, options: Options, batch: int) -> Density:
    backend, layout = grid.backend, grid.layout
    if grid.angles is None:
        angles, order = np.arange(layout.ring) * (np.pi / layout.ring), None
        used = np.flatnonzero(grid.counts.any(axis=1))
        seen = used * (np.pi / phases.CELLS), grid.counts[used]
        weighting = weights.weigh(*seen, options.dim, options.balance_phases, at=angles)
    else:
        order = np.argsort(grid.angles)
        angles = grid.angles[order]
        weighting = weights.weigh(angles, grid.counts[order], options.dim, options.balance_phases)

    def read(array: Array, span: slice) -> Array:
        if order is None:
            return _ring_rows(array, span, layout)
        in_order = (np.diff(order[span]) == 1).all()
        return (
            array[order[span][0] : order[span][-1] + 1]
            if in_order
            else array[backend.asarray(order[span])]
        )

    near = _near(
        backend, layout, lambda span: read(grid.near, span), angles.size, grid.tally.extent, batch
    )
    far = [] if grid.far is None else [_far(backend, layout, read(grid.far, slice(0, angles.size)))]
    if order is None:
        for part in near + far:
            _sharpen_ring(backend, layout, part.values, batch)
    square = [near[1], *far] if layout.square else []
    return Density(angles, weighting, replace(grid.tally), [near[0], *far], square)


def _ring_rows(array: Array, span: slice, layout: Layout) -> Array:
    """Some rows of the ring, with what overhangs [0, π) folded back onto them, mirrored."""
    below = layout.width // 2 - 1
    rows = array[span.start + below : span.stop + below].copy()
    for row in (*range(below), *range(layout.ring + below, layout.ring + layout.width)):
        target = (row - below) % layout.ring
        if span.start <= target < span.stop:
            rows[target - span.start] += array[row, :, ::-1]
    return rows


def _response(layout: Layout, band: Band) -> np.ndarray:
    """Undo the window, taper, and move the origin from the cells' centre to the nodes' centre."""
    from scipy.special import erfc

    k = np.arange(min(band.nodes, layout.cells // 2)) * (2 * np.pi / layout.period)
    stop = k.size * (2 * np.pi / layout.period)
    taper = erfc(band.sharpness * (2 * k - band.flat - stop) / (stop - band.flat)) / 2
    shift = (layout.period / (2 * band.nodes) - layout.spacing) / 2
    return taper * np.exp(1j * k * shift) / window.transform(k * layout.spacing, layout.width)


def _near(
    backend: Backend, layout: Layout, read: Any, rows: int, extent: float, batch: int
) -> list[Sampled]:
    dtype, parts = layout.dtype, []
    responses = [
        backend.asarray(_response(layout, band), complex_type(dtype)) for band in layout.bands
    ]
    for band in layout.bands:
        nodes = layout.nodes(band, extent)
        parts.append(Sampled(nodes, backend.xp.empty((layout.blocks, 2 * rows, nodes.size), dtype)))

    def run(span: slice) -> None:
        spectrum = backend.fft.rfft(read(span).astype(dtype, copy=False))
        for band, response, part in zip(layout.bands, responses, parts, strict=True):
            line = backend.fft.irfft(spectrum[..., : response.size] * response, 2 * band.nodes)
            line, kept = line.transpose(1, 0, 2), part.nodes.size
            part.values[:, span] = line[..., band.nodes :][..., :kept]
            part.values[:, rows + span.start : rows + span.stop] = line[..., band.nodes - 1 :: -1][
                ..., :kept
            ]
            del line

    backend.map(run, spans(rows, batch // (layout.blocks * layout.cells * dtype.itemsize)))
    return parts


@cache
def _far_matrix(width: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes s = reach/x > 0, and the map from far cells to weights at +s, then at -s."""
    order = np.arange(FAR_ORDER)
    u = (np.arange(FAR_CELLS) - (FAR_CELLS - 1) / 2) * FAR_SPACING
    moments = np.cos(np.outer(np.pi / 2 - u, order)) / window.transform(order * FAR_SPACING, width)
    moments[:, 0] /= 2
    angle = np.pi * (order[: FAR_ORDER // 2] + 0.5) / FAR_ORDER
    chebyshev = np.cos(np.outer(order, np.concatenate([angle, np.pi - angle])))
    return np.cos(angle), moments @ chebyshev * (2 / FAR_ORDER)


def _far(backend: Backend, layout: Layout, rows: Array) -> Sampled:
    s, matrix = _far_matrix(layout.width)
    values = (rows @ backend.asarray(matrix)).reshape(len(rows), layout.blocks, 2, s.size)
    return Sampled(
        layout.reach / s,
        backend.asarray(values.transpose(1, 2, 0, 3)).reshape(layout.blocks, -1, s.size),
    )


def _sharpen_ring(backend: Backend, layout: Layout, values: Array, batch: int) -> None:
    """Undo the window over phase. The rows then act as settings for every harmonic in the band."""
    frequency = np.arange(layout.ring_band + 1) * (np.pi / layout.ring)
    gain = backend.asarray(1 / window.transform(frequency, layout.width)[:, None], values.dtype)

    def run(span: slice) -> None:
        spectrum = backend.fft.rfft(values[..., span], axis=1)[:, : len(gain)] * gain
        values[..., span] = backend.fft.irfft(spectrum, 2 * layout.ring, axis=1)

    backend.map(run, spans(values.shape[2], batch // values[..., 0].nbytes))
