"""The input field as pixels of a chart, so that every kind of grid and seam is drawn alike."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, map_coordinates

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.field.grid import Grid, Snapshot
from hepta_dask.field.locator import Locator
from hepta_dask.plots.chart import Chart


class Flow(NamedTuple):
    """A snapshot at the pixels of a raster. Both are NaN outside the domain."""

    velocity: Array
    """East + i north, in m/s. NaN where there is no data."""
    sea: Floats
    """From 0 where there is no data to 1 where there is. The edge is at one half."""


class Raster:
    """Where each pixel of a chart lies among the nodes of a grid."""

    def __init__(self, chart: Chart, grid: Grid, pixels: float) -> None:
        self.chart = chart
        self.x, self.y = chart.lattice(pixels)
        x, y = grid.wrap(*chart.unproject(self.x, self.y))
        locator = Locator(grid)
        rows, columns = locator.locate(x, y)
        self.covered = chart.covers(x, y)
        """Which pixels are in the chart's region, inside the domain or not."""
        self._inside = self.covered & np.isfinite(rows)
        self._indices = np.array([rows[self._inside], columns[self._inside]])
        self._heading = locator.heading(x[self._inside], y[self._inside], *self._indices)

    def sample(self, nodes: Array) -> Floats:
        """Interpolate values at nodes bilinearly. Pixels outside the domain are NaN."""
        pixels = np.full(self.x.shape, np.nan)
        pixels[self._inside] = self._interpolate(nodes.astype(np.float64))
        return pixels

    def flow(self, snapshot: Snapshot) -> Flow:
        """Interpolate a velocity bilinearly, as the tracker does. By a coast, only sea counts."""
        nodes = snapshot.u + 1j * snapshot.v
        known = np.isfinite(nodes)
        sea = self.sample(known)
        velocity = np.full(self.x.shape, complex(np.nan, np.nan))
        weight = sea[self._inside]
        scale = self._heading * np.reciprocal(np.where(weight >= 0.5, weight, np.nan))
        velocity[self._inside] = self._interpolate(np.where(known, nodes, 0)) * scale
        return Flow(velocity, sea)

    def window(self, shape: tuple[int, ...]) -> Array:
        """Tell which nodes are in the rows and columns that the chart shows, or just beside."""
        near = []
        for indices, size in zip(self._indices, shape, strict=True):
            hit = np.bincount(indices.astype(np.int64), minlength=size) > 0
            near.append(binary_dilation(hit, iterations=2 + 2 * size // min(self.x.shape)))
        return np.outer(*near)

    def _interpolate(self, nodes: Array) -> Array:
        return map_coordinates(nodes, self._indices, order=1, mode="nearest")
