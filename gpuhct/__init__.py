"""Quantum homodyne tomography at high dimension, by Mosco and Maccone's pattern-function method.

Names are imported on first use, so that `import gpuhct` loads no numerical library.
"""

import importlib
from typing import Any

from gpuhct.errors import BackendError, InputError, TomographyWarning, TooLargeError
from gpuhct.version import __version__

_HOMES = {
    "api.accumulator": "Accumulator",
    "api.estimate": "maximum_likelihood reconstruct reconstruct_many",
    "api.files": "load load_result",
    "api.results": "MaximumLikelihood Reconstruction",
    "data": "Quadratures Sinogram",
    "data.calibration": "calibrate electronic_efficiency",
    "data.sweep": "recover_phase",
    "estimators.bootstrap": "bootstrap",
    "estimators.goodness": "goodness_of_fit",
    "estimators.moments": "moment moments",
    "estimators.patterns": "pattern_function",
    "io.datafiles": "save_data",
    "metrics": "entropy fidelity nearest_state parity purity trace_distance wigner_negativity",
    "phasespace.cartesian": "husimi wigner",
    "phasespace.polar": "wigner_polar",
    "phasespace.radon": "iradon radon",
    "simulation": "marginals simulate simulate_counts",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULES = ("plot", "progress", "states")

__all__ = ["BackendError", "InputError", "TomographyWarning", "TooLargeError", "__version__"]
__all__ += [*_HOME_OF, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"gpuhct.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'gpuhct' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"gpuhct.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
