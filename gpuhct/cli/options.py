"""Options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from gpuhct.readers.options import Reading

Files = Annotated[list[str], Argument(help="Data files or patterns.", metavar="FILE...")]
Overwrite = Annotated[bool, Option("--overwrite", "--force", help="Replace outputs that exist.")]
Share = Annotated[
    str | None, Option(help="Take only share K/N of the list, or 'slurm' for the job array's.")
]
Seed = Annotated[int, Option(min=0, help="Seed of the random numbers.")]
BackendName = Annotated[str, Option(help="auto, cuda, cuda-matmul, cuda-fused, cpu or numpy.")]
Device = Annotated[int | None, Option(help="Which visible GPU, from 0.")]


@dataclass
class ReadingFlags:
    vacuum_variance: Annotated[
        float | None, Option(help="The vacuum's variance in the data's units.")
    ] = None
    vacuum: Annotated[
        str | None, Option(help="A shot-noise run, which sets the offset and the units.")
    ] = None
    phase_unit: Annotated[
        str | None, Option(help="deg, rad, mrad, pi, turn, or the radians in one unit.")
    ] = None
    phase_sign: Annotated[int, Option(help="-1 if the lab counts the phase the other way.")] = 1
    phases: Annotated[
        str | None,
        Option(help="One for each file, column, row or sample: 0,30,60deg or 0:pi:20, or a file."),
    ] = None
    phase_column: Annotated[str | None, Option(help="A title, a variable, or a number from 1.")] = (
        None
    )
    x_column: Annotated[str | None, Option(help="A title, a variable, or a number from 1.")] = None
    layout: Annotated[
        str | None, Option(help="columns or rows (one for each phase), values, or histogram.")
    ] = None
    delimiter: Annotated[str | None, Option(help="',', ';', '|', tab or space.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: '.' or ','.")] = None
    drop_invalid: Annotated[
        bool, Option("--drop-invalid", help="Leave bad rows out, and count them.")
    ] = False
    sweep: Annotated[
        str | None,
        Option(help="Fit a phase that was not recorded: auto, ramp, triangle, sawtooth or sine."),
    ] = None
    shots: Annotated[
        int | None, Option(help="Samples for each phase behind a histogram of densities.")
    ] = None
    offset: Annotated[
        str | None,
        Option(help="A detector's offset to subtract, or fit to find it from the phases."),
    ] = None
    vacuum_column: Annotated[
        str | None, Option(help="The shot-noise run inside the signal's own files.")
    ] = None
    phase_averaged: Annotated[
        bool, Option("--phase-averaged", help="The phase was random, and not recorded.")
    ] = False
    file_order: Annotated[
        str, Option(help="How files pair with --phases: in natural order, or as given.")
    ] = "natural"
    ignore_names: Annotated[
        bool, Option("--ignore-names", help="Take nothing from angles or words in files' names.")
    ] = False
    mode: Annotated[
        str | None,
        Option(help="The files hold traces: auto, a file, or a shape such as gaussian:100,15."),
    ] = None
    channel: Annotated[
        str | None, Option(help="The detector's channel: a name, or a number from 1.")
    ] = None
    dt: Annotated[float | None, Option(help="Seconds between points, if the files do not say.")] = (
        None
    )
    period: Annotated[
        str | None, Option(help="Cut a continuous record: points, a time such as 12.5ns, or auto.")
    ] = None
    window: Annotated[str | None, Option(help="How much of each period to keep.")] = None
    baseline: Annotated[
        str | None, Option(help="Points such as 0:40, whose mean is taken off each trace.")
    ] = None
    detrend: Annotated[bool, Option("--detrend", help="Remove a slow offset.")] = False
    detrend_window: Annotated[
        int | None, Option(help="The same, with so many samples between its knots.")
    ] = None
    interleaved: Annotated[
        bool,
        Option("--interleaved", help="The vacuum files alternate in time with the signal files."),
    ] = False
    piezo_column: Annotated[
        str | None, Option(help="Fit the phase as a function of this voltage.")
    ] = None
    monitor_column: Annotated[
        str | None, Option(help="Read the phase from this interference signal.")
    ] = None
    measurement: Annotated[
        str, Option(help="homodyne, heterodyne or parity. The last two imply maxlik.")
    ] = "homodyne"
    reference: Annotated[
        str | None, Option(help="For heterodyne: a run with the signal in vacuum.")
    ] = None
    gain: Annotated[
        float | None, Option(help="For heterodyne: the power gain, in the samples' units.")
    ] = None
    noise_photons: Annotated[
        float | None, Option(help="For heterodyne: the amplifier's noise.")
    ] = None
    contrast: Annotated[
        float | None, Option(help="For parity: the signal is offset + contrast * parity.")
    ] = None
    error: Annotated[float | None, Option(help="For parity: the standard error of each value.")] = (
        None
    )

    def reading(self) -> "Reading":
        from gpuhct.readers.options import Reading

        flags = dict(vars(self))
        flags["detrend"] = flags.pop("detrend_window") or self.detrend
        return Reading(**flags)


@dataclass
class EstimatorFlags:
    dim: Annotated[str, Option(help="The number of Fock states, or auto.")] = "auto"
    efficiency: Annotated[float | None, Option(help="The detector's efficiency, to be undone.")] = (
        None
    )
    clearance: Annotated[
        float | None,
        Option(help="Electronic noise in dB below the measured vacuum, undone as a loss."),
    ] = None
    blocks: Annotated[
        int | None, Option(help="Take the errors from so many statistical blocks.")
    ] = None
    errors: Annotated[bool, Option(help="Compute error bars.")] = True
    max_offset: Annotated[int | None, Option(help="Keep only |m - n| up to this.")] = None
    precision: Annotated[str | None, Option(help="single (the default) or double.")] = None


@dataclass
class MachineFlags:
    backend: BackendName = "auto"
    device: Device = None
    max_memory: Annotated[
        str | None, Option(help="A limit on the back end's memory, such as 4GB.")
    ] = None
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")] = (
        None
    )
    workers: Annotated[
        int | None,
        Option(
            min=0, help="Start a local Dask cluster: at most one worker for each GPU; 0 for all."
        ),
    ] = None
    checkpoint: Annotated[
        Path | None, Option(help="The folder for checkpoints. By default OUTPUT.checkpoint.")
    ] = None
    checkpoint_every: Annotated[float, Option(min=0, help="Seconds between checkpoints.")] = 60.0


@dataclass
class MethodFlags:
    method: Annotated[
        str, Option(help="pattern (unbiased, with error bars) or maxlik (physical).")
    ] = "pattern"
    bins: Annotated[
        int | None, Option(help="Use the paper's binned estimator, with so many bins.")
    ] = None
    balance_phases: Annotated[
        bool, Option(help="Weight the samples so that the phases count evenly.")
    ] = True
    rank: Annotated[str | None, Option(help="For maxlik: the highest rank, or auto.")] = None
    tol: Annotated[
        float | None, Option(help="For maxlik: the gap in total log-likelihood to stop at (1).")
    ] = None
    max_iterations: Annotated[int | None, Option(help="For maxlik: when to give up (5000).")] = None
    stream: Annotated[
        bool, Option("--stream", help="Read in bounded memory. Large inputs are streamed anyway.")
    ] = False
    allow_partial: Annotated[
        bool, Option("--allow-partial", help="Merge parts although some shares are missing.")
    ] = False


@dataclass
class OutputFlags:
    output: Annotated[Path | None, Option("--output", "-o", help="The result, as HDF5.")] = None
    report: Annotated[Path | None, Option(help="A self-contained HTML report.")] = None
    export: Annotated[
        list[Path] | None, Option(help="The matrix as .npz, .mat or .csv. May be repeated.")
    ] = None
    json: Annotated[bool, Option("--json", help="Print JSON in place of the summary.")] = False
    target: Annotated[
        str | None, Option(help="A state to compare with, such as cat:3 or fock:0+2, or a file.")
    ] = None
    bootstrap: Annotated[
        int, Option(min=0, help="Replicas for the errors of populations, and the JSON's intervals.")
    ] = 0
    all_figures: Annotated[
        bool, Option("--all-figures", help="Also the figures that need a dimension above 400.")
    ] = False
    seed: Seed = 0
    overwrite: Overwrite = False
    stamp: Annotated[str | None, Option(hidden=True)] = None  # How batch knows its own outputs.


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter's fields as options, and hand on the dataclass."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in parameters if is_dataclass(p.annotation)
    }
    flat = [
        q
        for p in parameters
        for q in (
            inspect.signature(groups[p.name]).parameters.values() if p.name in groups else [p]
        )
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        built = {
            name: kind(**{f.name: values.pop(f.name) for f in fields(kind)})
            for name, kind in groups.items()
        }
        command(**values, **built)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
