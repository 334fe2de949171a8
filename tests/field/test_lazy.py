"""Lazy Datasets stay lazy, Zarr stores grow, and a server that fails is never taken for a gap."""

import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.errors import HeptaError, ReadError
from hepta_dask.field import load_field
from hepta_dask.field.sources import datasets, versions
from tests.field.ocean import cube, ocean, opened, with_velocity, write

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

SERIES = ocean(steps=9)


def prints(field, count):
    return [field.fingerprint(range(step, step + 1)) for step in range(count)]


def stored(dataset, path, chunks, **options):
    dataset.to_zarr(path, encoding={name: {"chunks": chunks} for name in dataset}, **options)
    return path


@pytest.mark.parametrize("sampled", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("version", "steps_in_chunk"), [(2, 1), (3, 2), (3, 20)])
def test_appending_to_a_store_keeps_its_steps(
    version, steps_in_chunk, sampled, tmp_path, monkeypatch
):
    for name in ("ALWAYS_WHOLE_BYTES", "MOST_WHOLE_BYTES") if sampled else ():
        monkeypatch.setattr(versions, name, 0)
    store = stored(
        SERIES.isel(time=slice(5)),
        tmp_path / "a.zarr",
        (steps_in_chunk, 6, 36),
        zarr_format=version,
    )
    opened(store).save(tmp_path)
    field = load_field(tmp_path)
    for more in (slice(5, 7), slice(7, 9)):
        before = prints(field, more.start)
        SERIES.isel(time=more).to_zarr(store, append_dim="time")
        field = field.refreshed().extended(store)
        assert prints(field, more.start) == before
    np.testing.assert_array_equal(cube(field), cube(opened(SERIES)))


@pytest.mark.parametrize(("steps_in_chunk", "expected"), [(1, [3]), (2, [2, 3]), (20, [3])])
def test_rewritten_step_of_a_store_is_noticed(steps_in_chunk, expected, tmp_path):
    store = stored(SERIES, tmp_path / "a.zarr", (steps_in_chunk, 6, 36))
    field = opened(store)
    other = with_velocity(SERIES, np.negative).isel(time=[3]).drop_vars(["lon", "lat", "time"])
    other.to_zarr(store, region={"time": slice(3, 4)})
    again = prints(field.refreshed(), 9)
    assert [k for k, it in enumerate(prints(field, 9)) if it != again[k]] == expected


def test_new_units_of_a_store_change_every_step(tmp_path):
    import zarr

    store = stored(SERIES, tmp_path / "a.zarr", (2, 6, 36), consolidated=False)
    field = opened(store)
    zarr.open_array(store / "uo").attrs["units"] = "cm/s"
    assert set(prints(field, 9)).isdisjoint(prints(field.refreshed(), 9))


def test_lazy_dataset_is_known_without_being_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "_MOST_LOADED_BYTES", 1000)
    path = write(xr.concat([SERIES, with_velocity(SERIES, np.negative)], "run"), tmp_path / "a.nc")
    found = []
    for run in (0, 0, 1):
        with xr.open_dataset(path) as lazy:
            chosen = lazy.isel(run=run)
            found.append(opened(chosen).fingerprint(range(9)))
            assert not chosen.uo.variable._in_memory
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(("status", "chunks"), [(404, None), (404, {}), (503, {}), (None, None)])
def test_failed_read_from_a_server_is_an_error(status, chunks, server, tmp_path):
    coast = SERIES.where(SERIES.lon < 180)
    stored(coast, tmp_path / "a.zarr", (1, 12, 18), zarr_format=2)
    assert not (tmp_path / "a.zarr" / "uo" / "4.0.1").exists()
    remote = xr.open_zarr(f"{server.url}/a.zarr", chunks=chunks).isel(lat=slice(1, None))
    field = pickle.loads(pickle.dumps(opened(remote)))
    np.testing.assert_array_equal(cube(field), cube(opened(coast))[:, :, 1:])
    server.faults["/a.zarr/uo/4.0.0"] = status
    with pytest.raises(ReadError):
        cube(field)


@pytest.mark.parametrize("chunks", [None, {}])
def test_dataset_on_a_local_store_is_known_by_all_its_chunks(chunks, tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "_MOST_LOADED_BYTES", 1000)
    store = stored(SERIES, tmp_path / "a.zarr", (1, 12, 36))
    before = opened(xr.open_zarr(store, chunks=chunks))
    assert not before.doubts_since(None)
    assert prints(opened(xr.open_zarr(store, chunks=chunks)), 1) == prints(before, 1)
    other = with_velocity(SERIES, np.negative).isel(time=[3]).drop_vars(["lon", "lat", "time"])
    other.to_zarr(store, region={"time": slice(3, 4)})
    assert prints(opened(xr.open_zarr(store, chunks=chunks)), 1) != prints(before, 1)


def test_resumed_run_says_that_it_cannot_check_a_remote_dataset(
    server, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(datasets, "_MOST_LOADED_BYTES", 1000)
    stored(SERIES.isel(time=slice(3)), tmp_path / "a.zarr", (1, 12, 36))
    remote = xr.open_zarr(f"{server.url}/a.zarr", chunks=None)
    for resumed in (False, True):
        hepta.track(remote, tmp_path / "run").close()
        assert ("too large to check for changes" in caplog.text) == resumed


@pytest.mark.slow
def test_server_that_loses_an_array_fails_the_run(server, tmp_path):
    store = stored(SERIES, tmp_path / "a.zarr", (1, 12, 36), zarr_format=2)
    remote = xr.open_zarr(f"{server.url}/a.zarr", chunks=None)
    field = opened(remote)
    server.faults["/a.zarr/uo/4.0.0"] = 404
    with pytest.raises(HeptaError, match=r"uo/4\.0\.0"):
        hepta.track(remote)
    server.faults |= {f"/a.zarr/uo/{path.name}": 404 for path in (store / "uo").iterdir()}
    with pytest.raises(ReadError):
        next(field.read(range(2, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["netcdf", "http"])
def test_dataset_ten_times_a_memory_cap_is_tracked_under_it(kind, server, tmp_path):
    """The cap is on all that Python and numpy allocate, beyond the libraries themselves."""
    cap, steps, side = 40e6, 400, 256
    y, x = np.meshgrid(*[np.arange(side) - 100.3] * 2, indexing="ij")
    time = xr.DataArray(np.arange(steps), dims="time", attrs={"units": "days"}).chunk(1)
    across = {name: (name, np.arange(side), {"units": "km"}) for name in "yx"}
    flow = {
        "u": xr.DataArray(-y, dims=("y", "x")) + 0 * time,
        "v": xr.DataArray(x, dims=("y", "x")) - 0.1 * time,
    }
    large = (xr.Dataset(flow, across) / 100).drop_attrs().transpose("time", ...)
    large = large.assign_coords(across | {"time": time.compute()})
    assert large.nbytes > 10 * cap
    hepta.track(large.isel(time=slice(2)).compute(), units="m/s")
    if kind == "http":
        large.to_zarr(tmp_path / "a.zarr", zarr_format=2)
        lazy = xr.open_zarr(f"{server.url}/a.zarr", chunks=None)
    else:
        large.to_netcdf(tmp_path / "a.nc")
        lazy = xr.open_dataset(tmp_path / "a.nc")
    tracemalloc.start()
    try:
        tracks = hepta.track(lazy, units="m/s").tracks
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < cap
    np.testing.assert_allclose(tracks.x, 100300 + 100 * np.arange(steps))
