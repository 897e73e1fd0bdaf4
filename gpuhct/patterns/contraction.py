"""The transform over phase and the contraction with the pattern functions, for a band of diagonals.

    ρ_{n,n+d} = Σ_i Ŝ_{d,i} f_{n,n+d}(x_i),    Ŝ_{d,i} = Σ_j w_j e^{-idφ_j} S_{j,i}

With F = e^{-idφ} f, the sums of (w Re F)² and (w Im F)² are ½ Σ_i f² (Ŝ_0 ± Re Ŝ_2d), with the
squared weights. They travel as the real and imaginary part of one number, as the errors do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np

from gpuhct import progress
from gpuhct.backends import clock
from gpuhct.backends.protocol import Array, Backend, complex_type, spans
from gpuhct.patterns.density import Density, Sampled
from gpuhct.patterns.functions import Patterns
from gpuhct.patterns.layout import Layout
from gpuhct.patterns.options import Options
from gpuhct.patterns.plan import Plan
from gpuhct.transforms.circle import Circle, both_signs


@dataclass(frozen=True)
class Task:
    """Some diagonals of ρ and of its errors. Tasks are independent, and may run anywhere."""

    first: int
    count: int


@dataclass(frozen=True)
class Finished:
    """A task's bands in the working precision, each [column, count, dim - first].

    A data set has a column of `means`, then one for each block. With the variance formula it has a
    column of `errors`, and the task that starts at 0 gives the mean square of its trace's kernel.
    """

    means: Array
    errors: Array | None = None
    trace_squares: Array | None = None


def split(options: Options, pieces: int = 1) -> list[Task]:
    """All the work, in about `pieces` bands of equal area."""
    area = np.cumsum(options.dim - np.arange(options.offsets))
    step = 128 if options.dim > 1500 else 16  # Whole tiles of the contraction.
    cuts = np.searchsorted(area, area[-1] * np.arange(1, pieces) / pieces) // step * step
    edges = sorted({0, *cuts.tolist(), options.offsets})
    return [Task(a, b - a) for a, b in pairwise(edges)]


def finish(
    backend: Backend,
    densities: Sequence[Density],
    options: Options,
    layout: Layout,
    plan: Plan,
    task: Task,
) -> Finished:
    patterns = Patterns(backend, options.dim, options.efficiency, layout.cutoff)
    each = layout.blocks + (layout.blocks > 1)
    sums = partial(_sums, backend, patterns, densities, plan, task)
    means = sums(each, None)
    if not layout.square:
        return Finished(means)
    traces = backend.xp.zeros(len(densities))
    squares = sums(1, traces)
    with clock.stage("errors", backend):
        samples = [density.tally.samples for density in densities]
        return Finished(means, _standard_errors(backend, means, squares, samples), traces)


def _standard_errors(backend: Backend, means: Array, squares: Array, samples: list[float]) -> Array:
    """The paper's Δ_N, for the real and the imaginary part, in place of the mean squares."""
    xp, (count, length) = backend.xp, means.shape[1:]
    flat = [array.view(means.real.dtype) for array in (means, squares)]

    def convert(strip: tuple[int, slice]) -> None:
        column, diagonals = strip
        mean, part = (array[column, diagonals, : 2 * (length - diagonals.start)] for array in flat)
        part -= mean * mean
        part *= part > 1e-13  # The square root would make rounding look like an error.
        part *= 1 / max(samples[column] - 1, 1)
        part[...] = xp.sqrt(xp.abs(part)) if samples[column] > 1 else np.inf

    strips = spans(count, backend.batch_bytes // (32 * length))
    backend.map(convert, product(range(len(means)), strips))
    return squares


def _sums(
    backend: Backend,
    patterns: Patterns,
    densities: Sequence[Density],
    plan: Plan,
    task: Task,
    each: int,
    traces: Array | None,
) -> Array:
    """The sums of f, or with `traces` those of f². The trace's own are added to `traces`."""
    xp, squared = backend.xp, traces is not None
    sources = [density.square if squared else density.mean for density in densities]
    shape = each * len(densities), task.count, patterns.dim - task.first
    total = xp.zeros(shape, complex_type(sources[0][0].values.dtype))
    zones = [
        {i: source[zone] for i, source in enumerate(sources) if len(source) > zone}
        for zone in range(max(map(len, sources)))
    ]
    work = sum(max(part.nodes.size for part in parts.values()) for parts in zones)
    make = _square_harmonics if squared else _mean_harmonics
    with progress.task("Summing the errors" if squared else "Contracting", work) as advance:
        for parts in zones:
            widest = max(parts.values(), key=lambda part: part.nodes.size)
            dtype, lines = widest.values.dtype, len(total) * task.count
            # Out-of-range samples are always in double precision.
            out = total if total.real.dtype == dtype else xp.zeros(shape, complex_type(dtype))
            writers = {i: make(backend, densities[i], part, task) for i, part in parts.items()}
            rows = max(task.count, *(part.values.shape[1] for part in parts.values()))
            step = max(plan.batch // (rows * dtype.itemsize) // 16 * 16, 16)
            store = xp.empty(lines * min(plan.slab, widest.nodes.size), complex_type(dtype))
            for slab in spans(widest.nodes.size, plan.slab):
                size = slab.stop - slab.start
                weights = store[: lines * size].reshape(len(out), task.count, size)
                if len(parts) < len(sources) or any(
                    p.nodes.size < slab.stop for p in parts.values()
                ):
                    weights[...] = 0
                jobs = [
                    partial(
                        writers[i],
                        slice(slab.start + span.start, slab.start + span.stop),
                        weights[i * each : (i + 1) * each, :, span],
                    )
                    for i, part in parts.items()
                    for span in spans(min(slab.stop, part.nodes.size) - slab.start, step)
                ]
                with clock.stage("transform", backend):
                    backend.map(lambda job: job(), jobs)
                with clock.stage("tables", backend):
                    tables = patterns.tables(widest.nodes[slab], dtype, widest.slope)
                with clock.stage("contract f²" if squared else "contract f", backend):
                    patterns.contract(tables, weights, out, task.first, squared)
                    if traces is not None and task.first == 0:
                        ones = backend.asarray(np.ones((1, patterns.dim), complex))
                        kernel = patterns.expand(tables, ones).real
                        traces += (weights[:, 0].real * kernel * kernel).sum(axis=1)
                advance(size)
                del weights, jobs, tables
            if out is not total:
                total += out
            del store, out
    return total


def _mean_harmonics(
    backend: Backend, density: Density, part: Sampled, task: Task
) -> Callable[[slice, Array], None]:
    dtype, weighting = part.values.dtype, density.weighting
    circle = Circle(backend, both_signs(density.angles), task.first, task.count, dtype)
    pooled = backend.asarray(np.tile(weighting.pooled, 2)[:, None], dtype)
    by_block = backend.asarray(np.tile(weighting.by_block.T, 2)[:, :, None], dtype)

    def write(nodes: slice, out: Array) -> None:
        values = part.values[:, :, nodes]
        out[0] = circle.analyse((values.sum(axis=0) if len(values) > 1 else values[0]) * pooled)
        for block in range(len(out) - 1):
            out[1 + block] = circle.analyse(values[block] * by_block[block])

    return write


def _square_harmonics(
    backend: Backend, density: Density, part: Sampled, task: Task
) -> Callable[[slice, Array], None]:
    """Only even harmonics appear, so φ and φ + π are added first. The sums come out times N."""
    dtype, settings = part.values.dtype, density.angles.size
    circle = Circle(backend, 2 * density.angles, task.first, task.count, dtype)
    weight = backend.asarray(
        density.weighting.pooled[:, None] ** 2 * (density.tally.samples / 2), dtype
    )

    def write(nodes: slice, out: Array) -> None:
        values = part.values[0, :settings, nodes] + part.values[0, settings:, nodes]
        values *= weight
        steady, turning = (
            values.sum(axis=0, dtype=np.float64).astype(dtype),
            circle.analyse(values).real,
        )
        out[0].real, out[0].imag = steady + turning, steady - turning

    return write
