"""The test that keeps an id from jumping to a neighbour."""

from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Booleans, Integers, Records
from hepta_dask.kernels.eddies.overlap import each_inside

Periods = tuple[float, float]
"""Along x and y, or 0."""


class Shapes(NamedTuple):
    """Some eddies: SIGHTING records, and their outermost contours."""

    sightings: Records
    outlines: Array

    def take(self, chosen: Integers) -> "Shapes":
        return Shapes(self.sightings.take(chosen), self.outlines[chosen])


def may_continue(old: Shapes, new: Shapes, periods: Periods) -> Booleans:
    """For each pair, whether the centre keeps its track or one contour holds the other's centre."""
    allowed = old.sightings["track_id"] == new.sightings["track_id"]
    changed = np.flatnonzero(~allowed)
    old, new = old.take(changed), new.take(changed)
    for centres, around in ((old.sightings, new.outlines), (new.sightings, old.outlines)):
        allowed[changed] |= each_inside(centres["x"], centres["y"], around, periods)
    return allowed
