"""Workers inside the SLURM allocation that the driver runs in: one srun step on each node."""

import os
import subprocess
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.cleanup import Cleanup
from hepta_dask.cluster.slurm.clusterfile import ClusterFile, HeptaSection, JobSection, SchedulerSection
from hepta_dask.cluster.slurm.scripts import WorkerJob
from hepta_dask.cluster.slurm.jobsets import JobSet, QueuedJob
from hepta_dask.cluster.launcher import Launcher
from hepta_dask.cluster.network import LOOPBACK, node_addresses
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity, allocated_cores, node_capacities

STOP_SECONDS = 15
# Any other variable of SLURM's may have come from the shell that submitted the job, and be untrue.
_JOBS_IDENTITY = ("SLURM_JOB_ID", "SLURM_WORKING_CLUSTER", "SLURM_NODE_ALIASES")


class _Node(NamedTuple):
    name: str
    cores: int
    capacity: Capacity


def default_file() -> ClusterFile:
    """What stands in for a cluster file. The allocation itself gives the cores and memory."""
    alone = len(allocated_cores()) == 1 and "SLURMD_NODENAME" in os.environ
    job = JobSection.model_validate({"cores": 1, "memory": "1GB"})
    scheduler = SchedulerSection.model_validate({"host": LOOPBACK} if alone else {})
    return ClusterFile(job, scheduler, HeptaSection.model_validate({}), {})


class StepLauncher(Launcher):
    """Starts workers with srun, and never calls sbatch."""

    def __init__(self, file: ClusterFile, settings: ClusterSettings, folder: Path) -> None:
        self._file = file
        self._settings = settings
        self._folder = folder
        cores = allocated_cores()
        capacities = node_capacities(settings, file.job)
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

    def nodes(self) -> list[str]:
        return node_addresses(f"--nodes={os.environ['SLURM_JOB_NODELIST']}")

    def launch(self, address: str, avoid: Collection[str]) -> str | None:
        choice = [node for node in self._free if node.name not in avoid]
        if not choice and (self._steps or not self._free):
            return None
        node = (choice or self._free)[0]
        self._free.remove(node)
        self._started += 1
        name = f"{os.environ['SLURM_JOB_ID']}.{self._started}"
        unsent = JobSet.new(self._folder, "worker")
        job = WorkerJob(self._file, self._settings, unsent, address, self.key, step=node.capacity)
        shape = ["--nodes=1", "--ntasks=1", "--ntasks-per-node=1", f"--cpus-per-task={node.cores}"]
        options = ["--overlap", "--export=ALL", "--cpu-bind=none", f"--nodelist={node.name}"]
        identity = {key: os.environ[key] for key in _JOBS_IDENTITY if key in os.environ}
        with self.log(name).open("ab") as log:
            step = subprocess.Popen(
                ["srun", *shape, *options, "bash", "-c", job.job_script(), "hepta-worker", name],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=commands.command_environment() | identity,
                start_new_session=True,
            )
        self._steps[name] = node, step
        return name

    def poll(self) -> list[QueuedJob]:
        jobs = []
        for name, (node, step) in list(self._steps.items()):
            state = "RUNNING" if step.poll() is None else "COMPLETED"
            jobs.append(QueuedJob(name, "worker", state, nodes=node.name))
            if state != "RUNNING":
                self._free.append(self._steps.pop(name)[0])
        return jobs

    def withdraw(self, job: QueuedJob) -> None:
        self._stop([job.id])

    def log(self, job: str) -> Path:
        return self._folder / "logs" / f"worker-{job}.log"

    def close(self) -> None:
        try:
            self._stop(list(self._steps))
        finally:
            self._cleanup.close()

    def _stop(self, names: list[str]) -> None:
        stopped = [self._steps.pop(name) for name in names]
        for _, step in stopped:
            step.terminate()  # srun then kills the processes of its step.
        for node, step in stopped:
            try:
                step.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                step.kill()
            self._free.append(node)
