"""The same four days, dated in the ways that producers date them, and overlapping."""

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.errors import InputError
from tests.field.ocean import (
    DAYS,
    assert_reads_as,
    cube,
    labels,
    ocean,
    opened,
    warnings_of,
    with_coordinate,
    with_velocity,
    write,
    write_days,
    write_files,
)

CLEAN = ocean()
STEPS = np.arange(4.0)
HOURS = {"units": "hours"}
START, LEAD = (
    {"standard_name": "forecast_reference_time", **DAYS},
    {"standard_name": "forecast_period", **HOURS},
)
UNDATED = CLEAN.drop_vars("time")


def at(values, **attributes):
    return UNDATED.assign_coords(time=("time", values, attributes))


@pytest.mark.parametrize(
    "origin",
    [
        "since 2000-1-1",
        "since 2000-01",
        "since 2000",
        "since 20000101",
        "since 20000101T000000Z",
        "since 1999123118 -6",
        "since 2000/01/01 00:00",
        "since 2000.01.01",
        "since 2000-01-01 00h UTC",
        "since 2000-01-01_00:00:00",
        "since  2000-01-01  0:0:0.0 0:00",
        "since 2000-01-01 00:00:00 UTC",
        "since 2000-01-01 (UTC)",
        "since 1999-12-31 18:00:00 -6:00",
        "since 1999-12-31 18:00 -6",
        "since 1999-12-31T18:00:00-0600",
        "since 1999-12-31 24:00:00",
        "since 2000-01-01 05:30 +5:30",
        "since 2000-01-01 05:30:00 +530",
        "since 2000-01-01 08:00:00 UTC+8",
        "since 2000-01-01 1 +01",
        "since 31-12-1999 12:00 -12:00",
        "since 12/31/1999 12:00 -12:00",
        "since 01.01.2000",
        "since 1 January 2000",
        "since Jan 1, 2000 00:00",
        "after 2000-01-01",
        "from 2000-JAN-01",
    ],
)
def test_origin_is_read_whole(origin):
    field = opened(at(24 * STEPS, units=f"hours {origin}"))
    assert labels(field) == labels(opened(CLEAN))
    stored = xr.Dataset(coords={"time": ("time", field.axis.values, {"units": field.axis.units})})
    assert xr.decode_cf(stored).time[0] == np.datetime64("2000-01-01")


@pytest.mark.parametrize(
    "origin",
    [
        "01-02-2000",
        "1/2/2000 00:00",
        "2000-01-01 00:00 EST",
        "2000-01-01 6:00 pm",
        "2000-13-01",
        "2000-01-01-06:00",
        "01-jan-50",
        "2000-01-01 local",
    ],
)
def test_origin_that_is_not_understood_whole_is_refused(origin):
    with pytest.raises(InputError, match="--time-units"):
        opened(at(STEPS, units=f"days since {origin}"))


@pytest.mark.parametrize(
    ("spellings", "after_february_28"),
    [
        ("360|360day|360-Day|360_days|360d|THIRTY_DAY_MONTHS", "2001-02-29"),
        ("365|No Leap|no_leap|NOLEAP|365 days", "2001-03-01"),
        ("366|all leap|366_day", "2001-02-29"),
        ("Gregorian|proleptic gregorian|ISO8601|utc|NO_CALENDAR|gregorian calendar", "2001-03-01"),
    ],
)
def test_calendars_as_people_spell_them(spellings, after_february_28):
    for name in spellings.split("|"):
        assert (
            labels(opened(at(STEPS, units="days since 2001-02-28", calendar=name)))[1]
            == after_february_28
        )


def as_text(form, name="time", dtype="U"):
    return UNDATED.assign(
        {name: ("time", np.array([form.format(day) for day in range(1, 5)], dtype))}
    )


def by_run_and_lead(first, second):
    """Two runs of two leads, in this order of dimensions."""
    grid = CLEAN.coarsen(time=2).construct(time=("run", "lead")).drop_vars("time")
    runs = {"run": ("run", [-1.0, 1.0], START), "lead": ("lead", [24.0, 48.0], LEAD)}
    return grid.assign_coords(runs).transpose(first, second, ...)


def means(stamp, **attributes):
    bounds = (("time", "nv"), STEPS[:, None] + [-0.5, 0.5], attributes)
    return at(STEPS + stamp, bounds="time_bnds", **DAYS).assign(time_bnds=bounds)


def with_expver(first_final):
    final = (CLEAN.time < 2) == first_final
    return (
        xr.concat([CLEAN.where(final), CLEAN.where(~final)], "expver")
        .assign_coords(expver=[1, 5])
        .transpose("time", ...)
    )


FORMS = {
    "ISO text": as_text("2000-01-0{}T00:00:00Z"),
    "WRF's characters": as_text("2000-01-0{}_00:00:00", "Times", "S"),
    "text in digits": as_text("2000010{}00", "date"),
    "text with the month first": as_text("01/0{}/2000 (00:00)", "time"),
    "digits with hours": at(2000010100 + 100 * STEPS),
    "digits with minutes": at(200001010000 + 10000 * STEPS.astype(int)),
    "digits with seconds, declared": at(20000101000000 + 1e6 * STEPS, units="YYYYMMDDHHMMSS"),
    "NCL's digits": at(2000010100 + 100 * STEPS, units="yyyymmddhh.hh_frac"),
    "MATLAB, bare": at(730486 + STEPS),
    "MATLAB, in days": at(730486 + STEPS, units="days"),
    "MATLAB, by its origin": at(730486 + STEPS, units="days since 0000-01-00 00:00:00"),
    "MATLAB, by its units": at(730486 + STEPS, units="matlab datenum"),
    "MATLAB, by its title": at(
        730486 + STEPS, units="days since 0000-01-01", long_name="Matlab time"
    ),
    "Julian days": at(2451544.5 + STEPS, units="Julian day"),
    "modified Julian days": at(51544 + STEPS, units="days", long_name="modified julian day"),
    "nanoseconds": at(86400 * 10**9 * STEPS.astype(int), units="nanoseconds since 2000-01-01"),
    "steps of six hours": at(4 * STEPS, units="6 hours since 2000-01-01"),
    "days of the year": at(2000001 + STEPS, units="YYYYDDD"),
    "origin in the title": at(STEPS, units="days", long_name="time (days since 2000-01-01)"),
    "IRI's start and lead": UNDATED.rename(time="L")
    .expand_dims(S=1)
    .assign_coords(S=("S", [-1], DAYS), L=("L", STEPS + 1, {"units": "days", "long_name": "Lead"})),
    "NCL's offsets": with_velocity(
        at(24 * STEPS, **HOURS).rename(time="forecast_time0"),
        np.copy,
        initial_time="01/01/2000 (00:00)",
    ),
    "bounds that nothing names": with_velocity(
        means(0.5).assign_coords(time=("time", STEPS + 0.5, DAYS)),
        np.copy,
        cell_methods="time: mean",
    ),
    "a repeat whose time was rounded": with_coordinate(
        CLEAN.isel(time=[0, 1, 1, 2, 3]), "time", [0, 1, 1 + 2e-5, 2, 3]
    ),
    "fixed lead": at(STEPS - 2, **START).assign_coords(step=((), 48.0, LEAD)),
    "fixed lead by names": UNDATED.rename(time="reftime").assign_coords(
        reftime=("reftime", STEPS - 1, DAYS), lead_time=((), 24, HOURS)
    ),
    "lead for each snapshot": at(0 * STEPS - 1, **START).assign_coords(
        lead=("time", 24 + 24 * STEPS, LEAD)
    ),
    "one run": UNDATED.rename(time="step").assign_coords(
        step=("step", 24 * STEPS + 6, HOURS), time=((), -0.25, DAYS)
    ),
    "one run, whose leads are called time": at(24 * STEPS, **HOURS).assign_coords(
        reftime=((), 0, DAYS)
    ),
    "valid time beside its lead": at(STEPS, standard_name="time", **DAYS).assign_coords(
        forecast_period=((), 48, LEAD)
    ),
    "runs by leads": by_run_and_lead("run", "lead"),
    "leads by runs": by_run_and_lead("lead", "run"),
    "means stamped at their end": means(0.5),
    "means stamped at their start": means(-0.5, **DAYS),
    "means stamped at their middle": means(0),
    "instants with bounds": with_velocity(
        means(0).assign(time_bnds=means(0).time_bnds + 0.5), np.copy, cell_methods="time: point"
    ),
    "time of fill beside another": at(np.full(4, 9.96921e36), **DAYS).assign(
        scrum_time=("time", STEPS, DAYS)
    ),
    "time of zeros beside another": at(0 * STEPS, **DAYS).assign(
        time_centered=("time", STEPS, DAYS)
    ),
    "expver": with_expver(True),
    "expver the other way round": with_expver(False),
    "a repeated snapshot": CLEAN.isel(time=[0, 1, 1, 2, 3]),
    "a record that was never written": xr.concat(
        [CLEAN, with_coordinate(CLEAN.isel(time=[0]), "time", [np.nan])], "time"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_has_the_clean_dates(form, tmp_path):
    assert_reads_as(opened(write(FORMS[form], tmp_path / "flow.nc")), CLEAN)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", [it for it in FORMS if any(word in it for word in ("lead", "run", "means", "WRF"))]
)
def test_form_decoded_by_xarray_has_the_clean_dates(form, tmp_path):
    with xr.open_dataset(
        write(FORMS[form], tmp_path / "a.nc"), decode_coords="all", decode_timedelta=True
    ) as decoded:
        assert_reads_as(opened(decoded), CLEAN)


@pytest.mark.parametrize(
    "form",
    [
        "time of zeros beside another",
        "fixed lead",
        "means stamped at their end",
        "MATLAB, bare",
        "digits with hours",
        "expver",
    ],
)
def test_form_in_daily_files_is_extended_and_refreshed(form, tmp_path):
    paths = write_days(FORMS[form], tmp_path)
    field = opened(paths[:2]).extended(paths)
    write(FORMS[form].isel(time=[3]).assign_attrs(history="again"), paths[3])
    assert_reads_as(field.refreshed(), CLEAN)


def test_time_dimension_may_change_its_name_between_files(tmp_path):
    sea = np.ones(CLEAN.uo.shape)
    sea[3, :3] = 0
    masked = CLEAN.assign(mask=(CLEAN.uo.dims, sea, {"standard_name": "sea_binary_mask"}))
    later = with_coordinate(masked, "time", 86400.0 * STEPS, units="seconds since 2000-01-01")
    write_files(
        tmp_path,
        old=masked.isel(time=[0, 1]),
        new=later.isel(time=[2, 3]).rename(time="valid_time"),
    )
    assert_reads_as(opened(tmp_path), masked)


def test_names_date_files_whose_own_time_was_never_set(tmp_path):
    for day in range(4):
        write(at(0 * STEPS, **DAYS).isel(time=[day]), tmp_path / f"uv_2000010{day + 1}.nc")
    assert_reads_as(opened(tmp_path), CLEAN)


def test_lead_in_a_name_is_added_to_its_date(tmp_path):
    for day in range(4):
        write(UNDATED.isel(time=day), tmp_path / f"gfs.19991231.t12z.f{12 + 24 * day:03}.nc")
    assert_reads_as(opened(tmp_path), CLEAN)


def test_day_of_production_in_a_name_is_passed_over(tmp_path):
    for k in range(4):
        write(UNDATED.isel(time=k), tmp_path / f"R20210726_2000010{k + 1}.nc")
    assert_reads_as(opened(tmp_path), CLEAN)


def test_start_and_lead_in_attributes_as_ncl_writes_them(tmp_path):
    for k in range(4):
        said = {"forecast_time": 24 * k + 6, "forecast_time_units": "hours"}
        lone = with_velocity(
            UNDATED.isel(time=k), np.copy, initial_time="12/31/1999 (18:00)", **said
        )
        write(lone, tmp_path / f"gfs_19991231_18_{k}.nc")
    assert_reads_as(opened(tmp_path), CLEAN)


def test_latest_run_wins_where_forecasts_overlap(tmp_path):
    for run in (0, 2):
        forecast = CLEAN.isel(time=slice(run, None)).where(
            lambda it, run=run: it.time < run + 2, 9.0
        )
        write(forecast.assign_coords(reftime=((), run, START)), tmp_path / f"run{run}.nc")
    field = opened(tmp_path)
    assert_reads_as(field, CLEAN)
    assert "latest forecast" in warnings_of(field)


def test_identical_repeats_are_taken_once_however_they_are_stored(tmp_path):
    turned = CLEAN.isel(time=[1, 2], lat=slice(None, None, -1)).transpose("lon", ...)
    write_files(
        tmp_path,
        a=CLEAN.isel(time=[0, 1]),
        b=turned,
        c=CLEAN.isel(time=[2, 3]),
        d=(CLEAN * np.nan).isel(time=[3]),
    )
    field = opened(tmp_path)
    assert_reads_as(field, CLEAN)
    assert not warnings_of(field)


@pytest.mark.parametrize(
    ("prefer", "signs"),
    [
        ("my", [1, 1, 1, -1]),
        ("nrt*uv", [1, -1, -1, -1]),
        ("later", [1, -1, -1, -1]),
        ("earlier", [1, 1, 1, -1]),
    ],
)
def test_user_says_which_product_wins(prefer, signs, tmp_path):
    write_files(
        tmp_path,
        my_uv=CLEAN.isel(time=[0, 1, 2]),
        nrt_uv=with_velocity(CLEAN, np.negative).isel(time=[1, 2, 3]),
    )
    assert_reads_as(
        opened(tmp_path, prefer=prefer),
        with_velocity(CLEAN, lambda it: it * np.reshape(signs, (4, 1, 1))),
    )


def test_other_product_fills_a_gap_in_the_preferred_one(tmp_path):
    series = ocean(steps=6)
    write_days(series.drop_isel(time=3), tmp_path / "reprocessed")
    write_days(series.where(series.time == 3, 9.0), tmp_path / "interim")
    assert_reads_as(opened(tmp_path, prefer="reprocessed"), series)


def test_swath_is_one_snapshot_at_the_middle_of_its_rows():
    lon, lat = np.meshgrid(CLEAN.lon, CLEAN.lat)
    swath = CLEAN.isel(time=0, drop=True).drop_vars(["lon", "lat"]).rename(lat="line", lon="pixel")
    places = {"longitude": (("line", "pixel"), lon), "latitude": (("line", "pixel"), lat)}
    swath = swath.assign(places | {"time": ("line", np.linspace(-0.01, 0.01, 12), DAYS)})
    assert_reads_as(opened(swath), CLEAN.isel(time=[0]))


@pytest.mark.parametrize("start", ["2000/01/02", "2000.1.2", "20000102", "20000101T0600"])
def test_spellings_of_a_date_in_an_option(start):
    assert labels(opened(CLEAN, start=start))[0] == "2000-01-02"


@pytest.mark.parametrize("number", [17280000, "17280000", 1.728e7])
def test_eight_digits_are_a_number_on_an_axis_of_seconds(number):
    seconds = at(8640000 * STEPS, units="seconds")
    np.testing.assert_array_equal(cube(opened(seconds, start=number)), cube(opened(CLEAN))[2:])
    tracks = hepta.track(seconds).select(start=number, end=number).tracks
    assert (tracks.time == 17280000).sum() == tracks.sizes["trajectory"] > 0


def test_extension_by_another_product_warns_of_its_hours_and_its_land(tmp_path):
    late = with_coordinate(CLEAN.fillna(0), "time", STEPS + 3.5)
    write_files(tmp_path, reprocessed=CLEAN, near_real_time=late)
    warnings = warnings_of(opened(tmp_path / "reprocessed.nc").extended(tmp_path))
    assert "follows 2000-01-04 by only 12 hours" in warnings
    assert "near_real_time.nc seems to store land as a number" in warnings
