"""The one way through: read, prepare, estimate, judge, write.

Python, the command line, manifests and Dask all come here. The route (in memory, streamed or from
parts) changes how the samples arrive, and nothing after that.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from gpuhct import resources
from gpuhct.api import judging, streaming, venue
from gpuhct.api.request import Request
from gpuhct.api.results import MaximumLikelihood, Reconstruction
from gpuhct.api.venue import Venue
from gpuhct.data import Data, Heterodyne, Measured, Quadratures, Scanned, checked
from gpuhct.data.record import Record
from gpuhct.errors import CodedWarning, InputError
from gpuhct.formats import parts
from gpuhct.inference import dimension
from gpuhct.inference.examination import examine
from gpuhct.likelihood import fit
from gpuhct.patterns.options import Options
from gpuhct.patterns.part import GRID_OPTIONS, Part
from gpuhct.readers import loading, raw
from gpuhct.storage import store

_STREAM_FROM = 1 << 30  # Bytes of input.
Listener = Callable[[Sequence[str]], None]


@dataclass(frozen=True)
class Outcome:
    result: Any
    data: Measured | None
    excerpt: bool = False  # Whether `data` are only what a streamed run kept of the samples.
    fitted: Data | None = None  # What a bootstrap resamples, if that is not `data`.


@dataclass(frozen=True)
class Summarised:
    histogram: Data
    record: Record
    dim: int


def run(
    request: Request,
    understood: Listener = lambda lines: None,
    write: Callable[[Outcome, Venue], None] = lambda outcome, place: None,
) -> Outcome:
    """`understood` hears how the files were read. The checkpoint outlives `write`."""
    with venue.opened(request) as place:
        source = _read(request, place)
        if isinstance(source, Part):
            understood(source.record.origin.understood)
            options = source.options.replace(**request.machine.engine)
            outcome = Outcome(
                linear_estimates(source, options, place)[0], source.record.excerpt(), True
            )
        elif isinstance(source, Summarised):
            data, engine = source.histogram, request.machine.engine
            understood(data.origin.understood)
            result = likeliest(data, source.dim, place, source.record, **_of_fit(request), **engine)
            outcome = Outcome(result, source.record.excerpt(), True, data)
        else:
            understood(source.origin.understood)
            outcome = _estimate(request, source, place)
        outcome.result.warnings[:0] = request.warnings
        write(outcome, place)
    return outcome


def _read(request: Request, place: Venue) -> Measured | Part | Summarised:
    if request.data is not None:
        return request.data
    are_parts = any(store.kind_of(path) == "part" for path in request.files)
    fitting = request.method == "maxlik"
    if are_parts and fitting:
        raise InputError(
            "--method maxlik needs the samples, not parts. Give the files, with --stream."
        )
    if request.needs_samples and (are_parts or request.stream):
        raise InputError(
            "--bootstrap, --bins, --sweep, --detrend and --mode need the samples in memory, so "
            "they work with neither parts nor --stream."
        )
    if are_parts:
        return _merged(request, place)
    if not raw.are_samples(request.files, request.reading):
        return raw.load(
            request.files,
            request.reading,
            **({"backend": "cpu"} if place.client else request.machine.engine),
        )
    sources = loading.sources(request.files, request.reading)
    size = sum(path.stat().st_size for path in request.files)
    large = size > min(_STREAM_FROM, resources.free_memory() // 8)
    wanted = request.stream or (not fitting and (large or place.client is not None))
    if request.needs_samples or not wanted:
        return loading.load(sources)
    dim: Any = request.dim
    if request.automatic:
        some = streaming.thinned(sources)
        dim = dimension.choose(some, request.efficiency, not fitting, backend="cpu")
    if fitting:
        return Summarised(*streaming.summarised(sources, dim), dim)
    return place.reduce(sources, request.options(dim))


def _merged(request: Request, place: Venue) -> Part:
    if request.reading.stated():
        raise InputError(
            "Parts were read when they were reduced. Give the units and the layout to reduce only."
        )
    here = place.on_this_side(request.options(1))
    free = {name: value for name, value in vars(here).items() if name not in GRID_OPTIONS}
    part = parts.merged(request.files, **free)
    if (lacking := part.lacking()) and not request.allow_partial:
        raise InputError(f"{lacking} Reduce the other shares, or pass --allow-partial.")
    stated = request.settings | ({} if request.automatic else {"dim": request.dim})
    unused = part.compared_with(stated, str(request.files[0]))
    part.record.origin = part.record.origin.with_warnings(*unused)
    return part


def _estimate(request: Request, data: Measured, place: Venue) -> Outcome:
    engine = {"backend": "cpu"} if place.client else request.machine.engine
    dim: Any = request.dim
    if request.method == "pattern" or "bins" in request.settings:
        checked(data)
    if request.automatic:
        dim = dimension.choose(data, request.efficiency, request.method == "pattern", **engine)
    if request.method == "pattern":
        return Outcome(linear_estimates([checked(data)], request.options(dim), place)[0], data)
    if "bins" in request.settings:
        if not isinstance(data, Quadratures):
            raise InputError(
                "--bins is for samples, and these data are binned already. Leave it out."
            )
        data = data.bin(request.settings["bins"], **engine)
    return Outcome(likeliest(data, dim, place, None, **_of_fit(request), **engine), data)


def _of_fit(request: Request) -> dict[str, Any]:
    return {name: value for name, value in request.settings.items() if name != "bins"}


def linear_estimates(
    source: list[Data] | Part, options: Options, place: Venue
) -> list[Reconstruction]:
    solutions = place.contract(source, options)
    if isinstance(source, Part):
        records: Iterable[Record] = [source.record]
    else:
        records = (Record.of(data, whole=False) for data in source)
    results = [
        judging.linear_result(solution, record)
        for solution, record in zip(solutions, records, strict=True)
    ]
    for result in results:
        if isinstance(source, Part) and (lacking := source.lacking()):
            result.warnings.append(
                CodedWarning(
                    "missing-shares", f"{lacking} Merge the other shares for the whole result."
                )
            )
        result.settings["backend"] = options.backend
    return results


def likeliest(
    data: Measured, dim: int, place: Venue, record: Record | None = None, **settings: Any
) -> MaximumLikelihood:
    if not isinstance(data, Scanned):
        record = record or Record.of(data, whole=False)
    checkpoint, findings = place.checkpoint, examine(record) if record else None
    if saved := checkpoint.load("state"):
        settings["start"] = saved[1]["rho"]
    with checkpoint.deferring():
        found = fit.estimate(
            data,
            dim,
            span=findings.correlation.span if findings else 1,
            on_stage=lambda rho: checkpoint.tick("state", lambda: ({}, {"rho": rho()})),
            **settings,
        )
    origin = list(data.origin.understood)
    result = MaximumLikelihood(**vars(found), counted=data.counted, origin=origin)
    if isinstance(data, Scanned):
        result.measurement = "heterodyne" if isinstance(data, Heterodyne) else "parity"
        result.origin.append(_calibration_of(data))
    else:
        assert record is not None
        judging.judge(result, record, findings)
    return result


def _calibration_of(data: Scanned) -> str:
    if isinstance(data, Heterodyne):
        (a, _), (b, c) = data.whitening
        return (
            f"Gain {data.gain:.5g}, {data.noise_photons:.4g} noise photons, offset "
            f"{data.offset:.4g}. Q has {math.hypot(a, b) / c:.4f} of I's gain, and leans by "
            f"{math.degrees(math.atan2(-b, a)):.2f}°."
        )
    return f"Contrast {data.contrast:.5g}, offset {data.offset:.4g}."
