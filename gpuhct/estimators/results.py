"""What the estimators return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhct import backends, metrics, states
from gpuhct.errors import InputError
from gpuhct.estimators import bands
from gpuhct.estimators.operators import SampleSpread, block_error
from gpuhct.version import __version__


@dataclass(kw_only=True, eq=False, repr=False)
class Estimate:
    """A density matrix, and how it was made."""

    rho: np.ndarray
    samples: float
    counted: bool = True  # False if the data were densities, for which `samples` is only their sum.
    settings: dict[str, Any]
    backend: str
    warnings: list[str] = field(default_factory=list)
    origin: list[str] = field(default_factory=list)  # How the data files were understood.
    version: str = __version__

    @property
    def dim(self) -> int:
        return len(self.rho)

    @property
    def trace(self) -> float:
        return float(self.rho.trace().real)

    def physical(self) -> np.ndarray:
        """The density matrix nearest to `rho` in the Frobenius norm."""
        return metrics.nearest_state(self.rho)

    def _operator(self, op: Any) -> np.ndarray:
        operator = states.as_array("op", op)
        if operator.shape != self.rho.shape:
            raise InputError(f"op has shape {operator.shape}, but rho has shape {self.rho.shape}.")
        return operator


@dataclass(kw_only=True, eq=False, repr=False)
class LinearEstimate(Estimate):
    """`error.real` is the standard error of Re ρ, and `error.imag` that of Im ρ."""

    error: np.ndarray | None = None
    trace_error: float | None = None
    block_rho: np.ndarray | None = None  # [blocks, dim, dim]
    spread: SampleSpread | None = None

    def expect(self, op: Any) -> tuple[Any, Any]:
        """Tr(ρ op) and its standard error, which is None if there are no errors.

        Both are floats for a Hermitian operator. Otherwise both are complex, and the error has the
        errors of the real and of the imaginary part, as `error` has.
        """
        operator = self._operator(op)
        if states.is_hermitian(operator, 1e-14):
            return self._expect_hermitian(operator)
        re, re_error = self._expect_hermitian((operator + operator.conj().T) / 2)
        im, im_error = self._expect_hermitian((operator - operator.conj().T) / 2j)
        return complex(re, im), None if re_error is None or im_error is None else complex(
            re_error, im_error
        )

    def _expect_hermitian(self, operator: np.ndarray) -> tuple[float, float | None]:
        count, kept = bands.used_offsets(operator), self.settings.get("max_offset")
        if kept is not None and count > kept + 1:
            raise InputError(
                f"op reaches |m - n| = {count - 1}, but only max_offset={kept} was reconstructed. "
                "Reconstruct with a larger max_offset."
            )
        value = float(np.vdot(operator, self.rho).real)
        if self.block_rho is not None:
            values = np.array([[np.vdot(operator, block)] for block in self.block_rho])
            return value, float(block_error(values)[0].real)
        if self.spread is None:
            return value, None
        # A stored result may be opened where its GPU is not, and one operator is little work.
        engine = backends.select("numpy" if self.backend == "numpy" else "cpu")
        return value, self.spread.error(engine, bands.to_band(np, operator, count), value)


@dataclass(kw_only=True, eq=False, repr=False)
class LikelihoodEstimate(Estimate):
    """No state of this dimension has a total log-likelihood above `log_likelihood` + `gap`."""

    log_likelihood: float
    gap: float
    converged: bool
    rank: int
    iterations: int

    def expect(self, op: Any) -> tuple[Any, None]:
        """Tr(ρ op), and None for its error, which takes `bootstrap`."""
        operator = self._operator(op)
        value = complex(np.vdot(self.rho, operator))
        return value.real if states.is_hermitian(operator, 1e-14) else value, None
