"""Whole jobs, from files to files: what a command or a manifest's entry does."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuhct import checks, measurements
from gpuhct.api import executor, pipeline
from gpuhct.api.executor import Executor
from gpuhct.api.request import Request
from gpuhct.data import Measured
from gpuhct.errors import InputError
from gpuhct.formats import datafiles, parts, results, targets
from gpuhct.inference.replicas.bootstrap import MOST_REPLICAS, Resampling
from gpuhct.options.declaration import Values, reviewed
from gpuhct.options.running import OutputOptions
from gpuhct.patterns.part import Part
from gpuhct.report import analysis
from gpuhct.storage import atomic

_NOT_HDF5 = (*results.EXPORTS, ".html", ".json", ".png", ".npy")


class Outputs(Values, of=OutputOptions):
    """What a command makes of its result."""

    @property
    def exports(self) -> list[Path]:
        return self.export or []

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.output, self.report, *self.exports) if path]


def parsed(files: list[str], options: dict[str, Any]) -> tuple[Request, Outputs]:
    """From the options that a command was given."""
    outputs = Outputs(**Outputs.among(options))
    asked = {name: value for name, value in options.items() if name not in Outputs.options}
    request = Request.on(files, asked, outputs.stated())
    unused = reviewed(Outputs.options, outputs.stated())
    return replace(request, warnings=(*request.warnings, *unused)), outputs


def reconstruct(
    request: Request, outputs: Outputs, understood: pipeline.Listener
) -> analysis.Analysis:
    if outputs.bootstrap:
        checks.integer("--bootstrap", outputs.bootstrap, 2, MOST_REPLICAS)
    named = [Path(outputs.target)] if outputs.target else []
    check_outputs(request.inputs() + named, outputs.paths, outputs.overwrite)
    for path in outputs.exports:
        results.export_format(path)
    if outputs.output and outputs.output.suffix.lower() in _NOT_HDF5:
        raise InputError(
            f"-o writes HDF5, so {outputs.output} would mislead. Name it .h5, or use --export or "
            "--report."
        )
    target = None if outputs.target is None else targets.read(outputs.target)

    request = _saving_beside(request, outputs.output)
    with executor.opened(request) as place:
        arrival = pipeline.read(request, place)
        understood(arrival.understood)
        result = pipeline.estimate(request, arrival, place)
        result.stamp = outputs.stamp
        if outputs.output:
            result.save(outputs.output, overwrite=outputs.overwrite)
        for path in outputs.exports:
            result.export(path, overwrite=outputs.overwrite)
        shown = {"excerpt": arrival.excerpt, "costly": outputs.all_figures}
        found = analysis.analyse(result, arrival.data, target, **shown, **place.engine(request))
        if outputs.bootstrap:
            analysis.resample(
                found, arrival.resampled, _resampling(request, outputs, result.dim, place)
            )
        if outputs.report:
            from gpuhct.report import page

            page.write(found, outputs.report, outputs.overwrite)
    return found


def _resampling(request: Request, outputs: Outputs, dim: int, place: Executor) -> Resampling:
    """Only maximum likelihood sends its replicas to the workers."""
    engine = place.engine(request)
    if request.method == "maxlik" and place.client is not None:
        engine = request.machine.engine | ({"device": None} if place.own_workers else {})
    options = request.settings | engine
    return Resampling(
        dim,
        request.method,
        options,
        outputs.bootstrap,
        outputs.seed,
        place.client,
        place.checkpoint,
    )


def reduce(request: Request, output: Path, share: str | None, overwrite: bool) -> Part:
    if isinstance(request.dim, str):
        raise InputError("reduce needs --dim, since every part must have the same.")
    check_outputs(request.inputs(), [output], overwrite)
    if request.method != "pattern":
        raise InputError(
            "Parts are for pattern functions, which take homodyne data. Use reconstruct with "
            "--stream."
        )
    from gpuhct.cluster import manifest

    with executor.opened(_saving_beside(request, output), manifest.which_share(share)) as place:
        recording: Any = measurements.opened(
            request.files, request.reading, **place.engine(request)
        )
        stream, listing = recording.stream, {}
        if share is not None:
            files = [(run.path.name, run.path.stat().st_size) for run in stream.runs]
            digest = hashlib.sha256(repr(files).encode()).hexdigest()[:16]
            listing = {"listing": digest, "listed": len(files)}
            stream = stream.only(manifest.share(stream.runs, share))
        part = place.reduce(stream, request.options(request.dim), listing)
        part.record.origin = part.record.origin.with_warnings(*request.warnings)
        parts.save(part, output, overwrite)
    return part


def extract(request: Request, outputs: Outputs) -> Measured:
    check_outputs(request.inputs(), outputs.paths, outputs.overwrite)
    if datafiles.is_text(outputs.output):
        raise InputError(
            f"Text cannot hold the mode and the calibration. Name {outputs.output} .h5."
        )
    data = measurements.opened(request.files, request.reading, **request.machine.engine).load()
    data.origin = data.origin.with_warnings(*request.warnings)
    datafiles.save_data(data, outputs.output, overwrite=outputs.overwrite)
    return data


def check_outputs(inputs: list[Path], outputs: list[Path], overwrite: bool) -> None:
    existing = [path for path in inputs if path.exists()]
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken or (path.exists() and any(map(path.samefile, existing))):
            raise InputError(
                f"{path} is also an input or another output of this command. Choose another name."
            )
        taken.add(path.resolve())
        atomic.check_target(path, overwrite)


def _saving_beside(request: Request, output: Path | None) -> Request:
    if request.machine.checkpoint or output is None:
        return request
    folder = output.with_name(f"{output.name}.checkpoint")
    return replace(request, machine=request.machine.replace(checkpoint=folder))
