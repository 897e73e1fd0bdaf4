"""The maximum-likelihood estimator: where it starts, and what it says of its result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhct import backends, checks, progress, states
from gpuhct.backends import lanczos, threads
from gpuhct.backends.protocol import Backend, Work
from gpuhct.data import Data, Measured, Quadratures, Scanned, checked, phases
from gpuhct.errors import CodedWarning, InputError
from gpuhct.likelihood import goodness, models, rank
from gpuhct.likelihood.ascent import Ascent
from gpuhct.likelihood.laws import Counts
from gpuhct.likelihood.measurement import Measurement
from gpuhct.likelihood.models.homodyne import COLUMNS_FROM
from gpuhct.likelihood.models.scans import Scan
from gpuhct.likelihood.points import Point
from gpuhct.options.declaration import Values
from gpuhct.options.estimating import LikelihoodOptions
from gpuhct.patterns import linear
from gpuhct.patterns.options import Options
from gpuhct.transforms import bands

Listener = Callable[[Point, int], None]


@dataclass(kw_only=True, eq=False)
class Maximum:
    """Where the search ended. `gpuhct.MaximumLikelihood` says what each is."""

    rho: np.ndarray
    samples: float
    settings: dict[str, Any]
    backend: str
    route: str
    log_likelihood: float
    gap: float
    converged: bool
    rank: int
    rank_choice: dict[str, Any] | None
    iterations: int
    warnings: list[CodedWarning] = field(default_factory=list)


class Search(Values, of=LikelihoodOptions):
    """See `gpuhct.maximum_likelihood`."""

    dim: int = field(kw_only=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = {
            "dim": checks.dimension(self.dim),
            "efficiency": checks.efficiency(self.efficiency),
        }
        if isinstance(self.rank, str) and self.rank != "auto":
            raise InputError(f"rank is a whole number or 'auto', not {self.rank!r}.")
        if self.rank is not None and self.rank != "auto":
            checked["rank"] = checks.integer("rank", self.rank, 1, self.dim)
        vars(self).update(checked)

    @property
    def most_rank(self) -> int:
        return self.rank if isinstance(self.rank, int) else self.dim

    @contextmanager
    def measuring(self, data: Measured) -> Iterator[Measurement]:
        engine = backends.select(self.backend, self.device)
        engine = engine.tuned(Work(self.dim, 0, 1, "double", 10**4))
        with working_on(engine):
            yield models.of(engine, data, self.dim, self.efficiency)

    def opening(self, model: Measurement, data: Measured) -> np.ndarray:
        """The eigenvectors that stand above the noise, which the most negative eigenvalue shows."""
        given = self.start
        if given is None and isinstance(data, Scanned):
            return _steepest_start(model, 1 if self.rank == "auto" else min(3, self.most_rank))
        rho = (
            _linear_start(model.backend, checked(data), self)
            if given is None
            else states.density_matrix(given)
        )
        if len(rho) != self.dim:
            raise InputError(f"start has dimension {len(rho)}, but dim is {self.dim}.")
        if self.rank and self.dim > COLUMNS_FROM:
            values, vectors, _ = lanczos.ritz(
                backends.select("numpy"), rho.__matmul__, self.dim, 30
            )
        else:
            values, vectors = np.linalg.eigh(rho)
        kept = int((values > max(-1.5 * values[0], 1e-14)).sum())
        kept = min(max(kept, 1), self.most_rank)
        return vectors[:, -kept:] * np.sqrt(np.maximum(values[-kept:], 1e-14))

    def run(
        self, model: Measurement, factor: np.ndarray, report: Listener = lambda *_: None
    ) -> tuple[Point, Ascent, dict[str, Any] | None]:
        ascent, start = Ascent(model, self.max_iterations, report), model.backend.asarray(factor)
        for _ in range(6):
            if self.rank == "auto":
                point, choice = rank.choose(ascent, start, self.tol)
            else:
                goal = max(self.tol * model.overshoot, min(self.tol, 1e-3))
                point, choice = ascent.to_gap(start, goal, self.most_rank), None
            start = point.factor
            if not (isinstance(model, Scan) and model.rescaled(point.values, point.parameters)):
                break
        return point, ascent, choice

    def placed(self, model: Measurement, factor: np.ndarray) -> Point:
        most = factor.shape[1] if self.rank == "auto" else self.most_rank
        return Point(model, model.backend.asarray(factor), model.columns(most))

    def again(self, start: Point) -> Point:
        """From the answer for like data. A chosen rank stays: to a replica, noise looks real."""
        ascent = Ascent(start.measurement, self.max_iterations, lambda *_: None)
        return ascent.nearby(start, self.tol, start.rank if self.rank == "auto" else self.most_rank)


@contextmanager
def working_on(backend: Backend) -> Iterator[None]:
    with backend.active(), threads.quiet_blas(backend.workers() > 1):
        yield


def matrix(point: Point) -> np.ndarray:
    """ρ on the host, Hermitian to the last bit."""
    factor = point.measurement.backend.to_host(point.factor)
    rho = factor @ factor.conj().T
    return bands.mirror(backends.select("numpy"), np, rho)


def estimate(
    data: Measured,
    dim: int,
    *,
    span: int = 1,
    on_stage: Callable[[Callable[[], np.ndarray]], None] = lambda rho: None,
    **settings: Any,
) -> Maximum:
    """`on_stage` is offered ρ now and then, to save it. Samples `span` apart are independent."""
    search = Search(dim, **settings)
    with search.measuring(data) as model, progress.task("Maximising the likelihood") as advance:

        def report(point: Point, iterations: int) -> None:
            gap = "" if search.rank == "auto" else f", gap {point.gap:.3g}"
            advance(0, f"(iteration {iterations}, rank {point.rank}{gap})")
            on_stage(lambda: matrix(point))

        point, ascent, choice = search.run(model, search.opening(model, data), report)
        result = Maximum(
            rho=matrix(point),
            samples=model.total,
            settings={
                k: v for k, v in vars(search).items() if k not in ("backend", "device", "start")
            },
            backend=model.backend.name,
            route=model.backend.route,
            log_likelihood=point.log_likelihood,
            gap=point.gap,
            converged=point.gap <= search.tol if choice is None else not ascent.spent,
            rank=point.rank,
            rank_choice=choice,
            iterations=ascent.iterations,
        )
        fit = goodness.judge(model, data, point.factor if point.columns else point.rho, span)
        own = _warnings(result, _outliers(point), model.law.information)
        own += (
            model.warnings()
            if isinstance(model, Scan)
            else _of_phases(model.backend, checked(data), dim)
        )
    result.warnings = [*data.origin.warnings, *own, *fit.warnings()]
    return result


def _steepest_start(model: Measurement, count: int) -> np.ndarray:
    """The directions in which the likelihood rises most from the fully mixed state."""
    backend = model.backend
    gains, directions = Point(
        model, backend.asarray(np.eye(model.dim, dtype=complex)), None
    ).spectrum
    weights = np.maximum(gains[-count:], 1e-3 * gains[-1] + 1e-12)
    return backend.to_host(directions)[:, -count:] * np.sqrt(weights / weights.sum())


def _outliers(point: Point) -> float:
    law = point.measurement.law
    if not isinstance(law, Counts):
        return 0.0
    unexplained = point.values < law.floor
    return float(unexplained.sum() if law.counts is None else (law.counts * unexplained).sum())


def _settings(backend: Backend, data: Data, dim: int) -> int:
    """How many phases there are in [0, π), or at least `dim`."""
    if isinstance(data, Quadratures):
        distinct = phases.survey(backend, data.phase, 2 * dim)[0]
    else:
        distinct = data.phases
    return phases.cluster(phases.fold(distinct)[0], 1e-5)[0].size


def _linear_start(backend: Backend, data: Data, search: Search) -> np.ndarray:
    """The pattern-function estimate, with the loss undone if that does not drown it in noise."""
    offset, efficiency = _settings(backend, data, search.dim) - 1, search.efficiency
    options = Options(
        search.dim, errors=False, max_offset=offset, backend=backend.name, device=search.device
    )
    if efficiency > 0.5 and (2 * efficiency - 1) ** options.dim > 0.1:
        options = options.replace(efficiency=efficiency)
    return linear.from_data([data], options)[0].rho


def _warnings(result: Maximum, outliers: float, information: float) -> list[CodedWarning]:
    found, dim = [], len(result.rho)
    if result.rank_choice and not result.converged:
        found.append(
            CodedWarning(
                "not-converged",
                "Maximum likelihood has not converged on a rank. Raise max_iterations.",
            )
        )
    elif not result.converged:
        fix = (
            "Raise or leave out rank"
            if result.rank == result.settings["rank"]
            else "Raise max_iterations or tol"
        )
        found.append(
            CodedWarning(
                "not-converged",
                f"Maximum likelihood has not converged: after {result.iterations} iterations the "
                f"gap is {result.gap:.3g}, and tol is {result.settings['tol']:g}. {fix}.",
            )
        )
    top = max(2, dim // 50) if dim > 3 else 1
    piled = float(result.rho.diagonal().real[-top:].sum())
    if piled > max(0.005, 3 / np.sqrt(information)):
        found.append(
            CodedWarning(
                "population-at-cutoff",
                f"Population piles up at the cutoff: {piled:.1%} is in the top {top} level(s). "
                "Raise dim.",
            )
        )
    if outliers:
        found.append(
            CodedWarning(
                "out-of-range-samples",
                f"{outliers:,.0f} sample(s) lie where this state has no probability, and count as "
                "outliers that do not move it. If they are real, raise dim.",
            )
        )
    return found


def _of_phases(backend: Backend, data: Data, dim: int) -> list[CodedWarning]:
    found = []
    if (settings := _settings(backend, data, dim)) < dim:
        found.append(
            CodedWarning(
                "too-few-phases",
                f"{settings} phase(s) determine only |m - n| < {settings}. The elements beyond "
                f"rest on positivity. Measure {dim} phases in [0, π) to determine them all.",
            )
        )
    if not data.counted:
        found.append(
            CodedWarning(
                "densities",
                "The sinogram holds densities, not counts, so the log-likelihood and its gap have "
                "no statistical meaning. Give whole counts, or shots when loading.",
            )
        )
    return found
