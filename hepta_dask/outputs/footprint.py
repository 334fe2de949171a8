"""Estimating where an atlas looked from where it has eddies, since it does not say."""

import math

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array, Booleans, Floats
from hepta_dask.core.geometry import EARTH_RADIUS, METRES_PER_DEGREE, as_vectors
from hepta_dask.field.grid import Grid
from hepta_dask.outputs import ragged
from hepta_dask.outputs.domain import Coverage
from hepta_dask.outputs.format import OBS, is_geographic, position_names

REACH = 5.0
"""A place is covered within so many median speed radii of a centre, or two of that eddy's own."""

_CLASS_RATIO = 1.2
_MOST_CELLS = 2**20
_SAMPLED_RADII = 100_000
_WIDEST_GAP = 30
"""Degrees of longitude. With no wider gap than this, an atlas goes all round."""


def estimate_coverage(eddies: xr.Dataset) -> Coverage:
    """Mark the cells of a lattice that are near the centre of any observation."""
    from scipy.spatial import KDTree

    geographic = is_geographic(eddies)
    if not eddies.sizes[OBS]:
        grid = Grid(np.arange(2.0), np.arange(2.0), geographic)
        return Coverage(grid, lambda _: np.zeros((1, 1), np.uint8), estimated=True)
    sample = eddies["speed_radius"][:: eddies.sizes[OBS] // _SAMPLED_RADII + 1].values
    usual_reach = REACH * float(np.median(sample[sample > 0]))
    grid = _lattice_round(eddies, usual_reach)

    reach = np.zeros(math.prod(grid.cells))
    lattice = Coverage(grid, lambda _: reach)
    for chunk in ragged.chunks(eddies):
        cells = lattice.cells_of(*(chunk[name].values for name in grid.names))
        np.maximum.at(reach, cells, np.fmax(2 * chunk["speed_radius"].values, usual_reach))

    x, y = np.meshgrid((grid.x[1:] + grid.x[:-1]) / 2, (grid.y[1:] + grid.y[:-1]) / 2)
    middles = as_vectors(x.ravel(), y.ravel(), geographic, EARTH_RADIUS).T
    near = np.zeros(len(reach), bool)
    met = np.flatnonzero(reach)
    # The nearest centre need not be the one that reaches furthest, so go by classes of size.
    classes = np.ceil(np.log(reach[met] / usual_reach).round(4) / np.log(_CLASS_RATIO))
    for size in np.unique(classes):
        tree = KDTree(middles[met[classes == size]], balanced_tree=False)
        bound = usual_reach * _CLASS_RATIO**size
        near[~near] = np.isfinite(tree.query(middles[~near], distance_upper_bound=bound)[0])
    packed = np.packbits(near.reshape(grid.cells), axis=1)
    return Coverage(grid, lambda _: packed, estimated=True)


def degrees_met(lon: Array) -> Booleans:
    """Mark which of the 360 whole degrees east hold one of some longitudes."""
    return np.bincount(np.floor(lon).astype(int).ravel() % 360, minlength=360) > 0


def longitude_range(met: Booleans, west: float) -> tuple[float, float]:
    """Find the shortest range that holds the marked degrees, or the circle if it is nearly so."""
    degrees = np.flatnonzero(met)
    gaps = np.diff(degrees, append=degrees[0] + 360.0)
    if gaps.max() < _WIDEST_GAP:
        return west, west + 360.0
    after_gap = degrees[(gaps.argmax() + 1) % len(degrees)]
    start = (after_gap - west) % 360.0 + west
    return start, start + 360.0 - gaps.max() + 1


def _lattice_round(eddies: xr.Dataset, usual_reach: float) -> Grid:
    """Lay cells of about half a usual radius over all that any eddy reaches."""
    geographic = is_geographic(eddies)
    low = np.full(2, np.inf)
    high = np.full(2, -np.inf)
    margin = usual_reach
    met = np.zeros(360, bool)
    for chunk in ragged.chunks(eddies):
        x, y = (chunk[name].values for name in position_names(eddies))
        low = np.minimum(low, [x.min(), y.min()])
        high = np.maximum(high, [x.max(), y.max()])
        margin = np.fmax.reduce(2 * chunk["speed_radius"].values, initial=margin)
        met |= degrees_met(x)
    cell = usual_reach / REACH / 2
    if not geographic:
        return Grid(*_nodes(low - margin, high + margin, cell), geographic=False)

    margin = float(margin) / METRES_PER_DEGREE
    south = max(low[1] - margin, -90.0)
    north = min(high[1] + margin, 90.0)
    shrinkage = math.cos(math.radians(max(-south, north)))
    degrees = math.ceil(min(margin / shrinkage, 180))
    met = np.any([np.roll(met, shift) for shift in range(-degrees, degrees + 1)], axis=0)
    convention = 0.0 if high[0] > 180 else -180.0
    west, east = longitude_range(met, convention)
    nodes = _nodes(np.array([west, south]), np.array([east, north]), cell / METRES_PER_DEGREE)
    return Grid(*nodes, geographic=True, west=convention)


def _nodes(low: Floats, high: Floats, cell: float) -> tuple[Floats, Floats]:
    """Lay nodes along x and y at about this spacing, or wider if they would be too many."""
    cell = max(cell, math.sqrt(np.prod(high - low) / _MOST_CELLS))
    columns, rows = np.ceil((high - low) / cell).astype(int)
    return np.linspace(low[0], high[0], columns + 1), np.linspace(low[1], high[1], rows + 1)
