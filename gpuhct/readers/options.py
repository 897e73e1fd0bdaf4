"""What the user says of the files."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from gpuhct import checks
from gpuhct.errors import InputError
from gpuhct.hints import PathLike, Paths
from gpuhct.readers import angles
from gpuhct.storage.paths import expand

LAYOUTS = ("columns", "rows", "values", "histogram")


@dataclass(frozen=True)
class Reading:
    """See `gpuhct.load`."""

    vacuum_variance: float | None = None
    vacuum: Any = None
    phase_unit: str | float | None = None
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
    vacuum_column: str | int | None = None
    phase_averaged: bool = False
    file_order: str = "natural"
    ignore_names: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "phase_unit", angles.asked_unit(self.phase_unit))
        checks.choice("file_order", self.file_order, ("natural", "given"))
        for rivals in (
            ("vacuum_variance", "vacuum", "vacuum_column"),
            ("phase_averaged", "sweep", "phases"),
        ):
            given = [
                name
                for name in rivals
                if getattr(self, name) is not None and getattr(self, name) is not False
            ]
            if len(given) > 1:
                what = "units" if "vacuum" in rivals else "phases"
                raise InputError(f"{' and '.join(given)} both set the {what}. Give one of them.")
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
        return found + self.phase_files()

    def phase_files(self) -> list[Path]:
        """The files of phases, if `phases` is a name or a pattern."""
        if not isinstance(self.phases, str | os.PathLike) or len(str(self.phases)) > 1000:
            return []
        try:
            return expand(self.phases)
        except (InputError, OSError):
            return []


class ReadingOptions(TypedDict, total=False):
    """The keywords of `gpuhct.load`, for the functions that pass them on."""

    vacuum_variance: float | None
    vacuum: Paths | np.ndarray | None
    phase_unit: str | float | None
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
    vacuum_column: str | int | None
    phase_averaged: bool
    file_order: str
    ignore_names: bool
