"""What a run computes again, and what it keeps."""

import logging
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.demo import make_ocean
from hepta_dask.engine import store
from hepta_dask.engine.workspace import Workspace
from hepta_dask.products.tracks import product
from hepta_dask.run.compiling import compile_kernels
from tests.flows import random_flow
from tests.run.harness import ALL_FILES, assert_same_outputs, state

TILE = (4, 40, 40)


@pytest.fixture
def computed(monkeypatch):
    """A function that gives the tasks run in this process since it was last called, by stage."""
    compile_kernels(["eddies"])
    tasks, run = [], Workspace.run
    monkeypatch.setattr(Workspace, "run", lambda self, task: tasks.append(task) or run(self, task))

    def take():
        stages = {task.stage: [str(it) for it in tasks if it.stage == task.stage] for task in tasks}
        tasks.clear()
        return stages

    return take


def write_days(folder, dataset):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"day{day:03}.nc" for day in range(dataset.sizes["time"])]
    for day, path in enumerate(paths):
        dataset.isel(time=[day]).to_netcdf(path)
    return paths


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    ocean = make_ocean(days=13).isel(lat=slice(None, None, 3), lon=slice(None, None, 4))
    return write_days(tmp_path_factory.mktemp("days"), ocean)


def test_a_new_revision_of_the_tiles_renews_the_outputs(days, tmp_path, computed, monkeypatch):
    hepta.track(days, tmp_path, tile=TILE).close()
    first = computed()
    hepta.rerun(tmp_path).close()
    assert not computed()
    monkeypatch.setattr(product, "REVISION", product.REVISION + 1)
    hepta.rerun(tmp_path).close()
    assert computed() == first


@pytest.mark.parametrize("change", ["land", "units"])
def test_a_new_first_file_may_change_how_all_are_read(tmp_path, change):
    flow = random_flow(3, "smooth", (9, 30, 30)).dataset()
    land = (flow.x < 8) & (flow.y < 12)
    stored = flow.where(~land, 0.0)
    stored.u.attrs = stored.v.attrs = {}  # They take those of the first file.
    paths = write_days(tmp_path / "data", stored)
    flow.where(~land, 0.0).isel(time=[0]).to_netcdf(paths[0])
    hepta.track(paths, tmp_path / "run", tile=TILE).close()

    first = flow.where(~land, np.nan if change == "land" else 0.0).isel(time=[0])
    first.u.attrs = first.v.attrs = {"units": "cm/s" if change == "units" else "m/s"}
    first.to_netcdf(paths[0])
    hepta.track(paths, tmp_path / "run", tile=TILE).close()
    hepta.track(paths, tmp_path / "fresh").close()
    assert_same_outputs(tmp_path / "run", tmp_path / "fresh")


def test_an_extension_keeps_the_slabs_and_goes_on_from_the_last_numbering(
    tmp_path, computed, monkeypatch
):
    monkeypatch.setattr("hepta_dask.products.tracks.planner._MOST_INTERVALS", 2)
    flow = random_flow(5, "smooth", (39, 12, 12)).dataset()
    flow.isel(time=slice(37)).to_netcdf(tmp_path / "early.nc")
    flow.isel(time=slice(37, None)).to_netcdf(tmp_path / "late.nc")
    hepta.track(tmp_path / "early.nc", tmp_path / "run", tile=(2, 40, 40)).close()
    assert len(computed()["stitch"]) == 18
    hepta.extend(tmp_path / "run", tmp_path / "late.nc").close()
    again = computed()
    assert (again["track"], again["stitch"], again["number"]) == (["18-0-0"], ["18"], ["2"])
    hepta.track(flow, tmp_path / "whole", tile=(50, 5, 5)).close()
    assert_same_outputs(tmp_path / "run", tmp_path / "whole")


@pytest.mark.parametrize("broken", ["track", "contour"])
def test_a_failed_task_holds_up_only_what_needs_it(days, tmp_path, computed, monkeypatch, broken):
    monkeypatch.setattr("hepta_dask.products.tracks.planner._MOST_INTERVALS", 4)
    name = {"track": "1-0-0.bin", "contour": "0.bin"}[broken]
    hepta.track(days, tmp_path, tile=TILE, eddies=True).close()
    for path in [*tmp_path.glob("tiles/*/*"), *tmp_path.glob("*.nc")]:
        path.unlink()
    computed()
    save = store.save

    def failing(path, *arguments):
        if path.parts[-2:] == (broken, name):
            raise OSError("Input/output error")
        save(path, *arguments)

    monkeypatch.setattr(store, "save", failing)
    with pytest.raises(hepta.IncompleteRunError, match=f"1 of .* '{broken}' tasks failed"):
        hepta.rerun(tmp_path)
    done = computed()
    if broken == "track":
        assert (done["stitch"], done["contour"]) == (["0", "2"], ["0", "1", "2"])
        assert not list(tmp_path.glob("*.nc"))
    else:
        assert hepta.status(tmp_path)["outputs"] == ["tracks.nc", "events.nc"]
    assert state(tmp_path) == "failed"


def test_small_work_needs_neither_dask_nor_xarray(days, tmp_path):
    hepta.track(days).close()  # The kernels are compiled.
    program = (
        "import atexit, sys; from hepta_dask.cli import main; "
        "atexit.register(lambda: print({'dask', 'xarray', 'pandas'} & set(sys.modules))); main()"
    )
    command = [sys.executable, "-c", program, "run", days[0].parent, "-o", tmp_path]
    assert subprocess.check_output(command, text=True).endswith("set()\n")
    assert state(tmp_path) == "complete"


def test_every_product_is_refused_if_it_cannot_fit_a_worker(days, tmp_path):
    run, small = tmp_path / "new" / "run", {"memory": "200MB", "workers": 1}
    with pytest.raises(hepta.InputError, match=r"For tracks a worker needs about .* --tile"):
        hepta.track(days, run, **small)
    column = random_flow(1, "smooth", (3, 9, 9)).dataset().rename(time="depth")
    column.depth.attrs = {"units": "m", "positive": "down"}
    with pytest.raises(hepta.InputError, match="For axes a worker needs"):
        hepta.find_axes(column, run, **small)
    assert not list(tmp_path.iterdir())
    hepta.track(days, run).close()
    with pytest.raises(hepta.InputError, match="For eddies a worker needs"):
        hepta.find_eddies(run, **small)
    assert state(run) == "complete"


def test_other_settings_lose_no_eddies(days, tmp_path, computed, caplog):
    run = tmp_path / "run"
    first = hepta.track(days, run, eddies=True).load()
    computed()
    with caplog.at_level(logging.INFO, "hepta_dask"):
        second = hepta.find_eddies(run, contour_points=16).load()
    assert "track" not in computed()
    assert f"kept in {run / 'earlier' / 'eddies-1'}" in caplog.text
    with hepta.open_run(run / "earlier" / "eddies-1") as kept:
        xr.testing.assert_identical(kept.eddies, first.eddies)
    assert second.eddies.sizes["vertex"] == 16
    hepta.find_eddies(run, contour_points=16).close()
    assert len(list((run / "earlier").iterdir())) == 1


def test_a_variant_goes_beside_the_run_and_is_a_whole_run_itself(days, tmp_path, computed):
    run, variant = tmp_path / "run", tmp_path / "deeper" / "variant"
    hepta.track(days[:10], run, eddies=True).close()
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    computed()
    hepta.find_eddies(run, output=variant, contour_points=16).close()
    assert not {"track", "stitch", "write_tracks"} & set(computed())
    hepta.extend(variant, days).close()
    hepta.track(days, tmp_path / "whole", eddies=True, contour_points=16).close()
    for name in ALL_FILES:
        xr.testing.assert_equal(
            *(xr.load_dataset(it / name) for it in (variant, tmp_path / "whole"))
        )
    assert before == {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    for taken, words in ((variant, "other input"), (days[0].parent, "not empty")):
        with pytest.raises(hepta.InputError, match=words):
            hepta.find_eddies(run, output=taken)
