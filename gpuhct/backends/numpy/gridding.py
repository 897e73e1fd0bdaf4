"""Between samples and grids."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuhct.backends import window
from gpuhct.backends.protocol import Points, spans


def locate(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    return np.searchsorted(table[1:], values, side="right").astype(np.int32)


def histogram(counts: np.ndarray, line: np.ndarray, x: np.ndarray, edges: np.ndarray) -> None:
    np.add.at(counts, (line, locate(x, edges[:-1])), 1)


def _footprints(shape: tuple[int, ...], points: Points) -> Iterator[tuple[np.ndarray, ...]]:
    """In batches: the samples, the flat index of each cell they cover, and their window there."""
    rows, blocks, cells = shape
    width = points.width
    kept = np.flatnonzero(np.abs(points.x) <= points.limit)
    for span in spans(kept.size, 1 << 12):
        samples = kept[span]
        slot = points.slot[samples]
        position = points.x[samples] * points.gain[slot]
        lines = points.line[slot].astype(np.int64)[:, None]
        across = np.ones((samples.size, 1))
        if points.phase is not None:
            turns, angle = np.divmod(points.phase[samples] / np.pi, 1)
            position *= 1 - 2 * (turns % 2)
            row = np.minimum(np.floor(angle * (rows - width)), rows - width - 1)
            across = window.taps(angle * (rows - width) - row, width)
            lines = lines + (row.astype(np.int64)[:, None] + np.arange(width)) * blocks
        cell, fraction = np.divmod(position + (cells - 1) / 2, 1)
        along = cell.astype(np.int64)[:, None] + np.arange(width) + 1 - width // 2
        index = lines[:, :, None] * cells + along[:, None, :]
        yield samples, index, across[:, :, None] * window.taps(fraction, width)[:, None, :]


def spread(grid: np.ndarray, points: Points, weights: np.ndarray | None = None) -> None:
    for samples, index, values in _footprints(grid.shape, points):
        if weights is not None:
            values *= weights[samples, None, None]
        np.add.at(grid.reshape(-1), index.ravel(), values.astype(grid.dtype).ravel())


def interpolate(grid: np.ndarray, points: Points) -> np.ndarray:
    out = np.zeros(points.x.size)
    for samples, index, values in _footprints(grid.shape, points):
        out[samples] = (grid.reshape(-1)[index] * values).sum(axis=(1, 2))
    return out


def spread_counts(grid: np.ndarray, points: Points, counts: np.ndarray) -> None:
    for slot, row in enumerate(counts):
        spread(grid, replace(points, slot=np.full(row.size, slot)), row)
