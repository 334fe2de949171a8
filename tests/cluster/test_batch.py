"""Supervision of jobs on a real SLURM. Whole runs on SLURM are tested in tests/run."""

import hashlib
import os
import shutil
import signal

import pytest

from hepta_dask.cluster import (
    ClusterSettings,
    cancel_jobs,
    connect,
    find_obstacle,
    list_jobs,
    submit_driver,
)
from hepta_dask.errors import ClusterError, InputError
from tests.slurm import cluster_file
from tests.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _eager_supervisor(monkeypatch):
    monkeypatch.setattr("hepta_dask.cluster.slurm.batch.BatchLauncher.shortest_pause", 0.3)
    monkeypatch.setattr("hepta_dask.cluster.slurm.batch.BatchLauncher.longest_pause", 1.0)


def supervise_until_error(settings, folder, said):
    with connect(settings, folder, said.append) as session:
        wait_until(lambda: False, "an error", meanwhile=session.check)


@pytest.mark.parametrize("name", ["""it's #1 $(touch x) `y`""", 'a "b" 100%j \\'])
def test_jobs_that_die_at_start_up_show_their_log_and_are_not_submitted_for_ever(
    slurm, tmp_path, name
):
    tally = tmp_path / "tally"
    prologue = [f"echo >> {tally}", "echo 'module: no such module'", "exit 1"]
    settings = ClusterSettings(cluster=cluster_file(tmp_path, job_script_prologue=prologue))
    with pytest.raises(ClusterError, match=r"before its workers connected.*\n.*no such module"):
        supervise_until_error(settings, tmp_path / name, [])
    assert len(tally.read_text()) == 3
    assert not slurm.queue()
    assert not list(tmp_path.rglob("*.pem"))


def test_jobs_that_end_without_finishing_a_task_are_replaced_within_a_bound(slurm, tmp_path):
    def preempt():
        if session.client.nthreads() and (running := slurm.queue("--states=RUNNING")):
            workers = session.client.scheduler_info()["workers"].values()
            for job in {str(worker["name"]) for worker in workers} & set(running):
                slurm.run("scancel", job)
        session.check()

    settings = ClusterSettings(cluster=cluster_file(tmp_path, hepta={"resubmissions": 1}))
    with (
        connect(settings, tmp_path, print) as session,
        pytest.raises(ClusterError, match=r"before they finish a task(.|\n)*CANCELLED"),
    ):
        wait_until(lambda: False, "an error", meanwhile=preempt)
    assert len(list(tmp_path.glob("logs/worker-*.log"))) == 2


def test_pending_jobs_give_their_reason_and_only_the_runs_own_are_cancelled(slurm, tmp_path):
    stranger = slurm.run("sbatch", "--parsable", "--hold", "--output=/dev/null", "--wrap=true")
    settings = ClusterSettings(cluster=cluster_file(tmp_path, queue="closed"), jobs=2)
    said = []
    handler = signal.getsignal(signal.SIGINT)
    with connect(settings, tmp_path, said.append) as session:
        expected = "2 jobs are pending: PartitionDown"
        wait_until(lambda: expected in said, "the reason", meanwhile=session.check)
        own = list_jobs(tmp_path)
        assert [job[1:4] for job in own] == [("worker", "PENDING", "PartitionDown")] * 2
        assert list_jobs(tmp_path / "another run") == []
        assert cancel_jobs(tmp_path) == [job.id for job in own]
        wait_until(lambda: len(list_jobs(tmp_path)) == 2, "new jobs", meanwhile=session.check)
    assert slurm.queue() == [stranger]
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_job_that_can_never_start_is_not_waited_for(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr("hepta_dask.cluster.slurm.obstacles.CERTAIN_SECONDS", 0)
    settings = ClusterSettings(cluster=cluster_file(tmp_path, walltime="9-00:00:00"))
    with pytest.raises(InputError, match=r"never start job \d+: Partition(TimeLimit|Config)"):
        supervise_until_error(settings, tmp_path, [])
    assert not slurm.queue()


def test_a_job_that_somebody_holds_is_not_waited_for_without_end(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr("hepta_dask.cluster.slurm.obstacles.HELD_SECONDS", 0)
    settings = ClusterSettings(cluster=cluster_file(tmp_path, job_extra_directives=["--hold"]))
    with pytest.raises(ClusterError, match=r"Job (\d+) is held .*`scontrol release \1`"):
        supervise_until_error(settings, tmp_path, [])
    assert not slurm.queue()


def test_variables_fill_the_gaps_of_a_script_and_never_overrule_it(slurm, tmp_path, monkeypatch):
    variables = {"PARTITION": "closed", "TIMELIMIT": "1", "MEM_PER_CPU": "7", "JOB_NAME": "mine"}
    for name, value in (variables | {"WAIT": "1", "ARRAY_INX": "1-3"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    said = []
    with connect(ClusterSettings(cluster=cluster_file(tmp_path)), tmp_path, said.append):
        assert slurm.run("squeue", "--noheader", "--format=%P %l %m") == "closed 30:00 1908M"
        assert len(list_jobs(tmp_path)) == 1
    assert "jobs also get SBATCH_PARTITION=closed." in said[0]
    assert "SBATCH_MEM_PER_CPU, SBATCH_TIMELIMIT, SBATCH_WAIT" in said[1]


def test_jobs_follow_a_renamed_run_and_belong_to_no_copy_or_successor(slurm, tmp_path):
    settings = ClusterSettings(cluster=cluster_file(tmp_path, queue="closed"))
    run, copy, moved = (tmp_path / name for name in ("run", "copy", "moved"))
    first = submit_driver(settings, run, ["--version"])
    shutil.copytree(run, copy)
    assert list_jobs(copy) == cancel_jobs(copy) == []
    run.rename(moved)
    second = submit_driver(settings, run, ["--version"])
    with pytest.raises(InputError, match=f"already has a driver: SLURM job {first}"):
        submit_driver(settings, moved, ["--version"])
    assert f"will look for the run in {run}" in find_obstacle(*list_jobs(moved)).message
    assert cancel_jobs(moved) == [first]
    assert slurm.queue() == [second]


def test_a_run_that_is_renamed_while_it_works_leaves_no_job_or_key(slurm, tmp_path):
    settings = ClusterSettings(cluster=cluster_file(tmp_path, queue="closed"))
    with connect(settings, tmp_path / "run", print):
        (tmp_path / "run").rename(tmp_path / "moved")
    assert not slurm.queue()
    assert not list(tmp_path.rglob("keys-*"))


def test_a_job_that_release_1_submitted_is_found(slurm, tmp_path):
    name = f"hepta-driver-{hashlib.sha256(bytes(tmp_path.resolve())).hexdigest()[:10]}"
    script = tmp_path / "cluster" / "driver.sh"
    script.parent.mkdir()
    script.write_text(f"#!/bin/sh\n#SBATCH --job-name={name}\n")
    job = slurm.run("sbatch", "--parsable", "--hold", script)
    assert cancel_jobs(tmp_path) == [job]
    assert not slurm.queue()


def test_a_driver_is_not_submitted_if_its_workers_would_be_refused(slurm, tmp_path):
    path = cluster_file(tmp_path, queue="nowhere", hepta={"driver-queue": "main"})
    with pytest.raises(InputError, match=r"worker job was refused.*invalid partition"):
        submit_driver(ClusterSettings(cluster=path), tmp_path, ["--version"])
    assert not slurm.queue()


def test_the_job_id_is_found_among_a_sites_banners(slurm, tmp_path, monkeypatch):
    wrapper = tmp_path / "sbatch"
    real = shutil.which("sbatch")
    wrapper.write_text(f'#!/bin/sh\necho "2500 hours left"\n{real} "$@"\necho "See rule 7"')
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    path = cluster_file(tmp_path, job_extra_directives=["--hold", "-J mine"])
    job = submit_driver(ClusterSettings(cluster=path), tmp_path, ["--version"])
    assert [each[:3] for each in list_jobs(tmp_path)] == [(job, "driver", "PENDING")]
    monkeypatch.delenv("SQUEUE_STATES")


def test_a_machine_without_slurm_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="no `sbatch` command"):
        supervise_until_error(ClusterSettings(cluster=cluster_file(tmp_path)), tmp_path, [])
    assert list_jobs(tmp_path) == cancel_jobs(tmp_path) == []
    assert not list(tmp_path.rglob("*.pem"))


def test_an_unknown_interface_is_named(tmp_path):
    settings = ClusterSettings(cluster=cluster_file(tmp_path, interface="ib7"))
    with pytest.raises(InputError, match="'ib7' is not a valid network interface"):
        supervise_until_error(settings, tmp_path, [])
