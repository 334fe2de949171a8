"""Which points lie inside which stored contours. All places are x + iy."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Integers
from hepta_dask.kernels.geometry import nearest_image
from hepta_dask.kernels.jit import inline_kernel, kernel
from hepta_dask.kernels.polygons import encloses

Periods = tuple[float, float]
"""Along x and y, or 0."""


class _Bins(NamedTuple):
    """Even bins along one axis."""

    start: float
    density: float
    """How many make a unit of the axis."""
    size: int
    """How many there are."""
    period: float


def list_points_inside(places: Array, outlines: Array, periods: Periods) -> Integers:
    """List the index of each place with that of each anticlockwise outline around it.

    The result has the shape (pairs, 2).
    """
    if not len(places):
        return np.empty((0, 2), np.int64)
    places = places.astype(complex)
    count = math.isqrt(len(places))  # Bins along each axis, for about one place in each.
    across = _make_bins(places.real, count, periods[0])
    up = _make_bins(places.imag, count, periods[1])
    return _list_pairs(places, outlines, across, up).reshape(-1, 2)


def is_each_inside(places: Array, outlines: Array, periods: Periods) -> Booleans:
    """Tell whether each place is inside the outline of the same index."""
    pairs = list_points_inside(places, outlines, periods)
    inside = np.zeros(len(places), bool)
    is_own = pairs[:, 0] == pairs[:, 1]
    inside[pairs[is_own, 0]] = True
    return inside


def _make_bins(values: Array, count: int, period: float) -> _Bins:
    """Divide the period, or else the range of the values, into `count` bins."""
    extent = period or float(np.ptp(values)) or 1.0
    return _Bins(float(values.min()), count / extent, count, period)


@inline_kernel
def _find_bins(low: float, high: float, bins: _Bins) -> tuple[int, int]:
    """Find the first and last bin of a range. On a periodic axis, they count on past the seam."""
    start, density, count, period = bins
    first = math.floor((low - start) * density)
    last = math.floor((high - start) * density)
    if not period:
        return min(max(first, 0), count - 1), min(max(last, 0), count - 1)
    return first % count, first % count + min(last - first, count - 1)


@kernel
def _list_pairs(places: Array, outlines: Array, across: _Bins, up: _Bins) -> Integers:
    """List the pairs of `list_points_inside`, one after another in a flat array.

    Each outline tries only the places in the bins that its bounds reach.
    """
    count = across.size
    found = [0 for _ in range(0)]  # An empty list, of a type that numba can infer.
    # The places of a bin are a linked list: its head, and the one following each, or -1.
    heads = np.full((count, count), -1)
    following = np.empty(len(places), np.int64)
    for m, place in enumerate(places):
        j = _find_bins(place.imag, place.imag, up)[0]
        i = _find_bins(place.real, place.real, across)[0]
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
        rows = _find_bins(south, north, up)
        columns = _find_bins(west, east, across)
        for j in range(rows[0], rows[1] + 1):
            for i in range(columns[0], columns[1] + 1):
                # An index past the seam starts again from 0.
                m = heads[j - count * (j >= count), i - count * (i >= count)]
                while m >= 0:
                    x = middle.real + nearest_image(places[m].real - middle.real, across.period)
                    y = middle.imag + nearest_image(places[m].imag - middle.imag, up.period)
                    near = (west <= x) & (x <= east) & (south <= y) & (y <= north)
                    if near and encloses(outline, len(outline), complex(x, y)):
                        found.append(m)
                        found.append(n)
                    m = following[m]
    return np.array(found, np.int64)
