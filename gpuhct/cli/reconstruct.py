"""The commands that estimate a state."""

from pathlib import Path
from typing import Annotated

from typer import Option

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
    from gpuhct.cli import jobs

    jobs.reconstruct(jobs.Job(files, reading, estimator, machine), method, outputs)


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
    from gpuhct.cli import jobs

    jobs.reduce(jobs.Job(files, reading, estimator, machine), output, share, overwrite)
