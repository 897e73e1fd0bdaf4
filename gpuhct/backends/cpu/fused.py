"""The contraction for one data set: g is formed in registers and never stored."""

import numpy as np

from gpuhct.backends.cpu import simd
from gpuhct.backends.cpu.runtime import aligned, inlined, kernel, parallel
from gpuhct.backends.cpu.simd import load
from gpuhct.backends.cpu.tables import VECTORS, Packed, power_of_two
from gpuhct.backends.semiclassical import PANEL

_GROUP = 4  # Row panels in a task: they share each column panel while it is in L2.
_MARGIN = 2  # Zero diagonals on either side of the band, for the tiles that straddle its edge.
_TILES = PANEL // 2


@kernel
def pack(weights: np.ndarray, start: int, packed: np.ndarray) -> None:
    """Split one chunk of complex weights[j, i] into packed[j, real or imaginary, i]."""
    live = min(packed.shape[2], weights.shape[1] - start)
    for j in range(len(weights)):
        row = weights[j, start : start + live]
        for i in range(live):
            packed[j, 0, i], packed[j, 1, i] = row[i].real, row[i].imag
        packed[j, :, live:] = 0


@inlined
def _tile(
    rows: np.ndarray,
    row: int,
    columns: np.ndarray,
    column: int,
    weights: np.ndarray,
    weight: int,
    squared: bool,
) -> simd.Vector:
    """Sums over a chunk for 2 × 2 elements, which lie on the three diagonals from `weight`."""
    z = simd.zero(rows)
    line = VECTORS * simd.lanes(z)
    re00 = im00 = re01 = im01 = re10 = im10 = re11 = im11 = z
    for step in range(VECTORS):
        i = step * simd.lanes(z)
        r, c, w = row + i, column + i, weight + i
        a0, u0 = load(rows, r, z), load(rows, r + line, z)
        a1, u1 = load(rows, r + 2 * line, z), load(rows, r + 3 * line, z)
        v, t = load(columns, c, z), load(columns, c + line, z)
        g10, g00 = a1 * v + u1 * t, a0 * v + u0 * t
        if squared:
            g10, g00 = g10 * g10, g00 * g00
        re10 = g10 * load(weights, w, z) + re10
        im10 = g10 * load(weights, w + line, z) + im10
        v, t = load(columns, c + 2 * line, z), load(columns, c + 3 * line, z)
        g11, g01 = a1 * v + u1 * t, a0 * v + u0 * t
        if squared:
            g11, g01 = g11 * g11, g01 * g01
        re, im = load(weights, w + 2 * line, z), load(weights, w + 3 * line, z)
        re00, im00 = g00 * re + re00, g00 * im + im00
        re11, im11 = g11 * re + re11, g11 * im + im11
        re01 = g01 * load(weights, w + 4 * line, z) + re01
        im01 = g01 * load(weights, w + 5 * line, z) + im01
    return simd.sums((re00, im00, re01, im01, re10, im10, re11, im11))


@inlined
def _rescale(rows: np.ndarray, c: int, p: int, q: int, tables: tuple, factor: np.ndarray) -> None:
    """Row panel p times its β relative to column panel q."""
    regular, _, exponent, _ = tables
    slot = p % _GROUP
    for i in range(factor.size):
        factor[i] = power_of_two(exponent[c, p, i] - exponent[c, q, i])
    z = simd.zero(rows)
    source, target = (
        (c * regular.shape[1] + p * PANEL) * 2 * factor.size,
        slot * PANEL * 2 * factor.size,
    )
    for i in range(0, 2 * PANEL * factor.size, factor.size):
        for step in range(VECTORS):
            at = step * simd.lanes(z)
            simd.store(
                rows, target + i + at, load(regular, source + i + at, z) * load(factor, at, z)
            )


@kernel
def _row_group(
    tables: tuple,
    weights: np.ndarray,
    out: np.ndarray,
    first: int,
    squared: bool,
    group: int,
    rows: np.ndarray,
) -> None:
    regular, irregular, exponent, stop = tables
    chunks, panels, chunk = exponent.shape
    count, length = out.shape
    p0, p1 = group * _GROUP, min(group * _GROUP + _GROUP, panels)
    q0, q1 = p0 + first // PANEL, min(p1 + (first + count + PANEL - 2) // PANEL, panels)
    sums = np.zeros((q1 - q0, _GROUP, _TILES, _TILES, 8), regular.dtype)
    factor = np.empty(chunk, regular.dtype)
    mode = simd.set_float_mode(simd.FLUSH_TO_ZERO)
    for c in range(chunks):
        for q in range(q0, q1):
            changed = q == q0
            for i in range(chunk):
                changed |= exponent[c, q, i] != exponent[c, max(q - 1, 0), i]
            for p in range(p0, min(p1, q + 1)):
                if q >= stop[c, p]:
                    continue
                if changed or p == q:
                    _rescale(rows, c, p, q, tables, factor)
                for half in range(0, _TILES, _TILES // 2):
                    for b in range(_TILES):
                        m = q * PANEL + 2 * b
                        column = (c * regular.shape[1] + m) * 2 * chunk
                        for a in range(half, half + _TILES // 2):
                            j = m - p * PANEL - 2 * a - first
                            if not -1 <= j <= count:
                                continue
                            row = ((p - p0) * PANEL + 2 * a) * 2 * chunk
                            weight = (c * weights.shape[1] + j - 1 + _MARGIN) * 2 * chunk
                            at = ((((q - q0) * _GROUP + p - p0) * _TILES + b) * _TILES + a) * 8
                            if squared:
                                tile = _tile(rows, row, irregular, column, weights, weight, True)
                            else:
                                tile = _tile(rows, row, irregular, column, weights, weight, False)
                            simd.accumulate(sums, at, tile)
    simd.set_float_mode(mode)

    for j in range(count):
        for n in range(p0 * PANEL, min(p1 * PANEL, length - j)):
            r, k = n - p0 * PANEL, n + first + j - q0 * PANEL
            at = 4 * (r & 1) + 2 * (k & 1)
            q, p, b, a = k // PANEL, r // PANEL, k % PANEL // 2, r % PANEL // 2
            out[j, n] += complex(sums[q, p, b, a, at], sums[q, p, b, a, at + 1])


def contract(
    tables: Packed, weights: np.ndarray, out: np.ndarray, first: int, squared: bool
) -> None:
    """`Backend.contract` for one column: weights[j, i] and out[j, n]."""
    chunks, _, chunk = tables.exponent.shape
    dtype = tables.regular.dtype
    packed = aligned((chunks, len(weights) + 2 * _MARGIN, 2, chunk), dtype)
    packed[:, :_MARGIN] = packed[:, -_MARGIN:] = 0
    parallel(lambda c: pack(weights, c * chunk, packed[c, _MARGIN:-_MARGIN]), range(chunks))

    def run(group: int) -> None:
        rows = aligned((_GROUP, PANEL, 2, chunk), dtype)
        _row_group(tables.arrays, packed, out, first, squared, group, rows)

    parallel(run, range(-(-out.shape[1] // (_GROUP * PANEL))))
