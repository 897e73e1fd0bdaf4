"""Where data came from."""

import math
from dataclasses import dataclass, replace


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


@dataclass(frozen=True)
class Origin:
    understood: tuple[str, ...] = ()  # How the files were read, a statement to a line.
    doubts: tuple[str, ...] = ()  # Every result made from the data repeats these as warnings.
    calibration: Calibration | None = None
    binned_here: bool = False  # A histogram that we made has room for every sample.

    def doubting(self, doubt: str) -> "Origin":
        return replace(self, doubts=tuple(dict.fromkeys([*self.doubts, doubt])))
