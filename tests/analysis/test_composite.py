"""Composites are compared with interpolating round each eddy in turn."""

import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import hepta_dask as hepta
from hepta_dask.analysis import sampler
from tests.analysis.atlases import (
    HEADING,
    centre_at,
    drifting,
    known,
    moved,
    nodes_round,
    outline,
    temperature,
    warm_core,
)
from tests.products.eddies.oceans import turbulence


def test_maps_and_means_are_those_of_plain_interpolation(made, monkeypatch):
    monkeypatch.setattr(sampler, "_TILE", 100)
    lon, lat = np.arange(-180.0, 180.0, 1.0), np.arange(-89.9, 90.0, 1.0)
    values = 290 + turbulence(0, (4, len(lat), len(lon))) * np.cos(np.radians(lat))[:, None]
    found = made.result.composite(temperature(lon, lat, values, [21, 28, 35, 42]))
    closed = np.dstack([values, values[..., :1]])
    maps = [
        RegularGridInterpolator((lat, np.r_[lon, 180]), it, bounds_error=False) for it in closed
    ]
    lattice = (found.north * 1j + found.east).values
    fine = np.arange(-2.95, 3, 0.1) + 1j * np.arange(-2.95, 3, 0.1)[:, None]
    samples, means = {1: [], -1: []}, {}
    for _, row in made.rows.query("18 <= day <= 45").iterrows():
        on_lattice, sample = (
            maps[round(row.day / 7) - 3](
                moved(row.longitude, row.latitude, row.speed_radius * it)[::-1]
            )
            for it in (lattice, fine)
        )
        places = row.speed_radius * fine
        within = shapely.contains_xy(outline(row, "speed"), places.real, places.imag)
        inside, ring = (np.nanmean(sample[it]) for it in (within, abs(abs(fine) - 2.5) < 0.5))
        means[row.track, row.day] = inside, inside - ring
        samples[row.sign].append(on_lattice)
    for polarity, sign in (("anticyclonic", 1), ("cyclonic", -1)):
        own = found.sel(polarity=polarity)
        assert (own["count"] == np.isfinite(samples[sign]).sum(axis=0)).all()
        np.testing.assert_allclose(own["mean"], np.nanmean(samples[sign], axis=0), atol=1e-6)
        np.testing.assert_allclose(own["std"], np.nanstd(samples[sign], axis=0, ddof=1), atol=1e-6)
    keys = zip(found.eddy_id.values, found.time.dt.dayofyear.values - 1, strict=True)
    inside, anomaly = np.transpose([means.pop(key) for key in keys])
    np.testing.assert_allclose(found.inside_mean, inside, atol=0.1 * np.abs(anomaly).max())
    np.testing.assert_allclose(found.anomaly, anomaly, atol=0.1 * np.abs(anomaly).max())
    assert not means


@pytest.mark.parametrize(
    ("place", "curvilinear"), [("seam", False), ("arctic", False), ("arctic", True)]
)
def test_a_warm_core_is_found_where_it_was_put(place, curvilinear):
    field, result = warm_core(place, curvilinear), drifting(place)
    for rotate in (False, True):
        found = result.composite(field, anomaly=True, rotate=rotate).sel(polarity="anticyclonic")
        lattice = (found.north * 1j + found.east) * np.exp(1j * np.radians(90 - HEADING) * rotate)
        np.testing.assert_allclose(found["mean"], known(lattice), atol=0.02)
        np.testing.assert_allclose(found.anomaly, (1 - np.exp(-2)) / 2, atol=0.015)
        np.testing.assert_allclose(found.inside_mean - found.anomaly, 280 + np.arange(7), atol=0.01)


def test_clouds_leave_holes_and_no_stain():
    field, result = warm_core("seam"), drifting("seam")
    field[0] = np.nan
    field[1, field.lat > centre_at("seam", 1)[1]] = np.nan
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        found = result.composite(field, anomaly=True).sel(polarity="anticyclonic")
    assert found["count"].sel(east=0, north=[-1, 1]).values.tolist() == [6, 5]
    np.testing.assert_allclose(found.inside_coverage, [0, 0.5, 1, 1, 1, 1, 1], atol=0.08)
    np.testing.assert_allclose(found["mean"], known(found.north * 1j + found.east), atol=0.02)


def test_a_scalar_with_no_time_holds_for_every_snapshot():
    depth = warm_core("seam").isel(time=0, drop=True) * 0 + 4000
    np.testing.assert_allclose(drifting("seam").composite(depth).inside_mean, [4000] * 7)


def test_a_failure_leaves_no_file(tmp_path):
    field, result = warm_core("seam"), drifting("seam")
    with pytest.raises(hepta.InputError, match="none of the eddies' snapshots"):
        result.composite(
            field.assign_coords(time=field.time.copy(data=field.time + 100)),
            output=tmp_path / "a.nc",
        )
    with pytest.raises(hepta.InputError, match="Did you mean 'rotate'"):
        result.composite(field, rotated=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False], ids=["local cluster", "client"])
def test_a_cluster_gives_the_same_composite(make, small_pieces, own, tmp_path):
    from distributed import Client

    result, (lon, lat) = make("seam").result, nodes_round("seam", 0.1)
    temperature(lon, lat, turbulence(0, (70, len(lat), len(lon))), range(70)).to_netcdf(
        tmp_path / "sst.nc"
    )
    expected, options = result.composite(tmp_path / "sst.nc"), {"output": tmp_path / "out.nc"}
    if own:
        found = result.composite(tmp_path / "sst.nc", workers=2, dashboard="off", **options)
    else:
        with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
            found = result.composite(tmp_path / "sst.nc", client=client, **options)
            assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 3
    with found:
        xr.testing.assert_identical(found, expected)
