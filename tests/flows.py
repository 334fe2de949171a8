"""Velocity fields for tests, on a Cartesian grid whose cells are one metre unless stated."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import hepta_dask as hepta


class Flow(NamedTuple):
    """Arrays of shape (time, y, x), with snapshots one second apart unless `times` is given."""

    u: np.ndarray
    v: np.ndarray
    periodic: str = "none"
    times: np.ndarray | None = None

    def dataset(self):
        steps, rows, columns = self.u.shape
        times = np.arange(float(steps)) if self.times is None else self.times
        speed = {"units": "m/s"}
        return xr.Dataset(
            {"u": (("time", "y", "x"), self.u, speed), "v": (("time", "y", "x"), self.v, speed)},
            coords={
                "time": ("time", times, {"units": "s"}),
                "y": ("y", np.arange(float(rows)), {"units": "m"}),
                "x": ("x", np.arange(float(columns)), {"units": "m"}),
            },
        )

    def track(self, **options):
        return hepta.track(self.dataset(), periodic=self.periodic, zero_is_land=False, **options)


def analytic(function, steps, rows, columns):
    """Sample `function(t, y, x) -> (u, v)` on the nodes."""
    t, y, x = np.meshgrid(*(np.arange(float(n)) for n in (steps, rows, columns)), indexing="ij")
    return Flow(*function(t, y, x))


def random_flow(seed, texture, shape, missing=0.0, periodic="none"):
    """`missing` is the fraction of nodes that are land, and again of those that come and go."""
    random = np.random.default_rng(seed)
    if texture == "integers":
        u, v = random.integers(-2, 3, (2, *shape)).astype(float)
    else:
        u, v = random.normal(size=(2, *shape))
    if texture == "smooth":
        u, v = (gaussian_filter(part, (0.7, 0.9, 0.9), mode="wrap") for part in (u, v))
    absent = (random.random(shape[1:]) < missing) | (random.random(shape) < missing)
    absent[:, :2, :2] = False
    u[0, 0, 0] = 1.0
    u[absent] = v[absent] = np.nan
    return Flow(u, v, periodic)


def flows(textures=("smooth", "noise", "integers"), periodic=("none", "x", "xy"), largest=7):
    sizes = st.integers(3, largest)
    return st.builds(
        random_flow,
        seed=st.integers(0, 2**32),
        texture=st.sampled_from(textures),
        shape=st.tuples(st.integers(2, 4), sizes, sizes),
        missing=st.sampled_from([0.0, 0.05]),
        periodic=st.sampled_from(periodic),
    )


def flows_without_ties(**options):
    return flows(textures=("smooth", "noise"), **options)


def observations(tracks):
    """One row for each observation, with its track's id and kind."""
    table = tracks.drop_dims("trajectory").to_dataframe()
    for name in ("id", "kind"):
        table[name] = np.repeat(tracks[name].values, tracks.rowsize.values)
    return table


def assert_same_variables(one, other):
    """Two results hold the same tracks and events, to the bit."""
    xr.testing.assert_equal(one.tracks, other.tracks)
    xr.testing.assert_equal(one.events, other.events)
