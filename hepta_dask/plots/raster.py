"""The input field as pixels of a chart, so that every kind of grid and seam is drawn alike."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, map_coordinates
from scipy.spatial import KDTree

from hepta_dask.arrays import Array, Floats
from hepta_dask.field.base import Snapshot
from hepta_dask.field.grid import Grid
from hepta_dask.plots.chart import Chart


class Flow(NamedTuple):
    """A snapshot at the pixels of a raster. Both are NaN outside the domain."""

    velocity: Array
    """East + i north, in m/s. NaN on land."""
    sea: Floats
    """From 0 on land to 1 at sea. The coast is at one half."""


class Raster:
    """Where each pixel of a chart lies among the nodes of a grid."""

    def __init__(self, chart: Chart, grid: Grid, pixels: float) -> None:
        self.chart = chart
        self.x, self.y = chart.lattice(pixels)
        x, y = grid.wrap(*chart.unproject(self.x, self.y))
        locate = _locate_curvilinear if grid.curvilinear else _locate_rectilinear
        rows, columns, heading = locate(grid, x, y)
        self._inside = chart.covers(x, y) & (rows >= 0) & (rows <= grid.cells[0])
        self._inside &= (columns >= 0) & (columns <= grid.cells[1])
        self._places = np.array([rows[self._inside], columns[self._inside]])
        self._heading = np.broadcast_to(heading, x.shape)[self._inside]

    def sea(self, known: Array) -> Floats:
        """As `Flow.sea`, from which nodes have a velocity."""
        sea = np.full(self.x.shape, np.nan)
        sea[self._inside] = self._interpolate(known.astype(np.float64))
        return sea

    def flow(self, snapshot: Snapshot) -> Flow:
        """Bilinear, as the tracker sees it. By the coast, only the nodes at sea count."""
        nodes = snapshot.u + 1j * snapshot.v
        known = np.isfinite(nodes)
        sea, velocity = self.sea(known), np.full(self.x.shape, complex(np.nan, np.nan))
        weight = sea[self._inside]
        scale = self._heading * np.reciprocal(np.where(weight >= 0.5, weight, np.nan))
        velocity[self._inside] = self._interpolate(np.where(known, nodes, 0)) * scale
        return Flow(velocity, sea)

    def window(self, shape: tuple[int, ...]) -> Array:
        """Which nodes are in the rows and the columns that the chart shows, or just beside them."""
        near = []
        for places, size in zip(self._places, shape, strict=True):
            hit = np.bincount(places.astype(np.int64), minlength=size) > 0
            near.append(binary_dilation(hit, iterations=2 + 2 * size // min(self.x.shape)))
        return np.outer(*near)

    def _interpolate(self, nodes: Array) -> Array:
        return map_coordinates(nodes, self._places, order=1, mode="nearest")


def _locate_rectilinear(grid: Grid, x: Floats, y: Floats) -> tuple[Floats, Floats, Array]:
    """Fractional rows and columns, and the direction of the columns as east + i north."""
    across, up = grid.mesh.x[0], grid.mesh.y[:, 0]
    if grid.geographic:
        x = (x - across[0]) % 360 + across[0]
    rows = np.interp(y, up, np.arange(len(up)), left=np.nan, right=np.nan)
    columns = np.interp(x, across, np.arange(len(across)), left=np.nan, right=np.nan)
    return rows, columns, np.ones(1)


def _locate_curvilinear(grid: Grid, x: Floats, y: Floats) -> tuple[Floats, Floats, Array]:
    """Go to the nearest node in space, and from there along its row and its column."""
    nodes, pixels = _in_space(grid, grid.mesh.x, grid.mesh.y), _in_space(grid, x, y)
    up, along = (np.gradient(nodes, axis=axis).reshape(-1, 3) for axis in (0, 1))
    reach = max(np.linalg.norm(step, axis=1).max() for step in (up, along))
    tree = KDTree(nodes.reshape(-1, 3), balanced_tree=False)
    distance, nearest = tree.query(pixels, distance_upper_bound=reach, workers=-1)
    nearest = np.where(np.isfinite(distance), nearest, 0)

    normal = np.cross(along, up)
    with np.errstate(invalid="ignore", divide="ignore"):
        normal /= np.vecdot(normal, normal)[:, None]
    away = pixels - tree.data[nearest]
    rows = np.vecdot(away, np.cross(normal, along)[nearest])
    columns = np.vecdot(away, np.cross(up, normal)[nearest])
    rows[~np.isfinite(distance) | (np.maximum(abs(rows), abs(columns)) > 1.5)] = np.nan

    row, column = np.divmod(nearest, nodes.shape[1])
    rows, columns = row + rows, column + columns
    rows = rows % grid.cells[0] if grid.period_y else rows
    columns = columns % grid.cells[1] if grid.period_x else columns
    return rows, columns, _heading(grid, along[nearest], x, y)


def _heading(grid: Grid, vectors: Floats, x: Floats, y: Floats) -> Array:
    """The direction of vectors in space, as east + i north at these positions."""
    level = vectors[..., 0] + 1j * vectors[..., 1]
    if grid.geographic:
        turned, lat = level * np.exp(-1j * np.radians(x)), np.radians(y)
        level = turned.imag + 1j * (vectors[..., 2] * np.cos(lat) - turned.real * np.sin(lat))
    return np.exp(1j * np.angle(level))


def _in_space(grid: Grid, x: Floats, y: Floats) -> Floats:
    """On the unit sphere there are no seams and no poles."""
    if not grid.geographic:
        return np.stack([x, y, np.zeros_like(x)], axis=-1)
    lon, lat = np.radians(x), np.radians(y)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
