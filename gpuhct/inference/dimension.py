"""Choosing the cutoff from the data."""

import math
from dataclasses import replace

import numpy as np

from gpuhct import checks
from gpuhct.data import Data
from gpuhct.errors import InputError
from gpuhct.patterns import diagnostics, linear
from gpuhct.patterns.options import Options


def choose(
    data: Data, efficiency: float = 1.0, backend: str = "auto", device: int | None = None
) -> int:
    """The least dimension that holds every significant population and passes the trace test.

    It is judged from the populations as measured, and then widened to allow for the loss.
    """
    efficiency = checks.efficiency(efficiency)
    ceiling = math.ceil((data.bulk() * checks.unit_scale(data.vacuum_variance)) ** 2) + 6
    if ceiling > checks.MAX_DIM:
        raise InputError(
            f"The data reach about {ceiling:,} photons, and the limit is {checks.MAX_DIM:,}. Check "
            "the units (vacuum_variance), or give dim."
        )
    options = Options(ceiling, max_offset=0, backend=backend, device=device)
    (whole,) = linear.from_data([data], options)
    populations = whole.rho.diagonal().real
    noise = np.full(ceiling, 2e-4) if whole.error is None else whole.error.diagonal().real
    significant = np.flatnonzero(populations > 4.5 * noise)
    complete = np.flatnonzero(populations.cumsum() >= min(1, populations.sum()) - noise)
    dim = 1 + int(max(significant.max(initial=0), complete[0]))
    dim += max(2, math.ceil(math.sqrt(dim) / 2))
    while dim < ceiling:
        (trial,) = linear.from_data([data], replace(options, dim=dim))
        if trial.trace > 1 or not diagnostics.trace(
            trial.trace, (trial.trace_error or 0.005) / 2, dim
        ):
            break
        dim += max(2, dim // 5)
    # n photons leave η n ± √(η (1 - η) n).
    widened = dim / efficiency + math.sqrt((1 - efficiency) * dim) / efficiency * (dim > 30)
    return min(math.ceil(widened), checks.MAX_DIM)
