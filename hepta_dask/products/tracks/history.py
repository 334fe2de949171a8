"""A slab's points and events with their final ids, for stages that build on the tracks."""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Records, starts_of
from hepta_dask.engine.workspace import Workspace
from hepta_dask.kernels.tracks.observe import OBSERVATION
from hepta_dask.products.tracks.numbering import read_numbering
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.tracks.slab import Slab

POINT = np.dtype(
    [("track", "i8"), ("x", "f8"), ("y", "f8"), ("step", "i4"), ("cell", "i4"), ("kind", "i8")]
)


class History(NamedTuple):
    """What happens from a slab's first snapshot to its last."""

    points: Records
    """POINT records on all its snapshots, in order of step, cell and kind (elliptic first)."""
    events: Records
    """`slab.EVENT` records, in order of interval and time."""


def read_history(plan: Plan, workspace: Workspace, number: int) -> History:
    """Read the history of one slab, for a task that needs `numbering.numbered(number)`."""
    slab = Slab(plan, workspace, number, check=True)
    numbering = read_numbering(workspace, number)
    sizes = slab.chains["rows"]
    chains = np.arange(len(slab.chains))
    rows = np.empty(sizes.sum(), OBSERVATION)
    chain = np.repeat(chains, sizes)
    slab.copy_chains(chains, starts_of(sizes), rows, resume=False)
    step = rows["step"]
    cell = rows["cell"]
    kind = slab.chains["kind"][chain]
    chosen = np.flatnonzero(step >= 0)
    cells = int(np.prod(plan.field.grid.cells))
    # One integer that orders by step, then by cell, and puts a centre before a saddle.
    rank = 2 * (step[chosen].astype(np.int64) * cells + cell[chosen]) + (kind[chosen] < 0)
    chosen = chosen[np.argsort(rank)]

    points = np.empty(len(chosen), POINT)
    points["track"] = numbering.ids(chain[chosen])
    points["kind"] = kind[chosen]
    points["step"] = step[chosen]
    points["cell"] = cell[chosen]
    points["x"], points["y"] = plan.field.grid.wrap(rows["x"][chosen], rows["y"][chosen])
    return History(points, numbering.label(slab.events()))
