"""How many workers fit on this machine, in a job or in an allocation, and how large they are."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.clusterfile import JobSection
from hepta_dask.cluster.settings import ClusterSettings, memory_bytes
from hepta_dask.errors import InputError

# The rest of a machine's memory is left to the driver and the system.
WORKERS_SHARE = 0.85
# Unless told otherwise, leave a core idle rather than give a worker less than this.
COMFORTABLE_MEMORY = 750_000_000

_CGROUPS = Path("/sys/fs/cgroup")


class Capacity(NamedTuple):
    """How many tasks can run at once, and the bytes of memory that each may use."""

    workers: int
    memory: int


def machine_capacity(settings: ClusterSettings) -> Capacity:
    """The workers of a local cluster. Dask could count the cores, but takes long to import."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    cores = min([cores, *cgroup_cores(_membership(), _CGROUPS)])
    return _share_out(cores, machine_memory(), settings.workers, settings.worker_memory)


def machine_memory() -> int:
    """The memory of this machine, or the tightest limit of the control groups that hold us."""
    import psutil

    return min([psutil.virtual_memory().total, *cgroup_limits(_membership(), _CGROUPS)])


def _membership() -> str:
    with suppress(OSError):
        return Path("/proc/self/cgroup").read_text()
    return ""


def cgroup_limits(membership: str, root: Path) -> list[int]:
    """The memory limits of a process's control groups and of their parents, in either version."""
    limits = []
    for group in _cgroups(membership, root, "memory"):
        for file in ("memory.limit_in_bytes", "memory.max", "memory.high"):
            with suppress(OSError, ValueError):
                limits.append(int((group / file).read_text()))
    return limits


def cgroup_cores(membership: str, root: Path) -> list[int]:
    """Their quotas of CPU time, in whole cores."""
    quotas = []
    for group in _cgroups(membership, root, "cpu"):
        for files in (["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / f).read_text() for f in files).split())
                quotas.append(math.ceil(quota / period))
    return [cores for cores in quotas if cores > 0]


def _cgroups(membership: str, root: Path, controller: str) -> Iterator[Path]:
    for controllers, name in re.findall(r"^\d+:([^:]*):/(.*)$", membership, re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            yield from (root / controllers / group for group in (Path(name), *Path(name).parents))


def job_capacity(job: JobSection, settings: ClusterSettings) -> Capacity:
    """The workers of one job. A larger ``--memory`` makes them fewer before it grows the job."""
    workers = job.processes or job.cores
    total = memory_bytes(job.memory)
    if memory := settings.worker_memory:
        return Capacity(max(1, min(workers, total // memory)), memory)
    return Capacity(workers, total // workers)


def allocated_cores() -> list[int]:
    """The cores of each node of the current allocation, from text such as ``36(x2),12``."""
    text = os.environ.get("SLURM_JOB_CPUS_PER_NODE")
    if not text:
        raise InputError(
            "--allocation starts workers inside a SLURM job, and this process is in none. Run "
            "the command from an sbatch script or under salloc, or use --cluster FILE instead."
        )
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cores) for cores, repeats in groups for _ in range(int(repeats or 1))]


def node_capacities(settings: ClusterSettings, job: JobSection | None) -> list[Capacity]:
    """The workers of each node of the current allocation. A node may have none."""
    cores = allocated_cores()
    asked = [0] * len(cores)
    for _ in range(settings.workers or 0):
        asked[min(range(len(cores)), key=lambda node: (asked[node] + 1) / cores[node])] += 1
    capacities = []
    (per_node, per_core) = _allocated_memory()
    for count, workers in zip(cores, asked, strict=True):
        usable = min(count, job.processes or count) if job else count
        if settings.workers and not workers:
            capacities.append(Capacity(0, 0))
        else:
            total = (per_node or per_core * count) * 2**20 or machine_memory()
            capacities.append(_share_out(usable, total, workers, settings.worker_memory))
    return capacities


def _allocated_memory() -> tuple[int, int]:
    """Mebibytes for each node, or else for each core."""
    per_node = int(os.environ.get("SLURM_MEM_PER_NODE", 0))
    per_core = int(os.environ.get("SLURM_MEM_PER_CPU", 0))
    if per_node and per_core:  # One is left over from the job in which this one was submitted.
        with suppress(commands.NoAnswerError):
            facts = commands.call("scontrol", "show", "job", os.environ["SLURM_JOB_ID"])
            per_node *= "MinMemoryCPU=" not in facts
    return per_node, per_core


def _share_out(cores: int, total: int, workers: int | None, memory: int | None) -> Capacity:
    usable = int(total * WORKERS_SHARE)
    workers = workers or max(1, min(cores, usable // (memory or COMFORTABLE_MEMORY)))
    if memory and workers * memory > total:
        raise InputError(
            f"{workers} × {memory / 1e9:.3g}GB of workers do not fit in the {total / 1e9:.3g}GB "
            "of memory that this run may use on a machine. Use fewer workers, or less --memory."
        )
    return Capacity(workers, memory or usable // workers)
