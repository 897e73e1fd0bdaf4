"""The commands that work on lab files and estimate nothing."""

from pathlib import Path
from typing import Annotated

import typer

from gpuhct import errors
from gpuhct.cli.console import printable, say, say_understood
from gpuhct.cli.options import BackendName, Device, Files, Overwrite, ReadingFlags, grouped


@grouped
def inspect(files: Files, reading: ReadingFlags) -> None:
    """Show how each file would be read, and the options that pin that reading."""
    from gpuhct.api.commands import inspection

    readable = True
    for good, lines in inspection.describe(files, reading.reading()):
        readable &= good
        print(printable("\n".join(lines)), flush=True)
    raise typer.Exit(not readable)


@grouped
def extract(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", help="The data file to write, as .h5.")],
    reading: ReadingFlags,
    backend: BackendName = "auto",
    device: Device = None,
    overwrite: Overwrite = False,
) -> None:
    """Save calibrated quadratures, with their temporal mode and how they were made."""
    from gpuhct.api.commands import jobs

    data = jobs.extract(files, reading.reading(), output, overwrite, backend=backend, device=device)
    say_understood(data.origin.understood)
    errors.warn(data.origin.warnings)
    say(f"Wrote {output}: {data!r}.")
