"""Eddies may be found in a filtered flow, but water moves with the whole one."""

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.products.eddies.oceans import CORIOLIS, hill, plane, story


def in_a_current(t, z):
    """Two eddies that stand still in a current, which flows through their outer parts."""
    return hill(z, 20.3 + 20.2j) + hill(z, 38.6 + 19.7j) - 0.012 * z.imag


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("current")
    plane(story(in_a_current, 8)).to_netcdf(folder / "ocean.nc")
    options = {"eddies": True, "coriolis": CORIOLIS}
    plain = hepta.track(folder / "ocean.nc", folder / "plain", **options)
    return plain, hepta.track(folder / "ocean.nc", folder / "filtered", high_pass=300, **options)


def test_particles_and_maps_are_those_of_the_unfiltered_run(runs, tmp_path):
    start = [1e5, 2e5], [1e5, 3e5], "2020-01-01", 5
    expected, found = (run.advect(*start) for run in runs)
    xr.testing.assert_equal(found, expected)
    assert abs(runs[1].advect(*start, filtered_flow=True).last_x - found.last_x).min() > 2e4

    options = {"days": 3, "every": 4, "refine": 1}
    expected, found = (hepta.find_ftle(run, **options).ftle for run in runs)
    xr.testing.assert_equal(found, expected)
    old = hepta.find_ftle(runs[1], output=tmp_path / "old", filtered_flow=True, **options).ftle
    assert abs(old.end_x - found.end_x).median() > 1e4


def test_the_current_takes_water_that_the_filtered_flow_would_keep(runs, tmp_path):
    kept = [
        hepta.find_retention(runs[1], output=tmp_path / str(it), days=7, filtered_flow=it)
        .select(polarity="anticyclonic", min_amplitude=0.05)
        .retention.mean_retention.mean()
        for it in (False, True)
    ]
    assert kept[0] < kept[1] == pytest.approx(1, abs=0.01)


def test_manifolds_are_lines_of_the_whole_flow(runs, tmp_path):
    lines = [
        hepta.find_manifolds(runs[1], output=tmp_path / str(it), days=4, filtered_flow=it).manifolds
        for it in (False, True)
    ]
    assert lines[0].saddle_distance.median() > 10 * lines[1].saddle_distance.median()


def test_an_eddy_that_leaves_the_domain_has_an_unknown_retention(tmp_path):
    plane(story(lambda t, z: hill(z, 15.3 - 20 * t + 20.2j), 21)).to_netcdf(tmp_path / "ocean.nc")
    run = hepta.track(tmp_path / "ocean.nc", tmp_path / "run", eddies=True, coriolis=CORIOLIS)
    table = hepta.find_retention(run, days=5).observations().query("id == 0")
    gone = table.step + 5 > table.step.max()
    assert set(table.end_cause) == {"domain_edge"}
    assert table.retention[gone].isna().all()
    assert np.isfinite(table.retention[~gone]).all()
