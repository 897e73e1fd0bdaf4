"""Files of traces."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct.data import Quadratures
from gpuhct.data.origin import Origin
from gpuhct.data.record import Record
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Paths
from gpuhct.preparation import drift, segments, sweep
from gpuhct.preparation.calibration import calibrate, with_fitted_offset
from gpuhct.preparation.segments import Segments
from gpuhct.preparation.traces import Traces, projected
from gpuhct.readers import containers, fields, loading
from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names, pairing, resolver
from gpuhct.readers.meaning.phasing import Phasing
from gpuhct.readers.meaning.resolver import Roles
from gpuhct.readers.options import Reading
from gpuhct.storage.paths import expand

_MOST_CHANNELS = 8  # More series than this are traces.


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


def read(paths: Paths, reading: Reading, channel: str | int | None, strict: bool = False) -> Traces:
    """If it is `strict`, phases must be found, and the channel must be clear."""
    bare = Reading(file_order=reading.file_order, ignore_names=reading.ignore_names)
    taken = {path.resolve() for path in reading.files()}
    given = expand(paths, order="given")
    sources = loading.sources([p for p in given if p.resolve() not in taken] or given, bare)
    files = [_File(source.path, reading, channel) for source in sources]
    said: list[str] = []
    warnings: list[CodedWarning] = []
    for file in files:
        count, points = sum(part.count for part in file.parts), file.parts[0].points
        if {part.points for part in file.parts} != {files[0].parts[0].points}:
            raise InputError(f"{file.path} and {files[0].path} have traces of different lengths.")
        if not math.isclose(file.dt or 1, files[0].dt or 1, rel_tol=1e-4):
            raise InputError(f"{file.path} and {files[0].path} have different time steps.")
        if file.has_channels:
            fix = f"Name the detector's: {resolver.choices('channel', file.arrays)}."
            if strict:
                raise InputError(f"{file.path} has {resolver.listing(file.arrays)}. {fix}")
            warnings.append(
                CodedWarning(
                    "several-channels",
                    f"{file.path} has several channels, and each was taken as traces. {fix}",
                )
            )
        said.append(f"{file.path}: {file.content.form}; {count:,} trace(s) of {points:,} points.")
    phase = None
    if not (reading.sweep or reading.drive or reading.phase_averaged):
        try:
            phase = _phases(files, reading, said, warnings)
        except InputError:
            if strict or reading.phases is not None:
                raise
    parts, origin = [p for file in files for p in file.parts], Origin(tuple(said), tuple(warnings))
    return Traces.stored(parts, phase, reading.dt or files[0].dt or 1.0, origin)


def _phases(
    files: list[_File], reading: Reading, said: list[str], warnings: list[CodedWarning]
) -> np.ndarray:
    lists, paths = pairing.listed(reading), [file.path for file in files]
    counts = [sum(part.count for part in file.parts) for file in files]
    shares: list[Any]
    if len(lists) == 1 and lists[0].values.size == sum(counts) > len(files):
        ends = np.cumsum(counts)
        shares = [lists[0][end - count : end] for end, count in zip(ends, counts, strict=True)]
    else:
        shares = pairing.shares(paths, lists, reading)
    objection, found, plain = (
        None if lists else pairing.objection(paths),
        [],
        reading.replace(layout=None),
    )
    for k, (file, share) in enumerate(zip(files, shares, strict=True)):
        remarks = file.content.remarks
        phase = file.phases(
            Phasing(file.path, plain, remarks, share, objection, lambda _: None, warnings.append)
        )
        low, high = np.degrees([phase.min(), phase.max()])
        said[k] += f" Phase {low:g}°." if low == high else f" Phases from {low:g}° to {high:g}°."
        found.append(phase)
    return np.concatenate(found)


def _saved_mode(mode: Path) -> np.ndarray:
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


def quadratures(paths: Paths, reading: Reading, **engine: Any) -> Quadratures:
    def cut(traces: Traces) -> Traces:
        return traces if reading.period is None else traces.cut(reading.period, reading.window)

    channel = reading.x_column if reading.channel is None else reading.channel
    plain = Reading(layout=reading.layout, delimiter=reading.delimiter, decimal=reading.decimal)
    plain = plain.replace(dt=reading.dt, phase_averaged=True, ignore_names=True)
    signal, vacuum = cut(read(paths, reading, channel, strict=True)), reading.vacuum
    if reading.vacuum_column is not None:
        vacuum = cut(read(paths, plain, reading.vacuum_column, strict=True))
    elif vacuum is not None:
        held = isinstance(vacuum, np.ndarray)
        vacuum = cut(
            Traces(vacuum, dt=signal.dt) if held else read(vacuum, plain, channel, strict=True)
        )
    mode = _saved_mode(reading.mode_file) if reading.mode_file else reading.mode
    steady = bool(reading.detrend or reading.interleaved)
    data = projected(
        signal, mode, vacuum, reading.vacuum_variance, reading.baseline, steady, **engine
    )
    if reading.interleaved:
        data = _interleaved(data, signal, vacuum, **engine)
    if reading.drive is not None:
        other = read(paths, plain, reading.drive, strict=True)
        if reading.period is not None:
            raise InputError("A piezo or a monitor needs segmented traces. Use --sweep auto.")
        level = segments.projected(other.parts, np.full((1, other.points), 1 / other.points))
        data = sweep.swept(
            data, reading.sweep or "auto", reading.phase_sign, **{reading.drive_kind: level}
        )
    elif reading.sweep:
        data = sweep.swept(data, reading.sweep, reading.phase_sign)
    if reading.offset is not None:
        data = _without_offset(data, reading.offset)
    return drift.detrended(data, reading.detrend) if reading.detrend else data


def _interleaved(data: Quadratures, signal: Traces, vacuum: Traces, **engine: Any) -> Quadratures:
    """The runs are the files, or the sets in them."""
    assert data.origin.calibration is not None
    mode, ends = np.array([data.origin.curves["mode"]]), np.cumsum([p.count for p in signal.parts])
    offset = data.origin.calibration.offset
    empty = [segments.projected([part], mode, **engine) - offset for part in vacuum.parts]
    pairs = zip(np.split(data.phase, ends[:-1]), np.split(data.x, ends[:-1]), strict=True)
    runs = [Quadratures(phase, x, vacuum_variance=1) for phase, x in pairs]
    return drift.interleaved(runs, [calibrate(x) for x in empty], data.origin)


def _without_offset(data: Quadratures, offset: float | str) -> Quadratures:
    if offset != "fit":
        raise InputError("The vacuum's traces set the offset. Leave --offset out, or give fit.")
    given = data.origin.calibration
    fitted = with_fitted_offset(Record.of(data), data.vacuum_variance, given)
    shift = fitted.offset - (given.offset if given else 0)
    origin = replace(data.origin, calibration=fitted).saying(
        f"A fitted offset of {shift:.6g} was subtracted."
    )
    return Quadratures(
        data.phase, data.x - shift, vacuum_variance=data.vacuum_variance, origin=origin
    )
