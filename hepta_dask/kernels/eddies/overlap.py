"""Which points lie inside which stored contours. All places are x + iy."""

import math

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Integers
from hepta_dask.kernels.eddies.shape import encloses
from hepta_dask.kernels.geometry import nearest_image
from hepta_dask.kernels.jit import inline_kernel, kernel

Periods = tuple[float, float]
"""Along x and y, or 0."""

_Bins = tuple[float, float, int, float]
"""Along one axis: where the first begins, how many make a unit, their number, and the period."""


def points_inside(places: Array, outlines: Array, periods: Periods) -> Integers:
    """Rows of a place's number and that of an anticlockwise outline around it."""
    if not len(places):
        return np.empty((0, 2), np.int64)
    places, count = places.astype(complex), math.isqrt(len(places))
    across = _bins(places.real, count, periods[0])
    up = _bins(places.imag, count, periods[1])
    return _pair(places, outlines, across, up).reshape(-1, 2)


def each_inside(places: Array, outlines: Array, periods: Periods) -> Booleans:
    """Whether each place is inside the outline of the same number."""
    pairs = points_inside(places, outlines, periods)
    inside = np.zeros(len(places), bool)
    inside[pairs[pairs[:, 0] == pairs[:, 1], 0]] = True
    return inside


def _bins(values: Array, count: int, period: float) -> _Bins:
    return float(values.min()), count / (period or float(np.ptp(values)) or 1.0), count, period


@inline_kernel
def _span(low: float, high: float, bins: _Bins) -> tuple[int, int]:
    """The first and last bin of a range. On a periodic axis, they count on past the seam."""
    start, density, count, period = bins
    first = math.floor((low - start) * density)
    last = math.floor((high - start) * density)
    if not period:
        return min(max(first, 0), count - 1), min(max(last, 0), count - 1)
    return first % count, first % count + min(last - first, count - 1)


@kernel
def _pair(places: Array, outlines: Array, across: _Bins, up: _Bins) -> Integers:
    """Each outline tries only the places in the bins that its bounds reach."""
    count = across[2]
    found = [0 for _ in range(0)]
    heads = np.full((count, count), -1)
    following = np.empty(len(places), np.int64)
    for m, place in enumerate(places):
        j = _span(place.imag, place.imag, up)[0]
        i = _span(place.real, place.real, across)[0]
        following[m] = heads[j, i]
        heads[j, i] = m
    for n in range(len(outlines)):
        outline = outlines[n]
        west = east = outline[0].real
        south = north = outline[0].imag
        for vertex in outline:
            x = vertex.real
            y = vertex.imag
            west = min(west, x)
            east = max(east, x)
            south = min(south, y)
            north = max(north, y)
        middle = 0.5 * complex(west + east, south + north)
        rows = _span(south, north, up)
        columns = _span(west, east, across)
        for j in range(rows[0], rows[1] + 1):
            for i in range(columns[0], columns[1] + 1):
                m = heads[j - count * (j >= count), i - count * (i >= count)]
                while m >= 0:
                    x = middle.real + nearest_image(places[m].real - middle.real, across[3])
                    y = middle.imag + nearest_image(places[m].imag - middle.imag, up[3])
                    near = (west <= x) & (x <= east) & (south <= y) & (y <= north)
                    if near and encloses(outline, len(outline), complex(x, y)):
                        found.append(m)
                        found.append(n)
                    m = following[m]
    return np.array(found, np.int64)
