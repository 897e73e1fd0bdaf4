"""Files of traces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import resources
from gpuhct.data.origin import Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Paths
from gpuhct.preparation.stream import Notes
from gpuhct.preparation.temporal import pulses
from gpuhct.preparation.traces import TraceRun, Traces
from gpuhct.readers import containers, samples
from gpuhct.readers.meaning import names, pairing, selection
from gpuhct.readers.meaning.phasing import Phasing
from gpuhct.readers.options import Reading
from gpuhct.readers.waveforms import Wanted, Waveforms
from gpuhct.storage.paths import are_names

_KEPT_IN_A_STREAM = 1 << 26  # Bytes of files.


@dataclass(eq=False)
class TraceFile:
    """Calling it gives one file's traces. Unless it `keeps` them, each call opens the file anew."""

    path: Path
    reading: Reading
    wanted: Wanted
    keeps: bool
    phase: np.ndarray | None = None
    cutting: tuple[float, Any] | None = None  # The period and the window.
    gain: float = 1.0  # From its own unit to that of the first file.
    notes: Notes = field(default_factory=Notes)
    _kept: Waveforms | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A worker opens the file itself, and may be in another folder."""
        return vars(self) | {"path": self.path.absolute(), "keeps": False, "_kept": None}

    def opened(self) -> Waveforms:
        file = self._kept or Waveforms(self.path, self.reading, self.wanted)
        self._kept = file if self.keeps else None
        return file

    def __call__(self) -> Traces:
        file, origin = self.opened(), self.notes.added_to(Origin())
        parts = [part.times(self.gain) for part in file.parts]
        traces = Traces.stored(parts, self.phase, self.reading.dt or file.dt, origin)
        return traces.cut(*self.cutting) if self.cutting else traces


def _surveyed(
    paths: list[Path], reading: Reading, wanted: Wanted, strict: bool, keeps: bool = True
) -> list[TraceFile]:
    """If it is `strict`, the channel must be clear, and phases must be found unless unrecorded."""
    stated = reading.phases is not None
    plain = reading.replace(phases=None, vacuum=None, mode=None)
    files = [TraceFile(path, plain, wanted, keeps) for path in paths]
    counts, length, step = [], 0, None
    for each in files:
        file = each.opened()
        count, points = sum(part.count for part in file.parts), file.parts[0].points
        length, step = length or points, step or file.dt
        if {part.points for part in file.parts} != {length}:
            raise InputError(f"{file.path} and {paths[0]} have traces of different lengths.")
        if file.dt and step and not math.isclose(file.dt, step, rel_tol=1e-4):
            raise InputError(f"{file.path} and {paths[0]} have different time steps.")
        each.notes.unit = file.unit
        each.notes.warn(*file.warnings)
        if file.has_channels:
            fix = f"Name the detector's: {selection.choices('channel', file.arrays)}."
            if strict:
                raise InputError(f"{file.path} has {selection.listing(file.arrays)}. {fix}")
            text = f"{file.path} has several channels, and each was taken as traces. {fix}"
            each.notes.warn(CodedWarning("several-channels", text))
        channel = (
            f" in {file.arrays[0].title!r}"
            if wanted[1] is not None and file.arrays[0].title
            else ""
        )
        timed = f", {file.dt:.6g} s apart" if file.dt else ""
        each.notes.understood.append(
            f"{file.path}: {file.content.form}; {count:,} trace(s){channel} of {points:,} "
            f"points{timed}."
        )
        counts.append(count)
    if not (reading.sweep or reading.drive is not None or reading.phase_averaged):
        try:
            phases = _phases(files, counts, reading)
        except InputError:
            if strict or stated:
                raise
        else:
            for each, phase in zip(files, phases, strict=True):
                low, high = np.degrees([phase.min(), phase.max()])
                said = (
                    f" Phase {low:g}°." if low == high else f" Phases from {low:g}° to {high:g}°."
                )
                each.phase, each.notes.understood[0] = phase, each.notes.understood[0] + said
    return files


def _phases(files: list[TraceFile], counts: list[int], reading: Reading) -> list[np.ndarray]:
    lists, paths = pairing.listed(reading), [file.path for file in files]
    shares: list[Any]
    if len(lists) == 1 and lists[0].values.size == sum(counts) > len(files):
        ends = np.cumsum(counts)
        shares = [lists[0][end - count : end] for end, count in zip(ends, counts, strict=True)]
    else:
        shares = pairing.shares(paths, lists, reading)
    objection, plain = None if lists else pairing.objection(paths), reading.replace(layout=None)
    phases = []
    for each, share in zip(files, shares, strict=True):
        file = each.opened()
        known = file.path, plain, file.content.remarks, share, objection
        phases.append(file.phases(Phasing(*known, lambda _: None, each.notes.warn)))
    return phases


def _to_one_unit(files: list[TraceFile], is_stated: bool = False) -> list[TraceFile]:
    """That of the first file. If the vacuum's variance `is_stated`, it could be in either."""
    labelled = [(file, file.notes.unit) for file in files if file.notes.unit]
    for file, own in labelled[1:]:
        if own != (common := labelled[0][1]):
            file.gain = names.conversion(str(file.path), own, common, is_stated)
            file.notes.understood[0] += f" Converted from {own} to {common}."
    return files


def read(paths: Paths, reading: Reading) -> Traces:
    """The traces of all the files as one. They have phases only if every file has."""
    wanted = "channel", reading.channel
    files = _surveyed(samples.signal_files(paths, reading), reading, wanted, strict=False)
    _to_one_unit(files)
    sets, origin = [file() for file in files], Origin()
    for file in files:
        if place := file.opened().first_invalid:
            text = (
                f"{place} has a value that is missing or not a finite number. Fix the file, or "
                "leave such traces out with quadratures(..., drop_invalid=True)."
            )
            file.notes.warn(CodedWarning("invalid-rows", text))
        origin = file.notes.added_to(origin)
    phases = [file.phase for file in files if file.phase is not None]
    phase = np.concatenate(phases) if len(phases) > 1 else files[0].phase
    dt = next((each.dt for each in sets if each.dt), None)
    return Traces.stored([part for each in sets for part in each.parts], phase, dt, origin)


def runs(paths: Paths, reading: Reading, held: bool) -> tuple[list[TraceRun], list[TraceRun]]:
    """The signal's runs and the vacuum's. If they are to be `held`, files may be kept open."""
    is_a_column = reading.channel is None and reading.x_column is not None
    channel = ("x_column", reading.x_column) if is_a_column else ("channel", reading.channel)
    names_of = {name: getattr(reading, name) for name in ("layout", "delimiter", "decimal", "dt")}
    plain = Reading(**names_of, phase_averaged=True, ignore_names=True)
    files = samples.signal_files(paths, reading)
    size = sum(path.stat().st_size for path in (*files, *reading.files()))
    # Some formats are read whole, and take several times their size.
    keeps = size < (resources.free_memory() // 16 if held else _KEPT_IN_A_STREAM)
    signal = _surveyed(files, reading, channel, True, keeps)
    vacuum: list[TraceFile] = []
    drives: Sequence[TraceFile | None] = [None] * len(files)
    if reading.vacuum_column is not None:
        vacuum = _surveyed(files, plain, ("vacuum_column", reading.vacuum_column), True, keeps)
    elif are_names(reading.vacuum):
        vacuum = _surveyed(
            samples.vacuum_files(reading.vacuum, reading), plain, channel, True, keeps
        )
    if reading.drive is not None:
        if reading.period is not None:
            raise InputError("A piezo or a monitor needs segmented traces. Use --sweep auto.")
        wanted = f"{reading.drive_kind}_column", reading.drive
        drives = _to_one_unit(_surveyed(files, plain, wanted, True, keeps))
    _to_one_unit(signal + vacuum, is_stated=reading.vacuum_variance is not None)
    for group in filter(None, (signal, vacuum) if reading.period is not None else ()):
        period = pulses.period_of(group[0](), reading.period)
        for file in group:
            file.cutting = period, reading.window

    def run(file: TraceFile, **role: Any) -> TraceRun:
        return TraceRun(
            str(file.path), file, reading.drop_invalid, path=file.path, whole=held, **role
        )

    signal_runs = [run(file, drive=drive) for file, drive in zip(signal, drives, strict=True)]
    if vacuum or reading.vacuum is None:
        return signal_runs, [run(file, is_vacuum=True) for file in vacuum]
    array = Traces(reading.vacuum, dt=signal_runs[0].dt)
    array = array if reading.period is None else array.cut(reading.period, reading.window)
    return signal_runs, [TraceRun.of_vacuum(array, array.dt, reading.drop_invalid)]


def saved_mode(mode: Path) -> np.ndarray:
    """A file's weights, or the mode that `extract` saved."""
    content = containers.read(mode, Reading(), None)
    if saved := content.meta.get("origin", {}).get("curves", {}).get("mode"):
        return np.array(saved)
    series = [each for each in content.fields if not each.is_scalar]
    if len(series) == 2 and all(each.is_series for each in series):
        series = series[1:]  # After a column of times.
    if len(series) != 1:
        raise InputError(
            f"{mode} has {selection.listing(series)}. A mode is one series of weights."
        )
    return series[0].whole()
