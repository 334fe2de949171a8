"""The contours of each snapshot, joined to the tracks' ids by their cells."""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Integers, Records
from hepta_dask.core.categories import Kind
from hepta_dask.engine.workspace import Workspace
from hepta_dask.errors import InputError
from hepta_dask.products.eddies.contours import ContourBlocks
from hepta_dask.products.eddies.lookup import between, joined
from hepta_dask.products.eddies.snapshot import Contours
from hepta_dask.products.tracks.history import POINT, read_history
from hepta_dask.products.tracks.plan import Plan


class Detections(NamedTuple):
    """All that is known of one snapshot before its eddies are chosen."""

    step: int
    first_row: int
    """Where its candidates begin in their block."""
    contours: Contours
    centres: Records
    """A POINT record for each of the contours' centres. One with no track has the track -1."""
    saddles: Records
    events: Records
    """The events of the tracks since the snapshot before, unless this is the first."""

    @property
    def tracks(self) -> Integers:
        """The track of each centre."""
        return self.centres["track"]


def own_steps(plan: Plan, slab: int) -> range:
    """Give a slab's own snapshots. The one that two slabs share belongs to the earlier."""
    return plan.slabs[slab][1 if slab else 0 :]


def slab_of(plan: Plan, step: int) -> int:
    """Find the slab that a snapshot belongs to. Beyond the record, it is the last."""
    slab = bisect.bisect_left(plan.slabs, step, key=lambda steps: steps[-1])
    return min(slab, len(plan.slabs) - 1)


def slabs_between(plan: Plan, steps: range) -> range:
    """Find the slabs that hold the intervals between some snapshots."""
    return range(slab_of(plan, min(steps[0] + 1, steps[-1])), slab_of(plan, steps[-1]) + 1)


def read_detections(
    blocks: ContourBlocks, workspace: Workspace, steps: range
) -> Iterator[Detections]:
    """Yield each of some snapshots, for a task that needs the `slabs_between` them numbered."""
    start = steps.start
    for slab in slabs_between(blocks.plan, steps):
        stop = min(blocks.plan.slabs[slab].stop, steps.stop)
        yield from _read_in_slab(blocks, workspace, slab, range(start, stop))
        start = stop


def _read_in_slab(
    blocks: ContourBlocks, workspace: Workspace, slab: int, steps: range
) -> Iterator[Detections]:
    """Join the contours of some snapshots of one slab to its tracks."""
    plan = blocks.plan
    history = read_history(plan, workspace, slab)
    for step, (first_row, contours) in zip(steps, blocks.read(workspace, steps), strict=True):
        points = between(history.points, "step", step, step + 1)
        elliptic = points["kind"] == Kind.ELLIPTIC
        tracked = contours.centres["tracked"]
        centres = points.compress(elliptic)
        saddles = points.compress(~elliptic)
        if not np.array_equal(contours.centres["cell"][tracked], centres["cell"]):
            raise InputError(
                f"The tracks and the contours of {plan.field.axis.label(step)} have different "
                "centres, so the input changed between the two. Run again into a new folder."
            )
        if not tracked.all():
            positions = contours.centres["position"][~tracked].astype(complex)
            others = np.full(len(positions), -1, POINT)
            others["x"], others["y"] = plan.field.grid.wrap(positions.real, positions.imag)
            # Put each back where it is among the contours' centres.
            source = np.argsort(np.argsort(~tracked, kind="stable"))
            centres = joined([centres, others]).take(source)
        events = between(history.events, "interval", step - 1, step)
        yield Detections(step, first_row, contours, centres, saddles, events)
