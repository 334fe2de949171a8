"""The part of the field that is in memory, and where a position lies in it."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Fate
from hepta_dask.kernels.jit import inline_kernel, kernel

BEYOND_PATCH = -1
"""In place of a `Fate`, for a position in the grid of which the patch knows nothing."""


class CellRange(NamedTuple):
    """The cells of a patch along one axis of the grid."""

    first: int
    cells: int
    """On a periodic axis they may go across the seam, but at most once round."""
    whole: int
    """The cells of the grid."""
    periodic: bool


class Patch(NamedTuple):
    """Part of the field on two snapshots, in the order of travel. All arrays are float32.

    A velocity over the width or the height of its cell gives columns or rows a second.
    """

    rows: CellRange
    columns: CellRange
    nodes: Array
    """(row, column, value): u and v on one snapshot and then on the other, negated if backward."""
    vorticity: Array
    """(row, column, snapshot), or empty."""
    widths: Array
    """Of each column of cells."""
    shrinkage: Array
    """The factor on the widths at each row of nodes."""
    heights: Array


@inline_kernel
def cell_of(span: CellRange, position: float) -> tuple[float, float, bool]:
    """Find the cell of the patch, the fraction of that cell, and whether the patch has it.

    The cell is a float, and there is no branch, so that a loop over positions vectorises.
    """
    period = float(span.whole) if span.periodic else 0.0
    last = math.inf if span.periodic else span.whole - 1.0
    cell = np.floor(position)
    cell = last if cell > last else cell  # The grid's far edge belongs to its last cell.
    fraction = position - cell
    cell = cell - span.first
    # Take off whole periods. The half keeps rounding from moving a cell across the seam.
    cell -= period * np.floor((cell + 0.5) * (1.0 / span.whole))
    return cell, fraction, (cell >= 0.0) & (cell < span.cells) & (fraction <= 1.0)


@kernel
def fate_at(patch: Patch, x: float, y: float) -> int:
    """Find what stops a particle at a column and row: a `Fate`, or BEYOND_PATCH.

    A node that only one snapshot lacks is a gap, not land.
    """
    for span, position in ((patch.columns, x), (patch.rows, y)):
        on_grid = math.isfinite(position) if span.periodic else 0.0 <= position <= span.whole
        if not on_grid:
            return Fate.DOMAIN_EDGE.value
    column, _, has_column = cell_of(patch.columns, x)
    row, _, has_row = cell_of(patch.rows, y)
    if not (has_column and has_row):
        return BEYOND_PATCH
    fate = Fate.AFLOAT.value
    for corner in range(4):
        node = patch.nodes[int(row) + corner // 2, int(column) + corner % 2]
        known_first = math.isfinite(node[0] + node[1])
        known_second = math.isfinite(node[2] + node[3])
        if not (known_first or known_second):
            return Fate.COAST.value
        if not (known_first and known_second):
            fate = Fate.GAP.value
    return fate
