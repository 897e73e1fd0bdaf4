"""A set of lab files as one data set."""

import re
import shlex
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import resources
from gpuhct.data import Data, Quadratures, Sinogram
from gpuhct.data.origin import Calibration, Origin
from gpuhct.data.record import Record
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Paths
from gpuhct.preparation import drift, sweep
from gpuhct.preparation.calibration import calibrate, with_fitted_offset
from gpuhct.readers import containers
from gpuhct.readers.meaning import names, pairing
from gpuhct.readers.meaning.pairing import Listed
from gpuhct.readers.meaning.resolver import Resolver
from gpuhct.readers.options import Reading
from gpuhct.readers.source import Source
from gpuhct.storage.paths import expand, fingerprint


def sources(paths: Paths, reading: Reading) -> list[Source]:
    """Every check that concerns the files as a set is here, so it holds on every route."""
    if reading.mode is not None or reading.measurement != "homodyne":
        raise InputError("This takes homodyne quadratures. Make them first, with load or extract.")
    if reading.channel is not None or reading.dt:
        raise InputError("--channel and --dt are for traces. Add --mode, or use --x-column.")
    if reading.interleaved and reading.offset is not None:
        raise InputError("Interleaved vacuum runs set the offset. Leave --offset out.")
    given = expand(paths, order="given")
    files = expand(paths, order=reading.file_order)
    others = {path.resolve() for path in reading.files()}
    files = [path for path in files if path.resolve() not in others] or files
    refuse_copies(files)
    _refuse_vacuum_among_signal(files, reading)
    if reading.sweep and reading.piezo_column is None and len(files) > 1:
        raise InputError("sweep fits one continuous record. Give one file.")
    lists = pairing.listed(reading)
    column = None if reading.phase_files() else reading.phase_column
    plain = reading.replace(vacuum=None, phases=None, phase_column=column, interleaved=False)
    objection = None if lists else pairing.objection(files)
    found = [
        Source(path, plain, share, objection=objection, alone=len(files) == 1)
        for path, share in zip(files, pairing.shares(files, lists, reading), strict=True)
    ]
    if len(lists) == 1 and len(files) > 1:
        found = _with_one_phase_for_each_sample(found, lists[0])
        found[0].notes = _order_warnings(given, files, lists[0], reading)
    if reading.interleaved:
        runs = [
            _calibration(reading.replace(vacuum=path), found)[0] for path in expand(reading.vacuum)
        ]
        raw = Calibration(0.0, 0.0, 1.0, 0.0, 0)
        found = [replace(source, calibration=raw, vacuums=runs) for source in found]
    elif reading.vacuum is not None or reading.vacuum_column is not None:
        calibration, unit = _calibration(reading, found)
        found = [replace(source, calibration=calibration, signal_unit=unit) for source in found]
    if reading.offset is not None:
        calibration = _with_offset(found, reading.offset)
        found = [replace(source, calibration=calibration) for source in found]
    return found


def refuse_copies(files: list[Path]) -> None:
    by_size = defaultdict(list)
    for path in files:
        with containers.readable(path), path.open("rb") as file:
            by_size[path.stat().st_size, file.read(1 << 16)].append(path)
    for alike in by_size.values():
        seen: dict[str, Path] = {}
        for path in alike if len(alike) > 1 else ():
            if (first := seen.setdefault(fingerprint(path), path)) is not path:
                raise InputError(
                    f"{path} is a copy of {first}, and would be counted twice. Leave one out."
                )


def _refuse_vacuum_among_signal(files: list[Path], reading: Reading) -> None:
    vacuums = [path for path in files if names.is_vacuum(names.stem(path))]
    if 0 < len(vacuums) < len(files) and not reading.ignore_names:
        raise InputError(
            f"{vacuums[0]} is named as a vacuum run, and would be pooled with the signal. Leave it "
            f"out, give it as --vacuum {shlex.quote(str(vacuums[0]))}, or pass --ignore-names."
        )


def _order_warnings(
    given: list[Path], files: list[Path], listed: Listed, reading: Reading
) -> list[CodedWarning]:
    """A shell sorts a pattern's files alphabetically. Any other order may have been meant."""
    order = [str(path) for path in given if path in set(files)]
    usual = [str(path) for path in files], sorted(order), sorted(order, key=_as_a_locale_sorts)
    named = all(any(angle.unit for angle in pairing.angles_of(path)) for path in files)
    if order in usual or named or listed.values.size != len(files) or reading.file_order == "given":
        return []
    return [
        CodedWarning(
            "file-order",
            f"The phases were paired with the files in natural order, from {files[0]} to "
            f"{files[-1]}, and not in the order given. If that order was meant, pass --file-order "
            "given.",
        )
    ]


def _as_a_locale_sorts(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _with_one_phase_for_each_sample(read: list[Source], listed: Listed) -> list[Source]:
    """Cut a long list among files of one series each, if it is as long as they are together."""
    if listed.values.size < 32 * len(read):
        return read
    lengths = []
    for source in read:
        found = containers.read(source.path, source.reading, 1).fields
        x = Resolver(str(source.path), source.reading, listed.values.size, False).roles(found).x
        if len(x) > 1:
            return read
        lengths.append(x[0].size if x[0].table is None else x[0].whole().size)
    if sum(lengths) != listed.values.size:
        return read
    ends = np.cumsum(lengths).tolist()
    return [
        replace(source, listed=listed[end - length : end])
        for source, end, length in zip(read, ends, lengths, strict=True)
    ]


def _with_offset(read: list[Source], offset: float | str) -> Calibration:
    """The calibration with the user's offset, or with one fitted in a pass of its own."""
    given, variance = read[0].calibration, next(read[0].chunks()).vacuum_variance
    if not isinstance(offset, str):
        given = given or Calibration(0.0, 0.0, variance, 0.0, 0)
        return replace(given, offset=offset, offset_error=0.0)
    record = Record()
    for data in [load(read)] if read[0].reading.whole else (c for s in read for c in s.chunks()):
        record.add(data)
    return with_fitted_offset(record, variance, given)


def _calibration(reading: Reading, signal: list[Source]) -> tuple[Calibration, str | None]:
    if isinstance(reading.vacuum, np.ndarray):
        return calibrate(reading.vacuum.ravel()), None
    files = [each.path for each in signal] if reading.vacuum is None else expand(reading.vacuum)
    parts: list[Data] = []
    read = []
    for path in files:
        source, found = _vacuum_run(path, reading, signal[0])
        parts += found
        read.append(source)
    check_units(read)
    data = joined(parts, Origin())
    calibration = (
        calibrate(drift.steadied(data.x) if reading.detrend else data.x)
        if isinstance(data, Quadratures)
        else calibrate(data.centres, data.pooled().sum(axis=0))
    )
    warnings = (*(warning for source in read for warning in source.warnings), *calibration.warnings)
    return replace(calibration, warnings=warnings), read[0].signal_unit


def _vacuum_run(path: Path, reading: Reading, signal: Source) -> tuple[Source, list[Data]]:
    """It is read as the signal is, or failing that on its own: it often has fewer columns."""
    plain = Reading(
        drop_invalid=reading.drop_invalid,
        delimiter=reading.delimiter,
        decimal=reading.decimal,
        shots=reading.shots,
    )
    inside = reading.vacuum_column is not None
    # In the signal's own file, the signal's column is the one thing that the vacuum is not.
    column = reading.vacuum_column if inside else None if path == signal.path else reading.x_column
    alike = plain.replace(x_column=column, layout=reading.layout)
    alike = alike.replace(piezo_column=reading.drive) if column is None else alike
    same = Source(path, alike, signal.listed, want="vacuum")
    try:
        return same, list(same.chunks(whole=True))
    except InputError as error:
        if inside:
            raise
        try:
            alone = Source(path, plain, want="vacuum")
            return alone, list(alone.chunks(whole=True))
        except InputError:
            raise error from None


def check_units(read: list[Source]) -> None:
    if len(units := {source.signal_unit for source in read if source.signal_unit}) > 1:
        raise InputError(
            f"The files give x in different units ({', '.join(sorted(units))}). Convert them to "
            "one."
        )


def origin_of(read: list[Source]) -> Origin:
    first = read[0]
    understood = [line for source in read for line in source.understood]
    if first.reading.vacuum_variance:
        understood.append(f"Vacuum variance {first.reading.vacuum_variance:g}, as given.")
    elif first.calibration and first.calibration.variance_error != 0:
        understood.append(f"Vacuum run: {first.calibration}.")
    if first.calibration and first.reading.offset is not None:
        offset, error = first.calibration.offset, first.calibration.offset_error
        how = (
            f"± {error:.2g}, fitted to the phases," if first.reading.offset == "fit" else "as given"
        )
        understood.append(f"An offset of {offset:.6g} {how} was subtracted.")
    if first.reading.phase_sign < 0:
        understood.append("Every phase was negated, as asked.")
    check_units(read)
    warnings = [
        *(first.calibration.warnings if first.calibration else ()),
        *(d for source in read for d in (*source.notes, *source.warnings)),
    ]
    made = first.saved or Origin()
    understood += [f"Before it was saved: {line}" for line in made.understood]
    calibration = first.calibration or made.calibration
    return replace(
        made, understood=tuple(understood), warnings=tuple(warnings), calibration=calibration
    )


def load(read: list[Source]) -> Data:
    runs: list[list[Data]] = []
    samples, room, reading = 0, resources.free_memory(), read[0].reading
    for source in read:
        runs.append([])
        for part in source.chunks(whole=True):
            runs[-1].append(part)
            samples += len(part) if isinstance(part, Quadratures) else 0
            resources.require(
                28 * samples,
                "Loading these files",
                "Stream them: see Accumulator and --stream.",
                room,
            )
    data: Any
    if vacuums := read[0].vacuums:
        data = drift.interleaved([joined(run, Origin()) for run in runs], vacuums, origin_of(read))  # type: ignore[misc]
    else:
        data = joined([part for run in runs for part in run], origin_of(read))
    if reading.sweep or reading.drive is not None:
        drive = {} if reading.drive is None else {reading.drive_kind: data.phase}
        data = sweep.swept(data, reading.sweep or "auto", reading.phase_sign, **drive)
    return drift.detrended(data, reading.detrend) if reading.detrend else data


def joined(parts: list[Any], origin: Origin) -> Data:
    first = parts[0]
    if len({(type(part), part.vacuum_variance) for part in parts}) > 1:
        raise InputError(
            "The files mix samples with histograms, or differ in their units. Load them apart."
        )
    if isinstance(first, Quadratures):
        with ThreadPoolExecutor(min(resources.threads(), 2)) as pool:
            phase, x = pool.map(np.concatenate, ([p.phase for p in parts], [p.x for p in parts]))
        return Quadratures(phase, x, vacuum_variance=first.vacuum_variance, origin=origin)
    if any(
        not np.array_equal(part.edges, first.edges) or part.blocks != first.blocks for part in parts
    ):
        raise InputError(
            "The histograms have different bins. Add them to an Accumulator, or pass --stream."
        )
    counts, phases = (
        np.concatenate([p.counts for p in parts], axis=-2),
        np.concatenate([p.phases for p in parts]),
    )
    return Sinogram(
        counts, phases, first.edges, vacuum_variance=first.vacuum_variance, origin=origin
    )
