"""Removing what changes slowly along a record."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuhct import checks
from gpuhct.data import Quadratures
from gpuhct.data.origin import Calibration, Origin
from gpuhct.errors import CodedWarning, InputError

_SHORTEST = 50  # Samples between two knots.


def _smoother(size: int, pieces: int) -> Callable[[np.ndarray], np.ndarray]:
    """The least-squares fit by so many straight pieces that join."""
    from scipy.linalg import solveh_banded

    left, share = np.divmod((np.arange(size) + 0.5) * (pieces / size), 1)
    left = left.astype(np.int64)

    def summed(of_left: np.ndarray, of_right: np.ndarray) -> np.ndarray:
        return np.bincount(left, of_left, pieces + 1) + np.bincount(left + 1, of_right, pieces + 1)

    normal = [summed(0 * share, share * (1 - share)), summed((1 - share) ** 2, share**2)]

    def smooth(values: np.ndarray) -> np.ndarray:
        knots = solveh_banded(normal, summed(values * (1 - share), values * share))
        return knots[left] * (1 - share) + knots[left + 1] * share

    return smooth


def _fitted(x: np.ndarray, waves: np.ndarray, pieces: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The trend, the part that follows the phase, and the least share of that which is not slow."""
    smooth = _smoother(x.size, pieces)
    fast = np.array([wave - smooth(wave) for wave in waves]).reshape(-1, x.size)
    products = fast @ fast.T / (x.size / 2)
    following = (
        np.linalg.pinv(products, 1e-6) @ (fast @ x) / (x.size / 2) @ waves if len(waves) else 0 * x
    )
    return smooth(x - following), following, float(np.linalg.eigvalsh(products).min(initial=1))


def _best(x: np.ndarray, waves: np.ndarray, window: bool | int) -> int:
    """The number of pieces: as asked, or by Akaike's criterion with a double penalty."""
    if window is not True:
        return max(x.size // checks.integer("detrend", window, _SHORTEST), 1)
    costs: dict[int, float] = {}
    for pieces in (2**k for k in range(max(x.size // _SHORTEST, 1).bit_length())):
        trend, following, _ = _fitted(x, waves, pieces)
        costs[pieces] = x.size * math.log(np.var(x - trend - following) + 1e-300) + 4 * pieces
    return min(costs, key=costs.__getitem__)


def steadied(x: np.ndarray) -> np.ndarray:
    """A vacuum run without its drift. Its mean and its noise stay."""
    nothing = np.empty((0, x.size))
    pieces = _best(x, nothing, True)
    return x.mean() + (x - _fitted(x, nothing, pieces)[0]) / math.sqrt(1 - pieces / x.size)


def detrended(data: Quadratures, window: bool | int) -> Quadratures:
    """Without a slow offset. The displacement stays if the phase moves faster than the offset."""
    if not isinstance(data, Quadratures) or len(data) < 2 * _SHORTEST:
        raise InputError(f"detrend needs at least {2 * _SHORTEST} samples in the order taken.")
    x, waves = data.x.astype(float), np.array([np.cos(data.phase), np.sin(data.phase)])
    pieces = _best(x, waves, window)
    trend, following, apart = _fitted(x, waves, pieces)
    kept = following * (apart > 0.12)
    noise = (x - trend - following) / math.sqrt(1 - (pieces + 1) / x.size)
    removed = math.sqrt(np.mean((trend + following - kept) ** 2) / data.vacuum_variance)
    what = (
        f"{removed:.2g} vacuum standard deviations (RMS), slower than {x.size // pieces:,} samples"
    )
    origin = data.origin.saying(
        f"Detrending removed {what}. Any displacement as slow went with it."
    )
    if apart <= 0.12:
        origin = origin.with_warnings(
            CodedWarning(
                "displacement-removed",
                "Detrending removed the state's displacement too, since the phase moves as slowly "
                f"as the drift: in all {what}. Step the phase faster, or interleave vacuum runs.",
            )
        )
    elif origin.calibration or apart < 0.9:
        # What the trend may have taken of the displacement is an error like that of an offset.
        given = origin.calibration or Calibration(0.0, 0.0, data.vacuum_variance, 0.0, 0)
        error = math.sqrt(np.var(noise) * (1 / apart - 1) / x.size)
        origin = replace(origin, calibration=replace(given, offset_error=error))
    return Quadratures(
        data.phase, noise + kept, vacuum_variance=data.vacuum_variance, origin=origin
    )


def interleaved(runs: list[Quadratures], vacuums: list[Calibration], origin: Origin) -> Quadratures:
    """Each run calibrated by its own vacuum run, or by the line between the two around it."""
    if len(vacuums) - len(runs) not in (0, 1):
        raise InputError(
            f"There are {len(runs)} signal files and {len(vacuums)} vacuum files. Interleaved, "
            "each signal needs its own vacuum run, or one before and one after."
        )
    after, parts = len(vacuums) - len(runs), []
    for k, run in enumerate(runs):
        pair = vacuums[k], vacuums[k + after]
        offset = np.linspace(pair[0].offset, pair[1].offset, len(run))
        parts.append((run.x - offset) / np.linspace(*np.sqrt([c.variance for c in pair]), len(run)))  # type: ignore[call-overload]
    # One run's error is shared only by its own phases, so it does not average away in full.
    offset_error = math.sqrt(
        2 * np.mean([c.offset_error**2 / c.variance for c in vacuums]) / len(runs)
    )
    gain_error = math.sqrt(
        3 * np.mean([(c.variance_error / c.variance) ** 2 for c in vacuums]) / len(runs)
    )
    total = Calibration(0.0, offset_error, 1.0, gain_error, sum(c.samples for c in vacuums))
    offsets, variances = np.array([(c.offset, c.variance) for c in vacuums]).T
    origin = replace(origin, calibration=total).saying(
        f"{len(vacuums)} interleaved vacuum runs removed an offset from {offsets.min():.4g} to "
        f"{offsets.max():.4g}, and a change of {np.ptp(variances) / variances.mean():.1%} in the "
        "shot noise."
    )
    for warning in (warning for each in vacuums for warning in each.warnings):
        origin = origin.with_warnings(warning)
    phase = np.concatenate([run.phase for run in runs])
    return Quadratures(phase, np.concatenate(parts), vacuum_variance=1.0, origin=origin)
