"""The questions in ../shared/cases/questions, which release 2 answered wrongly."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.commands import hepta_command

pytestmark = pytest.mark.slow

AGES = [4.25, 13.5, 20.75, 33.125]


@pytest.fixture(scope="module")
def cases(shared_cases):
    return shared_cases / "questions"


@pytest.fixture(scope="module")
def sea(cases, tmp_path_factory):
    return hepta.track(cases / "sea", tmp_path_factory.mktemp("sea") / "run", eddies=True)


@pytest.mark.parametrize("name", ["period_in_name", "period_stamp", "climatology", "period_bounds"])
def test_each_eddy_has_its_own_months_map(sea, cases, name):
    found = sea.composite(cases / name, "chlor_a")
    assert found.sizes["obs"] == (62 if name == "period_bounds" else 120)
    np.testing.assert_allclose(found.inside_mean, found.time.dt.month, atol=0.01)


def test_a_stale_range_is_named_and_can_be_ignored(sea, cases, caplog):
    logarithm = np.log10(xr.load_dataset(cases / "stale_limits" / "chl.nc").chlor_a)
    logarithm.attrs |= {"valid_min": 0.001, "valid_max": 100.0}
    sea.composite(logarithm)
    assert "--no-valid-range" in caplog.text
    centre = sea.composite(logarithm, valid_range=False)["mean"].sel(east=0, north=0)
    assert centre.sel(polarity="anticyclonic") == pytest.approx(-0.22, abs=0.02)


def test_a_composite_takes_the_option_that_it_advises(sea, cases, tmp_path):
    command = "composite", sea.path, cases / "missing_option", "-o", tmp_path / "out.nc"
    assert "--prefer" in hepta_command(*command, status=2).stderr
    hepta_command(*command, "--prefer", "NRT")
    assert xr.load_dataset(tmp_path / "out.nc").sizes["obs"] == 8


def test_water_moves_with_the_whole_flow(cases):
    result = hepta.track(cases / "filtered_flow", high_pass=500)
    end = result.advect(-38, 31.5, "2020-01-01", 20).last_lon.item()
    assert (end + 38) * 111.2 * np.cos(np.radians(31.5)) == pytest.approx(200, rel=0.03)


def test_atlases_that_overlap_are_refused(cases, tmp_path):
    with pytest.raises(hepta.InputError, match="overlap from 2020-01-11 to 2020-02-09"):
        hepta.import_atlas(cases / "atlas_twice", tmp_path / "run")


@pytest.mark.parametrize(
    ("name", "count", "births", "occupancy"),
    [("atlas_cut", 100, 0, 1), ("atlas_empty_days", 30, 2, 0.5), ("atlas_folder", 60, 0, 1)],
)
def test_an_atlas_is_counted(cases, tmp_path, name, count, births, occupancy):
    census = hepta.import_atlas(cases / name, tmp_path / "run").census(0.1)
    assert (census["count"].sum(), census.births.sum()) == (count, births)
    assert census.occupancy.max() == pytest.approx(occupancy, abs=0.0 if occupancy < 1 else 0.2)


def test_meta2_marks_its_interpolated_rows(cases, tmp_path):
    result = hepta.import_atlas(cases / "meta2_observed_flag", tmp_path / "run")
    assert result.observations().filled.sum() == 4


def answers(result, folder, **options):
    found = result.colocate(next(folder.glob("points.*")), **options)
    names = ("polarity", "age", "covered")
    return pd.DataFrame({name: np.ravel(found[name]) for name in names})


@pytest.mark.parametrize(
    "name",
    [
        *("clock_dropped", "zone_dropped", "time_units_ignored", "degrees_west", "ragged_stations"),
        *("ragged_id", "position_fill", "time_decoding", "clock_refused", "long_preamble"),
        *("comment_as_point", "own_dimensions", "zarr_points", "unobserved"),
    ],
)
def test_points_are_in_their_eddies(sea, cases, name):
    result = hepta.track(cases / name / "flow.nc", eddies=True) if name == "unobserved" else sea
    options = {"time_units": "days since 2020-01-01"} if name == "time_units_ignored" else {}
    found = answers(result, cases / name, **options)
    last = "anticyclonic" if name == "own_dimensions" else "cyclonic"
    assert found.polarity[:4].tolist() == ["anticyclonic"] * 3 + [last]
    np.testing.assert_allclose(found.age[:4], AGES, atol=1e-4)
    assert found.covered.tolist() == [True] * 4 + [False] * (len(found) - 4)


def test_an_unknown_argo_position_spoils_one_profile(sea, cases, caplog):
    assert not answers(sea, cases / "argo_unknown_position").covered.any()
    assert "1 without a time or a position, 2 at a time with no snapshot" in caplog.text


def test_a_table_of_drifters_keeps_their_ids(sea, cases, tmp_path):
    hepta_command("colocate", sea.path, cases / "ragged_id" / "points.nc", "-o", tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").id.tolist() == [9001, 9001, 9001, 9002]
