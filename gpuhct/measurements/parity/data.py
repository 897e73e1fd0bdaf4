"""A cavity's displaced parity."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuhct import checks
from gpuhct.data import Measured
from gpuhct.data.origin import Origin
from gpuhct.data.uncertainty import Nuisance
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Numbers

PARAMETERS = ("contrast", "level")  # Of the uncertainty. The level is the signal's offset.


@dataclass(frozen=True)
class Readout:
    """signal = offset + contrast × parity. `covariance` is that of the two."""

    contrast: float
    offset: float
    covariance: np.ndarray
    warnings: tuple[CodedWarning, ...] = ()

    @classmethod
    def fitted(cls, alpha: np.ndarray, signal: np.ndarray) -> "Readout":
        """From the vacuum's scan, which is exp(-2|α|²). Its centre and its width are left free."""
        from scipy.optimize import least_squares

        level, size = float(np.median(signal)), float(np.ptp(signal))
        if size == 0 or alpha.size < 8 or np.abs(alpha).min() > 0.6:
            raise InputError(
                "The vacuum's scan shows no peak: it needs at least 8 points that vary, and some "
                "near α = 0. Give contrast and offset."
            )
        scaled = (signal - level) / size

        def misses(numbers: np.ndarray) -> np.ndarray:
            contrast, offset, width, *centre = numbers
            return (
                offset
                + contrast * np.exp(-0.5 * abs((alpha - complex(*centre)) / width) ** 2)
                - scaled
            )

        height = scaled[np.abs(alpha).argmin()]
        fits = (least_squares(misses, [height, 0, width, 0, 0]) for width in (0.5, 1.0))
        fit = min(fits, key=lambda each: each.cost)
        noise = math.sqrt(2 * fit.cost / (alpha.size - 5))
        covariance = np.linalg.pinv(fit.jac.T @ fit.jac) * noise**2
        errors, width, centre = np.sqrt(covariance.diagonal()), abs(fit.x[2]), complex(*fit.x[3:])
        if not abs(fit.x[0]) > 6 * max(errors[0], noise / 6):
            raise InputError("The vacuum's scan shows no peak above its noise. Check that file.")
        warnings = []
        if abs(width - 0.5) > max(4 * errors[2], 0.015):
            warnings.append(
                CodedWarning(
                    "alpha-scale",
                    f"α seems to be scaled wrongly: the vacuum's width is {width:.3f} ± "
                    f"{errors[2]:.3f}, not 0.5. That biases the photon number. Multiply α by "
                    f"{0.5 / width:.3f}, unless the cavity is warm.",
                )
            )
        if abs(centre) > max(4.5 * errors[3:].max(), 0.03):
            warnings.append(
                CodedWarning(
                    "alpha-offset",
                    f"The vacuum's scan is centred on α = {centre:.2f}. Subtract that from α.",
                )
            )
        contrast, offset = fit.x[:2] * size
        return cls(contrast, offset + level, covariance[:2, :2] * size**2, tuple(warnings))


class DisplacedParity(Measured):
    """Measured Tr ρ D(α) Π D†(α), which is (π/2) W(α), at complex points of any shape.

    error: the standard error of each value, or one for all. By default the fit estimates it.
    shots: each value is the mean of so many outcomes ±1, and the likelihood is binomial.
    vacuum: the same scan of the vacuum, from which `contrast` and `offset` are fitted.
    contrast, offset: the values are offset + contrast × parity.
    """

    measurement = "parity"

    def __init__(
        self,
        alpha: Numbers,
        parity: Numbers,
        *,
        error: Numbers | None = None,
        shots: Numbers | None = None,
        vacuum: "Numbers | DisplacedParity | None" = None,
        contrast: float | None = None,
        offset: float | None = None,
        origin: Origin | None = None,
    ) -> None:
        points = np.asarray(checks.to_host(alpha))
        if points.dtype.kind not in "iufc" or not np.isfinite(points).all() or not points.size:
            raise InputError("alpha must be finite complex numbers: the points of the scan.")
        self.alpha, self._shape = points.astype(complex).ravel(), points.shape
        self.signal = self._each("parity", parity, False)
        self.error = None if error is None else self._each("error", error)
        self.shots = None if shots is None else self._each("shots", shots)
        if self.error is not None and (self.shots is not None or self.error.min() <= 0):
            raise InputError("error must be above 0, and shots set it already. Give one of them.")
        if self.shots is not None and (
            self.shots.min() < 1 or (self.shots % 1).any() or abs(self.signal).max() > 1
        ):
            raise InputError(
                "With shots, which are whole numbers, parity must be their means in [-1, 1]."
            )
        if vacuum is not None and (contrast is not None or offset is not None):
            raise InputError("vacuum sets the contrast and the offset. Give it or them.")
        if isinstance(vacuum, DisplacedParity):
            readout = Readout.fitted(vacuum.alpha, vacuum.signal)
        elif vacuum is not None:
            readout = Readout.fitted(self.alpha, self._each("vacuum", vacuum, False))
        else:
            size = 1.0 if contrast is None else checks.finite("contrast", contrast)
            if not size:
                raise InputError("contrast is 0. Give the signal of the vacuum at α = 0.")
            readout = Readout(size, checks.finite("offset", offset or 0.0), np.zeros((2, 2)))
        self.origin = origin or Origin()
        self._calibrate(readout)

    def _calibrate(self, readout: Readout) -> None:
        uncertainty = self.origin.uncertainty.without(*PARAMETERS)
        if readout.covariance.any():
            uncertainty = uncertainty.adding(
                Nuisance.of("vacuum scan", PARAMETERS, readout.covariance)
            )
        self.origin = replace(self.origin, uncertainty=uncertainty).with_warnings(*readout.warnings)
        self.readout = readout

    @classmethod
    def from_counts(
        cls, alpha: Numbers, even: Numbers, odd: Numbers, **more: Any
    ) -> "DisplacedParity":
        """From how often each outcome was seen. `more` is as for the class."""
        plus, minus = (checks.real_array("counts", each).astype(float) for each in (even, odd))
        if (
            plus.shape != minus.shape
            or min(plus.min(), minus.min()) < 0
            or not (plus + minus).all()
        ):
            raise InputError(
                "even and odd must be counts of one shape, with a shot at every point."
            )
        return cls(alpha, (plus - minus) / (plus + minus), shots=plus + minus, **more)

    def _each(self, name: str, given: Numbers, shared: bool = True) -> np.ndarray:
        values = checks.to_host(
            checks.real_array(name, np.atleast_1d(checks.to_host(given)))
        ).astype(float)
        checks.extent(name, values)
        flat = values.size == self.alpha.size and min(values.ndim, len(self._shape)) <= 1
        if not (values.shape == self._shape or flat or (shared and values.size == 1)):
            raise InputError(
                f"{name} has shape {values.shape}, and alpha has {self._shape}. Give a value for "
                "each point."
            )
        return np.broadcast_to(values.ravel(), self.alpha.shape)

    @property
    def contrast(self) -> float:
        """As given, or as fitted to the vacuum."""
        return self.readout.contrast

    @property
    def offset(self) -> float:
        """As given, or as fitted to the vacuum."""
        return self.readout.offset

    @property
    def parity(self) -> np.ndarray:
        """The values with the contrast and the offset undone."""
        return (self.signal - self.offset) / self.contrast

    def noise(self) -> np.ndarray:
        """The standard error of each parity: as stated, or else as the scan's rim shows it."""
        if self.shots is not None:
            even = (self.shots * (1 + self.signal) / 2 + 1) / (self.shots + 2)
            return 2 * np.sqrt(even * (1 - even) / self.shots) / abs(self.contrast)
        if self.error is not None:
            return self.error / abs(self.contrast)
        rim = self.parity[np.abs(self.alpha) >= np.quantile(np.abs(self.alpha), 0.75)]
        scatter = 1.4826 * np.median(np.abs(rim - np.median(rim)))
        return np.full(len(self), max(scatter, 1e-3))

    def __len__(self) -> int:
        return self.alpha.size

    def __repr__(self) -> str:
        return f"DisplacedParity({len(self):,} points)"
