"""A study that is moved, copied or partly purged keeps what it has computed."""

import shutil

import netCDF4
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.field import load_field
from tests.field.ocean import ocean, write_days

pytestmark = pytest.mark.slow

SERIES, TILE = ocean(steps=9), (2, 12, 36)


def tiles(run):
    """The inode and time of each, which a tile that is computed again does not keep."""
    found = {path.name: path.stat() for path in (run / "tiles" / "track").iterdir()}
    return {name: (it.st_ino, it.st_mtime_ns) for name, it in found.items()}


def redone(run, before):
    return sorted(name for name, it in tiles(run).items() if before.get(name, it) != it)


def assert_is_the_whole(result):
    xr.testing.assert_equal(result.tracks, hepta.track(SERIES, zero_is_land=False).tracks)


@pytest.fixture(params=["mv", "cp -r"])
def moved(request, tmp_path):
    """A study of seven days at its new place, with two more days beside it."""
    study, there = tmp_path / "study", tmp_path / "restored" / "study"
    study.mkdir()
    paths = write_days(SERIES, study / "data")
    (study / "later").mkdir()
    for path in paths[7:]:
        path.rename(study / "later" / path.name)
    hepta.track(study / "data", study / "run", tile=TILE).close()
    there.parent.mkdir()
    if request.param == "mv":
        return study.rename(there)
    return shutil.copytree(study, there, copy_function=shutil.copy)


def test_rerun_the_same_command_and_extend_keep_every_tile(moved):
    run = moved / "run"
    before, written = tiles(run), (run / "tracks.nc").stat().st_mtime_ns
    hepta.rerun(run).close()
    hepta.track(moved / "data", run, tile=TILE).close()
    assert (run / "tracks.nc").stat().st_mtime_ns == written
    with pytest.raises(hepta.InputError, match="`hepta extend` adds later"):
        hepta.track([moved / "data", moved / "later"], run, tile=TILE)
    assert_is_the_whole(hepta.extend(run, moved / "later"))
    assert not redone(run, before)


def test_changed_content_is_noticed_at_the_new_place(moved):
    before = tiles(moved / "run")
    with netCDF4.Dataset(moved / "data" / "day_3.nc", "a") as file:
        file["uo"][0, 1, 1] += 0.25
    hepta.rerun(moved / "run").close()
    assert redone(moved / "run", before) == ["1-0-0.bin"]


def test_extension_needs_only_the_last_snapshot_on_disk(moved):
    for day in range(6):
        (moved / "data" / f"day_{day}.nc").unlink()
    assert_is_the_whole(hepta.extend(moved / "run", moved / "later"))


@pytest.mark.parametrize("original", ["kept", "deleted"])
@pytest.mark.parametrize("shared_days", [0, 7])
@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_run_beside_another_experiment_never_reads_it(move, shared_days, original, tmp_path):
    other = SERIES.where(SERIES.time < shared_days, -SERIES)
    for name, flow in (("a", SERIES), ("b", other)):
        (tmp_path / name).mkdir()
        write_days(flow, tmp_path / name / "data")
    hepta.track(tmp_path / "a" / "data", tmp_path / "a" / "run", tile=TILE).close()
    move(tmp_path / "a" / "run", tmp_path / "b" / "run")
    if original == "deleted":
        shutil.rmtree(tmp_path / "a")
    assert_is_the_whole(hepta.rerun(tmp_path / "b" / "run"))
    if not shared_days:
        with pytest.raises(hepta.InputError, match="is not a copy of"):
            hepta.extend(tmp_path / "b" / "run", tmp_path / "b" / "data")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("steps_in_chunk", [1, 4])
def test_store_is_a_copy_if_it_has_grown_and_not_if_it_only_starts_alike(steps_in_chunk, tmp_path):
    chunks = {name: {"chunks": (steps_in_chunk, 12, 36)} for name in SERIES}
    SERIES.isel(time=slice(6)).to_zarr(tmp_path / "a" / "flow.zarr", encoding=chunks)
    hepta.track(tmp_path / "a" / "flow.zarr", tmp_path / "a" / "run").close()
    for name in "bc":
        shutil.copytree(tmp_path / "a", tmp_path / name)
    SERIES.isel(time=slice(6, None)).to_zarr(tmp_path / "b" / "flow.zarr", append_dim="time")
    other = SERIES.where(
        SERIES.time < 4,
        SERIES.roll(lon=3),
    ).isel(time=slice(6))
    other.to_zarr(tmp_path / "c" / "flow.zarr", encoding=chunks, mode="w")
    for name, read in ("bb", "ca"):
        (index,) = (tmp_path / name / "run").glob("index*")
        assert load_field(index / "0").sources(range(6)) == [str(tmp_path / read / "flow.zarr")]
