"""The exports as py-eddy-tracker, clouddrift and trajan themselves read them."""

from unittest import TestCase

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.outputs.exports import pet
from tests.outputs.exports.peers import run_peer
from tests.outputs.runs import flat, lone_eddy, whole

pytestmark = pytest.mark.slow
POLARITIES = {"Cyclonic": 1, "Anticyclonic": -1}
HALF_STEPS = {  # Our name: that in py-eddy-tracker's memory, and half of its resolution.
    "speed_radius": ("radius_s", 25.1),
    "effective_radius": ("radius_e", 25.1),
    "amplitude": ("amplitude", 5.1e-5),
    "speed_average": ("speed_average", 5.1e-5),
    "speed_shape_error": ("shape_error_s", 0.26),
    "effective_level": ("height_external_contour", 1e-7),
    "lat": ("lat", 1e-5),
}


def days_since_1950(times):
    return (times - np.datetime64("1950-01-01")) / np.timedelta64(1, "D")


@pytest.fixture(scope="module")
def atlases(folder, tmp_path_factory):
    """What py-eddy-tracker reads from the atlas of the band, and from one out of its ranges."""
    place = tmp_path_factory.mktemp("atlases")
    hepta.open_run(folder).export("pet", place / "band")
    early = np.arange(4.0) / 4, {"units": "days since 1900-01-01"}
    with TestCase().assertLogs("hepta_dask", "WARNING") as logged:
        hepta.track(lone_eddy(early, amplitude=20), eddies=True).export("pet", place / "giant")
    unpacked = {line.split("'")[1] for line in logged.output if "stored unpacked" in line}
    assert unpacked == {"time", "amplitude", "speed_average", "uavg_profile"}
    return run_peer("pet", place / "band", place / "giant")


@pytest.mark.parametrize("title", POLARITIES)
def test_py_eddy_tracker_has_the_polarity_dates_and_sizes(atlases, folder, title):
    eddies = whole(folder, "eddies")
    ours = flat(eddies).query(f"polarity == {POLARITIES[title]}")
    atlas = atlases["band"][title]
    measured = np.array(atlas["virtual"]) == 0

    def theirs(name):
        return np.array(atlas[name])[measured]

    assert atlas["legend"] == title
    assert np.array_equal(theirs("track"), ours.id)
    assert np.array_equal(theirs("time"), days_since_1950(ours.time))
    assert np.array_equal(theirs("lifetime"), ours.lifetime + 1)
    for name, (their_name, tolerance) in HALF_STEPS.items():
        np.testing.assert_allclose(theirs(their_name), ours[name], atol=tolerance, rtol=0)
    profiles = eddies.speed_profile.values[ours.index]
    np.testing.assert_allclose(theirs("uavg_profile")[:, [0, -1]], profiles[:, [-1, 0]], atol=6e-5)
    turns = np.round((theirs("lon") - ours.lon.values) / 360)
    np.testing.assert_allclose(theirs("lon") - 360 * turns, ours.lon, atol=1e-4)
    outlines = theirs("contour_lon_e") - 360 * turns[:, None]
    np.testing.assert_allclose(outlines, eddies.effective_contour_lon[ours.index], atol=0.0051)
    assert atlas["points_drawn"] >= len(measured)
    assert atlas["spoiled_by_raw_mode"] == []


def test_missed_snapshots_are_filled_and_flagged(atlases):
    names = ["track", "n", "virtual", "time", "lon", "radius_s"]
    atlas = pd.concat(pd.DataFrame({n: it[n] for n in names}) for it in atlases["band"].values())
    atlas, virtual = atlas.reset_index(drop=True), atlas.virtual.values == 1
    assert virtual.any()
    assert np.array_equal(atlas.n, atlas.groupby("track").cumcount())
    changes = atlas.groupby("track").diff().dropna()
    assert set(changes.time) == {1}
    assert changes.lon.abs().max() < 20
    assert atlas.lon[atlas.n == 0].between(0, 360).all()
    np.testing.assert_allclose(atlas.lon.mask(virtual).interpolate(), atlas.lon, atol=1e-4)


def test_values_beyond_the_packed_types_arrive_unharmed(atlases):
    atlas = atlases["giant"]["Anticyclonic"]
    assert atlas["time"] == [-18262, -18261.75, -18261.5, -18261.25]
    assert atlas["amplitude"] == pytest.approx([20] * 4, rel=0.02)
    assert atlases["giant"]["Cyclonic"]["time"] == []


def test_a_count_beyond_its_type_is_refused(result, tmp_path, monkeypatch):
    monkeypatch.setitem(pet.PACKINGS, "track", pet.Packing("u1"))
    with pytest.raises(hepta.InputError, match="cannot count 'track' beyond 254"):
        result.export("pet", tmp_path)


@pytest.mark.parametrize("latitude", [35.0, -35.0])
def test_a_streamfunction_becomes_height(tmp_path, latitude):
    ocean = lone_eddy(latitude=latitude)
    slope = 9.81 / (2 * 7.292e-5 * np.sin(np.radians(latitude))) / 111_195
    u = -slope * ocean.adt.differentiate("lat")
    v = slope * ocean.adt.differentiate("lon") / np.cos(np.radians(ocean.lat))
    flow = xr.Dataset({"u": u.assign_attrs(units="m/s"), "v": v.assign_attrs(units="m/s")})
    result = hepta.track(flow, eddies=True)
    assert result.eddies.amplitude.units == "m2 s-1"
    atlas = xr.load_dataset(result.export("pet", tmp_path)[1])
    assert atlas.amplitude.values == pytest.approx([0.2] * 4, rel=0.04)
    assert np.all(atlas.speed_contour_height > atlas.effective_contour_height)


def test_clouddrift_and_trajan_have_the_count_and_lengths(result, tmp_path):
    selected = result.select(region=(170, -170, 30, 50))
    for name in ("tracks", "eddies"):
        selected.export("netcdf", tmp_path / f"{name}.nc", dataset=name)
        selected.export("trajan", tmp_path / f"{name}-trajan.nc", dataset=name)
    found = run_peer("drifters", tmp_path / "tracks", tmp_path / "eddies")
    for ours, theirs in zip((selected.tracks, selected.eddies), found.values(), strict=True):
        clouddrift, trajan, table = theirs["clouddrift"], theirs["trajan"], flat(ours)
        assert clouddrift["ids"] == trajan["ids"] == list(ours.id)
        assert clouddrift["lon"] == [list(rows.lon) for _, rows in table.groupby("id")]
        assert clouddrift["long_lived"] == list(ours.id[ours.lifetime >= 3])
        assert trajan["sizes"] == list(ours.rowsize)
        assert list(pd.to_datetime(trajan["starts"])) == list(table.groupby("id").time.min())
        # trajan measures on the ellipsoid.
        np.testing.assert_allclose(trajan["metres"], ours.distance, rtol=0.005)
