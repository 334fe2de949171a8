"""Times, their sources, gaps, and series that grow or change."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.errors import InputError
from hepta_dask.field import InputSettings, load_field
from tests.field.ocean import (
    cube,
    labels,
    ocean,
    opened,
    warnings_of,
    with_coordinate,
    write,
    write_days,
)

SERIES = ocean(steps=8)


def at_times(values, **attributes):
    return with_coordinate(ocean(len(values)), "time", np.array(values, float), **attributes)


@pytest.mark.parametrize(
    ("units", "calendar", "values", "expected"),
    [
        ("days since 2000-02-28", "gregorian", [0, 1], ["2000-02-28", "2000-02-29"]),
        ("days since 2000-02-28", "noleap", [0, 1], ["2000-02-28", "2000-03-01"]),
        ("days since 2001-02-28", "all_leap", [0, 1], ["2001-02-28", "2001-02-29"]),
        ("days since 2001-02-29", "360_day", [0, 1], ["2001-02-29", "2001-02-30"]),
        ("days since 1900-02-28", "julian", [0, 1], ["1900-02-28", "1900-02-29"]),
        ("Hours Since 2000-01-01T00:00:00Z", "", [0, 6], ["2000-01-01", "2000-01-01 06:00"]),
        ("hours since 2000-01-01 03:00 +03:00", "", [0, 24], ["2000-01-01", "2000-01-02"]),
        ("months since 2000-01-01", "", [1, 14], ["2000-02-01", "2001-03-01"]),
        ("weeks since 01-JAN-2000", "", [0, 1], ["2000-01-01", "2000-01-08"]),
        ("day as %Y%m%d.%f", "", [20000131, 20000201.5], ["2000-01-31", "2000-02-01 12:00"]),
        ("YYYYMMDD", "", [20000131, 20000201], ["2000-01-31", "2000-02-01"]),
        ("", "", [20000131, 20000201], ["2000-01-31", "2000-02-01"]),
        ("", "", [20001600, 20005200], ["2.00016e+07 seconds", "2.00052e+07 seconds"]),
        ("days since 0000-01-01", "gregorian", [366, 367], ["0001-01-01", "0001-01-02"]),
        ("seconds since initialization", "", [0, 60], ["0 seconds", "60 seconds"]),
    ],
)
def test_time_units(units, calendar, values, expected):
    assert labels(opened(at_times(values, units=units, calendar=calendar))) == expected


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_decoded_dates_keep_their_units(calendar):
    stored = at_times([1, 7, 13], units="hours since 1993-05-01", calendar=calendar)
    axis = opened(xr.decode_cf(stored)).axis
    assert (axis.values.tolist(), axis.calendar) == ([1, 7, 13], calendar)
    assert axis.units == "hours since 1993-05-01"


def test_one_snapshot_needs_no_time():
    assert labels(opened(xr.decode_cf(SERIES).isel(time=3))) == ["2000-01-04"]
    assert len(opened(SERIES.isel(time=3, drop=True)).axis) == 1


def test_valid_time_is_preferred_to_the_start_of_a_forecast():
    forecast = at_times([0, 6], units="hours").rename(time="step")
    dated = {"units": "hours since 2020-01-01"}
    forecast = forecast.assign_coords(time=((), 0, dated), valid_time=("step", [0, 6], dated))
    assert labels(opened(forecast)) == ["2020-01-01", "2020-01-01 06:00"]


@pytest.mark.parametrize(
    ("name", "second"),
    [
        ("uv_2011030{}_20200101.nc", "2011-03-02"),
        ("uv_2011-03-01T0{}.nc", "2011-03-01 02:00"),
        ("gfs.20110301.t0{}z.nc", "2011-03-01 02:00"),
        ("uv_y2011m03d0{}.nc", "2011-03-02"),
        ("uv.2011-0{}.nc", "2011-02-01"),
    ],
)
def test_time_from_file_names(name, second, tmp_path):
    for k in (1, 2):
        write(SERIES.isel(time=k, drop=True), tmp_path / name.format(k))
    assert labels(opened(tmp_path))[1] == second


def test_files_with_no_time_need_a_step_and_count_naturally(tmp_path):
    for k in range(3):
        write(SERIES.isel(time=k, drop=True), tmp_path / f"state{k + 9}.nc")
    with pytest.raises(InputError, match="--time-step"):
        opened(tmp_path)
    field = opened(tmp_path, time_step="6h")
    assert labels(field) == ["0 hours", "6 hours", "12 hours"]
    np.testing.assert_array_equal(cube(field), cube(opened(SERIES))[:3])


def test_time_with_no_units():
    bare = at_times([0, 6, 18], long_name="time")
    assert "hours assumed" in warnings_of(opened(bare))
    assert labels(opened(bare, time_step="2d")) == ["0 days", "2 days", "6 days"]


@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")
def test_dates_with_a_time_zone_are_read_in_utc():
    dates = pd.date_range("2000-01-01 09:00+09:00", periods=2)
    assert labels(opened(ocean(2).assign_coords(time=dates))) == ["2000-01-01", "2000-01-02"]


def test_time_step_keeps_the_order_of_the_times_in_a_file():
    field = opened(SERIES.isel(time=[3, 1, 2, 0]), time_step="2d")
    assert labels(field)[::3] == ["2000-01-01", "2000-01-07"]
    np.testing.assert_array_equal(cube(field), cube(opened(SERIES))[:4])


@pytest.mark.parametrize(("u_steps", "dated"), [([0, 1, 2, 3], False), ([0, 1, 3], True)])
def test_time_step_never_pairs_components_of_different_times(u_steps, dated):
    u, v = SERIES[["uo"]].isel(time=u_steps), SERIES[["vo"]].isel(time=[0, 2, 3])
    with pytest.raises(InputError, match=r"of v \(3\) do not pair off"):
        opened([it if dated else it.drop_vars("time") for it in (u, v)], time_step="1d")


def test_time_beyond_any_calendar_is_refused():
    with pytest.raises(InputError, match=r"1e\+15 days since 2000-01-01 is no date"):
        opened(at_times([0, 1e15]))


def test_duplicate_times_name_both_files(tmp_path):
    write_days(SERIES, tmp_path)
    write(-SERIES.isel(time=[2]), tmp_path / "again.nc")
    with pytest.raises(InputError, match=r"day_2\.nc.*2000-01-03.*again\.nc"):
        opened(tmp_path)
    with pytest.raises(InputError, match=r"day_2\.nc.*again\.nc"):
        opened(tmp_path, time_step="1d")


def test_calendars_that_differ_are_refused(tmp_path):
    write(at_times([0], units="days since 2000-01-01"), tmp_path / "a.nc")
    write(at_times([1], units="days since 2000-01-01", calendar="noleap"), tmp_path / "b.nc")
    with pytest.raises(InputError, match=r"\.nc: its times.*noleap"):
        opened(tmp_path)


def test_component_without_its_partner_is_reported(tmp_path):
    write(SERIES[["uo"]], tmp_path / "u.nc")
    write(SERIES[["vo"]].drop_isel(time=2), tmp_path / "v.nc")
    field = opened(tmp_path)
    assert "1 snapshot of u (u.nc) with no v" in warnings_of(field)
    np.testing.assert_array_equal(cube(field), np.delete(cube(opened(SERIES)), 2, axis=0))


def test_short_gap_is_bridged_and_long_gap_ends_tracks():
    dataset = at_times([0, 1, 3, 4, 5, 15, 16])
    field = opened(dataset)
    assert np.flatnonzero(field.axis.broken).tolist() == [4]
    assert "interpolated over: 2000-01-02 to 2000-01-04" in warnings_of(field)
    assert not opened(dataset, max_gap="10d").axis.broken.any()
    tracks = hepta.track(dataset).tracks
    causes = np.array(tracks.end_cause.flag_meanings.split())
    gap = tracks.end_cause.flag_values[causes == "gap"]
    last_steps = tracks.step.values[np.cumsum(tracks.rowsize.values) - 1]
    assert set(last_steps[tracks.end_cause.values == gap]) == {4}


@pytest.mark.parametrize(
    ("start", "end", "count"),
    [
        (datetime.date(1999, 12, 31), datetime.date(1999, 12, 31), 2),
        (None, 1999, 2),
        (2000, None, 3),
        ("1999-12-31T12:00", datetime.datetime(2000, 1, 1, 12), 3),
        ("20000101", "2000-01", 3),
    ],
)
def test_period(start, end, count):
    dataset = at_times([-1, -0.5, 0, 0.5, 1])
    assert len(opened(dataset, start=start, end=end).axis) == count


def test_period_that_holds_nothing_gives_the_span():
    with pytest.raises(InputError, match="from 2000-01-01 to 2000-01-08"):
        opened(SERIES, start=2001)
    with pytest.raises(InputError, match="2000-02-30 is not a date"):
        opened(SERIES, end="2000-02-30")


def test_other_grid_outside_the_period_does_not_matter(tmp_path):
    write(SERIES.isel(time=[0], lon=slice(20)), tmp_path / "day_0.nc")
    write(SERIES.isel(time=[1, 2]), tmp_path / "day_1.nc")
    assert opened(tmp_path, start="2000-01-02").grid.shape == (12, 36)


@pytest.mark.parametrize(
    "settings", [{"time_step": "6 parsecs"}, {"start": "June"}, {"u": "a"}, {"smooth": -1}]
)
def test_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        InputSettings(**settings)


@pytest.mark.parametrize("settings", [{}, {"time_step": "2d"}], ids=["own times", "counted"])
@pytest.mark.parametrize("first", [1, 5])
@pytest.mark.slow
def test_extension_equals_the_whole(first, settings, tmp_path):
    deep = xr.concat([SERIES * 3, SERIES], "depth").assign_coords(depth=[1.0, 5.0])
    paths = write_days(deep, tmp_path / "days")
    whole = opened(paths, level=5, **settings)
    opened(paths[:first], level=5, **settings).save(tmp_path)
    early = load_field(tmp_path)
    field = early.extended(tmp_path / "days")
    assert field.fingerprint(range(first)) == early.fingerprint(range(first))
    assert field.fingerprint(range(8)) == whole.fingerprint(range(8))
    assert (labels(field), field.notes) == (labels(whole), whole.notes)
    assert field.typical_speed == whole.typical_speed
    np.testing.assert_array_equal(cube(field), cube(whole))
    assert field.extended(paths) is field


def test_stored_end_does_not_cut_an_extension(tmp_path):
    path = write(SERIES, tmp_path / "all.nc")
    field = opened(path, start="2000-01-02", end="2000-01-04").extended(path)
    assert labels(field) == labels(opened(path))[1:]


def test_dataset_is_extended_by_another():
    field = opened(SERIES.isel(time=slice(3))).extended(SERIES.isel(time=slice(3, None)))
    np.testing.assert_array_equal(cube(field), cube(opened(SERIES)))


def test_extension_refuses_earlier_days_and_other_grids(tmp_path):
    paths = write_days(SERIES, tmp_path)
    field = opened([paths[1], paths[3]])
    for path in (paths[0], paths[2]):
        with pytest.raises(InputError, match=f"{path.name}: no snapshot is later"):
            field.extended(path)
    assert "day_2.nc" in warnings_of(field.extended(paths))
    write(with_coordinate(SERIES.isel(time=[7]), "lat", SERIES.lat.values + 1), paths[7])
    with pytest.raises(InputError, match=r"day_7\.nc: its grid differs.*'lat' is off by up to 1"):
        field.extended(paths)
