"""A set of lab files as one data set."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import resources
from gpuhct.data import Data, Quadratures, Sinogram
from gpuhct.data.origin import Calibration, Origin
from gpuhct.data.record import Record
from gpuhct.errors import InputError
from gpuhct.preparation.calibration import calibrate, with_fitted_offset
from gpuhct.preparation.sweep import recover_phase
from gpuhct.readers import angles
from gpuhct.readers.source import Source
from gpuhct.readers.tables import Reading
from gpuhct.storage.paths import expand


def sources(paths: Any, reading: Reading) -> list[Source]:
    files, calibration, unit = expand(paths), None, None
    if reading.vacuum is not None:
        if reading.vacuum_variance is not None:
            raise InputError("vacuum and vacuum_variance both set the units. Give one of them.")
        calibration, unit, used = _calibration(reading)
        files = [path for path in files if path.resolve() not in used] or files
    listed, listed_unit = (None, None) if reading.phases is None else angles.parse(reading.phases)
    if reading.sweep and (len(files) > 1 or listed is not None):
        raise InputError("sweep fits one continuous record, and takes no phases. Give one file.")
    each = listed is not None and listed.size == len(files)
    shares = list(listed[:, None]) if each and listed is not None else [listed] * len(files)
    plain = replace(reading, vacuum=None, phases=None)
    found = [
        Source(path, plain, share, listed_unit, calibration, signal_unit=unit)
        for path, share in zip(files, shares, strict=True)
    ]
    if reading.offset is not None:
        calibration = _with_offset(found, reading.offset)
        found = [replace(source, calibration=calibration) for source in found]
    return found


def _with_offset(read: list[Source], offset: float | str) -> Calibration:
    """The calibration with the user's offset, or with one fitted in a pass of its own."""
    given, variance = read[0].calibration, next(read[0].chunks()).vacuum_variance
    if not isinstance(offset, str):
        given = given or Calibration(0.0, 0.0, variance, 0.0, 0)
        return replace(given, offset=offset, offset_error=0.0)
    record = Record()
    for data in [load(read)] if read[0].reading.sweep else (c for s in read for c in s.chunks()):
        record.add(data)
    return with_fitted_offset(record, variance, given)


def _calibration(reading: Reading) -> tuple[Calibration, str | None, set[Path]]:
    if isinstance(reading.vacuum, np.ndarray):
        return calibrate(reading.vacuum), None, set()
    files, unit = expand(reading.vacuum), None
    parts: list[Data] = []
    doubts: list[str] = []
    for path in files:
        plain = Reading(
            drop_invalid=reading.drop_invalid,
            delimiter=reading.delimiter,
            decimal=reading.decimal,
            shots=reading.shots,
        )
        try:
            parts += (
                source := Source(path, replace(plain, x_column=reading.x_column), signal_only=True)
            ).chunks()
        except InputError:  # A vacuum run often has fewer columns than the data.
            if reading.x_column is None:
                raise
            parts += (source := Source(path, plain, signal_only=True)).chunks()
        unit = source.signal_unit
        doubts += source.doubts
    data = joined(parts, Origin())
    found = (
        calibrate(data.x)
        if isinstance(data, Quadratures)
        else calibrate(data.centres, data.pooled().sum(axis=0))
    )
    return replace(found, doubts=(*doubts, *found.doubts)), unit, {path.resolve() for path in files}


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
    doubts = [
        *(first.calibration.doubts if first.calibration else ()),
        *(d for source in read for d in source.doubts),
    ]
    return Origin(tuple(understood), tuple(doubts), first.calibration)


def load(read: list[Source]) -> Data:
    parts, samples, room = [], 0, resources.free_memory()
    for source in read:
        for part in source.chunks():
            parts.append(part)
            samples += len(part) if isinstance(part, Quadratures) else 0
            resources.require(
                32 * samples,
                "Loading these files",
                "Stream them: see Accumulator and --stream.",
                room,
            )
    data, shape = joined(parts, origin_of(read)), read[0].reading.sweep
    if shape is None:
        return data
    if not isinstance(data, Quadratures):
        raise InputError(
            "sweep needs samples in the order they were taken, and this is a histogram."
        )
    sweep = recover_phase(data.x, shape)
    origin = data.origin.doubting(sweep.ambiguity)
    if sweep.signal != "none":
        line = (
            f"Phase fitted to the running {sweep.signal}: a {shape} over {sweep.span:.2f} rad, "
            f"χ²/dof {sweep.misfit:.2f}."
        )
        origin = replace(origin, understood=(*origin.understood, line))
    return Quadratures(
        sweep.phase * read[0].reading.phase_sign,
        data.x,
        vacuum_variance=data.vacuum_variance,
        origin=origin,
    )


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
