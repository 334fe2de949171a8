"""The bins of a census."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.core.geometry import CIRCLE, EARTH_RADIUS, Geometry, wrap
from hepta_dask.errors import InputError
from hepta_dask.outputs.footprint import degrees_met, longitude_range

Extent = tuple[float, float, float, float]

_MOST_BINS = 30_000_000
"""Over all polarities and periods. They take about 3 GB."""
_WIDEST_METRES = 1e9
_SLACK = 1e-9
"""In bins. With it, 0.3 is on an edge of bins of 0.1, whatever the rounding."""


@dataclass(frozen=True, eq=False)
class Bins:
    """Squares with edges at multiples of `width`. A region, seam or pole may cut some short."""

    geometry: Geometry
    width: float
    x: Floats
    """The edges. Longitudes ascend with no jump."""
    y: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y) - 1, len(self.x) - 1

    @property
    def middles(self) -> tuple[Floats, Floats]:
        """The x of the middle of each column, and the y of each row."""
        return (self.x[1:] + self.x[:-1]) / 2, (self.y[1:] + self.y[:-1]) / 2

    @property
    def areas(self) -> Floats:
        """The area of each bin, in m²."""
        if not self.geometry.geographic:
            return np.outer(np.diff(self.y), np.diff(self.x))
        bands = np.diff(np.sin(np.radians(self.y)))
        return EARTH_RADIUS**2 * np.outer(bands, np.radians(np.diff(self.x)))

    def index_of(self, x: Array, y: Array) -> Integers:
        """Find the bin of each position, counted row by row, or -1 if it has none."""
        column = self._index_along(x, self.x, self.geometry.periods[0])
        row = self._index_along(y, self.y, self.geometry.periods[1])
        return np.where((column >= 0) & (row >= 0), row * self.shape[1] + column, -1)

    def _index_along(self, values: Array, edges: Floats, period: float) -> Integers:
        values = wrap(values, edges[0], period)
        index = np.floor(values / self.width + _SLACK) - math.floor(edges[0] / self.width + _SLACK)
        inside = (values >= edges[0]) & (values < edges[-1])
        return np.where(inside, np.minimum(index, len(edges) - 2), -1).astype(np.int64)


def bins_for(atlas: Atlas, width: float, layers: int) -> Bins:
    """Lay bins over the selected region, or else over all that was observed.

    There will be `layers` maps of them.
    """
    geometry = atlas.geometry
    unit = "degrees" if geometry.geographic else "metres"
    widest = CIRCLE if geometry.geographic else _WIDEST_METRES
    if not (isinstance(width, numbers.Real) and 0 < width <= widest):
        raise InputError(
            f"`bin` is a width in {unit}, above 0 and up to {widest:g}. It cannot be {width!r}."
        )
    region = _selected_region(atlas)
    west, east, south, north = map(float, region or _observed_extent(atlas))
    columns = max((east - west) / width, 1)
    rows = max((north - south) / width, 1)
    if columns * rows * layers > _MOST_BINS:
        raise InputError(
            f"Bins of {width:g} {unit} are too many for this map. Give a wider `bin`, or select "
            "a region."
        )
    x = _edges(west, east, width, geometry.periods[0])
    y = _edges(south, north, width, geometry.periods[1])
    if region:  # Beyond it, only some of the eddies are selected.
        x = np.unique(x.clip(west, east))
        y = np.unique(y.clip(south, north))
    if geometry.geographic:
        y = np.unique(y.clip(-90, 90))
    return Bins(geometry, float(width), x, y)


def _edges(low: float, high: float, width: float, period: float) -> Floats:
    """Lay edges at multiples of a width over a range, but no further than once round."""
    first = math.floor(low / width + _SLACK)
    last = max(math.ceil(high / width - _SLACK), first + 1)
    edges = np.round(width * np.arange(first, last + 1), 9)
    return np.unique(edges.clip(max=edges[0] + period)) if period else edges


def _selected_region(atlas: Atlas) -> Extent | None:
    """Find the box that all the selected regions share, with its east beyond its west."""
    period = atlas.geometry.periods[0]
    shared = None
    regions = [selection.criteria.region for selection in atlas.view.selections]
    for region in filter(None, regions):
        west, east, south, north = region
        if east <= west and not period:
            raise InputError("A census needs a region whose west is less than its east.")
        east = east if east > west else east + period
        if shared:
            # Take the copy of this region that is nearest to the others.
            apart = (shared[0] + shared[1] - west - east) / 2
            laps = period * round(apart / period) if period else 0.0
            west = max(west + laps, shared[0])
            east = min(east + laps, shared[1])
            south = max(south, shared[2])
            north = min(north, shared[3])
            if west >= east or south >= north:
                raise InputError("The selected regions share no area to map. Select only one.")
        shared = west, east, south, north
    return shared


def _observed_extent(atlas: Atlas) -> Extent:
    """Find the box round the grid, which reaches to a pole that lies within it."""
    grid = atlas.coverage.grid
    x = grid.mesh.x
    y = grid.mesh.y
    if not (grid.geographic and (grid.curvilinear or grid.period_x)):
        return x.min(), x.max(), y.min(), y.max()
    west, east = longitude_range(degrees_met(x) | bool(grid.period_x), grid.west)
    has_south, has_north = atlas.coverage.cells_of(np.zeros(2), np.array([-90.0, 90.0])) >= 0
    south = -90.0 if has_south else y.min()
    north = 90.0 if has_north else y.max()
    return west, east, south, north
