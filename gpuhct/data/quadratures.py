"""Homodyne samples."""

import math

import numpy as np

from gpuhct import backends, checks, resources
from gpuhct.data import phases
from gpuhct.data.origin import Origin
from gpuhct.data.sinogram import Sinogram
from gpuhct.errors import InputError
from gpuhct.hints import Numbers

CHUNK = 1 << 21
MAX_PHASE = 1e9  # Beyond this a float64 no longer holds the angle to 1e-7.


class Quadratures:
    """Pairs of a phase in radians and a quadrature, as NumPy or CuPy arrays. They are not copied.

    `vacuum_variance` is the variance of x for the vacuum, in the units of x. It has no default,
    because a wrong guess gives a plausible wrong state. `origin` says where the data came from.
    """

    counted = True  # As a `Sinogram` may not be.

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
        if largest > 7 and (self.phase[:: len(self) // 997 + 1] % 0.5 == 0).all():
            self.origin = self.origin.doubting(
                f"The phases are round numbers up to {largest:g}, and were read as radians. If "
                "they are degrees, convert them."
            )

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Quadratures({len(self):,} samples, vacuum_variance={self.vacuum_variance:g})"

    def bulk(self) -> float:
        """The largest |x| that is no stray. Strays lie beyond three times the range of the rest."""
        probe = np.abs(checks.to_host(self.x[:: len(self) // 100_003 + 1]).astype(float))
        limit = 3 * np.quantile(probe, 0.99, method="lower") + 12 * math.sqrt(self.vacuum_variance)
        largest = checks.extent("x", self.x)
        if largest > limit:
            largest = checks.extent("x", self.x[(self.x <= limit) & (self.x >= -limit)])
        return largest or math.sqrt(self.vacuum_variance)

    def edges(self, bins: int) -> np.ndarray:
        """`bins` equal bins over ±bulk. Strays get more, each a quarter wider than the last."""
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

        With `blocks`, the samples of each phase are dealt to that many blocks in turn.
        """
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
            counts, distinct, edges, vacuum_variance=self.vacuum_variance, origin=self.origin
        )
