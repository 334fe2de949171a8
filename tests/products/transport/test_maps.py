"""FTLE, LAVD and end positions against closed forms."""

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.core.categories import Fate
from hepta_dask.products.transport import currents, vorticity
from tests.products.transport import flows
from tests.products.transport.flows import DAY, KM, dataset, run_of

AXIS = np.arange(-205.0, 206.0, 10.0) * KM
RATE = 0.2 / DAY


def maps_of(flow, folder, track=None, **options):
    return hepta.find_ftle(run_of(flow, folder, **track or {}).path, **options).ftle.isel(time=0)


def test_solid_rotation_of_the_sphere_stretches_nothing(tmp_path):
    lon, lat = np.arange(-180.0, 180, 2), np.arange(-88.0, 89, 2)
    flow = dataset(flows.solid_rotation([1e-6, 0, 5e-7]), lon, lat, [0, 4, 8], True)
    maps = maps_of(flow, tmp_path, days=4, refine=1).load()
    assert maps.ftle_forward.isel(x=[0, -1]).notnull().mean() > 0.8
    assert np.nanmax(abs(maps.end_lat - maps.lat)) > 19  # In degrees that would be a stretch.
    for name in ("ftle_forward", "ftle_backward"):
        assert np.nanmedian(abs(maps[name])) * 4 * DAY < 3e-4
        assert np.nanmax(abs(maps[name].where(abs(maps.lat) < 60))) * 4 * DAY < 3e-3


@pytest.mark.parametrize("grid", ["even", "uneven", "curvilinear"])
def test_a_linear_saddle_has_its_own_rate_as_exponent(tmp_path, grid):
    x, y = (AXIS + 3e-12 * AXIS**3,) * 2 if grid == "uneven" else (AXIS, AXIS)
    if grid == "curvilinear":
        x, y = np.meshgrid(x, y)
        x, y = 0.9 * x + 0.4 * y, y - 0.3 * x + 8 * KM * np.sin(x / (100 * KM))
    maps = maps_of(dataset(flows.saddle(RATE), x, y, range(9)), tmp_path, days=3.5, refine=2)
    for way, place, sign in (("forward", "end", 1), ("backward", "origin", -1)):
        known = maps[f"ftle_{way}"].notnull().values
        assert 0.2 < known.mean() < 0.8
        errors = abs(maps[f"ftle_{way}"].values[known] / RATE - 1)
        assert np.median(errors) < (1e-3 if grid == "even" else 5e-3)
        assert errors.max() < (1e-3 if grid == "even" else 5e-2)
        exact = maps.x * np.exp(sign * 0.7)
        assert np.nanmax(abs(maps[f"{place}_x"] - exact)) < (20 if grid == "even" else 300)
    assert np.nanmax(maps.lavd) < (1e-6 if grid == "even" else 0.02)


def test_lavd_is_the_deviation_from_the_mean_of_the_whole_domain(tmp_path):
    """Here the vorticity is -2 c y t, and no particle changes its y."""
    c, y = 1e-17, AXIS + 205 * KM
    flow = dataset(lambda t, _, y: (c * y * y * t, 0.0), AXIS, y, range(4))
    region = (-100 * KM, 0, 20 * KM, 100 * KM)
    maps = maps_of(flow, tmp_path, {"periodic": "x"}, days=3, direction="forward", region=region)
    assert "ftle_backward" not in maps
    assert (maps.x.values[[0, -1]] / KM).tolist() == [-95, -5]
    exact = c * abs(maps.y - y.mean()) * (3 * DAY) ** 2
    np.testing.assert_allclose(maps.lavd / exact, 1, rtol=1e-4)


def test_a_curvilinear_grid_gives_what_a_rectilinear_one_does(tmp_path):
    flow, found = flows.cells(6.0), []
    lon, lat = np.arange(174.0, 186.01, 0.1), np.arange(40.0, 48.01, 0.1)
    x, y = np.meshgrid(lon, lat)
    bend = np.sin(np.pi * (x - 174) / 12) * np.sin(np.pi * (y - 40) / 8)
    for name, nodes in (("straight", (lon, lat)), ("bent", (x + 0.7 * bend, y - 0.5 * bend))):
        (tmp_path / name).mkdir()
        options = {"days": 5, "refine": 2, "direction": "forward"}
        found.append(maps_of(dataset(flow, *nodes, range(6), True), tmp_path / name, **options))
    straight, bent = found
    straight = straight.swap_dims(x="lon", y="lat").assign(end_lon=lambda it: it.end_lon % 360)
    there = straight.interp(
        lon=bent.lon.reset_coords(drop=True) % 360, lat=bent.lat.reset_coords(drop=True)
    )
    assert (
        np.nanmedian(flows.kilometres(there.end_lon, there.end_lat, bent.end_lon, bent.end_lat))
        < 0.1
    )
    for name in ("ftle_forward", "lavd"):
        difference = abs(there[name].values - bent[name].values)
        assert np.nanpercentile(difference, 95) < 0.02 * np.nanmax(bent[name])


def test_a_stopped_particle_never_passes_for_a_small_exponent(tmp_path):
    flow = dataset(lambda *_: (0.5, 0.0), AXIS, AXIS, range(3))
    flow["u"].loc[{"x": 5 * KM, "y": 5 * KM}] = np.nan
    maps = maps_of(flow, tmp_path, days=2, direction="forward", refine=2).load()
    row = maps.fate_forward.sel(y=5 * KM)
    assert row.sel(x=np.array([-150, -50, 5, 50, 150]) * KM).values.tolist() == [
        *(Fate.AFLOAT, Fate.COAST, Fate.NOT_RELEASED, Fate.AFLOAT, Fate.DOMAIN_EDGE)
    ]
    for name in ("ftle_forward", "lavd", "end_x", "end_y"):
        assert maps[name].where(maps.fate_forward != Fate.AFLOAT).isnull().all()
    beside = maps.sel(x=-50 * KM, y=15 * KM)
    assert beside.fate_forward == Fate.AFLOAT
    assert np.isnan(beside.ftle_forward)
    assert abs(maps.ftle_forward.sel(x=15 * KM, y=5 * KM)) < 1e-12  # Its neighbour is land.


@pytest.mark.parametrize("periodic", ["none", "xy"])
def test_tiling_changes_no_value(tmp_path, monkeypatch, periodic):
    axis = np.arange(24) * 10 * KM
    flow = dataset(flows.cells(120 * KM), axis, axis, range(7))
    flow["u"][:, 10:12, 0] = np.nan
    options = {"days": 2.5, "refine": 2}
    whole = maps_of(flow, tmp_path, {"periodic": periodic}, **options).load()
    monkeypatch.setattr(currents, "MARGIN", 1)
    (tmp_path / "tiled").mkdir()
    track = {"periodic": periodic, "tile": (2, 9, 9)}
    xr.testing.assert_equal(
        maps_of(flow, tmp_path / "tiled", track, tile_points=300, **options), whole
    )
    part = maps_of(flow, tmp_path, {"periodic": periodic}, region=(3e4, 9e4, 5e4, 15e4), **options)
    xr.testing.assert_equal(part, whole.sel(x=part.x, y=part.y))
    monkeypatch.setattr(vorticity, "BAND_NODES", 100)
    (tmp_path / "bands").mkdir()
    xr.testing.assert_allclose(maps_of(flow, tmp_path / "bands", track, **options), whole)


def test_a_region_across_the_seam_has_ascending_longitudes(tmp_path):
    lon, lat = np.arange(-180.0, 180, 5), np.arange(-40.0, 41, 5)
    run = run_of(dataset(flows.cells(60.0), lon, lat, range(3), True), tmp_path).path
    cut = hepta.find_ftle(run, days=1).select(region=(170, -170, 0, 20)).ftle.load()
    maps = hepta.find_ftle(run, days=1, region=(170, -170, 0, 20)).ftle
    assert maps.lon.values.tolist() == np.arange(170, 190.1, 1.25).tolist()
    np.testing.assert_array_equal(cut.lon % 360, maps.lon)
    np.testing.assert_allclose(cut.ftle_backward, maps.ftle_backward, rtol=1e-5)
