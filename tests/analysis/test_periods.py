"""Each eddy meets the map of its own period, however the files say what that is.

A map's value is the number of its period, so an eddy's mean shows which map it met.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.products.eddies.oceans import dataset, hill, story
from tests.support import refused

DAYS = pd.date_range("2020-01-01", "2020-04-30")
MONTHS = pd.date_range("2020-01-01", periods=5, freq="MS")
STARTS, ENDS = MONTHS[:-1], MONTHS[1:]
ONE_DAY = pd.Timedelta(days=1)
PLACE = {"lon": 10 + 0.2 * np.arange(20), "lat": 30 + 0.2 * np.arange(20)}


@cache
def result():
    heights = story(lambda t, z: hill(z, 9.3 + 9.2j, radius=2.0), len(DAYS), rows=20, columns=20)
    return hepta.track(dataset(PLACE, adt=heights), eddies=True)


def maps(labels, values=None, dimension="time"):
    values = np.arange(1.0, len(labels) + 1) if values is None else np.asarray(values, float)
    field = dataset(PLACE, chl=values[:, None, None] + np.zeros((20, 20))).drop_vars("time")
    return field.rename(time=dimension).assign_coords({dimension: labels})


def bounded(stamps, starts, ends, link="bounds"):
    field = maps(stamps).assign(edges=(("time", "nv"), np.column_stack([starts, ends])))
    field.time.attrs[link] = "edges"
    field.time.encoding["units"] = field.edges.encoding["units"] = "hours since 1990-01-01"
    return field


def files(folder, name, attributes=dict, starts=STARTS, ends=ENDS, dated=False):
    """A file for each map. Both functions take its first day, and the day after its last."""
    for number, (start, end) in enumerate(zip(starts, ends, strict=True)):
        one = maps([start], [number + 1])
        one = one if dated else one.isel(time=0, drop=True)
        said = attributes(start, end) if attributes is not dict else {}
        one.assign_attrs(said).to_netcdf(folder / name(start, end))
    return folder


def coverage(start, end):
    return {"time_coverage_start": str(start), "time_coverage_end": str(end)}


def met(field, **options):
    """The map that the eddy meets on each day, or 0."""
    found = result().composite(field, "chl", extent=1, spacing=1, **options)
    values = pd.Series(found.inside_mean.values.round(3), found.time.values)
    return values.reindex(DAYS, fill_value=0).tolist()


def by_name(start, end):
    return f"chl_{start:%Y%m%d}_{end - ONE_DAY:%Y%m%d}.nc"


def of_years(dates, year):
    return [date.replace(year=year) for date in dates]


MONTHLY = {
    "bounds, stamped at the start": lambda _: bounded(STARTS, STARTS, ENDS),
    "bounds, stamped at the end": lambda _: bounded(ENDS, STARTS, ENDS),
    "bounds that end on the last day": lambda _: bounded(STARTS, STARTS, ENDS - ONE_DAY),
    "stamped on the 1st": lambda _: maps(STARTS),
    "stamped mid-month": lambda _: maps(STARTS + 14.5 * ONE_DAY),
    "stamped on the last day": lambda _: maps(ENDS - ONE_DAY),
    "two dates in the name": lambda at: files(at, by_name),
    "the next month's 1st in the name": lambda at: files(at, "c_{:%Y-%m-%d}_{:%Y-%m-%d}.nc".format),
    "a month in the name": lambda at: files(at, "chl_{:%Y-%m}.nc".format),
    "a month in six digits": lambda at: files(at, "chl_{:%Y%m}.nc".format),
    "days of the year in the name": lambda at: files(
        at, lambda a, b: f"A{a:%Y%j}{b - ONE_DAY:%Y%j}.L3m_MO.nc"
    ),
    "coverage in days": lambda at: files(
        at, "{:%B}.nc".format, lambda a, b: coverage(a.date(), (b - ONE_DAY).date())
    ),
    "coverage of orbits": lambda at: files(
        at, by_name, lambda a, b: coverage(a - 0.1 * ONE_DAY, b + 0.12 * ONE_DAY)
    ),
    "stale coverage": lambda at: files(
        at, by_name, lambda *_: coverage("1997-09-04", "2024-01-01"), dated=True
    ),
    "month": lambda _: maps(np.arange(1, 13), dimension="month"),
    "month from 0": lambda _: maps(np.arange(12), dimension="month"),
    "month unlabelled": lambda _: maps(np.arange(12), dimension="month").drop_vars("month"),
    "month by name": lambda _: maps(["Apr", "Feb", "Jan", "March"], [4, 2, 1, 3], "month"),
    "CF climatology": lambda _: bounded(
        of_years(STARTS, 1995),
        pd.DatetimeIndex(of_years(STARTS, 1991)),
        pd.DatetimeIndex(of_years(ENDS, 2010)),
        "climatology",
    ),
    "years in the name": lambda at: files(
        at, by_name, starts=of_years(STARTS, 2003), ends=of_years(ENDS, 2019)
    ),
}


@pytest.mark.parametrize("make", MONTHLY.values(), ids=MONTHLY)
@pytest.mark.parametrize("stored", [False, True], ids=["as given", "in a file"])
def test_a_monthly_map_stands_for_its_month(make, stored, tmp_path):
    field = make(tmp_path)
    if stored and isinstance(field, xr.Dataset):
        field.to_netcdf(field := tmp_path / "chl.nc")
    assert met(field) == DAYS.month.tolist()


@pytest.mark.parametrize("name", [it for it in MONTHLY if "0" not in it and "unlabelled" not in it])
def test_an_absent_month_is_not_filled(name, tmp_path, caplog):
    field = MONTHLY[name](tmp_path)
    if isinstance(field, xr.Dataset):
        field = field.drop_isel({field.chl.dims[0]: 1})
    else:
        next(it for it in tmp_path.iterdir() if xr.load_dataset(it).chl.max() == 2).unlink()
    assert met(field) == DAYS.month.where(DAYS.month != 2, 0).tolist()
    assert "known on 92 of 121 snapshots" in caplog.text


@pytest.mark.parametrize("hour", [0, 9, 12])
def test_an_absent_day_is_not_filled_unless_that_is_asked_for(hour):
    field = maps(DAYS + pd.Timedelta(hours=hour)).drop_isel(time=[10, 20, 21])
    assert met(field) == [0 if day in (10, 20, 21) else day + 1 for day in range(121)]
    assert 0 not in met(field, max_gap="5d")


def test_seasons_and_days_of_the_year_hold_in_every_year():
    seasons = maps(["DJF", "JJA", "MAM", "SON"], dimension="season")
    assert met(seasons) == np.where(DAYS.month < 3, 1, 3).tolist()
    assert met(maps(np.arange(1, 367), dimension="dayofyear")) == DAYS.day_of_year.tolist()


def test_one_month_of_a_climatology_can_be_picked_as_before():
    assert set(met(maps(np.arange(1, 13), dimension="month"), level_index=6)) == {7}


def test_the_months_of_another_year_need_the_users_word():
    field = maps(of_years(STARTS, 2000))
    with refused("--climatology"):
        met(field)
    assert met(field, climatology=True) == DAYS.month.tolist()
    with refused("--no-climatology"):
        met(maps([*STARTS, *of_years(STARTS, 2021)]), climatology=True)


@pytest.mark.parametrize(
    ("stamps", "options", "expected"),
    [
        (ENDS, {"stamp": "end"}, DAYS.month),
        (DAYS[::8], {"stamp": "start"}, np.arange(121) // 8 + 1),
        (DAYS[::8] + 8 * ONE_DAY, {"stamp": "end"}, np.arange(121) // 8 + 1),
        (MONTHS[::3], {"period": "3months"}, DAYS.quarter),
    ],
)
def test_a_doubt_is_named_and_its_option_settles_it(stamps, options, expected, caplog):
    assert met(maps(stamps)) != list(expected)
    assert f"--{next(iter(options))}" in caplog.text
    assert met(maps(stamps), **options) == list(expected)


def test_a_period_in_days_needs_its_stamp():
    with refused("--stamp start"):
        met(maps(DAYS[:1]), period="10d")
    assert met(maps(DAYS[:1]), period="10d", stamp="start") == [1] * 10 + [0] * 111


def test_the_day_on_which_a_file_was_made_ends_no_period(tmp_path):
    days = DAYS[[0, 1, 3]]
    files(tmp_path, "nrt_{:%Y%m%d}_{:%Y%m%d}.nc".format, starts=days, ends=days + 6 * ONE_DAY)
    assert met(tmp_path) == [1, 2, 0, 3] + [0] * 117


@pytest.mark.parametrize("limits", [{"valid_min": 0.001}, {"valid_range": [0.001, 100.0]}])
def test_what_a_valid_range_cuts_is_named_wherever_it_is(limits, caplog):
    field = maps(DAYS, np.where(np.arange(121) == 77, -0.5, 1))
    field.chl.attrs |= limits
    assert np.isnan(met(field)[77])
    assert "from -0.5 to -0.5" in caplog.text
    assert met(field, valid_range=False)[77] == -0.5


def test_input_options_are_obeyed_or_refused():
    field = maps(np.arange(121.0)).expand_dims(member=[1, 2])
    options = {"member": 2, "time_units": "days since 2020-01-01", "end": "2020-01-03"}
    assert met(field, **options) == [1, 2, 3] + [0] * 118
    assert result().composite(maps(DAYS), units="mg m-3")["mean"].units == "mg m-3"
    with refused("name the scalar with --variable"):
        met(maps(DAYS), ssh="chl")


@pytest.mark.parametrize("attributes", [dict, lambda a, b: coverage(a.date(), b.date())])
def test_a_last_day_that_is_the_next_ones_first_is_not_included(attributes, tmp_path):
    days = DAYS[[0, 1, 2, 4]]
    files(tmp_path, "a_{:%Y%m%d}_{:%Y%m%d}.nc".format, attributes, days, days + ONE_DAY)
    assert met(tmp_path) == [1, 2, 3, 0, 4] + [0] * 116


def test_a_day_that_was_cut_from_a_year_is_a_day():
    field = maps(DAYS[4:5]).assign_attrs(coverage("2020-01-01", "2020-12-31"))
    assert met(field) == [0] * 4 + [1] + [0] * 116


@pytest.mark.parametrize(
    ("stamps", "options", "changes"),
    [
        (
            ["2019-12-10", "2020-01-10", "2020-02-10"],
            {"stamp": "start"},
            ["01-10", "02-10", "03-10"],
        ),
        (["2020-01-10", "2020-02-10", "2020-03-10"], {"stamp": "end"}, ["01-10", "02-10", "03-10"]),
        (["2020-01-15", "2020-04-15", "2020-07-15"], {}, ["03-01"]),
        (["2019-07-01", "2020-07-01"], {}, []),
    ],
)
def test_periods_of_months_change_on_the_right_days(stamps, options, changes):
    found = met(maps(pd.to_datetime(stamps)), **options, period="1month" if options else None)
    assert found[0]
    assert DAYS[1:][np.diff(found) != 0].strftime("%m-%d").tolist() == changes


def test_a_map_that_was_picked_from_a_climatology_holds_at_all_times():
    february = maps(np.arange(1, 13), dimension="month").sel(month=2)
    assert set(met(february)) == {2}
    assert met(february, climatology=True) == np.where(DAYS.month == 2, 2, 0).tolist()


@pytest.mark.parametrize("name", ["A20200322020060.nc", "c_202002.nc", "MC.20030201_20220228.nc"])
def test_a_lone_map_keeps_to_the_month_in_its_name(name, tmp_path):
    maps(DAYS[:1]).isel(time=0, drop=True).to_netcdf(tmp_path / name)
    assert met(tmp_path) == np.where(DAYS.month == 2, 1, 0).tolist()
