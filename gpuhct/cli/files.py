"""The commands that work on lab files and estimate nothing."""

import typer

from gpuhct.cli.console import printable
from gpuhct.cli.options import Files, ReadingFlags, grouped


@grouped
def inspect(files: Files, reading: ReadingFlags) -> None:
    """Show how each file would be read, and the options that pin that reading."""
    from gpuhct.api import inspection
    from gpuhct.readers.options import Reading

    readable = True
    for good, lines in inspection.describe(files, Reading(**vars(reading))):
        readable &= good
        print(printable("\n".join(lines)), flush=True)
    raise typer.Exit(not readable)
