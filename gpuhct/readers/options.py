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
from gpuhct.preparation.sweep import SHAPES
from gpuhct.readers.meaning import angles
from gpuhct.storage.paths import expand

LAYOUTS = ("columns", "rows", "values", "histogram")
# The options of the other measurements.
_OWN = {
    "heterodyne": {"reference", "vacuum", "gain", "noise_photons"},
    "parity": {"vacuum", "contrast", "offset", "error", "shots", "x_column"},
}
_SHARED = {"vacuum", "offset", "shots", "x_column"}
_OF_TEXT = {"delimiter", "decimal", "drop_invalid"}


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
    mode: Any = None
    channel: str | int | None = None
    dt: float | None = None
    period: float | str | None = None
    window: int | str | None = None
    baseline: str | None = None
    detrend: bool | int = False
    interleaved: bool = False
    piezo_column: str | int | None = None
    monitor_column: str | int | None = None
    measurement: str = "homodyne"
    reference: Paths | None = None
    gain: float | None = None
    noise_photons: float | None = None
    contrast: float | None = None
    error: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "phase_unit", angles.asked_unit(self.phase_unit))
        checks.choice("file_order", self.file_order, ("natural", "given"))
        for rivals in (
            ("vacuum_variance", "vacuum", "vacuum_column"),
            ("phase_averaged", "sweep", "phases"),
            ("phase_averaged", "phases", "piezo_column", "monitor_column"),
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
        checks.choice("sweep", self.sweep, (None, *SHAPES))
        checks.choice("measurement", self.measurement, ("homodyne", *_OWN))
        self._refuse_idle()
        if self.dt is not None:
            checks.positive("dt", self.dt)
        if self.vacuum_variance is not None:
            checks.positive("vacuum_variance", self.vacuum_variance)
        if self.offset not in (None, "fit"):
            object.__setattr__(self, "offset", checks.finite("offset", self.offset, '"fit" or '))
        if self.shots is not None:
            checks.integer("shots", self.shots)

    @property
    def whole(self) -> bool:
        """Whether the samples must all be there before any is ready."""
        steps = self.sweep, self.drive, self.detrend, self.interleaved, self.mode is not None
        return any(steps) or self.measurement != "homodyne"

    @property
    def drive(self) -> str | int | None:
        """The column from which the phase is to be fitted."""
        return self.monitor_column if self.piezo_column is None else self.piezo_column

    @property
    def drive_kind(self) -> str:
        return "monitor" if self.piezo_column is None else "piezo"

    @property
    def unrecorded(self) -> bool:
        """Whether the files hold nothing of the phase."""
        return bool((self.sweep and self.drive is None) or self.phase_averaged)

    def _refuse_idle(self) -> None:
        """An option that would have no effect is refused, so that nobody believes it had one."""
        stated = set(self.stated()) - {"measurement"}
        others = {name for names in _OWN.values() for name in names} - _SHARED
        idle = (
            stated & others
            if self.measurement == "homodyne"
            else stated - _OWN[self.measurement] - _OF_TEXT
        )
        if idle:
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(idle))
            raise InputError(
                f"--measurement {self.measurement} does not take {flags}. Leave that out."
            )
        for name, needed in (
            ("window", "period"),
            ("period", "mode"),
            ("baseline", "mode"),
            ("interleaved", "vacuum"),
        ):
            if name in stated and needed not in stated:
                raise InputError(f"--{name} needs --{needed}. Give both, or neither.")

    def stated(self) -> list[str]:
        """The options that differ from their defaults."""
        values = ((each.name, getattr(self, each.name), each.default) for each in fields(self))
        return [
            name
            for name, value, usual in values
            if (value is not None if usual is None else value != usual)
        ]

    def files(self) -> list[Path]:
        """The files that these options name."""
        runs = (run for run in (self.vacuum, self.reference) if not isinstance(run, np.ndarray))
        found = [path for run in runs if run is not None for path in expand(run)]
        return [*found, *filter(None, [self.mode_file]), *self.phase_files()]

    @property
    def mode_file(self) -> Path | None:
        named = isinstance(self.mode, str) and len(self.mode) < 250 and Path(self.mode).is_file()
        return Path(self.mode) if named or isinstance(self.mode, os.PathLike) else None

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
    mode: PathLike | ArrayLike | None
    channel: str | int | None
    dt: float | None
    period: float | str | None
    window: int | str | None
    baseline: str | None
    detrend: bool | int
    interleaved: bool
    piezo_column: str | int | None
    monitor_column: str | int | None
    measurement: str
    reference: Paths | None
    gain: float | None
    noise_photons: float | None
    contrast: float | None
    error: float | None
