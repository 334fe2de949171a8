"""Vertical axes: the stages of tracking with depth in place of time, one task for each snapshot."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array, Floats, starts_of
from hepta_dask.categories import Cause, Kind
from hepta_dask.field.axis import Axis
from hepta_dask.field.grid import Grid
from hepta_dask.results.axis_format import AXES_FILE, axis_variables
from hepta_dask.results.format import global_attributes
from hepta_dask.results.netcdf import write_netcdf
from hepta_dask.run.job import Graph, Job, Product
from hepta_dask.tracking.assemble import list_parts
from hepta_dask.tracking.planner import make_plan
from hepta_dask.tracking.stage import SCRATCH, Index, Stage, result_path, run_here, scratch_path
from hepta_dask.tracking.stages import assembly_stage, tracking_stages
from hepta_dask.tracking.tile import REVISION

DESCEND = "descend"

_RENAMED = {
    "time": "depth",
    "step": "level",
    "drift_u": "slope_east",
    "drift_v": "slope_north",
    "displacement": "offset",
    "start_cause": "top_cause",
    "end_cause": "bottom_cause",
    "start_partner": "top_partner",
    "end_partner": "bottom_partner",
}


def describe_times(times: Axis) -> dict[str, Any]:
    """The snapshots, as the manifest stores them."""
    return {"values": times.values.tolist(), "units": times.units, "calendar": times.calendar}


def axes_graph(job: Job) -> Graph:
    """The stages that end in axes.nc."""
    descend = Stage(
        DESCEND,
        (job.field_count,),
        compute=lambda index: _descend(job, index),
        stamp=lambda index: _stamp(job, index),
    )
    write = Stage("write", (1,), lambda _: _write(job))

    def census() -> dict[str, int]:
        paths = (result_path(job.folder, DESCEND, index) for index in descend.indices())
        kinds = np.concatenate([store.view(path).arrays["kind"].copy() for path in paths])
        return {f"{kind.name.lower()}_axes": int((kinds == kind).sum()) for kind in Kind}

    return Graph([descend], [Product("axes", [AXES_FILE], None, [write], census)])


def _stamp(job: Job, index: Index) -> str:
    field = job.field(*index)
    fingerprint = field.fingerprint(range(len(field.axis)))
    return store.make_stamp(REVISION, index, job.manifest.crossings, fingerprint)


def _descend(job: Job, index: Index) -> None:
    field, manifest = job.field(*index), job.manifest
    plan, _ = make_plan(field, tile=manifest.tile, crossings=manifest.crossings)
    (job.folder / SCRATCH).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=job.folder / SCRATCH, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        run_here([*tracking_stages(plan, folder), assembly_stage(plan, folder)])
        parts = [store.view(path).arrays for path in list_parts(plan, folder).tracks]
        columns = {
            _RENAMED.get(key, key): np.concatenate([part[key] for part in parts])
            for key in parts[0]
        }
    for end in ("top_cause", "bottom_cause"):  # A mask that changes with depth is the sea floor.
        columns[end][columns[end] == Cause.GAP] = Cause.COAST
    columns |= _shape(columns, field.grid)
    store.save(result_path(job.folder, DESCEND, index), columns, stamp=_stamp(job, index))


def _shape(columns: dict[str, Array], grid: Grid) -> dict[str, Floats]:
    """Each axis as the straight line from its top to its bottom."""
    first = starts_of(columns["rowsize"])
    last = first + columns["rowsize"] - 1
    x, y, depth = (columns[name] for name in (*grid.names, "depth"))
    east, north = x[last] - x[first], y[last] - y[first]
    for change, period in (
        (east, 360.0 if grid.geographic else grid.period_x),
        (north, grid.period_y),
    ):
        if period:
            change -= period * np.round(change / period)
    if grid.geographic:
        east *= np.cos(np.radians(y[first] + north / 2))
    height = np.where(last > first, depth[last] - depth[first], np.nan)
    return {
        "top": depth[first],
        "bottom": depth[last],
        "tilt": columns["offset"] / height,
        "tilt_direction": np.where(last > first, np.arctan2(north, east), np.nan),
    }


def _write(job: Job) -> None:
    """Number the axes of each snapshot after those of the one before."""
    snapshots = job.manifest.snapshots or {}
    paths, count = [], 0
    for step, time in enumerate(snapshots["values"]):
        path, stamp = result_path(job.folder, DESCEND, (step,)), _stamp(job, (step,))
        columns = store.load(path, stamp).arrays
        for name in ("id", "top_partner", "bottom_partner"):
            columns[name] = np.where(columns[name] < 0, -1, columns[name] + count)
        columns["step"] = np.full(len(columns["id"]), step, np.int32)
        columns["time"] = np.full(len(columns["depth"]), time)
        count += len(columns["id"])
        paths.append(scratch_path(job.folder, "axes", step))
        store.save(paths[-1], columns)
    times = Axis(np.empty(0), snapshots["units"], snapshots["calendar"], 1.0, np.empty(0, bool))
    attributes = global_attributes("Vertical axes of stationary points", "trajectory")
    variables = axis_variables(job.field().grid, times)
    write_netcdf(job.folder / AXES_FILE, variables, paths, attributes | job.attributes())
