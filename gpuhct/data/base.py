"""What the data of every kind of measurement have in common."""

from typing import ClassVar

from gpuhct import kinds
from gpuhct.data.origin import Origin
from gpuhct.data.series import Correlation


class Measured:
    """The base class of data. `kind` supplies all that depends on how they were measured."""

    measurement: ClassVar[str]  # The name under which their kind is registered.
    origin: Origin
    counted: bool = True  # False for densities, whose number of samples is not known.

    @property
    def kind(self) -> kinds.Kind:
        """The kind of measurement."""
        return kinds.named(self.measurement)

    def correlation(self) -> Correlation:
        """How many observations in a row count as one."""
        return self.origin.uncertainty.correlation
