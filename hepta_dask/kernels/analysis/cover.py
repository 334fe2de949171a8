"""Counting, for each node of a lattice, the contours that hold it."""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.kernels.analysis.polygons import (
    Outlines,
    Topology,
    box_of,
    contains,
    first_from,
    flatten,
    images,
    pole_of,
)
from hepta_dask.kernels.jit import inline_kernel, kernel


class Gaps(NamedTuple):
    """On which steps the nodes were observed that were so only part of the time."""

    slots: Integers
    """On (y, x): the number of each such node, and -1 for the others."""
    bits: Array
    """On (step, byte): a bit for each number, from the lowest of a byte, that is 1 if observed."""


@kernel
def add_cover(
    counts: Array,
    layers: Integers,
    steps: Integers,
    outlines: Outlines,
    lattice: tuple[Floats, Floats],
    topology: Topology,
    gaps: Gaps,
) -> None:
    """Add each contour to its layer of `counts`, on (layer, y, x), but for gaps that it encloses.

    Both axes of the lattice ascend.
    """
    x, y = lattice
    crossings = np.empty(outlines.x.shape[1])
    for contour, layer in enumerate(layers):
        step = steps[contour]
        box = box_of(outlines, contour)
        pole = pole_of(box, topology)
        if pole != 0:
            for row in range(len(y)):
                if pole * y[row] >= min(pole * box.south, pole * box.north):
                    for column in range(len(x)):
                        across, up = flatten(x[column], y[row], pole)
                        if contains(outlines, contour, across, up, pole):
                            counts[layer, row, column] += _observed(gaps, step, row, column)
            continue
        first, stop = images(box.south, box.north, y[0], y[-1], topology.period_y)
        for image in range(first, stop):
            shift = image * topology.period_y
            row = first_from(y, 0, len(y), box.south - shift)
            while row < len(y) and y[row] + shift < box.north:
                for n in range(0, _cross(outlines, contour, y[row] + shift, crossings), 2):
                    west = crossings[n]
                    east = crossings[n + 1]
                    turn, turns = images(west, east, x[0], x[-1], topology.period_x)
                    for lap in range(turn, turns):
                        column = first_from(x, 0, len(x), west - lap * topology.period_x)
                        while column < len(x) and x[column] + lap * topology.period_x < east:
                            counts[layer, row, column] += _observed(gaps, step, row, column)
                            column += 1
                row += 1


@inline_kernel
def _observed(gaps: Gaps, step: int, row: int, column: int) -> int:
    """Give 0 if a node is in a gap on this step, and else 1."""
    slot = gaps.slots[row, column]
    return 1 if slot < 0 else (gaps.bits[step, slot // 8] >> (slot % 8)) & 1


@inline_kernel
def _cross(outlines: Outlines, contour: int, y: float, crossings: Floats) -> int:
    """Put in order the x at which a contour crosses a level line, and return how many they are."""
    count = 0
    from_x = np.float64(outlines.x[contour, -1])
    from_y = np.float64(outlines.y[contour, -1])
    for vertex in range(outlines.x.shape[1]):
        to_x = np.float64(outlines.x[contour, vertex])
        to_y = np.float64(outlines.y[contour, vertex])
        if (from_y > y) != (to_y > y):
            x = from_x + (y - from_y) / (to_y - from_y) * (to_x - from_x)
            place = count
            while place > 0 and crossings[place - 1] > x:
                crossings[place] = crossings[place - 1]
                place -= 1
            crossings[place] = x
            count += 1
        from_x = to_x
        from_y = to_y
    return count
