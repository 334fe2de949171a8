"""Where to look for the inside of a contour: in its box, across seams and round a pole."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.kernels.jit import inline_kernel
from hepta_dask.kernels.polygons import Outlines

_POLAR_WIDTH = 30.0
"""A contour that spans more degrees of longitude is tested in the plane about the pole."""
_POLAR_LATITUDE = 60.0
"""It must also lie wholly poleward of this."""


class Topology(NamedTuple):
    """The surface that contours lie on: a sphere in degrees, or a plane in metres.

    A period of 0 means none.
    """

    geographic: bool
    period_x: float
    period_y: float


class Bounds(NamedTuple):
    """The range of a contour's coordinates."""

    west: float
    east: float
    south: float
    north: float


@inline_kernel
def box_of(outlines: Outlines, row: int) -> Bounds:
    """Find the least box round the vertices of one contour."""
    west = east = outlines.x[row, 0]
    south = north = outlines.y[row, 0]
    for vertex in range(1, outlines.x.shape[1]):
        x = outlines.x[row, vertex]
        y = outlines.y[row, vertex]
        west = min(west, x)
        east = max(east, x)
        south = min(south, y)
        north = max(north, y)
    return Bounds(np.float64(west), np.float64(east), np.float64(south), np.float64(north))


@inline_kernel
def pole_of(box: Bounds, topology: Topology) -> int:
    """Find the pole that a contour is too near for straight lines of degrees to do.

    It is +1 for the north pole, -1 for the south pole, and 0 for neither.
    """
    if topology.geographic and box.east - box.west > _POLAR_WIDTH:
        if box.south > _POLAR_LATITUDE:
            return 1
        if box.north < -_POLAR_LATITUDE:
            return -1
    return 0


@inline_kernel
def find_laps(low: float, high: float, first: float, last: float, period: float) -> tuple[int, int]:
    """Find by how many whole periods [low, high] can be lowered to meet [first, last].

    The result is the start and stop of a range, which is empty if a bound is NaN.
    """
    if not low <= high:
        return 0, 0
    if period == 0.0:
        return 0, 1
    return math.ceil((low - last) / period), math.floor((high - first) / period) + 1
