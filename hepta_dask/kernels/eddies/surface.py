"""What contours need at every node of a snapshot, in one pass each."""

import math

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.kernels.jit import kernel


@kernel
def fill_speed(u: Floats, v: Floats, speed: Array) -> None:
    """Fill in the speed at each node of flat arrays, or NaN where there is none."""
    for n in range(len(speed)):
        size = np.sqrt(np.float32(u[n] * u[n] + v[n] * v[n]))
        speed[n] = size if size < math.inf else np.float32(math.nan)


@kernel
def fill_rises(u: Floats, v: Floats, edges: Array, rises: Array) -> None:
    """Integrate dψ = v dx - u dy from each node to the next column and to the next row.

    The trapezoid rule gives `rises`, in m²/s and of shape (rows, columns, 2).

    `edges` has the metres to the next column, and to the next row along u and along v. The velocity
    repeats its first nodes at the end of a periodic axis.
    """
    rows, columns, _ = rises.shape
    for j in range(rows):
        above = min(j + 1, len(u) - 1)
        east = u[j]
        north = v[j]
        next_east = u[above]
        next_north = v[above]
        across = edges[0, j]
        along_u = edges[1, j]
        along_v = edges[2, j]
        row = rises[j]
        for i in range(len(north) - 1):
            row[i, 0] = 0.5 * (north[i] + north[i + 1]) * across[i]
        for i in range(columns):
            sideways = (north[i] + next_north[i]) * along_u[i]
            row[i, 1] = 0.5 * (sideways - (east[i] + next_east[i]) * along_v[i])
