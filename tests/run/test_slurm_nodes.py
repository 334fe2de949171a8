"""All three ways to run on several nodes, some of which are broken, cut off or crash."""

import re
import sys
from pathlib import Path

import pytest

from tests.run.harness import QUIET, TILED
from tests.run.study import IMPATIENT, WHOLE_NODE
from tests.waiting import wait_until

pytestmark = pytest.mark.slow

SBATCH_EXAMPLE = Path(__file__).parents[2] / "cluster_configs" / "one-allocation.sbatch"
OWN_CLUSTER = """
import sys
from dask_jobqueue import SLURMCluster
from distributed import Client
import hepta_dask as hepta

shape = {"cores": 2, "processes": 1, "memory": "4GB", "interface": "ib0", "death_timeout": 120}
with SLURMCluster(n_workers=2, **shape) as cluster, Client(cluster) as client:
    hepta.track(sys.argv[1], sys.argv[2], client=client, tile=(2, 48, 80)).close()
    client.wait_for_workers(2)
    print(sorted(client.run(lambda: __import__("socket").gethostname()).values()))
"""


def test_bad_nodes_are_named_and_avoided_and_healthy_jobs_are_still_replaced(login, study):
    login.until_end("ip link set node1-ib0 down", "ip link set node1-ib0 up")
    login.until_end("touch /run/prolog-fails-node2", "rm /run/prolog-fails-node2")
    study.shut_gate()
    keys = {"interface": "ib0", "distributed": IMPATIENT, **WHOLE_NODE}
    driver = login.background(*study.command("run", "--jobs", 2, **keys))
    (node, job), other = study.held(2, driver.is_alive)
    assert (node, other[0]) == ("node3", "node4")
    assert re.search(r"node1 could not reach the driver at 10\.78\.0\.254:\d+", driver.output)
    assert re.search(r"SLURM held job \d+ \(launch failed requeued held\)", driver.output)
    assert "Avoided, as jobs failed there: node1" in login.hepta("status", study.run)

    login.run("scontrol", "update", f"jobid={job}", "endtime=now+1")
    assert [node for node, _ in study.held(3, driver.is_alive)] == ["node3", "node3", "node4"]
    output = study.finish(driver)
    assert f"Job {job} has ended: it ran out of time" in output
    assert output.count("failed on node1") == 1


def test_a_node_that_has_not_mounted_the_input_is_left_for_one_that_has(login, study):
    mount_point = study.ocean.parent
    login.until_end(f"on node1 mount -t tmpfs none {mount_point}", f"on node1 umount {mount_point}")
    output = study.finish(login.background(*study.command("run")))
    assert f"on node1 cannot read {study.ocean}" in output


def test_a_submitted_run_survives_the_crash_of_a_workers_node_and_of_the_drivers(login, study):
    study.shut_gate()
    python = study.python_with("hepta_dask.run.lock.SILENCE", 10)
    login.hepta(*study.command("submit", python=python, distributed=IMPATIENT, **WHOLE_NODE))
    ((first, _),) = study.held(1)
    login.crash(first)
    study.held(2)
    (drivers_node,) = (row.split()[1] for row in login.queue("%j %N") if "driver" in row)
    assert drivers_node not in dict(study.held(2))

    login.crash(drivers_node)
    study.open_gate()
    wait_until(lambda: "Waiting up to 10 s" in study.log("driver"), "a new driver", pause=1)
    assert login.status(study.run)["state"] in ("queued", "running")
    wait_until(lambda: (study.run / "tracks.nc").exists(), "the outputs", pause=1)
    study.finish()


def test_a_submitted_allocation_goes_on_without_a_crashed_node(login, study):
    study.shut_gate()
    login.hepta(*study.command("submit", "--allocation", "--jobs", 3, distributed=IMPATIENT))
    workers = study.held(3)
    assert [node for node, _ in workers] == ["node1", "node2", "node3"]
    assert len({job for _, job in workers}) == 1
    login.crash("node3")
    study.finish()
    assert "Waiting up to" not in study.log("driver")  # The job was not requeued.


def test_an_allocation_ignores_the_shape_of_the_job_that_submitted_it(login, study):
    inherited = {"MEM_PER_CPU": "100", "NTASKS": "7", "CPUS_PER_TASK": "9", "GPUS": "1"}
    login.environment |= {f"SLURM_{name}": value for name, value in inherited.items()}
    study.shut_gate()
    shape = ("--nodes=2", "--cpus-per-task=1", "--mem=3G")
    login.run("sbatch", *shape, SBATCH_EXAMPLE, study.ocean, "-o", study.run, *TILED, *QUIET)
    assert [node for node, _ in study.held(2)] == ["node1", "node2"]
    study.finish()
    assert re.findall(r"Memory: +(.*)", study.log("worker")) == ["2.55 GiB"] * 2


def test_workers_are_given_the_address_that_faces_them_and_a_firewall_is_explained(login, study):
    login.until_end(
        "ip link add name public up type bridge; ip address add 192.0.2.1/24 dev public;"
        "ip route add default dev public",
        "ip link delete public",
    )
    login.until_end(
        "nft 'add table ip site; add chain ip site in { type filter hook input priority 0; };"
        "add rule ip site in iifname eth0 tcp dport 8786 reject'",
        "nft delete table ip site",
    )
    blocked = {"scheduler_options": {"port": 8786}, "distributed": IMPATIENT}
    output = login.hepta(*study.command("run", **blocked), status=1)
    assert re.search(
        r"No worker is left.*node3 could not reach the driver at 10.77.0.254:8786", output
    )
    assert "set `interface`" in output
    assert "ib0 (10.78.0.254)" in output

    study.site()
    study.finish(login.background("rerun", study.run, *QUIET))


def test_a_users_own_slurm_cluster_does_the_work_and_stays_open(login, study):
    login.environment["DASK_CONFIG"] = str(login.folder)
    output = login.run(sys.executable, "-c", OWN_CLUSTER, study.ocean, study.run)
    assert "['node1', 'node2']" in output
    study.finish()
