"""Vertical axes: the stages of tracking with depth in place of time, one task for each snapshot."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from hepta_dask.core.arrays import Array, Floats, starts_of
from hepta_dask.core.categories import Cause, Kind
from hepta_dask.core.geometry import shortest
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import Estimate, Stage, Task
from hepta_dask.engine.store import Stored
from hepta_dask.engine.workspace import Workspace, run_here
from hepta_dask.engine.writer import Batch, Output, Work
from hepta_dask.field.grid import Grid
from hepta_dask.outputs.axis_format import AXES_FILE, axis_variables
from hepta_dask.outputs.format import OBS, TRACKS_FILE, TRAJECTORY, global_attributes
from hepta_dask.products.tracks.assemble import assemble_slab
from hepta_dask.products.tracks.plan import Plan, Setup
from hepta_dask.products.tracks.planner import estimate_tracking, make_plan
from hepta_dask.products.tracks.product import REVISION, tracking_stages
from hepta_dask.products.tracks.release_1 import inherited

DESCEND = "descend"
COUNT = "count_axes"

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


def work(setup: Setup) -> Work:
    """Build the stages and the output."""
    count = len(setup.snapshots)
    top = setup.field()

    def inputs(step: int) -> object:
        field = setup.field(step)
        return setup.crossings, field.fingerprint(range(len(field.axis)))

    descend = Stage(
        DESCEND,
        (count,),
        partial(_descend, setup),
        inputs=inputs,
        revision=REVISION,
        seconds=count * (0.03 + 1e-7 * len(top.axis) * float(np.prod(top.grid.shape))),
        shown=True,
    )
    counting = Stage(COUNT, (1,), partial(_count, count), lambda _: descend.tasks(), kept=False)
    output = Output(
        "axes",
        parts=count,
        needs=counting.tasks,
        layouts=partial(_layouts, setup),
        batches=partial(_batches, setup),
        seconds=0.003 * count,
        inputs=[setup.snapshots.values.tolist(), setup.snapshots.units, setup.snapshots.calendar],
    )
    return Work([descend, counting], output)


def estimate(setup: Setup) -> Estimate:
    """Estimate the memory and the sizes, in bytes, by the first snapshot."""
    one = estimate_tracking(_plan(setup, 0))
    count = len(setup.snapshots)
    return one._replace(output=one.output * count, kept=one.output * count)


def _plan(setup: Setup, step: int) -> Plan:
    return make_plan(setup.field(step), tile=setup.tile, crossings=setup.crossings)


def _descend(setup: Setup, workspace: Workspace, step: int) -> Stored:
    """Track one snapshot down through its levels, and name the columns for depth."""
    if old := inherited(workspace, Task(DESCEND, (step,))):
        return old
    plan = _plan(setup, step)
    with tempfile.TemporaryDirectory(dir=workspace.scratch, ignore_cleanup_errors=True) as name:
        tracked = run_here(tracking_stages(plan), Path(name))
        parts = [
            batch.columns
            for slab in range(len(plan.slabs))
            for batch in assemble_slab(plan, tracked, slab)
            if batch.file == TRACKS_FILE
        ]
    columns = {
        _RENAMED.get(key, key): np.concatenate([part[key] for part in parts]) for key in parts[0]
    }
    for end in ("top_cause", "bottom_cause"):  # A mask that changes with depth is the sea floor.
        columns[end][columns[end] == Cause.GAP] = Cause.COAST
    if plan.field.axis.pressures is not None:
        columns["pressure"] = plan.field.axis.pressure_at(columns["depth"])
    return Stored(columns | _measure_tilt(columns, plan.field.grid), {})


def _measure_tilt(columns: dict[str, Array], grid: Grid) -> dict[str, Floats]:
    """Measure each axis as the straight line from its top to its bottom."""
    first = starts_of(columns["rowsize"])
    last = first + columns["rowsize"] - 1
    x, y, depth = (columns[name] for name in (*grid.names, "depth"))
    east = shortest(x[last] - x[first], grid.periods[0])
    north = shortest(y[last] - y[first], grid.periods[1])
    if grid.geographic:
        east *= np.cos(np.radians(y[first] + north / 2))
    height = np.where(last > first, depth[last] - depth[first], np.nan)
    return {
        "top": depth[first],
        "bottom": depth[last],
        "tilt": columns["offset"] / height,
        "tilt_direction": np.where(last > first, np.arctan2(north, east), np.nan),
    }


def _count(count: int, workspace: Workspace, _: int) -> Stored:
    """Count the axes and the rows of each snapshot."""
    snapshots = (workspace.view(DESCEND, step).arrays for step in range(count))
    axes, rows = np.array([(len(columns["id"]), len(columns["depth"])) for columns in snapshots]).T
    return Stored({"axes": axes, "rows": rows}, {})


def _layouts(setup: Setup, workspace: Workspace) -> dict[str, Layout]:
    counts = workspace.load(COUNT, 0).arrays
    layout = Layout(
        axis_variables(setup.field().grid, setup.snapshots, setup.field().axis),
        {(TRAJECTORY,): counts["axes"], (OBS,): counts["rows"]},
        global_attributes("Vertical axes of stationary points", "trajectory") | setup.attributes(),
    )
    return {AXES_FILE: layout}


def _batches(setup: Setup, workspace: Workspace, step: int) -> Iterator[Batch]:
    """Yield the axes of each snapshot, numbered after those of the one before."""
    columns = workspace.load(DESCEND, step).arrays
    first = workspace.view(COUNT, 0).arrays["axes"][:step].sum()
    for name in ("id", "top_partner", "bottom_partner"):
        columns[name] = np.where(columns[name] < 0, -1, columns[name] + first)
    columns["step"] = np.full(len(columns["id"]), step, np.int32)
    columns["time"] = np.full(len(columns["depth"]), setup.snapshots.values[step])
    counts = {f"{kind.name.lower()}_axes": int((columns["kind"] == kind).sum()) for kind in Kind}
    yield Batch(AXES_FILE, columns, counts)
