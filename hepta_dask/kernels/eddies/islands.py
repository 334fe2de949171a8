"""Small holes in a snapshot, and values to put in them."""

import math

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.kernels.eddies.patch import wrapped
from hepta_dask.kernels.jit import kernel

_SIDES = ((0, 1), (1, 0), (0, -1), (-1, 0))
_SWEEPS = 30
"""How often islands are smoothed, beyond once for each node of the largest."""
_PRESENT = 1
_EARLIER = 2
"""The group in which a missing node was visited. It is 0 until then."""


@kernel
def find_islands(
    values: Array, shape: tuple[int, int], periods: tuple[float, float], largest: int
) -> Integers:
    """Find the missing nodes in groups of up to `largest`, with sea all round.

    Returns their rows and columns, of shape (nodes, 2). Nodes that touch diagonally are of one
    group. `periods` is for rows and then columns, as `shape` is.
    """
    rows, columns = shape
    visit = np.zeros((rows, columns), np.uint8)
    group = np.empty((largest + 9, 2), np.int64)  # With room for the neighbours of its last node.
    found = [0 for _ in range(0)]  # An empty list, of a type that numba can infer.
    corners = np.zeros((columns + 7) & -8, np.uint8)  # Rounded up to whole words of eight bytes.
    for row in range(0 if periods[0] else 1, rows):
        _mark_corners(values[row, :columns], values[(row - 1) % rows, :columns], corners)
        for word, eight in enumerate(corners.view(np.uint64)):
            if eight == 0:  # One test skips eight columns.
                continue
            for column in range(8 * word, 8 * word + 8):
                if corners[column] and not visit[row, column]:
                    group[0] = row, column
                    size, enclosed = _spread(values, periods, visit, group, largest)
                    for j, i in group[:size]:
                        visit[j, i] = _EARLIER
                        if enclosed:
                            found.extend((j, i))
    return np.array(found, np.int64).reshape(-1, 2)


@kernel
def _mark_corners(row: Array, below: Array, corners: Array) -> None:
    """Mark the missing nodes of a row with sea below and to the left. Every island has one."""
    corners[0] = math.isnan(row[0]) and not math.isnan(below[0] + row[-1])
    here = row[1:]
    under = below[1:]
    left = row[:-1]
    marks = corners[1:]
    for i in range(len(here)):
        # A sum is NaN if either term is, and `&` takes no branch, so the loop vectorises.
        marks[i] = math.isnan(here[i]) & (not math.isnan(under[i] + left[i]))


@kernel
def _spread(
    values: Array, periods: tuple[float, float], visit: Array, group: Integers, largest: int
) -> tuple[int, bool]:
    """Add its missing neighbours to a group of one. Return its size, and if it is an island."""
    visit[group[0, 0], group[0, 1]] = _PRESENT
    size = 1
    done = 0
    while done < size <= largest:
        for dj in range(-1, 2):
            j = wrapped(group[done, 0] + dj, visit.shape[0], periods[0])
            for di in range(-1, 2):
                i = wrapped(group[done, 1] + di, visit.shape[1], periods[1])
                if j < 0 or i < 0 or visit[j, i] == _EARLIER:
                    return size, False
                if math.isnan(values[j, i]) and not visit[j, i]:
                    visit[j, i] = _PRESENT
                    group[size, 0] = j
                    group[size, 1] = i
                    size += 1
        done += 1
    return size, size <= largest


@kernel
def fill_islands(values: Floats, shape: tuple[int, int], nodes: Integers, largest: int) -> None:
    """Make each of these nodes the mean of its four neighbours, which adds no hill or hollow.

    `values` may repeat its first nodes at the end of a periodic axis of the grid's `shape`.
    """
    rows, columns = shape
    for row, column in nodes:
        values[row, column] = math.nan
    for _ in range(_SWEEPS + largest):
        for row, column in nodes:
            total = 0.0
            known = 0
            for dj, di in _SIDES:
                value = values[wrapped(row + dj, rows, 1.0), wrapped(column + di, columns, 1.0)]
                if not math.isnan(value):
                    total = total + value
                    known = known + 1
            values[row, column] = total / known
    if values.shape[1] > columns:
        values[:, columns] = values[:, 0]
    if values.shape[0] > rows:
        values[rows] = values[0]
