"""Contours in the grid's coordinates, stored in two bytes a point.

The points are evenly spaced, so the steps between them are all small. Each is a whole number of
units, and the longest has 126. Rounding errors do not add up, since it is the points that are
rounded: by about a thousandth of the radius with 32 points, and less with more.
"""

import math
from typing import Any

import numpy as np

from hepta_dask.core.arrays import Array, Records
from hepta_dask.core.geometry import EARTH_RADIUS
from hepta_dask.kernels.indexing import put
from hepta_dask.kernels.jit import inline_kernel, kernel, leaf_kernel

_LONGEST_STEP = 126.0
"""In units. Rounding both ends may add one, and 127 still fits in a signed byte."""
_SMALL_ANGLE = 0.15
"""In radians of longitude. Within it, a series takes the place of the arctangent."""
_DEGREES = 180.0 / math.pi


@leaf_kernel
def unproject(points: Array, centre: Any) -> None:
    """Turn places in a centre's patch into degrees of longitude and latitude from that centre."""
    middle = centre["at_y"]  # exp(i·latitude)
    reach = 0.0
    for point in points:
        reach = max(reach, abs(point.real) + abs(point.imag))
    if reach < _SMALL_ANGLE * EARTH_RADIUS * middle.real:
        for n in range(len(points)):
            east, north = _find_directions(points[n], middle)
            points[n] = complex(_small_angle(east), _small_angle(north))
    else:
        for n in range(len(points)):
            east, north = _find_directions(points[n], middle)
            longitude = math.atan2(east.imag, east.real)
            latitude = math.atan2(north.imag, north.real)
            points[n] = complex(_DEGREES * longitude, _DEGREES * latitude)


@inline_kernel
def _find_directions(place: complex, middle: complex) -> tuple[complex, complex]:
    """Find numbers whose angles are a place's longitude and latitude, less those of the middle.

    This reverses Lambert's equal-area projection. `middle` is exp(i·latitude).
    """
    cos = middle.real
    sin = middle.imag
    east = place.real * (1 / EARTH_RADIUS)
    north = place.imag * (1 / EARTH_RADIUS)
    square = east * east + north * north
    # The unit vector to the place, along the vertical, east and north of the middle.
    up = 1.0 - 0.5 * square
    shrink = math.sqrt(1.0 - 0.25 * square)
    east = east * shrink
    north = north * shrink
    # The same, away from the Earth's axis at the middle's longitude, and along that axis.
    outward = up * cos - north * sin
    poleward = up * sin + north * cos
    from_axis = math.sqrt(east * east + outward * outward)
    latitude = complex(from_axis * cos + poleward * sin, poleward * cos - from_axis * sin)
    return complex(outward, east), latitude


@inline_kernel
def _small_angle(direction: complex) -> float:
    """Find the angle of a number in degrees, by a series good to a part in ten million."""
    slope = direction.imag / direction.real
    square = slope * slope
    return _DEGREES * slope * (1.0 - square * (1 / 3 - square * (1 / 5 - square * (1 / 7))))


@leaf_kernel
def pack(points: Array, origin: complex, contour: Any, steps: Array) -> None:
    """Store points, which count from `origin`, as a CONTOUR's start and unit, and as steps."""
    longest_x = longest_y = 1e-30  # Not 0, since they are divided by.
    for n in range(len(steps)):
        step = points[n + 1] - points[n]
        longest_x = max(longest_x, abs(step.real))
        longest_y = max(longest_y, abs(step.imag))
    contour["start"] = origin + points[0]
    contour["unit"] = complex(longest_x / _LONGEST_STEP, longest_y / _LONGEST_STEP)
    per_x = _LONGEST_STEP / longest_x
    per_y = _LONGEST_STEP / longest_y
    x = y = 0
    for n in range(len(steps)):
        offset = points[n + 1] - points[0]
        last_x = x
        last_y = y
        x = int(np.rint(offset.real * per_x))
        y = int(np.rint(offset.imag * per_y))
        steps[n, 0] = x - last_x
        steps[n, 1] = y - last_y


@inline_kernel
def unpack(
    start: Any, unit: Any, steps: Array, out: Array, first_x: int, first_y: int, stride: int
) -> None:
    """Write the coordinates of the points that `pack` stored into a flat array.

    The x go from index `first_x` on and the y from `first_y`, each `stride` after the last.
    """
    x = y = 0
    put(out, first_x, start.real)
    put(out, first_y, start.imag)
    for n in range(len(steps)):
        x = x + steps[n, 0]
        y = y + steps[n, 1]
        put(out, first_x + (n + 1) * stride, start.real + np.float32(x) * unit.real)
        put(out, first_y + (n + 1) * stride, start.imag + np.float32(y) * unit.imag)


@kernel
def unpack_all(contours: Records, steps: Array, which: int) -> Array:
    """Unpack one of the two contours of each candidate, as x + iy on (candidate, point)."""
    points = steps.shape[2] + 1
    parts = np.empty(2 * points * len(steps), np.float32)
    for n in range(len(steps)):
        contour = contours[n, which]
        first = 2 * points * n
        unpack(contour["start"], contour["unit"], steps[n, which], parts, first, first + 1, 2)
    return parts.view(np.complex64).reshape(len(steps), points)
