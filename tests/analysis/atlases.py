"""Made-up atlases and oceans, and the slow geometry that results are checked against."""

from functools import cache

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

import hepta_dask as hepta
from hepta_dask.core.geometry import EARTH_RADIUS
from tests.products.eddies.oceans import dataset, from_centre

SPHERE = pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)
FIRST_DAY = np.datetime64("2020-01-01")
DAY = np.timedelta64(86_400_000, "ms")
PLACES = {"seam": (180.0, 30.0), "arctic": (0.0, 78.0), "pole": (0.0, -89.0)}
VERTICES = 40
RADIUS, SPEED, HEADING = 40e3, 0.1, 80.0
"""Of the eddy in `drifting`. It heads so many degrees clockwise from north."""


def moved(lon, lat, offsets):
    """The positions at some offsets, east + i north in metres."""
    lon, lat, offsets = np.broadcast_arrays(lon, lat, offsets)
    return SPHERE.fwd(lon, lat, 90 - np.degrees(np.angle(offsets)), np.abs(offsets))[:2]


def offsets(lon, lat, from_lon, from_lat):
    """The reverse of `moved`."""
    heading, _, metres = SPHERE.inv(*np.broadcast_arrays(from_lon, from_lat, lon, lat))
    return metres * np.exp(1j * np.radians(90 - np.asarray(heading)))


def outline(row, name):
    """A contour of one row of `wandering`, in metres from its centre."""
    edge = offsets(
        row[f"{name}_contour_longitude"],
        row[f"{name}_contour_latitude"],
        row.longitude,
        row.latitude,
    )
    return shapely.Polygon(np.c_[edge.real, edge.imag])


def wandering(place, seed=0, eddies=14, days=70):
    """Lobed eddies on random walks, with days missing, as the rows of py-eddy-tracker's atlas."""
    random, rows = np.random.default_rng(seed), []
    angles = np.linspace(0, 2 * np.pi, VERTICES)
    for track in range(eddies):
        lon, lat = moved(*PLACES[place], 130e3 * complex(*random.normal(size=2)))
        first, last = (0, days - 1) if not track else sorted(random.integers(days, size=2))
        for day in range(first, last + 1):
            lon, lat = moved(lon, lat, 4e3 * complex(*random.normal(size=2)))
            if track and first < day < last and random.random() < 0.25:
                continue
            radius = random.uniform(30e3, 45e3)
            ring = radius * np.exp(1j * angles) * (1 + 0.25 * np.cos(3 * angles + track))
            row = {"track": track, "time": 25_567 + day, "day": day, "sign": 1 - 2 * (track % 2)}
            row |= {"longitude": lon % 360, "latitude": lat, "speed_radius": radius}
            row |= {"amplitude": random.uniform(0.01, 0.02) * (1 + track), "speed_average": 0.2}
            for name, scale in (("speed", 1), ("effective", 1.6)):
                x, y = moved(lon, lat, scale * ring)
                row |= {f"{name}_contour_longitude": x, f"{name}_contour_latitude": y}
            rows.append(row)
    return pd.DataFrame(rows)


def as_atlas(rows):
    """One file, whose `cyclonic_type` is -1 for a cyclone."""
    units = {
        "time": "days since 1950-01-01",
        "speed_radius": "m",
        "amplitude": "m",
        "speed_average": "m/s",
    }
    variables = {
        name: (("obs", "NbSample")[: values.ndim], values, {"units": units.get(name, "1")})
        for name, column in rows.drop(columns="day").items()
        for values in [np.array(column.tolist())]
    }
    return xr.Dataset(variables).rename(sign="cyclonic_type")


def imported(rows, folder):
    as_atlas(rows).to_netcdf(folder / "atlas.nc")
    return hepta.import_atlas(folder / "atlas.nc", folder / "imported")


def centre_at(place, days):
    """Where the eddy of `drifting` is. It passes the place on day 3."""
    return moved(
        *PLACES[place],
        SPEED * 86_400 * (np.asarray(days) - 3) * np.exp(1j * np.radians(90 - HEADING)),
    )


def nodes_round(place, step):
    """About `step` degrees of latitude apart, over 500 km."""
    (lon, lat), line = PLACES[place], np.arange(-2.3, 2.3, step)
    return lon + line / np.cos(np.radians(lat)), lat + line


@cache
def drifting(place):
    """A run of seven days with one Gaussian anticyclone, whose speed radius is `RADIUS`."""
    lon, lat = nodes_round(place, 0.06)
    away = [from_centre(lon, lat[:, None], centre_at(place, day))[0] for day in range(7)]
    heights = 0.2 * np.exp(-0.5 * (np.array(away) / RADIUS) ** 2)
    ocean = dataset({"lon": (lon + 180) % 360 - 180, "lat": lat}, adt=heights)
    return hepta.track(ocean, eddies=True, zero_is_land=False).select(min_amplitude=0.1)


def temperature(lon, lat, values, days):
    return dataset({"lon": lon, "lat": lat}, np.asarray(days, float), sst=values).sst.assign_attrs(
        units="K"
    )


def warm_core(place, curvilinear=False):
    """A warm patch that follows the eddy, on water that warms to the east, stamped at noon."""
    lon, lat = nodes_round(place, 0.035)
    x, y = np.meshgrid(lon, lat)
    if curvilinear:
        x, y = moved(*PLACES[place], offsets(x, y, *PLACES[place]) * np.exp(0.5j))
    away = np.array([offsets(x, y, *centre_at(place, day)) for day in range(7)]) / RADIUS
    values = 280 + np.arange(7)[:, None, None] + known(away)
    return temperature(*((x, y) if curvilinear else (lon % 360, lat)), values, np.arange(7) + 0.5)


def known(radii):
    return np.exp(-2 * abs(radii) ** 2) + 0.1 * radii.real
