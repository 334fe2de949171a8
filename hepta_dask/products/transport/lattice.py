"""The geometry of the grid as particles need it. Their positions are columns and rows."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.geometry import EARTH_RADIUS, METRES_PER_DEGREE, as_vectors
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.fields.positions import to_coordinates
from hepta_dask.kernels.transport.nodes import Steps

TILE_CELLS = 2**21
"""A task follows the saddles, or the eddies, that start in this many cells."""


class Boxes(NamedTuple):
    """Rows and columns that are cut into parts. Each pair of parts is the box of one task."""

    rows: list[range]
    columns: list[range]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of boxes along each axis."""
        return len(self.rows), len(self.columns)

    @property
    def largest(self) -> tuple[int, int]:
        """The rows and the columns of the first box, which is as large as any."""
        return len(self.rows[0]), len(self.columns[0])

    def at(self, j: int, i: int) -> tuple[range, range]:
        """Give the rows and the columns of one box."""
        return self.rows[j], self.columns[i]

    def for_stamp(self) -> str:
        """Describe the cuts, in the words that stored stamps were made from."""
        return repr(tuple(self))


def coordinates(grid: Grid, columns: Array, rows: Array) -> tuple[Floats, Floats]:
    """Convert columns and rows, of any shape, to coordinates. These are not wrapped."""
    flat = (np.array(part, np.float64).ravel() for part in (columns, rows))
    x, y = to_coordinates(grid.mesh, (float(grid.period_x), float(grid.period_y)), *flat)
    return x.reshape(columns.shape), y.reshape(columns.shape)


def cell_sizes(grid: Grid, rows: range, columns: range) -> tuple[Array, Array, Array]:
    """Measure the `widths`, `shrinkage` and `heights` of a `Patch` with these cells.

    They are 1 on a curvilinear grid, whose velocities are put in cells a second at the nodes.
    """
    widths = np.ones(len(columns))
    shrinkage = np.ones(len(rows) + 1)
    heights = np.ones(len(rows))
    if not grid.curvilinear:
        unit = METRES_PER_DEGREE if grid.geographic else 1.0
        widths = unit * np.diff(grid.mesh.x[0]).take(columns, mode="wrap")
        heights = unit * np.diff(grid.mesh.y[:, 0]).take(rows, mode="wrap")
        if grid.geographic:
            shrinkage = np.cos(np.radians(grid.y.take(range(rows[0], rows[-1] + 2), mode="wrap")))
    return widths.astype("f4"), shrinkage.astype("f4"), heights.astype("f4")


def node_steps(grid: Grid, rows: range, columns: range) -> Steps:
    """Measure the metres that a column and a row span at some nodes.

    These are centred differences on the whole grid, so they are the same in every window.
    """
    j, laps_y, rows_apart = _neighbours(rows, grid.shape[0], grid.period_y)
    i, laps_x, columns_apart = _neighbours(columns, grid.shape[1], grid.period_x)
    if grid.curvilinear:
        x = grid.x[np.ix_(j, i)] + laps_x
        y = grid.y[np.ix_(j, i)] + laps_y[:, None]
        nodes = as_vectors(x, y, grid.geographic) * (EARTH_RADIUS if grid.geographic else 1.0)
        across = (nodes[:, 1:-1, 2:] - nodes[:, 1:-1, :-2]) / columns_apart
        up = (nodes[:, 2:, 1:-1] - nodes[:, :-2, 1:-1]) / rows_apart[:, None]
        width = np.sqrt((across * across).sum(0))
        with np.errstate(invalid="ignore", divide="ignore"):  # Nodes on land may coincide.
            shear = (across * up).sum(0) / width
            height = np.sqrt((up * up).sum(0) - shear**2)
    else:
        x = grid.x[i] + laps_x
        y = grid.y[j] + laps_y
        unit = METRES_PER_DEGREE if grid.geographic else 1.0
        width = unit * (x[2:] - x[:-2]) / columns_apart
        shear = np.zeros(1)
        height = (unit * (y[2:] - y[:-2]) / rows_apart)[:, None]
        if grid.geographic:
            width = width * np.cos(np.radians(y[1:-1, None]))
    full = np.broadcast_arrays(width, shear, height)
    return Steps(*(np.array(part, np.float32, order="C") for part in full))


def boxes(rows: range, columns: range, most: int) -> Boxes:
    """Cut rows and columns into equal parts, for boxes that have up to `most` points."""
    width = min(len(columns), max(math.isqrt(2 * most), most // len(rows)))
    parts = _parts(columns, width)
    height = max(most // len(parts[0]), 1)
    return Boxes(_parts(rows, height), parts)


def cell_boxes(grid: Grid) -> Boxes:
    """Cut the cells of a grid into the tiles of manifolds and of retention."""
    return boxes(range(grid.cells[0]), range(grid.cells[1]), TILE_CELLS)


def _parts(whole: range, longest: int) -> list[range]:
    size = math.ceil(len(whole) / math.ceil(len(whole) / longest))
    return [whole[first : first + size] for first in range(0, len(whole), size)]


def _neighbours(nodes: range, count: int, period: float) -> tuple[Array, Array, Array]:
    """Add a node at each end of some nodes along one axis.

    Returns their indices, the whole periods to add to their coordinates, and how many steps
    apart the two neighbours of each given node are.
    """
    wider = np.arange(nodes.start - 1, nodes.stop + 1)
    wider = wider if period else wider.clip(0, count - 1)
    return wider % count, wider // count * float(period), wider[2:] - wider[:-2]
