"""Where positions lie among the nodes of a grid."""

from functools import cached_property
from typing import Any

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.field.grid import Grid


class Locator:
    """It keeps what it learns of a curvilinear grid, so use one for many calls."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Fractional rows and columns of `Grid.mesh`. Both are NaN outside the domain."""
        grid = self.grid
        x, y = grid.wrap(x, y)
        rows, columns = self._curvilinear(x, y) if grid.curvilinear else self._rectilinear(x, y)
        inside = (rows >= 0) & (rows <= grid.cells[0]) & (columns >= 0) & (columns <= grid.cells[1])
        return np.where(inside, rows, np.nan), np.where(inside, columns, np.nan)

    def heading(self, x: Floats, y: Floats, rows: Floats, columns: Floats) -> Array:
        """The direction in which columns advance, as east + i north, at located positions."""
        if not self.grid.curvilinear:
            return np.ones(np.shape(x))
        nodes = np.rint(rows).astype(int) * self.grid.mesh.x.shape[1] + np.rint(columns).astype(int)
        vectors = self._steps[1][nodes]
        level = vectors[..., 0] + 1j * vectors[..., 1]
        if self.grid.geographic:
            turned = level * np.exp(-1j * np.radians(x))
            lat = np.radians(y)
            level = turned.imag + 1j * (vectors[..., 2] * np.cos(lat) - turned.real * np.sin(lat))
        return np.exp(1j * np.angle(level))

    def _rectilinear(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        across = self.grid.mesh.x[0]
        up = self.grid.mesh.y[:, 0]
        if self.grid.geographic:
            x = x - 360 * np.floor((x - across[0]) / 360)
        rows = np.interp(y, up, np.arange(len(up)), left=np.nan, right=np.nan)
        columns = np.interp(x, across, np.arange(len(across)), left=np.nan, right=np.nan)
        return rows, columns

    def _curvilinear(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Go to the nearest node in space, and from there along its row and its column."""
        grid = self.grid
        places = self._in_space(x, y)
        nearest: Integers
        distance, nearest = self._tree.query(
            np.nan_to_num(places), distance_upper_bound=self._reach
        )
        nearest = np.where(np.isfinite(distance), nearest, 0)
        away = places - self._tree.data[nearest]
        rows, columns = (np.vecdot(away, gradient[nearest]) for gradient in self._gradients)
        rows[~np.isfinite(distance) | (np.maximum(abs(rows), abs(columns)) > 1.5)] = np.nan

        row, column = np.divmod(nearest, grid.mesh.x.shape[1])
        rows = row + rows
        columns = column + columns
        rows = rows % grid.cells[0] if grid.period_y else rows
        return rows, columns % grid.cells[1] if grid.period_x else columns

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._nodes.reshape(-1, 3), balanced_tree=False)

    @cached_property
    def _nodes(self) -> Floats:
        return self._in_space(self.grid.mesh.x, self.grid.mesh.y)

    @cached_property
    def _steps(self) -> list[Floats]:
        """At each node, the way in space to the next row, and to the next column."""
        return [np.gradient(self._nodes, axis=axis).reshape(-1, 3) for axis in (0, 1)]

    @cached_property
    def _reach(self) -> float:
        return max(np.linalg.norm(step, axis=1).max() for step in self._steps)

    @cached_property
    def _gradients(self) -> tuple[Floats, Floats]:
        """Of the row and of the column, at each node."""
        up, along = self._steps
        normal = np.cross(along, up)
        with np.errstate(invalid="ignore", divide="ignore"):
            normal /= np.vecdot(normal, normal)[:, None]
        return np.cross(normal, along), np.cross(up, normal)

    def _in_space(self, x: Floats, y: Floats) -> Floats:
        """On the unit sphere there are no seams and no poles."""
        if not self.grid.geographic:
            return np.stack([x, y, np.zeros_like(x)], axis=-1)
        lon = np.radians(x)
        lat = np.radians(y)
        east = np.cos(lat) * np.cos(lon)
        north = np.cos(lat) * np.sin(lon)
        return np.stack([east, north, np.sin(lat)], axis=-1)
