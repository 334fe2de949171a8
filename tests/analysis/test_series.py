"""Flat tables, and filled and smoothed series."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.analysis.atlases import (
    DAY,
    FIRST_DAY,
    HEADING,
    SPEED,
    centre_at,
    drifting,
    imported,
    moved,
    offsets,
    wandering,
)
from tests.products.eddies.oceans import CELL, CORIOLIS, hill, plane, story


def test_a_table_has_a_row_for_each_observation(made):
    table, rows = made.result.observations(), made.rows
    assert table.id.tolist() == rows.track.tolist()
    assert (table.time == FIRST_DAY + rows.day * DAY).all()
    assert table.polarity.tolist() == ["cyclonic" if it < 0 else "anticyclonic" for it in rows.sign]
    assert (table.lifetime == rows.groupby("track").day.transform(np.ptp)).all()
    one_day = table[rows.day == 33].reset_index(drop=True)
    pd.testing.assert_frame_equal(made.result.observations(time="2020-02-03"), one_day)


def test_an_empty_selection_gives_an_empty_table(make):
    result = make("seam").result
    nothing = result.select(min_lifetime=1000).observations(fill=True, smooth=5)
    assert nothing.empty
    assert list(nothing) == list(result.observations())


def test_filling_goes_the_short_way_and_marks_its_rows(made):
    table, plain = made.result.observations(fill=True), made.result.observations()
    kept = table[~table.filled].reset_index(drop=True)
    drift = ["drift_u", "drift_v"]
    pd.testing.assert_frame_equal(
        kept.drop(columns=drift), plain.drop(columns=drift), check_exact=True
    )
    assert (table.groupby("id").time.diff().dropna() == DAY).all()
    assert table.filled.sum() > 30
    for row in table[table.filled].itertuples():
        own = plain[plain.id == row.id]
        before, after = own[own.step < row.step].iloc[-1], own[own.step > row.step].iloc[0]
        share = (row.step - before.step) / (after.step - before.step)
        expected = moved(
            before.lon, before.lat, share * offsets(after.lon, after.lat, before.lon, before.lat)
        )
        assert abs(offsets(row.lon, row.lat, *expected)) < 1
        assert row.amplitude == pytest.approx(
            before.amplitude + share * (after.amplitude - before.amplitude)
        )


def test_a_filled_row_has_the_nearest_contour_round_its_own_centre(made):
    eddy = made.result.eddy(
        int(made.result.observations(fill=True).query("filled").id.iloc[0]),
        fill=True,
        contours=True,
    )
    shapes = offsets(
        eddy.speed_contour_lon,
        eddy.speed_contour_lat,
        eddy.lon.values[:, None],
        eddy.lat.values[:, None],
    )
    observed = np.flatnonzero(~eddy.filled)
    for row in np.flatnonzero(eddy.filled):
        assert np.abs(shapes[row] - shapes[observed[np.abs(observed - row).argmin()]]).max() < 10
    assert (abs(eddy.speed_contour_lon[:, 0] - eddy.lon) <= 180).all()


def test_smoothing_is_a_weighted_line_fit(made):
    plain, smooth = made.result.observations(), made.result.observations(smooth=9)
    for row in smooth.iloc[::7].itertuples():
        own, here = plain[plain.id == row.id], plain.iloc[row.Index]
        own = own[abs(own.step - row.step) < 4.5]
        if len(own) > 1:
            lag = (own.step - row.step).to_numpy(float)
            weights = np.sqrt((1 - np.abs(lag / 4.5) ** 3) ** 3)
            path = np.polyfit(lag, offsets(own.lon, own.lat, here.lon, here.lat), 1, w=weights)
            assert abs(offsets(row.lon, row.lat, here.lon, here.lat) - path[1]) < 1
            radius = np.polyfit(lag, own.speed_radius, 1, w=weights)[1]
            assert row.speed_radius == pytest.approx(
                radius.clip(own.speed_radius.min(), own.speed_radius.max()), rel=1e-5
            )


def test_drift_is_from_the_previous_row_to_the_next(made):
    eddy = made.result.eddy(0)
    lon, lat = eddy.lon.values, eddy.lat.values
    ahead, behind = (
        offsets(lon[it], lat[it], lon[1:-1], lat[1:-1]) for it in (slice(2, None), slice(-2))
    )
    np.testing.assert_allclose(
        (eddy.drift_u + 1j * eddy.drift_v)[1:-1], (ahead - behind) / 172_800, atol=1e-6
    )


@pytest.mark.parametrize("place", ["seam", "arctic"])
def test_a_steady_eddy_keeps_its_path_and_speed_when_smoothed(place):
    table = drifting(place).observations(fill=True, smooth=6)
    assert np.abs(offsets(table.lon, table.lat, *centre_at(place, range(7)))).max() < 200
    assert table.lon.between(-180, 180).all()
    drift = (table.drift_u + 1j * table.drift_v).to_numpy()
    np.testing.assert_allclose(drift, SPEED * np.exp(1j * np.radians(90 - HEADING)), atol=0.003)


def test_a_periodic_plane_has_no_jump_at_its_seam():
    heights = story(
        lambda t, z: sum(hill(z, 36.2 + 8 * t + 20.3j - n) for n in (0, 40)), 9, columns=40
    )
    result = hepta.track(plane(heights), eddies=True, periodic="xy", coriolis=CORIOLIS).select(
        min_amplitude=0.1
    )
    table = result.observations(smooth=5)
    np.testing.assert_allclose(table.x / CELL, (36.2 + np.arange(9)) % 40, atol=0.05)
    np.testing.assert_allclose(table.drift_u, CELL / 86_400, rtol=0.02)
    points = table[["time", "y"]].assign(x=table.x + 3 * CELL - 40 * CELL)
    assert (result.colocate(points).zone == "core").all()
    in_km = points.to_xarray().assign(x=lambda it: (it.x / 1000).assign_attrs(units="km"))
    np.testing.assert_allclose(result.colocate(in_km).east, result.colocate(points).east, rtol=1e-5)
    inside = result.census(bin=CELL).occupancy.sum() * CELL**2
    assert inside == pytest.approx(result.observations().speed_area.mean(), rel=0.06)
    assert result.compare(result).scores["found"] == 1


def test_rows_that_an_atlas_interpolated_get_contours_when_filled(tmp_path):
    rows = wandering("seam", eddies=1, days=5).assign(observation_flag=[0, 0, 1, 0, 0])
    rows.at[2, "speed_contour_latitude"] = 0 * rows.speed_contour_latitude[2]
    result = imported(rows, tmp_path)
    assert result.observations().filled.tolist() == [False, False, True, False, False]
    heights = [
        np.ptp(result.eddy(0, contours=True, fill=fill).speed_contour_lat[2].values)
        for fill in (False, True)
    ]
    assert heights[0] == 0
    assert heights[1] > 0.5


@pytest.mark.parametrize("format", ["parquet", "netcdf", "zarr"])
def test_exports_are_filled_and_smoothed_alike(make, small_pieces, format, tmp_path):
    result = make("seam").result.select(polarity="cyclonic")
    (path,) = result.export(format, tmp_path / "out", fill=True, smooth=7)
    written = (
        pd.read_parquet(path)
        if format == "parquet"
        else xr.load_dataset(path, engine=format.replace("cdf", "cdf4"))
    )
    table = result.observations(fill=True, smooth=7)
    for name in ("lon", "speed_radius", "filled", "drift_u", "step"):
        np.testing.assert_array_equal(written[name], table[name])


def test_retention_joins_the_table(make, tmp_path):
    shutil.copy(make("seam").result.path / "eddies.nc", tmp_path)
    eddies = xr.load_dataset(tmp_path / "eddies.nc", decode_times=False, decode_timedelta=False)
    kept = eddies[["id", "rowsize", "step"]].assign(
        retention=eddies.amplitude, mean_retention=eddies.lifetime
    )
    kept.to_netcdf(tmp_path / "retention.nc")
    table = hepta.open_run(tmp_path).select(polarity="cyclonic").observations(fill=True)
    assert table.retention.tolist() == table.amplitude.tolist()
    assert table.mean_retention.tolist() == table.lifetime.tolist()


def test_the_eddies_of_release_1_are_taken(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "formats" / "version-1" / "eddies.nc", tmp_path)
    result = hepta.open_run(tmp_path)
    table = result.observations(fill=True, smooth=3)
    assert result.census(bin=1 if "lon" in table else CELL)["count"].sum() == len(table) > 0
    assert result.colocate(table.drop(columns="polarity")).eddy_id.tolist() == table.id.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda it: it.observations(smooth=True), "width of a window in days"),
        (lambda it: it.observations(smooth=-1), "width of a window in days"),
        (lambda it: it.observations("tracks", fill=True), "Only eddies can be filled"),
        (lambda it: it.observations("eddy"), "Use one of: eddies"),
        (lambda it: it.observations(time="2021-01-01"), "no snapshot at 2021-01-01"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(hepta.InputError, match=message):
        call(drifting("seam"))


def test_tracks_and_events_have_tables_too():
    result = drifting("seam")
    assert len(result.observations("tracks")) == result.tracks.sizes["obs"]
    assert result.observations("tracks", time="2020-01-03").step.unique().tolist() == [2]
    assert len(result.observations("events")) == result.events.sizes["events"]
