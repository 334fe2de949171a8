"""Points give the same answer however they are saved, or a message that names the doubt."""

import csv

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.analysis.points import base
from hepta_dask.cli.analysing import colocate
from tests.analysis.atlases import drifting
from tests.outputs.runs import lone_eddy
from tests.support import refused

POINTS = pd.DataFrame(
    {
        "lon": [-179.75, 180.1],
        "lat": [30.25, 30.0],
        "time": pd.to_datetime(["2020-02-03 18:30", "2020-01-14 00:00"]),
    }
)
ADDED = list(base.ADDED)
CLEAN = "lon,lat,time\n-179.75,30.25,2020-02-03 18:30\n180.1,30.0,2020-01-14\n"


def times(first, second, heading="time"):
    return f"lon;lat;{heading}\n-179.75;30.25;{first}\n180.1;30.0;{second}\n"


def positions(first, second, headings="lon;lat"):
    return f"{headings};time\n{first};2020-02-03 18:30\n{second};2020-01-14\n"


@pytest.fixture
def result(make):
    return make("seam").result


@pytest.fixture
def read(result, tmp_path):
    def answers(content, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return result.colocate(path, **options)

    return answers


SAME = {
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "mark and CR": CLEAN.replace("\n", "\r").encode("utf-8-sig"),
    "title": "Cruise 7, lat, lon, time\nsep=,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "blank sides": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "units row": CLEAN.replace("time\n", "time\ndegrees_east,degrees_north,UTC\n"),
    "spaces": "# lon  lat  date  time\n"
    " -179.75  30.25 2020-02-03 18:30\n180.1   30.0 2020-01-14 00:00\n",
    "units in brackets": "```\n" + CLEAN.replace("time\n", "time\n-,-,(UTC)\n") + "```\n",
    "temperature": times("2020-02-03 18:30;12.5", "2020-01-14;13", "time;T"),
    "decimal commas": positions("-179,75;30,25", "180,1;30,0"),
    "headings": positions("180.25;30.25", "180.1;30.0", " Longitude [°E] ;LAT_DEG"),
    "westward": positions("179.75;30.25", "179.9;30", "Longitude (W);Latitude (N)"),
    "minutes": positions("179°45'W;30°15′N", "E 180 6;30 00 00 N"),
    "typography": positions("−179.75\xa0;'30.25", '"=""180.1""";+3.0E1'),
    "day first": times("03/02/2020 18:30", "14/01/2020"),
    "month first": times("2/3/2020 6:30 PM", "1/14/2020 12:00 AM"),
    "dots": times("03.02.2020 18:30:00", "14.1.2020"),
    "month names": times("Mon, 3 Feb 2020 18:30 GMT", "January 14th, 2020"),
    "Excel's": times("03-Feb-20 18:30", "14-Jan-20"),
    "zones": times("2020-02-03T20:30+02:00", "2020-01-13T19:00:00-0500"),
    "compact": times("20200203T1830", "20200114"),
    "two columns": times("2020/02/03;18:30", "2020/01/14;0:00", "Date;Time (UTC)"),
    "patterns": times("2020-02-03;1830", "2020-01-14;0", "yyyy-mm-dd;HHMM"),
    "parts": times("2020;2;3;18,5", "2020;1;14;0", "Year;Month;Day;Hour"),
    "clock first": times("18:30:00 03-Feb-2020", "00:00:00 14-Jan-2020"),
    "clock within": times("Mon Feb  3 18:30:00 UTC 2020", "Tue Jan 14 00:00:00 UTC 2020"),
    "clock under GMT": times("2020-02-03;18:30", "2020-01-14;00:00", "Date;GMT"),
    "hhmmss": times("20200203;183000", "20200114;0", "Date;Time (hhmmss)"),
    "zone in heading": times("2020-02-03 08:30", "2020-01-13 14:00", "Date Time, GMT-10:00"),
    "zone of the clock": times("2020-02-04;00:00", "2020-01-14;05:30", "date;time (UTC+5:30)"),
    "zone by place": times("2020-02-04 03:30", "2020-01-14 09:00", "Time [Asia/Tokyo]"),
    "zone of the tz database": times("2020-02-03 15:30", "2020-01-13 21:00", "time (Etc/GMT+3)"),
    "Ocean Data View's": times("02/03/2020;18:30", "01/14/2020;00:00", "mon/day/yr;hh:mm"),
    "zone above": "# Time zone: UTC+01\n" + times("2020-02-03 19:30", "2020-01-14 01:00"),
    "own zone wins": times("2020-02-03 18:30Z", "2020-01-13 21:00", "time (UTC-3)"),
    "local beside UTC": times(
        "2020-02-03 18:30;2020-02-03 08:30", "2020-01-14;2020-01-13 14:00", "time;time (local)"
    ),
    "westward by units": "lon,lat,time\ndegrees_west,degrees_north,UTC\n"
    "179.75,30.25,2020-02-03 18:30\n-180.1,30.0,2020-01-14\n",
    "plain degrees": positions("180.25;30.25", "180.1;30", "Longitude (degrees);LAT_DEGREES"),
    "local zone beside UTC": "# Local time zone: UTC-10\n" + CLEAN.replace("time", "time (UTC)"),
    "westward in a word": positions("179.75;30.25", "179.9;30", "lon_degW;lat_degN"),
    "west twice": positions("179.75W;30.25", "179.9;30", "Longitude (W);Latitude"),
    "long preamble": "//<Variable>lon, lat</Variable>\n" * 3000 + CLEAN,
    "title far above": "lat,lon\n" + "remark\n" * 300 + CLEAN,
    "comments among rows": CLEAN.replace("\n180", '\n//<History>"a,b</History>\n# b\n%c,,\n180'),
    "counted": times("33.7708333333", "13", "time (days since 2020-01-01)"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_csv_file_is_read_as_people_save_it(result, read, content):
    expected = result.colocate(POINTS)[ADDED]
    assert (expected.eddy_id >= 0).all()
    pd.testing.assert_frame_equal(read(content)[ADDED], expected, atol=1e-5)


DOUBTFUL = [
    (times("03/02/2020 18:30", "2020-01-14"), "line 2: .*more than one way", {"date_order": "dmy"}),
    (times("20/02/03 18:30", "20/01/14"), "--date-order ymd", {"date_order": "ymd"}),
    (
        times("43864.7708333333", "43844"),
        "line 2: .*--time-units",
        {"time_units": "days since 1899-12-30"},
    ),
    (("Málaga\n" + CLEAN).encode("cp1252"), "line 1: .*--encoding", {"encoding": "cp1252"}),
    (
        positions("0;-179.75;30.25", "0;180.1;30.0", "Long;lon;lat"),
        "could each be longitude",
        {"lon": "lon"},
    ),
    (
        times("2020-02-03;18:30", "2020-01-14;0:00", "Tag;Wann"),
        "No column is time",
        {"time": "Tag+Wann"},
    ),
    *(
        (times("2020-02-03 13:30", "2020-01-13 19:00", it), "--time-zone", {"time_zone": zone})
        for it, zone in (("Time (local)", "-5"), ("time_EST", "America/New_York"))
    ),
    (
        times("2020-02-03;18:30", "2020-01-14;0:00", "date;Launch"),
        "'Launch' may be the time of day",
        {"time": "date+Launch"},
    ),
    (
        times("2020-02-03;18.5", "2020-01-14;0", "time;hour"),
        "'hour' may be the time of day",
        {"time": "time+hour"},
    ),
    *(
        (it + CLEAN, "leaves the zone", {"time_zone": "UTC"})
        for it in (
            "# UTC offset: -10\n",
            "# Time Zone: -10\n",
            "# Times in Pacific Standard Time\n",
        )
    ),
    ("# All times are UTC (local is UTC-10)\n" + CLEAN, "zone .* in doubt", {"time_zone": "UTC"}),
    (times("2020-02-03 6:30;PM", "2020-01-14 12:00;AM", "time;AM/PM"), "'AM/PM' may be", None),
    (times("14/01/2020", "01/14/2020"), "line 3: .*not in the order dmy", None),
    (times("2020-02-30", "2020-01-14"), "line 2: There is no 2020-02-30", None),
    (times("2020-02-03 18:30 CET", "2020-01-14"), "line 2: .* in UTC", None),
    (times("2020-02-03 06:00;18:30", "2020-01-14;0:00", "date;time"), "Both the date and", None),
    (positions("30.25;-179.75", "30.0;180.1"), "line 2: .*no latitude", None),
    (positions("179°45'N;30.25", "180.1;30.0"), "line 2: .*not a position", None),
    (positions("-179.75;30.25", "180.1;30.0", "lon_west;lat"), "could mean either side", None),
    (
        positions("179;45;30;15", "180;6;30;0", "Lon (deg);Lon (min);Lat (deg);Lat (min)"),
        "part of the position",
        None,
    ),
    (positions("179.75;W;30.25", "179.9;W;30", "lon;E/W;lat"), "'E/W' may be part", None),
    (
        times("2020-02-03;18:30", "2020-01-14;0:00", "date;Ship time"),
        "'Ship time' may be part",
        {"time": "date+Ship time"},
    ),
    (
        times("2020-02-03 18:30;0", "2020-01-14;0", "time;UTC offset"),
        "'UTC offset' may be part",
        {"time": "time"},
    ),
    (CLEAN.replace(".", ","), "line 2: there are 5 cells under 3 headings", None),
    (CLEAN.replace("-179", '"-179'), "line 2: .*Check the quotes", None),
    (CLEAN.partition("\n")[2], "No column is longitude", None),
    ("\n", "empty", None),
    (b"PK\x03\x04", "Save the table as CSV", None),
]


@pytest.mark.parametrize(("content", "message", "fix"), DOUBTFUL, ids=[it[1] for it in DOUBTFUL])
def test_a_doubt_is_named_and_its_option_settles_it(result, read, content, message, fix):
    with pytest.raises(hepta.InputError, match=message):
        read(content)
    if fix:
        pd.testing.assert_frame_equal(
            read(content, **fix)[ADDED], result.colocate(POINTS)[ADDED], atol=1e-5
        )


@pytest.mark.parametrize("name", ["day first", "month names", "zones", "minutes", "decimal commas"])
def test_positions_and_dates_come_back_as_such(read, name):
    expected = POINTS.astype({"time": "datetime64[us]"})
    pd.testing.assert_frame_equal(read(SAME[name])[list(POINTS)], expected)


def test_other_columns_pass_through_and_text_stays_text(result, read, tmp_path, monkeypatch):
    monkeypatch.setattr(base, "BATCH_ROWS", 2)
    notes = ["=1+1", "@Søren", "-3", '"two\nlines; one cell"', "+44 7"]
    rows = [
        f"180,1;30,0;2020-01-14;{'007' if n > 3 else n};1,50;{note}" for n, note in enumerate(notes)
    ]
    table = read("\n".join(["lon;lat;time;cast;depth;=note", *rows, ";;;8;;"]))
    assert table.cast.tolist() == ["0", "1", "2", "3", "007", "8"]
    assert table.depth[0] == 1.5
    for ending in ("csv", "parquet", "nc"):
        colocate(result.path, tmp_path / "points.csv", tmp_path / f"out.{ending}")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        written = list(csv.DictReader(file))
    assert [it["'=note"] for it in written] == [
        "'=1+1",
        "'@Søren",
        "-3",
        "two\nlines; one cell",
        "'+44 7",
        "",
    ]
    assert [written[4][name] for name in ("cast", "depth", "zone")] == [
        "007",
        "1.50",
        table.zone[4],
    ]
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), table)
    assert xr.load_dataset(tmp_path / "out.nc").zone.values.tolist() == table.zone.tolist()
    with pytest.raises(hepta.InputError, match="is an input"):
        colocate(result.path, tmp_path / "points.csv", tmp_path / "points.csv", overwrite=True)


def test_a_frame_keeps_its_index_and_parquet_its_types(result, tmp_path):
    zoned = POINTS.assign(
        time=POINTS.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"), float=[2**60 + 1, 3]
    )
    expected = result.colocate(POINTS)[ADDED]
    indexed = result.colocate(zoned.set_index(["float", "time"]))
    assert indexed.index.names == ["float", "time"]
    pd.testing.assert_frame_equal(indexed[ADDED].reset_index(drop=True), expected)
    zoned.to_parquet(tmp_path / "points")
    found = result.colocate(tmp_path / "points")
    assert found.float.tolist() == [2**60 + 1, 3]
    pd.testing.assert_frame_equal(found[ADDED], expected)


def test_trajectories_keep_their_dimensions_in_netcdf(result, tmp_path, monkeypatch):
    monkeypatch.setattr(base, "BATCH_ROWS", 2)
    lon = [POINTS.lon, [np.nan, 180.1], [0.0, 0.0]]
    drifters = xr.Dataset(
        {
            "X": (("drifter", "time"), lon, {"standard_name": "longitude"}),
            "lat": ("time", POINTS.lat),
        },
        {"time": POINTS.time.values, "drifter": ["a", "b", "c"]},
    )
    drifters["lat"] = drifters.lat.broadcast_like(drifters.X).T
    first, second = result.colocate(POINTS).eddy_id
    expected = [[first, second], [-1, second], [-1, -1]]
    assert result.colocate(drifters).eddy_id.values.tolist() == expected
    drifters.to_netcdf(tmp_path / "in.nc")
    for ending in ("nc", "csv"):
        colocate(result.path, tmp_path / "in.nc", tmp_path / f"out.{ending}")
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written.eddy_id.values.tolist() == expected
    xr.testing.assert_identical(written.drop_vars(ADDED), drifters)
    assert (
        pd.read_csv(tmp_path / "out.csv").groupby("drifter").eddy_id.agg(list).tolist() == expected
    )


def test_dates_are_taken_in_the_calendar_of_the_run():
    time = np.arange(4.0), {"units": "days since 2005-02-28", "calendar": "360_day"}
    result = hepta.track(lone_eddy(time), eddies=True)
    table = result.observations()[["time", "lon", "lat"]]
    assert result.colocate(table).age.tolist() == [0, 1, 2, 3]
    assert (
        result.colocate(table.assign(time=["2005-02-30", "2005-03-01"] * 2)).age.tolist()
        == [2, 3] * 2
    )


def test_a_grid_is_no_list_of_points():
    with pytest.raises(hepta.InputError, match="make a composite"):
        drifting("seam").colocate(lone_eddy())


@pytest.mark.parametrize("name", ["Ship's latitude", "Ship’s lat", "float_lat"])
def test_a_stray_letter_is_no_direction(result, name):
    found = result.colocate(POINTS.rename(columns={"lat": name}), lat=name)
    pd.testing.assert_frame_equal(found[ADDED], result.colocate(POINTS)[ADDED])
    with refused("may count southward"):
        result.colocate(POINTS.rename(columns={"lat": "S. Agulhas lat"}), lat="S. Agulhas lat")


@pytest.mark.parametrize(
    "row",
    [
        *(f"{it},30,2020-01-14" for it in ("-999.999", "1e35", "9.96921e+36", "99999", "NaN")),
        *(f"180,{it},2020-01-14" for it in ("-99.999", "-99", "91", "-32767")),
        *(f"180,30,{it}" for it in ("NaT", "-999", "0000-00-00 00:00:00", "9999-99-99")),
    ],
)
def test_an_unknown_value_makes_one_point_uncovered(read, row):
    assert read(f"{CLEAN}{row}\n").covered.tolist() == [True, True, False]


def test_a_parquet_file_keeps_its_own_schema(result, tmp_path):
    table = pa.table(
        {
            "lon": pa.array(-POINTS.lon, pa.float32()),
            "lat": pa.array([30.25, 30.0]),
            "time": pa.array(POINTS.time).cast(pa.timestamp("ms", "UTC")),
            "geometry": pa.array([b"\x01\xff\x9a", None]),
            "good": pa.array([True, None]),
            "profile": pa.array([None, [1.5, 2.5]], pa.list_(pa.float32())),
            "price": pa.array([1, None]).cast(pa.decimal128(22, 2)),
            "age": pa.array([None, 3], pa.int8()),
        },
        metadata={"geo": "{}"},
    )
    west = table.schema.field("lon").with_metadata({"units": "degrees_west"})
    pq.write_table(table.cast(table.schema.set(0, west)), tmp_path / "in.parquet")
    colocate(result.path, tmp_path / "in.parquet", tmp_path / "out.parquet")
    given, written = (pq.read_table(tmp_path / f"{it}.parquet") for it in ("in", "out"))
    own = written.drop_columns(ADDED).rename_columns(given.column_names)
    assert own.equals(given)
    assert written.schema.metadata[b"geo"] == b"{}"
    assert written.schema.field("lon").metadata[b"units"] == b"degrees_west"
    assert written["eddy_id"].to_pylist() == result.colocate(POINTS).eddy_id.tolist()


@pytest.mark.parametrize("clock", ["", "NaN", "-999"])
def test_an_unknown_clock_is_not_midnight(read, clock):
    found = read(times("2020-02-03;18:30", f"2020-01-14;{clock}", "date;time"))
    assert found.covered.tolist() == [True, False]
