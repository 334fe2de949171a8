"""A small made-up ocean: eddies that drift west past a gap in the data, north of a jet."""

from typing import TYPE_CHECKING

import numpy as np

from hepta_dask.core.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

_KM_PER_DEGREE = 111.2
_EDDIES = 22


def make_ocean(days: int = 60, seed: int = 7) -> "xr.Dataset":
    """Make daily sea surface height on a grid of 1/8°, with the names that altimetry uses."""
    import xarray as xr

    lon = np.arange(140.0, 160.01, 0.125)
    lat = np.arange(28.0, 40.01, 0.125)
    east = (lon - lon[0]) * _KM_PER_DEGREE * np.cos(np.radians(lat.mean()))
    north = (lat - lat[0]) * _KM_PER_DEGREE
    day, y, x = np.ix_(np.arange(float(days)), north, east)

    height = _jet(day, y, x) + _eddies(day, y, x, np.random.default_rng(seed))
    gap = np.hypot((x - 520.0) / 110.0, (y - 950.0) / 70.0) < 1.0
    described = {"standard_name": "sea_surface_height_above_geoid", "units": "m"}
    return xr.Dataset(
        {"adt": (("time", "lat", "lon"), np.where(gap, np.nan, height), described)},
        coords={
            "time": np.datetime64("2020-01-01", "ns") + np.arange(days) * np.timedelta64(1, "D"),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
        attrs={"title": "The made-up ocean of hepta demo"},
    )


def _jet(day: Floats, y: Floats, x: Floats) -> Floats:
    axis = 250.0 + 60.0 * np.sin(2 * np.pi * (x - 4.0 * day) / 520.0)
    return -0.3 * np.tanh((y - axis) / 70.0)


def _eddies(day: Floats, y: Floats, x: Floats, random: np.random.Generator) -> Floats:
    """Add up Gaussian bumps, each of which swells and fades as it drifts. Lengths are in km."""
    height = np.zeros(np.broadcast_shapes(day.shape, y.shape, x.shape))
    for _ in range(_EDDIES):
        start_x = random.uniform(150.0, x.max() + 150.0)
        start_y = random.uniform(380.0, y.max())
        drift_x = random.uniform(-6.0, -2.0)
        drift_y = random.normal(0.0, 1.5)
        radius = random.uniform(45.0, 90.0)
        peak_day = random.uniform(0.0, 60.0)
        amplitude = random.choice([-1.0, 1.0]) * random.uniform(0.1, 0.3)
        distance = np.hypot(x - start_x - drift_x * day, y - start_y - drift_y * day)
        height += amplitude * np.exp(-0.5 * (distance / radius) ** 2 - ((day - peak_day) / 45) ** 2)
    return height
