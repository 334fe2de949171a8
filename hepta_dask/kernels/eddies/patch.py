"""The surface around one centre, copied out of a snapshot as far as it is needed.

A patch is a flat array of NODE records, WIDTH to a row, with the centre's nearest node at MIDDLE.
It has no seam, its places are metres east + i·north of the centre, and its levels have the sign
that makes the centre a summit. What lies beyond the grid or beyond REACH has the level NaN.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Booleans, Floats, Records
from hepta_dask.kernels.geometry import EARTH_RADIUS
from hepta_dask.kernels.jit import inline_kernel, kernel

REACH = 400
"""A contour lies within this many nodes of its centre, along each axis."""
MARGIN = 2
"""The nodes that cubic interpolation reads beyond the last one inside a contour."""
_HALF = REACH + MARGIN
WIDTH = 2 * _HALF + 1
MIDDLE = _HALF * WIDTH + _HALF
STEPS = (1, WIDTH, -1, -WIDTH)
"""From a node to its four neighbours, anticlockwise."""

NODE = np.dtype(
    [
        ("level", "f8"),
        ("speed", "f8"),
        ("place", "c16"),
        ("outside", "?"),  # Beyond the grid, or out of reach.
        ("beside_centre", "?"),
        ("reached", "?"),  # Flooded, or next to a node that is.
        ("flooded", "?"),
    ],
    align=True,
)
CENTRE = np.dtype(
    [
        ("row", "i8"),
        ("column", "i8"),
        ("x", "f8"),  # Fractions of the cell.
        ("y", "f8"),
        ("at_x", "c16"),  # Its position, in the form of `Surface.x` and `Surface.y`.
        ("at_y", "c16"),
        ("sign", "f8"),  # +1 for a high of the surface, -1 for a low.
    ]
)


class Surface(NamedTuple):
    """One whole snapshot, as arrays of nodes that are empty where they do not apply.

    The height and the speed may repeat their first nodes at the end of a periodic axis.
    """

    height: Floats
    rise_x: Floats
    """With no height: how much the streamfunction rises from each node to the next column."""
    rise_y: Floats
    speed: Floats
    beside_centre: Booleans
    """The corners of the cells that hold a centre."""
    x: Array
    """exp(i·longitude) on the sphere, and otherwise metres."""
    y: Array
    geographic: bool
    period_x: float
    period_y: float


class Bounds(NamedTuple):
    """The part of a patch that is filled: first and last offsets from MIDDLE."""

    south: int
    north: int
    west: int
    east: int


@inline_kernel
def origin(centre: Any) -> tuple[int, int]:
    """The row and column of the node at MIDDLE."""
    return centre["row"] + (centre["y"] > 0.5), centre["column"] + (centre["x"] > 0.5)


@inline_kernel
def offsets(node: int) -> tuple[int, int]:
    """The rows and columns from MIDDLE to a node of the patch."""
    return node // WIDTH - _HALF, node % WIDTH - _HALF


@inline_kernel
def wrapped(index: int, size: int, period: float) -> int:
    """An index of the grid, or -1 beyond its edge."""
    if 0 <= index < size:
        return index
    return index % size if period else -1


@inline_kernel
def covers(bounds: Bounds, node: int) -> bool:
    """Whether a node has its MARGIN on every side."""
    j, i = offsets(node)
    rows = bounds.south + MARGIN <= j <= bounds.north - MARGIN
    return rows and bounds.west + MARGIN <= i <= bounds.east - MARGIN


@inline_kernel
def widened(bounds: Bounds, node: int) -> Bounds:
    """Bounds that cover a node. They grow by a quarter at a time, so that they seldom have to."""
    j, i = offsets(node)
    south, north = _widen(bounds.south, bounds.north, j)
    west, east = _widen(bounds.west, bounds.east, i)
    return Bounds(south, north, west, east)


@inline_kernel
def _widen(low: int, high: int, offset: int) -> tuple[int, int]:
    wanted = min(abs(offset) + abs(offset) // 4 + MARGIN, _HALF)
    return -wanted if offset - MARGIN < low else low, wanted if offset + MARGIN > high else high


@kernel
def fill(surface: Surface, centre: Any, patch: Records, old: Bounds, new: Bounds) -> None:
    """Fill the nodes that are in `new` but not in `old`, from the middle outward."""
    rows, columns = surface.beside_centre.shape
    first_row, first_column = origin(centre)
    reach_y = min(REACH, rows - 1) if surface.period_y else REACH
    reach_x = min(REACH, columns - 1) if surface.period_x else REACH
    for m in range(new.north - new.south + 1):
        j = m if m <= new.north else new.north - m
        row = wrapped(first_row + j, rows, surface.period_y)
        for n in range(new.east - new.west + 1):
            i = n if n <= new.east else new.east - n
            if old.south <= j <= old.north and old.west <= i <= old.east:
                continue
            column = wrapped(first_column + i, columns, surface.period_x)
            node = patch[MIDDLE + j * WIDTH + i]
            node["reached"] = node["flooded"] = False
            node["outside"] = row < 0 or column < 0 or abs(j) > reach_y or abs(i) > reach_x
            if node["outside"]:
                node["level"] = node["speed"] = math.nan
                continue
            node["speed"] = surface.speed[row, column]
            node["beside_centre"] = surface.beside_centre[row, column]
            x, y = surface.x[row, column], surface.y[row, column]
            if surface.geographic:
                node["place"] = _project(x * centre["at_x"].conjugate(), y, centre["at_y"])
            else:
                x += surface.period_x * ((first_column + i) // columns) - centre["at_x"]
                y += surface.period_y * ((first_row + j) // rows) - centre["at_y"]
                node["place"] = complex(x.real, y.real)
            if surface.height.size:
                node["level"] = centre["sign"] * surface.height[row, column]
            else:
                rises = surface.rise_x, surface.rise_y
                node["level"] = _integrate(rises, patch, centre["sign"], row, column, j, i)


@inline_kernel
def _project(longitude: complex, latitude: complex, middle: complex) -> complex:
    """Lambert's equal-area projection about (0, middle). Each angle is given as exp(i·angle)."""
    towards = latitude.real * longitude.real
    scale = EARTH_RADIUS * math.sqrt(
        2.0 / (1.0 + middle.imag * latitude.imag + middle.real * towards)
    )
    north = middle.real * latitude.imag - middle.imag * towards
    return complex(scale * latitude.real * longitude.imag, scale * north)


@inline_kernel
def _integrate(
    rises: tuple[Floats, Floats], patch: Records, sign: float, row: int, column: int, j: int, i: int
) -> float:
    """The streamfunction at offsets (j, i), from the two neighbours that are nearer the middle.

    The weights carry it along the straight ray from the middle. Flow along that ray adds nothing,
    so an eddy's inflow or outflow leaves its contours closed. An index of -1 crosses the seam.
    """
    if i == 0 and j == 0:
        return 0.0
    node = MIDDLE + j * WIDTH + i
    by_x = by_y = math.nan
    if i:
        rise = rises[0][row, column - 1] if i > 0 else -rises[0][row, column]
        by_x = patch[node - np.sign(i)]["level"] + sign * rise
    if j:
        rise = rises[1][row - 1, column] if j > 0 else -rises[1][row, column]
        by_y = patch[node - np.sign(j) * WIDTH]["level"] + sign * rise
    if math.isnan(by_x) or math.isnan(by_y):
        return by_y if math.isnan(by_x) else by_x
    return (abs(i) * by_x + abs(j) * by_y) / (abs(i) + abs(j))
