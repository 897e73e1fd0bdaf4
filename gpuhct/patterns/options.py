"""The settings of a pattern-function reconstruction, checked."""

from dataclasses import field

from gpuhct import backends, checks
from gpuhct.backends.protocol import Backend
from gpuhct.errors import InputError
from gpuhct.options.declaration import Values
from gpuhct.options.estimating import PatternOptions


class Options(Values, of=PatternOptions):
    """See `gpuhct.reconstruct`."""

    dim: int = field(kw_only=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            dim=checks.dimension(self.dim),
            efficiency=checks.efficiency(self.efficiency),
            max_memory=checks.byte_count(self.max_memory),
        )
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
