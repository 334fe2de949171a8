"""Runs that are driven from a login node, and lose their workers or their driver."""

import os
import signal

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.commands import hepta_command
from tests.flows import random_flow
from tests.run.harness import QUIET, TILED, TILES, assert_same_outputs, state
from tests.slurm import cluster_file
from tests.waiting import has_ended, wait_until

pytestmark = pytest.mark.slow


def test_a_run_survives_every_loss_of_workers_and_computes_no_tile_twice(
    slurm, ocean, undisturbed, faults, background, tmp_path
):
    run, extra = tmp_path / "run", tmp_path / "arguments"
    extra.touch()
    site = cluster_file(tmp_path, worker_extra_args=[f"$(cat {extra})"])
    faults.set("hold", "tiles/track/")
    driver = background("run", ocean, "-o", run, *TILED, *QUIET, "--cluster", site, "--jobs", 2)

    allowed = set()

    def advance():
        """Let some more tiles be stored, until both workers are in the middle of others."""
        goal = len(faults.computed()) + 6

        def let_through():
            driver.is_alive()
            begun = run.glob("tiles/track/.partial-*")
            allowed.update(path.stem.split("-", 2)[2] for path in begun)
            faults.set("hold", rf"tiles/track/(?!({'|'.join(allowed)})\.)")

        wait_until(lambda: len(faults.computed()) >= goal, "tiles", meanwhile=let_through)
        return faults.wait_for_held(2, driver.is_alive)

    def replaced(*workers):
        wait_until(lambda: all(has_ended(worker.pid) for worker in workers), "workers to end")
        return faults.wait_for_held(2, driver.is_alive)

    assert len({worker.job for worker in faults.wait_for_held(2, driver.is_alive)}) == 2

    victim, _ = advance()
    os.kill(victim.pid, signal.SIGKILL)
    assert victim.job in {worker.job for worker in replaced(victim)}

    victim, _ = advance()
    slurm.run("scancel", victim.job)
    assert victim.job not in {worker.job for worker in replaced(victim)}

    victims = advance()
    early = faults.computed()
    extra.write_text("--lifetime 3s")
    slurm.run("scancel", *(worker.job for worker in victims))

    def retired():
        return [log for log in run.glob("logs/worker-*") if "lifetime-reached" in log.read_text()]

    wait_until(lambda: len(retired()) >= 2, "workers to retire", meanwhile=driver.is_alive)
    assert state(run) == "running"
    extra.write_text("")
    faults.clear("hold")

    assert f"Job {victim.job} has ended" in driver.finish()
    assert not slurm.queue()
    assert_same_outputs(run, undisturbed)
    assert sorted(set(early)) == [name for name in faults.computed() if name in early]
    assert len(set(faults.computed())) == TILES


def test_no_job_or_key_outlives_a_driver_however_it_ends(
    slurm, ocean, undisturbed, faults, background, tmp_path
):
    run = tmp_path / "run"
    wrong = cluster_file(tmp_path, queue="nowhere")
    refusal = hepta_command("run", ocean, "-o", run, *TILED, *QUIET, "--cluster", wrong, status=2)
    assert "invalid partition specified: nowhere" in refusal.stderr
    assert "invalid partition" in hepta.status(run)["message"]

    # The node has room for one job, so the other waits in the queue, where no driver is missed.
    site = cluster_file(tmp_path, job_cpu=5)
    faults.hold_from_layer(3)
    driver = background("rerun", run, *QUIET, "--cluster", site, "--jobs", 2)
    faults.wait_for_held(1, driver.is_alive)
    wait_until(lambda: "pending: Resources" in driver.output, "the reason for waiting")
    assert "pending (Resources)" in hepta_command("status", run).stdout
    driver.press_ctrl_c()
    assert "hepta rerun" in driver.finish(130)
    assert not slurm.queue()
    assert not list(run.rglob("*.pem"))
    assert state(run) == "incomplete"

    faults.hold_from_layer(6)
    driver = background("rerun", run, *QUIET)
    faults.wait_for_held(1, driver.is_alive)
    assert len(slurm.queue()) == 2
    driver.kill()
    slurm.wait_until_empty()
    assert not list(run.rglob("*.pem"))
    assert len(list(run.glob("logs/worker-*"))) <= 3  # The waiting job was not left to run.

    faults.clear("hold")
    hepta_command("rerun", run, *QUIET, "--workers", 1)
    assert_same_outputs(run, undisturbed)
    assert len(faults.computed()) == TILES


def test_vertical_axes_are_found_on_slurm_too(slurm, tmp_path):
    path, run = tmp_path / "levels.nc", tmp_path / "run"
    flow = random_flow(1, "smooth", (4, 20, 20)).dataset().rename(time="depth")
    flow["depth"].attrs = {"units": "m", "positive": "down"}
    flow.expand_dims(time=np.array(["2020-01-01", "2020-01-02"], "M8[ns]")).to_netcdf(path)
    hepta_command("axes", path, "-o", run, *QUIET, "--cluster", cluster_file(tmp_path))
    with hepta.open_run(run) as result:
        assert result.axes.id.size > 10
        xr.testing.assert_equal(result.axes, hepta.find_axes(path).axes)
