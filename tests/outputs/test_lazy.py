"""What is read, and when."""

import gc
import os
import pickle
import shutil
import threading

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.core.locks import NETCDF_LOCK
from hepta_dask.outputs import lazy, ragged
from tests.outputs.runs import whole


@pytest.fixture
def reads(monkeypatch):
    """The variable and the number of rows of each read from a file."""
    seen, read = [], lazy.File._read

    def counting(file, name, first, stop):
        seen.append((name, stop - first))
        return read(file, name, first, stop)

    monkeypatch.setattr(lazy.File, "_read", counting)
    return seen


@pytest.fixture
def copy(folder, tmp_path):
    for path in folder.glob("*.nc"):
        shutil.copy(path, tmp_path)
    return tmp_path


def test_only_what_is_needed_is_read_and_in_chunks(reads, result):
    selected = result.select(min_lifetime=2, region=(0, 90, 0, 90))
    repr(selected)
    assert reads == []
    assert selected.tracks.sizes["obs"] > ragged.CHUNK_ROWS
    assert {name for name, rows in reads if rows > 1} == {"rowsize", "lifetime", "lon", "lat"}
    reads.clear()
    selected.tracks.vorticity.load()
    assert max(rows for _, rows in reads) <= lazy.PAGE


def test_a_list_of_rows_takes_one_read_a_page(reads, result):
    rows = np.random.default_rng(0).permutation(result.tracks.sizes["obs"])[:2000]
    reads.clear()
    result.tracks.variables["lon"][rows].load()
    assert len(reads) <= result.tracks.sizes["obs"] // lazy.PAGE + 1


@pytest.mark.parametrize(
    "indexers",
    [
        {"obs": -1, "trajectory": 3},
        {"obs": slice(5, 900, 7), "vertex": 2},
        {"obs": slice(None, None, -3), "vertex": [4, 1]},
        {"obs": [800, 2, 2, -5], "vertex": slice(3, 9)},
        {"obs": 4, "vertex": 4},
        {"obs": slice(9, 3), "trajectory": []},
        {"obs": xr.DataArray([[7, 1]], dims=["a", "b"]), "vertex": xr.DataArray([2, 3], dims="b")},
    ],
)
def test_lazy_datasets_take_every_kind_of_index(result, folder, indexers):
    eddies = whole(folder, "eddies")
    kept = eddies.lifetime.values >= 2
    expected = eddies.isel(trajectory=kept, obs=np.repeat(kept, eddies.rowsize)).isel(indexers)
    xr.testing.assert_identical(result.select(min_lifetime=2).eddies.isel(indexers), expected)
    xr.testing.assert_identical(result.eddies.isel(indexers), eddies.isel(indexers))


@pytest.mark.parametrize("rows", [1, 50, 10**9])
def test_chunks_hold_whole_trajectories(result, rows):
    eddies = result.select(region=(0, 40, 0, 90)).eddies[["rowsize", "step"]].load()
    chunks = list(ragged.chunks(eddies, rows))
    for chunk in chunks:
        assert chunk.rowsize.sum() == chunk.sizes["obs"] < rows + eddies.rowsize.max()
    assert np.array_equal(np.concatenate([chunk.step for chunk in chunks]), eddies.step)


def test_a_selection_can_go_to_other_processes(result):
    tracks = result.select(kind="elliptic").tracks
    xr.testing.assert_identical(pickle.loads(pickle.dumps(tracks)), tracks)


def test_collecting_an_open_result_does_not_wait_for_the_lock(folder):
    results = [hepta.open_run(folder)]
    assert results[0].tracks.id[1] == 1
    collector = threading.Thread(target=lambda: (results.clear(), gc.collect()))
    with NETCDF_LOCK:
        collector.start()
        collector.join(timeout=30)
        assert not collector.is_alive()


def test_a_loaded_result_needs_no_files(copy):
    result = hepta.open_run(copy).load()
    for path in copy.iterdir():
        path.unlink()
    assert result.select(min_lifetime=5).eddies.lifetime.min() == 5
    assert result.track(3).id == 3


def test_a_file_that_was_written_anew_is_not_misread(copy):
    with hepta.open_run(copy) as result:
        tracks = result.tracks
    assert tracks.id[2] == 2
    result.close()
    os.utime(copy / "tracks.nc", (0, 0))
    with pytest.raises(hepta.InputError, match="Open the run again"):
        tracks.id.load()


def test_a_damaged_or_newer_file_is_refused(copy):
    whole(copy, "events").assign_attrs(hepta_format_version=99).to_netcdf(copy / "events.nc")
    os.truncate(copy / "tracks.nc", 5000)
    with pytest.raises(hepta.InputError, match="Upgrade"):
        hepta.open_run(copy).events.load()
    with pytest.raises(hepta.InputError, match=r"tracks\.nc cannot be read"):
        hepta.open_run(copy).tracks.load()
