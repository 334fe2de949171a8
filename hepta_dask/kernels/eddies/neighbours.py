"""Where the exact points of a snapshot lie in a patch."""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records
from hepta_dask.kernels.eddies.patch import (
    HAS_CENTRE,
    HAS_SADDLE,
    MIDDLE,
    WIDTH,
    Box,
    Surface,
    offsets,
    origin,
    wrapped,
)
from hepta_dask.kernels.indexing import at, first_at_least
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel

SADDLE_REACH = 3
"""A contour's saddle is looked for within this many cells of the node at which it spills over."""

NEIGHBOUR = np.dtype(
    [
        ("centre", "i8"),  # Among the centres of the snapshot.
        ("corner", "i8"),  # The node of the patch at the first corner of its cell.
        ("level", "f8"),
        ("place", "c16"),
        ("inside", "?"),  # Whether the contour that was traced last encloses it.
    ],
    align=True,
)


class StationaryPoints(NamedTuple):
    """The centres and saddles of a snapshot, each in order of row and column."""

    centres: Records
    """CENTRE records."""
    saddles: Records
    """Records with the fractions x and y of a cell."""
    centre_nodes: Integers
    """The first corner of each one's cell: its row times the grid's columns, plus its column."""
    saddle_nodes: Integers


@inline_kernel
def _own_cell(centre: Any) -> int:
    """Find the first corner of the cell that holds the patch's centre.

    MIDDLE is the nearest corner, so along each axis the first is that or the one before.
    """
    return MIDDLE - WIDTH * (centre["y"] > 0.5) - (centre["x"] > 0.5)


@inline_kernel
def find_highest_corner(patch: Any, centre: Any) -> int:
    """Find the highest corner of a centre's cell, from which its flood begins."""
    best = MIDDLE
    for step in (0, 1, WIDTH, WIDTH + 1):
        if at(patch["level"], _own_cell(centre) + step) > at(patch["level"], best):
            best = _own_cell(centre) + step
    return best


@inline_kernel
def _interpolate(values: Array, corner: int, centre: Any) -> Any:
    """Interpolate a patch's values at a centre, given the first corner of its cell."""
    x = centre["x"]
    y = centre["y"]
    below = (1 - x) * at(values, corner) + x * at(values, corner + 1)
    above = (1 - x) * at(values, corner + WIDTH) + x * at(values, corner + WIDTH + 1)
    return (1 - y) * below + y * above


@leaf_kernel
def list_neighbours(
    surface: Surface, points: StationaryPoints, own: int, patch: Any, box: Box, found: Records
) -> int:
    """Fill NEIGHBOUR records for the patch's centre, and then for those that touch a box.

    Returns their number.
    """
    centre = points.centres[own]
    rows, columns = surface.marks.shape
    first_row, first_column = origin(centre)
    found[0]["centre"] = own
    found[0]["corner"] = _own_cell(centre)
    found[0]["place"] = 0j
    found[0]["level"] = _interpolate(patch["level"], _own_cell(centre), centre)
    count = 1
    for j in range(box.south - 1, box.north + 1):
        for i in range(box.west - 1, box.east + 1):
            corner = MIDDLE + j * WIDTH + i
            if not at(patch["marks"], corner) & HAS_CENTRE or corner == _own_cell(centre):
                continue
            row = wrapped(first_row + j, rows, surface.period_y)
            column = wrapped(first_column + i, columns, surface.period_x)
            other = first_at_least(points.centre_nodes, row * columns + column)
            level = _interpolate(patch["level"], corner, points.centres[other])
            if not (math.isnan(level) or other == own or count == len(found)):
                found[count]["centre"] = other
                found[count]["corner"] = corner
                found[count]["level"] = level
                found[count]["place"] = _interpolate(patch["place"], corner, points.centres[other])
                count += 1
    return count


@leaf_kernel
def find_saddle_near(surface: Surface, points: StationaryPoints, centre: Any, node: int) -> int:
    """Find the saddle nearest to a node of a centre's patch, or -1 if none is in SADDLE_REACH."""
    rows, columns = surface.marks.shape
    first_row, first_column = origin(centre)
    up, across = offsets(node)
    nearest = -1
    least = float(SADDLE_REACH**2)
    for j in range(-SADDLE_REACH, SADDLE_REACH):
        row = wrapped(first_row + up + j, rows, surface.period_y)
        for i in range(-SADDLE_REACH, SADDLE_REACH):
            column = wrapped(first_column + across + i, columns, surface.period_x)
            on_grid = row >= 0 and column >= 0
            if on_grid and surface.marks[np.uint64(row), np.uint64(column)] & HAS_SADDLE:
                n = first_at_least(points.saddle_nodes, row * columns + column)
                square = (j + points.saddles[n]["y"]) ** 2 + (i + points.saddles[n]["x"]) ** 2
                if square < least:
                    nearest = n
                    least = square
    return nearest
