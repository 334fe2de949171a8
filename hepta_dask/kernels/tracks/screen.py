"""Sifting cubes in batches, with arithmetic that has no branch and so vectorises.

Most cubes that pass the sign test are empty, or hold a point that stays inside. The sieve says
which few sides have to be solved, and which cubes need the roots of their quartic.
"""

import math

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.tracks.face import Face, scale, surrounds_zero
from hepta_dask.kernels.tracks.folds import discriminant, jacobian_keeps_sign, most_sign_changes
from hepta_dask.kernels.tracks.points import HAS_ZERO, Layer, cell_face

WEST, EAST, SOUTH, NORTH = range(4)
"""The sides, and the numbers of their bits in a verdict."""
ALL_SIDES = 0b1111
TWO_FOLDS = 1 << 4
INCOMPLETE = 1 << 5

BATCH = 128
CORNER_VALUES = 16 * BATCH
"""A batch is stored one component of one corner after another."""


@inline_kernel
def side_face(lower: Face, upper: Face, side: int) -> Face:
    """Take a side of a cube, with its own x along the cell's edge and its own y along time."""
    start = (0, 1, 0, 2)[side]
    end = (2, 3, 1, 3)[side]
    return Face(lower[start], lower[end], upper[start], upper[end])


@inline_kernel
def stored_face(corners: Floats, n: int, top: int) -> Face:
    """Read the bottom (0) or top (1) of cube `n` of the batch."""
    at = np.uint64(8 * BATCH * top + n)
    return Face(
        complex(corners[at], corners[at + np.uint64(BATCH)]),
        complex(corners[at + np.uint64(2 * BATCH)], corners[at + np.uint64(3 * BATCH)]),
        complex(corners[at + np.uint64(4 * BATCH)], corners[at + np.uint64(5 * BATCH)]),
        complex(corners[at + np.uint64(6 * BATCH)], corners[at + np.uint64(7 * BATCH)]),
    )


@leaf_kernel
def _gather(layer: Layer, cells: Array, top: int, corners: Floats) -> None:
    """Store the bottoms or tops of a batch. `cells` holds a row and a column for each cube."""
    for n in range(len(cells)):
        face = cell_face(layer.u, layer.v, layer.epsilon, cells[n, 0], cells[n, 1])
        for corner in range(4):
            at = np.uint64((8 * top + 2 * corner) * BATCH + n)
            corners[at] = face[corner].real
            corners[at + np.uint64(BATCH)] = face[corner].imag


@leaf_kernel
def _sift(corners: Floats, verdicts: Array) -> None:
    """Give each cube of a batch its verdict.

    That has a bit for each side that may be punctured, TWO_FOLDS if the cube may have two, and
    INCOMPLETE if it lacks a corner.
    """
    for n in range(BATCH):
        lower = stored_face(corners, n, 0)
        upper = stored_face(corners, n, 1)
        may_turn = not jacobian_keeps_sign(lower, upper)
        verdicts[n] = (
            surrounds_zero(side_face(lower, upper, WEST)) << WEST
            | surrounds_zero(side_face(lower, upper, EAST)) << EAST
            | surrounds_zero(side_face(lower, upper, SOUTH)) << SOUTH
            | surrounds_zero(side_face(lower, upper, NORTH)) << NORTH
            | TWO_FOLDS * (may_turn & (most_sign_changes(discriminant(lower, upper)) > 1))
            | INCOMPLETE * (not scale(lower) + scale(upper) < math.inf)
        )


@leaf_kernel
def screen(
    lower: Layer, upper: Layer, cells: Array, corners: Floats, verdicts: Array, busy: Array
) -> int:
    """Gather and sift a batch. List in `busy` the cubes that need more work, and count them."""
    _gather(lower, cells, 0, corners)
    _gather(upper, cells, 1, corners)
    _sift(corners, verdicts)
    count = 0
    for n in range(len(cells)):
        row = cells[n, 0]
        column = cells[n, 1]
        has_zero = (lower.signs[row, column] | upper.signs[row, column]) & HAS_ZERO
        busy[count] = n  # Written in any case, and kept only if the count moves on.
        count += (verdicts[n] | has_zero) != 0
    return count
