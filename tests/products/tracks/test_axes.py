"""Points followed through depth."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hepta_dask as hepta
from hepta_dask.core.categories import Cause, Kind, Polarity
from tests.commands import hepta_command
from tests.conventions import cf_complaints

DEPTHS = np.array([0.0, 10.0, 40.0, 150.0, 400.0, 1000.0, 2500.0])


def tilted_vortex(floor=np.inf):
    """Its centre moves 12 m east and 5 m south for each metre down, and 3 km east in a day."""
    km = np.arange(0.0, 60.0, 4.0)
    day, depth, y, x = np.meshgrid([0.0, 1.0], DEPTHS, km * 1e3, km * 1e3, indexing="ij")
    u = -1e-5 * (y - 41_000 + 5 * depth)
    v = 1e-5 * (x - 9_000 - 12 * depth - 3_000 * day)
    dimensions, speed = ("time", "depth", "y", "x"), {"units": "m/s"}
    return xr.Dataset(
        {
            name: (dimensions, np.where(depth > floor, np.nan, w), speed)
            for name, w in zip("uv", (u, v), strict=True)
        },
        coords={
            "time": np.array(["2020-01-01", "2020-01-02"], "M8[ns]"),
            "depth": ("depth", DEPTHS, {"units": "m", "positive": "down"}),
            "y": ("y", km, {"units": "km"}),
            "x": ("x", km, {"units": "km"}),
        },
    )


@pytest.mark.parametrize("order", [1, -1], ids=["top first", "bottom first"])
def test_a_tilted_vortex_has_its_known_tilt_on_each_snapshot(order):
    axes = hepta.find_axes(tilted_vortex().isel(depth=slice(None, None, order))).axes
    assert axes.id.values.tolist() == axes.step.values.tolist() == [0, 1]
    assert_allclose([axes.top, axes.bottom], [[0, 0], [2500, 2500]])
    assert_allclose(axes.tilt, 13.0)
    assert_allclose(axes.tilt_direction, np.arctan2(-5, 12))
    assert_allclose([axes.slope_east / 12, axes.slope_north / -5], 1.0, rtol=1e-5)
    assert_allclose(axes.x, 9_000 + 12 * axes.depth + 3_000 * (axes.time.dt.day - 1), atol=1e-3)
    assert (axes.polarity == Polarity.CYCLONIC).all()


def test_the_sea_floor_ends_an_axis_as_a_coast_does():
    axes = hepta.find_axes(tilted_vortex(floor=500.0), end="2020-01-01").axes
    assert (axes.top_cause, axes.bottom_cause) == (Cause.RECORD, Cause.COAST)
    assert axes.bottom == 400.0


@pytest.mark.slow
def test_axes_of_a_real_model_begin_at_its_surface_points(shared_data, tmp_path):
    files = shared_data / "glo12-ionian-3d"
    hepta_command("axes", files, "-o", tmp_path, "--workers", 1, "--dashboard", "off")
    axes, surface = hepta.open_run(tmp_path).axes, hepta.find_points(files, level_index=0)
    assert_allclose(axes.lon[axes.level == 0], surface.lon)
    assert (axes.bottom - axes.top)[axes.kind == Kind.ELLIPTIC].max() > 1000
    assert Cause.GAP not in axes.bottom_cause
    assert cf_complaints(tmp_path / "axes.nc") == []
