"""From homodyne samples to independent estimates of ρ, in the frame where the state is smallest."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuhct import checks
from gpuhct.data import Data, Quadratures
from gpuhct.data.origin import distortions
from gpuhct.data.record import Record
from gpuhct.data.weights import Weighting
from gpuhct.errors import InputError
from gpuhct.inference import dimension
from gpuhct.inference.blocks import Blocks, square
from gpuhct.inference.frame import Frame
from gpuhct.patterns import linear
from gpuhct.patterns.options import Options

QUICK_DIM = 400
_MOST_EXPANDED = 20_000_000
_FEWEST = 300
_MORE_PHASES = "it takes more phases, spread evenly over half a turn"


class UnsupportedError(Exception):
    """The data cannot give these figures. The message is the reason."""


def independent(data: Data, span: int) -> Quadratures:
    """Every `span`-th sample, or a histogram's samples in a random order."""
    if isinstance(data, Quadratures):
        phase, x = checks.to_host(data.phase)[::span], checks.to_host(data.x)[::span]
        return Quadratures(phase, x, vacuum_variance=data.vacuum_variance, origin=data.origin)
    phase, x, counts = data.occupied()
    rng, counts = np.random.default_rng(0), counts.astype(np.int64)
    if counts.sum() > _MOST_EXPANDED:
        counts = rng.binomial(counts, _MOST_EXPANDED / counts.sum())
    picks = rng.permutation(np.arange(x.size).repeat(counts))
    return Quadratures(phase[picks], x[picks], vacuum_variance=data.vacuum_variance)


def blocks_of(
    data: Quadratures, record: Record, frame: Frame, costly: bool, **engine: Any
) -> Blocks:
    if frame.efficiency <= 0.5:
        raise UnsupportedError("no unbiased estimate undoes an efficiency of 0.5 or less")
    if len(data) < _FEWEST:
        raise UnsupportedError(f"it takes {_FEWEST} independent samples")
    moved = frame.samples(data)
    dim = math.ceil(1.25 * dimension.reach(moved) ** 2) + 3
    if (smooth := data.without_comb(dim)) is not data:
        data, moved = smooth, frame.samples(smooth)
    if dim > QUICK_DIM and not costly:
        raise UnsupportedError(
            f"it needs dimension {dim:,}, and above {QUICK_DIM} it waits for --all-figures "
            "(costly=True)"
        )
    # A prime number of blocks is seldom in step with a sweep.
    count = 7 if dim > 1000 or len(data) < 4000 else 31 if len(data) > 60_000 else 17
    try:
        if frame.efficiency < 1:  # Undoing loss multiplies the noise with every level.
            dim = dimension.by_populations(moved, frame.efficiency, **engine)
        options = Options(dim, blocks=count, efficiency=frame.efficiency, **engine)
        (solution,) = linear.from_data([moved], options)
        plain = options.replace(blocks=None, errors=False)
        others = [frame.samples(each) for each in _miscalibrated(data, record)]
        shifted = linear.from_data([moved, *others], plain) if others else []
    except InputError as error:
        raise UnsupportedError(str(error)) from error
    assert solution.block_rho is not None

    resolved = _resolved(solution.weighting, dim)
    rho, tail = solution.block_rho, 0.0
    if frame.efficiency < 1:
        dim, tail = _quietest(rho)
        rho = np.ascontiguousarray(rho[:, :dim, :dim])
    offset = np.abs(np.arange(dim) - np.arange(dim)[:, None])
    kept = offset < resolved
    rho *= kept
    shifts = [(each.rho - shifted[0].rho)[:dim, :dim] * kept for each in shifted[1:]]
    blocks = Blocks(rho, frame, resolved, 3 / len(data), shifts, tail=tail)
    if resolved < dim:
        blocks.unresolved, blocks.aliased = _beyond(rho, offset, resolved)
    return blocks


def _quietest(rho: np.ndarray) -> tuple[int, float]:
    """The cutoff at which the noise and the population left out cost least, and that population."""
    populations = rho.diagonal(axis1=1, axis2=2).real
    traces = populations.cumsum(axis=1)
    parities = (populations * (-1) ** np.arange(rho.shape[1])).cumsum(axis=1)
    trace_error, parity_error = (
        v.std(axis=0, ddof=1) / len(rho) ** 0.5 for v in (traces, parities)
    )
    tail = np.maximum(1 - traces.mean(axis=0), 0) + trace_error
    best = int(np.argmin((2 * parity_error + 4 * tail)[1:])) + 1
    return best + 1, float(tail[best])


def _miscalibrated(data: Quadratures, record: Record) -> Iterator[Quadratures]:
    """The data as they would be if each calibration were off by its standard error."""
    unit = 1 / checks.unit_scale(data.vacuum_variance)
    changed = []
    if record.gain_error:
        changed.append((data.phase, data.x * (1 + record.gain_error)))
    if record.offset_error:
        changed.append((data.phase, data.x + record.offset_error * unit))
    if record.bin_width > 0.02:  # Blurring once more shows what the bins' own blur does.
        blur = np.random.default_rng(1).uniform(-0.5, 0.5, len(data)) * record.bin_width * unit
        changed.append((data.phase, data.x + blur))
    for mix in record.phase_errors[:2]:
        changed.append((data.phase + mix @ distortions(data.phase), data.x))
    for phase, x in changed:
        yield Quadratures(phase, x, vacuum_variance=data.vacuum_variance)


def _resolved(weighting: Weighting, dim: int) -> int:
    """How many diagonals the phases tell apart."""
    resolved = min(weighting.settings, weighting.block_alias or dim, weighting.exact, dim)
    if resolved < min(4, dim) or weighting.gap[1] > 1.1:
        raise UnsupportedError(_MORE_PHASES)
    return resolved


def _beyond(rho: np.ndarray, offset: np.ndarray, resolved: int) -> tuple[float, float]:
    """`Blocks.unresolved` and `Blocks.aliased`, from how the last resolved diagonals fall off."""
    width = max(2, resolved // 3)
    last, error = square(rho[:, (offset >= resolved - width) & (offset < resolved)])
    if last < 3 * error:
        return 0.0, 0.0
    before = square(rho[:, (offset >= resolved - 2 * width) & (offset < resolved - width)])[0]
    if last > 0.7 * before:
        raise UnsupportedError(_MORE_PHASES)
    ratio = last / before
    unresolved = 2 * last * ratio / (1 - ratio)
    return unresolved, unresolved * ratio ** (resolved / width)
