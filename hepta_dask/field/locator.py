"""Where positions lie among the nodes of a grid, as fractional rows and columns."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.geometry import CIRCLE, as_vectors, wrap
from hepta_dask.field.grid import Grid

_FURTHEST_NODE = 1.5
"""In cells. A position that is further from its nearest node is outside the grid."""


class Locator:
    """Finds positions in `Grid.mesh`. It keeps what it learns of a curvilinear grid.

    There, both ways start from the nearest node in space. `locate` takes one linear step from it,
    which is enough to sample or to draw. `locate_exactly` goes on until it meets the position,
    as particles need.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Find the rows and columns of positions of any shape. Both are NaN outside the grid."""
        grid = self.grid
        x, y = grid.wrap(x, y)
        if grid.curvilinear:
            rows, columns = self._step_from_nearest_node(x, y)
        else:
            rows, columns = self._interpolate_axes(x, y)
        inside = (rows >= 0) & (rows <= grid.cells[0]) & (columns >= 0) & (columns <= grid.cells[1])
        return np.where(inside, rows, np.nan), np.where(inside, columns, np.nan)

    def locate_exactly(
        self, x: Array, y: Array, cells: Array | None = None, slack: float = 1e-6
    ) -> tuple[Floats, Floats]:
        """Find the rows and columns of a list of positions, as tracking interpolates the grid.

        One that is up to `slack` cells outside the grid is moved to its edge. Further out, it is
        NaN. The numbers of `cells` in or near which they lie spare a curvilinear grid the search.
        """
        grid = self.grid
        x = np.array(x, np.float64)
        y = np.array(y, np.float64)
        if grid.curvilinear:
            rows, columns = self._solve_for(x, y, cells)
        else:
            rows = _extrapolate_axis(grid.mesh.y[:, 0], y, grid.periods[1])
            columns = _extrapolate_axis(grid.mesh.x[0], x, grid.periods[0])
        periods = grid.period_y, grid.period_x
        for found, count, period in zip((rows, columns), grid.cells, periods, strict=True):
            if not period:
                found[(found < -slack) | (found > count + slack)] = np.nan
                found.clip(0, count, out=found)
        return rows, columns

    def heading(self, x: Floats, y: Floats, rows: Floats, columns: Floats) -> Array:
        """Find the direction in which columns advance, as east + i north, at located positions."""
        if not self.grid.curvilinear:
            return np.ones(np.shape(x))
        nodes = np.rint(rows).astype(int) * self.grid.mesh.x.shape[1] + np.rint(columns).astype(int)
        vectors = self._steps[1][nodes]
        level = vectors[..., 0] + 1j * vectors[..., 1]
        if self.grid.geographic:
            turned = level * np.exp(-1j * np.radians(x))  # Now outward + i east.
            lat = np.radians(y)
            level = turned.imag + 1j * (vectors[..., 2] * np.cos(lat) - turned.real * np.sin(lat))
        return np.exp(1j * np.angle(level))

    def _interpolate_axes(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        across = self.grid.mesh.x[0]
        up = self.grid.mesh.y[:, 0]
        if self.grid.geographic:
            x = wrap(x, across[0], CIRCLE)
        rows = np.interp(y, up, np.arange(len(up)), left=np.nan, right=np.nan)
        columns = np.interp(x, across, np.arange(len(across)), left=np.nan, right=np.nan)
        return rows, columns

    def _step_from_nearest_node(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Go to the nearest node in space, and from there along its row and its column."""
        grid = self.grid
        points = self._in_space(x, y)
        distance, nearest = self._tree.query(
            np.nan_to_num(points), distance_upper_bound=self._longest_step
        )
        nearest = np.where(np.isfinite(distance), nearest, 0)
        away = points - self._tree.data[nearest]
        up = np.vecdot(away, self._gradients[0][nearest])
        across = np.vecdot(away, self._gradients[1][nearest])
        up[~np.isfinite(distance) | (np.maximum(abs(up), abs(across)) > _FURTHEST_NODE)] = np.nan

        row, column = np.divmod(nearest, grid.mesh.x.shape[1])
        rows = row + up
        columns = column + across
        if grid.period_y:
            rows %= grid.cells[0]
        if grid.period_x:
            columns %= grid.cells[1]
        return rows, columns

    def _solve_for(self, x: Floats, y: Floats, cells: Array | None) -> tuple[Floats, Floats]:
        """Use Newton's method, from the middles of the cells or else from the nearest nodes."""
        from hepta_dask.kernels.fields.positions import home_in

        grid = self.grid
        if cells is None:
            _, nearest = self._tree.query(np.nan_to_num(self._in_space(x, y)))
            row, column = np.divmod(nearest, grid.mesh.x.shape[1])
            # The mesh repeats the first node of a periodic axis.
            rows = (row % grid.shape[0]).astype(float)
            columns = (column % grid.shape[1]).astype(float)
        else:
            row, column = np.divmod(cells, grid.cells[1])
            rows = row + 0.5
            columns = column + 0.5
        home_in(grid.mesh, (float(grid.period_x), float(grid.period_y)), x, y, columns, rows)
        return rows, columns

    def _in_space(self, x: Floats, y: Floats) -> Floats:
        """Put positions in space, with a last dimension of 3."""
        vectors = as_vectors(x, y, self.grid.geographic)
        return np.ascontiguousarray(np.moveaxis(vectors, 0, -1))

    @cached_property
    def _nodes(self) -> Floats:
        return self._in_space(self.grid.mesh.x, self.grid.mesh.y)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._nodes.reshape(-1, 3), balanced_tree=False)

    @cached_property
    def _steps(self) -> list[Floats]:
        """At each node, the way in space to the next row, and to the next column."""
        return [np.gradient(self._nodes, axis=axis).reshape(-1, 3) for axis in (0, 1)]

    @cached_property
    def _longest_step(self) -> float:
        return max(np.linalg.norm(step, axis=1).max() for step in self._steps)

    @cached_property
    def _gradients(self) -> tuple[Floats, Floats]:
        """The gradients in space of the row and of the column, at each node."""
        up, along = self._steps
        normal = np.cross(along, up)
        with np.errstate(invalid="ignore", divide="ignore"):
            normal /= np.vecdot(normal, normal)[:, None]
        return np.cross(normal, along), np.cross(up, normal)


@lru_cache(maxsize=1)
def locator_of(grid: Grid) -> Locator:
    """Give a locator that the tasks of one worker share, so that they build its tree once."""
    return Locator(grid)


def _extrapolate_axis(nodes: Floats, values: Floats, period: float) -> Floats:
    """Find fractional indices along one axis, which go on beyond its ends."""
    if period:
        middle = (nodes[0] + nodes[-1]) / 2
        values = wrap(values, middle - period / 2, period)
    cell = (np.searchsorted(nodes, values, "right") - 1).clip(0, len(nodes) - 2)
    return cell + (values - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
