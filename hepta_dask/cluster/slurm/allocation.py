"""Workers inside the SLURM allocation that the driver runs in: one srun step on each node."""

import os
import subprocess
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from hepta_dask.cluster.launcher import Launcher
from hepta_dask.cluster.network import LOOPBACK
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity, read_allocated_cores, size_nodes
from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.cleanup import Cleanup
from hepta_dask.cluster.slurm.clusterfile import (
    ClusterFile,
    HeptaSection,
    JobSection,
    SchedulerSection,
)
from hepta_dask.cluster.slurm.jobsets import JobSet, QueuedJob
from hepta_dask.cluster.slurm.scripts import WorkerJob

STOP_SECONDS = 15
# Any other variable of SLURM's may have come from the shell that submitted the job, and be untrue.
_JOBS_IDENTITY = ("SLURM_JOB_ID", "SLURM_WORKING_CLUSTER", "SLURM_NODE_ALIASES")


class _Node(NamedTuple):
    """A node of the allocation, and the workers that it is to hold."""

    name: str
    cores: int
    capacity: Capacity


def make_default_file() -> ClusterFile:
    """Make a stand-in for a cluster file. The allocation itself gives the cores and memory."""
    is_on_only_node = len(read_allocated_cores()) == 1 and "SLURMD_NODENAME" in os.environ
    job = JobSection.model_validate({"cores": 1, "memory": "1GB"})
    scheduler = SchedulerSection.model_validate({"host": LOOPBACK} if is_on_only_node else {})
    return ClusterFile(job, scheduler, HeptaSection.model_validate({}), {})


class StepLauncher(Launcher):
    """A launcher that starts workers with srun, and never calls sbatch."""

    def __init__(self, file: ClusterFile, settings: ClusterSettings, folder: Path) -> None:
        self._file = file
        self._settings = settings
        self._folder = folder
        cores = read_allocated_cores()
        capacities = size_nodes(settings, file.job)
        names = commands.call("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"])
        nodes = map(_Node, names.split(), cores, capacities)
        self._free = [node for node in nodes if node.capacity.workers]
        self.size = len(self._free)
        self._steps: dict[str, tuple[_Node, subprocess.Popen[bytes]]] = {}
        self._started = 0
        self._cleanup = Cleanup(file.job, folder)
        self.key = self._cleanup.key

    def open(self) -> None:
        self._cleanup.write_key()

    def list_nodes(self) -> list[str]:
        return commands.list_node_addresses(f"--nodes={os.environ['SLURM_JOB_NODELIST']}")

    def launch(self, address: str, avoid: Collection[str]) -> str | None:
        node = self._choose_node(avoid)
        if node is None:
            return None
        self._free.remove(node)
        self._started += 1
        name = f"{os.environ['SLURM_JOB_ID']}.{self._started}"
        self._steps[name] = node, self._start_step(name, node, address)
        return name

    def poll(self) -> list[QueuedJob]:
        jobs = []
        for name, (node, step) in list(self._steps.items()):
            state = "RUNNING" if step.poll() is None else "COMPLETED"
            jobs.append(QueuedJob(name, "worker", state, nodes=node.name))
            if state != "RUNNING":
                del self._steps[name]
                self._free.append(node)
        return jobs

    def withdraw(self, job: QueuedJob) -> None:
        self._stop([job.id])

    def log_of(self, job: str) -> Path:
        return self._folder / "logs" / f"worker-{job}.log"

    def close(self) -> None:
        try:
            self._stop(list(self._steps))
        finally:
            self._cleanup.close()

    def _choose_node(self, avoid: Collection[str]) -> _Node | None:
        """Choose a free node. One that is to be avoided will do only if no step is running."""
        for node in self._free:
            if node.name not in avoid:
                return node
        if self._free and not self._steps:
            return self._free[0]
        return None

    def _start_step(self, name: str, node: _Node, address: str) -> subprocess.Popen[bytes]:
        """Run the script of a job of workers on one node, as a step of the allocation."""
        unsent = JobSet.new(self._folder, "worker")
        job = WorkerJob(self._file, self._settings, unsent, address, self.key, step=node.capacity)
        shape = ["--nodes=1", "--ntasks=1", "--ntasks-per-node=1", f"--cpus-per-task={node.cores}"]
        options = ["--overlap", "--export=ALL", "--cpu-bind=none", f"--nodelist={node.name}"]
        # The two words after the script are its $0 and $1.
        program = ["bash", "-c", job.job_script(), "hepta-worker", name]
        identity = {key: os.environ[key] for key in _JOBS_IDENTITY if key in os.environ}
        with self.log_of(name).open("ab") as log:
            return subprocess.Popen(
                ["srun", *shape, *options, *program],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=commands.make_command_environment() | identity,
                start_new_session=True,
            )

    def _stop(self, names: list[str]) -> None:
        """End these steps, and free their nodes."""
        stopped = [self._steps.pop(name) for name in names]
        for _, step in stopped:
            step.terminate()  # srun then kills the processes of its step.
        for node, step in stopped:
            try:
                step.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                step.kill()
            self._free.append(node)
