"""A year of daily files, of which one is damaged, or the last ones come later."""

import shutil
import socket

import netCDF4
import numpy as np
import pytest

import hepta_dask as hepta
from tests.commands import hepta_command
from tests.flows import observations
from tests.run.harness import ALL_FILES, QUIET, assert_same_outputs, merging_ocean
from tests.slurm import cluster_file

pytestmark = pytest.mark.slow
OPTIONS = ("--tile", "30,16,60", "--eddies", "--workers", 1, *QUIET)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """A folder of 366 files, whose chunks have checksums."""
    folder = tmp_path_factory.mktemp("year")
    height = merging_ocean(61).adt[:, ::3, ::3]
    there_and_back = np.concatenate([height, height[::-1]] * 3)
    for day, values in enumerate(there_and_back):
        with netCDF4.Dataset(folder / f"day{day:03}.nc", "w") as file:
            for name, points, units in [
                ("time", [day], "days since 2020-01-01"),
                ("lat", height.lat.values, "degrees_north"),
                ("lon", height.lon.values, "degrees_east"),
            ]:
                file.createDimension(name, len(points))
                file.createVariable(name, "f8", name).units = units
                file[name][:] = points
            file.createVariable("adt", "f4", height.dims, fletcher32=True).units = "m"
            file["adt"][:] = values[None] + 1e-4 * day * np.sin(height.lon.values)
    return folder


@pytest.fixture(scope="module")
def whole_year(year, tmp_path_factory):
    run = tmp_path_factory.mktemp("whole") / "run"
    hepta_command("run", year, "-o", run, "--eddies", "--workers", 1, *QUIET)
    return run


def damage_the_data(path):
    with netCDF4.Dataset(path) as file:
        first_row = file["adt"][0, 0].tobytes()
    content = path.read_bytes()
    assert content.count(first_row) == 1
    path.write_bytes(content.replace(first_row, bytes(len(first_row))))


def test_only_the_tiles_that_read_a_damaged_or_replaced_file_are_redone(
    year, whole_year, faults, tmp_path
):
    data, run = shutil.copytree(year, tmp_path / "data"), tmp_path / "run"
    bad = data / "day100.nc"
    damage_the_data(bad)
    assert str(bad) in hepta_command("run", data, "-o", run, *OPTIONS, status=1).stderr
    shown = hepta_command("status", run, "--watch").stdout
    assert f"2 'track' failed: {bad}" in shown
    assert shown.count("███X█████████\n") == 3  # Two rows of tiles, and the contours.
    assert shown.endswith(f"hepta rerun {run}\n")
    status = hepta.status(run)
    assert status["tiles"] == {"total": 26, "done": 24, "failed": 2, "pending": 0}
    failure = status["failures"][-1]
    assert (failure["file"], failure["host"]) == (str(bad), socket.gethostname())
    assert failure["ranges"] == {"steps": [90, 120], "rows": [16, 32], "columns": [0, 53]}
    assert len(failure["inputs"]) == 31
    assert "Traceback" in failure["traceback"]
    assert not (run / "tracks.nc").exists()

    faults.forget()
    shutil.copy(year / bad.name, bad)
    hepta_command("rerun", run, *QUIET)
    assert faults.computed() == ["3-0-0", "3-1-0"]
    assert_same_outputs(run, whole_year, ALL_FILES)

    faults.forget()
    with netCDF4.Dataset(data / "day060.nc", "a") as file:  # Two layers of tiles share this day.
        file.history = "reprocessed"
    hepta_command("rerun", run, *QUIET)
    assert faults.computed() == ["1-0-0", "1-1-0", "2-0-0", "2-1-0"]
    assert 0 < len(faults.computed("contour")) <= 2
    assert_same_outputs(run, whole_year, ALL_FILES)


def test_a_run_of_300_days_extended_by_66_equals_one_of_366(year, whole_year, faults, tmp_path):
    files, run = sorted(year.iterdir()), tmp_path / "run"
    hepta_command("run", *files[:300], "-o", run, *OPTIONS)
    with hepta.open_run(run) as result:
        before = observations(result.tracks)
    old_tiles = faults.computed()

    faults.forget()
    hepta_command("extend", run, *files[300:], *QUIET)
    assert len(old_tiles) == 20
    assert faults.computed() == [f"{layer}-{row}-0" for layer in (10, 11, 12) for row in (0, 1)]
    assert_same_outputs(run, whole_year, ALL_FILES)
    with hepta.open_run(run) as result:
        after = observations(result.tracks)
    columns = ["id", "time", "lon", "lat"]
    assert before.id.nunique() > 100
    np.testing.assert_array_equal(after[after.time <= before.time.max()][columns], before[columns])


def test_a_file_that_cannot_be_opened_is_named_before_any_job_is_submitted(slurm, year, tmp_path):
    data, run = tmp_path / "data", tmp_path / "run"
    data.mkdir()
    for day in range(3):
        shutil.copy(year / f"day{day:03}.nc", data)
    site = cluster_file(tmp_path, job_extra_directives=["--hold"])
    hepta_command("submit", data, "-o", run, "--cluster", site)
    assert "Stopped job" in hepta_command("cancel", run).stdout
    (data / "day001.nc").write_bytes((data / "day001.nc").read_bytes()[:500])
    for command in [("submit", data, "-o", tmp_path / "new"), ("rerun", run, "--submit")]:
        assert "day001.nc" in hepta_command(*command, "--cluster", site, status=2).stderr
        assert not slurm.queue()
