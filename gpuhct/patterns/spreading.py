"""Adding samples and sinograms to a grid."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuhct import checks, progress
from gpuhct.backends.protocol import Array, Points, spans
from gpuhct.data import Quadratures, Sinogram, phases
from gpuhct.errors import InputError
from gpuhct.patterns.grid import Grid, Tally
from gpuhct.patterns.layout import FAR_SPACING
from gpuhct.patterns.plan import Plan


class Intake(ABC):
    """One data set on its way to a grid. `job` says what it will take, and `run` adds it."""

    summed_in_the_grid: bool  # Whether its samples pile up one by one, and so may lose digits.

    def __init__(self, grid: Grid, vacuum_variance: float, size: int) -> None:
        self.grid, self.scale = grid, checks.unit_scale(vacuum_variance)
        self.limit = grid.layout.reach / self.scale
        self.tally = Tally()
        self.distinct, self.totals = self._survey()
        self.angles, self.sign = phases.fold(self.distinct)
        match = (
            grid.match(self.angles)
            if self.totals.sum() >= self.tally.samples * (1 - 1e-9)
            else None
        )
        self.settings: np.ndarray | None = match[0] if match else None
        self.rows: np.ndarray | None = match[1] if match else None
        added = self.totals if self.rows is not None else np.array([self.tally.samples])
        self.wide = grid.needs_float64(self.rows, added * self.summed_in_the_grid)
        self.job = grid.job(self.settings, self.wide, size, self.tally.extent)

    @abstractmethod
    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """Fill in the tally, and give the distinct phases with their numbers of samples."""

    @abstractmethod
    def _add(self, plan: Plan) -> None: ...

    def run(self, plan: Plan) -> None:
        grid = self.grid
        self.out_of_range = self.tally.extent > grid.layout.reach * (1 - 1e-12)
        grid.reserve(self.settings, self.wide, self.out_of_range)
        self._add(plan)
        grid.tally.add(self.tally)

    def _points(
        self, x: Array, slot: Array, line: Array, sign: Array, phase: Array | None
    ) -> Points:
        layout = self.grid.layout
        return Points(
            x, slot, line, sign * (self.scale / layout.spacing), self.limit, layout.width, phase
        )

    def _far(self, points: Points, x: Array) -> Points:
        """The same points in the far grid's coordinate."""
        xp = self.grid.backend.xp
        gain = xp.sign(points.gain) / FAR_SPACING
        return replace(points, x=xp.arcsin(self.limit / x), gain=gain, limit=2.0)

    def _spread(self, points: Points, weights: Array | None = None) -> None:
        backend = self.grid.backend
        backend.spread(self.grid.near, points, weights)
        if not self.out_of_range:
            return
        index = backend.xp.flatnonzero((points.x > self.limit) | (points.x < -self.limit))
        if index.size:
            phase = None if points.phase is None else points.phase[index]
            far = replace(self._far(points, points.x[index]), slot=points.slot[index], phase=phase)
            backend.spread(self.grid.far, far, None if weights is None else weights[index])
            self.tally.strays += index.size if weights is None else float(weights[index].sum())


class SampleIntake(Intake):
    """With `edges`, each sample first moves to the centre of its bin."""

    summed_in_the_grid = True

    def __init__(self, grid: Grid, data: Quadratures, edges: np.ndarray | None = None) -> None:
        self.data, self.edges = data, edges
        super().__init__(grid, data.vacuum_variance, len(data))

    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        backend, data = self.grid.backend, self.data
        # The arrays belong to the caller and may have changed since they were checked.
        pieces = spans(len(data), max(1 << 18, len(data) // 8 + 1))
        extent = max(backend.map(lambda span: checks.extent("x", data.x[span]), pieces))
        if self.edges is not None:
            extent = self.edges[-1]
            self.tally.bin_width = float(np.diff(self.edges).min()) * self.scale
        self.tally.samples, self.tally.extent = float(len(data)), extent * self.scale
        distinct, totals = phases.survey(backend, data.phase, 64 * self.grid.most)
        checks.extent("phase", distinct)
        return distinct, totals

    def _add(self, plan: Plan) -> None:
        if self.rows is None:
            self._add_to_ring(self.data, plan)
        else:
            self._add_to_rows(self.data, self.rows, plan)

    def _chunks(self, data: Quadratures, plan: Plan) -> Iterator[tuple[Array, Array]]:
        backend = self.grid.backend
        edges = None if self.edges is None else backend.asarray(self.edges)
        with progress.task("Spreading samples", len(data)) as advance:
            for phase, x in backend.stream([data.phase, data.x], plan.chunk):
                if edges is not None:
                    x = ((edges[1:] + edges[:-1]) / 2)[backend.locate(x, edges[:-1])]
                yield phase, x
                advance(x.size)

    def _add_to_rows(self, data: Quadratures, rows: np.ndarray, plan: Plan) -> None:
        grid, backend, blocks = self.grid, self.grid.backend, self.grid.layout.blocks
        table, row_of = backend.asarray(self.distinct), backend.asarray(rows, np.int32)
        line = backend.asarray((rows[:, None] * blocks + np.arange(blocks)).ravel(), np.int32)
        sign = backend.asarray(np.repeat(self.sign, blocks))
        seen = grid.counts.sum(axis=1).astype(np.int64)
        dealer = phases.Dealer(backend, blocks, grid.first, seen, int(grid.tally.samples))
        for phase, x in self._chunks(data, plan):
            slot = backend.locate(phase, table)
            if blocks > 1:
                slot = slot * blocks + dealer.deal(row_of[slot])
            self._spread(self._points(x, slot, line, sign, None))
        grid.first = np.maximum(backend.to_host(dealer.first), 0)
        added = np.bincount(rows, self.totals, grid.rows)
        grid.counts += phases.dealt(grid.first + seen, added, blocks)

    def _add_to_ring(self, data: Quadratures, plan: Plan) -> None:
        backend, blocks, xp = self.grid.backend, self.grid.layout.blocks, self.grid.backend.xp
        line, sign = xp.arange(blocks, dtype=np.int32), xp.ones(blocks)
        histogram = xp.zeros((blocks, phases.CELLS), np.int64)
        turns = xp.arange(min(plan.chunk, len(data)) + blocks, dtype=np.int32) % blocks
        done = int(self.grid.tally.samples)
        for phase, x in self._chunks(data, plan):
            block = turns[done % blocks :][: x.size]
            phases.tally(backend, histogram, block, phase)
            self._spread(self._points(x, block, line, sign, phase))
            done += x.size
        self.grid.counts += backend.to_host(histogram).T


class CountIntake(Intake):
    summed_in_the_grid = False

    def __init__(self, grid: Grid, data: Sinogram) -> None:
        self.data = data
        super().__init__(grid, data.vacuum_variance, data.counts.size // 4)

    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        data, blocks = self.data, self.grid.layout.blocks
        if blocks not in (1, data.blocks):
            raise InputError(
                f"blocks is {blocks}, but the sinogram has {data.blocks}. Binned samples cannot be "
                "dealt again: leave blocks out, or use Quadratures.bin(bins, blocks=...)."
            )
        with checks.beside(data.counts):
            return self._survey_lines(data, data.counts.reshape(-1, data.centres.size))

    def _survey_lines(self, data: Sinogram, lines: Array) -> tuple[np.ndarray, np.ndarray]:
        pieces = spans(len(lines), len(lines) // 4 + 1)
        kind = np.float64 if lines.dtype.kind == "f" else np.int64
        sums = self.grid.backend.map(lambda s: checks.to_host(lines[s].sum(1, dtype=kind)), pieces)
        self.sums = np.concatenate(sums).reshape(data.blocks, -1).astype(np.float64)
        totals = self.sums.sum(axis=0)
        self.used = np.flatnonzero(totals)
        self.tally.samples, self.tally.counted = float(totals.sum()), data.counted
        self.tally.extent = float(np.abs(data.centres).max()) * self.scale
        probe = checks.to_host(lines[:: len(lines) // 16 + 1]).sum(axis=0, dtype=float) + 1e-300
        typical = np.quantile(np.diff(data.edges), 0.5, weights=probe, method="inverted_cdf")
        self.tally.bin_width = float(typical) * self.scale
        return data.phases[self.used], totals[self.used]

    def _add(self, plan: Plan) -> None:
        data = self.data
        grid, backend, blocks = self.grid, self.grid.backend, self.grid.layout.blocks
        bins, centres = data.centres.size, backend.asarray(data.centres)
        outside = backend.asarray(np.flatnonzero(np.abs(data.centres) > self.limit))
        rows, sign = np.zeros(data.phases.size, np.int64), np.ones(data.phases.size)
        if self.rows is not None:
            rows[self.used], sign[self.used] = self.rows, self.sign
        place = phases.cell_of(self.angles) if self.rows is None else self.rows
        for block, layer in enumerate(data.counts if data.counts.ndim == 3 else [data.counts]):
            np.add.at(grid.counts[:, block % blocks], place, self.sums[block, self.used])
            for span in spans(len(layer), (1 if self.rows is None else 4) * plan.chunk // bins):
                counts = backend.asarray(
                    layer[span], np.int64 if layer.dtype.kind != "f" else np.float64
                )
                line = backend.asarray(rows[span] * blocks + block % blocks, np.int32)
                points = self._points(centres, None, line, backend.asarray(sign[span]), None)
                if self.rows is None:
                    slot, index = backend.xp.nonzero(counts)
                    phase = backend.asarray(data.phases[span])[slot]
                    points = replace(
                        points, x=centres[index], slot=slot.astype(np.int32), phase=phase
                    )
                    self._spread(points, counts[slot, index].astype(np.float64))
                    continue
                backend.spread_counts(grid.near, points, counts)
                if outside.size:
                    beyond = backend.asarray(counts[:, outside])
                    backend.spread_counts(grid.far, self._far(points, centres[outside]), beyond)
                    self.tally.strays += float(beyond.sum())
        grid.first = np.maximum(grid.first, 0)
