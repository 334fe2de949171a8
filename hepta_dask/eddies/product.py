"""The stages that turn tracks and contours into eddies.nc and eddy_events.nc."""

import math
from functools import partial

from hepta_dask.eddies.contours import ContourBlocks
from hepta_dask.eddies.gather import gather_slab
from hepta_dask.eddies.ledger import IDENTIFY, write_ledgers
from hepta_dask.engine.outputs import Output, Work
from hepta_dask.engine.results import TaskResults
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import PROCESS_BYTES, Estimate, Stage
from hepta_dask.results import eddy_format
from hepta_dask.results.format import EVENTS, OBS, TRAJECTORY, global_attributes
from hepta_dask.tracking.numbering import numbered
from hepta_dask.tracking.plan import Setup

_EDDIES_PER_OBSERVATION = 0.33
"""As on a real global day: half of the points are centres, and most of those have a contour."""
_PER_NODE = 150
"""Bytes for the fields, geometry and work arrays of one snapshot."""
_PER_ROW, _PER_CONTOUR_POINT = 90, 16


def work(setup: Setup) -> Work:
    """The stages and the output."""
    plan = setup.plan
    blocks = ContourBlocks(plan, setup.settings("eddies"))
    contour = blocks.stage()
    identify = Stage(
        IDENTIFY,
        (1,),
        partial(write_ledgers, blocks),
        needs=lambda _: [numbered(len(plan.slabs) - 1), *contour.tasks()],
        inputs=lambda _: blocks.settings.max_absence,
        kept=False,
        seconds=1e-6 * plan.observations,
    )
    output = Output(
        "eddies",
        parts=len(plan.slabs),
        needs=identify.tasks,
        layouts=partial(_layouts, setup, blocks),
        batches=partial(gather_slab, blocks),
        seconds=1e-6 * plan.observations,
    )
    return Work([contour, identify], output)


def estimate(setup: Setup) -> Estimate:
    """What they need."""
    nodes = math.prod(setup.plan.field.grid.shape)
    row = _PER_ROW + _PER_CONTOUR_POINT * setup.settings("eddies").contour_points
    size = round(setup.plan.observations * _EDDIES_PER_OBSERVATION * row)
    advice = f"choose a smaller --region: eddies are measured on whole snapshots of {nodes:,} nodes"
    return Estimate(round(PROCESS_BYTES + _PER_NODE * nodes), size, size, advice)


def _layouts(setup: Setup, blocks: ContourBlocks, results: TaskResults) -> dict[str, Layout]:
    grid, axis = setup.plan.field.grid, setup.plan.field.axis
    sizes = results.load(IDENTIFY, 0).arrays
    notes = {
        "eddy_settings": blocks.settings.model_dump_json(),
        "contoured": "height" if blocks.from_height else "streamfunction",
        **setup.attributes(),
    }
    return {
        eddy_format.EDDIES_FILE: Layout(
            eddy_format.eddy_variables(grid, axis, blocks.from_height),
            {(TRAJECTORY,): sizes["eddies"], (OBS,): sizes["rows"]},
            global_attributes("Eddies", "trajectory") | notes,
            {eddy_format.VERTEX: blocks.settings.contour_points},
        ),
        eddy_format.EDDY_EVENTS_FILE: Layout(
            eddy_format.eddy_event_variables(grid, axis),
            {(EVENTS,): sizes["events"]},
            global_attributes("Merges and splits of eddies", "point") | notes,
        ),
    }
