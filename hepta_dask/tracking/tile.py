"""Tracking one tile."""

import math
from collections.abc import Iterator
from pathlib import Path

from hepta_dask import store
from hepta_dask.field.base import Field
from hepta_dask.kernels.tracks.follower import Frame, Pieces, follow
from hepta_dask.kernels.tracks.keys import Origin
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import Index, Window, result_path

TRACK = "track"

REVISION = 1
"""Raise this with any change to what a tile stores, so that older results are computed again."""


def follow_window(field: Field, window: Window, epsilon: float, crossings: bool) -> Pieces:
    """The pieces of track in a window of a field."""
    origin = Origin(window.steps[0], window.rows[0], window.columns[0], *field.grid.shape)
    return follow(_frames(field, window), field.grid.mesh, origin, epsilon, crossings)


def _frames(field: Field, window: Window) -> Iterator[Frame]:
    axis = field.axis
    for step, snapshot in zip(window.steps, field.read(*window), strict=True):
        time = float(axis.values[step])
        if step == 0 or axis.broken[step - 1]:
            seconds = math.nan
        else:
            seconds = (time - float(axis.values[step - 1])) * axis.si_per_unit
        yield Frame(snapshot.u, snapshot.v, time, seconds)


def tile_stamp(plan: Plan, index: Index) -> str:
    """What a tile's result depends on. A later snapshot or a change of another file is not."""
    window = plan.tiling.window(index)
    steps, axis = window.steps, plan.field.axis
    return store.make_stamp(
        REVISION,
        plan.epsilon,
        plan.crossings,
        [(span.start, span.stop) for span in window],
        plan.field.fingerprint(steps),
        axis.values[steps.start : steps.stop].tolist(),
        axis.broken[steps.start : steps.stop - 1].tolist(),
    )


def track_tile(plan: Plan, folder: Path, index: Index) -> None:
    """Read a tile's window, and store its pieces."""
    found = follow_window(plan.field, plan.tiling.window(index), plan.epsilon, plan.crossings)
    arrays = {"pieces": found.pieces, "rows": found.rows, "walls": found.walls}
    facts = {"ruled_cubes": found.ruled_cubes}
    store.save(result_path(folder, TRACK, index), arrays, facts, tile_stamp(plan, index))


def load_tile(plan: Plan, folder: Path, index: Index) -> Pieces:
    """What `track_tile` stored, after checking it."""
    arrays, facts = store.load(result_path(folder, TRACK, index), tile_stamp(plan, index))
    return Pieces(arrays["pieces"], arrays["rows"], arrays["walls"], facts["ruled_cubes"])
