"""A slab's points and events with their final ids, for stages that build on the tracks."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Records
from hepta_dask.tracking.numbering import view_numbering
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stitch import view_slab

POINT = np.dtype(
    [("track", "i8"), ("x", "f8"), ("y", "f8"), ("step", "i4"), ("cell", "i4"), ("kind", "i8")]
)


class History(NamedTuple):
    """What happens from a slab's first snapshot to its last."""

    points: Records
    """POINT records on all its snapshots, in order of step, cell and kind (elliptic first)."""
    events: Records
    """`stitch.EVENT` records, in order of interval and time."""


def read_history(plan: Plan, folder: Path, index: int) -> History:
    """The history of one slab, once the tracks are numbered."""
    slab, numbering = view_slab(folder, index), view_numbering(folder, index)
    chain = np.repeat(np.arange(len(slab.chains)), slab.chains["rows"])
    step, cell, kind = slab.rows["step"], slab.rows["cell"], slab.chains["kind"][chain]
    chosen = np.flatnonzero(step >= 0)
    cells = int(np.prod(plan.field.grid.cells))
    rank = 2 * (step[chosen].astype(np.int64) * cells + cell[chosen]) + (kind[chosen] < 0)
    chosen = chosen[np.argsort(rank)]

    points = np.empty(len(chosen), POINT)
    points["track"], points["kind"] = numbering.ids(chain[chosen]), kind[chosen]
    points["step"], points["cell"] = step[chosen], cell[chosen]
    points["x"], points["y"] = plan.field.grid.wrap(slab.rows["x"][chosen], slab.rows["y"][chosen])
    return History(points, numbering.label(slab.events))
