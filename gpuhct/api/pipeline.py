"""The one way through: read, prepare, estimate, judge, write.

Python, the command line, manifests and Dask all come here. The route (in memory, streamed or from
parts) changes how the samples arrive, and nothing after that.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpuhct import resources
from gpuhct.api import judging, streaming, venue
from gpuhct.api.request import Request
from gpuhct.api.results import MaximumLikelihood, Reconstruction, Result
from gpuhct.api.venue import Venue
from gpuhct.data import Data, Quadratures
from gpuhct.data.origin import Calibration, Origin
from gpuhct.data.record import Record
from gpuhct.errors import InputError
from gpuhct.formats import parts
from gpuhct.inference import dimension
from gpuhct.likelihood import fit
from gpuhct.patterns.options import Options
from gpuhct.patterns.part import GRID_OPTIONS, Part
from gpuhct.preparation.examination import examine
from gpuhct.readers import loading
from gpuhct.storage import store

_STREAM_FROM = 1 << 30  # Bytes of input.
Listener = Callable[[Sequence[str]], None]


@dataclass(frozen=True)
class Outcome:
    result: Any
    data: Data | None
    excerpt: bool = False  # Whether `data` are only what a streamed run kept of the samples.


def run(
    request: Request,
    understood: Listener = lambda lines: None,
    write: Callable[[Result], None] = lambda result: None,
) -> Outcome:
    """`understood` hears how the files were read. The checkpoint outlives `write`."""
    with venue.opened(request) as place:
        source = _read(request, place)
        if isinstance(source, Part):
            understood(source.grid.tally.origin)
            options = replace(source.options, **request.machine.engine)
            outcome = Outcome(linear_estimates(source, options, place)[0], _kept(source), True)
        else:
            understood(source.origin.understood)
            outcome = _estimate(request, source, place)
        write(outcome.result)
    return outcome


def _kept(part: Part) -> Data | None:
    samples = judging.excerpt(part.record)
    if samples is not None and part.record is not None:
        errors = 0.5 * part.record.gain_error, part.record.offset_error
        samples.origin = Origin(calibration=Calibration(0.0, errors[1], 0.25, errors[0], 0))
    return samples


def _read(request: Request, place: Venue) -> Data | Part:
    if request.data is not None:
        return request.data
    are_parts = any(store.kind_of(path) == "part" for path in request.files)
    if request.needs_samples and (are_parts or request.stream):
        raise InputError(
            "--method maxlik, --bootstrap, --bins and --sweep need the samples in memory, so they "
            "work with neither parts nor --stream."
        )
    if are_parts:
        return _merged(request, place)
    sources = loading.sources(request.files, request.reading)
    size = sum(path.stat().st_size for path in request.files)
    large = size > min(_STREAM_FROM, resources.free_memory() // 8)
    if request.needs_samples or not (request.stream or large or place.client is not None):
        return loading.load(sources)
    dim: Any = request.dim
    if request.automatic:
        dim = dimension.choose(streaming.thinned(sources), request.efficiency, backend="cpu")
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
    for name in GRID_OPTIONS:
        held = getattr(part.options, name)
        asked = stated.get(name, held)
        if not (math.isclose(asked, held) if name == "efficiency" else asked == held):
            raise InputError(
                f"{request.files[0]} was reduced with {name} {held}, not {asked}. Leave that out, "
                "or reduce again."
            )
    return part


def _estimate(request: Request, data: Data, place: Venue) -> Outcome:
    engine = {"backend": "cpu"} if place.client else request.machine.engine
    dim: Any = request.dim
    if request.automatic:
        dim = dimension.choose(data, request.efficiency, request.method == "pattern", **engine)
    if request.method == "pattern":
        return Outcome(linear_estimates([data], request.options(dim), place)[0], data)
    unused = ("bins", "errors", "balance_phases")
    settings = {name: value for name, value in request.settings.items() if name not in unused}
    if "bins" in request.settings:
        if not isinstance(data, Quadratures):
            raise InputError(
                "--bins is for samples, and these data are binned already. Leave it out."
            )
        data = data.bin(request.settings["bins"], **engine)
    return Outcome(likeliest(data, dim, place, **settings, **engine), data)


def linear_estimates(
    source: list[Data] | Part, options: Options, place: Venue
) -> list[Reconstruction]:
    solutions = place.contract(source, options)
    if isinstance(source, Part):
        records: Iterable[Record | None] = [source.record]
    else:
        records = (Record.of(data, whole=False) for data in source)
    results = [
        judging.linear_result(solution, record)
        for solution, record in zip(solutions, records, strict=True)
    ]
    for result in results:
        if isinstance(source, Part) and (lacking := source.lacking()):
            result.warnings.append(f"{lacking} Merge the other shares for the whole result.")
        result.settings["backend"] = options.backend
    return results


def likeliest(data: Data, dim: int, place: Venue, **settings: Any) -> MaximumLikelihood:
    checkpoint, record = place.checkpoint, Record.of(data, whole=False)
    findings = examine(record)
    if saved := checkpoint.load("state"):
        settings["start"] = saved[1]["rho"]
    with checkpoint.deferring():
        found = fit.estimate(
            data,
            dim,
            span=findings.correlation.span,
            on_stage=lambda rho: checkpoint.tick("state", lambda: ({}, {"rho": rho})),
            **settings,
        )
    origin = list(data.origin.understood)
    result = MaximumLikelihood(**vars(found), counted=data.counted, origin=origin)
    judging.judge(result, record, findings)
    return result
