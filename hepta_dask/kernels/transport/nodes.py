"""From a snapshot to the nodes of a patch."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.kernels.jit import inline_kernel, kernel


class Steps(NamedTuple):
    """The metres that one column and one row span at each node of a window, in float32."""

    width: Array
    """Along the direction in which columns advance, which is that of u."""
    shear: Array
    """How far one row goes in that direction too."""
    height: Array
    """How far it goes in the direction of v."""


@kernel
def push_velocity(nodes: Array, u: Floats, v: Floats, sign: float, inset: tuple[int, int]) -> None:
    """Make the second snapshot of `nodes` the first, and put in `sign` times u and v after it.

    The new snapshot has `inset` more rows and columns before those of `nodes`.
    """
    for row in range(nodes.shape[0]):
        line = nodes[row]
        east = u[row + inset[0], inset[1] :]
        north = v[row + inset[0], inset[1] :]
        for column in range(nodes.shape[1]):
            old_east = line[column, 2]
            old_north = line[column, 3]
            line[column, 0] = old_east
            line[column, 1] = old_north
            line[column, 2] = sign * east[column]
            line[column, 3] = sign * north[column]


@kernel
def find_vorticity(u: Floats, v: Floats, steps: Steps) -> Floats:
    """Compute the vorticity at each node, in 1/s, as circulation over area.

    Differences are centred, or one-sided beside a missing node or the window's edge.
    """
    rows, columns = u.shape
    # The velocity times the step to the next column, and to the next row, in a border of NaN.
    along_row, along_column = np.full((2, rows + 2, columns + 2), np.nan)
    for j in range(rows):
        for i in range(columns):
            if math.isfinite(u[j, i] + v[j, i]):
                along_row[j + 1, i + 1] = u[j, i] * steps.width[j, i]
                along_column[j + 1, i + 1] = (
                    u[j, i] * steps.shear[j, i] + v[j, i] * steps.height[j, i]
                )
    vorticity = np.empty((rows, columns))
    for j in range(rows):
        line = along_column[j + 1]
        below = along_row[j]
        here = along_row[j + 1]
        above = along_row[j + 2]
        for i in range(columns):
            circulation = _estimate_slope(line[i], line[i + 1], line[i + 2])
            circulation -= _estimate_slope(below[i + 1], here[i + 1], above[i + 1])
            area = np.float64(steps.width[j, i]) * steps.height[j, i]
            vorticity[j, i] = circulation / area if math.isfinite(here[i + 1]) else math.nan
    return vorticity


@inline_kernel
def _estimate_slope(before: float, here: float, after: float) -> float:
    """Estimate the change in one step, from whichever neighbours are known."""
    if math.isnan(before):
        return after - here
    return here - before if math.isnan(after) else 0.5 * (after - before)
