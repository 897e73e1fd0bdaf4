"""The maximum-likelihood estimator: where it starts, and what it says of its result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpuhct import backends, checks, progress, states
from gpuhct.data import Data, Quadratures, phases
from gpuhct.errors import InputError
from gpuhct.likelihood import goodness, measurement
from gpuhct.likelihood.ascent import Ascent, State
from gpuhct.patterns import linear
from gpuhct.patterns.options import Options


@dataclass(kw_only=True, eq=False)
class Maximum:
    """Where the search ended. `gpuhct.MaximumLikelihood` says what each is."""

    rho: np.ndarray
    samples: float
    settings: dict[str, Any]
    backend: str
    log_likelihood: float
    gap: float
    converged: bool
    rank: int
    iterations: int
    warnings: list[str] = field(default_factory=list)


def estimate(
    data: Data,
    dim: int,
    *,
    efficiency: float = 1.0,
    rank: int | None = None,
    tol: float = 1.0,
    max_iterations: int = 5000,
    start: Any = None,
    backend: str = "auto",
    device: int | None = None,
    span: int = 1,
    on_stage: Callable[[np.ndarray], None] | None = None,
) -> Maximum:
    """See `gpuhct.maximum_likelihood`. `on_stage` is given ρ now and then, to save it."""
    dim, efficiency = checks.dimension(dim), checks.efficiency(efficiency)
    tol, max_iterations = (
        checks.positive("tol", tol),
        checks.integer("max_iterations", max_iterations),
    )
    rank = None if rank is None else checks.integer("rank", rank, 1, dim)
    engine = backends.select(backend, device)
    with engine.active(), progress.task("Maximising the likelihood") as advance:
        model = measurement.of(engine, data, dim, efficiency)
        distinct = (
            phases.survey(engine, data.phase, 2 * dim)[0]
            if isinstance(data, Quadratures)
            else data.phases
        )
        settings = phases.cluster(phases.fold(distinct)[0], 1e-5)[0].size
        if start is None:
            start = _linear_start(
                data,
                Options(
                    dim, errors=False, max_offset=settings - 1, backend=engine.name, device=device
                ),
                efficiency,
            )
        factor = _factor(states.density_matrix(start), dim, rank)

        def report(state: State) -> None:
            advance(
                0,
                f"(iteration {state.iterations}, rank {state.factor.shape[1]}, gap "
                f"{state.gap:.3g})",
            )
            if on_stage:
                on_stage(state.factor @ state.factor.conj().T)

        # BLAS threads spin after each call, and would starve the back end's own.
        with threadpool_limits(1 if engine.workers() > 1 else None, "blas"):
            state = Ascent(engine, model, rank or dim).run(factor, tol, max_iterations, report)
        rho = state.factor @ state.factor.conj().T
        rho = (rho + rho.conj().T) / 2
        fit = goodness.judge(model, data, rho, span)
        unexplained = model.forward(engine.asarray(rho)) < model.floor
        outliers = float(
            unexplained.sum() if model.counts is None else model.counts[unexplained].sum()
        )

    result = Maximum(
        rho=rho,
        samples=model.total,
        settings={
            "dim": dim,
            "efficiency": efficiency,
            "rank": rank,
            "tol": tol,
            "max_iterations": max_iterations,
        },
        backend=engine.name,
        log_likelihood=state.log_likelihood,
        gap=state.gap,
        converged=state.gap <= tol,
        rank=state.factor.shape[1],
        iterations=state.iterations,
    )
    result.warnings = [
        *data.origin.doubts,
        *_doubts(result, data, settings, outliers),
        *fit.doubts(),
    ]
    return result


def _linear_start(data: Data, options: Options, efficiency: float) -> np.ndarray:
    """The pattern-function estimate, with the loss undone if that does not drown it in noise."""
    if efficiency > 0.5 and (2 * efficiency - 1) ** options.dim > 0.1:
        options = replace(options, efficiency=efficiency)
    return linear.from_data([data], options)[0].rho


def _factor(rho: np.ndarray, dim: int, rank: int | None) -> np.ndarray:
    """The eigenvectors that stand above the noise, which the most negative eigenvalue shows."""
    if len(rho) != dim:
        raise InputError(f"start has dimension {len(rho)}, but dim is {dim}.")
    values, vectors = np.linalg.eigh(rho)
    kept = min(max(int((values > max(-1.5 * values[0], 1e-14)).sum()), 1), rank or dim)
    return vectors[:, -kept:] * np.sqrt(np.maximum(values[-kept:], 1e-14))


def _doubts(result: Maximum, data: Data, settings: int, outliers: float) -> list[str]:
    found, dim = [], len(result.rho)
    if not result.converged:
        mend = (
            "Raise or leave out rank"
            if result.rank == result.settings["rank"]
            else "Raise max_iterations or tol"
        )
        found.append(
            f"Maximum likelihood has not converged: after {result.iterations} iterations the gap "
            f"is {result.gap:.3g}, and tol is {result.settings['tol']:g}. {mend}."
        )
    top = max(2, dim // 50) if dim > 3 else 1
    piled = float(result.rho.diagonal().real[-top:].sum())
    if piled > max(0.005, 3 / np.sqrt(result.samples)):
        found.append(
            f"Population piles up at the cutoff: {piled:.1%} is in the top {top} level(s). Raise "
            "dim."
        )
    if outliers:
        found.append(
            f"{outliers:,.0f} sample(s) lie where this state has no probability, and count as "
            "outliers that do not move it. If they are real, raise dim."
        )
    if settings < dim:
        found.append(
            f"{settings} phase(s) determine only |m - n| < {settings}. The elements beyond rest on "
            f"positivity. Measure {dim} phases in [0, π) to determine them all."
        )
    if not data.counted:
        found.append(
            "The sinogram holds densities, not counts, so the log-likelihood and its gap have no "
            "statistical meaning. Give whole counts, or shots when loading."
        )
    return found
