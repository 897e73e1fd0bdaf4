"""The pattern-function estimator: spread, filter, contract, and put the pieces together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from gpuhct.backends.protocol import Backend, spans
from gpuhct.data import Data, Quadratures, Sinogram, phases
from gpuhct.data.weights import Weighting
from gpuhct.errors import InputError, TooLargeError
from gpuhct.patterns import contraction, diagnostics, plan
from gpuhct.patterns.contraction import Task
from gpuhct.patterns.density import Density, filtered
from gpuhct.patterns.grid import Grid, Tally
from gpuhct.patterns.layout import Layout
from gpuhct.patterns.operators import SampleSpread, block_error
from gpuhct.patterns.options import Options
from gpuhct.patterns.spreading import Intake
from gpuhct.transforms import bands

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Problem:
    """All that the contraction needs."""

    densities: list[Density]
    options: Options
    layout: Layout
    plan: plan.Plan

    def run(self, backend: Backend, task: Task) -> np.ndarray:
        densities = [density.moved(backend.asarray) for density in self.densities]
        return contraction.contract(backend, densities, self.options, self.layout, self.plan, task)


@dataclass(kw_only=True, eq=False)
class Solution:
    """The arrays that the contraction gives. `gpuhct.Reconstruction` says what each is."""

    rho: np.ndarray
    options: Options
    tally: Tally
    backend: str
    weighting: Weighting
    trace_noise: float = 0.0  # `trace_error`, or a rough one if there are no errors.
    error: np.ndarray | None = None
    trace_error: float | None = None
    block_rho: np.ndarray | None = None
    spread: SampleSpread | None = None
    doubts: list[str] = field(default_factory=list)

    @property
    def trace(self) -> float:
        return float(self.rho.trace().real)


# Yields the band of every task, in any order. Clusters and checkpoints bring their own.
Runner = Callable[[Backend, Problem], Iterable[tuple[Task, np.ndarray]]]


def run_here(
    backend: Backend, problem: Problem, tasks: list[Task] | None = None
) -> Iterable[tuple[Task, np.ndarray]]:
    for task in contraction.split(problem.options, problem.layout) if tasks is None else tasks:
        yield task, problem.run(backend, task)


def from_data(sets: Sequence[Data], options: Options, runner: Runner = run_here) -> list[Solution]:
    """One estimate for each data set. They share the pattern functions."""
    depths = {data.blocks for data in sets if isinstance(data, Sinogram)}
    if options.blocks is None and len(depths) == 1 and max(depths) > 1:
        options = replace(options, blocks=max(depths))
    if depths and options.bins is not None:
        raise InputError("bins is for samples, and a Sinogram is binned already. Leave bins out.")
    backend, layout = options.engine(), Layout.of(options)

    def attempt(halvings: int) -> list[Solution]:
        intakes = [intake(Grid(backend, layout, options.dim), data, options) for data in sets]
        job = plan.Job.largest([each.job for each in intakes])
        tiles = plan.make(backend, options, layout, job, halvings)
        densities = []
        while intakes:  # Each grid is freed as soon as it is filtered.
            intakes[0].run(tiles)
            densities.append(filtered(intakes.pop(0).grid, options, tiles.batch))
        return _solve(backend, Problem(densities, options, layout, tiles), runner)

    return _with_smaller_tiles(backend, attempt)


def from_grid(grid: Grid, options: Options, runner: Runner = run_here) -> Solution:
    if not grid.tally.samples:
        raise InputError("There are no samples yet. Add some first.")
    job = grid.job(grid.angles, grid.near.dtype == np.float64, 0, 0)

    def attempt(halvings: int) -> Solution:
        tiles = plan.make(grid.backend, options, grid.layout, job, halvings, grid.near.nbytes)
        density = filtered(grid, options, tiles.batch)
        return _solve(grid.backend, Problem([density], options, grid.layout, tiles), runner)[0]

    return _with_smaller_tiles(grid.backend, attempt)


def add(grid: Grid, data: Data, options: Options) -> None:
    with grid.backend.active():
        step = intake(grid, data, options)
        step.run(plan.make(grid.backend, options, grid.layout, step.job, held=grid.near.nbytes))


def intake(grid: Grid, data: Data, options: Options) -> Intake:
    if not isinstance(data, Quadratures):
        return Intake(grid, data)
    if options.bins is None:
        return Intake(grid, data.without_comb(grid.layout.cutoff))
    distinct, _ = phases.survey(grid.backend, data.phase, 2 * grid.most)
    if distinct.size > 2 * grid.most or grid.layout.blocks > 1:
        # Rows of a sinogram cannot hold scattered phases, nor deal blocks across φ and φ + π.
        return Intake(grid, data, data.edges(options.bins))
    return Intake(grid, data.bin(options.bins, backend=grid.backend.name, device=options.device))


def _with_smaller_tiles(backend: Backend, attempt: Callable[[int], Outcome]) -> Outcome:
    """Another process can take memory after the plan is made, so try again with less."""
    for halvings in range(0, plan.MOST_HALVINGS + 1, 2):
        try:
            with backend.active():
                return attempt(halvings)
        except TooLargeError:
            raise
        except MemoryError as error:
            cause = str(error)
    raise TooLargeError(
        f"Memory ran out even with the smallest tiles ({cause}). Free some, or lower dim."
    )


def _solve(backend: Backend, problem: Problem, runner: Runner) -> list[Solution]:
    dim, sets = problem.options.dim, len(problem.densities)
    each = problem.layout.blocks + (problem.layout.blocks > 1)
    means = [np.zeros((each, dim, dim), complex) for _ in range(sets)]
    squares = [
        np.zeros((dim, dim), complex) if problem.layout.square else None for _ in range(sets)
    ]
    for task, band in runner(backend, problem):
        targets = squares if task.squared else [matrix for stack in means for matrix in stack]
        for matrix, column in zip(targets, band, strict=True):
            bands.place(backend, matrix, column, task.first)
        del band, column
    parts = zip(problem.densities, means, squares, strict=True)
    return [_assemble(backend, problem, *part) for part in parts]


def _assemble(
    backend: Backend,
    problem: Problem,
    density: Density,
    means: np.ndarray,
    squares: np.ndarray | None,
) -> Solution:
    options, layout, tally = problem.options, problem.layout, density.tally
    for matrix in means:
        bands.mirror(backend, np, matrix)
    result = Solution(
        rho=means[0],
        options=options,
        tally=tally,
        backend=backend.name,
        weighting=density.weighting,
    )
    spread = SampleSpread(
        density.angles,
        density.weighting.pooled,
        density.square or density.mean,
        tally.samples,
        options.efficiency,
        layout.cutoff,
    )
    if layout.blocks > 1:
        result.block_rho, result.error = means[1:], np.empty_like(result.rho)
        for rows in spans(options.dim, 64):
            result.error[rows] = block_error(means[1:, rows])
        trace_error = float(block_error(means[1:].trace(axis1=1, axis2=2)[:, None])[0].real)
    else:
        # Without the band of f² this is rough, but still good enough to judge the trace by.
        trace_error = spread.error(
            backend, np.ones((1, options.dim)), result.trace, problem.plan.slab
        )
        if squares is not None and tally.counted:
            result.error = _standard_errors(backend, squares, result.rho, tally.samples)
            host = [replace(part, values=backend.to_host(part.values)) for part in spread.parts]
            result.spread = replace(spread, parts=host)
    if result.error is not None:
        result.trace_error = trace_error
    elif not tally.counted:
        trace_error = 0.005
    result.trace_noise = trace_error

    result.doubts = [
        *diagnostics.samples(tally, layout.reach, options.errors and result.error is None),
        *diagnostics.coverage(
            density.weighting, options.dim, options.offsets, options.balance_phases
        ),
        *diagnostics.binning(tally, result.rho.diagonal().real),
        *([] if result.error is None else diagnostics.noise(result.error, options.efficiency)),
    ]
    return result


def _standard_errors(
    backend: Backend, squares: np.ndarray, rho: np.ndarray, samples: float
) -> np.ndarray:
    """The paper's Δ_N, for the real and the imaginary part, in place of the mean squares."""

    def convert(rows: slice) -> None:
        part, mean = (matrix.view(np.float64)[rows, 2 * rows.start :] for matrix in (squares, rho))
        variance = part - mean * mean
        variance[variance < 1e-13] = 0  # The square root would make rounding look like an error.
        part[:] = np.sqrt(variance / (samples - 1)) if samples > 1 else np.inf

    backend.map(convert, spans(len(rho), 32))
    return bands.mirror(backend, np, squares, conjugate=False)
