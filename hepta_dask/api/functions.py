"""The functions that `hepta_dask` offers to Python."""

import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr

from hepta_dask.api import keywords
from hepta_dask.api.result import Result, view_of
from hepta_dask.api.signatures import with_keywords
from hepta_dask.cluster import Capacity, ClusterSettings
from hepta_dask.core.arrays import Array
from hepta_dask.core.reporting import logger, showing_progress
from hepta_dask.engine.stage import Window
from hepta_dask.errors import IncompleteRunError, InputError
from hepta_dask.field import open_field
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.addresses import keeping_chunks
from hepta_dask.outputs import format as layout
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.products.tracks.assemble import observation_columns
from hepta_dask.products.tracks.plan import tracked_level
from hepta_dask.products.tracks.tile import follow_window
from hepta_dask.run import actions, changes
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.planning import announce_input
from hepta_dask.run.settings import Settings, parse_only, parse_settings
from hepta_dask.run.status import read_status
from hepta_dask.run.workers import cluster_for

if TYPE_CHECKING:
    from distributed import Client

Inputs = str | Path | Sequence[str | Path] | xr.Dataset
Run = str | Path | Result


@with_keywords
def track(
    inputs: Inputs,
    output: str | Path | None = None,
    *,
    client: "Client | None" = None,
    config: str | Path | None = None,
    **options: Unpack[keywords.TrackOptions],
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

    Returns
    -------
    Result
        With `tracks` and `events`, and with `eddies` and `eddy_events` if they were asked for.

    Raises
    ------
    InputError
        If the input, the options or the run folder cannot be used. Nothing was changed.
    IncompleteRunError
        If tiles failed. The others are kept for `rerun`.

    Examples
    --------
    >>> result = hepta.track(ocean, "runs/first", end="2020-01-05", eddies=True)
    >>> sorted(set(result.tracks.kind.values.tolist()))
    [-1, 1]
    """
    return _start(inputs, output, client, parse_settings(options, config))


@with_keywords
def find_axes(
    inputs: Inputs,
    output: str | Path | None = None,
    *,
    client: "Client | None" = None,
    config: str | Path | None = None,
    **options: Unpack[keywords.AxesOptions],
) -> Result:
    """Follow the points of each snapshot down through the levels.

    Parameters
    ----------
    inputs, output, client, config
        As for `track`. The input has levels of depth or pressure, or follows the terrain.

    Returns
    -------
    Result
        With `axes`, whose depths and offsets are in metres.

    Examples
    --------
    >>> axes = hepta.find_axes(layered_ocean).axes
    >>> float(axes.bottom.max())
    200.0
    """
    return _start(inputs, output, client, parse_settings({**options, "along": "depth"}, config))


@with_keywords
def find_points(snapshot: Inputs, **options: Unpack[keywords.InputOptions]) -> xr.Dataset:
    """Find the centres and saddles of one snapshot.

    Parameters
    ----------
    snapshot
        Any input of `track` that has one time, or from which `start` and `end` choose one.

    Returns
    -------
    xarray.Dataset
        Along `point`, the variables of `Result.tracks` that need no second snapshot.

    Examples
    --------
    >>> points = hepta.find_points(ocean.isel(time=0))
    >>> points.vorticity.units
    's-1'
    """
    field = open_field(snapshot, parse_only(InputSettings, options))
    if len(field.axis) != 1:
        raise InputError(
            f"find_points takes one snapshot, and this input has {len(field.axis):,}. Choose one "
            "with `.isel(time=0)` or with start and end, or call `track`."
        )
    for note in field.notes:
        if note.warning:
            logger.warning(note.advice)
    window = Window(range(1), *field.grid.closed_window)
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


def open_run(run: Run) -> Result:
    """Open the outputs of a run.

    Parameters
    ----------
    run
        A run folder, or a `Result` that has one. A folder that holds only outputs works too.

    Returns
    -------
    Result
        Nothing is read until it is used.

    Raises
    ------
    IncompleteRunError
        If the run has no outputs yet.

    Examples
    --------
    >>> with hepta.open_run(result.path) as again:
    ...     "eddies" in again
    True
    """
    folder = _folder(run)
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

    Returns
    -------
    Result
        With `eddies`, in this package's names and units.

    Examples
    --------
    >>> _ = result.export("pet", "atlas")
    >>> imported = hepta.import_atlas("atlas", "runs/imported")
    >>> "eddies" in imported, "tracks" in imported
    (True, False)
    """
    from hepta_dask.analysis.atlases import importing

    importing.import_atlas(paths, RunFolder(output).path)
    return open_run(output)


def status(run: Run) -> dict[str, Any]:
    """Look at a run without disturbing it.

    Parameters
    ----------
    run
        A run folder, or a `Result` that has one.

    Returns
    -------
    dict
        What `hepta status --json` prints: `state`, `tiles`, `failures`, `jobs` and more.

    Examples
    --------
    >>> hepta.status(result)["state"]
    'complete'
    """
    return read_status(_folder(run)).as_json()


@with_keywords
def rerun(
    run: Run, *, client: "Client | None" = None, **options: Unpack[keywords.ClusterOptions]
) -> Result:
    """Compute only what a run lacks: failed tiles, and all that a replaced file has changed.

    Parameters
    ----------
    run
        A run folder, or a `Result` that has one.
    client
        A Dask client to use and leave open. By default the run's last cluster is started again.

    Returns
    -------
    Result
        The whole run.

    Examples
    --------
    >>> hepta.rerun(result).path == result.path
    True
    """
    return _resume(run, client, options, changes.refresh)


@with_keywords
def extend(
    run: Run,
    inputs: Inputs,
    *,
    prefer: str | None = None,
    client: "Client | None" = None,
    **options: Unpack[keywords.ClusterOptions],
) -> Result:
    """Add later snapshots to a run. Ids stay as they are, and only new intervals are tracked.

    Parameters
    ----------
    run
        A run folder, or a `Result` that has one.
    inputs
        Files, folders, globs or a Zarr store. Snapshots that the run has are passed over.
    prefer
        Which of the new files win where their times overlap, as for `track`.
    client
        A Dask client to use and leave open. By default the run's last cluster is started again.

    Returns
    -------
    Result
        The whole run, with all its products extended.

    Examples
    --------
    >>> early = hepta.track("ocean.nc", "runs/growing", end="2020-01-03")
    >>> int(hepta.extend(early, "ocean.nc").tracks.step.max()) + 1 == ocean.sizes["time"]
    True
    """
    return _resume(run, client, options, partial(changes.extend, inputs, prefer))


@with_keywords
def find_eddies(
    run: Run,
    *,
    output: str | Path | None = None,
    client: "Client | None" = None,
    **options: Unpack[keywords.EddiesOptions],
) -> Result:
    """Build the eddies of a run: their size, identity, merges and splits.

    Eddies that were made with other settings are kept in the run's folder `earlier`.

    Parameters
    ----------
    run
        A run folder, or a `Result` that has one.
    output
        A new run folder for the eddies, with the same tracks. The run then stays as it is.
    client
        A Dask client to use and leave open. By default the run's last cluster is started again.

    Returns
    -------
    Result
        With `eddies` and `eddy_events`. Lengths are in metres.

    Examples
    --------
    >>> coarse = hepta.find_eddies(result, output="runs/coarse", contour_points=16)
    >>> coarse.eddies.sizes["vertex"]
    16
    """
    return _add("eddies", run, output, client, options)


@with_keywords
def find_manifolds(
    run: Run,
    *,
    output: str | Path | None = None,
    client: "Client | None" = None,
    **options: Unpack[keywords.ManifoldsOptions],
) -> Result:
    """Grow the stable and unstable manifolds of a run's saddles, into `Result.manifolds`.

    Parameters
    ----------
    run, output, client
        As for `find_eddies`.

    Returns
    -------
    Result
        With `manifolds`: lines of `lon` and `lat`, each tied to a track and a snapshot.

    Raises
    ------
    InputError
        If the lines would have to grow beyond the record. Nothing was changed.

    Examples
    --------
    >>> lines = hepta.find_manifolds(result, output="runs/lines", days=3, every=4).manifolds
    >>> sorted(set(lines.stability.values.tolist()))
    [-1, 1]
    """
    return _add("manifolds", run, output, client, options)


@with_keywords
def find_ftle(
    run: Run,
    *,
    output: str | Path | None = None,
    client: "Client | None" = None,
    **options: Unpack[keywords.FtleOptions],
) -> Result:
    """Map FTLE, LAVD, and where the water goes and came from, into `Result.ftle`.

    Parameters
    ----------
    run, output, client
        As for `find_eddies`.

    Returns
    -------
    Result
        With `ftle`: maps on (time, y, x), whose exponents are in 1/s.

    Raises
    ------
    InputError
        If particles would run past the record, or the maps do not fit. Nothing was changed.

    Examples
    --------
    >>> maps = hepta.find_ftle(result, output="runs/maps", days=3, every=8, refine=1).ftle
    >>> maps.ftle_forward.dims
    ('time', 'y', 'x')
    """
    return _add("ftle", run, output, client, options)


@with_keywords
def find_retention(
    run: Run,
    *,
    output: str | Path | None = None,
    client: "Client | None" = None,
    **options: Unpack[keywords.RetentionOptions],
) -> Result:
    """Measure how much of its water each eddy of a run keeps, into `Result.retention`.

    Parameters
    ----------
    run, output, client
        As for `find_eddies`.

    Returns
    -------
    Result
        With `retention`, which has the rows of `eddies`. `select` then takes `min_retention`.

    Raises
    ------
    InputError
        If the run has no eddies, or the water would run past the record. Nothing was changed.

    Examples
    --------
    >>> measured = hepta.find_retention(result, output="runs/water", days=7)
    >>> holding = measured.select(min_retention=0.8)
    >>> bool(holding.retention.mean_retention.min() >= 0.8)
    True
    """
    return _add("retention", run, output, client, options)


def _start(
    inputs: Inputs, output: str | Path | None, client: "Client | None", settings: Settings
) -> Result:
    """Run a new request, in its output folder or else in a temporary one."""
    plan = actions.planner_for(inputs, settings)
    if output is not None:
        return _compute(plan, RunFolder(output), settings.cluster, client)
    with tempfile.TemporaryDirectory(prefix="hepta-") as scratch:
        if client is not None or settings.cluster != ClusterSettings():
            result = _compute(plan, RunFolder(scratch), settings.cluster, client)
        else:
            result = _compute_in_this_thread(inputs, Path(scratch), settings)
        result.load()
    result.path = None
    return result


def _compute(
    plan: actions.Planner, folder: RunFolder, settings: ClusterSettings, client: "Client | None"
) -> Result:
    with showing_progress() as bars:
        job = actions.compute(plan, folder, settings, client, bars)
    return Result(job.folder, job.field)


def _compute_in_this_thread(inputs: Inputs, folder: Path, settings: Settings) -> Result:
    """Make the outputs with no lock, stored plan or cluster. Errors are raised as they come."""
    with showing_progress(), keeping_chunks():
        job = Job.from_inputs(inputs, folder, settings)
        announce_input(job)
        job = job.with_tiles(Capacity(workers=1, memory=2**62))
        job.run_here()
    return Result(job.folder, job.field)


def _add(
    name: str,
    run: Run,
    output: str | Path | None,
    client: "Client | None",
    options: Mapping[str, Any],
) -> Result:
    """Add a product to a run, or to a branch of it in `output`."""
    options = dict(options)
    change = changes.adding(PRODUCTS[name], options)
    if output is not None:
        changes.branch(_folder(run, whole=True), RunFolder(output), PRODUCTS[name], change)
        run = output
    return _resume(run, client, options, change)


def _resume(
    run: Run, client: "Client | None", options: Mapping[str, Any], change: changes.Change
) -> Result:
    folder = _folder(run, whole=True)
    folder.read_manifest()  # Refuses a folder that holds no run.
    settings = cluster_for(folder, options, client)
    return _compute(partial(changes.plan_change, change), folder, settings, client)


def _folder(run: Run, whole: bool = False) -> RunFolder:
    """Find the folder of a run. `whole` is for work that cannot be narrowed to a selection."""
    if not isinstance(run, Result):
        return RunFolder(run)
    if run.path is None:
        raise InputError("This result is in memory, and has no run folder. Give `track` an output.")
    if whole and view_of(run).selections:
        raise InputError(
            "This works on a whole run, not on a selection. Pass the result that it was selected "
            "from, and select afterwards."
        )
    return RunFolder(run.path)
