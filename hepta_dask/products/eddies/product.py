"""The stages that turn tracks and contours into eddies.nc and eddy_events.nc.

contour[block] ─► link[slab] ─► identify[slabs], a chain ─► assemble_eddies[slab] ─► write_eddies
"""

import math
from functools import partial

import numpy as np

from hepta_dask.core.arrays import Integers
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import PROCESS_BYTES, Estimate
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Output, Work
from hepta_dask.outputs import domain, eddy_format
from hepta_dask.outputs.format import EVENTS, OBS, TRAJECTORY, global_attributes
from hepta_dask.products.eddies.contours import ContourBlocks
from hepta_dask.products.eddies.detections import own_steps
from hepta_dask.products.eddies.gather import gather_slab
from hepta_dask.products.eddies.identity import identity_stage, read_totals
from hepta_dask.products.eddies.linking import linking_stage
from hepta_dask.products.eddies.observations import ASSEMBLE, assembly_stage
from hepta_dask.products.tracks.plan import Setup

EDDIES_PER_OBSERVATION = 0.33
"""As on a real global day: half of the points are centres, and most of those have a contour."""
_PER_NODE = 150
"""Bytes for the fields, geometry and work arrays of one snapshot."""
# Bytes for an observation, and for each of its contour points.
_OUTPUT_PER_ROW = 105
_OUTPUT_PER_POINT = 20
_KEPT_PER_ROW = 240
_KEPT_PER_POINT = 5


def work(setup: Setup) -> Work:
    """Build the stages and the output."""
    plan = setup.plan
    blocks = ContourBlocks(plan, setup.settings("eddies"))
    assembly = assembly_stage(blocks)
    output = Output(
        "eddies",
        parts=len(plan.slabs),
        needs=assembly.tasks,
        layouts=partial(_layouts, setup, blocks),
        batches=partial(gather_slab, blocks),
        seconds=4e-7 * plan.observations + 0.003 * len(plan.slabs),
        inputs=plan.field.coriolis,
        revision=2,
    )
    return Work([blocks.stage(), linking_stage(blocks), identity_stage(blocks), assembly], output)


def estimate(setup: Setup) -> Estimate:
    """Estimate the memory of a worker, and the sizes of the output and tiles, in bytes."""
    nodes = math.prod(setup.plan.field.grid.shape)
    rows = setup.plan.observations * EDDIES_PER_OBSERVATION
    points = setup.settings("eddies").contour_points
    output = round(rows * (_OUTPUT_PER_ROW + points * _OUTPUT_PER_POINT))
    kept = round(rows * (_KEPT_PER_ROW + points * _KEPT_PER_POINT))
    advice = (
        "choose a smaller box with `hepta run --region`: eddies are measured on whole snapshots of "
        f"{nodes:,} nodes"
    )
    return Estimate(round(PROCESS_BYTES + _PER_NODE * nodes), output, kept, advice)


def _layouts(setup: Setup, blocks: ContourBlocks, workspace: Workspace) -> dict[str, Layout]:
    """Lay out the two files, with a part for each slab."""
    grid = setup.plan.field.grid
    axis = setup.plan.field.axis
    totals = read_totals(setup.plan, workspace)
    slabs = range(len(setup.plan.slabs))
    events = np.array([len(workspace.view(ASSEMBLE, slab).arrays["events"]) for slab in slabs])
    attrs = {
        "eddy_settings": blocks.settings.model_dump_json(),
        "contoured": "height" if blocks.from_height else "streamfunction",
        **setup.attributes(),
    }
    rows: dict[tuple[str, ...], Integers] = {(TRAJECTORY,): totals.eddies, (OBS,): totals.rows}
    group = domain.domain_group(grid, axis)
    if blocks.have_coverage(workspace):
        group = domain.with_coverage(group, grid)
        rows[(domain.SNAPSHOT,)] = np.array([len(own_steps(setup.plan, slab)) for slab in slabs])
    return {
        eddy_format.EDDIES_FILE: Layout(
            eddy_format.eddy_variables(grid, axis, blocks.from_height),
            rows,
            global_attributes("Eddies", "trajectory") | attrs,
            {eddy_format.VERTEX: blocks.settings.contour_points},
        ).with_group(group),
        eddy_format.EDDY_EVENTS_FILE: Layout(
            eddy_format.eddy_event_variables(grid, axis),
            {(EVENTS,): events},
            global_attributes("Merges and splits of eddies", "point") | attrs,
        ),
    }
