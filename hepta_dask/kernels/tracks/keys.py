"""Global integer names for the places where a piece of track begins or ends.

A key is ((phase × rows + row) × columns + column) × 16 + site, for the node at the lower corner
of a face or cube. The phase is twice the step on a snapshot, and one more in the interval after
it. So keys sort by time first, and are the same in every tile.
"""

from enum import IntEnum
from typing import NamedTuple

from hepta_dask.kernels.jit import inline_kernel

SITES = 16


class Site(IntEnum):
    """Where on a cube. A face has two sites: this one for index +1, and the next for -1."""

    SNAPSHOT = 0
    COLUMN_FACE = 2
    """The side between two columns of cubes."""
    ROW_FACE = 4
    FOLD = 6
    """This and the higher sites number the folds within a cube."""


class Origin(NamedTuple):
    """Where a window's first node lies in the whole field, and the field's size in nodes."""

    step: int
    row: int
    column: int
    rows: int
    columns: int


@inline_kernel
def make_key(origin: Origin, row: int, column: int, site: int) -> int:
    """Make the key of a site at a node of the window. Past a periodic seam, nodes start again."""
    row = origin.row + row
    column = origin.column + column
    row = 0 if row == origin.rows else row
    column = 0 if column == origin.columns else column
    phase = 2 * origin.step + int(site >= Site.COLUMN_FACE.value)
    return ((phase * origin.rows + row) * origin.columns + column) * SITES + site


@inline_kernel
def snapshot_key(origin: Origin, row: int, column: int, kind: int) -> int:
    """Make the key of a point on the snapshot at `origin`."""
    return make_key(origin, row, column, Site.SNAPSHOT.value + int(kind < 0))
