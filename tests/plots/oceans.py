"""Small results whose figures are known in advance. Each is tracked once."""

from functools import cache

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import hepta_dask as hepta
from hepta_dask.demo import make_ocean


def heights(bumps, days, lon, lat, **time_attributes):
    """Altimetry of Gaussian bumps. `bumps(day)` gives each one's lon, lat, metres and degrees."""
    height = np.zeros((len(days), len(lat), len(lon)))
    for step, day in enumerate(days):
        for x, y, amplitude, radius in bumps(day):
            squared = ((lon - x + 180) % 360 - 180) ** 2 + (lat[:, None] - y) ** 2
            height[step] += amplitude * np.exp(-0.5 * squared / radius**2)
    time = {"units": "days since 2001-02-25"} | time_attributes
    return xr.Dataset(
        {"adt": (("time", "lat", "lon"), height, {"units": "m"})},
        coords={
            "time": ("time", np.asarray(days, float), time),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )


@cache
def demo():
    """Sixty days from 2020-01-01, with no data round 145.6°E 36.5°N."""
    return hepta.track(make_ocean().thin(lat=2, lon=2), eddies=True)


@cache
def over_the_seam():
    """One anticyclone that goes from 172°E to 172°W at 40°N, in a 360-day calendar."""
    lon, lat = np.arange(-180.0, 180.0, 2.0), np.arange(20.0, 61.0, 2.0)
    data = heights(
        lambda d: [(172.3 + 2 * d, 40.2, 0.5, 6.0)], range(9), lon, lat, calendar="360_day"
    )
    data["adt"] += 1e-3 * data.lat
    return hepta.track(data, eddies=True)


@cache
def splitting(backward=False):
    """One cyclone, which sheds a lesser one to the east or, backward, takes it in."""

    def bumps(day):
        day = 15 - day if backward else day
        return [(14.0, 35.05, -0.3, 0.8), (14.6 + 0.2 * day, 35.05, -0.22, 0.7)]

    lon, lat = np.arange(10.0, 22.0, 0.2), np.arange(31.0, 39.0, 0.2)
    return hepta.track(heights(bumps, range(16), lon, lat), eddies=True)


@cache
def polar():
    """One anticyclone at 5°E 72°N, on all longitudes north of 60°N."""
    lon, lat = np.arange(-180.0, 180.0, 2.0), np.arange(60.0, 89.0)
    data = heights(lambda day: [(5.1, 72.1, 0.5, 3.0)], range(2), lon, lat)
    return hepta.track(data.assign(adt=data.adt + 1e-4 * data.lat), eddies=True)


def lines(ax, label):
    """The points of the line with this label, if there is one, as rows of x and y."""
    found = [line.get_xydata() for line in ax.lines if line.get_label() == label]
    assert len(found) <= 1
    return found[0] if found else np.empty((0, 2))


def small_axes(projection=None):
    return Figure(figsize=(3, 2), dpi=50).add_subplot(projection=projection)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
