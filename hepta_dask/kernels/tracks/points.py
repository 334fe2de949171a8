"""The stationary points of one snapshot."""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hepta_dask.core.arrays import Array, Floats, Records
from hepta_dask.kernels.jit import inline_kernel, kernel, leaf_kernel
from hepta_dask.kernels.tracks.face import Face, solve, surrounds_zero
from hepta_dask.kernels.tracks.prefetch import LOOK_AHEAD, prefetch_cell

SKEW = (math.sqrt(5.0) - 1.0) / 2.0
"""Points are where (u, v) = (ε, SKEW·ε). No ratio of small integers is near this one."""

ALL_SIGNS = 0b01111
"""The bits for u above and not above its level, and the same for v."""
MISSING = 0b10000
HAS_ZERO = 0b100000

_GATHER_BITS = np.uint64(0x0102040810204080)
"""Multiplying by this brings the lowest bit of each byte into the highest byte."""

ZERO = np.dtype([("row", "i4"), ("column", "i4"), ("x", "f8"), ("y", "f8"), ("kind", "i8")])
"""A point: its cell in the window, its fractions of that cell, and its index."""


class Layer(NamedTuple):
    """One snapshot of a window, with what the two intervals beside it both need."""

    u: Floats
    v: Floats
    epsilon: float
    signs: Array
    """For each cell, the signs found at its corners, MISSING and HAS_ZERO."""
    zeros: Records
    """ZERO records, in order of row and column."""


def make_layer(u: Floats, v: Floats, epsilon: float) -> Layer:
    """Find the points of a window of nodes, in which NaN marks what is missing."""
    signs = np.empty((u.shape[0] - 1, u.shape[1] - 1), np.uint8)
    _mark_signs(u, v, epsilon, signs)
    cells = list_candidates(signs, signs, ALL_SIGNS | MISSING)
    zeros = np.empty(2 * len(cells), ZERO)
    found = _solve_cells(u, v, epsilon, cells, signs, zeros)
    return Layer(u, v, epsilon, signs, zeros[:found])


def find_zeros(u: Floats, v: Floats, epsilon: float) -> Records:
    """Find the ZERO records of a window of nodes."""
    return make_layer(u, v, epsilon).zeros


@inline_kernel
def cell_face(u: Floats, v: Floats, epsilon: float, row: int, column: int) -> Face:
    """Read the corners of a cell, less the level that is tracked."""
    level = complex(epsilon, SKEW * epsilon)
    # Unsigned indices spare numba's test for negative ones.
    j = np.uint64(row)
    i = np.uint64(column)
    one = np.uint64(1)
    return Face(
        complex(u[j, i], v[j, i]) - level,
        complex(u[j, i + one], v[j, i + one]) - level,
        complex(u[j + one, i], v[j + one, i]) - level,
        complex(u[j + one, i + one], v[j + one, i + one]) - level,
    )


@leaf_kernel
def _mark_nodes(u: Floats, v: Floats, epsilon: float, marks: Array) -> None:
    """Mark a row of nodes with two of the bits of ALL_SIGNS each, or with MISSING."""
    for i in range(len(u)):
        signs = (1 if u[i] > epsilon else 2) | (4 if v[i] > SKEW * epsilon else 8)
        marks[i] = signs if abs(u[i]) + abs(v[i]) < math.inf else MISSING


@leaf_kernel
def _mark_cells(below: Array, above: Array, signs: Array) -> None:
    """Mark a row of cells with all the bits of their corners."""
    for i in range(len(signs)):
        signs[i] = below[i] | below[i + 1] | above[i] | above[i + 1]


@kernel
def _mark_signs(u: Floats, v: Floats, epsilon: float, signs: Array) -> None:
    """Fill `signs` with the signs at the corners of each cell.

    The loops along a row are functions of their own, so that they vectorise.
    """
    marks = np.empty((2, u.shape[1]), np.uint8)
    _mark_nodes(u[0], v[0], epsilon, marks[0])
    for row in range(1, u.shape[0]):
        _mark_nodes(u[row], v[row], epsilon, marks[row % 2])
        _mark_cells(marks[0], marks[1], signs[row - 1])


def list_candidates(lower: Array, upper: Array, tested: int) -> Array:
    """List the row and column of each cell whose `tested` bits, over two layers, are ALL_SIGNS."""
    rows, columns = lower.shape
    verdicts = np.zeros(-(-columns // 64) * 64, np.uint8)  # Rounded up to eight whole words.
    cells = np.empty((rows * columns, 2), np.int32)  # Only the pages that are filled are touched.
    count = _list_cells(lower, upper, tested, verdicts, verdicts.view(np.uint64), cells)
    return cells[:count]


@leaf_kernel
def _test_row(lower: Array, upper: Array, tested: int, verdicts: Array) -> None:
    """Set the verdict of each cell of a row to 1 if it is a candidate, and else to 0."""
    for i in range(len(lower)):
        verdicts[i] = np.uint8((lower[i] | upper[i]) & tested) == np.uint8(ALL_SIGNS)


@leaf_kernel
def _list_cells(
    lower: Array, upper: Array, tested: int, verdicts: Array, words: Array, cells: Array
) -> int:
    """Fill `cells` with the candidates, and count them. `words` is a view of `verdicts`.

    Eight verdicts are read as one word, and eight words packed in one, to skip what is empty.
    """
    count = 0
    for row in range(len(lower)):
        _test_row(lower[row], upper[row], tested, verdicts)
        for block in range(0, len(words), 8):
            bits = np.uint64(0)
            for word in range(8):
                bits |= (words[block + word] * _GATHER_BITS >> np.uint64(56)) << np.uint64(8 * word)
            while bits:
                cells[count, 0] = row
                cells[count, 1] = 8 * block + trailing_zeros(bits)
                bits &= bits - np.uint64(1)  # Clears the lowest bit.
                count += 1
    return count


@leaf_kernel
def _solve_cells(
    u: Floats, v: Floats, epsilon: float, cells: Array, signs: Array, zeros: Records
) -> int:
    """Fill `zeros` with the points of these cells, mark those HAS_ZERO, and count the points."""
    count = 0
    for n in range(len(cells)):
        ahead = min(n + LOOK_AHEAD, len(cells) - 1)
        prefetch_cell(u, v, cells[ahead, 0], cells[ahead, 1])
        row = cells[n, 0]
        column = cells[n, 1]
        face = cell_face(u, v, epsilon, row, column)
        if not surrounds_zero(face):
            continue
        positive, negative = solve(face)
        signs[row, column] |= HAS_ZERO * (positive.found | negative.found)
        for kind, zero in ((1, positive), (-1, negative)):
            point = zeros[count]  # Written in any case, which is quicker than a branch.
            point["row"] = row
            point["column"] = column
            point["kind"] = kind
            point["x"] = zero.x
            point["y"] = zero.y
            count += zero.found
    return count
