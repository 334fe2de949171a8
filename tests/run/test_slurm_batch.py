"""Runs whose driver is itself in a SLURM job, and what another shell can see and do."""

import json
import os
import shlex
import socket
import ssl
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client

import hepta_dask as hepta
from hepta_dask.cluster.keys import make_security, write_key
from tests.browser import find_chromium, open_page
from tests.commands import hepta_command
from tests.field.ocean import ocean as made_up_flow
from tests.run.harness import ALL_FILES, QUIET, TILED, TILES, assert_same_outputs, state
from tests.slurm import cluster_file
from tests.waiting import wait_until

pytestmark = pytest.mark.slow

SBATCH_EXAMPLE = Path(__file__).parents[2] / "cluster_configs" / "one-allocation.sbatch"
# Bokeh draws on canvases, so the names are read from the data behind the progress bars.
BARS_SHOWN = """bars => {
    const shown = [...(window.Bokeh?.documents[0]?.all_models ?? [])].flatMap(({data}) =>
        [...(data?.["show-name"] ?? [])].map((name, row) => `${name} ${data.done[row]}`));
    return bars.every(bar => shown.includes(bar));
}"""


def still_going(run):
    def check():
        time.sleep(0.3)
        status = hepta.status(run)
        assert status["state"] in ("queued", "running"), status

    return check


def driver_process(run):
    return psutil.Process(json.loads((run / "driver.lock").read_text())["pid"])


def listeners(process):
    return [each.laddr for each in process.net_connections() if each.status == "LISTEN"]


def assert_only_the_key_opens(address, key, tmp_path):
    assert key.stat().st_mode & 0o777 == 0o600
    assert key.parent.stat().st_mode & 0o777 == 0o700
    write_key(tmp_path / "other.pem")
    with pytest.raises(OSError, match=r"closed|Timed out"):
        Client(f"tcp://{address.ip}:{address.port}", timeout=0.5)

    def greeting(certificate):
        """What the scheduler says first to a visitor who trusts it and shows this certificate."""
        context = ssl.create_default_context(cafile=key)
        context.check_hostname = False
        if certificate:
            context.load_cert_chain(certificate)
        try:
            with context.wrap_socket(socket.create_connection(address)) as visitor:
                return visitor.recv(1)
        except (ssl.SSLError, ConnectionError):
            return b""

    assert greeting(key)
    assert not greeting(None)
    assert not greeting(tmp_path / "other.pem")
    with Client(f"tls://{address.ip}:{address.port}", security=make_security(key)) as client:
        assert list(client.nthreads().values()) == [1, 1]


def test_a_submitted_run_is_private_shows_its_dashboard_and_completes(
    slurm, ocean, undisturbed, faults, tmp_path
):
    find_chromium()
    run = tmp_path / "it's my $RUN `1`"
    site = cluster_file(tmp_path, cores=2, memory="4GB", hepta={"login-host": "hpc.example.org"})
    faults.set("hold", "tiles/")
    options = ("--eddies", "--cluster", site, "--dashboard", 0)
    hepta_command("submit", ocean, "-o", run, *TILED, *options)
    workers = faults.wait_for_held(2, still_going(run))
    faults.set("hold", r"tiles/contour/0(-0)*\.")
    wait_until(
        lambda: hepta.status(run)["tiles"]["done"] == TILES, "tiles", meanwhile=still_going(run)
    )

    status, shown = hepta.status(run), hepta_command("status", run).stdout
    assert sorted(job["role"] for job in status["jobs"]) == ["driver", "worker"]
    assert status["dashboard"] in shown
    assert status["tunnel"] in shown
    assert "already has a driver" in hepta_command("rerun", run, status=2).stderr

    port = int(status["dashboard"].split(":")[2].partition("/")[0])
    assert f"-L {port}:127.0.0.1:{port} -J root@hpc.example.org " in status["tunnel"]
    with open_page(status["dashboard"]) as tab:
        tab.page.wait_for_function(BARS_SHOWN, arg=[f"track {TILES} / {TILES}"])
        tab.page.screenshot(path=tmp_path / "dashboard.png")
        assert not tab.outside

    driver = driver_process(run)
    processes = [driver, *(psutil.Process(worker.pid) for worker in workers)]
    assert {each.ip for process in processes for each in listeners(process)} == {"127.0.0.1"}
    (scheduler,) = (each for each in listeners(driver) if each.port != port)
    (key,) = run.rglob("*.pem")
    assert_only_the_key_opens(scheduler, key, tmp_path)

    faults.clear("hold")
    slurm.wait_until_empty()
    assert_same_outputs(run, undisturbed, ALL_FILES)
    assert len({worker for worker, _ in faults.journal()}) == 2


def test_a_run_completes_inside_one_allocation_without_submitting(
    slurm, ocean, undisturbed, faults, tmp_path, monkeypatch
):
    run = tmp_path / "run"
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    faults.set("hold", "tiles/")
    smaller = ("--parsable", "--cpus-per-task=2", "--mem=4G", f"--chdir={tmp_path}")
    job = slurm.run("sbatch", *smaller, SBATCH_EXAMPLE, ocean, "-o", run, *TILED, *QUIET)

    def job_is_there():
        assert slurm.queue() == [job], (tmp_path / f"hepta-{job}.log").read_text()

    first = faults.wait_for_held(2, job_is_there)
    assert [worker.job for worker in first] == [job, job]
    slurm.run("scancel", f"{job}.0")
    wait_until(lambda: len(set(faults.held()) - set(first)) == 2, "a step", meanwhile=job_is_there)
    faults.clear("hold")
    slurm.wait_until_empty()
    assert_same_outputs(run, undisturbed)


def test_a_submitted_driver_that_dies_or_is_cancelled_is_mended_by_the_command_shown(
    slurm, ocean, undisturbed, faults, tmp_path
):
    def mend():
        command = hepta_command("status", run).stdout.splitlines()[-1].partition(": hepta ")[2]
        assert command.endswith("--submit")
        hepta_command(*shlex.split(command), *QUIET)

    run = tmp_path / "run"
    site = cluster_file(tmp_path, python="/no/python", job_extra_directives=["--hold"])
    hepta_command("submit", ocean, "-o", run, *TILED, *QUIET, "--cluster", site, "--jobs", 2)
    assert state(run) == "queued"
    assert "SLURM job" in hepta_command("rerun", run, "--submit", status=2).stderr
    slurm.run("scontrol", "release", *slurm.queue())
    slurm.wait_until_empty()
    assert state(run) == "failed"
    assert "/no/python: No such file" in hepta.status(run)["message"]

    # The node has room for the driver and one job of workers. The other has to be cancelled.
    cluster_file(tmp_path, job_cpu=5)
    faults.hold_from_layer(4)
    mend()
    faults.wait_for_held(1, still_going(run))
    driver_process(run).kill()
    slurm.wait_until_empty()
    assert not list(run.rglob("*.pem"))

    faults.hold_from_layer(8)
    mend()
    faults.wait_for_held(1, still_going(run))
    assert "Stopped the driver, job" in hepta_command("cancel", run).stdout
    assert not slurm.queue()
    assert state(run) == "incomplete"

    faults.clear("hold")
    hepta_command("rerun", run, *QUIET, "--workers", 1)
    assert_same_outputs(run, undisturbed)
    assert len(faults.computed()) == TILES


def test_a_driver_that_could_never_start_is_withdrawn(slurm, ocean, tmp_path):
    file = cluster_file(tmp_path, hepta={"driver-walltime": "48:00:00"})
    refusal = hepta_command("submit", ocean, "-o", tmp_path / "run", "--cluster", file, status=2)
    assert "PartitionTimeLimit" in refusal.stderr
    assert "driver-walltime" in refusal.stderr
    assert not slurm.queue()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_on_a_server_is_tracked_by_a_submitted_run(slurm, server, tmp_path):
    flow, run = made_up_flow(steps=12), tmp_path / "run"
    flow.to_zarr(tmp_path / "a.zarr", encoding={name: {"chunks": (1, 12, 36)} for name in flow})
    options = ("--tile", "3,6,18", "--cluster", cluster_file(tmp_path), "--dashboard", "off")
    hepta_command("submit", f"{server.url}/a.zarr", "-o", run, *options)
    slurm.wait_until_empty()
    xr.testing.assert_equal(hepta.open_run(run).tracks, hepta.track(flow).tracks)
