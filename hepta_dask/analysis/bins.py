"""The bins of a census, and how much of each was observed."""

import logging
import math
import numbers
from dataclasses import dataclass

import numpy as np

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.surface import CIRCLE, Geometry
from hepta_dask.arrays import Array, Floats, Integers
from hepta_dask.errors import InputError
from hepta_dask.field.base import Field
from hepta_dask.field.locator import Locator
from hepta_dask.kernels.geometry import EARTH_RADIUS, METRES_PER_DEGREE

logger = logging.getLogger("hepta_dask")

Extent = tuple[float, float, float, float]

_MOST_BINS = 30_000_000
"""Over all polarities and periods. They take about 3 GB."""
_SAMPLED_SNAPSHOTS = 12
"""The least number, over all periods, from which the area observed is estimated."""
_SAMPLED_PLACES = 1_000_000


@dataclass(frozen=True, eq=False)
class Bins:
    """Squares with edges at multiples of `width`. A seam or a pole may cut the outermost short."""

    surface: Geometry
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
        if not self.surface.geographic:
            return np.outer(np.diff(self.y), np.diff(self.x))
        bands = np.diff(np.sin(np.radians(self.y)))
        return EARTH_RADIUS**2 * np.outer(bands, np.radians(np.diff(self.x)))

    def place(self, x: Array, y: Array) -> Integers:
        """The number of each position's bin, row by row, or -1 if it has none."""
        places, inside = [], np.ones(np.shape(x), bool)
        for values, edges, period in zip(
            (x, y), (self.x, self.y), self.surface.periods, strict=True
        ):
            if period:
                values = values - period * np.floor((values - edges[0]) / period)
            inside &= (values >= edges[0]) & (values < edges[-1])
            place = np.floor(values / self.width + 1e-9) - math.floor(edges[0] / self.width + 1e-9)
            places.append(np.minimum(place, len(edges) - 2))
        return np.where(inside, places[1] * self.shape[1] + places[0], -1).astype(np.int64)


def bins_for(atlas: Atlas, width: float, layers: int) -> Bins:
    """Those that cover the selected region, or else the domain, or else all the eddies."""
    surface = atlas.surface
    unit = "degrees" if surface.geographic else "metres"
    if not (isinstance(width, numbers.Real) and 0 < width < math.inf):
        raise InputError(f"`bin` is a width in {unit}, above 0. It cannot be {width!r}.")
    west, east, south, north = _extent(atlas)
    if (east - west) * (north - south) / width**2 * layers > _MOST_BINS:
        raise InputError(
            f"Bins of {width:g} {unit} are too many for this map. Give a wider `bin`, or select "
            "a region."
        )
    x, y = (
        _edges(west, east, width, surface.periods[0]),
        _edges(south, north, width, surface.periods[1]),
    )
    return Bins(surface, float(width), x, np.unique(y.clip(-90, 90)) if surface.geographic else y)


def observed_areas(atlas: Atlas, bins: Bins, periods: list[Integers]) -> Floats:
    """On (period, y, x), the mean area in which the input has a flow, given each period's steps.

    Land, ice and what lies beyond the domain do not count. Without the input, all of a bin does.
    """
    shares = np.ones((len(periods), 1, 1))
    if field := atlas.stored.known_field:
        try:
            shares = _observed_shares(field, bins, periods)
        except InputError as error:
            logger.warning("Land counts as observed, since the input cannot be read. %s", error)
    return shares * bins.areas


def _observed_shares(field: Field, bins: Bins, periods: list[Integers]) -> Floats:
    """Each bin is probed at a lattice of places, and each period on a few snapshots."""
    (rows, columns), grid = bins.shape, field.grid
    across = int(np.clip(math.sqrt(_SAMPLED_PLACES / (rows * columns)), 1, 32))
    parts = (np.arange(across) + 0.5) / across
    x, y = ((it[:-1, None] + np.diff(it)[:, None] * parts).ravel() for it in (bins.x, bins.y))
    row, column = Locator(grid).locate(*np.meshgrid(x, y))
    inside = np.isfinite(row)
    cells = tuple(
        np.minimum(it[inside], n - 1).astype(int)
        for it, n in zip((row, column), grid.cells, strict=True)
    )
    weights = (np.cos(np.radians(y)) if grid.geographic else np.ones(len(y))).reshape(rows, -1)
    weights /= weights.sum(axis=1, keepdims=True) * across
    shares, wanted = [], max(_SAMPLED_SNAPSHOTS // len(periods), 4)
    for steps in periods:
        some = np.unique(steps[((np.arange(wanted) + 0.5) / wanted * len(steps)).astype(int)])
        probed = np.zeros(row.shape)
        probed[inside] = (sum(_known_cells(field, int(step)) for step in some) / len(some))[cells]  # type: ignore[index]
        shares.append(
            np.einsum("jaib,ja->ji", probed.reshape(rows, across, columns, across), weights)
        )
    return np.array(shares)


def _known_cells(field: Field, step: int) -> Array:
    """A centre can be found only in a cell whose four corners have a velocity."""
    (snapshot,) = field.read(range(step, step + 1), *(range(n + 1) for n in field.grid.cells))
    known = np.isfinite(snapshot.u + snapshot.v)
    return known[1:, 1:] & known[1:, :-1] & known[:-1, 1:] & known[:-1, :-1]


def _edges(low: float, high: float, width: float, period: float) -> Floats:
    first = math.floor(low / width + 1e-9)
    edges = np.round(
        width * np.arange(first, max(math.ceil(high / width - 1e-9), first + 1) + 1), 9
    )
    return np.unique(edges.clip(max=edges[0] + period)) if period else edges


def _extent(atlas: Atlas) -> Extent:
    surface, grid = atlas.surface, atlas.surface.grid
    if regions := [it.criteria.region for it in atlas.stored.selections if it.criteria.region]:
        west, east, south, north = regions[-1]
        if east <= west and not surface.periods[0]:
            raise InputError("A census needs a region whose west is less than its east.")
        return west, east if east > west else east + surface.periods[0], south, north
    if grid is None:
        return _extent_of_eddies(Atlas(atlas.stored.whole))
    x, y = grid.mesh.x, grid.mesh.y
    if grid.geographic and (grid.curvilinear or grid.period_x):
        west, east = _longitudes(_degrees_met(x) | bool(grid.period_x), grid.west)
        top, bottom = (
            90.0 * pole
            if np.isfinite(Locator(grid).locate(np.zeros(1), np.full(1, 90.0 * pole))[0][0])
            else 0.0
            for pole in (1, -1)
        )
        return west, east, bottom or y.min(), top or y.max()
    return x.min(), x.max(), y.min(), y.max()


def _extent_of_eddies(atlas: Atlas) -> Extent:
    """With a margin for their contours."""
    low, high, radius = np.full(2, np.inf), np.full(2, -np.inf), 0.0
    met = np.zeros(int(CIRCLE), bool)
    for series in atlas.series():
        x, y = series.centres
        low, high = np.minimum(low, [x.min(), y.min()]), np.maximum(high, [x.max(), y.max()])
        radius = max(radius, np.nanmax(series["speed_radius"]))
        met |= _degrees_met(x)
    margin = 2 * float(radius)
    if not atlas.surface.geographic:
        return low[0] - margin, high[0] + margin, low[1] - margin, high[1] + margin
    margin /= METRES_PER_DEGREE
    south, north = max(low[1] - margin, -90.0), min(high[1] + margin, 90.0)
    reach = math.ceil(min(margin / math.cos(math.radians(max(-south, north))), 180))
    met = np.any([np.roll(met, shift) for shift in range(-reach, reach + 1)], axis=0)
    return *_longitudes(met, 0.0 if high[0] > 180 else -180.0), south, north


def _degrees_met(lon: Array) -> Array:
    return np.bincount(np.floor(lon).astype(int).ravel() % 360, minlength=360) > 0


def _longitudes(met: Array, west: float) -> tuple[float, float]:
    """The shortest range that holds the degrees that are met, or the circle if it is nearly so."""
    degrees = np.flatnonzero(met)
    gaps = np.diff(degrees, append=degrees[0] + CIRCLE)
    if gaps.max() < 30:
        return west, west + CIRCLE
    start = (degrees[(gaps.argmax() + 1) % len(degrees)] - west) % CIRCLE + west
    return start, start + CIRCLE - gaps.max() + 1
