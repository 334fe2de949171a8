"""A grid, with the way back to where its nodes are stored."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Floats, Integers
from hepta_dask.field.grid import Grid
from hepta_dask.field.recipe import Line


class GridLayout(NamedTuple):
    """Row j and column i of `grid` are stored at `rows.stored(j)` and `columns.stored(i)`."""

    grid: Grid
    rows: Line
    columns: Line

    def take_rows(self, nodes: Integers) -> "GridLayout":
        """Some rows, which wrap no more. On a periodic axis they may lie beyond either end."""
        laps, nodes = np.divmod(nodes, self.grid.shape[0])
        x, y, shift = self.grid.x, self.grid.y[nodes], laps * self.grid.period_y
        x, y = (x[nodes], y + shift[:, None]) if self.grid.curvilinear else (x, y + shift)
        grid = replace(self.grid, x=x, y=y, period_y=0.0)
        return GridLayout(grid, _take(self.rows, nodes), self.columns)

    def take_columns(self, nodes: Integers) -> "GridLayout":
        """As `take_rows`, for columns."""
        laps, nodes = np.divmod(nodes, self.grid.shape[1])
        x = self.grid.x[..., nodes] + laps * self.grid.period_x
        y = self.grid.y[:, nodes] if self.grid.curvilinear else self.grid.y
        grid = replace(self.grid, x=x, y=y, period_x=0.0)
        return GridLayout(grid, self.rows, _take(self.columns, nodes))

    def flip_rows(self) -> "GridLayout":
        flipped = self.take_rows(np.arange(self.grid.shape[0])[::-1])
        return flipped._replace(rows=flipped.rows._replace(periodic=self.rows.periodic))


def _take(line: Line, nodes: Integers) -> Line:
    return line._replace(stored_at=line.stored_at[nodes], periodic=False)


def western_limit(longitudes: Floats) -> float:
    """The start of the 360° in which the input gives its longitudes."""
    lowest, highest = float(longitudes.min()), float(longitudes.max())
    return next((west for west in (-180.0, 0.0) if west <= lowest <= highest <= west + 360), lowest)
