"""Cutting the maps of ftle.nc to the period and the region of a selection. Nothing is read."""

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Booleans, Floats
from hepta_dask.outputs import period
from hepta_dask.outputs.criteria import Criteria


def within(maps: xr.Dataset, criteria: Criteria) -> xr.Dataset:
    """On a curvilinear grid, the rows and the columns that have a point in the region."""
    low, high = period.limits(maps["time"].attrs, criteria.start, criteria.end)
    maps = maps.isel(time=slice(*np.searchsorted(maps["time"].values, [low, high])))
    if criteria.region is None:
        return maps
    west, east, south, north = criteria.region
    geographic = "lon" in maps.variables
    x, y = (maps.variables[name] for name in (("lon", "lat") if geographic else "xy"))
    across = eastward(x.values, west, east, geographic)
    up = (y.values >= south) & (y.values <= north)
    if x.ndim == 2:
        across, up = np.any(across & up, axis=0), np.any(across & up, axis=1)
    columns = np.flatnonzero(across)
    if across.size and across[0] and across[-1]:  # Begin at the western side, before the seam.
        columns = np.roll(columns, -across.argmin())
    return maps.isel({y.dims[0]: np.flatnonzero(up), x.dims[-1]: columns})


def eastward(x: Floats, west: float, east: float, geographic: bool) -> Booleans:
    """Which are in a range that runs eastward from its western side: 170 to -170 spans the seam."""
    if geographic:
        return (x - west) % 360 <= (east - west if east >= west else (east - west) % 360)
    return (x >= west) & (x <= east) if east >= west else (x >= west) | (x <= east)
