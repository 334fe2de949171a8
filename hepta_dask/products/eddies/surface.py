"""A snapshot and its exact points, in the form that the contour kernels take."""

from functools import cached_property

import numpy as np
from numpy.linalg import norm

from hepta_dask.core.arrays import Array, Floats, Integers, Records
from hepta_dask.core.geometry import EARTH_RADIUS
from hepta_dask.field.grid import Grid, Snapshot
from hepta_dask.kernels.eddies.islands import fill_islands, find_islands
from hepta_dask.kernels.eddies.neighbours import StationaryPoints
from hepta_dask.kernels.eddies.patch import (
    BESIDE_CENTRE,
    CENTRE,
    HAS_CENTRE,
    HAS_SADDLE,
    ISLAND,
    ContourNodes,
    Surface,
)
from hepta_dask.kernels.eddies.surface import fill_rises, fill_speed


class SurfaceBuilder:
    """The geometry of one grid, for building the surfaces of its snapshots."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._periods = float(grid.period_x), float(grid.period_y)

    def nodes(self, snapshot: Snapshot) -> ContourNodes:
        """Give the speeds and the positions of a snapshot whose seams are closed."""
        speed = np.empty(snapshot.u.shape, np.float32)
        fill_speed(snapshot.u.ravel(), snapshot.v.ravel(), speed.ravel())
        x, y = self._nodes
        return ContourNodes(speed, x, y, *self._periods)

    def fill_islands(self, snapshot: Snapshot, speed: Array, largest: int) -> Integers:
        """Interpolate across small holes, in place. Return the rows and columns of their nodes."""
        shape = self.grid.shape
        filled = []
        holed: list[tuple[Array, list[Floats]]] = [(speed, [snapshot.u, snapshot.v])]
        if snapshot.height is not None:
            holed.append((snapshot.height, [snapshot.height]))
        for missing, fields in holed:
            filled.append(find_islands(missing, shape, self._periods[::-1], largest))
            for values in fields:
                fill_islands(values, shape, filled[-1], largest)
        return np.concatenate(filled)

    def points(
        self, centres: Records, x: Floats, y: Floats, signs: Array, saddles: Records
    ) -> StationaryPoints:
        """Lay out ZERO records for the kernels, with the position and the sign of each summit."""
        records = np.empty(len(centres), CENTRE)
        for name in ("row", "column", "x", "y"):
            records[name] = centres[name]
        records["at_x"] = self._encode(x)
        records["at_y"] = self._encode(y)
        records["sign"] = signs
        records["geographic"] = self.grid.geographic
        records["position"].real, records["position"].imag = self.grid.wrap(x, y)
        columns = np.int64(self.grid.shape[1])
        nodes = (zeros["row"] * columns + zeros["column"] for zeros in (centres, saddles))
        return StationaryPoints(records, saddles, *nodes)

    def surface(self, snapshot: Snapshot, points: StationaryPoints, islands: Integers) -> Surface:
        """Build what is contoured: the height or, if the snapshot has none, the streamfunction."""
        rows, columns = shape = self.grid.shape
        u, v, height = snapshot
        rises = np.empty((0, 0, 2), np.float32)  # Of the two, the one that is not used is empty.
        if height is None:
            height = np.empty((0, 0))
            rises = np.empty((*shape, 2), np.float32)
            fill_rises(u, v, self._edges, rises)
        marks = np.zeros(shape, np.uint8)
        centres = points.centres
        marks[tuple(islands.T)] = ISLAND
        marks.ravel()[points.centre_nodes] |= HAS_CENTRE
        marks.ravel()[points.saddle_nodes] |= HAS_SADDLE
        for j, i in np.ndindex(2, 2):
            marks[(centres["row"] + j) % rows, (centres["column"] + i) % columns] |= BESIDE_CENTRE
        return Surface(height, rises, marks, *self._periods)

    def _encode(self, coordinates: Floats) -> Array:
        """Give angles as cos + i sin, which spares the kernels those, and lengths as they are."""
        return np.exp(1j * np.radians(coordinates)) if self.grid.geographic else coordinates + 0j

    @cached_property
    def _nodes(self) -> list[Array]:
        """The encoded x and y of every node.

        They are padded, so that no kind of grid is contiguous and all are one type to numba.
        """
        rows, columns = shape = self.grid.shape
        padded = (np.pad(self._encode(nodes), [(0, 0), (0, 1)]) for nodes in self.grid.mesh[:2])
        return [np.broadcast_to(nodes[:, :-1][:rows, :columns], shape) for nodes in padded]

    @cached_property
    def _edges(self) -> Array:
        """The chords of the edges as `fill_rises` takes them, zero where they leave the grid."""
        grid = self.grid
        rows, columns = grid.shape
        cell_rows, cell_columns = grid.cells
        edges = np.zeros((3, rows, columns), np.float32)
        across, along_u, along_v = edges
        x, y = np.broadcast_arrays(grid.mesh.x, grid.mesh.y)
        for row in range(rows):
            nodes = self._in_space(x[row : row + 2], y[row : row + 2])
            across[row, :cell_columns] = norm(np.diff(nodes[:, 0]), axis=0)
            if row == cell_rows:
                break
            step = (nodes[:, 1] - nodes[:, 0])[:, :columns]
            if grid.curvilinear:
                heading = np.gradient(nodes.sum(axis=1), axis=1)[:, :columns]
                heading /= np.maximum(norm(heading, axis=0), np.finfo(float).tiny)
                along_u[row] = np.sum(heading * step, axis=0)
                step -= heading * along_u[row]
            along_v[row] = norm(step, axis=0)
        return edges

    def _in_space(self, x: Floats, y: Floats) -> Floats:
        """Put positions in metres along two or three axes, which come first."""
        if not self.grid.geographic:
            return np.stack([x, y])
        x = self._encode(x)
        y = self._encode(y)
        return EARTH_RADIUS * np.stack([y.real * x.real, y.real * x.imag, y.imag])
