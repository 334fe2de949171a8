"""The inputs in ../shared/cases/inputs, which release 2 misread, and real sets in other forms."""

import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import hepta_dask as hepta
from hepta_dask.errors import InputError
from hepta_dask.field import open_scalar
from hepta_dask.field.scalar import read_scalar
from tests.field.ocean import cube, labels, opened, warnings_of

pytestmark = pytest.mark.slow

LAND_NODES = 66


@pytest.fixture
def cases(shared_cases):
    return shared_cases / "inputs"


def missing(field):
    return np.isnan(cube(field)[:, 0]).sum(axis=(1, 2)).tolist()


@pytest.mark.parametrize(
    ("name", "settings", "centre"),
    [
        ("positive_west_to_east", {}, (12.03, 39.52)),
        ("projection_in_grads", {}, (-2.17, 45.81)),
        ("albers_one_parallel", {}, (-18.87, 49.91)),
        ("descending_auxiliary_y", {}, None),
        ("mask_value_is_a_band", {"mask": "uo=0", "end": "2020-01-01"}, (12.03, 39.52)),
    ],
)
def test_case_has_one_cyclone(name, settings, centre, cases):
    points = hepta.find_points(cases / name, **settings)
    assert points.polarity.values.tolist() == [1]
    if centre:
        np.testing.assert_allclose([points.lon.item(), points.lat.item()], centre, atol=0.011)


@pytest.mark.parametrize("name", ["depths_in_centimetres", "mostly_dry_domain"])
def test_case_is_read_at_its_depth(name, cases):
    points = hepta.find_points(cases / name, level=30)
    np.testing.assert_allclose(points.lon[points.polarity != 0], [10.3], atol=0.01)


def test_cases_of_land(cases):
    assert set(missing(opened(cases / "ocean_name_taken_for_wind"))) == {LAND_NODES}
    with xr.open_dataset(cases / "mask_value_is_a_band" / "flow.nc") as band:
        zeros = int((band.uo == 0).sum())
    assert sum(missing(opened(cases / "mask_value_is_a_band", mask="uo=0"))) == zeros
    assert not any(missing(opened(cases / "inflow_taken_for_fill")))
    with pytest.raises(InputError, match="changes along 'time'"):
        opened(cases / "moving_mask_in_its_own_file")
    (rain,) = read_scalar(open_scalar(cases / "rain_masked_over_land", "tp").field, range(1))
    assert np.isfinite(rain).all()
    folder = cases / "rounded_centre_with_land_as_zero"
    zero, fill = (hepta.track(folder / name).tracks for name in ("zero.nc", "fill.nc"))
    xr.testing.assert_equal(zero, fill)
    assert zero.rowsize.values.tolist() == [30]


def test_cases_of_grids(cases):
    zonal = cases / "zonal_on_t_grid"
    np.testing.assert_array_equal(cube(opened(zonal)), cube(opened(zonal, components="east-north")))
    nemo = cases / "centred_nemo_beside_its_mesh"
    np.testing.assert_array_equal(cube(opened(nemo)), cube(opened(nemo / "flow_grid_T.nc")))
    assert opened(cases / "periodic_roms_channel", periodic="x").grid.period_x == pytest.approx(
        320e3
    )


def test_cases_of_times_levels_and_ranges(cases):
    assert labels(opened(cases / "depth_point_time_mean"))[0] == "2020-01-01 12:00"
    assert "--prefer v1" in warnings_of(opened(cases / "versions_that_interleave"))
    assert len(opened(cases / "diagnostic_taken_for_a_level").axis) == 3
    with pytest.raises(InputError, match="They are pressures"):
        opened(cases / "level_zero_is_far_away", level=0)
    with xr.open_mfdataset(sorted((cases / "valid_range_of_the_first_file").iterdir())) as joined:
        assert "outside its valid range" in warnings_of(opened(joined))


def test_run_that_is_moved_beside_another_experiment_keeps_to_its_own(cases, tmp_path):
    study = shutil.copytree(cases / "run_moved_beside_another_experiment", tmp_path / "study")
    tracks = hepta.track(study / "A" / "data", study / "A" / "run").tracks.load()
    (study / "A" / "run").rename(study / "B" / "run")
    xr.testing.assert_equal(hepta.rerun(study / "B" / "run").tracks, tracks)


def test_cases_of_stores(cases, tmp_path):
    with pytest.raises(InputError, match="is missing, and would be read as data"):
        cube(opened(cases / "zarr_chunk_lost_on_disk"))
    store = shutil.copytree(cases / "zarr_times_corrected" / "flow.zarr", tmp_path / "flow.zarr")
    hepta.track(store, tmp_path / "run").close()
    zarr.open_array(store / "time", mode="a")[:] += 100
    with pytest.raises(InputError, match="at the times that were indexed"):
        hepta.rerun(tmp_path / "run")


def test_rounded_ionian_sea_has_the_same_tracks_with_land_as_zero(shared_data):
    with xr.open_mfdataset(sorted((shared_data / "duacs-ionian-2024").glob("*.nc"))) as sea:
        rounded = sea[["ugos", "vgos"]].round(2).drop_encoding().load()
    xr.testing.assert_equal(hepta.track(rounded.fillna(0)).tracks, hepta.track(rounded).tracks)


def test_grib_gives_what_its_netcdf_copy_does(shared_data, tmp_path):
    (path,) = (shared_data / "grib-madagascar").iterdir()
    with xr.open_dataset(path, engine="cfgrib", indexpath="", decode_timedelta=True) as winds:
        winds.to_netcdf(tmp_path / "copy.nc")
    tracks = hepta.track(path, tmp_path / "run", workers=2).tracks
    assert tracks.sizes["obs"] > 100
    xr.testing.assert_equal(tracks, hepta.track(tmp_path / "copy.nc").tracks)


def test_unused_height_is_named_with_its_option(shared_data):
    field = opened(shared_data / "enatl60-gs")
    assert any("--u sozocrtx --v somecrty --ssh sossheig" in note.text for note in field.notes)
