"""Where data came from."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gpuhct.errors import CodedWarning, code_of, with_codes


@dataclass(frozen=True)
class Calibration:
    """The detector's offset and the vacuum's variance in the data's units, with standard errors."""

    offset: float
    offset_error: float
    variance: float
    variance_error: float
    samples: int
    warnings: tuple[CodedWarning, ...] = ()  # About the file that it came from.

    @property
    def doubts(self) -> tuple[CodedWarning, ...]:
        """Another name for `warnings`."""
        return self.warnings

    def plain(self) -> dict[str, Any]:
        """The same as plain values, for JSON."""
        numbers = {name: value for name, value in vars(self).items() if name != "warnings"}
        return numbers | _plain_warnings(self.warnings)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Calibration":
        """The inverse of `plain`."""
        numbers = (plain[each.name] for each in fields(cls) if each.name != "warnings")
        return replace(cls(*numbers), warnings=_stored_warnings(plain))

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


def _plain_warnings(warnings: tuple[CodedWarning, ...]) -> dict[str, list[str]]:
    return {"doubts": list(warnings), "warning_codes": [code_of(each) for each in warnings]}


def _stored_warnings(plain: dict[str, Any]) -> tuple[CodedWarning, ...]:
    return tuple(with_codes(plain["doubts"], plain.get("warning_codes")))


def distortions(phase: np.ndarray) -> np.ndarray:
    """[6, phase]: the only errors of a phase that move the mean or the variance to first order."""
    return np.array([wave(k * phase) for k in (1, 2, 4) for wave in (np.cos, np.sin)])


@dataclass(frozen=True)
class Origin:
    understood: tuple[str, ...] = ()  # How the files were read, a statement to a line.
    warnings: tuple[CodedWarning, ...] = ()  # Every result made from the data repeats these.
    calibration: Calibration | None = None
    binned_here: bool = False  # A histogram that we made has room for every sample.
    # What independent standard errors of a fitted phase add to it, as mixes of its `distortions`.
    phase_errors: tuple[tuple[float, ...], ...] = ()
    # How the samples were prepared, for the report: "mode", "spectrum" and "sweep".
    curves: dict[str, list] = field(default_factory=dict, repr=False, hash=False)

    def plain(self) -> dict[str, Any]:
        plain = {name: value for name, value in vars(self).items() if name != "warnings"}
        calibration = self.calibration and self.calibration.plain()
        return plain | _plain_warnings(self.warnings) | {"calibration": calibration}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Origin":
        given = plain["calibration"]
        return cls(
            tuple(plain["understood"]),
            _stored_warnings(plain),
            given and Calibration.from_plain(given),
            phase_errors=tuple(map(tuple, plain["phase_errors"])),
            curves=plain["curves"],
        )

    def saying(self, line: str) -> "Origin":
        return replace(self, understood=(*self.understood, line))

    def with_warnings(self, *warnings: CodedWarning) -> "Origin":
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *warnings])))

    def doubting(self, doubt: str) -> "Origin":
        """`with_warnings`, for a text that may have no code."""
        return self.with_warnings(*with_codes([doubt], None))

    @property
    def doubts(self) -> tuple[CodedWarning, ...]:
        """Another name for `warnings`."""
        return self.warnings
