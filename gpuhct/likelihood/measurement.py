"""All that the optimiser knows of a measurement: a linear map, its adjoint and a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from gpuhct.backends.protocol import Array, Backend
from gpuhct.likelihood.laws import Law

# Every outcome has at least this density, in engine units. It lies well above the maps' rounding.
FLOOR = 1e-9


class Columns(Protocol):
    """The same map for ρ = C C†, where that is cheaper without the matrix."""

    def predict(self, factor: Array) -> Array: ...

    def operator(self, values: Array) -> Callable[[Array], Array]:
        """The product of `adjoint(values)` with some columns."""


class Measurement(ABC):
    backend: Backend
    dim: int
    law: Law
    total: float  # The number of observations.
    overshoot = 1.0  # The share of `tol` that a search aims at, where going on costs little.
    kind: type = np.complex128  # Of the matrices that it takes.

    @abstractmethod
    def forward(self, rho: Array) -> Array:
        """The value that ρ predicts for each observation."""

    @abstractmethod
    def adjoint(self, values: Array) -> Array:
        """The Hermitian R with Tr R ρ = Σ values × forward(ρ)."""

    def summary(self, factor: Array, values: Array, exact: float) -> tuple["Measurement", Array]:
        """A cheaper measurement whose likelihood bends alike near this state, and its values.

        About the share `exact` of the observations is kept as it is.
        """
        return self, values

    def columns(self, rank: int) -> Columns | None:
        return None
