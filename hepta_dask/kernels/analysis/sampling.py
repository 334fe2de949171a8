"""Interpolating a scalar that has gaps."""

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.kernels.jit import kernel


@kernel
def interpolate(nodes: Floats, rows: Floats, columns: Floats) -> Floats:
    """Bilinear values at fractional places, from the nodes that are known.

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
