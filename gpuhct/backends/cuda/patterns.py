"""Pattern functions on the device, and the two routes that contract them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuhct.backends import semiclassical
from gpuhct.backends.cuda.loader import Kernels, real_name
from gpuhct.backends.protocol import Array, spans
from gpuhct.backends.semiclassical import PANEL

_WARP = 32
_FUSED_TILE = 64
_TILE_BYTES = 256 << 20
_TILE_DIAGONALS = 32


@dataclass(frozen=True)
class DeviceTables:
    dim: int
    regular: Array  # [2, padded dim, nodes]
    irregular: Array
    exponent: Array  # int32 [panels, nodes]
    stop: np.ndarray  # `semiclassical.stops` for each warp of nodes, on the host.

    @property
    def arguments(self) -> tuple[Array, Array, Array]:
        return self.regular, self.irregular, self.exponent

    @property
    def sizes(self) -> tuple[int, int, int]:
        return self.regular.shape[2], self.regular.shape[1], self.dim


def tile_diagonals(dim: int, nodes: int, itemsize: int) -> int:
    """How many diagonals of f are stored at once."""
    return max(1, min(_TILE_BYTES // (dim * nodes * itemsize), _TILE_DIAGONALS, dim))


def roots(xp: Any, count: int) -> tuple[Array, Array]:
    """√n and 1/√n, which cost less to read than to compute in double."""
    root = xp.sqrt(xp.arange(count, dtype=np.float64))
    return root, 1 / xp.maximum(root, 1)


class PatternPrimitives:
    xp: Any
    kernels: Kernels
    fused: bool

    def workspace(self, dim: int, nodes: int, columns: int, itemsize: int) -> int:
        size = semiclassical.padded(dim)
        tables = (4 * size * itemsize + size // PANEL * 4) * nodes
        diagonals = 0 if self.fused else tile_diagonals(dim, nodes, itemsize)
        product = diagonals * (dim * nodes + 2 * columns * (dim + nodes)) * itemsize
        recurrence = 32 * semiclassical.top(dim) + (size // PANEL + 4) * nodes * 16
        return tables + max(product, recurrence)

    def pattern_tables(self, nodes: np.ndarray, dim: int, dtype: np.dtype) -> DeviceTables:
        xp, size = self.xp, semiclassical.padded(dim)
        x = xp.asarray(np.ascontiguousarray(nodes))
        recurrence = semiclassical.prepare(xp, x, dim)
        regular, irregular = xp.empty((2, 2, size, nodes.size), dtype)
        inputs = x, recurrence.exponent, recurrence.seed, *roots(xp, recurrence.top + 2)
        name = f"tables<{real_name(dtype)}>"
        self.kernels.over_items(
            name, x.size, *inputs, regular, irregular, x.size, size, recurrence.top
        )
        stop = semiclassical.stops(nodes, _WARP, dim, dtype)
        return DeviceTables(dim, regular, irregular, recurrence.exponent, stop)

    def product_tables(self, psi: Array) -> DeviceTables:
        dim, nodes = psi.shape
        size = semiclassical.padded(dim)
        factors = self.xp.zeros((2, size, nodes), psi.dtype)
        factors[0, :dim] = psi
        exponent = self.xp.zeros((size // PANEL, nodes), np.int32)
        return DeviceTables(
            dim, factors, factors, exponent, np.full((-(-nodes // _WARP), size // PANEL), size)
        )

    def evaluate(
        self, tables: DeviceTables, first: int, count: int, start: int = 0, squared: bool = False
    ) -> Array:
        nodes, length = tables.sizes[0], tables.dim - first - start
        out = self.xp.empty((count, length, nodes), tables.regular.dtype)
        tiles = -(-nodes // _WARP) * -(-length // PANEL) * -(-count // PANEL)
        name = f"patterns<{real_name(out.dtype)}>"
        self.kernels.over_tiles(
            name, tiles, *tables.arguments, out, *tables.sizes, first, count, start, squared
        )
        return out

    def _tiles(self, tables: DeviceTables, first: int, count: int) -> list[tuple[slice, slice]]:
        """Groups of diagonals, each with the rows on which f is not negligible."""
        stop, found = tables.stop.max(axis=0), []
        for span in spans(
            count, tile_diagonals(tables.dim, tables.sizes[0], tables.regular.itemsize)
        ):
            offset = first + span.start
            alive = np.flatnonzero(stop > np.arange(stop.size) + offset // PANEL)
            if alive.size and alive[0] * PANEL < tables.dim - offset:
                found.append((span, slice(int(alive[0]) * PANEL, tables.dim - offset)))
        return found

    def contract(
        self, tables: DeviceTables, weights: Array, out: Array, first: int, squared: bool
    ) -> None:
        xp, (columns, count, _), real = self.xp, weights.shape, tables.regular.dtype
        if self.fused:
            width = (first + count + _FUSED_TILE - 2) // _FUSED_TILE - first // _FUSED_TILE + 1
            tiles = columns * -(-out.shape[2] // _FUSED_TILE) * width
            arrays = *tables.arguments, xp.asarray(tables.stop.astype(np.int32)), weights, out
            name = f"fused<{real_name(real)}, {str(squared).lower()}>"
            self.kernels.over_tiles(
                name, tiles, *arrays, *tables.sizes, first, count, columns, width
            )
            return
        for span, rows in self._tiles(tables, first, count):
            f = self.evaluate(
                tables, first + span.start, span.stop - span.start, rows.start, squared
            )
            # Real and imaginary parts of every block and data set are the product's columns.
            right = xp.ascontiguousarray(weights[:, span].transpose(1, 2, 0)).view(real)
            out[:, span, rows] += xp.matmul(f, right).view(weights.dtype).transpose(2, 0, 1)
            del f, right

    def expand(self, tables: DeviceTables, band: Array, first: int) -> Array:
        xp = self.xp
        out = xp.zeros((len(band), tables.sizes[0]), np.complex128)
        for span, rows in self._tiles(tables, first, len(band)):
            f = self.evaluate(tables, first + span.start, span.stop - span.start, rows.start)
            left = xp.stack([band[span, rows].real, band[span, rows].imag], axis=1).astype(f.dtype)
            parts = xp.matmul(left, f)
            out[span] = parts[:, 0] + 1j * parts[:, 1]
            del f
        return out
