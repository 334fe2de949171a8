"""The stages that end in tracks.nc and events.nc.

track[tile] ─► stitch[slab] ─► number[slabs], a chain ─► write_tracks[slab]
"""

from functools import cache, partial

from hepta_dask.engine import store
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import Estimate, Stage, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Output, Work
from hepta_dask.outputs import format as layout
from hepta_dask.outputs.domain import domain_group
from hepta_dask.products.tracks.assemble import assemble_slab
from hepta_dask.products.tracks.numbering import numbered, numbering_stage, read_totals
from hepta_dask.products.tracks.plan import Plan, Setup
from hepta_dask.products.tracks.planner import estimate_tracking
from hepta_dask.products.tracks.release_1 import take_over_tile
from hepta_dask.products.tracks.slab import STITCH
from hepta_dask.products.tracks.stitch import stitch_slab
from hepta_dask.products.tracks.tile import TRACK, as_stored, follow_window

REVISION = 2
"""The revision of what a tile stores."""


def work(setup: Setup) -> Work:
    """Build the stages and the output."""
    plan = setup.plan
    output = Output(
        "tracks",
        parts=len(plan.slabs),
        needs=lambda: [numbered(len(plan.slabs) - 1)],
        layouts=partial(_layouts, setup),
        batches=partial(assemble_slab, plan),
        seconds=2e-7 * plan.observations + 0.003 * len(plan.slabs),
    )
    return Work(tracking_stages(plan), output)


def estimate(setup: Setup) -> Estimate:
    """Estimate the memory of a worker, and the sizes of the output and tiles, in bytes."""
    return estimate_tracking(setup.plan)


def tracking_stages(plan: Plan) -> list[Stage]:
    """Build the stages after which `read_history` and `assemble_slab` work."""
    tiling = plan.tiling
    axis = plan.field.axis

    def track(workspace: Workspace, *index: int) -> store.Stored:
        found = take_over_tile(workspace, Task(TRACK, index))
        window = tiling.window(*index)
        warnings: set[str] = set()
        found = found or follow_window(plan.field, window, plan.epsilon, plan.crossings, warnings)
        return as_stored(found, warnings)

    @cache
    def layer_inputs(layer: int) -> str:
        """Digest what a layer of tiles depends on, which is no later snapshot or other file."""
        first, last = tiling.edges[layer : layer + 2]
        return store.make_stamp(
            [plan.epsilon, plan.crossings, first, last, tiling.size[1:]],
            plan.field.fingerprint(range(first, last + 1)),
            [axis.units, axis.calendar, axis.si_per_unit],
            store.digest(axis.values[first : last + 1]),
            store.digest(axis.broken[first:last]),
        )

    return [
        Stage(
            TRACK,
            tiling.shape,
            track,
            inputs=lambda layer, *_: layer_inputs(layer),
            revision=REVISION,
            seconds=5e-8 * plan.nodes + 0.002 * len(axis) * tiling.shape[1] * tiling.shape[2],
            shown=True,
            window=tiling.window,
            warns=True,
        ),
        Stage(
            STITCH,
            (len(plan.slabs),),
            partial(stitch_slab, plan),
            needs=lambda slab: [Task(TRACK, index) for index in tiling.slab_tiles(slab)],
            seconds=1e-7 * plan.observations + 0.002 * len(plan.slabs),
        ),
        numbering_stage(plan),
    ]


def _layouts(setup: Setup, workspace: Workspace) -> dict[str, Layout]:
    """Lay out the two files, with a part for each slab."""
    plan = setup.plan
    grid = plan.field.grid
    axis = plan.field.axis
    totals = read_totals(plan, workspace)
    attrs = setup.attributes() | {
        "hepta_epsilon": plan.epsilon,
        "hepta_cubes_joined_by_rule": int(totals.ruled_cubes.sum()),
    }
    return {
        layout.TRACKS_FILE: Layout(
            layout.track_variables(grid, axis),
            {(layout.TRAJECTORY,): totals.tracks, (layout.OBS,): totals.rows},
            layout.global_attributes("Tracks of stationary points", "trajectory") | attrs,
        ).with_group(domain_group(grid, axis)),
        layout.EVENTS_FILE: Layout(
            layout.event_variables(grid, axis),
            {(layout.EVENTS,): totals.events},
            layout.global_attributes("Starts and ends of tracks", "point") | attrs,
        ),
    }
