"""The command line. Commands import the numerical code only when they run."""

import signal
import sys
from typing import Annotated, Any

import typer

from gpuhct import errors, progress
from gpuhct.cli import batch, files, machine, pictures, reconstruct
from gpuhct.cli.console import explain, say
from gpuhct.cli.options import InStages, Plain
from gpuhct.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (reconstruct.reconstruct, reconstruct.reduce, files.extract, files.inspect):
    app.command(cls=InStages)(command)
for command in (
    batch.batch,
    pictures.demo,
    pictures.simulate,
    pictures.plot,
    machine.info,
    machine.check,
):
    app.command(cls=Plain)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpuhct {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Quantum homodyne tomography: from (phase, quadrature) samples to the density matrix."""


def _terminate(*_: Any) -> None:
    raise errors.Terminated


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):  # Logs on clusters are often ASCII.
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        with progress.shown(), errors.collected(lambda warning: say(f"Warning: {warning}")):
            app(prog_name="gpuhct")
    except errors.Terminated:
        say("Stopped by a signal. The same command resumes from any checkpoint.")
        sys.exit(128 + signal.SIGTERM)
    except Exception as error:
        say(f"Error: {explain(error)}")
        sys.exit(1)
