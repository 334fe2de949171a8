"""Workers inside the SLURM allocation that the driver runs in: one srun step on each node."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from hepta_dask.cluster import slurm
from hepta_dask.cluster.cleanup import Cleanup
from hepta_dask.cluster.clusterfile import ClusterFile, HeptaSection, JobSection, SchedulerSection
from hepta_dask.cluster.scripts import step_script
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity, allocated_cores, node_capacities

STOP_SECONDS = 15


class _Node(NamedTuple):
    name: str
    cores: int
    capacity: Capacity


def default_file() -> ClusterFile:
    """What stands in for a cluster file. The allocation itself gives the cores and memory."""
    alone = len(allocated_cores()) == 1 and "SLURMD_NODENAME" in os.environ
    job = JobSection.model_validate({"cores": 1, "memory": "1GB"})
    scheduler = SchedulerSection.model_validate({"host": "127.0.0.1"} if alone else {})
    return ClusterFile(job, scheduler, HeptaSection.model_validate({}), {})


class StepLauncher:
    """Starts workers with srun, and never calls sbatch."""

    longest_pause = 1.0

    def __init__(self, file: ClusterFile, settings: ClusterSettings, folder: Path) -> None:
        self._file, self._settings, self._folder = file, settings, folder
        cores, capacities = allocated_cores(), node_capacities(settings, file.job)
        names = slurm.call("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"])
        nodes = map(_Node, names.split(), cores, capacities)
        self._free = [node for node in nodes if node.capacity.workers]
        self.size = len(self._free)
        self._steps: dict[str, tuple[_Node, subprocess.Popen[bytes]]] = {}
        self._started = 0
        self._cleanup = Cleanup(file.job, folder)
        self.key = self._cleanup.key

    def open(self) -> None:
        self._cleanup.write_key()

    def launch(self, address: str) -> str:
        node = self._free.pop(0)
        self._started += 1
        name = f"{os.environ['SLURM_JOB_ID']}.{self._started}"
        script = step_script(self._file, self._settings, node.capacity, address, self.key)
        shape = ["--nodes=1", "--ntasks=1", "--ntasks-per-node=1", f"--cpus-per-task={node.cores}"]
        options = ["--overlap", "--export=ALL", "--cpu-bind=none", f"--nodelist={node.name}"]
        with self.log(name).open("ab") as log:
            step = subprocess.Popen(
                ["srun", *shape, *options, "bash", "-c", script, "hepta-worker", name],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={k: v for k, v in os.environ.items() if k != "SLURM_TRES_PER_TASK"},
                start_new_session=True,
            )
        self._steps[name] = node, step
        return name

    def poll(self) -> list[slurm.Job]:
        for name, (node, step) in list(self._steps.items()):
            if step.poll() is not None:
                del self._steps[name]
                self._free.append(node)
        return [slurm.Job(name, "worker", "RUNNING", "") for name in self._steps]

    def log(self, job: str) -> Path:
        return self._folder / "logs" / f"worker-{job}.log"

    def close(self) -> None:
        try:
            for _, step in self._steps.values():
                step.terminate()  # srun then kills the processes of its step.
            for _, step in self._steps.values():
                try:
                    step.wait(STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    step.kill()
        finally:
            self._cleanup.close()
