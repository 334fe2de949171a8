"""Where the exact points of a snapshot lie in a patch."""

import math
from typing import Any, NamedTuple

from hepta_dask.arrays import Array, Records
from hepta_dask.kernels.eddies.patch import MIDDLE, WIDTH, Bounds, offsets, origin, wrapped
from hepta_dask.kernels.eddies.shape import encloses
from hepta_dask.kernels.jit import inline_kernel, kernel

SADDLE_REACH = 3
"""A contour's saddle is looked for within this many cells of the node at which it spills over."""


class Points(NamedTuple):
    """The centres and saddles of a snapshot."""

    centres: Records
    """CENTRE records."""
    saddles: Records
    """Records with the fractions x and y of a cell."""
    centre_in: Array
    """Shape (rows, columns) of nodes: the number of the centre in each node's cell, or -1."""
    saddle_in: Array


@inline_kernel
def _own_cell(centre: Any) -> int:
    """The first corner of the cell that holds the patch's centre."""
    return MIDDLE - WIDTH * (centre["y"] > 0.5) - (centre["x"] > 0.5)


@kernel
def highest_corner(patch: Records, centre: Any) -> int:
    """The node from which a centre's flood begins."""
    best = MIDDLE
    for step in (0, 1, WIDTH, WIDTH + 1):
        if patch[_own_cell(centre) + step]["level"] > patch[best]["level"]:
            best = _own_cell(centre) + step
    return best


@kernel
def _interpolate(patch: Records, corner: int, centre: Any) -> tuple[float, complex]:
    """The level and place of a centre, given the first corner of its cell."""
    x, y = centre["x"], centre["y"]
    level, place = 0.0, 0j
    for step, weight in (
        (0, 1 - x - y + x * y),
        (1, x - x * y),
        (WIDTH, y - x * y),
        (WIDTH + 1, x * y),
    ):
        level += weight * patch[corner + step]["level"]
        place += weight * patch[corner + step]["place"]
    return level, place


@inline_kernel
def _point_at(by_cell: Array, periods: tuple[float, float], row: int, column: int) -> int:
    row = wrapped(row, by_cell.shape[0], periods[0])
    column = wrapped(column, by_cell.shape[1], periods[1])
    return by_cell[row, column] if row >= 0 and column >= 0 else -1


@kernel
def claim(
    owner: int,
    points: Points,
    periods: tuple[float, float],
    patch: Records,
    bounds: Bounds,
    contour: Records,
    give_way: bool,
    owners: Array,
) -> bool:
    """Make `owner` the owner of the centres within its contour, unless it gives way to one."""
    centre, centre_in = points.centres[owner], points.centre_in
    row, column = origin(centre)
    own_level = _interpolate(patch, _own_cell(centre), centre)[0]
    held = [owner]
    for j in range(bounds.south, bounds.north):
        for i in range(bounds.west, bounds.east):
            n = _point_at(centre_in, periods, row + j, column + i)
            if n < 0 or n == owner or (owners[n] >= 0 and owners[n] != n):
                continue
            other = points.centres[n]
            level, place = _interpolate(patch, MIDDLE + j * WIDTH + i, other)
            if not math.isnan(level) and encloses(contour, place):
                if give_way and level > own_level and other["sign"] == centre["sign"]:
                    return False
                held.append(n)
    for n in held:
        owners[n] = owner
    return True


@kernel
def saddle_near(node: int, centre: Any, points: Points, periods: tuple[float, float]) -> int:
    """The saddle nearest to a node of the patch, or -1 if none is within SADDLE_REACH."""
    row, column = origin(centre)
    rows, columns = offsets(node)
    nearest, least = -1, float(SADDLE_REACH**2)
    for j in range(-SADDLE_REACH, SADDLE_REACH):
        for i in range(-SADDLE_REACH, SADDLE_REACH):
            n = _point_at(points.saddle_in, periods, row + rows + j, column + columns + i)
            if n >= 0:
                square = (j + points.saddles[n]["y"]) ** 2 + (i + points.saddles[n]["x"]) ** 2
                if square < least:
                    nearest, least = n, square
    return nearest
