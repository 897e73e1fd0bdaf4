"""What the readers of each file type hand on: columns of numbers, not yet understood."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from gpuhct import checks
from gpuhct.backends.protocol import spans
from gpuhct.hints import PathLike, Paths
from gpuhct.storage.paths import expand

LAYOUTS = ("columns", "rows", "values", "histogram")
CHUNK_VALUES = 1 << 22


@dataclass(frozen=True)
class Reading:
    """See `gpuhct.load`."""

    vacuum_variance: float | None = None
    vacuum: Any = None
    phase_unit: str | None = None
    phase_sign: int = 1
    phases: Any = None
    phase_column: str | int | None = None
    x_column: str | int | None = None
    layout: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    drop_invalid: bool = False
    sweep: str | None = None
    shots: int | None = None
    offset: float | str | None = None

    def __post_init__(self) -> None:
        spelled = {"degrees": "deg", "degree": "deg", "radians": "rad", "radian": "rad"}
        object.__setattr__(self, "phase_unit", spelled.get(self.phase_unit or "", self.phase_unit))
        checks.choice("phase_unit", self.phase_unit, (None, "deg", "rad", "mrad", "pi"))
        checks.choice("phase_sign", self.phase_sign, (1, -1))
        checks.choice("layout", self.layout, (None, *LAYOUTS))
        checks.choice("delimiter", self.delimiter, (None, ",", ";", "|", "\t", " ", "tab", "space"))
        checks.choice("decimal", self.decimal, (None, ".", ","))
        checks.choice("sweep", self.sweep, (None, "ramp", "triangle"))
        if self.vacuum_variance is not None:
            checks.positive("vacuum_variance", self.vacuum_variance)
        if self.offset not in (None, "fit"):
            object.__setattr__(self, "offset", checks.finite("offset", self.offset, '"fit" or '))
        if self.shots is not None:
            checks.integer("shots", self.shots)

    def stated(self) -> bool:
        """Whether any option differs from its default."""
        values = ((getattr(self, each.name), each.default) for each in fields(self))
        return any(
            value is not None if usual is None else value != usual for value, usual in values
        )

    def files(self) -> list[Path]:
        """The files that these options name."""
        named = self.vacuum is not None and not isinstance(self.vacuum, np.ndarray)
        found = expand(self.vacuum) if named else []
        listed = isinstance(self.phases, str | Path) and len(str(self.phases)) < 250
        return [*found, Path(self.phases)] if listed and Path(self.phases).is_file() else found


class ReadingOptions(TypedDict, total=False):
    """The keywords of `gpuhct.load`, for the functions that pass them on."""

    vacuum_variance: float | None
    vacuum: Paths | np.ndarray | None
    phase_unit: str | None
    phase_sign: int
    phases: PathLike | ArrayLike | None
    phase_column: str | int | None
    x_column: str | int | None
    layout: str | None
    delimiter: str | None
    decimal: str | None
    drop_invalid: bool
    sweep: str | None
    shots: int | None
    offset: float | str | None


@dataclass
class Chunk:
    """Some rows. What is not a number is NaN."""

    columns: Sequence[np.ndarray]
    where: Callable[[int], str]  # Names a row for an error message.
    blank: dict[int, np.ndarray] = field(default_factory=dict)  # The empty cells of some columns.


@dataclass
class Table:
    name: str
    titles: list[str]  # Empty strings where there is no header.
    chunks: Callable[[], Iterator[Chunk]]
    label: str = ""  # The name of a variable or a row, which may hold its phase.
    text_columns: frozenset[int] = frozenset()
    phases: np.ndarray | None = None  # One for each column, if the file lists them.
    phase_title: str = ""
    paired: bool = False  # The columns are known to be the phase, x, and perhaps a count.


@dataclass
class Histogram:
    name: str
    values: np.ndarray  # [phase, bin], or [block, phase, bin]
    phases: np.ndarray | None
    phase_title: str
    positions: np.ndarray  # Edges or centres.
    densities: bool  # Whether the file calls them densities.


@dataclass
class Content:
    """All that one file holds."""

    tables: list[Table] = field(default_factory=list)
    histogram: Histogram | None = None
    remarks: str = ""  # Any preamble and comments above the data.
    form: str = ""  # How the file was parsed, in words.
    vacuum_variance: float | None = None
    doubts: tuple[str, ...] = ()


def array_table(
    name: str, titles: list[str], rows: int, read: Callable[[slice], Sequence[Any]], **more: Any
) -> Table:
    """A table whose `read` gives the columns of some rows."""

    def chunks() -> Iterator[Chunk]:
        for span in spans(rows, CHUNK_VALUES // len(titles)):
            columns = [np.array(column, np.float64).ravel() for column in read(span)]
            yield Chunk(columns, lambda row, start=span.start: f"{name}, row {start + row + 1}")  # type: ignore[misc]

    return Table(name, titles, chunks, **more)
