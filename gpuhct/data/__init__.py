"""Measured data: samples, sinograms, their phases and their calibration."""

from typing import Any, TypeAlias

from gpuhct.data.heterodyne import Heterodyne
from gpuhct.data.parity import DisplacedParity
from gpuhct.data.quadratures import Quadratures
from gpuhct.data.sinogram import Sinogram
from gpuhct.errors import InputError

Data: TypeAlias = Quadratures | Sinogram
Scanned: TypeAlias = Heterodyne | DisplacedParity  # They sample phase space itself.
Measured: TypeAlias = Data | Scanned


def measured(data: Any) -> Measured:
    return data if isinstance(data, Scanned) else checked(data)


def checked(data: Any) -> Data:
    if isinstance(data, Scanned):
        raise InputError(
            f"This takes homodyne data, not {type(data).__name__}. For the state, use "
            "maximum_likelihood (--method maxlik)."
        )
    if not isinstance(data, Quadratures | Sinogram):
        raise InputError(
            f"data must be Quadratures or a Sinogram, not {type(data).__name__}. Wrap arrays in "
            "Quadratures(phase, x, vacuum_variance=...), or read files with load."
        )
    return data
