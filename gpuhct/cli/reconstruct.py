"""The commands that estimate a state."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gpuhct import errors
from gpuhct.cli.console import say, say_understood
from gpuhct.cli.options import (
    EstimatorFlags,
    Files,
    MachineFlags,
    MethodFlags,
    OutputFlags,
    Overwrite,
    ReadingFlags,
    Share,
    grouped,
)

if TYPE_CHECKING:
    from gpuhct.api.request import Request


@grouped
def reconstruct(
    files: Files,
    outputs: OutputFlags,
    reading: ReadingFlags,
    estimator: EstimatorFlags,
    method: MethodFlags,
    machine: MachineFlags,
) -> None:
    """Estimate the density matrix from data files, or from the parts that reduce wrote."""
    from gpuhct.api.commands import jobs
    from gpuhct.report import summary

    wanted = jobs.Outputs(
        result=outputs.output,
        report=outputs.report,
        exports=outputs.export or [],
        target=outputs.target,
        replicas=outputs.bootstrap,
        seed=outputs.seed,
        stamp=outputs.stamp,
        all_figures=outputs.all_figures,
        overwrite=outputs.overwrite,
    )
    request = _request(files, reading, estimator, method, machine, bool(outputs.bootstrap))
    found = jobs.reconstruct(request, wanted, say_understood)
    text = summary.as_json(found) if outputs.json else summary.text(found, with_warnings=False)
    print(text, flush=True)
    errors.warn(found.result.warnings)
    if wanted.paths:
        say(f"Wrote {', '.join(map(str, wanted.paths))}.")


@grouped
def reduce(
    files: Files,
    output: Annotated[Path, Option("--output", "-o", help="The part to write, as HDF5.")],
    reading: ReadingFlags,
    estimator: EstimatorFlags,
    machine: MachineFlags,
    share: Share = None,
    overwrite: Overwrite = False,
) -> None:
    """Stream data files into a part. Give many parts to reconstruct, which merges them."""
    from gpuhct.api.commands import jobs

    request = _request(files, reading, estimator, MethodFlags(), machine)
    part = jobs.reduce(request, output, share, overwrite)
    tally = part.grid.tally
    say_understood(tally.origin)
    errors.warn(tally.notes)
    say(f"Wrote {output}: {tally.samples:,.0f} samples from {len(part.sources)} file(s).")


def _request(
    files: list[str],
    reading: ReadingFlags,
    estimator: EstimatorFlags,
    method: MethodFlags,
    machine: MachineFlags,
    resampled: bool = False,
) -> "Request":
    from gpuhct.api.request import Machine, Request
    from gpuhct.preparation.calibration import total_efficiency
    from gpuhct.storage.paths import expand

    defaults = vars(EstimatorFlags()) | vars(MethodFlags())
    flags = vars(estimator) | vars(method)
    settings = {
        name: value
        for name, value in flags.items()
        if value != defaults[name]
        and name not in ("dim", "clearance", "method", "stream", "allow_partial")
    }
    if estimator.clearance is not None:
        settings["efficiency"] = total_efficiency(estimator.efficiency, estimator.clearance)
    if method.rank and method.rank.isdecimal():
        settings["rank"] = int(method.rank)
    implied = reading.measurement != "homodyne" and method.method == "pattern"
    return Request(
        resampled=resampled,
        files=expand(files, "given"),
        reading=reading.reading(),
        method="maxlik" if implied else method.method,
        dim=int(estimator.dim) if estimator.dim.isdecimal() else estimator.dim,
        settings=settings,
        stream=method.stream,
        allow_partial=method.allow_partial,
        machine=Machine(**vars(machine)),
    )
