"""The `hepta` command. Only the subcommand that is called is imported, so help is quick."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from hepta_dask._version import __version__
from hepta_dask.cli.brief_help import BriefCommand
from hepta_dask.core.reporting import logger
from hepta_dask.errors import HeptaError
from hepta_dask.products.registry import PRODUCTS

_PANELS: dict[str, dict[str, str]] = {
    "Try it": {
        "demo": "Do the whole job on a made-up ocean, with no network.",
        "sample": "Download real altimetry, and print its path.",
    },
    "Compute": {
        "inspect": "Show how files would be read, and what a run needs.",
        "run": "Track centres and saddles.",
        "submit": "The same, with the driver in a SLURM job.",
        "extend": "Add later snapshots to a run.",
        "axes": "Follow points through depth instead of time.",
    },
    "Add to a run": {
        name: product.command for name, product in PRODUCTS.items() if product.command
    },
    "Watch and fix": {
        "status": "Show progress, jobs and failures.",
        "rerun": "Compute only what a run lacks.",
        "cancel": "Stop a run, and keep its finished tiles.",
    },
    "Analyse": {
        "census": "Map the eddies' numbers, sizes, births and deaths.",
        "colocate": "Find which eddy each float or cast was in.",
        "composite": "Average a gridded scalar round the eddies.",
        "import": "Take in an atlas of py-eddy-tracker or AVISO.",
        "compare": "Score the eddies of one result against another's.",
    },
    "See and share": {
        "plot": "Draw figures.",
        "report": "Write one HTML file with a map to explore.",
        "export": "Write results in the format of another tool.",
    },
}
"""For each panel of the help: its commands, with their lines in the list."""


def command_names() -> list[str]:
    """List the commands, in the order of the help."""
    return [name for commands in _PANELS.values() for name in commands]


def make_app(arguments: list[str]) -> typer.Typer:
    """Build the command line for these arguments. Those not called are only listed."""
    everything = "--help-all" in arguments
    help_flags = ["-h", "--help", "--help-all"] if everything else ["-h", "--help"]
    app = typer.Typer(
        help="Find eddy centres and saddles in gridded velocity fields, and follow them exactly.",
        callback=_before_any_command,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": help_flags},
    )
    called = next((word for word in arguments if not word.startswith("-")), None)
    for panel, commands in _PANELS.items():
        for name, summary in commands.items():
            if name == called:
                app.command(name, cls=None if everything else BriefCommand)(_import_command(name))
            else:
                app.command(name, help=summary, rich_help_panel=panel)(lambda: None)
    return app


def _import_command(name: str) -> Callable[..., None]:
    """Import the function of one command, and no more than that needs."""
    if name == "sample":
        from hepta_dask.cli import sampling

        return sampling.sample
    if name == "inspect":
        from hepta_dask.cli import inspection

        return inspection.inspect
    if name in ("status", "cancel"):
        from hepta_dask.cli import status

        return status.status if name == "status" else status.cancel
    if name in ("plot", "report"):
        from hepta_dask.cli import figures

        return figures.plot if name == "plot" else figures.report
    if name == "export":
        from hepta_dask.cli import exporting

        return exporting.export
    if name in _PANELS["Analyse"]:
        from hepta_dask.cli import analysing

        return analysing.COMMANDS[name]
    from hepta_dask.cli import running

    return running.COMMANDS.get(name) or running.product_command(PRODUCTS[name])


class _Printer(logging.Handler):
    """Prints what the package logs: warnings to standard error, and the rest to standard output."""

    def emit(self, record: logging.LogRecord) -> None:
        # Each time the streams are looked up anew, as bars of progress replace them for a while.
        if record.levelno < logging.WARNING:
            print(record.getMessage(), flush=True)
            return
        text = f"Warning: {record.getMessage()}"
        if sys.stderr.isatty() and "NO_COLOR" not in os.environ:
            text = typer.style(text, fg="yellow")
        print(text, file=sys.stderr, flush=True)


@contextmanager
def _printing_messages() -> Iterator[None]:
    printer = _Printer()
    level = logger.level
    logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hepta-dask {__version__}")
        raise typer.Exit


def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    context.with_resource(_printing_messages())


def main() -> None:
    """Exit with 0 if complete, 1 if incomplete, 2 for bad input, and 130 if interrupted."""
    # Imports and the compiler make a million lasting objects, which need no search for garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    for stop in (signal.SIGINT, signal.SIGTERM):  # SLURM sends SIGTERM at the time limit.
        signal.signal(stop, interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Batch jobs often have an ASCII locale.
        sys.stdout.reconfigure(errors="replace")
    try:
        make_app(sys.argv[1:])(prog_name="hepta")
    except HeptaError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        advice = "Check that the place exists, is writable and has room, then try again."
        print(f"Error: {error.strerror or error}{where}. {advice}", file=sys.stderr)
        sys.exit(2 if isinstance(error, PermissionError | NotADirectoryError) else 1)
    except MemoryError:
        print("Error: This needs more memory than there is. Ask for less at once.", file=sys.stderr)
        sys.exit(1)
    except Exception:
        if not interrupted:  # Within the compiler, an interruption turns into other errors.
            raise
        sys.exit(130)
