"""Each format read back, and compared with the run's own files."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.outputs.exports import FORMATS
from hepta_dask.outputs.exports.geojson import geometry
from tests.conventions import cf_complaints
from tests.flows import random_flow
from tests.outputs.runs import flat, leaning_vortices, lone_eddy, whole

DATASETS = ["tracks", "eddies", "events", "eddy_events"]
READERS = {"parquet": pd.read_parquet, "csv": pd.read_csv}


def with_names(table, dataset):
    for name, variable in dataset.data_vars.items():
        if "flag_meanings" in variable.attrs:
            names = dict(zip(variable.flag_values, variable.flag_meanings.split(), strict=True))
            table[name] = table[name].map(names)
    return table


def features(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)["features"]


@pytest.mark.parametrize("name", DATASETS)
@pytest.mark.parametrize("format", READERS)
def test_tables_have_a_row_for_each_observation(result, folder, tmp_path, format, name):
    dataset = whole(folder, name)
    expected = with_names(flat(dataset), dataset).drop(columns="rowsize", errors="ignore")
    table = READERS[format](*result.export(format, tmp_path / "table", dataset=name))
    lag = pd.to_datetime(table.pop("time")) - expected.pop("time")
    assert lag.abs().max() <= pd.Timedelta("0.501ms")
    if (format, name) == ("parquet", "eddies"):
        for contour in (name for name in dataset if "vertex" in dataset[name].dims):
            assert np.array_equal(np.stack(table.pop(contour)), dataset[contour])
    table = table.astype(expected.dtypes.to_dict())
    pd.testing.assert_frame_equal(table, expected, check_like=True, rtol=1e-12, atol=0)


def test_parquet_keeps_units_and_the_selection(result, tmp_path):
    (path,) = result.select(min_lifetime=3).export("parquet", tmp_path / "a", dataset="eddies")
    schema = pyarrow.parquet.read_schema(path)
    assert schema.field("speed_radius").metadata[b"units"] == b"m"
    assert b"min_lifetime=3.0" in schema.metadata[b"hepta_selection"]


def test_csv_is_compressed_as_its_name_says(result, tmp_path):
    (path,) = result.export("csv", tmp_path / "events.csv.gz", dataset="events")
    assert len(pd.read_csv(path, compression="gzip")) == result.events.sizes["events"]


@pytest.mark.parametrize("name", ["eddies", "events"])
@pytest.mark.parametrize(("format", "engine"), [("netcdf", "netcdf4"), ("zarr", "zarr")])
def test_arrays_come_back_the_same(result, tmp_path, format, engine, name):
    selected = result.select(min_lifetime=1)
    (path,) = selected.export(format, tmp_path / "arrays", dataset=name)
    found, expected = xr.load_dataset(path, engine=engine), getattr(selected, name)
    xr.testing.assert_equal(found, expected)
    assert found.lon.attrs == expected.lon.attrs
    assert found.attrs["featureType"] == expected.attrs["featureType"]


def test_a_selection_in_netcdf_follows_cf_as_the_run_does(result, folder, tmp_path):
    (path,) = result.select(kind="elliptic").export("netcdf", tmp_path / "a.nc")
    assert cf_complaints(path) == cf_complaints(folder / "tracks.nc")


def test_geojson_lines_are_cut_at_the_antimeridian(result, folder, tmp_path):
    found = features(*result.export("geojson", tmp_path / "a.geojson", dataset="eddies"))
    eddies = flat(whole(folder, "eddies")).groupby("id")
    shapes = {feature["geometry"]["type"] for feature in found}
    assert shapes == {"Point", "LineString", "MultiLineString"}
    for feature, (eddy, rows) in zip(found, eddies, strict=True):
        properties, (shape, coordinates) = feature["properties"], feature["geometry"].values()
        parts = {"Point": [[coordinates]], "LineString": [coordinates]}.get(shape, coordinates)
        assert all(np.ptp(np.array(part)[:, 0]) < 180 for part in parts)
        points = [point for part in parts for point in part if abs(point[0]) < 180]
        np.testing.assert_allclose(points, rows[["lon", "lat"]], atol=1e-6, rtol=0)
        assert properties["id"] == eddy
        assert properties["polarity"] == ("cyclonic" if rows.polarity.max() > 0 else "anticyclonic")
        assert pd.Timestamp(properties["end_time"]) == rows.time.max()
        assert (properties["drift_speed"] is None) == (len(rows) == 1)


@pytest.mark.parametrize(
    ("points", "coordinates"),
    [
        ([[179, 0], [-177, 4]], [[[179, 0], [180, 1]], [[-180, 1], [-177, 4]]]),
        ([[-177, 4], [179, 0]], [[[-177, 4], [-180, 1]], [[180, 1], [179, 0]]]),
        ([[179, 0], [-180, 1]], [[179, 0], [180, 1]]),
        ([[-180, 1], [179, 0]], [[180, 1], [179, 0]]),
        ([[179, 0], [-180, 1], [-179, 2]], [[[179, 0], [180, 1]], [[-180, 1], [-179, 2]]]),
    ],
)
def test_the_cut_is_on_the_line(points, coordinates):
    assert geometry(points)["coordinates"] == coordinates


def test_geojson_longitudes_are_within_180_degrees(tmp_path):
    ocean = lone_eddy()
    result = hepta.track(ocean.assign_coords(lon=ocean.lon.copy(data=ocean.lon + 300)), eddies=True)
    (eddy,) = features(*result.export("geojson", tmp_path / "a", dataset="eddies"))
    assert eddy["geometry"]["coordinates"][0] == pytest.approx([-48.17, 30.02], abs=0.01)


def test_events_are_points_in_geojson(result, tmp_path):
    found = features(*result.export("geojson", tmp_path / "a", dataset="eddy_events"))
    assert [it["properties"]["child_id"] for it in found] == list(result.eddy_events.child_id)
    assert {it["geometry"]["type"] for it in found} == {"Point"}


def test_an_empty_selection_gives_an_empty_file_in_every_format(result, tmp_path):
    nothing = result.select(min_lifetime=99)
    paths = {name: nothing.export(name, tmp_path / name, dataset="eddies")[0] for name in FORMATS}
    for format, read in READERS.items():
        assert read(paths[format]).speed_radius.empty
    assert features(paths["geojson"]) == []
    assert xr.load_dataset(paths["zarr"], engine="zarr").speed_radius.size == 0
    for format in ("netcdf", "pet", "trajan"):
        assert xr.load_dataset(paths[format], engine="netcdf4").speed_radius.size == 0


@pytest.mark.filterwarnings("ignore:Unable to decode time axis into full numpy.datetime64")
@pytest.mark.parametrize(
    ("units", "calendar", "third"),
    [
        ("hours since 2001-02-29 06:00", "360_day", "2001-02-30T06:00:00.000"),
        ("hours since 0004-02-28", "noleap", "0004-03-01T00:00:00.000"),
        ("hours since 1500-02-28", "standard", "1500-02-29T00:00:00.000"),
    ],
)
def test_other_calendars_are_text_or_refused(tmp_path, units, calendar, third):
    time = 12 * np.arange(4.0), {"units": units, "calendar": calendar}
    result = hepta.track(lone_eddy(time), eddies=True)
    for format, read in READERS.items():
        assert read(*result.export(format, tmp_path / format, dataset="eddies")).time[2] == third
    for format in ("pet", "trajan"):
        with pytest.raises(hepta.InputError, match="only Gregorian dates"):
            result.export(format, tmp_path / format)


def test_modern_dates_may_count_from_a_julian_origin(tmp_path):
    """As in the NCEP reanalysis, which begins at this hour."""
    time = 17_067_072 + 24 * np.arange(4.0), {"units": "hours since 0001-01-01"}
    result = hepta.track(lone_eddy(time), eddies=True)
    table = pd.read_parquet(*result.export("parquet", tmp_path / "a", dataset="eddies"))
    assert table.time[0] == pd.Timestamp("1948-01-01")


def test_a_cartesian_run_with_no_dates_keeps_its_numbers(tmp_path):
    result = random_flow(1, "smooth", (4, 12, 12)).track(eddies=True)
    table = pd.read_parquet(*result.export("parquet", tmp_path / "table"))
    pd.testing.assert_frame_equal(table[["time", "x"]], flat(result.tracks)[["time", "x"]])
    for format in ("geojson", "pet", "trajan"):
        with pytest.raises(hepta.InputError, match="Cartesian"):
            result.export(format, tmp_path / "new" / format)
    assert [path.name for path in tmp_path.iterdir()] == ["table"]


def test_axes_are_the_default_of_a_run_that_has_them(tmp_path):
    result = hepta.find_axes(leaning_vortices())
    assert list(pd.read_csv(*result.export("csv", tmp_path / "a")).depth) == list(result.axes.depth)
    assert len(features(*result.export("geojson", tmp_path / "b"))) == result.axes.id.size
