"""The stationary points of one snapshot."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Floats, Records
from hepta_dask.kernels.jit import inline_kernel, kernel
from hepta_dask.kernels.tracks.face import Face, solve

SKEW = (math.sqrt(5.0) - 1.0) / 2.0
"""Points are where (u, v) = (ε, SKEW·ε). No ratio of small integers is near this one."""

ALL_SIGNS = 0b01111
"""The bits for u above and not above its level, and the same for v."""
MISSING = 0b10000

ZERO = np.dtype([("row", "i4"), ("column", "i4"), ("x", "f8"), ("y", "f8"), ("kind", "i8")])
"""A point: its cell in the window, its fractions of that cell, and its index."""


class Layer(NamedTuple):
    """One snapshot of a window, with what the two intervals beside it both need."""

    u: Floats
    v: Floats
    epsilon: float
    signs: Array
    """For each cell, the signs found at its corners, and MISSING."""
    zeros: Records
    """ZERO records, in order of row and column."""


def make_layer(u: Floats, v: Floats, epsilon: float) -> Layer:
    """Find the points of a window of nodes, in which NaN marks what is missing."""
    signs = np.empty((u.shape[0] - 1, u.shape[1] - 1), np.uint8)
    candidates = _mark_signs(u, v, epsilon, signs)
    zeros = np.empty(2 * candidates, ZERO)
    found = _solve_cells(u, v, epsilon, signs, zeros)
    return Layer(u, v, epsilon, signs, zeros[:found])


def find_zeros(u: Floats, v: Floats, epsilon: float) -> Records:
    """The ZERO records of a window of nodes."""
    return make_layer(u, v, epsilon).zeros


@inline_kernel
def cell_face(u: Floats, v: Floats, epsilon: float, row: int, column: int) -> Face:
    """The corners of a cell, less the level that is tracked."""
    level = complex(epsilon, SKEW * epsilon)
    j, i, one = np.uint64(row), np.uint64(column), np.uint64(1)  # Unsigned needs no wrap-around.
    return Face(
        complex(u[j, i], v[j, i]) - level,
        complex(u[j, i + one], v[j, i + one]) - level,
        complex(u[j + one, i], v[j + one, i]) - level,
        complex(u[j + one, i + one], v[j + one, i + one]) - level,
    )


@kernel
def _mark_nodes(u: Floats, v: Floats, epsilon: float, marks: Array) -> None:
    for i in range(len(u)):
        signs = (1 if u[i] > epsilon else 2) | (4 if v[i] > SKEW * epsilon else 8)
        marks[i] = signs if abs(u[i]) + abs(v[i]) < math.inf else MISSING


@kernel
def _mark_cells(below: Array, above: Array, signs: Array) -> int:
    candidates = 0
    for i in range(len(signs)):
        signs[i] = below[i] | below[i + 1] | above[i] | above[i + 1]
        candidates += signs[i] == ALL_SIGNS
    return candidates


@kernel
def _mark_signs(u: Floats, v: Floats, epsilon: float, signs: Array) -> int:
    """Fill `signs`, and count the cells that may hold a point. The row loops vectorise."""
    marks = np.empty((2, u.shape[1]), np.uint8)
    _mark_nodes(u[0], v[0], epsilon, marks[0])
    candidates = 0
    for row in range(1, u.shape[0]):
        _mark_nodes(u[row], v[row], epsilon, marks[row % 2])
        candidates += _mark_cells(marks[0], marks[1], signs[row - 1])
    return candidates


@inline_kernel
def list_candidates(lower: Array, upper: Array, tested: int, columns: Array) -> int:
    """List the cells of a row whose `tested` bits, in two layers together, are ALL_SIGNS."""
    count = np.uint64(0)
    for column in range(len(lower)):
        columns[count] = column
        count += np.uint64((lower[column] | upper[column]) & tested == ALL_SIGNS)
    return int(count)


@kernel
def _solve_cells(u: Floats, v: Floats, epsilon: float, signs: Array, zeros: Records) -> int:
    columns = np.empty(signs.shape[1], np.int32)
    count = 0
    for row in range(signs.shape[0]):
        for n in range(list_candidates(signs[row], signs[row], ALL_SIGNS | MISSING, columns)):
            positive, negative = solve(cell_face(u, v, epsilon, row, columns[n]))
            for kind, zero in ((1, positive), (-1, negative)):
                if zero.found:
                    point = zeros[count]
                    point["row"], point["column"], point["kind"] = row, columns[n], kind
                    point["x"], point["y"] = zero.x, zero.y
                    count += 1
    return count
