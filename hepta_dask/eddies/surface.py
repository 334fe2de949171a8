"""A snapshot and its exact points, in the form that the contour kernels take."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from hepta_dask.arrays import Array, Floats, Records
from hepta_dask.field.base import Snapshot
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.eddies.neighbours import Points
from hepta_dask.kernels.eddies.patch import CENTRE, Surface
from hepta_dask.kernels.geometry import EARTH_RADIUS

_NONE = np.empty((0, 0))


class _Edges(NamedTuple):
    """Metres from each node to its next neighbours, along u and along v."""

    column_along_u: Floats
    row_along_u: Floats
    row_along_v: Floats


class Terrain:
    """The geometry of one grid, for building the surfaces of its snapshots."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def points(
        self, centres: Records, x: Floats, y: Floats, signs: Array, saddles: Records
    ) -> Points:
        """From ZERO records, with the position of each centre and the sign of its summit."""
        records = np.empty(len(centres), CENTRE)
        for name in ("row", "column", "x", "y"):
            records[name] = centres[name]
        records["at_x"], records["at_y"], records["sign"] = self._encode(x), self._encode(y), signs
        by_cell = np.full((2, *self.grid.shape), -1, np.int32)
        for numbers, zeros in zip(by_cell, (centres, saddles), strict=True):
            numbers[zeros["row"], zeros["column"]] = np.arange(len(zeros))
        return Points(records, saddles, *by_cell)

    def surface(self, snapshot: Snapshot, centres: Records) -> Surface:
        """From a snapshot whose seams are closed. It has a streamfunction if it has no height."""
        grid = self.grid
        rows, columns = grid.shape
        u, v, height = snapshot
        rise_x = rise_y = _NONE
        if height is None:
            height, (rise_x, rise_y) = _NONE, self._rises(u[:rows, :columns], v[:rows, :columns])
        beside_centre = np.zeros(grid.shape, bool)
        for j, i in np.ndindex(2, 2):
            beside_centre[(centres["row"] + j) % rows, (centres["column"] + i) % columns] = True
        speed = np.sqrt(u * u + v * v)
        x, y = self._nodes
        layout = bool(grid.geographic), float(grid.period_x), float(grid.period_y)
        return Surface(height, rise_x, rise_y, speed, beside_centre, x, y, *layout)

    def unproject(self, places: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """The coordinates of places in the patches of centres at (x, y). They do not wrap."""
        east, north = places.real, places.imag
        if not self.grid.geographic:
            return x + east, y + north
        east, north = east / EARTH_RADIUS, north / EARTH_RADIUS
        square = east * east + north * north
        up, shrink = 1.0 - 0.5 * square, np.sqrt(1.0 - 0.25 * square)
        east, north = east * shrink, north * shrink
        cos, sin = np.cos(np.radians(y)), np.sin(np.radians(y))
        outward, poleward = up * cos - north * sin, up * sin + north * cos
        latitude = np.arctan2(poleward, np.sqrt(east * east + outward * outward))
        return x + np.degrees(np.arctan2(east, outward)), np.degrees(latitude)

    def _encode(self, coordinates: Floats) -> Array:
        return np.exp(1j * np.radians(coordinates)) if self.grid.geographic else coordinates + 0j

    @cached_property
    def _nodes(self) -> list[Array]:
        """Padded, so that no kind of grid is contiguous and all are one type to numba."""
        rows, columns = shape = self.grid.shape
        padded = (np.pad(self._encode(nodes), [(0, 0), (0, 1)]) for nodes in self.grid.mesh[:2])
        return [np.broadcast_to(nodes[:, :-1][:rows, :columns], shape) for nodes in padded]

    @cached_property
    def _edges(self) -> _Edges:
        """Measured a row at a time, as chords. Edges that lead out of the grid stay zero."""
        grid = self.grid
        (rows, columns), (cell_rows, cell_columns) = grid.shape, grid.cells
        edges = _Edges(*np.zeros((3, rows, columns)))
        x, y = np.broadcast_arrays(grid.mesh.x, grid.mesh.y)
        for row in range(rows):
            nodes = self._in_space(x[row : row + 2], y[row : row + 2])
            edges.column_along_u[row, :cell_columns] = norm(np.diff(nodes[:, 0]), axis=0)
            if row == cell_rows:
                break
            step = (nodes[:, 1] - nodes[:, 0])[:, :columns]
            if grid.curvilinear:
                heading = np.gradient(nodes.sum(axis=1), axis=1)[:, :columns]
                heading /= np.maximum(norm(heading, axis=0), np.finfo(float).tiny)
                edges.row_along_u[row] = np.sum(heading * step, axis=0)
                step -= heading * edges.row_along_u[row]
            edges.row_along_v[row] = norm(step, axis=0)
        return edges

    def _in_space(self, x: Floats, y: Floats) -> Floats:
        """Metres along two or three axes, which come first."""
        if not self.grid.geographic:
            return np.stack([x, y])
        x, y = self._encode(x), self._encode(y)
        return EARTH_RADIUS * np.stack([y.real * x.real, y.real * x.imag, y.imag])

    def _rises(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """dψ = v dx - u dy along each edge, by the trapezoid rule."""
        edges = self._edges
        rise_x = (v + np.roll(v, -1, axis=1)) * edges.column_along_u
        rise_y = (u + np.roll(u, -1, axis=0)) * -edges.row_along_v
        if self.grid.curvilinear:
            rise_y += (v + np.roll(v, -1, axis=0)) * edges.row_along_u
        return 0.5 * rise_x, 0.5 * rise_y
