"""Write the weekly maps of Ocean_geostrophic_velocity.mat as netCDF: convert.py MAT NETCDF."""

import sys

import numpy as np
import xarray as xr
from scipy.io import loadmat

METRES_PER_DEGREE, DAY = np.radians(6_371_000.0), 86400.0


def convert(source: str, target: str) -> None:
    """Convert the source, which has velocities in degrees a day, on (lat, lon, time)."""
    given, dims = loadmat(source, squeeze_me=True), ("lat", "lon", "time")
    north = METRES_PER_DEGREE / DAY
    east = north * np.cos(np.radians(given["lat"]))[:, None, None]
    speed = {"units": "m s-1"}
    xr.Dataset(
        {"ugos": (dims, given["UT"] * east, speed), "vgos": (dims, given["VT"] * north, speed)},
        {
            "time": ("time", given["time"] - given["time"][0], {"units": "days since 2006-11-29"}),
            "lat": ("lat", given["lat"], {"units": "degrees_north"}),
            "lon": ("lon", given["lon"], {"units": "degrees_east"}),
        },
    ).transpose("time", ...).to_netcdf(target)


if __name__ == "__main__":
    convert(*sys.argv[1:])
