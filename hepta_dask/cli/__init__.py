"""The `hepta` command. Only the subcommand that is called is imported, so help is quick."""

import atexit
import gc
import io
import keyword
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from hepta_dask._version import __version__
from hepta_dask.cli.brief_help import BriefCommand
from hepta_dask.errors import HeptaError
from hepta_dask.products.registry import PRODUCTS

_COMMANDS = {
    "Try it": {
        "running.demo": "Do the whole job on a made-up ocean, with no network.",
        "sampling.sample": "Download real altimetry, and print its path.",
    },
    "Compute": {
        "inspection.inspect": "Show how files would be read, and what a run needs.",
        "running.run": "Track centres and saddles.",
        "running.submit": "The same, with the driver in a SLURM job.",
        "running.extend": "Add later snapshots to a run.",
        "running.axes": "Follow points through depth instead of time.",
    },
    "Add to a run": {f"running.{name}": it.command for name, it in PRODUCTS.items() if it.command},
    "Watch and fix": {
        "status.status": "Show progress, jobs and failures.",
        "running.rerun": "Compute only what a run lacks.",
        "status.cancel": "Stop a run, and keep its finished tiles.",
    },
    "Analyse": {
        "analysing.census": "Map the eddies' numbers, sizes, births and deaths.",
        "analysing.colocate": "Find which eddy each float or cast was in.",
        "analysing.composite": "Average a gridded scalar round the eddies.",
        "analysing.import": "Take in an atlas of py-eddy-tracker or AVISO.",
        "analysing.compare": "Score the eddies of one result against another's.",
    },
    "See and share": {
        "figures.plot": "Draw figures.",
        "figures.report": "Write one HTML file with a map to explore.",
        "exporting.export": "Write results in the format of another tool.",
    },
}
"""For each panel of the help: the module and function of a command, and its line in the list."""


def command_names() -> list[str]:
    """In the order of the help."""
    return [place.split(".")[1] for commands in _COMMANDS.values() for place in commands]


def make_app(arguments: list[str]) -> typer.Typer:
    """The command line for these arguments. The commands that they do not call are only listed."""
    everything = "--help-all" in arguments
    app = typer.Typer(
        help="Find eddy centres and saddles in gridded velocity fields, and follow them exactly.",
        callback=_common,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help", *["--help-all"] * everything]},
    )
    called = next((word for word in arguments if not word.startswith("-")), None)
    for panel, commands in _COMMANDS.items():
        for place, summary in commands.items():
            module, name = place.split(".")
            if name == called:
                home = import_module(f"{__name__}.{module}")
                own = getattr(home, name + "_" * keyword.iskeyword(name), None)
                declare = app.command(name, cls=None if everything else BriefCommand)
                declare(own or home.product_command(PRODUCTS[name]))
            else:
                app.command(name, help=summary, rich_help_panel=panel)(lambda: None)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hepta-dask {__version__}")
        raise typer.Exit


def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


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
