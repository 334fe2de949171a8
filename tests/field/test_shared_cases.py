"""Small inputs that release 1 misread, and producers' files that it misread or refused."""

import netCDF4
import numpy as np
import pytest

import hepta_dask as hepta
from hepta_dask.errors import InputError
from tests.field.ocean import cube, labels, opened, warnings_of
from tests.support import unavailable

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.slow

CLEAN = {
    "roms_eastward_no_standard_name": {},
    "roms_cut_by_box": {},
    "forecast_fixed_lead": {},
    "forecast_reference_and_lead": {},
    "forecast_runs_by_steps": {},
    "origin_with_short_zone": {},
    "origin_day_first": {"time_units": "days since 2021-02-01"},
    "stamp_at_end_of_mean": {},
    "wrf_times_only": {},
    "era5_old_and_new": {},
    "era5_expver": {},
    "shared_boundary_snapshot": {},
    "daily_and_mean_files": {"prefer": "1d"},
    "wrf_landmask": {},
    "mask_marks_bad_points": {"mask": "mask=1"},
    "mom6_static": {},
}


@pytest.fixture(scope="module")
def cases(shared_data):
    if not (shared_data.parent / "cases").is_dir():
        unavailable("the generated inputs in ../shared/cases are not here")
    return shared_data.parent / "cases"


def centres(inputs, **settings):
    """The step, polarity and position of each centre on a snapshot, sorted."""
    tracks = hepta.track(inputs, **settings).tracks
    table = np.column_stack([tracks.step, tracks.polarity, tracks.lon, tracks.lat])
    table = table[(table[:, 0] >= 0) & (table[:, 1] != 0)]
    return table[np.lexsort(table.T[::-1])]


@pytest.mark.parametrize("name", CLEAN)
def test_case_is_clean(name, cases):
    if CLEAN[name]:
        flag = next(iter(CLEAN[name])).replace("_", "-")
        with pytest.raises(InputError, match=f"--{flag} '?{next(iter(CLEAN[name].values()))}"):
            opened(cases / name)
    assert labels(opened(cases / name, **CLEAN[name])) == labels(opened(cases / "clean.nc"))
    found, clean = centres(cases / name, **CLEAN[name]), centres(cases / "clean.nc")
    np.testing.assert_allclose(found, clean, atol=0.02)  # A tenth of a cell.


@pytest.mark.parametrize(
    ("name", "settings", "dates"),
    [
        ("digits_with_hours", {}, ["2021-02-28", "2021-02-28 12:00", "2021-03-02 12:00"]),
        ("iri_calendar_360", {}, ["2021-03-16", "2021-04-16", "2021-08-16"]),
        (
            "two_products_interleaved",
            {"prefer": "reprocessed"},
            ["2021-03-01", "2021-03-02", "2021-03-06 12:00"],
        ),
    ],
)
def test_case_has_the_clean_flow_at_other_dates(name, settings, dates, cases):
    field = opened(cases / name, **settings)
    assert [labels(field)[k] for k in (0, 1, 5)] == dates
    np.testing.assert_array_equal(cube(field), cube(opened(cases / "clean.nc")))
    assert not settings or "--prefer reprocessed" in warnings_of(opened(cases / name))


@pytest.mark.parametrize("name", ["unsigned_range", "unpacked_fill"])
def test_case_equals_its_expected_file(name, cases):
    found, expected = (cube(opened(cases / name / it)) for it in ("flow.nc", "expected.nc"))
    np.testing.assert_allclose(found, expected, atol=3e-5)


def test_cases_on_projections_and_a_swath(cases):
    south, clean = centres(cases / "south_polar_projection"), centres(cases / "clean.nc")
    assert (south[:, 3] < -85).all()
    x = hepta.track(cases / "south_polar_projection", grid_mapping="none").tracks
    assert (hepta.track(cases / "south_polar_projection").tracks.polarity == -x.polarity).all()
    assert len(south) == len(clean)
    for name in ("projected_east_north", "grid_eastward_wind"):
        assert hepta.find_points(cases / name).polarity.values.tolist() == [1]
    assert hepta.find_points(cases / "swath").sizes["point"] == 4


def test_rim_of_zeros_in_pop_makes_no_points(shared_data):
    points = hepta.find_points(shared_data / "pop-coastal-zeros", u="urot", v="vrot")
    assert 217 <= points.sizes["point"] <= 219


def test_wrf_wind_is_dated_unmasked_and_along_the_grid(shared_data):
    field = opened(shared_data / "wrf-cropped", u="U10", v="V10")
    assert labels(field) == ["2005-09-21", *(f"2005-09-21 0{hour}:00" for hour in (3, 6, 9))]
    with netCDF4.Dataset(next((shared_data / "wrf-cropped").iterdir())) as file:
        np.testing.assert_array_equal(cube(field)[:, 0], file["U10"][:])


def test_radar_file_with_reversed_latitudes_reads_as_it_does_alone(shared_data):
    paths = sorted((shared_data / "hfr-acorn-perhour").iterdir())
    np.testing.assert_array_equal(cube(opened(paths)), [cube(opened(it))[0] for it in paths])


def test_hycom_components_are_brought_together_and_its_layers_are_no_depths(shared_data):
    field = opened(shared_data / "hycom-layers", level_index=0)
    with netCDF4.Dataset(shared_data / "hycom-layers" / "hycom.gdp.u.nc") as file:
        expected = np.interp(field.grid.x, file["lon"][1], file["u"][0, 0, 1])
        row = list(field.grid.y).index(file["lat"][1, 0])
    np.testing.assert_allclose(cube(field)[0, 0, row], expected, atol=1e-4)
    for settings in ({"level": 3}, {"along": "depth"}):
        with pytest.raises(InputError, match="layer numbers"):
            opened(shared_data / "hycom-layers", **settings)


def test_meps_member_is_chosen_with_or_without_a_level(shared_data):
    folder = shared_data / "meps-ensemble"
    with pytest.raises(InputError, match="3 ensemble members"):
        opened(folder, u="x_wind_10m", v="y_wind_10m")
    with netCDF4.Dataset(next(folder.iterdir())) as file:
        for name, settings, level in (("10m", {}, 0), ("ml", {"level_index": 60}, 60)):
            field = opened(folder, u=f"x_wind_{name}", v=f"y_wind_{name}", member=1, **settings)
            np.testing.assert_array_equal(
                cube(field)[:, 0], file[f"x_wind_{name}"][:, level, 1].filled(np.nan)
            )


def test_polar_grid_is_read_where_it_has_positions(shared_data):
    field = opened(shared_data / "ease-grid-winds", level=850)
    with netCDF4.Dataset(next((shared_data / "ease-grid-winds").iterdir())) as file:
        speeds = np.hypot(file["u"][0, 1], file["v"][0, 1])[file["latitude"][:] > -999]
    found = np.hypot(*cube(field)[0])
    np.testing.assert_allclose(np.sort(found[np.isfinite(found)]), np.sort(speeds), rtol=1e-6)


def test_schism_is_refused_as_a_mesh(shared_data):
    with pytest.raises(InputError, match="unstructured mesh"):
        opened(shared_data / "schism-mesh")
