"""Where data came from."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Calibration:
    """The detector's offset and the vacuum's variance in the data's units, with standard errors."""

    offset: float
    offset_error: float
    variance: float
    variance_error: float
    samples: int
    doubts: tuple[str, ...] = ()  # About the file that it came from.

    def engine_errors(self) -> tuple[float, float]:
        """The standard errors that it leaves in x: of its gain, and its offset in engine units."""
        gain = self.variance_error / self.variance / 2
        offset = self.offset_error / math.sqrt(self.variance) / 2
        return gain if gain > 0 else 0.0, offset if offset > 0 else 0.0  # NaN is not known.

    def __str__(self) -> str:
        if not self.samples:
            return f"offset {self.offset:.6g}, variance {self.variance:.6g}, of unknown accuracy"
        return (
            f"offset {self.offset:.6g} ± {self.offset_error:.2g}, variance {self.variance:.6g} ± "
            f"{self.variance_error:.2g} ({self.variance_error / self.variance:.2%}), from "
            f"{self.samples:,} samples"
        )


def distortions(phase: np.ndarray) -> np.ndarray:
    """[6, phase]: the only errors of a phase that move the mean or the variance to first order."""
    return np.array([wave(k * phase) for k in (1, 2, 4) for wave in (np.cos, np.sin)])


@dataclass(frozen=True)
class Origin:
    understood: tuple[str, ...] = ()  # How the files were read, a statement to a line.
    doubts: tuple[str, ...] = ()  # Every result made from the data repeats these as warnings.
    calibration: Calibration | None = None
    binned_here: bool = False  # A histogram that we made has room for every sample.
    # What independent standard errors of a fitted phase add to it, as mixes of its `distortions`.
    phase_errors: tuple[tuple[float, ...], ...] = ()
    # How the samples were prepared, for the report: "mode", "spectrum" and "sweep".
    curves: dict[str, list] = field(default_factory=dict, repr=False, hash=False)

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Origin":
        given = plain["calibration"]
        return cls(
            tuple(plain["understood"]),
            tuple(plain["doubts"]),
            given and Calibration(**given | {"doubts": tuple(given["doubts"])}),
            phase_errors=tuple(map(tuple, plain["phase_errors"])),
            curves=plain["curves"],
        )

    def saying(self, line: str) -> "Origin":
        return replace(self, understood=(*self.understood, line))

    def doubting(self, doubt: str) -> "Origin":
        return replace(self, doubts=tuple(dict.fromkeys([*self.doubts, doubt])))
