"""The figures that are reported with a result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhct import errors, metrics, states
from gpuhct.data import Data
from gpuhct.hints import ResultView
from gpuhct.inference.bootstrap import Interval, bootstrap
from gpuhct.inference.moments import Moments, moments
from gpuhct.phasespace.negativity import wigner_negativity

_QUICK_DIM = 400  # Above this, figures that need a spectrum are given only when asked for.


@dataclass
class Analysis:
    result: ResultView
    data: Data | None = None
    target: np.ndarray | None = None
    moments: Moments | None = None
    merit: dict[str, float] = field(default_factory=dict)  # Of the physical state.
    intervals: dict[str, Interval] = field(default_factory=dict)
    overlap: tuple[float, float | None] | None = None  # <ψ|ρ|ψ> of the linear estimate itself.
    calibration_photons: float | None = None  # What the vacuum run's own error does to <n>.

    @property
    def efficiency(self) -> float:
        return self.result.settings["efficiency"]


def analyse(
    result: ResultView,
    data: Data | None = None,
    target: Any = None,
    replicas: int = 0,
    seed: int = 0,
    **engine: Any,
) -> Analysis:
    """`replicas` bootstrap replicas give each figure of merit an interval. That needs the data."""
    found = Analysis(result, data, None if target is None else states.as_state(target, "target"))
    likely = result.method == "maxlik"
    if data is not None:
        with errors.collected() as doubts:
            found.moments = moments(data, efficiency=found.efficiency)
        found.moments = None if doubts else found.moments  # Too few phases, as the result says.
        calibration = data.origin.calibration
        if found.moments and calibration and calibration.samples:
            measured = found.moments.mean_photons[0] + 0.5 / found.efficiency
            found.calibration_photons = measured * calibration.variance_error / calibration.variance

    functions = _figures_of_merit(result.dim, found.target)
    if result.dim <= _QUICK_DIM or target is not None or replicas:
        rho = result.rho if likely else result.physical()
        found.merit = {name: function(rho) for name, function in functions.items()}
    if (
        found.target is not None
        and found.target.ndim == 1
        and not likely
        and result.settings["max_offset"] is None
    ):
        found.overlap = result.expect(states.density_matrix(_resized(found.target, result.dim)))
    if replicas and data is not None:
        names = (
            ("rank", "tol", "max_iterations")
            if likely
            else ("bins", "balance_phases", "max_offset", "precision")
        )
        options = {name: result.settings[name] for name in ("efficiency", *names)} | engine
        method = "maxlik" if likely else "pattern"
        with errors.collected() as doubts:
            found.intervals = bootstrap(
                data, result.dim, functions, method=method, replicas=replicas, seed=seed, **options
            )
        result.warnings += doubts
    return found


def _figures_of_merit(
    dim: int, target: np.ndarray | None
) -> dict[str, Callable[[np.ndarray], float]]:
    functions: dict[str, Callable[[np.ndarray], float]] = {
        "purity": metrics.purity,
        "entropy": metrics.entropy,
        "parity": metrics.parity,
        "wigner_negativity": lambda rho: wigner_negativity(
            rho, backend="numpy" if dim < 100 else "cpu"
        ),
    }
    if target is not None:
        size = max(dim, len(target))
        functions["fidelity"] = lambda rho: metrics.fidelity(
            _resized(target, size), _resized(rho, size)
        )
        functions["trace_distance"] = lambda rho: metrics.trace_distance(
            _resized(target, size), _resized(rho, size)
        )
    return functions


def _resized(state: np.ndarray, dim: int) -> np.ndarray:
    return np.pad(state, (0, max(dim - len(state), 0)))[(slice(dim),) * state.ndim]
