"""Geostrophic velocity, by the centred stencils of Arbic, Scott and Chelton (2012)."""

import math

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.kernels.jit import inline_kernel, kernel

STENCIL_REACH = 4
_WEIGHTS = np.array(
    [
        [1 / 2, 0, 0, 0],
        [2 / 3, -1 / 12, 0, 0],
        [3 / 4, -3 / 20, 1 / 60, 0],
        [4 / 5, -1 / 5, 4 / 105, -1 / 280],
    ]
)


@kernel
def geostrophic_velocity(
    height: Floats, to_next_column: Floats, to_next_row: Floats, gravity_over_f: Floats
) -> tuple[Floats, Floats]:
    """Compute u = -(g/f) dh/dy and v = (g/f) dh/dx, given the metres from each node to the next."""
    rows, columns = height.shape
    u, v = np.empty((rows, columns)), np.empty((rows, columns))
    flat, along_x, along_y = height.ravel(), to_next_column.ravel(), to_next_row.ravel()
    for j in range(rows):
        for i in range(columns):
            east = north = math.nan
            if not math.isnan(height[j, i]):
                node = j * columns + i
                east = -gravity_over_f[j, i] * _slope(flat, along_y, node, columns, j, rows - 1 - j)
                north = gravity_over_f[j, i] * _slope(flat, along_x, node, 1, i, columns - 1 - i)
            missing = math.isnan(east + north)
            u[j, i], v[j, i] = (math.nan, math.nan) if missing else (east, north)
    return u, v


@inline_kernel
def _slope(height: Floats, step: Floats, node: int, stride: int, behind: int, ahead: int) -> float:
    """The derivative over the widest stencil that is at sea: 9, 7, 5, 3 or 2 nodes.

    The stencil is applied to distance too, so a plane has its exact slope on an uneven grid.
    """
    reach = 0
    while reach < min(STENCIL_REACH, behind, ahead):
        offset = (reach + 1) * stride
        if math.isnan(height[np.uint64(node + offset)] - height[np.uint64(node - offset)]):
            break
        reach += 1
    if reach == 0:
        if ahead and not math.isnan(height[node + stride]):
            return (height[node + stride] - height[node]) / step[node]
        return (height[node] - height[node - stride]) / step[node - stride] if behind else math.nan
    rise = run = span = 0.0
    for k in range(reach):
        after, before = node + (k + 1) * stride, node - (k + 1) * stride
        span += step[np.uint64(after - stride)] + step[np.uint64(before)]
        rise += _WEIGHTS[reach - 1, k] * (height[np.uint64(after)] - height[np.uint64(before)])
        run += _WEIGHTS[reach - 1, k] * span
    nearest = step[node] + step[node - stride]
    if run < 0.25 * nearest:  # The spacing jumps, and the wide stencil would amplify noise.
        return (height[node + stride] - height[node - stride]) / nearest
    return rise / run
