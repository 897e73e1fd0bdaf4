"""IQ samples behind a noisy amplifier."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuhct import checks
from gpuhct.backends.protocol import spans
from gpuhct.data.origin import Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Numbers

BLOCKS = 64
Edges = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Run:
    """Complex samples, or counts[I, Q] with their `edges`."""

    values: np.ndarray
    edges: Edges | None

    @classmethod
    def of(cls, name: str, given: Numbers, edges: Edges | None) -> "Run":
        values = np.asarray(checks.to_host(given))
        if edges is not None and not np.iscomplexobj(values):
            shape = edges[0].size - 1, edges[1].size - 1
            if (
                values.shape != shape
                or checks.real_array(name, values).min() < 0
                or (values % 1).any()
            ):
                raise InputError(
                    f"{name} has shape {values.shape}. With these edges it must be whole counts "
                    f"[I, Q] of shape {shape}."
                )
            run = cls(values.astype(np.int64), edges)
        else:
            if values.dtype.kind in "iuf" and values.ndim == 2 and values.shape[1] == 2:
                values = values[:, 0] + 1j * values[:, 1]
            if values.dtype.kind != "c" or not np.isfinite(values).all():
                raise InputError(
                    f"{name} must be finite complex samples I + iQ, or two columns I and Q. For a "
                    "histogram give its edges."
                )
            run = cls(values.ravel(), None)
        if run.count < 2 * BLOCKS:
            raise InputError(f"{name} has {run.count} samples. Give at least {2 * BLOCKS}.")
        return run

    @property
    def count(self) -> int:
        return self.values.size if self.edges is None else int(self.values.sum())

    @property
    def blur(self) -> np.ndarray:
        """The covariance that bins add (Sheppard)."""
        return np.diag([np.mean(np.diff(e) ** 2) / 12 for e in self.edges or (np.zeros(2),) * 2])

    def pieces(self, blocks: int = 1) -> Iterator[tuple[int, np.ndarray, np.ndarray | None]]:
        """The block, some points, and any counts. Samples go in runs, in case they correlate."""
        if self.edges is None:
            for block, run in enumerate(np.array_split(self.values, blocks)):
                for span in spans(run.size, 1 << 16):
                    yield block, run[span].astype(complex, copy=False), None
            return
        i, q = ((edges[1:] + edges[:-1]) / 2 for edges in self.edges)
        used = self.values > 0
        points, shares = (i[:, None] + 1j * q)[used], np.full(blocks, 1 / blocks)
        dealt = np.random.default_rng(self.count).multinomial(self.values[used], shares)
        for block in range(blocks):
            yield block, points, dealt[:, block]

    def spread(self) -> tuple[complex, np.ndarray]:
        """The mean, and the covariance of I and Q."""
        sums, centre = np.zeros((3, 3)), None
        for _, points, counts in self.pieces():
            centre = complex(np.average(points, weights=counts)) if centre is None else centre
            rows = np.array(
                [points.real - centre.real, points.imag - centre.imag, np.ones(points.size)]
            )
            sums += rows @ (rows if counts is None else rows * counts).T
        mean = sums[2, :2] / sums[2, 2]
        return complex(*mean) + (centre or 0), sums[:2, :2] / sums[2, 2] - np.outer(mean, mean)


class Heterodyne:
    """Complex samples S = √gain (a + h†), where the amplifier's mode h holds `noise_photons`.

    `reference` is a run with the signal in vacuum. Any two of it, `gain` and `noise_photons` fix
    the units, and none has a default. The reference also gives `offset`, and the imbalance of Q
    against I. With `edges`, a pair for I and for Q, the runs are histograms counts[I, Q].
    """

    counted = True

    def __init__(
        self,
        iq: Numbers,
        *,
        reference: Numbers | None = None,
        gain: float | None = None,
        noise_photons: float | None = None,
        edges: tuple[Numbers, Numbers] | None = None,
        origin: Origin | None = None,
    ) -> None:
        if sum(each is None for each in (reference, gain, noise_photons)) > 1:
            raise InputError(
                "Heterodyne data need two of reference, gain and noise_photons (--reference, "
                "--gain, --noise-photons). A wrong guess would give a plausible wrong state."
            )
        bins = None if edges is None else _edges(edges)
        self.signal = Run.of("iq", iq, bins)
        self.vacuum = None if reference is None else Run.of("reference", reference, bins)
        self.origin = origin or Origin()
        self.stated = {"gain": gain, "noise_photons": noise_photons}
        gain = None if gain is None else checks.positive("gain", gain)
        if noise_photons is not None and checks.finite("noise_photons", noise_photons) < 0:
            raise InputError(f"noise_photons is {noise_photons}. Give 0 or more.")
        self.offset, shape, power = 0j, np.eye(2), (gain or 0) * (1 + (noise_photons or 0))
        if self.vacuum is not None:
            self.offset, covariance = self.vacuum.spread()
            covariance -= self.vacuum.blur
            if not np.linalg.eigvalsh(covariance)[0] > 1e-6 * covariance.trace():
                raise InputError("The reference does not vary in both I and Q. Check its columns.")
            power = 2 * math.sqrt(np.linalg.det(covariance))
            shape = np.linalg.cholesky(covariance * 2 / power)
        self.gain = gain or power / (1 + (noise_photons or 0))
        self.noise_photons = self._noise(power, noise_photons)
        # Takes I and Q, less the offset, to z. Then the vacuum has <|z|²> = 1.
        self.whitening = np.linalg.inv(shape) / math.sqrt(self.gain * (1 + self.noise_photons))

    def _noise(self, power: float, stated: float | None) -> float:
        found = power / self.gain - 1
        slack = 5 * (1 + found) / math.sqrt(self.vacuum.count) if self.vacuum else 1e-9
        if found < -slack - 0.01:
            raise InputError(
                f"With the gain {self.gain:g}, the reference has {found + 1:.3g} of the vacuum's "
                "noise, which no amplifier gives. The gain is of power, in the samples' units."
            )
        if stated is not None and abs(found - stated) > slack + 0.01 * (1 + stated):
            self.origin = self.origin.with_warnings(
                CodedWarning(
                    "noise-photons-conflict",
                    f"The reference and the gain give {found:.3g} noise photons, not {stated:g}. "
                    "Those two were used. Check the calibration.",
                )
            )
        return max(found, 0.0)

    @property
    def iq(self) -> np.ndarray:
        """The samples or the counts, as given."""
        return self.signal.values

    @property
    def reference(self) -> np.ndarray | None:
        """The same for the reference run."""
        return None if self.vacuum is None else self.vacuum.values

    @property
    def efficiency(self) -> float:
        """z follows the Husimi function of the state after this loss."""
        return 1 / (1 + self.noise_photons)

    def standard(self, points: np.ndarray) -> np.ndarray:
        """Samples as z."""
        centred, ((a, _), (b, c)) = points - self.offset, self.whitening
        return a * centred.real + 1j * (b * centred.real + c * centred.imag)

    def powers(self, run: Run, order: int) -> np.ndarray:
        """Σ z*^j z^k for j, k ≤ order in each block: [block, j, k]."""
        sums = np.zeros((BLOCKS, order + 1, order + 1), complex)
        for block, points, counts in run.pieces(BLOCKS):
            z, rows = self.standard(points), np.ones((order + 1, points.size), complex)
            for k in range(order):
                rows[k + 1] = rows[k] * z
            sums[block] += rows.conj() @ (rows if counts is None else rows * counts).T
        return sums

    def __len__(self) -> int:
        return self.signal.count

    def __repr__(self) -> str:
        units = f"gain={self.gain:.4g}, noise_photons={self.noise_photons:.4g}"
        return f"Heterodyne({len(self):,} samples, {units})"


def _edges(given: tuple[Numbers, Numbers]) -> Edges:
    found = [checks.axis("edges", each) for each in given] if len(given) == 2 else []
    if not found or any(each.size < 3 or (np.diff(each) <= 0).any() for each in found):
        raise InputError("edges must be two increasing arrays: those of I, and those of Q.")
    return found[0], found[1]
