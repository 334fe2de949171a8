"""Oceans whose eddies are known, and a way to run the eddy stages on them."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from hepta_dask.cluster import Capacity
from hepta_dask.core.geometry import METRES_PER_DEGREE
from hepta_dask.run.job import Job
from hepta_dask.run.settings import parse_settings

CELL = 10_000.0
CORIOLIS = 1e-4
GRAVITY = 9.81


class Built(NamedTuple):
    eddies: xr.Dataset
    events: xr.Dataset
    plan: object
    results: object

    def table(self):
        """One row for each observation, with its eddy's id and polarity."""
        table = self.eddies.drop_dims(["trajectory", "vertex"]).to_dataframe()
        for name in ("id", "polarity"):
            table[name] = np.repeat(self.eddies[name].values, self.eddies.rowsize.values)
        return table


def build(inputs, folder, tile=None, reading=None, **settings):
    """Track the input and build its eddies, with no cluster."""
    options = {"zero_is_land": False, "tile": tile, "eddies": True} | (reading or {}) | settings
    job = Job.from_inputs(inputs, folder, parse_settings(options))
    job = job.with_tiles(Capacity(1, 2**60))
    results = job.run_here()
    files = (folder / name for name in ("eddies.nc", "eddy_events.nc"))
    options = {"decode_times": False, "decode_timedelta": False}
    return Built(*(xr.load_dataset(path, **options) for path in files), job.plan, results)


def dataset(coordinates, days=None, **fields):
    """Daily fields of shape (time, row, column), on lon and lat or on x and y in metres."""
    across, up = coordinates
    flat = np.ndim(coordinates[across]) == 1
    dimensions = (up, across) if flat else ("row", "column")
    units = {"lon": "degrees_east", "lat": "degrees_north", "u": "m/s", "v": "m/s"}
    steps = len(next(iter(fields.values())))
    days = np.arange(float(steps)) if days is None else days

    def variable(name, where, values):
        return where, values, {"units": units.get(name, "m")}

    return xr.Dataset(
        {name: variable(name, ("time", *dimensions), values) for name, values in fields.items()},
        {n: variable(n, n if flat else dimensions, values) for n, values in coordinates.items()}
        | {"time": ("time", days, {"units": "days since 2020-01-01"})},
    )


def plane(heights, days=None):
    """Heights on a grid of CELL metres. Read it with `coriolis=CORIOLIS`."""
    _, rows, columns = heights.shape
    return dataset({"x": CELL * np.arange(columns), "y": CELL * np.arange(rows)}, days, adt=heights)


def story(height, steps, rows=40, columns=60):
    """The heights of `height(t, z)`, where t runs from 0 to 1 and z is column + i·row."""
    z = np.arange(columns) + 1j * np.arange(rows)[:, None]
    return np.array([height(t, z) for t in np.linspace(0, 1, steps)])


def hill(z, middle, radius=4.0, amplitude=0.2):
    """A Gaussian anticyclone, which is fastest at its radius."""
    return amplitude * np.exp(-0.5 * np.abs(z - middle) ** 2 / radius**2)


def turbulence(seed, shape):
    """Smooth random heights that are periodic in space."""
    noise = np.random.default_rng(seed).normal(size=shape)
    return gaussian_filter(noise, (1.2, 2.0, 2.0), mode="wrap")


def from_centre(lon, lat, centre):
    """Metres from a centre along the sphere, and the outward direction as east + i·north."""
    turn, lat, middle = np.radians(lon - centre[0]), np.radians(lat), np.radians(centre[1])
    outward = np.sin(turn) * np.cos(middle) + 1j * (
        np.sin(lat) * np.cos(middle) * np.cos(turn) - np.cos(lat) * np.sin(middle)
    )
    cosine = np.sin(lat) * np.sin(middle) + np.cos(lat) * np.cos(middle) * np.cos(turn)
    distance = METRES_PER_DEGREE * np.degrees(np.arctan2(np.abs(outward), cosine))
    return distance, outward / np.abs(outward)


def on_plane(heights, folder, days=None, **settings):
    """Build the eddies of heights on the grid of `plane`."""
    return build(plane(heights, days), folder, reading={"coriolis": CORIOLIS}, **settings)
