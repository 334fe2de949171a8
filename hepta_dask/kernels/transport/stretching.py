"""How much the flow map stretches a lattice of particles."""

import math

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.categories import Fate
from hepta_dask.kernels.jit import inline_kernel, kernel


@kernel
def compute_log_stretch(start: Floats, end: Floats, fate: Array) -> Array:
    """Compute ln σ, the log of the greatest stretching, for all but the outermost particles.

    The positions at the `start` and `end` are vectors in space, of shape (3, rows, columns).

    The gradient is taken between the chords that join a particle's neighbours at the start and at
    the end, so it is in metres on any grid. A neighbour that never was at sea is replaced by the
    particle itself. One that stopped on the way might have gone far, so the result is then NaN.
    """
    rows, columns = fate.shape
    found = np.full((rows - 2, columns - 2), np.nan, np.float32)
    for j in range(1, rows - 1):
        for i in range(1, columns - 1):
            west = i - _steps_to(fate[j, i - 1])
            east = i + _steps_to(fate[j, i + 1])
            south = j - _steps_to(fate[j - 1, i])
            north = j + _steps_to(fate[j + 1, i])
            fates = fate[j, i], fate[j, west], fate[j, east], fate[south, i], fate[north, i]
            if max(fates) != Fate.AFLOAT.value or west == east or south == north:
                continue
            neighbours = west, east, south, north
            a, b, c = _multiply_chords(start, j, i, neighbours)
            p, q, r = _multiply_chords(end, j, i, neighbours)
            # σ² is the greater root of det([[p, q], [q, r]] - σ² [[a, b], [b, c]]) = 0.
            area = a * c - b * b
            mean = 0.5 * (p * c + r * a - 2.0 * q * b) / area
            spread = math.sqrt(max(mean * mean - (p * r - q * q) / area, 0.0))
            found[j - 1, i - 1] = 0.5 * math.log(mean + spread)
    return found


@inline_kernel
def _steps_to(fate: int) -> int:
    """Count the steps to the neighbour that is used: 1, or 0 if it never was at sea."""
    return int(fate != Fate.NOT_RELEASED.value)


@inline_kernel
def _multiply_chords(
    points: Floats, j: int, i: int, neighbours: tuple[int, int, int, int]
) -> tuple[float, float, float]:
    """Compute the scalar products of the chords along the row and along the column.

    They are row·row, row·column and column·column.
    """
    west, east, south, north = neighbours
    along = mixed = up = 0.0
    for axis in range(3):
        one = points[axis, j, east] - points[axis, j, west]
        other = points[axis, north, i] - points[axis, south, i]
        along = along + one * one
        mixed = mixed + one * other
        up = up + other * other
    return along, mixed, up
