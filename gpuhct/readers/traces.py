"""Files of traces."""

import math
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
from gpuhct.preparation.temporal.segments import Segments
from gpuhct.preparation.traces import TraceRun, Traces
from gpuhct.readers import containers, fields, samples
from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names, pairing, resolver
from gpuhct.readers.meaning.phasing import Phasing
from gpuhct.readers.meaning.resolver import Roles
from gpuhct.readers.options import Reading
from gpuhct.storage.paths import are_names

_MOST_CHANNELS = 8  # More series than this are traces.
_KEPT_IN_A_STREAM = 1 << 26  # Bytes of files.


def _segments(path: Path, found: Field, by_columns: bool) -> list[Segments]:
    """One part, or one for each index of a first axis."""
    axes = found.axes or [0]
    if len(axes) > 3:
        raise InputError(f"{path}: {found} has {len(axes)} axes, and traces have at most three.")
    turned = by_columns and len(axes) > 1
    time, trace, setting = [*axes[::-1], None, None][:3]
    time, trace = (trace, time) if turned else (time, trace)

    def part(k: int) -> Segments:
        def get(rows: slice, columns: slice) -> np.ndarray:
            chosen = {time: columns, trace: rows, setting: k}
            index = tuple(chosen.get(axis, 0) for axis in range(len(found.shape)))
            with containers.readable(path):
                values = np.atleast_2d(found.get(index))  # type: ignore[misc]
            return values.T if turned else values

        count = 1 if trace is None else found.shape[trace]
        return Segments(get, count, found.shape[time or 0], *found.scale)

    return [part(k) for k in range(1 if setting is None else found.shape[setting])]


def _loaded(path: Path, series: list[Field]) -> list[Field]:
    """A table's columns as arrays, in one pass."""
    table = [each for each in series if each.table is not None]
    if not table:
        return series
    columns = np.concatenate([chunk.columns for chunk in fields.chunks(str(path), table)], axis=1)
    held = dict(zip(table, columns, strict=True))
    return [
        fields.in_memory(f.title, held[f], number=f.number, place=f.place) if f in held else f
        for f in series
    ]


class _File:
    """What one file holds: `arrays` of traces, a time step, and perhaps phases."""

    def __init__(self, path: Path, reading: Reading, channel: str | int | None) -> None:
        self.path, self.content = path, containers.read(path, reading, None)
        with containers.readable(path):
            held = _loaded(path, self.content.fields)
        self.by_columns, self.dt = reading.layout == "columns", None
        named = resolver.select(str(path), held, reading.phase_column, "phase_column")
        named = named or [each for each in held if names.role(each.title) == "phase"]
        self.phase = named[0] if named else None
        held = [each for each in held if each is not self.phase and not each.is_scalar]
        series = all(each.is_series for each in held) and len({each.size for each in held}) == 1
        if series and len(held) > _MOST_CHANNELS and channel is None and not _have_phases(held):
            held = [self._table(held, reading.layout)]
        elif len(held) > 1 and (
            clocks := [each for each in held[:1] + held[-1:] if _is_time(each)]
        ):
            self.dt = _time_step(clocks[0])
            held = [each for each in held if each not in clocks]
        self.arrays = resolver.select(str(path), held, channel, "channel") or _usual(held)
        if not self.arrays:
            raise InputError(f"{path} holds no traces. Save them as an array [trace, time].")
        self.dt = self.arrays[0].step or self.dt
        self.parts = [
            part for each in self.arrays for part in _segments(path, each, self.by_columns)
        ]

    def _table(self, series: list[Field], layout: str | None) -> Field:
        """Its rows are the traces, unless a column of times stands beside the others."""
        lines = np.array([each.whole().ravel() for each in series])
        in_rows = resolver.direction(series[0]) == "rows" or not series[0].number
        table = lines if in_rows else lines.T
        first = fields.in_memory("" if in_rows else series[0].title, table[:, 0])
        if _is_time(first):
            if _time_step(first) == 1 and layout is None:
                raise InputError(
                    f"{self.path}: its first column may count traces or points. Say which are the "
                    "traces: --layout rows or --layout columns."
                )
            table, self.by_columns = table[:, 1:], layout != "rows"
            self.dt = _time_step(first) if self.by_columns else None
        if not self.by_columns and _is_time(top := fields.in_memory("", table[0])):
            table, self.dt = table[1:], _time_step(top)
        return fields.in_memory("", table)

    @property
    def has_channels(self) -> bool:
        return len(self.arrays) > 1 and not _have_phases(self.arrays)

    def phases(self, phasing: Phasing) -> np.ndarray:
        """One for each trace."""
        counts = [part.count for part in self.parts]
        stated = phasing.listed.values if phasing.listed else self.phase and self.phase.whole()
        size = len(self.arrays) if stated is None else np.size(stated)  # type: ignore[arg-type]
        if size not in (1, len(counts), sum(counts)):
            raise InputError(
                f"{self.path} has {sum(counts):,} traces in {len(counts)} set(s), and there are "
                f"{size} phases. Give one for the file, for each set, or for each trace."
            )
        named = size == len(self.arrays) and all(each.title for each in self.arrays)
        series = self.arrays if named else [Field("")]
        found = phasing.of_settings(Roles(series, settings=self.phase), size)[0]
        return found.repeat(counts) if size == len(counts) else np.broadcast_to(found, sum(counts))


def _usual(held: list[Field]) -> list[Field]:
    held = [each for each in held if names.role(each.title) != "vacuum"] or held
    return [each for each in held if not each.is_series] or held


def _have_phases(arrays: list[Field]) -> bool:
    return all(names.phase_in(each.title) for each in arrays)


def _is_time(found: Field) -> bool:
    steps = np.diff(found.probe) if found.is_series else np.empty(0)
    even = steps.size > 2 and steps.min() > 0 and np.ptp(steps) < 0.05 * steps.min()
    return bool(even or (steps.size and steps.min() >= 0 and names.role(found.title) == "other"))


def _time_step(clock: Field) -> float | None:
    step = float(np.median(np.diff(clock.probe))) if clock.probe.size > 1 else 0.0
    unit = {"(ms)": 1e-3, "(us)": 1e-6, "(µs)": 1e-6, "(ns)": 1e-9}.get(clock.title[-4:], 1)
    return step * unit if step > 0 else None


@dataclass(eq=False)
class TraceFile:
    """Calling it gives one file's traces. Unless it `keeps` them, each call opens the file anew."""

    path: Path
    reading: Reading
    channel: str | int | None
    keeps: bool
    phase: np.ndarray | None = None
    cutting: tuple[float, Any] | None = None  # The period and the window.
    notes: Notes = field(default_factory=Notes)
    _kept: _File | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A worker opens the file itself, and may be in another folder."""
        return vars(self) | {"path": self.path.absolute(), "keeps": False, "_kept": None}

    def opened(self) -> _File:
        file = self._kept or _File(self.path, self.reading, self.channel)
        self._kept = file if self.keeps else None
        return file

    def __call__(self) -> Traces:
        file, origin = self.opened(), self.notes.added_to(Origin())
        traces = Traces.stored(file.parts, self.phase, self.reading.dt or file.dt or 1.0, origin)
        return traces.cut(*self.cutting) if self.cutting else traces


def _surveyed(
    paths: list[Path], reading: Reading, channel: str | int | None, strict: bool, keeps: bool = True
) -> list[TraceFile]:
    """If it is `strict`, the channel must be clear, and phases must be found unless unrecorded."""
    stated = reading.phases is not None
    plain = reading.replace(phases=None, vacuum=None, mode=None)
    files = [TraceFile(path, plain, channel, keeps) for path in paths]
    counts, shape = [], None
    for each in files:
        file = each.opened()
        count, points = sum(part.count for part in file.parts), file.parts[0].points
        shape = shape or (points, file.dt or 1)
        if {part.points for part in file.parts} != {shape[0]}:
            raise InputError(f"{file.path} and {paths[0]} have traces of different lengths.")
        if not math.isclose(file.dt or 1, shape[1], rel_tol=1e-4):
            raise InputError(f"{file.path} and {paths[0]} have different time steps.")
        if file.has_channels:
            fix = f"Name the detector's: {resolver.choices('channel', file.arrays)}."
            if strict:
                raise InputError(f"{file.path} has {resolver.listing(file.arrays)}. {fix}")
            text = f"{file.path} has several channels, and each was taken as traces. {fix}"
            each.notes.warn(CodedWarning("several-channels", text))
        each.notes.understood.append(
            f"{file.path}: {file.content.form}; {count:,} trace(s) of {points:,} points."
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


def read(paths: Paths, reading: Reading) -> Traces:
    """The traces of all the files as one. They have phases only if every file has."""
    files = _surveyed(samples.signal_files(paths, reading), reading, reading.channel, strict=False)
    sets, origin = [file() for file in files], Origin()
    for file in files:
        origin = file.notes.added_to(origin)
    phases = [file.phase for file in files if file.phase is not None]
    phase = np.concatenate(phases) if len(phases) > 1 else files[0].phase
    return Traces.stored([part for each in sets for part in each.parts], phase, sets[0].dt, origin)


def runs(paths: Paths, reading: Reading, held: bool) -> tuple[list[TraceRun], list[TraceRun]]:
    """The signal's runs and the vacuum's. If they are to be `held`, files may be kept open."""
    channel = reading.x_column if reading.channel is None else reading.channel
    names_of = {name: getattr(reading, name) for name in ("layout", "delimiter", "decimal", "dt")}
    plain = Reading(**names_of, phase_averaged=True, ignore_names=True)
    files = samples.signal_files(paths, reading)
    size = sum(path.stat().st_size for path in (*files, *reading.files()))
    # Some formats are read whole, and take several times their size.
    keeps = size < (resources.free_memory() // 16 if held else _KEPT_IN_A_STREAM)
    signal = _surveyed(files, reading, channel, True, keeps)
    vacuum, drives = [], [None] * len(files)
    if reading.vacuum_column is not None:
        vacuum = _surveyed(files, plain, reading.vacuum_column, True, keeps)
    elif are_names(reading.vacuum):
        vacuum = _surveyed(
            samples.vacuum_files(reading.vacuum, reading), plain, channel, True, keeps
        )
    if reading.drive is not None:
        if reading.period is not None:
            raise InputError("A piezo or a monitor needs segmented traces. Use --sweep auto.")
        drives = _surveyed(files, plain, reading.drive, True, keeps)  # type: ignore[assignment]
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
        raise InputError(f"{mode} has {resolver.listing(series)}. A mode is one series of weights.")
    return series[0].whole()
