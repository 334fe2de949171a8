"""Streamlines of the interpolated velocity of one snapshot."""

import math

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.kernels.geometry import Mesh, locate
from hepta_dask.kernels.jit import kernel

STEP = 0.2
"""The length of a step, in cells."""


@kernel
def flow_at(
    mesh: Mesh, u: Floats, v: Floats, wraps: tuple[bool, bool], at: complex
) -> tuple[complex, complex]:
    """Find the position x + iy, and the velocity in cells a second, at column + i·row.

    Both are NaN off the grid, and the velocity is NaN where it is missing.
    """
    rows = u.shape[0] - 1
    columns = u.shape[1] - 1
    across = at.real % columns if wraps[0] else at.real
    up = at.imag % rows if wraps[1] else at.imag
    if not (0.0 <= across < columns and 0.0 <= up < rows):
        return complex(math.nan, math.nan), complex(math.nan, math.nan)
    j = int(up)
    i = int(across)
    x = across - i
    y = up - j
    w = 0j
    for dj in range(2):
        for di in range(2):
            weight = (y if dj else 1.0 - y) * (x if di else 1.0 - x)
            w += weight * complex(u[j + dj, i + di], v[j + dj, i + di])
    place = locate(mesh, j, i, x, y)
    column = complex(place.east_per_column, place.north_per_column)
    # The step of one row, seen in the frame of u and v.
    row = complex(place.east_per_row, place.north_per_row) * column.conjugate() * (1 / abs(column))
    rise = w.imag / row.imag
    return complex(place.x, place.y), complex((w.real - rise * row.real) / abs(column), rise)


@kernel
def trace_streamline(
    mesh: Mesh,
    u: Floats,
    v: Floats,
    wraps: tuple[bool, bool],
    start: complex,
    away: complex,
    sense: float,
    cells: float,
) -> Array:
    """Trace positions along the flow (sense +1) or against it, from `start` towards `away`.

    It stops after so many cells, where the velocity is missing, where it runs into a stationary
    point, or back at the start. The steps are classical Runge-Kutta.
    """
    line = np.empty(int(cells / STEP) + 2, np.complex128)
    line[0] = flow_at(mesh, u, v, wraps, start)[0]
    at = start + away * (0.25 * STEP / abs(away))
    for count in range(1, len(line)):
        position = flow_at(mesh, u, v, wraps, at)[0]
        heading = 0j
        move = 0j
        for ahead, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            heading = flow_at(mesh, u, v, wraps, at + ahead * STEP * heading)[1]
            heading *= sense / abs(heading)  # Of unit length, so that steps are even.
            move += heading * (weight / 6.0)
        if not abs(move) > 0.5:  # The stages are NaN, or point opposite ways about a zero.
            return line[:count]
        line[count] = position
        if count * STEP > 1.0 and abs(at - start) < STEP:
            return line[: count + 1]
        at += STEP * move
    return line
