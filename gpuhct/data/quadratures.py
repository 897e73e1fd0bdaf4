"""Homodyne samples."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from gpuhct import backends, checks, resources
from gpuhct.data import codes, phases, series, sinusoids
from gpuhct.data.base import Measured
from gpuhct.data.origin import Origin
from gpuhct.data.sinogram import Sinogram
from gpuhct.data.sums import Probe
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Numbers

CHUNK = 1 << 21
MAX_PHASE = 1e9  # Beyond this a float64 no longer holds the angle to 1e-7.


class Quadratures(Measured):
    """Pairs of a phase in radians and a quadrature, as NumPy or CuPy arrays. They are not copied.

    `vacuum_variance` is the variance of x for the vacuum, in the units of x. It has no default,
    because a wrong guess gives a plausible wrong state. `origin` says where the data came from.
    """

    measurement = "homodyne"
    binned: Literal[False] = False

    def __init__(
        self, phase: Numbers, x: Numbers, *, vacuum_variance: float, origin: Origin | None = None
    ) -> None:
        self.phase: np.ndarray = checks.real_array("phase", phase)
        self.x: np.ndarray = checks.real_array("x", x)
        self.vacuum_variance = checks.positive("vacuum_variance", vacuum_variance)
        self.origin = origin or Origin()
        if self.x.ndim != 1 or self.phase.shape != self.x.shape:
            raise InputError(
                f"phase and x must be vectors of equal length, but have shapes {self.phase.shape} "
                f"and {self.x.shape}. Give one phase for each sample."
            )
        checks.extent("x", self.x)
        largest = checks.extent("phase", self.phase)
        if largest > MAX_PHASE:
            raise InputError(f"phase reaches {largest:g}, which is no angle. Check its column.")
        if largest > 7 and _look_like_degrees(self.phase[:: len(self) // 997 + 1], largest):
            self.origin = self.origin.with_warnings(
                CodedWarning(
                    "phases-in-degrees",
                    f"The phases reach {largest:g} and look like degrees, but were read as "
                    "radians. If they are degrees, convert them.",
                )
            )

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Quadratures({len(self):,} samples, vacuum_variance={self.vacuum_variance:g})"

    def bulk(self) -> float:
        """The largest |x| that is in range: within about three times the reach of the rest."""
        probe = np.abs(checks.to_host(self.x[:: len(self) // 100_003 + 1]).astype(float))
        limit = 3 * np.quantile(probe, 0.99, method="lower") + 12 * math.sqrt(self.vacuum_variance)
        largest = checks.extent("x", self.x)
        if largest > limit:
            with checks.beside(self.x):
                largest = checks.extent("x", self.x[(self.x <= limit) & (self.x >= -limit)])
        return largest or math.sqrt(self.vacuum_variance)

    def reach(self) -> float:
        """The largest |x|, leaving out those far out of range and the last two samples."""
        bulk, x = self.bulk(), self.x
        with checks.beside(x):
            outer = np.abs(checks.to_host(x[(x > 0.7 * bulk) | (x < -0.7 * bulk)]).astype(float))
        outer = np.sort(outer[outer <= bulk])
        return float(outer[-3] if outer.size > 2 else 0.7 * bulk)

    def occupied(self) -> tuple[np.ndarray, np.ndarray, None]:
        """The phases and x on the host. As `Sinogram.occupied`, but each point counts once."""
        return checks.to_host(self.phase), checks.to_host(self.x), None

    def correlation(self) -> series.Correlation:
        """How many samples in a row count as one."""
        known, probe = self.origin.uncertainty.correlation, Probe()
        if len(self) < series.FEWEST:
            return known
        probe.add(self.phase, self.x, checks.unit_scale(self.vacuum_variance))
        return series.correlation(sinusoids.residuals(probe)).at_least(known)

    def code_width(self) -> float:
        """The step between a digitiser's codes, or 0 if x does not come in steps."""
        if known := self.origin.uncertainty.code_width:
            return known / checks.unit_scale(self.vacuum_variance)
        return codes.sampled_width(self.x)

    def without_comb(self, dim: int) -> "Quadratures":
        """These samples, each moved at random within its code if dimension `dim` resolves codes."""
        step = self.code_width()
        if not codes.are_resolved(step * checks.unit_scale(self.vacuum_variance), dim, len(self)):
            return self
        dither = np.random.default_rng(len(self)).uniform(-step / 2, step / 2, len(self))
        origin = replace(self.origin, uncertainty=replace(self.origin.uncertainty, code_width=0.0))
        x = checks.to_host(self.x) + dither
        return Quadratures(self.phase, x, vacuum_variance=self.vacuum_variance, origin=origin)

    def edges(self, bins: int) -> np.ndarray:
        """`bins` equal bins over ±bulk. Any further bins are each a quarter wider than the last."""
        bins = checks.integer("bins", bins, 1, 10**8)
        inner, outer = self.bulk(), checks.extent("x", self.x)
        extra = math.ceil(math.log(max(outer / inner, 1), 1.25))
        beyond = inner * 1.25 ** np.arange(1, extra + 1)
        return np.concatenate([-beyond[::-1], np.linspace(-inner, inner, bins + 1), beyond])

    def bin(
        self,
        bins: int,
        *,
        blocks: int | None = None,
        backend: str = "auto",
        device: int | None = None,
    ) -> Sinogram:
        """A sinogram on `edges(bins)`, with one row for each distinct phase.

        With `blocks`, the samples of each phase are dealt to that many blocks in turn. The
        sinogram keeps the samples' correlation time, which it could not show itself.
        """
        sinogram = self._histogram(bins, blocks, backend, device)
        step = self.code_width() * checks.unit_scale(self.vacuum_variance)
        uncertainty = replace(
            self.origin.uncertainty, correlation=self.correlation(), code_width=step
        )
        sinogram.origin = replace(sinogram.origin, uncertainty=uncertainty)
        return sinogram

    def _histogram(
        self, bins: int, blocks: int | None, backend: str, device: int | None
    ) -> Sinogram:
        edges = self.edges(bins)
        depth = 1 if blocks is None else checks.integer("blocks", blocks, 2)
        engine = backends.select(backend, device)
        with engine.active():
            distinct, _ = phases.survey(engine, self.phase)
            shape = (depth, distinct.size, edges.size - 1)
            resources.require(
                8 * math.prod(shape),
                f"A sinogram of {distinct.size:,} phases and {bins:,} bins",
                "Use fewer bins, round the phases, or reconstruct without binning.",
                engine.free_memory(),
            )
            counts = engine.xp.zeros((depth * distinct.size, shape[2]), np.int64)
            table, limits = engine.asarray(distinct), engine.asarray(edges)
            dealer = phases.Dealer(
                engine, depth, np.full(distinct.size, -1), np.zeros(distinct.size)
            )
            for phase, x in engine.stream([self.phase, self.x], CHUNK):
                line = engine.locate(phase, table)
                if blocks:
                    line += dealer.deal(line) * distinct.size
                engine.histogram(counts, line, x, limits)
            counts = counts.reshape(shape if blocks else shape[1:])
            if not checks.on_device(self.x):
                counts = engine.to_host(counts)
        return Sinogram(
            counts,
            distinct,
            edges,
            vacuum_variance=self.vacuum_variance,
            origin=replace(self.origin, binned_here=True),
        )


def _look_like_degrees(some: np.ndarray, largest: float) -> bool:
    """Round numbers, or a range that ends at half a turn or a whole one, or a step short of it."""
    values = np.unique(checks.to_host(some))
    if (values % 0.5 == 0).all():
        return True
    step = float(np.median(np.diff(values))) if 1 < values.size < 500 else 0.0
    ends = (abs(largest + extra - turn) for turn in (180, 360) for extra in (0, step))
    return min(ends) < 0.3
