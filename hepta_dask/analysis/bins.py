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
        return (self.x[1:] + self.x[:-1]) / 2, (self.y[1:] + self.y[:-1]) / 2

    @property
    def areas(self) -> Floats:
        if not self.geometry.geographic:
            return np.outer(np.diff(self.y), np.diff(self.x))
        bands = np.diff(np.sin(np.radians(self.y)))
        return EARTH_RADIUS**2 * np.outer(bands, np.radians(np.diff(self.x)))

    def place(self, x: Array, y: Array) -> Integers:
        """The number of each position's bin, row by row, or -1 if it has none."""
        places = []
        inside = np.ones(np.shape(x), bool)
        for values, edges, period in zip(
            (x, y), (self.x, self.y), self.geometry.periods, strict=True
        ):
            values = wrap(values, edges[0], period)
            inside &= (values >= edges[0]) & (values < edges[-1])
            place = np.floor(values / self.width + 1e-9) - math.floor(edges[0] / self.width + 1e-9)
            places.append(np.minimum(place, len(edges) - 2))
        return np.where(inside, places[1] * self.shape[1] + places[0], -1).astype(np.int64)


def bins_for(atlas: Atlas, width: float, layers: int) -> Bins:
    """Those that cover the selected region, or else all that was observed."""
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
    return Bins(geometry, float(width), x, np.unique(y.clip(-90, 90)) if geometry.geographic else y)


def _edges(low: float, high: float, width: float, period: float) -> Floats:
    first = math.floor(low / width + 1e-9)
    edges = np.round(
        width * np.arange(first, max(math.ceil(high / width - 1e-9), first + 1) + 1), 9
    )
    return np.unique(edges.clip(max=edges[0] + period)) if period else edges


def _selected_region(atlas: Atlas) -> Extent | None:
    """Find the box that all the selected regions share, with its east beyond its west."""
    period = atlas.geometry.periods[0]
    shared = None
    for region in filter(None, (it.criteria.region for it in atlas.stored.selections)):
        west, east, south, north = region
        if east <= west and not period:
            raise InputError("A census needs a region whose west is less than its east.")
        east = east if east > west else east + period
        if shared:
            laps = period and period * round((shared[0] + shared[1] - west - east) / 2 / period)
            west = max(west + laps, shared[0])
            east = min(east + laps, shared[1])
            south = max(south, shared[2])
            north = min(north, shared[3])
            if west >= east or south >= north:
                raise InputError("The selected regions share no area to map. Select only one.")
        shared = west, east, south, north
    return shared


def _observed_extent(atlas: Atlas) -> Extent:
    grid = atlas.coverage.grid
    x = grid.mesh.x
    y = grid.mesh.y
    if not (grid.geographic and (grid.curvilinear or grid.period_x)):
        return x.min(), x.max(), y.min(), y.max()
    west, east = longitude_range(degrees_met(x) | bool(grid.period_x), grid.west)
    has_south, has_north = atlas.coverage.cells_of(np.zeros(2), np.array([-90.0, 90.0])) >= 0
    return west, east, -90.0 if has_south else y.min(), 90.0 if has_north else y.max()
