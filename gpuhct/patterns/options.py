"""The settings of a pattern-function reconstruction, checked."""

from dataclasses import dataclass, field
from typing import TypedDict

from gpuhct import backends, checks
from gpuhct.backends.protocol import Backend
from gpuhct.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `gpuhct.reconstruct`."""

    dim: int = field(kw_only=False)
    bins: int | None = None
    blocks: int | None = None
    errors: bool = True
    balance_phases: bool = True
    max_offset: int | None = None
    efficiency: float = 1.0
    precision: str = "single"
    backend: str = "auto"
    max_memory: float | str | None = None
    device: int | None = None

    def __post_init__(self) -> None:
        plain = {
            "dim": checks.dimension(self.dim),
            "efficiency": checks.efficiency(self.efficiency),
            "max_memory": checks.byte_count(self.max_memory),
            "errors": bool(self.errors),
            "balance_phases": bool(self.balance_phases),
        }
        for name, least in (("bins", 1), ("blocks", 2), ("max_offset", 0), ("device", 0)):
            if getattr(self, name) is not None:
                plain[name] = checks.integer(name, getattr(self, name), least)
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        checks.real_type(self.precision)
        checks.choice("backend", self.backend, backends.NAMES)
        if self.efficiency <= 0.5:
            raise InputError(
                f"Pattern functions cannot undo an efficiency of {self.efficiency:g}: they need "
                "more than 0.5. Use maximum likelihood (maximum_likelihood, or --method maxlik)."
            )

    @property
    def offsets(self) -> int:
        """How many diagonals are wanted."""
        return self.dim if self.max_offset is None else min(self.dim, self.max_offset + 1)

    def engine(self) -> Backend:
        return backends.select(self.backend, self.device)


class OptionWords(TypedDict, total=False):
    """The same as keywords, for the functions that pass them on."""

    bins: int | None
    blocks: int | None
    errors: bool
    balance_phases: bool
    max_offset: int | None
    efficiency: float
    precision: str
    backend: str
    max_memory: float | str | None
    device: int | None
