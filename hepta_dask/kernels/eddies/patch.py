"""The surface around one centre, copied out of a snapshot as far as it is needed.

A patch holds flat arrays of nodes, WIDTH to a row, with the centre's nearest node at MIDDLE. It has
no seam, its places are metres east + i·north of the centre, and its levels have the sign that makes
the centre a summit. What lies beyond the grid or beyond REACH has the level NaN.

A patch is one record, and not a tuple of arrays, so that passing it on counts no references.
"""

from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.kernels.indexing import at
from hepta_dask.kernels.jit import inline_kernel

REACH = 400
"""A contour lies within this many nodes of its centre, along each axis."""
HALF = REACH + 2
"""Cubic interpolation reads two nodes beyond the last one inside a contour."""
WIDTH = 2 * HALF + 1
MIDDLE = HALF * WIDTH + HALF

# The marks of a node. The flood's arithmetic relies on the order of the first three.
REACHED = 1 << 0
"""It is flooded, or next to a node that is."""
FLOODED = 1 << 1
MISSING = 1 << 2
"""Its level is NaN."""
OUTSIDE = 1 << 3
"""It is beyond the grid, or out of reach."""
ISLAND = 1 << 4
"""Its value was filled in."""
BESIDE_CENTRE = 1 << 5
HAS_CENTRE = 1 << 6
HAS_SADDLE = 1 << 7
"""These last two are on the first corner of the point's cell."""

FIT_POINTS = 32
"""Circles and ellipses are fitted to this many evenly spaced points."""
MOST_POINTS = 512
PROFILE_POINTS = 8

PATCH = np.dtype(
    [
        ("level", "f4", WIDTH**2),
        ("speed", "f4", WIDTH**2),
        ("place", "c8", WIDTH**2),
        ("marks", "u1", WIDTH**2),
        ("heap", "i8", WIDTH**2 + 8),  # The nodes that are reached but not yet flooded.
        ("vertex", "c8", 2 * WIDTH**2),  # The contour that was traced last.
        ("along", "f4", 2 * WIDTH**2),  # Metres along it to each vertex.
        ("fitted", "c16", FIT_POINTS),
        ("stored", "c16", MOST_POINTS),
        ("profile", "f8", (PROFILE_POINTS, 2)),  # The area and speed of contours, inmost first.
        ("datum", "f8"),  # The height from which levels count, so that they keep their digits.
    ],
    align=True,
)
"""Only the pages that contours reach are ever touched."""
CENTRE = np.dtype(
    [
        ("row", "i8"),
        ("column", "i8"),
        ("x", "f8"),  # Fractions of the cell.
        ("y", "f8"),
        ("position", "c16"),  # Longitude + i·latitude, or x + iy.
        ("at_x", "c16"),  # The same in the form of `Nodes.x` and `Nodes.y`.
        ("at_y", "c16"),
        ("sign", "f8"),  # +1 for a high of the surface, -1 for a low.
        ("geographic", "?"),
    ],
    align=True,
)


class Surface(NamedTuple):
    """What is contoured on one whole snapshot. Arrays that do not apply are empty."""

    height: Floats
    """It may repeat its first nodes at the end of a periodic axis."""
    rises: Array
    """With no height, of shape (rows, columns, 2): how much the streamfunction rises from each
    node to the next column, and to the next row."""
    marks: Array
    period_x: float
    period_y: float


class ContourNodes(NamedTuple):
    """What contours are measured with."""

    speed: Array
    """It may repeat its first nodes at the end of a periodic axis."""
    x: Array
    """exp(i·longitude) on the sphere, and otherwise metres."""
    y: Array
    period_x: float
    period_y: float


class Box(NamedTuple):
    """A part of a patch: first and last offsets from MIDDLE."""

    south: int
    north: int
    west: int
    east: int


@inline_kernel
def origin(centre: Any) -> tuple[int, int]:
    """Find the grid's row and column of the node at MIDDLE, which is nearest to the centre."""
    return centre["row"] + (centre["y"] > 0.5), centre["column"] + (centre["x"] > 0.5)


@inline_kernel
def offsets(node: int) -> tuple[int, int]:
    """Count the rows and columns from MIDDLE to a node of the patch."""
    row: Any = np.int64(np.uint32(node) // np.uint32(WIDTH))  # Unsigned division is quicker.
    return row - HALF, node - row * WIDTH - HALF


@inline_kernel
def wrapped(index: int, size: int, period: float) -> int:
    """Wrap an index round a periodic axis of the grid. Beyond any other edge, it is -1."""
    if 0 <= index < size:
        return index
    return index % size if period else -1


@inline_kernel
def cell_area(patch: Any, node: int) -> float:
    """Measure the square metres for each node, around one that is inside a contour."""
    places = patch["place"]
    across = at(places, node + 1) - at(places, node - 1)
    up = at(places, node + WIDTH) - at(places, node - WIDTH)
    return 0.25 * abs(across.real * up.imag - across.imag * up.real)
