"""Sampling around eddies: the values of a scalar that has gaps, and which samples are inside."""

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats
from hepta_dask.kernels.analysis.bounds import box_of
from hepta_dask.kernels.jit import kernel
from hepta_dask.kernels.polygons import NO_POLE, Outlines, contains


@kernel
def interpolate(nodes: Floats, rows: Floats, columns: Floats) -> Floats:
    """Interpolate bilinearly at fractional rows and columns, from the nodes that are known.

    A value is NaN outside the nodes, and where the known ones carry under half of its weight.
    """
    values = np.full(len(rows), np.nan)
    last_row = nodes.shape[0] - 1
    last_column = nodes.shape[1] - 1
    for n in range(len(rows)):
        if not (0.0 <= rows[n] <= last_row and 0.0 <= columns[n] <= last_column):
            continue
        row = int(rows[n])
        column = int(columns[n])
        total = known = 0.0
        for j in range(row, min(row + 1, last_row) + 1):
            for i in range(column, min(column + 1, last_column) + 1):
                if np.isfinite(nodes[j, i]):
                    weight = (1.0 - abs(rows[n] - j)) * (1.0 - abs(columns[n] - i))
                    total += weight * nodes[j, i]
                    known += weight
        if known >= 0.5:
            values[n] = total / known
    return values


@kernel
def are_inside(outlines: Outlines, x: Floats, y: Floats) -> Booleans:
    """Tell which of its own row of positions each contour holds, on a plane with no seams.

    The positions and the result are on (contour, position).
    """
    inside = np.zeros(x.shape, np.bool_)
    for row in range(x.shape[0]):
        box = box_of(outlines, row)
        for n in range(x.shape[1]):
            if box.west <= x[row, n] <= box.east and box.south <= y[row, n] <= box.north:
                inside[row, n] = contains(outlines, row, x[row, n], y[row, n], NO_POLE)
    return inside
