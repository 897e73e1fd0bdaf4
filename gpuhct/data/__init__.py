"""Measured data: samples, sinograms, their phases and their calibration."""

from typing import Any, TypeAlias

from gpuhct.data.quadratures import Quadratures
from gpuhct.data.sinogram import Sinogram
from gpuhct.errors import InputError

Data: TypeAlias = Quadratures | Sinogram


def checked(data: Any) -> Data:
    if not isinstance(data, Quadratures | Sinogram):
        raise InputError(
            f"data must be Quadratures or a Sinogram, not {type(data).__name__}. Wrap arrays in "
            "Quadratures(phase, x, vacuum_variance=...), or read files with load."
        )
    return data
