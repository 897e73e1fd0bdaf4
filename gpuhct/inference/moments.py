"""Normally ordered moments straight from the samples, with no cutoff.

<a†^j a^k> is the mean of e^{i(k-j)φ} He_{j+k}(2x) / C(j+k, j), in engine units. Loss scales it by
η^{(j+k)/2}, so any efficiency can be undone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuhct import backends, checks, errors
from gpuhct.backends.protocol import spans
from gpuhct.data import Data, Quadratures, checked, phases, weights

MAX_ORDER = 20


@dataclass(frozen=True)
class Moments:
    """Each is (value, standard error). The variances are in dB above the vacuum's."""

    amplitude: tuple[complex, complex]
    mean_photons: tuple[float, float]
    g2: tuple[float, float]
    least_variance_db: tuple[float, float]
    greatest_variance_db: tuple[float, float]


def moment(data: Data, j: int, k: int, *, efficiency: float = 1.0) -> tuple[complex, complex]:
    """<a†^j a^k>, and the standard errors of its real and imaginary part."""
    orders = checks.integer("j", j, 0, MAX_ORDER), checks.integer("k", k, 0, MAX_ORDER)
    values, covariance = _estimate(checked(data), [orders], checks.efficiency(efficiency))
    return complex(*values), complex(*np.sqrt(covariance.diagonal()))


def moments(data: Data, *, efficiency: float = 1.0) -> Moments:
    """<a>, the mean photon number, g²(0), and the extremes of the quadrature variance.

    A figure that the data leave undefined, such as g² with no photons, is NaN.
    """
    orders = [(0, 1), (0, 2), (1, 1), (2, 2)]
    values, covariance = _estimate(checked(data), orders, checks.efficiency(efficiency))

    def derived(function: Callable[[np.ndarray], float]) -> tuple[float, float]:
        """A function of the moments, with its error to first order."""
        steps = 1e-4 * np.nan_to_num(np.sqrt(covariance.diagonal())) + 1e-12
        slope = np.array([function(values + s) - function(values - s) for s in np.diag(steps)]) / (
            2 * steps
        )
        return float(function(values)), float(np.sqrt(np.abs(slope @ covariance @ slope)))

    def variance_db(v: np.ndarray, sign: int) -> float:
        a, square, photons, _ = v.view(complex)
        ratio = 1 + 2 * (photons.real - abs(a) ** 2) + 2 * sign * abs(square - a * a)
        return 10 * math.log10(ratio) if ratio > 0 else math.nan

    return Moments(
        amplitude=(complex(*values[:2]), complex(*np.sqrt(covariance.diagonal()[:2]))),
        mean_photons=derived(lambda v: v[4]),
        g2=derived(lambda v: v[6] / v[4] ** 2 if v[4] > 0 else math.nan),
        least_variance_db=derived(lambda v: variance_db(v, -1)),
        greatest_variance_db=derived(lambda v: variance_db(v, 1)),
    )


def _estimate(
    data: Data, orders: list[tuple[int, int]], efficiency: float
) -> tuple[np.ndarray, np.ndarray]:
    """The real and imaginary part of each moment in turn, and their covariance.

    The weights make the phases even, so only the scatter within each phase counts.
    """
    if isinstance(data, Quadratures):
        phase, x, counts = (
            checks.to_host(data.phase),
            checks.to_host(data.x),
            np.broadcast_to(1.0, len(data)),
        )
    else:
        phase, x, counts = data.occupied()
    highest = max(map(max, orders))
    weigh, strata = _strata(phase, counts, highest)

    size, scale = 2 * len(orders), 2 * checks.unit_scale(data.vacuum_variance)
    total, sums, squares = np.zeros(strata), np.zeros((size, strata)), []
    for span in spans(x.size, 1 << 16):
        weight, stratum = weigh(phase[span].astype(float))
        turn, terms = (
            np.exp(1j * phase[span].astype(float)),
            np.empty((len(orders), 2, weight.size)),
        )
        for term, (j, k) in zip(terms, orders, strict=True):
            hermite = np.polynomial.hermite_e.hermeval(
                x[span].astype(float) * scale, [0] * (j + k) + [1]
            )
            value = turn ** (k - j) * (
                hermite * weight / (math.comb(j + k, j) * efficiency ** ((j + k) / 2))
            )
            term[:] = value.real, value.imag
        flat = terms.reshape(size, -1)
        total += np.bincount(stratum, counts[span], strata)
        sums += [np.bincount(stratum, row * counts[span], strata) for row in flat]
        squares.append((flat * counts[span]) @ flat.T)
    used = total > 0
    within = sum(squares) - (sums[:, used] / total[used]) @ sums[:, used].T
    freedom = total.sum() - used.sum()
    known = freedom > 0 and data.counted
    covariance = within * total.sum() / freedom if known else np.full_like(within, np.nan)
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
    return sums.sum(axis=1), covariance


def _strata(
    phase: np.ndarray, counts: np.ndarray, highest: int
) -> tuple[Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], int]:
    """A function from phases to their weights and strata, and the number of strata."""
    host = backends.select("numpy")
    distinct, _ = phases.survey(host, phase, 4096)
    listed = distinct.size <= 4096

    def locate(part: np.ndarray) -> np.ndarray:
        return host.locate(part, distinct) if listed else phases.cell_of(phases.fold(part)[0])

    angles = (
        phases.fold(distinct)[0] if listed else np.arange(phases.CELLS) * (np.pi / phases.CELLS)
    )
    tally = sum(
        np.bincount(locate(phase[s]), counts[s], angles.size) for s in spans(phase.size, 1 << 20)
    )
    used = np.flatnonzero(tally)
    weighting = weights.weigh(
        angles[used],
        np.asarray(tally)[used, None],
        highest + 1,
        True,
        None if listed else angles[used],
        always=True,
    )
    if weighting.settings <= highest:
        errors.warn(
            [
                f"{weighting.settings} phase(s) cannot resolve these moments. Measure "
                f"{highest + 1} in [0, π)."
            ]
        )
    weight = np.zeros(angles.size)
    weight[used] = weighting.pooled
    if weighting.scattered:
        count = int(np.clip(counts.sum() / 20, 1, 1024))
        stratum = np.minimum(angles * (count / np.pi), count - 1).astype(int)
    else:
        stratum = phases.cluster(angles, 1e-5)[1]

    def weigh(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = locate(part)
        return weight[index], stratum[index]

    return weigh, int(stratum.max()) + 1
