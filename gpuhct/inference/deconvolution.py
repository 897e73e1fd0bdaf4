"""Normally ordered moments from IQ samples, whatever the amplifier's noise.

The moments <z*^j z^k> of the signal's run are a binomial convolution of the state's moments with
those of the reference, which is undone order by order.
"""

import math
from itertools import product

import numpy as np

from gpuhct.data import Heterodyne
from gpuhct.data.heterodyne import BLOCKS


def _left_out(sums: np.ndarray) -> np.ndarray:
    """The moments of all the blocks, and then of all but each one."""
    total = sums.sum(axis=0)
    each = np.concatenate([total[None], total - sums])
    return each / each[:, :1, :1]


def moments(data: Heterodyne, order: int, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """<a†^j a^k> for j + k ≤ order, and deviations whose squares sum to its variance."""
    size = max(order, 2) + 1
    signal = _left_out(data.powers(data.signal, size - 1))
    factorials = np.array([math.factorial(n) for n in range(size)], float)
    if data.vacuum is None:
        power = 1 + np.trace(data.whitening @ data.signal.blur @ data.whitening.T)
        noise = np.diag(factorials * power ** np.arange(size))[None] + 0j
    else:
        noise = _left_out(data.powers(data.vacuum, size - 1))
    scale = np.outer(factorials, factorials)
    runs = np.concatenate([signal, signal[:1].repeat(len(noise) - 1, axis=0)]) / scale
    noise = np.concatenate([noise[:1].repeat(BLOCKS, axis=0), noise])
    series, found = noise / scale, np.zeros_like(runs)
    for j, k in product(range(size), repeat=2):
        known = found[:, : j + 1, : k + 1] * series[:, j::-1, k::-1]
        found[:, j, k] = runs[:, j, k] - known.sum(axis=(1, 2))
    found *= scale

    # Without a block of the reference, the imbalance and perhaps the gain would differ too.
    levels, skew = np.arange(size), (noise[0, 0, 2] - noise[:, 0, 2])[:, None, None] / 2
    change = np.zeros_like(found)
    change[:, :-1, 1:] += skew * levels[1:] * found[:, 1:, :-1]
    change[:, 1:, :-1] += skew.conj() * levels[1:, None] * found[:, :-1, 1:]
    power = (noise[:, 1:2, 1:2] / noise[0, 1, 1]).real if data.stated["gain"] is None else 1
    found = (found + change) / (data.efficiency * efficiency * power) ** (
        (levels[:, None] + levels) / 2
    )
    return found[0], (found[1:] - found[0]) * 1.02  # Student's t, for so many blocks.
