"""Points in each of CF's layouts, in netCDF and in Zarr, get the answers of a plain table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hepta_dask.analysis.points import base
from hepta_dask.cli.analysing import colocate
from tests.analysis.atlases import drifting
from tests.support import refused

LON, LAT = np.array([179.9, 180.1]), np.array([30.0, 30.1])
DAYS, OWNERS = np.array([2.0, 2.5, 3.25, 4.0]), np.array([0, 0, 0, 1])
UNITS = {"units": "days since 2020-01-01"}
TABLE = pd.DataFrame({"lon": LON[OWNERS], "lat": LAT[OWNERS]})
TABLE["time"] = np.datetime64("2020-01-01") + pd.to_timedelta(DAYS, "D")
NAMES = ("station", ["A", "B"], {"cf_role": "timeseries_id"})


def stations(**more):
    places = {"lon": ("station", LON), "lat": ("station", LAT), "name": NAMES}
    return xr.Dataset({**places, "time": ("obs", DAYS, UNITS), **more})


def listed(lon=("lon", {}), lat=("lat", {}), time=("time", UNITS), sign=1):
    columns = zip((lon, lat, time), (sign * LON[OWNERS], LAT[OWNERS], DAYS), strict=True)
    variables = {name: ("obs", values, attributes) for (name, attributes), values in columns}
    return xr.Dataset(variables).assign(name=("obs", np.array(["A", "B"])[OWNERS]))


LAYOUTS = {
    "contiguous": stations(count=("station", [3, 1], {"sample_dimension": "obs"})),
    "indexed": stations(which=("obs", OWNERS, {"instance_dimension": "station"})),
    "profiles of stations": stations(
        which=("obs", OWNERS, {"instance_dimension": "station"}),
        levels=("obs", [2, 2, 2, 1], {"sample_dimension": "z"}),
        temperature=("z", np.arange(7.0)),
    ),
    "drifters": listed().assign(name=NAMES, n=("station", [3, 1], {"sample_dimension": "obs"})),
    "a dimension each": listed().assign(
        lon=("LONGITUDE", LON[OWNERS]), lat=("LATITUDE", LAT[OWNERS])
    ),
    "by standard names": listed(
        ("a", {"standard_name": "longitude"}),
        ("b", {"standard_name": "latitude"}),
        ("c", {"standard_name": "time", **UNITS}),
    ),
    "by units": listed(("a", {"units": "degreesE"}), ("b", {"units": "degree_N"}), ("c", UNITS)),
    "westward": listed(("lon", {"units": "degree_W"}), sign=-1),
    "an origin in another zone": listed(time=("time", {"units": "days since 2020-01-01 09:00 +9"})),
    "another calendar": listed(time=("time", {**UNITS, "calendar": "360_day"})),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(base, "BATCH_ROWS", 3)


def stored(dataset, path):
    if path.suffix == ".zarr":
        dataset.to_zarr(path, zarr_format=2, consolidated=False)
    else:
        dataset.to_netcdf(path)
    return path


@pytest.mark.parametrize("dataset", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("kind", ["in memory", "a.nc", "a.zarr"])
def test_a_layout_gives_the_answers_of_a_table(dataset, kind, tmp_path):
    expected = drifting("seam").colocate(TABLE)
    found = drifting("seam").colocate(stored(dataset, tmp_path / kind) if "." in kind else dataset)
    assert (expected.zone == "core").all()
    for name in ("east", "north", "age"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-5)


@pytest.mark.parametrize("dataset", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("kind", ["a.nc", "a.zarr"])
def test_what_is_written_has_each_points_feature(make, dataset, kind, tmp_path):
    run, points = make("seam").result, stored(dataset, tmp_path / kind)
    for ending in ("csv", "parquet", "nc"):
        colocate(run.path, points, tmp_path / f"out.{ending}")
    expected = run.colocate(TABLE).eddy_id.tolist()
    for table in (pd.read_csv(tmp_path / "out.csv"), pd.read_parquet(tmp_path / "out.parquet")):
        assert (table.name.tolist(), table.eddy_id.tolist()) == (list("AAAB"), expected)
    assert xr.load_dataset(tmp_path / "out.nc").eddy_id.values.tolist() == expected


@pytest.mark.parametrize(
    ("name", "value"),
    [("lon", 9.96921e36), ("lat", -99.999), ("lat", 444.0), ("time", 9.96921e36), ("time", 1e12)],
)
def test_an_undeclared_fill_value_makes_one_point_uncovered(name, value, tmp_path):
    dataset = listed().copy(deep=True)
    dataset[name][1] = value
    found = drifting("seam").colocate(stored(dataset, tmp_path / "a.nc"))
    assert found.covered.values.tolist() == [True, False, True, True]


def test_the_users_units_overrule_the_files(tmp_path):
    dataset = listed(time=("time", {"units": "hours since 1990-01-01"}))
    found = drifting("seam").colocate(stored(dataset, tmp_path / "a.nc"), time_units=UNITS["units"])
    np.testing.assert_allclose(found.age, DAYS)
    np.testing.assert_array_equal(found.time, TABLE.time)
    with refused("Leave out --time-units"):
        drifting("seam").colocate(xr.decode_cf(dataset), time_units=UNITS["units"])


@pytest.mark.parametrize(
    ("dataset", "advice"),
    [
        (stations(), "sample_dimension or instance_dimension"),
        (stations(which=("obs", OWNERS + 1, {"instance_dimension": "station"})), "from 0"),
        (stations(count=("station", [3, 5], {"sample_dimension": "obs"})), "correct 'count'"),
    ],
)
def test_a_ragged_array_that_does_not_add_up_is_refused(dataset, advice):
    with refused(advice):
        drifting("seam").colocate(dataset)
