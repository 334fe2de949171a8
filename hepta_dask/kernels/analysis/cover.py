"""Counting, for each node of a lattice, the contours that hold it."""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.kernels.analysis.bounds import Bounds, Topology, box_of, find_laps, pole_of
from hepta_dask.kernels.indexing import first_from
from hepta_dask.kernels.jit import inline_kernel, kernel, leaf_kernel
from hepta_dask.kernels.polygons import (
    Outlines,
    contains,
    edge_crossing,
    flatten,
    spans_level,
)


class Gaps(NamedTuple):
    """The steps on which nodes were observed, for those that were so only part of the time."""

    slots: Integers
    """On (y, x): the number of each such node, and -1 for the others."""
    bits: Array
    """On (step, byte): a bit for each number, from the lowest of a byte, that is 1 if observed."""


class _Line(NamedTuple):
    """The columns of one row of the lattice that lie in a contour's box."""

    first: int
    stop: int
    shift_x: float
    """The whole periods that bring their x to the contour."""
    y: float
    """With such periods added already."""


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
    crossings = np.empty(outlines.x.shape[1], np.int64)
    for contour, layer in enumerate(layers):
        step = steps[contour]
        box = box_of(outlines, contour)
        pole = pole_of(box, topology)
        if pole != 0:
            _cover_cap(counts[layer], outlines, contour, box, pole, lattice, gaps, step)
            continue
        first_lap_x, stop_lap_x = find_laps(box.west, box.east, x[0], x[-1], topology.period_x)
        first_lap_y, stop_lap_y = find_laps(box.south, box.north, y[0], y[-1], topology.period_y)
        for lap_x in range(first_lap_x, stop_lap_x):
            shift_x = lap_x * topology.period_x
            west = first_from(x, 0, len(x), box.west - shift_x)
            east = west
            while east < len(x) and x[east] + shift_x < box.east:
                east += 1
            for lap_y in range(first_lap_y, stop_lap_y):
                shift_y = lap_y * topology.period_y
                row = first_from(y, 0, len(y), box.south - shift_y)
                while row < len(y) and y[row] + shift_y < box.north:
                    line = _Line(west, east, shift_x, y[row] + shift_y)
                    count = _list_crossings(outlines, contour, x, line, crossings)
                    for n in range(0, count - 1, 2):  # The inside is between each pair.
                        for column in range(crossings[n], crossings[n + 1]):
                            counts[layer, row, column] += _count_observed(gaps, step, row, column)
                    row += 1


@kernel
def _cover_cap(
    counts: Array,
    outlines: Outlines,
    contour: int,
    box: Bounds,
    pole: int,
    lattice: tuple[Floats, Floats],
    gaps: Gaps,
    step: int,
) -> None:
    """Add a contour near a pole to `counts`, on (y, x), by testing each node that is as near."""
    x, y = lattice
    least_latitude = min(pole * box.south, pole * box.north)
    for row in range(len(y)):
        if pole * y[row] >= least_latitude:
            for column in range(len(x)):
                across, up = flatten(x[column], y[row], pole)
                if contains(outlines, contour, across, up, pole):
                    counts[row, column] += _count_observed(gaps, step, row, column)


@inline_kernel
def _count_observed(gaps: Gaps, step: int, row: int, column: int) -> int:
    """Count a node as 0 if it is in a gap on this step, and else as 1."""
    slot = gaps.slots[row, column]
    return 1 if slot < 0 else (gaps.bits[step, slot // 8] >> (slot % 8)) & 1


@leaf_kernel
def _list_crossings(
    outlines: Outlines, contour: int, x: Floats, line: _Line, crossings: Integers
) -> int:
    """List in order the columns at which a line enters or leaves a contour, and count them."""
    count = 0
    start = _as_point(outlines.x[contour, -1], outlines.y[contour, -1])
    for vertex in range(outlines.x.shape[1]):
        end = _as_point(outlines.x[contour, vertex], outlines.y[contour, vertex])
        if spans_level(start, end, line.y):
            column = _find_column_past(start, end, x, line)
            index = count  # Sort by insertion, as there are seldom more than two.
            while index > 0 and crossings[index - 1] > column:
                crossings[index] = crossings[index - 1]
                index -= 1
            crossings[index] = column
            count += 1
        start = end
    return count


@inline_kernel
def _find_column_past(start: complex, end: complex, x: Floats, line: _Line) -> int:
    """Find by bisection the first node of a line whose ray no longer crosses an edge."""
    low = line.first
    high = line.stop
    while low < high:
        middle = (low + high) // 2
        if edge_crossing(start, end, complex(x[middle] + line.shift_x, line.y)):
            low = middle + 1
        else:
            high = middle
    return low


@inline_kernel
def _as_point(x: float, y: float) -> complex:
    """Convert a vertex to x + iy in float64, as `contains` has it."""
    return complex(np.float64(x), np.float64(y))
