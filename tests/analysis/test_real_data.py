"""The analyses on real temperature, drifters, floats and atlases."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.path import Path

import hepta_dask as hepta
from hepta_dask.cli.analysing import colocate
from tests.analysis.atlases import imported, offsets, wandering
from tests.outputs.exports.peers import run_peer


@pytest.mark.slow
def test_black_sea_temperature_in_each_eddy_is_that_of_its_pixels(sample):
    result, path = hepta.track(sample("black-sea"), eddies=True), sample("black-sea-temperature")
    found = result.composite(path, "analysed_sst", anomaly=True)
    sst = xr.load_dataset(path).analysed_sst[0].to_series().dropna().reset_index()
    assert found.sizes["obs"] == result.eddies.sizes["obs"] > 10
    for id, mean, anomaly in zip(found.eddy_id, found.inside_mean, found.anomaly, strict=True):
        eddy = result.eddy(int(id), contours=True).isel(time=0)
        inside = Path(np.c_[eddy.speed_contour_lon, eddy.speed_contour_lat]).contains_points(
            sst[["lon", "lat"]]
        )
        radii = np.abs(offsets(sst.lon, sst.lat, eddy.lon, eddy.lat)) / float(eddy.speed_radius)
        pixels, ring = (
            sst.analysed_sst[inside],
            sst.analysed_sst[(abs(radii - 2.5) < 0.5) & ~inside],
        )
        if len(pixels) > 20:
            assert float(mean) == pytest.approx(pixels.mean(), abs=0.03)
            assert float(anomaly) == pytest.approx(pixels.mean() - ring.mean(), abs=0.06)


@pytest.mark.slow
def test_the_two_looping_drifters_are_in_eddies_that_turn_their_way(sample):
    result = hepta.track(sample("mediterranean"), eddies=True, region=(0, 10, 38, 44))
    points = result.colocate(sample("mediterranean-drifters")).to_dataframe().query("covered")
    assert points.groupby("track").size().tolist() == [82, 146]
    for _, drifter in points.groupby("track"):
        steps = np.diff(drifter.longitude * 0.75 + 1j * drifter.latitude)
        loops = np.angle(steps[1:] * steps[:-1].conj()).sum() / (2 * np.pi)
        inside = drifter[drifter.eddy_id >= 0]
        assert len(inside) > 0.3 * len(drifter)
        assert loops > 1
        assert set(inside.polarity) == {"cyclonic"}


def test_argo_profiles_are_read(shared_data, tmp_path):
    """No altimetry here covers the float, so an eddy is put on each of its profiles."""
    (path,) = (shared_data / "argo-kuroshio-2017").glob("*_prof.nc")
    argo, rows = xr.load_dataset(path), wandering("seam", eddies=1, days=84)
    rows = rows[["track", "day", "sign", "speed_radius"]].assign(
        track=range(84), longitude=argo.LONGITUDE, latitude=argo.LATITUDE - 0.1
    )
    result = imported(
        rows.assign(time=(argo.JULD - np.datetime64("1950")).dt.total_seconds() / 86_400), tmp_path
    )
    found = result.colocate(path)
    assert found.eddy_id.values.tolist() == list(range(84))
    np.testing.assert_allclose(found.north * rows.speed_radius.values, 11_119.5, rtol=1e-4)
    xr.testing.assert_identical(found.TEMP, argo.TEMP)
    colocate(result.path, path, tmp_path / "argo.csv")
    table = pd.read_csv(tmp_path / "argo.csv")
    assert table.eddy_id.tolist() == list(range(84))
    assert set(table.PLATFORM_NUMBER) == {2901780}


def test_daily_files_of_py_eddy_tracker_are_imported(sample, tmp_path):
    paths = [sample(f"global-day-{name}") for name in ("cyclones", "anticyclones")]
    table = hepta.import_atlas(paths, tmp_path).observations().query("polarity == 'cyclonic'")
    theirs = xr.load_dataset(paths[0])
    for name in ("speed_radius", "effective_radius", "amplitude", "speed_area"):
        np.testing.assert_allclose(table[name], theirs[name], rtol=1e-6)
    assert (table.time == "2019-02-23").all()


@pytest.mark.slow
def test_the_census_of_the_mediterranean_atlas_is_py_eddy_trackers(sample, tmp_path):
    atlas = sample("mediterranean-atlas")
    days = run_peer("pet", atlas, tmp_path / "pet.npz", script="pet_census")["days"]
    theirs = np.load(tmp_path / "pet.npz")
    census = (
        hepta.import_atlas(atlas, tmp_path / "run").select(region=(-10, 40, 28, 48)).census(0.1)
    )
    assert census.snapshots == days
    for polarity in census.polarity.values:
        ours = (
            census.sel(polarity=polarity)
            .fillna(0)
            .assign(inside=lambda it: (it.occupancy * days).round())
        )
        for name in ("count", "inside", "speed_radius", "amplitude"):
            expected = theirs[f"{polarity} {name}"]
            # A few centres and contours lie on an edge, to within rounding.
            assert np.abs(ours[name] - expected).sum() < 1e-4 * expected.sum()
