"""Flows whose particles have known paths, on planes, spheres and curvilinear grids."""

import numpy as np
import xarray as xr

import hepta_dask as hepta
from hepta_dask.core.geometry import EARTH_RADIUS

DAY = 86400.0
KM = 1000.0
FIRST_DAY = np.datetime64("2020-01-01", "ns")


def date(days):
    return FIRST_DAY + np.timedelta64(round(days * DAY), "s")


def dataset(velocity, x, y, days, geographic=False):
    """Sample `velocity(seconds, x, y) -> (u, v)`. With 2-D x and y the grid is curvilinear."""
    names = ("lon", "lat") if geographic else ("x", "y")
    units = ("degrees_east", "degrees_north") if geographic else ("m", "m")
    if np.ndim(x) == 2:
        dims, own, nodes = ("j", "i"), [("j", "i")] * 2, (x, y)
    else:
        dims, own, nodes = names[::-1], names, np.meshgrid(x, y)
    u, v = np.array(
        [np.broadcast_arrays(*velocity(day * DAY, *nodes), nodes[0])[:2] for day in days]
    ).swapaxes(0, 1)
    coords = {
        n: (d, it, {"units": un}) for n, d, it, un in zip(names, own, (x, y), units, strict=True)
    }
    return xr.Dataset(
        {
            name: (
                ("time", *dims),
                it,
                {"units": "m/s", "standard_name": f"{way}_sea_water_velocity"},
            )
            for name, it, way in (("u", u, "eastward"), ("v", v, "northward"))
        },
        coords | {"time": [date(day) for day in days]},
    )


def run_of(flow, folder, **options):
    """A run folder whose input is on disk."""
    flow.to_netcdf(folder / "flow.nc")
    return hepta.track(folder / "flow.nc", folder / "run", zero_is_land=False, **options)


def in_memory(flow, **options):
    return hepta.track(flow, zero_is_land=False, **options)


def unit_vectors(lon, lat):
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def kilometres(lon, lat, other_lon, other_lat):
    chord = unit_vectors(lon, lat) - unit_vectors(other_lon, other_lat)
    return np.linalg.norm(chord, axis=-1) * EARTH_RADIUS / KM


def solid_rotation(spin):
    """The sphere turns about a vector, at its length in radians a second."""

    def velocity(_, lon, lat):
        moving = EARTH_RADIUS * np.cross(spin, unit_vectors(lon, lat))
        east, north = unit_vectors(lon + 90, 0 * lat), unit_vectors(lon, lat + 90)
        return (moving * east).sum(-1), (moving * north).sum(-1)

    return velocity


def saddle(rate, drift=(0.0, 0.0)):
    """It stretches along x, and starts at the origin."""
    return lambda t, x, y: (rate * (x - drift[0] * t), -rate * (y - drift[1] * t))


def cells(length, speed=0.3, sway=0.3):
    """A periodic array of vortices and saddles that sways, and so stirs."""

    def velocity(t, x, y):
        a, b = 2 * np.pi * x / length + sway * np.sin(t / DAY), 2 * np.pi * y / length + 0.3
        return -speed * np.sin(a + 0.2) * np.cos(b), speed * np.cos(a + 0.2) * np.sin(b)

    return velocity


def vortex(radius=40 * KM, speed=0.4, current=0.0, fading=lambda _: 1.0):
    """A Gaussian anticyclone at the origin, in a uniform eastward current."""

    def velocity(t, x, y):
        turn = fading(t / DAY) * speed / radius * np.exp(0.5 - 0.5 * (x * x + y * y) / radius**2)
        return turn * y + current, -turn * x

    return velocity
