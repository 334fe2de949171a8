"""Cutting the maps of ftle.nc to the period and the region of a selection. Nothing is read."""

import numpy as np
import xarray as xr

from hepta_dask.core.geometry import is_between
from hepta_dask.outputs import period
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.outputs.format import is_geographic, position_names


def within(maps: xr.Dataset, criteria: Criteria) -> xr.Dataset:
    """On a curvilinear grid, the rows and the columns that have a point in the region."""
    low, high = period.limits(maps["time"].attrs, criteria.start, criteria.end)
    maps = maps.isel(time=slice(*np.searchsorted(maps["time"].values, [low, high])))
    if criteria.region is None:
        return maps
    west, east, south, north = criteria.region
    x, y = (maps.variables[name] for name in position_names(maps))
    across = is_between(x.values, west, east, is_geographic(maps))
    up = (y.values >= south) & (y.values <= north)
    if x.ndim == 2:
        across, up = np.any(across & up, axis=0), np.any(across & up, axis=1)
    columns = np.flatnonzero(across)
    if across.size and across[0] and across[-1]:  # Begin at the western side, before the seam.
        columns = np.roll(columns, -across.argmin())
    return maps.isel({y.dims[0]: np.flatnonzero(up), x.dims[-1]: columns})
