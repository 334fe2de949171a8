"""Filling contours with particles, and telling which are later within others.

Vertices are columns `x` and rows `y` of the grid, on (polygon, vertex).
"""

import math

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.kernels.jit import kernel
from hepta_dask.kernels.polygons import NO_POLE, Outlines, contains

_LEAST_FILL = 1e-3
"""A polygon that covers no more of its box than this gets no particles."""


@kernel
def fill_polygons(x: Floats, y: Floats, count: int) -> tuple[Floats, Floats, Integers]:
    """Lay about `count` points of a square lattice in each polygon.

    Returns the column, the row and the polygon of each point.
    """
    outlines = Outlines(x, y)
    columns = [0.0][:0]  # Empty lists, of types that numba can infer.
    rows = [0.0][:0]
    owners = [0][:0]
    for n in range(len(x)):
        area = 0.0  # By the trapezoid rule, with heights from the first vertex.
        for k in range(x.shape[1]):
            area += 0.5 * (x[n, k - 1] - x[n, k]) * (y[n, k - 1] + y[n, k] - 2.0 * y[n, 0])
        west = x[n].min()
        south = y[n].min()
        width = x[n].max() - west
        height = y[n].max() - south
        if not abs(area) > _LEAST_FILL * width * height:
            continue
        spacing = math.sqrt(abs(area) / count)
        for j in range(math.ceil(height / spacing)):
            for i in range(math.ceil(width / spacing)):
                column = west + (i + 0.5) * spacing
                row = south + (j + 0.5) * spacing
                if contains(outlines, n, column, row, NO_POLE):
                    columns.append(column)
                    rows.append(row)
                    owners.append(n)
    return np.array(columns), np.array(rows), np.array(owners)


@kernel
def are_within(x: Floats, y: Floats, columns: Floats, rows: Floats, owners: Integers) -> Booleans:
    """Tell whether each point is in the polygon that `owners` names for it."""
    outlines = Outlines(x, y)
    found = np.empty(len(owners), np.bool_)
    for n in range(len(owners)):
        found[n] = contains(outlines, owners[n], columns[n], rows[n], NO_POLE)
    return found
