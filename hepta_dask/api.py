"""The functions that `hepta_dask` offers to Python."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hepta_dask import analysis
from hepta_dask.arrays import Array
from hepta_dask.cluster import Capacity, ClusterSettings
from hepta_dask.engine.results import run_here
from hepta_dask.engine.stage import Window
from hepta_dask.errors import IncompleteRunError, InputError
from hepta_dask.field import open_field
from hepta_dask.field.settings import InputSettings
from hepta_dask.products import PRODUCTS
from hepta_dask.result import Result
from hepta_dask.results import format as layout
from hepta_dask.run import actions, planning
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.progress import Reporter
from hepta_dask.run.settings import parse_only, parse_settings
from hepta_dask.run.status import read_status
from hepta_dask.tracking.assemble import observation_columns
from hepta_dask.tracking.plan import tracked_level
from hepta_dask.tracking.tile import follow_window

if TYPE_CHECKING:
    from distributed import Client

Inputs = str | Path | list[str] | list[Path] | xr.Dataset


def track(
    inputs: Inputs,
    output: str | Path | None = None,
    *,
    client: "Client | None" = None,
    config: str | Path | None = None,
    **options: Any,
) -> Result:
    """Find the centres and saddles of a velocity field, and follow them through time.

    Parameters
    ----------
    inputs
        Files, folders, globs, a Zarr store, or an `xarray.Dataset`.
    output
        The run folder. The same call resumes an unfinished one. Without it the result is held
        in memory, and the work is done in this process unless a cluster is named.
    client
        A Dask client to use and leave open. By default a cluster is started for the run, unless
        the work is too small to repay that.
    config
        A YAML file of options. Those given here override it.
    **options
        The options of `hepta run`, with underscores: ``region=(10, 20, 30, 40)``,
        ``start="2005-04"``, ``level=0.5``, ``eddies=True``, ``workers=4`` and so on.

    Raises
    ------
    InputError
        If the input, the options or the run folder cannot be used. Nothing was changed.
    IncompleteRunError
        If tiles failed. The others are kept for `rerun`.
    """
    settings, reporter = parse_settings(options, config), Reporter()
    if output is not None:
        job = actions.start(inputs, RunFolder(output), settings, client, reporter)
        return Result(job.folder, job.field)
    with tempfile.TemporaryDirectory(prefix="hepta-") as scratch:
        if client is not None or settings.cluster != ClusterSettings():
            job = actions.start(inputs, RunFolder(scratch), settings, client, reporter)
        else:
            job = planning.request(inputs, Path(scratch), settings)
            actions.announce(job, reporter)
            job = planning.planned(job, Capacity(1, 2**62))
            results = run_here(job.graph.stages.values(), job.folder)
            for work in job.work.values():
                work.output.publish(results)
        result = Result(job.folder, job.field).load()
    result.path = None
    return result


def find_axes(
    inputs: Inputs,
    output: str | Path | None = None,
    *,
    client: "Client | None" = None,
    config: str | Path | None = None,
    **options: Any,
) -> Result:
    """Follow the points of each snapshot down through the levels, into `Result.axes`.

    The arguments are those of `track`.
    """
    return track(inputs, output, client=client, config=config, along="depth", **options)


def find_points(snapshot: Inputs, **options: Any) -> xr.Dataset:
    """The centres and saddles of one snapshot, along the dimension `point`.

    The variables are those of `Result.tracks` that need no second snapshot. The options are
    those of `track` that describe the input.
    """
    field = open_field(snapshot, parse_only(InputSettings, options))
    if len(field.axis) != 1:
        raise InputError(
            f"find_points takes one snapshot, and this input has {len(field.axis):,}. Choose one "
            "with `.isel(time=0)` or with start and end, or call `track`."
        )
    for note in field.notes:
        if note.warning:
            Reporter().warn(note.text)
    window = Window(range(1), *(range(cells + 1) for cells in field.grid.cells))
    found = follow_window(field, window, tracked_level(field), crossings=False)
    columns: dict[str, Array] = {"kind": found.pieces["kind"].astype(np.int8)}
    columns |= observation_columns(field, found.rows, columns["kind"])
    variables = [
        *layout.position_variables(field.grid, layout.OBS),
        *layout.ending_variables("start", "end")[:1],
        *layout.gradient_variables(),
    ]
    points = xr.Dataset({v.name: ("point", columns[v.name], v.attributes) for v in variables})
    return points.set_coords(field.grid.names)


def open_run(run: str | Path) -> Result:
    """Open the outputs of a run folder. Raises `IncompleteRunError` if it has none yet."""
    folder = RunFolder(run)
    if not folder.holds_outputs_alone and not folder.finished(folder.read_manifest()):
        raise IncompleteRunError(
            f"{folder} is not complete. `{folder.command('status')}` says why, and "
            f"`{folder.command('rerun')}` finishes it."
        )
    return Result(folder.path, lambda: Job.load(folder).field())


def import_atlas(paths: str | Path | Sequence[str | Path], output: str | Path) -> Result:
    """Turn an atlas of py-eddy-tracker or AVISO (META) into a result that has eddies only.

    Parameters
    ----------
    paths
        netCDF files, Zarr stores, folders or globs, of both polarities.
    output
        A new or empty folder, which `open_run` and the commands then take.
    """
    analysis.import_atlas(paths, RunFolder(output).path)
    return open_run(output)


def status(run: str | Path) -> dict[str, Any]:
    """The state of a run, as `hepta status --json` gives it."""
    return read_status(RunFolder(run)).as_json()


def rerun(run: str | Path, *, client: "Client | None" = None, **options: Any) -> Result:
    """Compute only what a run lacks. The options choose the cluster: by default, the last one."""
    return _resume(run, client, options, planning.refreshed)


def extend(
    run: str | Path, inputs: Inputs, *, client: "Client | None" = None, **options: Any
) -> Result:
    """Add later snapshots to a run. Ids stay as they are, and only new intervals are tracked."""
    return _resume(run, client, options, actions.extending(inputs))


def find_eddies(
    run: str | Path,
    *,
    output: str | Path | None = None,
    client: "Client | None" = None,
    **options: Any,
) -> Result:
    """Build the eddies of a run. The options are those of the eddy stages and of the cluster.

    Eddies that were made with other settings are kept in the run's folder `earlier`. With
    `output`, the run stays as it is, and the eddies go into a new run folder with the same tracks.
    """
    return _add("eddies", run, output, client, options)


def find_manifolds(
    run: str | Path,
    *,
    output: str | Path | None = None,
    client: "Client | None" = None,
    **options: Any,
) -> Result:
    """Grow the stable and unstable manifolds of a run's saddles, into `Result.manifolds`.

    Parameters
    ----------
    run, output, client
        As for `find_eddies`.
    **options
        Those of the cluster, and:

        - ``days=10``: for how long a line grows. Its saddle must live all that time.
        - ``start``, ``end``, ``every=1``: the snapshots. By default, all that ``days`` allows.
        - ``reach=24``: the greatest length on each side of the saddle, in cells.

    Raises
    ------
    InputError
        If the lines would have to grow beyond the record. Nothing was changed.
    """
    return _add("manifolds", run, output, client, options)


def find_ftle(
    run: str | Path,
    *,
    output: str | Path | None = None,
    client: "Client | None" = None,
    **options: Any,
) -> Result:
    """Map FTLE, LAVD, and where the water goes and came from, into `Result.ftle`.

    Parameters
    ----------
    run, output, client
        As for `find_eddies`.
    **options
        Those of the cluster, and:

        - ``days=15``: for how long particles travel.
        - ``start``, ``end``, ``every=1``: the snapshots. By default, all that ``days`` allows.
        - ``direction="both"``, ``"forward"`` or ``"backward"``.
        - ``refine=4``: particles to a cell, along each axis.
        - ``region=(west, east, south, north)``: where particles start.
        - ``tile_points``: the most particles in a task, which changes no value.

    Raises
    ------
    InputError
        If particles would run past the record, or the maps do not fit. Nothing was changed.
    """
    return _add("ftle", run, output, client, options)


def _add(
    name: str,
    run: str | Path,
    output: str | Path | None,
    client: "Client | None",
    options: dict[str, Any],
) -> Result:
    change = actions.adding(PRODUCTS[name], options)
    if output is not None:
        run = actions.variant(RunFolder(run), RunFolder(output), PRODUCTS[name], change).path
    return _resume(run, client, options, change)


def _resume(
    run: str | Path, client: "Client | None", options: dict[str, Any], change: actions.Change
) -> Result:
    folder = RunFolder(run)
    settings = actions.cluster_for(folder, options, client)
    job = actions.resume(folder, settings, client, Reporter(), change)
    return Result(job.folder, job.field)
