"""The dimension for a scan whose points are too few to show how far the state reaches."""

import math
from typing import Any

import numpy as np

from gpuhct.likelihood.fit import Search
from gpuhct.measurements.parity.data import DisplacedParity

_AHEAD = 5  # Levels. |0> + |5> gains nothing from the four between.
_MOST_POINTS = 1000


def raised(data: DisplacedParity, dim: int, **engine: Any) -> int:
    """From `dim` up, until no dimension a little higher fits better by Schwarz's criterion."""
    if len(data) > min(4 * (dim + _AHEAD) ** 2, _MOST_POINTS):
        return dim
    # A pure state has two parameters for each level, and the data must outnumber them.
    best, least, trial, most = dim, _cost(data, dim, engine), dim, len(data) // 3
    while (trial := trial + 1) <= min(max(best + _AHEAD, 3 * best // 2), most):
        if (cost := _cost(data, trial, engine)) < least:
            best, least = trial, cost
    # Two empty levels at the top show that nothing piles up there.
    return best if best == dim else best + 2


def _cost(data: DisplacedParity, dim: int, engine: dict[str, Any]) -> float:
    """-2 log L, and the logarithm of the number of points for each parameter."""
    search = Search(dim, rank="auto", **engine)
    with search.measuring(data) as model:
        point = search.run(model, search.opening(model))[0]
        misses = model.backend.to_host(point.values) - data.parity
    if data.error is None and data.shots is None:
        misfit = len(data) * math.log(max(float(np.mean(misses**2)), 1e-8))
    else:
        misfit = -2 * point.log_likelihood
    return misfit + point.parameters * math.log(len(data))
