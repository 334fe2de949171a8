"""Which points lie inside which stored contours."""

import numpy as np

from hepta_dask.arrays import Array, Booleans, Integers
from hepta_dask.kernels.eddies.patch import first_at_least
from hepta_dask.kernels.eddies.shape import encloses
from hepta_dask.kernels.geometry import nearest_image
from hepta_dask.kernels.jit import kernel

Periods = tuple[float, float]
"""Along x and y, or 0."""


def points_inside(places: Array, outlines: Array, periods: Periods) -> Integers:
    """Rows of a place's number and that of an anticlockwise outline around it, all as x + iy."""
    shifts = [-periods[1], 0.0, periods[1]] if periods[1] else [0.0]
    images = np.concatenate([places.astype(complex) + 1j * shift for shift in shifts])
    order = np.argsort(images.imag)
    pairs = _pair(images[order], outlines, periods[0])
    pairs[:, 0] = order[pairs[:, 0]] % max(len(places), 1)
    return pairs


def each_inside(places: Array, outlines: Array, periods: Periods) -> Booleans:
    """Whether each place is inside the outline of the same number."""
    pairs, inside = points_inside(places, outlines, periods), np.zeros(len(places), bool)
    inside[pairs[pairs[:, 0] == pairs[:, 1], 0]] = True
    return inside


@kernel
def _pair(places: Array, outlines: Array, period: float) -> Integers:
    """The places are in order of y."""
    found = []
    ys = places.imag
    for n in range(len(outlines)):
        outline = outlines[n]
        west = east = outline[0].real
        south = north = outline[0].imag
        for vertex in outline:
            x, y = vertex.real, vertex.imag
            west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
        middle = 0.5 * (west + east)
        for m in range(first_at_least(ys, south), len(places)):
            if ys[m] > north:
                break
            x = middle + nearest_image(places[m].real - middle, period)
            if west <= x <= east and encloses(outline, len(outline), complex(x, ys[m])):
                found.append(m)
                found.append(n)
    return np.array(found, np.int64).reshape(-1, 2)
