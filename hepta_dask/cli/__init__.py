"""The `hepta` command. Each subcommand imports what it needs when it runs, so help is quick."""

import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from hepta_dask._version import __version__
from hepta_dask.cli import exporting, figures, inspection, running, sampling, status
from hepta_dask.errors import HeptaError

app = typer.Typer(
    help="Find eddy centres and saddles in gridded velocity fields, and follow them exactly.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Try it": [running.demo, sampling.sample],
    "Compute": [
        inspection.inspect,
        running.run,
        running.submit,
        running.extend,
        running.eddies,
        running.axes,
    ],
    "Watch and mend": [status.status, running.rerun, status.cancel],
    "See and share": [figures.plot, figures.report, exporting.export],
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hepta-dask {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 if complete, 1 if incomplete, 2 for bad input, and 130 if interrupted."""
    for stop in (signal.SIGINT, signal.SIGTERM):  # SLURM sends SIGTERM at the time limit.
        signal.signal(stop, signal.default_int_handler)
    try:
        app(prog_name="hepta")
    except HeptaError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        advice = "Check that the place exists, is writable and has room, then try again."
        print(f"Error: {error.strerror or error}{where}. {advice}", file=sys.stderr)
        sys.exit(2 if isinstance(error, PermissionError | NotADirectoryError) else 1)
