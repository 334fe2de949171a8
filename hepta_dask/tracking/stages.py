"""The stages of tracking, in order."""

from pathlib import Path

from hepta_dask.tracking.assemble import ASSEMBLE, assemble_slab
from hepta_dask.tracking.numbering import NUMBER, number_tracks
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import Stage
from hepta_dask.tracking.stitch import STITCH, stitch_slab
from hepta_dask.tracking.tile import TRACK, tile_stamp, track_tile


def tracking_stages(plan: Plan, folder: Path) -> list[Stage]:
    """The stages after which `read_history` works."""
    return [
        Stage(
            TRACK,
            plan.tiling.shape,
            compute=lambda index: track_tile(plan, folder, index),
            stamp=lambda index: tile_stamp(plan, index),
            window=plan.tiling.window,
        ),
        Stage(STITCH, (len(plan.slabs),), lambda index: stitch_slab(plan, folder, *index)),
        Stage(NUMBER, (1,), lambda _: number_tracks(plan, folder)),
    ]


def assembly_stage(plan: Plan, folder: Path) -> Stage:
    """The stage after which `list_parts` works."""
    return Stage(ASSEMBLE, (len(plan.slabs),), lambda index: assemble_slab(plan, folder, *index))
