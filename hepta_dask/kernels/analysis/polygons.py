"""Whether a position is inside a contour, across seams and round a pole."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats
from hepta_dask.kernels.jit import inline_kernel, kernel

_POLAR_WIDTH = 30.0
"""A contour that spans more degrees of longitude is tested in the plane about the pole."""


class Outlines(NamedTuple):
    """Contours on (observation, vertex). Each is in one piece, and so may run past a seam."""

    x: Array
    y: Array


class Topology(NamedTuple):
    """Degrees on a sphere, or metres on a plane. A period of 0 means none."""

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
    """The least box round the vertices of one contour."""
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
    """+1 or -1 if a contour is so near that pole that straight lines of degrees will not do."""
    if topology.geographic and box.east - box.west > _POLAR_WIDTH:
        return 1 if box.south > 60.0 else -1 if box.north < -60.0 else 0
    return 0


@inline_kernel
def flatten(x: float, y: float, pole: int) -> tuple[float, float]:
    """A position as it is or, given a pole, in the plane about that."""
    if pole == 0:
        return np.float64(x), np.float64(y)
    radius = 90.0 - pole * y
    angle = math.radians(x)
    return radius * math.cos(angle), radius * math.sin(angle)


@kernel
def contains(outlines: Outlines, row: int, x: float, y: float, pole: int) -> bool:
    """Whether one contour holds a position that has been through `flatten`."""
    inside = False
    from_x, from_y = flatten(outlines.x[row, -1], outlines.y[row, -1], pole)
    for vertex in range(outlines.x.shape[1]):
        to_x, to_y = flatten(outlines.x[row, vertex], outlines.y[row, vertex], pole)
        if (from_y > y) != (to_y > y):
            inside ^= x < from_x + (y - from_y) / (to_y - from_y) * (to_x - from_x)
        from_x = to_x
        from_y = to_y
    return inside


@inline_kernel
def images(low: float, high: float, first: float, last: float, period: float) -> tuple[int, int]:
    """The range of whole periods by which [low, high] can be lowered to meet [first, last]."""
    if not low <= high:
        return 0, 0
    if period == 0.0:
        return 0, 1
    return math.ceil((low - last) / period), math.floor((high - first) / period) + 1


@inline_kernel
def first_from(values: Floats, start: int, stop: int, least: float) -> int:
    """The first place in an ascending run whose value is at least `least`, or else `stop`."""
    while start < stop:
        middle = (start + stop) // 2
        if values[middle] < least:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel
def inside_each(outlines: Outlines, x: Floats, y: Floats) -> Booleans:
    """On a plane with no seams, which of each contour's own row of positions it holds."""
    inside = np.zeros(x.shape, np.bool_)
    for row in range(x.shape[0]):
        box = box_of(outlines, row)
        pole = pole_of(box, Topology(False, 0.0, 0.0))  # A literal 0 would be compiled apart.
        for n in range(x.shape[1]):
            if box.west <= x[row, n] <= box.east and box.south <= y[row, n] <= box.north:
                inside[row, n] = contains(outlines, row, x[row, n], y[row, n], pole)
    return inside
