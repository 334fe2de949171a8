"""Which points lie inside which stored contours."""

import numpy as np

from hepta_dask.arrays import Array, Booleans, Floats, Integers
from hepta_dask.kernels.eddies.shape import encloses
from hepta_dask.kernels.geometry import nearest_image
from hepta_dask.kernels.jit import kernel

_OUTLINE = np.dtype([("place", "c8")])


def points_inside(x: Floats, y: Floats, outlines: Array, periods: tuple[float, float]) -> Integers:
    """Rows of a point's number and that of an anticlockwise outline, as x + iy, around it."""
    shifts = [-periods[1], 0.0, periods[1]] if periods[1] else [0.0]
    places = np.concatenate([x + 1j * (y + shift) for shift in shifts])
    order = np.argsort(places.imag)
    pairs = _pair(places[order], outlines.view(_OUTLINE), periods[0])
    pairs[:, 0] = order[pairs[:, 0]] % max(len(x), 1)
    return pairs


def each_inside(x: Floats, y: Floats, outlines: Array, periods: tuple[float, float]) -> Booleans:
    """Whether each point is inside the outline of the same number."""
    pairs = points_inside(x, y, outlines, periods)
    return np.isin(np.arange(len(x)), pairs[pairs[:, 0] == pairs[:, 1], 0])


@kernel
def _pair(places: Array, outlines: Array, period: float) -> Integers:
    """The places are in order of y."""
    found = []
    ys = places.imag
    for n in range(len(outlines)):
        outline = outlines[n]
        west = east = outline[0]["place"].real
        south = north = outline[0]["place"].imag
        for vertex in outline:
            x, y = vertex["place"].real, vertex["place"].imag
            west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
        middle = 0.5 * (west + east)
        for m in range(np.searchsorted(ys, south), len(places)):
            if ys[m] > north:
                break
            x = middle + nearest_image(places[m].real - middle, period)
            if west <= x <= east and encloses(outline, complex(x, ys[m])):
                found.append(m)
                found.append(n)
    return np.array(found, np.int64).reshape(-1, 2)
