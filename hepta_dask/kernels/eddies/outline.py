"""Contours in the grid's coordinates, stored in two bytes a point.

The points are evenly spaced, so the steps between them are all small. Each is a whole number of
units, and the longest has 126. Rounding errors do not add up, since it is the points that are
rounded: by about a thousandth of the radius with 32 points, and less with more.
"""

import math
from typing import Any

import numpy as np

from hepta_dask.core.arrays import Array, Records
from hepta_dask.kernels.eddies.patch import put
from hepta_dask.kernels.geometry import EARTH_RADIUS
from hepta_dask.kernels.jit import inline_kernel, kernel, leaf_kernel

_LONGEST_STEP = 126.0
_SMALL_ANGLE = 0.15
_DEGREES = 180.0 / math.pi


@leaf_kernel
def unproject(points: Array, centre: Any) -> None:
    """Turn places in a centre's patch into degrees of longitude and latitude from that centre."""
    middle = centre["at_y"]
    reach = 0.0
    for point in points:
        reach = max(reach, abs(point.real) + abs(point.imag))
    if reach < _SMALL_ANGLE * EARTH_RADIUS * middle.real:
        for n in range(len(points)):
            east, north = _directions(points[n], middle)
            points[n] = complex(_small_angle(east), _small_angle(north))
    else:
        for n in range(len(points)):
            east, north = _directions(points[n], middle)
            longitude = math.atan2(east.imag, east.real)
            latitude = math.atan2(north.imag, north.real)
            points[n] = complex(_DEGREES * longitude, _DEGREES * latitude)


@inline_kernel
def _directions(place: complex, middle: complex) -> tuple[complex, complex]:
    """Numbers whose angles are a place's longitude and latitude, less those of the middle."""
    cos = middle.real
    sin = middle.imag
    east = place.real * (1 / EARTH_RADIUS)
    north = place.imag * (1 / EARTH_RADIUS)
    square = east * east + north * north
    up = 1.0 - 0.5 * square
    shrink = math.sqrt(1.0 - 0.25 * square)
    east = east * shrink
    north = north * shrink
    outward = up * cos - north * sin
    poleward = up * sin + north * cos
    from_axis = math.sqrt(east * east + outward * outward)
    latitude = complex(from_axis * cos + poleward * sin, poleward * cos - from_axis * sin)
    return complex(outward, east), latitude


@inline_kernel
def _small_angle(direction: complex) -> float:
    """In degrees, by a series that is good to a part in ten million."""
    slope = direction.imag / direction.real
    square = slope * slope
    return _DEGREES * slope * (1.0 - square * (1 / 3 - square * (1 / 5 - square * (1 / 7))))


@leaf_kernel
def pack(points: Array, origin: complex, contour: Any, steps: Array) -> None:
    """Store points, which count from `origin`, as a CONTOUR's start and unit, and as steps."""
    longest_x = longest_y = 1e-30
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
def unpack(start: Any, unit: Any, steps: Array, out: Array, xs: int, ys: int, stride: int) -> None:
    """Put the coordinates of the points that `pack` stored in a flat array, from two places on."""
    x = y = 0
    put(out, xs, start.real)
    put(out, ys, start.imag)
    for n in range(len(steps)):
        x = x + steps[n, 0]
        y = y + steps[n, 1]
        put(out, xs + (n + 1) * stride, start.real + np.float32(x) * unit.real)
        put(out, ys + (n + 1) * stride, start.imag + np.float32(y) * unit.imag)


@kernel
def unpack_all(contours: Records, steps: Array, which: int) -> Array:
    """One of the two contours of each candidate, as x + iy of shape (candidates, points)."""
    points = steps.shape[2] + 1
    parts = np.empty(2 * points * len(steps), np.float32)
    for n in range(len(steps)):
        contour = contours[n, which]
        first = 2 * points * n
        unpack(contour["start"], contour["unit"], steps[n, which], parts, first, first + 1, 2)
    return parts.view(np.complex64).reshape(len(steps), points)
