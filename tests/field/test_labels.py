"""What names, attributes and lone labels say of direction, members, levels and dates."""

import numpy as np
import pytest
import xarray as xr

from hepta_dask.errors import InputError
from hepta_dask.field import load_field, open_scalar
from hepta_dask.field.locator import Locator
from hepta_dask.field.scalar import read_scalar
from tests.field.ocean import (
    CUBE,
    DAYS,
    assert_reads_as,
    cube,
    ocean,
    opened,
    warnings_of,
    with_coordinate,
    write,
    write_days,
    write_files,
)

CLEAN = ocean()
UNDATED = CLEAN.drop_vars("time")
STEPS = np.arange(4.0)
NOON = with_coordinate(CLEAN, "time", STEPS + 0.5)


@pytest.mark.parametrize(
    ("key", "u", "v", "signs"),
    [
        ("standard_name", "westward_sea_water_velocity", "southward_sea_water_velocity", (-1, -1)),
        ("standard_name", "eastward_wind", "southward_wind", (1, -1)),
        ("long_name", "Westward current", "Northward current", (-1, 1)),
        ("long_name", "Zonal flow, positive to the west", "v (southward positive)", (-1, -1)),
        ("long_name", "u (negative westward)", "northward or southward flow", (1, 1)),
        ("long_name", "eastward (positive) or westward", "v, southward negative", (1, 1)),
        ("long_name", "u, positive west to east", "v, positive south-to-north", (1, 1)),
        ("long_name", "u, positive east to west", "v (positive from north to south)", (-1, -1)),
        ("long_name", "u, positive from the west", "v, positive when from the north", (1, -1)),
    ],
)
def test_westward_and_southward_are_negated(key, u, v, signs):
    given = CLEAN.assign(
        uo=(CUBE, signs[0] * CLEAN.uo.values, {key: u, "units": "m/s"}),
        vo=(CUBE, signs[1] * CLEAN.vo.values, {key: v, "units": "m/s"}),
    )
    field = opened(given)
    assert_reads_as(field, CLEAN)
    assert ("sign is reversed" in warnings_of(field)) == (-1 in signs and key == "long_name")
    assert_reads_as(opened([given.isel(time=[0, 1]), CLEAN.isel(time=[2, 3])]), CLEAN)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("number", (0, 1), "member"),
        ("realization", ([1], [2]), "member"),
        ("member_id", ("r1i1p1", "r2i1p1"), "member"),
        ("depth", (0.5, 15.0), "level"),
        ("isobaricInhPa", (1000.0, 975.0), "level"),
    ],
)
def test_other_member_or_level_is_not_joined(tmp_path, name, values, kind):
    def half(steps, value):
        part = CLEAN.isel(time=steps)
        if isinstance(value, list):
            return part.expand_dims({name: value})
        return part.assign_coords({name: value})

    write_files(tmp_path, a=half([0, 1], values[0]), b=half([2, 3], values[1]))
    with pytest.raises(InputError, match=f"'{name}' is .* one {kind} at a time"):
        opened(tmp_path)
    opened(tmp_path / "a.nc").save(tmp_path)
    with pytest.raises(InputError, match=f"one {kind} at a time"):
        load_field(tmp_path).extended(tmp_path / "b.nc")
    write_files(tmp_path, b=half([2], values[0]), c=CLEAN.isel(time=[3]))
    assert_reads_as(opened(tmp_path), CLEAN)


def test_mom_means_are_put_at_their_middles(tmp_path):
    given = with_coordinate(CLEAN, "time", STEPS + 1).assign(
        average_T1=("time", STEPS, DAYS), average_T2=("time", STEPS + 1, DAYS)
    )
    field = opened(write_days(given, tmp_path))
    assert_reads_as(field, NOON)
    assert "--time time keeps" in warnings_of(field)
    assert opened(tmp_path, time="time").axis.values.tolist() == [1, 2, 3, 4]


def test_nemo_time_centered_overrules_time_counter(tmp_path):
    given = with_coordinate(CLEAN, "time", STEPS + 1)
    for name, centred, first in (("stale", 0 * STEPS + 9, 1), ("true", STEPS + 0.5, 0.5)):
        days = given.assign(time_centered=("time", centred, DAYS)).rename(time="time_counter")
        parts = {f"day{k}": days.isel(time_counter=[k]) for k in range(4)}
        (tmp_path / name).mkdir()
        field = opened(write_files(tmp_path / name, **parts))
        assert field.axis.values.tolist() == (first + STEPS).tolist()
    assert "--time time_counter" in warnings_of(field)
    assert opened(tmp_path / "true", time="time_counter").axis.values[0] == 1


@pytest.mark.parametrize(
    "parts",
    [
        {"year": [2000] * 4, "month": [1] * 4, "day": STEPS + 1, "hour": [12] * 4},
        {"Year": 2000, "Month": 1, "Day": STEPS + 1, "Hour": 12, "time": STEPS},
        {"year": 2000, "doy": STEPS + 1.5},
    ],
)
def test_date_in_a_variable_for_each_part(tmp_path, parts):
    given = UNDATED.assign({k: ("time", it) if np.ndim(it) else it for k, it in parts.items()})
    assert_reads_as(opened(given), NOON)
    assert_reads_as(opened(write_days(given, tmp_path)), NOON)


def test_date_in_time_coverage(tmp_path):
    for k, name in enumerate("dcba"):
        start, end = f"2000-01-0{k + 1}T00:00:00Z", f"2000010{k + 1}T235959Z"
        day = UNDATED.isel(time=k).assign_attrs(time_coverage_start=start, time_coverage_end=end)
        write(day, tmp_path / f"{name}.nc")
    assert_reads_as(opened(tmp_path), NOON)
    whole = UNDATED.assign_attrs(time_coverage_start="2000-01-01")
    assert_reads_as(opened(whole, time_step="1d"), CLEAN)


@pytest.mark.parametrize("name", ["A200000{}.L3m.nc", "uv_2000_00{}.nc", "y2000d00{}.nc"])
def test_day_of_the_year_in_names(tmp_path, name):
    for k in range(4):
        write(UNDATED.isel(time=k), tmp_path / name.format(k + 1))
    field = opened(tmp_path)
    assert_reads_as(field, CLEAN)
    assert "day of the year" in warnings_of(field)


def test_fill_in_the_middle_of_a_series_can_be_named():
    given = CLEAN.copy(deep=True)
    given.uo[2, :3, :3] = given.vo[2, :3, :3] = -999
    expected = cube(opened(CLEAN))
    expected[2, :, :3, :3] = np.nan
    np.testing.assert_array_equal(cube(opened(given, mask="uo=-999")), expected)


def test_scalar_reaches_the_poles():
    lat, lon = np.arange(90.0, -91, -10), np.arange(0.0, 360, 10)
    given = xr.Dataset({"sst": (CUBE[1:], lat[:, None] + 0 * lon)}, {"lat": lat, "lon": lon})
    scalar = open_scalar(given)
    rows, _ = Locator(scalar.grid).locate(np.zeros(2), np.array([-87.0, 87.0]))
    column = next(read_scalar(scalar.field, range(1)))[:, 0]
    np.testing.assert_allclose(np.interp(rows, np.arange(len(column)), column), [-87, 87])


def test_count_of_days_named_day_is_no_day_of_the_year():
    assert_reads_as(opened(CLEAN.rename(time="day").assign(year=2000)), CLEAN)


def test_components_of_two_members_are_not_paired(tmp_path):
    u, v = CLEAN[["uo"]].assign_coords(number=0), CLEAN[["vo"]].assign_coords(number=1)
    with pytest.raises(InputError, match="one member at a time"):
        opened(write_files(tmp_path, u=u, v=v))
    assert_reads_as(opened(write_files(tmp_path, v=v.assign_coords(number=0))), CLEAN)
