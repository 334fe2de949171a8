"""`hepta status` and `hepta cancel`."""

import json
import time
from typing import Annotated

import typer

from hepta_dask.cli.options import Run
from hepta_dask.run.folder import RunFolder

_WATCH_INTERVAL = 2.0
_QUEUE_INTERVAL = 30.0
"""Sites ask that SLURM be asked seldom."""


def status(
    run: Run,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Draw the tile map until the run ends.")
    ] = False,
) -> None:
    """Show a run's progress, its jobs and dashboard, and any failures with their causes."""
    from hepta_dask.run.status import read_status

    folder = RunFolder(run)
    state = read_status(folder)
    if as_json:
        typer.echo(json.dumps(state.as_json(), indent=2))
        return

    from rich.live import Live

    from hepta_dask.cli.console import make_console
    from hepta_dask.cli.status_view import describe

    console = make_console()
    if watch:
        with Live(console=console, auto_refresh=False, transient=True) as live:
            asked = time.monotonic()
            while state.state in ("running", "queued"):
                live.update(describe(state, folder, console.width), refresh=True)
                time.sleep(_WATCH_INTERVAL)
                before = state
                state = read_status(folder, state.queue)
                if state.state != before.state or time.monotonic() > asked + _QUEUE_INTERVAL:
                    state = read_status(folder)
                    asked = time.monotonic()
    console.print(describe(state, folder, console.width if watch else None))


def cancel(run: Run) -> None:
    """Stop a run and its own SLURM jobs. Finished tiles are kept."""
    from hepta_dask.run.cancel import cancel as cancel_run
    from hepta_dask.run.failures import rerun_command

    folder = RunFolder(run)
    driver, jobs = cancel_run(folder)
    stopped = ["the driver"] if driver else []
    stopped += [f"job {job}" for job in jobs]
    if stopped:
        rerun = rerun_command(folder)
        typer.echo(f"Stopped {', '.join(stopped)}. Go on with `{rerun}`.")
    else:
        typer.echo(f"Nothing is running in {folder}.")
