"""Filling contours with particles, and counting those within others. Vertices are in cells."""

import math

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.kernels.jit import kernel


@kernel
def fill(x: Floats, y: Floats, count: int) -> tuple[Floats, Floats, Integers]:
    """About `count` points of a square lattice in each polygon, and the polygon of each point."""
    columns = [0.0][:0]
    rows = [0.0][:0]
    owners = [0][:0]
    for n in range(len(x)):
        area = 0.0
        for k in range(x.shape[1]):
            area += 0.5 * (x[n, k - 1] - x[n, k]) * (y[n, k - 1] + y[n, k] - 2.0 * y[n, 0])
        west = x[n].min()
        south = y[n].min()
        width = x[n].max() - west
        height = y[n].max() - south
        if not abs(area) > 1e-3 * width * height:
            continue
        spacing = math.sqrt(abs(area) / count)
        for j in range(math.ceil(height / spacing)):
            for i in range(math.ceil(width / spacing)):
                column = west + (i + 0.5) * spacing
                row = south + (j + 0.5) * spacing
                if _holds(x[n], y[n], column, row):
                    columns.append(column)
                    rows.append(row)
                    owners.append(n)
    return np.array(columns), np.array(rows), np.array(owners)


@kernel
def within(x: Floats, y: Floats, columns: Floats, rows: Floats, owners: Integers) -> Booleans:
    """Whether each point is in the polygon that it names."""
    found = np.empty(len(owners), np.bool_)
    for n in range(len(owners)):
        found[n] = _holds(x[owners[n]], y[owners[n]], columns[n], rows[n])
    return found


@kernel
def _holds(x: Floats, y: Floats, column: float, row: float) -> bool:
    """By the number of edges that a ray to the east crosses."""
    inside = False
    for k in range(len(x)):
        if (y[k - 1] > row) != (y[k] > row):
            inside ^= column < x[k] + (x[k - 1] - x[k]) * (row - y[k]) / (y[k - 1] - y[k])
    return inside
