"""A figure with its interval, and the collection that also says what is missing."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gpuhct.errors import CodedWarning
from gpuhct.inference.moments import LowMoments

Z = 1.959964  # Standard errors in half of a 95% interval.
NAMES = (
    "mean_photons",
    "g2",
    "least_variance_db",
    "greatest_variance_db",
    "squeezing_angle",
    "parity",
    "wigner_origin",
    "wigner_minimum",
    "wigner_negativity",
    "purity",
    "entropy",
    "fidelity",
)


class Figure(NamedTuple):
    """A value, and an interval that holds the truth in at least 95% of experiments."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float) -> "Figure":
        """The figure with a symmetric interval."""
        return cls(float(value), float(value - half_width), float(value + half_width))

    @property
    def error(self) -> float:
        """The standard error that would give an interval this wide."""
        return (self.high - self.low) / (2 * Z)

    def digits(self) -> int:
        """The decimals that show two digits of the interval's width."""
        width = self.high - self.low
        return min(max(1 - math.floor(math.log10(width / 2)), 0), 9) if 0 < width < math.inf else 4

    def __repr__(self) -> str:
        value, low, high = (f"{number:.{self.digits()}f}" for number in self)
        return f"Figure({value}, low={low}, high={high})"


class Figures(Mapping[str, Figure]):
    """Figures by name. `withheld` has the reason for each that is absent.

    The names in `bounds` have an interval but no estimate, so quote the interval alone.
    `negative_by` is how many standard errors W's deepest point lies below 0, if it is shown to.
    """

    def __init__(self) -> None:
        self.found: dict[str, Figure] = {}
        self.withheld: dict[str, str] = {}
        self.bounds: set[str] = set()
        self.negative_by: float | None = None
        self.notes: list[CodedWarning] = []  # Warnings about the data.
        self.moments: LowMoments | None = None

    def give(
        self, name: str, figure: Figure, widest: float = math.inf, bound: bool = False
    ) -> None:
        """Add a figure, unless its interval is wider than all that it could be."""
        if not figure.high - figure.low < widest:
            self.withhold("the noise is too large", name)
            return
        self.found[name] = Figure(*map(float, figure))
        self.withheld.pop(name, None)
        self.bounds |= {name} if bound else set()

    def withhold(self, reason: str, *names: str) -> None:
        """Give the reason for each of these that has neither a value nor a reason yet."""
        for name in names:
            if name not in self.found:
                self.withheld.setdefault(name, reason)

    def __getitem__(self, name: str) -> Figure:
        if name in self.withheld:
            raise KeyError(f"{name} is withheld: {self.withheld[name]}")
        return self.found[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in NAMES if name in self.found)

    def __len__(self) -> int:
        return len(self.found)

    def __repr__(self) -> str:
        lines = [f"{name}: {figure!r}" for name, figure in self.items()]
        return "\n".join(
            lines + [f"{name}: withheld, {why}" for name, why in self.withheld.items()]
        )
