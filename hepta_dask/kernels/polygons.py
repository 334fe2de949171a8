"""Whether a point is inside a polygon.

Every test casts a ray from the point towards greater x, and counts the edges that it crosses by
the one rule of `edge_crossing`. A point on an edge falls as if it lay a hair to the right and less
than a hair up, so of two polygons that share the edge, just one holds it.
"""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.kernels.indexing import at
from hepta_dask.kernels.jit import inline_kernel, kernel

NO_POLE = 0
"""For positions that are tested as they are. See `flatten`."""


class Outlines(NamedTuple):
    """Polygons on (polygon, vertex). Each is in one piece, and so may run past a seam."""

    x: Array
    y: Array


@inline_kernel
def triangle_area(p: complex, q: complex) -> float:
    """Compute the area between the origin and two points: p∧q / 2, positive if anticlockwise."""
    return 0.5 * (p.real * q.imag - p.imag * q.real)


@inline_kernel
def spans_level(p: complex, q: complex, y: float) -> bool:
    """Tell whether the edge from p to q has one end above a level, and one on or below it."""
    return (p.imag <= y) != (q.imag <= y)


@inline_kernel
def edge_crossing(p: complex, q: complex, point: complex) -> int:
    """Count how the edge from p to q crosses a point's ray: +1 upward, -1 downward, or else 0.

    All three are x + iy. The sign of (p - point)∧(q - point) says on which side the edge passes.
    """
    if not spans_level(p, q, point.imag):
        return 0
    turn = triangle_area(p - point, q - point)
    return int(turn > 0.0) if q.imag > p.imag else -int(turn < 0.0)


@inline_kernel
def encloses(vertices: Array, count: int, point: complex) -> bool:
    """Tell whether the first `count` vertices wind anticlockwise around a point.

    They are x + iy, and the last repeats the first. A clockwise polygon encloses nothing.
    """
    winding = 0
    for n in range(count - 1):
        winding += edge_crossing(at(vertices, n), at(vertices, n + 1), point)
    return winding > 0


@kernel
def contains(outlines: Outlines, row: int, x: float, y: float, pole: int) -> bool:
    """Tell whether one polygon holds a position that has been through `flatten`.

    The polygon may run either way, and need not repeat its first vertex. Where it crosses itself,
    it holds what it winds around an odd number of times.
    """
    point = complex(x, y)
    inside = False
    from_x, from_y = flatten(outlines.x[row, -1], outlines.y[row, -1], pole)
    for vertex in range(outlines.x.shape[1]):
        to_x, to_y = flatten(outlines.x[row, vertex], outlines.y[row, vertex], pole)
        inside ^= edge_crossing(complex(from_x, from_y), complex(to_x, to_y), point) != 0
        from_x = to_x
        from_y = to_y
    return inside


@inline_kernel
def flatten(x: float, y: float, pole: int) -> tuple[float, float]:
    """Project a position onto the plane about a pole, or leave it as it is for NO_POLE.

    The north pole is +1 and the south pole -1. Distance from it is in degrees of latitude.
    """
    if pole == NO_POLE:
        return np.float64(x), np.float64(y)
    radius = 90.0 - pole * y
    angle = math.radians(x)
    return radius * math.cos(angle), radius * math.sin(angle)
