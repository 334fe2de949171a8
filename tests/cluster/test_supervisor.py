"""The supervisor's rules over hours, on a simulated clock. Real SLURM is tested elsewhere."""

import itertools
from types import SimpleNamespace

import pytest

from hepta_dask.cluster.launcher import Activity
from hepta_dask.cluster.slurm.batch import BatchLauncher
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError
from hepta_dask.cluster.slurm.jobsets import QueuedJob
from hepta_dask.cluster.supervisor import Supervisor
from hepta_dask.errors import ClusterError

HOUR = 3600


class Site:
    """Starts each job on the first node that it may use. On a bad node it fails at once."""

    shortest_pause = BatchLauncher.shortest_pause
    longest_pause = BatchLauncher.longest_pause
    polls_are_free = False

    def __init__(self, folder, size):
        self.folder = folder
        self.size = size
        self.now = 0.0
        self.nodes = [f"node{n}" for n in range(9)]
        self.bad = set()
        self.hung = set()
        self.refusal = self.silence = self.waiting = None
        self.jobs = {}
        self.said = []
        self.requests = 0
        self.looks = 0
        self._numbers = itertools.count(1)
        self.activity = Activity()
        self.supervisor = Supervisor(self, "tls://127.0.0.1:1", self.activity, self.said.append, 2)

    def launch(self, address, avoid):
        self.requests += 1
        if self.refusal:
            raise self.refusal
        name = str(next(self._numbers))
        node = min(self.nodes, key=lambda node: node in avoid)
        state = "FAILED" if node in self.bad else "RUNNING"
        self.jobs[name] = QueuedJob(name, "worker", state, nodes=node)
        if self.waiting:
            self.jobs[name] = QueuedJob(name, "worker", "PENDING", self.waiting)
        if self.silence:
            raise self.silence
        return name

    def poll(self):
        self.looks += 1
        if self.silence:
            raise self.silence
        return list(self.jobs.values())

    def withdraw(self, job):
        self.end(job.id, "CANCELLED")

    def find_obstacle(self, job):
        return None

    def log_of(self, job):
        return self.folder / job

    def end(self, name, state):
        self.jobs[name] = self.jobs[name]._replace(state=state)
        self.activity.workers.pop(name, None)

    def working(self):
        return {name: self.jobs[name].nodes for name in self.activity.workers}

    def run(self, seconds):
        for _ in range(seconds):
            self.supervisor.check()
            self.now += 1
            for name, job in self.jobs.items():
                if job.state == "RUNNING" and job.nodes not in self.hung:
                    self.activity.arrivals += name not in self.activity.connected
                    self.activity.connected.add(name)
                    self.activity.workers[name] = name


@pytest.fixture
def site_of(tmp_path, monkeypatch):
    sites = []
    clock = SimpleNamespace(monotonic=lambda: sites[0].now if sites else 0.0)
    monkeypatch.setattr("hepta_dask.cluster.supervisor.time", clock)

    def make(size):
        sites.append(Site(tmp_path, size))
        return sites[0]

    return make


def test_slurm_is_asked_seldom_while_jobs_wait_and_never_while_all_work(site_of):
    site = site_of(4)
    site.waiting = "Priority"
    site.run(60)
    assert site.looks == 4
    site.run(HOUR)
    assert site.looks == 4 + 120
    assert site.said == ["4 jobs are pending: Priority"]
    site.jobs = {name: job._replace(state="RUNNING") for name, job in site.jobs.items()}
    site.run(2)
    site.looks = 0
    site.run(HOUR)
    assert site.looks == 0


@pytest.mark.parametrize(("size", "bad"), [(1, 2), (8, 1), (8, 5)])
def test_bad_nodes_are_named_and_avoided(site_of, size, bad):
    site = site_of(size)
    site.bad = set(site.nodes[:bad])
    site.run(120)
    assert list(site.working().values()) == [f"node{bad}"] * size
    assert all(f"failed on {node}, so new jobs avoid" in " ".join(site.said) for node in site.bad)
    assert "node0" in site.supervisor.list_trouble()[0]


def test_a_node_gets_another_chance(site_of):
    site = site_of(1)
    site.bad = {"node0"}
    site.run(60)
    site.bad.clear()
    site.run(HOUR)
    site.end("2", "TIMEOUT")
    site.run(60)
    assert site.working() == {"3": "node0"}


def test_jobs_that_fail_everywhere_stop_a_run_that_never_had_a_worker(site_of):
    site = site_of(1)
    site.bad = set(site.nodes)
    with pytest.raises(ClusterError, match="Job 3 on node2 ended before its workers connected"):
        site.run(60)


@pytest.mark.parametrize("trouble", ["bad", "refusal"])
def test_replacement_slows_but_never_stops_while_a_job_works(site_of, trouble):
    site = site_of(2)
    site.run(10)
    setattr(site, trouble, set(site.nodes) if trouble == "bad" else RefusedError("no"))
    site.end("1", "TIMEOUT")
    site.run(3 * HOUR)
    assert 60 < site.requests < 110
    site.end("2", "TIMEOUT")
    site.run(600)
    site.bad = set()
    site.refusal = None
    site.run(300)
    assert len(site.working()) == 2
    assert "Job 2 has ended: it ran out of time." in " ".join(site.said)


@pytest.mark.parametrize(
    ("trouble", "value", "message"),
    [
        ("bad", {f"node{n}" for n in range(9)}, "ended before its workers connected"),
        ("refusal", RefusedError("QOSMaxSubmitJobPerUserLimit", "", True), "QOSMaxSubmit"),
        ("silence", NoAnswerError("Unable to contact"), "does not answer: Unable to contact"),
    ],
)
def test_lasting_trouble_stops_a_run_without_workers_and_is_named(site_of, trouble, value, message):
    site = site_of(1)
    site.run(HOUR)
    setattr(site, trouble, value)
    site.end("1", "TIMEOUT")
    site.run(1750)
    with pytest.raises(ClusterError, match=f"no worker for 30 minutes.*{message}"):
        site.run(200)


def test_a_job_that_was_taken_in_silence_is_not_submitted_again(site_of):
    site = site_of(1)
    site.silence = NoAnswerError("Socket timed out")
    site.waiting = "Priority"
    site.run(300)
    site.silence = None
    site.run(300)
    assert list(site.jobs) == ["1"]
    assert site.said[-1] == "Job 1 is pending: Priority"


def test_a_job_that_runs_and_never_connects_is_replaced_elsewhere(site_of):
    site = site_of(1)
    site.hung = {"node0"}
    site.run(HOUR)
    assert site.jobs["1"].state == "CANCELLED"
    assert site.working() == {"2": "node1"}


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("TIMEOUT", "ran out of time. Raise `walltime`"),
        ("OUT_OF_MEMORY", "ran out of memory. Raise `memory`"),
        ("PREEMPTED", "was preempted. It wrote no"),
    ],
)
def test_jobs_that_finish_no_task_are_given_their_true_cause(site_of, state, message):
    site = site_of(1)

    def lose(count, tasks):
        for _ in range(count):
            site.run(20)
            site.activity.tasks_ended += tasks
            site.end(*site.working(), state)

    lose(10, tasks=1)
    with pytest.raises(ClusterError, match=message):
        lose(4, tasks=0)
