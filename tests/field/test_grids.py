"""Regions, seams, poles and Cartesian domains."""

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.errors import InputError
from hepta_dask.field.units import metres_per_second
from tests.field.ocean import cube, ocean, opened, warnings_of, with_coordinate

GLOBE = ocean()
WEST = with_coordinate(GLOBE, "lon", (GLOBE.lon.values + 180) % 360 - 180).sortby("lon")


@pytest.mark.parametrize("dataset", [GLOBE, WEST], ids=["0 to 360", "-180 to 180"])
@pytest.mark.parametrize(
    ("west", "east", "first"), [(-30, 20, 330), (330, 20, 330), (160, -150, 160), (160, 210, 160)]
)
def test_region_crosses_either_seam(dataset, west, east, first):
    field = opened(dataset, region=(west, east, 15, 45))
    lon = (first + 10 * np.arange(6)) % 360
    assert not field.grid.period_x
    np.testing.assert_array_equal(np.diff(field.grid.x), 10)
    np.testing.assert_array_equal(field.grid.x % 360, lon)
    np.testing.assert_array_equal(cube(field)[:, 0], GLOBE.uo.sel(lon=lon, lat=slice(15, 45)))


def test_longitudes_of_results_follow_the_input():
    assert hepta.find_points(GLOBE.isel(time=0)).lon.max() > 180
    assert hepta.find_points(WEST.isel(time=0)).lon.min() < 0


def test_band_of_latitude_stays_periodic():
    assert opened(GLOBE, region=(-180, 180, 15, 45)).grid.period_x == 360


@pytest.mark.parametrize("lon", [[0, 10, 20, 340, 350], [340, 350, 0, 10, 20]])
def test_regional_file_across_the_seam_is_one_piece(lon):
    field = opened(GLOBE.sel(lon=lon))
    np.testing.assert_array_equal(field.grid.x % 360, [340, 350, 0, 10, 20])
    np.testing.assert_array_equal(np.diff(field.grid.x), 10)
    np.testing.assert_array_equal(cube(field)[:, 1], GLOBE.vo.sel(lon=field.grid.x % 360))
    assert not field.grid.period_x


def test_globe_that_lacks_a_column_does_not_wrap():
    assert not opened(GLOBE.isel(lon=slice(35))).grid.period_x
    assert not opened(GLOBE, periodic="none").grid.period_x


def test_pole_rows_are_left_out():
    field = opened(ocean(lat=np.linspace(90, -90, 13)))
    np.testing.assert_array_equal(field.grid.y, np.linspace(-75, 75, 11))


def test_uneven_spacing_is_kept():
    lat = np.array([10, 11, 13, 17, 25, 41.0])
    np.testing.assert_array_equal(opened(ocean(lat=lat)).grid.y, lat)


@pytest.mark.parametrize(
    ("dataset", "settings", "message"),
    [
        (GLOBE, {"region": (0, 5, -40, -20)}, "no whole cell.*latitude 10 to 65"),
        (GLOBE.isel(lat=[0, 2, 1, 3]), {}, "'lat' repeat or are out of order"),
        (GLOBE.isel(lon=[0, 1, 3, 2, 4]), {}, "'lon' repeat or are out of order"),
        (GLOBE.isel(lon=slice(9)), {"periodic": "x"}, "does not go round the globe"),
        (GLOBE, {"periodic": "xy"}, "Latitude cannot wrap"),
        (GLOBE.isel(lat=[3]), {}, "at least 2 × 2"),
        (GLOBE.drop_vars(["lon", "lat"]), {}, "no coordinates.*--grid"),
        (GLOBE, {"x": "a", "y": "b"}, "no variable 'a' for --x"),
        (with_coordinate(GLOBE, "lat", GLOBE.lat.values * 1e3), {}, "--coordinate-units"),
    ],
)
def test_unusable_grid_is_refused(dataset, settings, message):
    with pytest.raises(InputError, match=message):
        opened(dataset, **settings)


def box(nodes, **attributes):
    """Two vortices of each sign in a periodic square of side 16."""
    y, x = np.meshgrid(*[2 * np.pi / 16 * np.arange(nodes) + 0.1] * 2, indexing="ij")
    flow = {"u": np.sin(x) * np.cos(y), "v": -np.cos(x) * np.sin(y)}
    axes = {name: (name, np.arange(float(nodes)), attributes) for name in "xy"}
    return xr.Dataset({name: (("y", "x"), it, {"units": "m/s"}) for name, it in flow.items()}, axes)


@pytest.mark.parametrize("nodes", [16, 17], ids=["open", "with its end repeated"])
def test_doubly_periodic_domain(nodes):
    grid = opened(box(nodes, units="km"), periodic="xy").grid
    assert (grid.shape, grid.period_x, grid.period_y) == ((16, 16), 16e3, 16e3)
    points = hepta.find_points(box(nodes, units="km"), periodic="xy")
    assert sorted(points.polarity.values) == [-1, -1, 0, 0, 0, 0, 1, 1]


def test_cartesian_polarity_follows_the_hemisphere():
    north, south = (hepta.find_points(box(16, units="m"), hemisphere=it) for it in (None, "south"))
    assert north.polarity.any()
    np.testing.assert_array_equal(south.polarity, -north.polarity)


def test_missing_coordinate_units_are_assumed_aloud():
    field = opened(box(16))
    assert not field.grid.geographic
    assert "metres assumed" in warnings_of(field)


@pytest.mark.parametrize(
    ("spellings", "factor"),
    [
        ("m/s|m s-1|m s**-1|m.s-1|m s^-1|ms-1|M/S|m/sec|meter second-1|metres per second", 1),
        ("m s⁻¹|meters/second|m*s^-1|m s^{-1}|[m/s]|meter_per_second", 1),
        ("cm/s|cm s-1|centimeter/s|cms-1|0.01 m/s|1e-2 m s-1|10^-2 m/s|10-2 m.s-1|10*mm/s", 0.01),
        ("km/h|km hr-1", 1 / 3.6),
        ("knots|kt|kts", 1852 / 3600),
        ("m|m2/s|m s-2|Pa/s|1|ms", None),
    ],
)
def test_units_of_speed(spellings, factor):
    assert [metres_per_second(it) for it in spellings.split("|")] == pytest.approx(
        [factor] * len(spellings.split("|"))
    )
