"""Paths against closed forms, on every kind of grid, and what stops a particle."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import hepta_dask as hepta
from hepta_dask.core.categories import Fate
from hepta_dask.demo import make_ocean
from hepta_dask.products.transport import currents
from tests.products.transport import flows
from tests.products.transport.flows import (
    DAY,
    KM,
    dataset,
    date,
    in_memory,
    kilometres,
    unit_vectors,
)

AXIS = np.arange(-200.0, 201.0, 10.0) * KM


@pytest.fixture(scope="module")
def ocean():
    return hepta.track(make_ocean(days=11))


def lattice():
    return np.meshgrid(np.linspace(142, 158, 25), np.linspace(29, 39, 20))


def turned(spin, seconds, lon, lat):
    x, y, z = Rotation.from_rotvec(np.multiply(spin, seconds)).apply(unit_vectors(lon, lat)).T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))


@pytest.mark.parametrize("days", [9.5, -9.5])
def test_solid_rotation_carries_particles_across_the_seam_with_uneven_steps(days):
    spin = np.array([0.2, 0.1, 1.0]) * 1e-6
    lon, lat, times = np.arange(0.0, 360), np.arange(-80.0, 81), [0, 1, 3.5, 4, 7, 10]
    result = in_memory(dataset(flows.solid_rotation(spin), lon, lat, times, True), max_gap="9d")
    start = np.array([350.0, 10.0, 359.5, -20.0]), np.array([-50.0, 0.0, 30.0, 60.0])
    paths = result.advect(*start, date(0.25 if days > 0 else 9.75), days)
    assert list(paths.time.values[[0, -1]]) == [date(0.25), date(9.75)][:: int(np.sign(days))]
    assert paths.lon.dims == ("particle", "time")
    assert ((paths.lon >= 0) & (paths.lon < 360)).all()
    for time in paths.time.values:
        exact = turned(spin, (time - paths.time.values[0]) / np.timedelta64(1, "s"), *start)
        here = paths.sel(time=time)
        assert kilometres(here.lon.values, here.lat.values, *exact).max() < 0.3  # Of 5,000.


def test_a_curvilinear_grid_carries_particles_over_the_pole():
    x, y = np.meshgrid(*[np.arange(-1510.0, 1500.0, 50.0)] * 2)
    x = x + 0.3 * y + 60 * np.sin(y / 500)
    lon, lat = np.degrees(np.arctan2(y, x)), 90 - np.hypot(x, y) / 111.2
    spin, start = np.array([1e-7, 0.0, 0.0]), (np.array([90.0, 80.0]), np.array([87.0, 86.0]))
    result = in_memory(dataset(flows.solid_rotation(spin), lon, lat, range(15), True))
    end = result.advect(*start, date(0), 14).isel(time=-1)
    assert (end.lon < 0).all()
    assert kilometres(end.lon.values, end.lat.values, *turned(spin, 14 * DAY, *start)).max() < 1


def test_an_accelerating_current_on_an_uneven_grid():
    x = np.cumsum(5 * KM * 1.04 ** np.arange(40))
    flow = dataset(lambda t, *_: (0.1 + 0.05 * t / DAY, 0.1), x, x, [0, 0.5, 2, 3, 6])
    end = in_memory(flow, max_gap="9d").advect(20 * KM, 30 * KM, date(0), 5).isel(time=-1)
    exact = 20 * KM + (0.1 * 5 + 0.025 * 25) * DAY, 30 * KM + 0.5 * DAY
    np.testing.assert_allclose([end.x.item(), end.y.item()], exact, rtol=2e-3)


def test_a_periodic_plane_is_left_and_entered_on_both_axes():
    axis = np.arange(8) * 10 * KM
    result = in_memory(dataset(lambda *_: (1.0, -0.5), axis, axis, range(4)), periodic="xy")
    end = result.advect(75 * KM, 5 * KM, date(0), 3).isel(time=-1)
    exact = np.array([75 * KM + 3 * DAY, 5 * KM - 1.5 * DAY]) % (80 * KM)
    np.testing.assert_allclose([end.x.item(), end.y.item()], exact, atol=0.1)


def test_reversing_time_brings_particles_back(ocean):
    there = ocean.advect(*lattice(), "2020-01-01", 10)
    there = there.isel(particle=there.fate.values == Fate.AFLOAT)
    back = ocean.advect(there.last_lon, there.last_lat, "2020-01-11", -10)
    start = there.lon.values[:, 0], there.lat.values[:, 0]
    assert np.median(kilometres(*start, there.last_lon.values, there.last_lat.values)) > 30
    missed = kilometres(*start, back.last_lon.values, back.last_lat.values)
    assert np.median(missed) < 0.02
    assert missed.max() < 1


@pytest.mark.parametrize("days", [10, -10])
def test_a_path_depends_neither_on_other_particles_nor_on_what_is_read(ocean, monkeypatch, days):
    start = date(5 - days / 2)
    together = ocean.advect(*lattice(), start, days)
    monkeypatch.setattr(currents, "MARGIN", 1)
    monkeypatch.setattr(currents, "_BLOCK_NODES", 500)
    for n in (110, 137, 333):
        alone = ocean.advect(*(part.flat[n] for part in lattice()), start, days)
        xr.testing.assert_identical(alone, together.isel(particle=[n]))


def test_a_particle_that_stops_says_why_when_and_where():
    flow = dataset(lambda *_: (0.5, 0.0), AXIS, AXIS, range(6))
    flow["u"].loc[{"x": 50 * KM, "y": slice(90 * KM, 110 * KM)}] = np.nan
    flow["u"].loc[{"time": date(3), "y": -100 * KM}] = np.nan
    x, y = np.array([(-150, 0), (150, 0), (0, 100), (-150, -100), (50, 100), (300, 0)]).T * KM
    paths = in_memory(flow).advect(x, y, date(0), 5)
    assert [Fate(it).name for it in paths.fate.values] == [
        *("AFLOAT", "DOMAIN_EDGE", "COAST", "GAP", "NOT_RELEASED", "NOT_RELEASED")
    ]
    np.testing.assert_allclose(paths.days, [5, 50 / 43.2, 40 / 43.2, 2, 0, 0], atol=0.12)
    np.testing.assert_allclose(paths.last_x, x + paths.days * 0.5 * DAY, atol=0.1)
    assert np.isfinite(paths.x).sum("time").values.tolist() == [6, 2, 1, 3, 1, 1]


def test_no_particle_crosses_a_gap_in_the_record():
    result = in_memory(dataset(lambda *_: (0.01, 0.0), AXIS, AXIS, [0, 1, 2, 3, 20, 21]))
    paths = result.advect(0, 0, date(21), -20)
    assert (paths.fate.item(), paths.days.item()) == (Fate.GAP, -1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((150, 35, "2020-01-08", 5), "run past the record.*Give days=3,"),
        ((150, 35, "2020-01-03", -5), "Give days=-2,"),
        ((150, 35, "2019-01-03", 5), "outside the record"),
        ((150, 35, "soon", 5), "Give start as a date"),
        ((150, 35, "2020-01-03", 0), "not 0"),
        (([150, 151], [35, 36, 37], "2020-01-03", 1), "one shape"),
        ((35, 150, "2020-01-03", 1), "Give lon first"),
    ],
)
def test_what_cannot_be_advected_is_refused(ocean, arguments, message):
    with pytest.raises(hepta.InputError, match=message):
        ocean.advect(*arguments)


def test_no_particles_give_no_paths(ocean):
    assert ocean.advect([], [], "2020-01", np.timedelta64(36, "h")).lon.shape == (0, 3)
