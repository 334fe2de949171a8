"""The commands that compute."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hepta_dask.cli.options import (
    ALL_SETTINGS,
    Config,
    DryRun,
    Inputs,
    Output,
    Run,
    Submit,
    Variant,
    with_options,
)
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.errors import InputError
from hepta_dask.field.settings import InputSettings
from hepta_dask.products.registry import Product
from hepta_dask.products.tracks.settings import TrackSettings
from hepta_dask.run.folder import DEMO_INPUT, RunFolder
from hepta_dask.run.settings import Settings, parse_settings

if TYPE_CHECKING:
    from hepta_dask.run.actions import Planner
    from hepta_dask.run.changes import Change


@with_options(*ALL_SETTINGS)
def run(
    inputs: Inputs, output: Output, config: Config = None, dry_run: DryRun = False, **options: Any
) -> None:
    """Track centres and saddles. The same command resumes an unfinished RUN."""
    _start(inputs, RunFolder(output), parse_settings(options, config), dry_run)


@with_options(
    TrackSettings, InputSettings, ClusterSettings, without=("eddies", "level", "level_index")
)
def axes(
    inputs: Inputs, output: Output, config: Config = None, dry_run: DryRun = False, **options: Any
) -> None:
    """Follow the points of each snapshot through depth instead of time."""
    _start(inputs, RunFolder(output), parse_settings(options | {"along": "depth"}, config), dry_run)


@with_options(*ALL_SETTINGS, without=("scheduler", "workers"))
def submit(
    inputs: Inputs, output: Output, config: Config = None, dry_run: DryRun = False, **options: Any
) -> None:
    """Do as run does, with the driver itself in a SLURM job, so that you can log out."""
    from hepta_dask.run import actions

    folder = RunFolder(output)
    settings = parse_settings(options, config)
    _require_cluster(settings.cluster)
    if dry_run:
        _print_scripts(folder, settings.cluster, actions.driver_arguments(folder, settings.cluster))
    else:
        submit_plan(actions.planner_for(inputs, settings), folder, settings.cluster)


@with_options(ClusterSettings)
def rerun(run: Run, submit: Submit = False, **options: Any) -> None:
    """Compute only the failed and missing tiles, on the same cluster unless you name another."""
    from hepta_dask.run import changes

    _resume(RunFolder(run), options, changes.refresh, submit)


@with_options(ClusterSettings)
def extend(
    run: Run,
    inputs: Inputs,
    prefer: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help=InputSettings.model_fields["prefer"].description),
    ] = None,
    submit: Submit = False,
    **options: Any,
) -> None:
    """Add later snapshots to a run. Its ids stay, and only the new intervals are tracked."""
    from hepta_dask.run import changes

    _resume(RunFolder(run), options, partial(changes.extend, inputs, prefer), submit)


def product_command(product: Product) -> Callable[..., None]:
    """Make the command that adds a product to a run."""

    @with_options(product.model, ClusterSettings)
    def command(run: Run, output: Variant = None, submit: Submit = False, **options: Any) -> None:
        from hepta_dask.run import changes

        folder = RunFolder(run)
        change = changes.adding(product, options)
        if output is not None:
            changes.branch(folder, RunFolder(output), product, change)
            folder = RunFolder(output)
        _resume(folder, options, change, submit)

    command.__doc__ = product.command
    return command


@with_options(ClusterSettings)
def demo(output: Output = Path("hepta-demo"), **options: Any) -> None:
    """Do the whole job on a made-up ocean, and map it. It needs no data and no network."""
    from hepta_dask.cli.figures import Figure, plot
    from hepta_dask.cli.sampling import write_ocean

    folder = RunFolder(output)
    settings = parse_settings(options | {"eddies": True})
    folder.require_ours()
    _start([str(write_ocean(folder.path / DEMO_INPUT))], folder, settings, dry_run=False)
    plot(folder.path, [Figure.SNAPSHOT], contours=True)


def _start(inputs: list[str], folder: RunFolder, settings: Settings, dry_run: bool) -> None:
    if dry_run:
        _print_scripts(folder, settings.cluster, None)
        return
    from hepta_dask.cli.console import reporting
    from hepta_dask.run import actions

    with reporting(folder) as bars:
        actions.compute(actions.planner_for(inputs, settings), folder, settings.cluster, None, bars)


def _resume(folder: RunFolder, options: dict[str, Any], change: "Change", submit: bool) -> None:
    from hepta_dask.cli.console import reporting
    from hepta_dask.run import actions, changes
    from hepta_dask.run.workers import cluster_for

    folder.read_manifest()  # Refuses a folder that holds no run.
    settings = cluster_for(folder, options)
    plan = partial(changes.plan_change, change)
    if submit:
        submit_plan(plan, folder, settings)
        return
    with reporting(folder) as bars:
        actions.compute(plan, folder, settings, None, bars)


def _require_cluster(settings: ClusterSettings) -> None:
    if not settings.cluster:
        raise InputError("Submitting needs --cluster FILE. There are examples in cluster_configs/.")


def _print_scripts(folder: RunFolder, settings: ClusterSettings, driver: list[str] | None) -> None:
    from hepta_dask import cluster

    scripts = cluster.make_job_scripts(settings, folder.path, driver)
    for name, script in scripts.items():
        typer.echo(f"# ---- {name} ----\n{script}")
    if not scripts:
        typer.echo("Without --cluster there are no job scripts. `hepta inspect` shows the plan.")


def submit_plan(plan: "Planner", folder: RunFolder, settings: ClusterSettings) -> None:
    """Store a plan, queue its driver, and say how to follow that."""
    from hepta_dask.run import actions

    _require_cluster(settings)
    job = actions.submit(plan, folder, settings)
    typer.echo(f"Submitted the driver as job {job}. Follow it with `{folder.command('status')}`.")


COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo,
    "run": run,
    "submit": submit,
    "extend": extend,
    "axes": axes,
    "rerun": rerun,
}
