"""Whole jobs, from files to files: what a command or a manifest's entry does."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuhct import checks
from gpuhct.api import pipeline, venue
from gpuhct.api.request import Request
from gpuhct.data import Measured
from gpuhct.errors import InputError
from gpuhct.formats import datafiles, parts, results, targets
from gpuhct.inference.replicas.bootstrap import MOST_REPLICAS
from gpuhct.options.declaration import Values, reviewed
from gpuhct.options.running import OutputOptions
from gpuhct.patterns.part import Part
from gpuhct.readers import loading, raw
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

    analyses = []

    def write(done: pipeline.Outcome, place: venue.Venue) -> None:
        done.result.stamp = outputs.stamp
        if outputs.output:
            done.result.save(outputs.output, overwrite=outputs.overwrite)
        for path in outputs.exports:
            done.result.export(path, overwrite=outputs.overwrite)
        if outputs.bootstrap:  # While the workers are still there.
            analyses.append(analysed(done))
            engine = request.machine.engine | ({"device": None} if place.own_workers else {})
            analysis.resample(
                analyses[0],
                done.fitted or done.data,
                outputs.bootstrap,
                outputs.seed,
                client=place.client,
                **engine,
            )

    def analysed(done: pipeline.Outcome) -> analysis.Analysis:
        engine = {"backend": "cpu"} if request.machine.remote else request.machine.engine
        options = {"excerpt": done.excerpt, "costly": outputs.all_figures}
        return analysis.analyse(done.result, done.data, target, **options, **engine)

    request = _saving_beside(request, outputs.output)
    done = pipeline.run(request, understood, write)
    found = analyses[0] if analyses else analysed(done)
    if outputs.report:
        from gpuhct.report import page

        page.write(found, outputs.report, outputs.overwrite)
    return found


def reduce(request: Request, output: Path, share: str | None, overwrite: bool) -> Part:
    if isinstance(request.dim, str):
        raise InputError("reduce needs --dim, since every part must have the same.")
    check_outputs(request.inputs(), [output], overwrite)
    if not raw.are_samples(request.files, request.reading):
        raise InputError("reduce takes homodyne quadratures. For traces, run extract first.")
    sources = loading.sources(request.files, request.reading)
    if share is not None:
        from gpuhct.cluster import manifest

        listing = [(each.path.name, each.path.stat().st_size) for each in sources]
        digest = hashlib.sha256(repr(listing).encode()).hexdigest()[:16]
        for source in sources:
            source.share = {"listing": digest, "listed": len(sources)}
        sources = manifest.share(sources, share)
    with venue.opened(_saving_beside(request, output), [each.path for each in sources]) as place:
        part = place.reduce(sources, request.options(request.dim))
        parts.save(part, output, overwrite)
    return part


def extract(request: Request, outputs: Outputs) -> Measured:
    check_outputs(request.inputs(), outputs.paths, outputs.overwrite)
    if datafiles.is_text(outputs.output):
        raise InputError(
            f"Text cannot hold the mode and the calibration. Name {outputs.output} .h5."
        )
    data = raw.load(request.files, request.reading, **request.machine.engine)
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
