"""The contours of each snapshot, joined to the tracks' ids by their cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Integers, Records
from hepta_dask.categories import Kind
from hepta_dask.eddies.continuity import Shapes
from hepta_dask.eddies.contours import ContourBlocks
from hepta_dask.eddies.lookup import between, find, pick
from hepta_dask.engine.results import TaskResults
from hepta_dask.errors import InputError
from hepta_dask.kernels.eddies.survey import EFFECTIVE, SPEED
from hepta_dask.tracking.history import read_history

SIGHTING = np.dtype(
    [
        ("id", "i8"),
        ("track_id", "i8"),
        ("x", "f8"),
        ("y", "f8"),
        ("saddle_id", "i8"),
        ("saddle_x", "f8"),  # The eddy's own position if it has no saddle.
        ("saddle_y", "f8"),
        ("step", "i4"),
        ("row", "i4"),  # In the block of contours.
        ("centre", "i4"),  # Among the centres of the snapshot.
        ("area", "f4"),
        ("polarity", "i1"),
        ("boundary", "i1"),
    ],
    align=True,
)


class Census(NamedTuple):
    """The centres of one snapshot, and the eddies that they make up."""

    time: float
    centres: Records
    """POINT records."""
    owners: Integers
    """For each centre, the eddy of its own polarity whose contour holds it, or -1."""
    eddies: Records
    """SIGHTING records in order of cell, with ids still to be given."""
    outlines: Array
    """The eddies' outermost contours as x + iy, of shape (eddies, points)."""
    cores: Array
    """Their speed contours."""
    events: Records
    """The events of the tracks since the snapshot before."""

    @property
    def tracks(self) -> Integers:
        """The track of each centre."""
        return self.centres["track"]

    def shapes(self, chosen: Integers) -> Shapes:
        return Shapes(self.eddies, self.outlines).take(chosen)


def read_censuses(blocks: ContourBlocks, results: TaskResults) -> Iterator[Census]:
    """Every snapshot of a run in turn, with one slab's history in memory at a time."""
    for slab, steps in enumerate(blocks.plan.slabs):
        points, events = read_history(blocks.plan, results, slab)
        for step in steps[1:] if slab else steps:
            latest = between(events, "interval", step - 1, step)
            yield _census(blocks, results, step, between(points, "step", step, step + 1), latest)


def _census(
    blocks: ContourBlocks, results: TaskResults, step: int, points: Records, events: Records
) -> Census:
    axis, block = blocks.plan.field.axis, blocks.view(results, step // blocks.length)
    roles = between(block.roles, "step", step, step + 1)
    centres, saddles = (
        points.compress(points["kind"] == kind) for kind in (Kind.ELLIPTIC, Kind.HYPERBOLIC)
    )
    if not np.array_equal(roles["cell"], centres["cell"]):
        raise InputError(
            f"The tracks and the contours of {axis.label(step)} have different centres, so the "
            "input changed between the two. Run again into a new folder."
        )
    main = np.flatnonzero(roles["row"] >= 0)
    eddies = np.zeros(len(main), SIGHTING)
    for name in ("step", "row", "polarity", "boundary"):
        eddies[name] = roles[name][main]
    rows, saddle = eddies["row"], find(saddles["cell"], roles["saddle"][main])
    eddies["centre"], eddies["area"] = main, block.measures["area"][rows, EFFECTIVE]
    eddies["track_id"], eddies["saddle_id"] = centres["track"][main], pick(saddles["track"], saddle)
    for name in "xy":
        eddies[name] = eddies[f"saddle_{name}"] = centres[name][main]
        eddies[f"saddle_{name}"][saddle >= 0] = saddles[name][saddle[saddle >= 0]]
    owners = find(roles["cell"][main], roles["owner"])
    owners[pick(eddies["polarity"], owners) != roles["polarity"]] = -1
    outlines, cores = (block.x[rows, n] + 1j * block.y[rows, n] for n in (EFFECTIVE, SPEED))
    return Census(float(axis.values[step]), centres, owners, eddies, outlines, cores, events)
