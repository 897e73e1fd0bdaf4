"""The transform over phase and the contraction with the pattern functions, for a band of diagonals.

    ρ_{n,n+d} = Σ_i Ŝ_{d,i} f_{n,n+d}(x_i),    Ŝ_{d,i} = Σ_j w_j e^{-idφ_j} S_{j,i}

With F = e^{-idφ} f, the sums of (w Re F)² and (w Im F)² are ½ Σ_i f² (Ŝ_0 ± Re Ŝ_2d), with the
squared weights. They travel as the real and imaginary part of one number, as the errors do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from gpuhct import progress
from gpuhct.backends.protocol import Array, Backend, complex_type, spans
from gpuhct.patterns.density import Density, Sampled
from gpuhct.patterns.functions import Patterns
from gpuhct.patterns.layout import Layout
from gpuhct.patterns.options import Options
from gpuhct.patterns.plan import Plan
from gpuhct.transforms.circle import Circle, both_signs


@dataclass(frozen=True)
class Task:
    """Some diagonals of the sums of f or of f². Tasks are independent, and may run anywhere."""

    first: int
    count: int
    squared: bool


def split(options: Options, layout: Layout, pieces: int = 1) -> list[Task]:
    """All the work, in about `pieces` bands of equal area for each kind of sum."""
    area = np.cumsum(options.dim - np.arange(options.offsets))
    cuts = np.searchsorted(area, area[-1] * np.arange(1, pieces) / pieces) // 16 * 16
    edges = sorted({0, *cuts.tolist(), options.offsets})
    kinds = (False, True) if layout.square else (False,)
    return [Task(a, b - a, kind) for kind in kinds for a, b in pairwise(edges)]


def contract(
    backend: Backend,
    densities: Sequence[Density],
    options: Options,
    layout: Layout,
    plan: Plan,
    task: Task,
) -> np.ndarray:
    """A host band [column, count, dim - first]. A data set has a column, then one per block."""
    xp, patterns = backend.xp, Patterns(backend, options.dim, options.efficiency, layout.cutoff)
    each = layout.blocks + (layout.blocks > 1)
    out = xp.zeros((each * len(densities), task.count, options.dim - task.first), np.complex128)
    sources = [density.square if task.squared else density.mean for density in densities]
    work = sum(
        max(s[zone].nodes.size for s in sources if len(s) > zone)
        for zone in range(max(map(len, sources)))
    )
    with progress.task("Summing the errors" if task.squared else "Contracting", work) as advance:
        for zone in range(max(map(len, sources))):
            parts = {i: source[zone] for i, source in enumerate(sources) if len(source) > zone}
            widest = max(parts.values(), key=lambda part: part.nodes.size)
            dtype = widest.values.dtype
            make = _square_harmonics if task.squared else _mean_harmonics
            writers = {i: make(backend, densities[i], part, task) for i, part in parts.items()}
            rows = max(task.count, *(part.values.shape[1] for part in parts.values()))
            step = max(plan.batch // (rows * dtype.itemsize) // 16 * 16, 16)
            lines = len(out) * task.count
            store = xp.empty(lines * min(plan.slab, widest.nodes.size), complex_type(dtype))
            for slab in spans(widest.nodes.size, plan.slab):
                weights = store[: lines * (slab.stop - slab.start)].reshape(
                    len(out), task.count, -1
                )
                if len(parts) < len(sources) or any(
                    p.nodes.size < slab.stop for p in parts.values()
                ):
                    weights[...] = 0
                jobs = []
                for i, part in parts.items():
                    for span in spans(min(slab.stop, part.nodes.size) - slab.start, step):
                        nodes = slice(slab.start + span.start, slab.start + span.stop)
                        jobs.append(
                            partial(writers[i], nodes, weights[i * each : (i + 1) * each, :, span])
                        )
                backend.map(lambda job: job(), jobs)
                patterns.contract(
                    patterns.tables(widest.nodes[slab], dtype),
                    weights,
                    out,
                    task.first,
                    task.squared,
                )
                advance(weights.shape[2])
                del weights, jobs
            del store
    return backend.to_host(out)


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
