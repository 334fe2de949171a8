"""The way out that a refusal of an analysis gives does lead out."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import hepta_dask as hepta
from hepta_dask.cli.analysing import census, colocate
from tests.analysis.atlases import as_atlas, imported, wandering
from tests.outputs.runs import lone_eddy, on_a_plane
from tests.support import offered, refused

OCEAN = lone_eddy()
SCALAR = OCEAN.adt.rename("sst").assign_attrs(units="K")
HEADER, ROW = "time,lon,lat,note\n", "2020-01-02,11.95,30.05,a\n"
POINT = {"time": ["2020-01-02"], "lon": [11.95], "lat": [30.05]}


@cache
def result():
    return hepta.track(OCEAN, eddies=True)


@cache
def undated():
    return hepta.track(lone_eddy((np.arange(4.0), {"units": "days"})), eddies=True)


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ({"bin": 1e-6}, "Give a wider `bin`", {"bin": 0.5}),
        ({"bin": 0}, "above 0", {"bin": 0.5}),
        *(
            ({"by": "week"}, "month, season or year", {"by": it})
            for it in ("month", "season", "year")
        ),
        ({"smooth": -1}, "in days, such as 10", {"smooth": 10}),
    ],
)
def test_census(wrong, advice, right):
    with refused(advice):
        result().census(**wrong)
    assert result().census(**right)["count"].sum() == 4


def test_census_of_no_dates_or_no_snapshots():
    with refused("Leave `by` out"):
        undated().census(by="month")
    assert undated().census()["count"].sum() == 4
    with refused("widen it"):
        result().select(start="2020-01-01T06:00", end="2020-01-01T18:00").census()
    assert result().select(start="2020-01-01T06:00", end="2020-01-02").census()["count"].sum() == 1


def test_tables():
    with refused("Use one of") as error:
        result().observations("rings")
    sizes = {name: len(result().observations(name)) for name in offered(error) if name != "axes"}
    assert sizes["eddies"] == 4
    with refused("Use the eddies"):
        result().observations("tracks", fill=True)
    assert len(result().observations("eddies", fill=True)) == 4
    with refused("Filter their table by its `time`"):
        result().observations("events", time="2020-01-02")
    assert result().observations("events").query("time == '2020-01-02'").empty
    with refused("Choose from 2020-01-01 to 2020-01-04"):
        result().observations(time="2020-02-01")
    assert [len(result().observations(time=it)) for it in ("2020-01-01", "2020-01-04")] == [1, 1]


@pytest.mark.parametrize(
    ("text", "options", "advice", "mended", "then"),
    [
        (
            HEADER + ROW.replace(",a", ",a,b"),
            {},
            "Put quotes round",
            HEADER + ROW[:-2] + '"a,b"',
            {},
        ),
        (HEADER + ROW.replace(",a", ',"a'), {}, "Check the quotes", HEADER + ROW[:-2] + '"a"', {}),
        ("\n", {}, "a heading over each column", HEADER + ROW, {}),
        (HEADER + ROW, {"encoding": "excel"}, "such as cp1252", None, {"encoding": "cp1252"}),
        (HEADER + ROW.replace("-02", "-02 01:00 CET"), {}, "in UTC", HEADER + ROW, {}),
        (
            "time,lon,E/W,lat\n2020-01-02,11.95,E,30.05\n",
            {},
            "as signed degrees",
            HEADER + ROW,
            {},
        ),
        (
            HEADER + ROW.replace("2020-01-02", "25568"),
            {"time_units": "days"},
            "such as 'days since 1950-01-01'",
            None,
            {"time_units": "days since 1950-01-01"},
        ),
    ],
)
def test_points_as_text(text, options, advice, mended, then, tmp_path):
    (path := tmp_path / "points.csv").write_text(text)
    with refused(advice):
        result().colocate(path, **options)
    path.write_text(mended or text)
    assert result().colocate(path, **then).eddy_id.tolist() == [0]


def test_points_of_another_kind(tmp_path):
    with refused("Points are a DataFrame"):
        result().colocate(POINT)
    assert result().colocate(pd.DataFrame(POINT)).eddy_id.tolist() == [0]
    with refused("Give numbers of days"):
        undated().colocate(pd.DataFrame(POINT).astype({"time": "M8[ns]"}))
    assert undated().colocate(pd.DataFrame(POINT).assign(time=1.0)).eddy_id.tolist() == [0]
    with refused("make a composite"):
        result().colocate(OCEAN)
    assert (result().composite(SCALAR).inside_mean > 0.1).all()

    pd.DataFrame(POINT).to_parquet(path := tmp_path / "points.parquet")
    with refused("Give one file of points"):
        result().colocate(tmp_path)
    whole = path.read_bytes()
    path.write_bytes(whole[:-20])
    with refused("Write it again"):
        result().colocate(path)
    path.write_bytes(whole)
    assert result().colocate(path).eddy_id.tolist() == [0]


def test_scalar_that_does_not_fit():
    later = SCALAR.assign_coords(time=SCALAR.time.copy(data=SCALAR.time + 100))
    noleap = SCALAR.assign_coords(time=SCALAR.time.assign_attrs(calendar="360_day"))
    for scalar, advice in [
        (later, "Give its files for that period"),
        (on_a_plane(SCALAR), "a scalar with the coordinates of the run"),
        (noleap, "xarray's `convert_calendar`"),
    ]:
        with refused(advice):
            result().composite(scalar)
    expected = result().composite(SCALAR).inside_mean
    assert expected.size == 4
    converted = xr.decode_cf(noleap.to_dataset()).convert_calendar("standard", align_on="date")
    np.testing.assert_array_equal(result().composite(converted.sst).inside_mean, expected)


def test_outputs_of_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run, points = hepta.track(OCEAN, "run", eddies=True).path, tmp_path / "points.csv"
    points.write_text(HEADER + ROW)
    with refused("Write to another name"):
        colocate(run, points, points, overwrite=True)
    colocate(run, points, tmp_path / "found.csv")
    assert pd.read_csv("found.csv").eddy_id.tolist() == [0]
    with refused("ends in .nc"):
        census(run, tmp_path / "census.txt")
    census(run, tmp_path / "census.nc")
    assert xr.load_dataset("census.nc")["count"].sum() == 4


@pytest.mark.parametrize(
    ("spoil", "advice", "mend"),
    [
        (
            lambda it: it.sortby("time"),
            "Sort the rows by track",
            lambda it: it.sortby(["track", "time"]),
        ),
        (
            lambda it: it.assign(amplitude=it.amplitude.assign_attrs(units="fathom")),
            "Correct them, as m",
            lambda it: it.assign(amplitude=it.amplitude.assign_attrs(units="m")),
        ),
    ],
)
def test_atlas(spoil, advice, mend, tmp_path):
    rows, path = wandering("seam", eddies=3, days=6), tmp_path / "atlas.nc"
    (spoilt := spoil(as_atlas(rows))).to_netcdf(path)
    with refused(advice):
        hepta.import_atlas(path, tmp_path / "run")
    mend(spoilt).to_netcdf(path)
    with refused("Give a new or empty folder"):
        hepta.import_atlas(path, tmp_path)
    assert hepta.import_atlas(path, tmp_path / "run").eddies.sizes["obs"] == len(rows)


def test_field_that_is_given_as_an_atlas(tmp_path):
    OCEAN.to_netcdf(path := tmp_path / "maps.nc")
    with refused("use `hepta run --eddies`"):
        hepta.import_atlas(path, tmp_path / "run")
    assert hepta.track(path, tmp_path / "run", eddies=True).eddies.sizes["obs"] == 4


def test_dataset_that_is_given_as_a_result():
    with refused("narrow it with its `select`"):
        result().compare(result().eddies)
    assert result().compare(result().select(eddy_id=0)).scores["found"] == 1


def test_polygon_that_could_go_either_way(tmp_path):
    atlas = imported(wandering("seam", eddies=3, days=6), tmp_path)
    with refused("write 190 in place of -170"):
        atlas.select(polygon=shapely.box(-170, 20, 170, 40))
    assert atlas.select(polygon=shapely.box(170, 20, 190, 40)).eddies.sizes["trajectory"] == 3
