"""Whole jobs, from files to files: what a command or a manifest's entry does."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpuhct import checks
from gpuhct.api import pipeline, venue
from gpuhct.api.request import Request
from gpuhct.data import Measured
from gpuhct.errors import InputError
from gpuhct.formats import datafiles, parts, results, targets
from gpuhct.inference.replicas.bootstrap import MOST_REPLICAS
from gpuhct.patterns.part import Part
from gpuhct.readers import loading, raw
from gpuhct.readers.options import Reading
from gpuhct.report import analysis
from gpuhct.storage import atomic
from gpuhct.storage.paths import expand

_NOT_HDF5 = (*results.EXPORTS, ".html", ".json", ".png", ".npy")


@dataclass(frozen=True, kw_only=True)
class Outputs:
    result: Path | None = None
    report: Path | None = None
    exports: list[Path] = field(default_factory=list)
    target: str | None = None
    replicas: int = 0
    seed: int = 0
    all_figures: bool = False
    stamp: str | None = None
    overwrite: bool = False

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.result, self.report, *self.exports) if path]


def reconstruct(
    request: Request, outputs: Outputs, understood: pipeline.Listener
) -> analysis.Analysis:
    if outputs.replicas:
        checks.integer("--bootstrap", outputs.replicas, 2, MOST_REPLICAS)
    named = [Path(outputs.target)] if outputs.target else []
    check_outputs(request.inputs() + named, outputs.paths, outputs.overwrite)
    for path in outputs.exports:
        results.export_format(path)
    if outputs.result and outputs.result.suffix.lower() in _NOT_HDF5:
        raise InputError(
            f"-o writes HDF5, so {outputs.result} would mislead. Name it .h5, or use --export or "
            "--report."
        )
    target = None if outputs.target is None else targets.read(outputs.target)

    analyses = []

    def write(done: pipeline.Outcome, place: venue.Venue) -> None:
        done.result.stamp = outputs.stamp
        if outputs.result:
            done.result.save(outputs.result, overwrite=outputs.overwrite)
        for path in outputs.exports:
            done.result.export(path, overwrite=outputs.overwrite)
        if outputs.replicas:  # While the workers are still there.
            analyses.append(analysed(done))
            engine = request.machine.engine | ({"device": None} if place.own_workers else {})
            analysis.resample(
                analyses[0],
                done.fitted or done.data,
                outputs.replicas,
                outputs.seed,
                client=place.client,
                **engine,
            )

    def analysed(done: pipeline.Outcome) -> analysis.Analysis:
        engine = {"backend": "cpu"} if request.machine.remote else request.machine.engine
        options = {"excerpt": done.excerpt, "costly": outputs.all_figures}
        return analysis.analyse(done.result, done.data, target, **options, **engine)

    request = replace(_saving_beside(request, outputs.result), resampled=bool(outputs.replicas))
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


def extract(
    files: list[str], reading: Reading, output: Path, overwrite: bool, **engine: Any
) -> Measured:
    paths = expand(files, "given")
    check_outputs([*paths, *reading.files()], [output], overwrite)
    if datafiles.is_text(output):
        raise InputError(f"Text cannot hold the mode and the calibration. Name {output} .h5.")
    data = raw.load(paths, reading, **engine)
    datafiles.save_data(data, output, overwrite=overwrite)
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
    return replace(request, machine=replace(request.machine, checkpoint=folder))
