"""Local runs that are killed, starved or damaged, and then finished."""

import json
import shlex
import shutil
import signal

import pytest
from distributed import LocalCluster

import hepta_dask as hepta
from hepta_dask.errors import ClusterError
from hepta_dask.run import cancel
from hepta_dask.run.folder import RunFolder
from tests.commands import hepta_command
from tests.run.harness import QUIET, TILED, TILES, assert_same_outputs, state
from tests.support import refused
from tests.waiting import has_ended, wait_until

pytestmark = pytest.mark.slow
ONE_WORKER = ("--workers", 1, *QUIET)


def test_the_driver_is_killed_while_tracking_stitching_and_writing(
    ocean, undisturbed, faults, background, tmp_path
):
    run = tmp_path / "run"
    command = ("run", ocean, "-o", run, *TILED, *ONE_WORKER)
    for moment in ("tiles/track/6-", "tiles/stitch/", "seal_tracks"):
        faults.set("hold", moment)
        driver = background(*command)
        (worker,) = faults.wait_for_held(1, driver.is_alive)
        driver.kill()
        wait_until(lambda pid=worker.pid: has_ended(pid), "the worker to follow its driver")
        assert state(run) == "incomplete"
        with pytest.raises(hepta.IncompleteRunError, match="hepta rerun"):
            hepta.open_run(run)
        command = ("rerun", run, *QUIET)
    faults.clear("hold")
    hepta_command(*command)
    assert_same_outputs(run, undisturbed)
    assert len(faults.computed()) == TILES


def test_a_live_run_is_watched_and_cancelled_and_its_damaged_results_are_redone(
    ocean, undisturbed, faults, background, tmp_path, monkeypatch
):
    for name in ("SSH_CONNECTION", "SLURM_JOB_ID"):
        monkeypatch.delenv(name, raising=False)
    run, tiles = tmp_path / "run", tmp_path / "run" / "tiles" / "track"
    command = ("run", ocean, "-o", run, *TILED, "--workers", 1, "--dashboard", 0)
    faults.set("hold", "tiles/stitch/")
    driver = background(*command)
    faults.wait_for_held(1, driver.is_alive)
    assert f"process {driver.process.pid} on" in hepta_command(*command, status=2).stderr
    watcher = background("status", run, "--watch")
    assert "Stopped the driver" in hepta_command("cancel", run).stdout
    assert "Dashboard: http://127.0.0.1:" in driver.finish(130)
    assert "ssh" not in driver.output
    assert watcher.finish().count("█" * 12 + "\n") == 4

    def flip_a_bit(path):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)

    (tiles / "1-0-0.bin").write_bytes((tiles / "1-0-0.bin").read_bytes()[:-100])
    (tiles / "2-0-0.bin").write_bytes(b"")
    shutil.copy(tiles / "0-0-0.bin", tiles / "3-0-0.bin")
    flip_a_bit(tiles / "4-0-0.bin")
    faults.forget()
    faults.set("hold", "tiles/")
    driver = background("rerun", run, *QUIET)
    faults.wait_for_held(1, driver.is_alive)
    flip_a_bit(tiles / "5-0-0.bin")  # After the driver has checked it.
    faults.clear("hold")
    output = driver.finish()
    assert "3 stored results are damaged" in output
    assert "1 stored result is out of date" in output
    assert "5-0-0.bin was damaged, and is redone" in output
    assert faults.computed() == [f"{layer}-0-0" for layer in range(1, 6)]
    assert_same_outputs(run, undisturbed)

    (run / "tracks.nc").write_bytes((run / "tracks.nc").read_bytes()[:-1])
    assert state(run) == "incomplete"


def test_a_full_disk_or_quota_stops_the_run_with_a_clear_message(
    ocean, undisturbed, faults, small_disk, background
):
    run, ballast = small_disk / "run", small_disk / "ballast"
    faults.hold_from_layer(6)
    driver = background("run", ocean, "-o", run, *TILED, *ONE_WORKER)
    faults.wait_for_held(1, driver.is_alive)
    while shutil.disk_usage(small_disk).free > 20_000:
        with ballast.open("ab") as file:
            file.write(bytes(4096))
    faults.clear("hold")
    assert "No space left on device. Free some space" in driver.finish(1)
    assert state(run) in ("failed", "incomplete")

    ballast.unlink()
    faults.set("quota", "create_tracks")
    assert "Free some space" in hepta_command("rerun", run, *QUIET, status=1).stderr
    assert {failure["stage"] for failure in hepta.status(run)["failures"]} == {"write_tracks"}

    faults.clear("quota")
    hepta_command("rerun", run, *QUIET)
    assert_same_outputs(run, undisturbed)


def test_a_tile_too_big_for_its_worker_fails_alone_and_the_command_shown_fixes_it(
    ocean, undisturbed, faults, tmp_path
):
    run = tmp_path / "run"
    faults.set("swell", "tiles/track/5-1-0")
    hepta_command("run", ocean, "-o", run, *TILED, *ONE_WORKER, "--memory", "600MB", status=1)
    status = json.loads(hepta_command("status", run, "--json").stdout)
    assert status["tiles"] == {"total": TILES, "done": TILES - 1, "failed": 1, "pending": 0}
    assert "lack of memory" in status["failures"][0]["cause"]
    assert status["mend"].endswith("--memory 1.2GB")

    faults.forget()
    hepta_command(*shlex.split(status["mend"])[1:], *QUIET)
    assert faults.computed() == ["5-1-0"]
    assert_same_outputs(run, undisturbed)


def test_a_driver_that_does_not_answer_is_ended_as_advised(
    ocean, undisturbed, faults, background, tmp_path, monkeypatch
):
    run = tmp_path / "run"
    faults.set("hold", "tiles/track/6-")
    driver = background("run", ocean, "-o", run, *TILED, *ONE_WORKER)
    faults.wait_for_held(1, driver.is_alive)
    driver.process.send_signal(signal.SIGSTOP)
    assert f"`hepta cancel {run}`" in hepta_command("rerun", run, status=2).stderr
    monkeypatch.setattr(cancel, "SILENCE", 0.5)
    with refused(f"End process {driver.process.pid} on", ClusterError):
        cancel.cancel(RunFolder(run))
    driver.kill()
    faults.clear("hold")
    hepta_command("rerun", run, *QUIET)
    assert_same_outputs(run, undisturbed)


def test_a_run_whose_scheduler_is_lost_goes_on_as_advised(ocean, undisturbed, background, tmp_path):
    run = tmp_path / "run"
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        driver = background("run", ocean, "-o", run, "--scheduler", cluster.scheduler_address)
        wait_until(lambda: cluster.scheduler.tasks, "the graph", meanwhile=driver.is_alive)
    assert "`hepta rerun`" in driver.finish(1)
    hepta_command("rerun", run)
    assert_same_outputs(run, undisturbed)
