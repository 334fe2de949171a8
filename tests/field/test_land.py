"""Zeros, fill values and masks remove the land, and never the eddies."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.errors import InputError
from hepta_dask.field.migration import with_reading_of, with_signs_read_again
from hepta_dask.field.notes import Note
from tests.field.ocean import (
    CUBE,
    DAYS,
    EAST,
    NORTH,
    assert_reads_as,
    cube,
    ocean,
    opened,
    warnings_of,
    with_velocity,
    write,
    write_files,
)

CLEAN = ocean()
LAND = np.isnan(CLEAN.uo.values[0])


def rounded_eddy(drift):
    """In whole cm/s, with a centre that is exactly zero, a coast and an island of one node."""
    t, y, x = np.meshgrid(np.arange(6), np.arange(20), np.arange(30), indexing="ij")
    u, v = -0.012 * (y - 10), 0.012 * (x - 12 - drift * t)
    u, v = np.round([u, v], 2)
    for it in (u, v):
        it[:, :5, :6] = it[:, 15, 25] = np.nan
    return xr.Dataset(
        {"uo": (CUBE, u, EAST), "vo": (CUBE, v, NORTH)},
        {
            "time": ("time", np.arange(6.0), DAYS),
            "lat": ("lat", 30 + 0.1 * np.arange(20), {"units": "degrees_north"}),
            "lon": ("lon", 0.1 * np.arange(30), {"units": "degrees_east"}),
        },
    )


@pytest.mark.parametrize("drift", [0, 1])
@pytest.mark.parametrize("settings", [{}, {"region": (0.25, 2.65, 30.15, 31.75), "smooth": 40}])
def test_zeros_for_land_leave_the_centre_of_an_eddy(drift, settings):
    flow = rounded_eddy(drift)
    assert flow.uo[0, 10, 12] == flow.vo[0, 10, 12] == 0
    zeros = with_velocity(flow, np.nan_to_num)
    np.testing.assert_array_equal(cube(opened(zeros, **settings)), cube(opened(flow, **settings)))
    assert np.isnan(cube(opened(zeros, zero_is_land=True))[0, 0, 10, 12])


def test_zeros_that_come_and_go_are_warned_of():
    tidal = with_velocity(CLEAN, np.nan_to_num)
    tidal.uo[0, :4, 20:25] = tidal.vo[0, :4, 20:25] = 0
    field = opened(tidal)
    assert "come and go" in warnings_of(field)
    np.testing.assert_array_equal(np.isnan(cube(field)), np.isnan(cube(opened(CLEAN))))


def as_release_2(field):
    recipe = field.recipe._replace(fixed_zeros=None)
    return replace(field, recipe=recipe, reading="")


@pytest.mark.parametrize(("flow", "kept"), [(CLEAN, True), (rounded_eddy(1), False)])
def test_tiles_of_release_2_are_kept_only_if_it_masked_nothing_but_land(flow, kept, tmp_path):
    field = opened(write(with_velocity(flow, np.nan_to_num), tmp_path / "a.nc"))
    earlier = as_release_2(field)
    for _ in range(2):
        continued = with_reading_of(earlier, field)
        assert (continued.reading == as_release_2(field).reading) == kept
        earlier = continued


def test_sign_that_release_2_misread_changes_the_fingerprint(tmp_path):
    flow = with_velocity(CLEAN, np.copy, standard_name=None, long_name="positive west to east")
    field = opened(write(flow, tmp_path / "a.nc"))
    parts = {role: part._replace(factor=-1.0) for role, part in field.recipe.parts.items()}
    notes = tuple(Note(*note[:3]) for note in field.decisions)
    old = replace(field, recipe=field.recipe._replace(parts=parts), decisions=notes, reading="")
    assert old.reading != field.reading == with_signs_read_again(old).reading


def test_value_that_the_user_calls_land_is_no_band():
    slow = with_velocity(CLEAN, lambda it: (it + 1e-4) / 100)
    assert_reads_as(
        opened(with_velocity(slow, np.nan_to_num), mask="uo=0", zero_is_land=False), slow
    )


def test_inflow_is_no_fill_value_if_the_flow_grows_to_it():
    growing = with_velocity(CLEAN, lambda it: it * np.reshape([0.01, 0.2, 0.4, 0.01], (4, 1, 1)))
    field = opened(with_velocity(growing, lambda it: np.nan_to_num(it, nan=0.3)))
    assert np.isfinite(cube(field)).all()


def test_mask_in_its_own_file_must_not_change(tmp_path):
    sea = np.repeat(~LAND[None], 4, axis=0)
    masks = xr.Dataset({"mask": (CUBE, sea, {"standard_name": "sea_binary_mask"})}, CLEAN.coords)
    write_files(tmp_path, flow=CLEAN.fillna(0.1), mask=masks)
    assert_reads_as(opened(tmp_path), CLEAN)
    sea[2, 0, 0] = False
    with pytest.raises(InputError, match="'mask' changes along 'time'"):
        opened(write_files(tmp_path, mask=masks))


@pytest.mark.parametrize("folder", [None, "run"])
def test_valid_range_that_cuts_a_later_flow_is_warned_of(folder, tmp_path, caplog, capsys):
    fast = np.reshape([1, 3, 1, 1], (4, 1, 1))
    given = with_velocity(CLEAN, lambda it: it * fast, valid_min=-1.5, valid_max=1.5)
    assert not warnings_of(opened(given))
    with caplog.at_level(logging.WARNING):
        hepta.track(given, folder and tmp_path / folder, tile=(1, 6, 18)).close()
    assert (caplog.text + capsys.readouterr().err).count("outside its valid range") == 1
