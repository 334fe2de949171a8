"""How many workers fit on this machine, in a job or in an allocation, and how large they are.

Control groups are read here, because Dask's own functions miss most of their limits:

- `distributed.system.memory_limit` reads only the root group. That suits a container, but SLURM
  and systemd set their limits on groups further down. It also takes ``memory.low``, which is a
  guarantee, for a limit.
- `dask.system.cpu_count` reads the root group in version 1, and the process's own group in
  version 2. It misses a quota on a parent, such as a user's slice on a login node.

Importing them would also delay the head start of local workers by most of a second.
"""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hepta_dask.cluster.settings import ClusterSettings, memory_bytes
from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.clusterfile import JobSection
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


def size_machine(settings: ClusterSettings) -> Capacity:
    """Work out the workers of a local cluster."""
    cores = _count_machine_cores()
    return _fit_workers(cores, _measure_machine_memory(), settings.workers, settings.worker_memory)


def _count_machine_cores() -> int:
    """Count the cores that this process may use, within the quotas of its control groups."""
    if sys.platform != "linux":
        return os.cpu_count() or 1
    cores = len(os.sched_getaffinity(0))
    quotas = read_core_quotas(_read_membership(), _CGROUPS)
    return min([cores, *quotas])


def _measure_machine_memory() -> int:
    """Find the bytes of this machine's memory, or the tightest limit of our control groups."""
    import psutil

    limits = read_memory_limits(_read_membership(), _CGROUPS)
    return min([psutil.virtual_memory().total, *limits])


def _read_membership() -> str:
    """Read which control groups hold this process, as lines of ``ID:CONTROLLERS:PATH``."""
    with suppress(OSError):
        return Path("/proc/self/cgroup").read_text()
    return ""


def read_memory_limits(membership: str, root: Path) -> list[int]:
    """Read the memory limits, in bytes, of a process's control groups and of their parents."""
    limits = []
    for group in _find_cgroups(membership, root, "memory"):
        # The first file is that of version 1, and the others are those of version 2.
        for file in ("memory.limit_in_bytes", "memory.max", "memory.high"):
            with suppress(OSError, ValueError):  # No limit is written as "max".
                limits.append(int((group / file).read_text()))
    return limits


def read_core_quotas(membership: str, root: Path) -> list[int]:
    """Read the CPU quotas, in whole cores, of a process's control groups and of their parents."""
    quotas = []
    for group in _find_cgroups(membership, root, "cpu"):
        # Version 1 has a file for each of the two numbers, and version 2 one for both.
        for files in (["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"]):
            with suppress(OSError, ValueError):  # Version 2 writes no quota as "max".
                text = " ".join((group / file).read_text() for file in files)
                quota, period = map(int, text.split())
                quotas.append(math.ceil(quota / period))
    return [cores for cores in quotas if cores > 0]  # Version 1 writes no quota as -1.


def _find_cgroups(membership: str, root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of a process's groups under one controller, and of all their parents."""
    for controllers, name in re.findall(r"^\d+:([^:]*):/(.*)$", membership, re.MULTILINE):
        # Version 2 has one tree for all controllers, and names none.
        if not controllers or controller in controllers.split(","):
            own = Path(name)
            for group in (own, *own.parents):
                yield root / controllers / group


def size_job(job: JobSection, settings: ClusterSettings) -> Capacity:
    """Work out the workers of one job.

    A larger ``--memory`` makes them fewer before it grows the job.
    """
    workers = job.processes or job.cores
    total = memory_bytes(job.memory)
    if memory := settings.worker_memory:
        fitting = min(workers, total // memory)
        return Capacity(max(1, fitting), memory)
    return Capacity(workers, total // workers)


def read_allocated_cores() -> list[int]:
    """Read the cores of each node of the current allocation, from text such as ``36(x2),12``."""
    text = os.environ.get("SLURM_JOB_CPUS_PER_NODE")
    if not text:
        raise InputError(
            "--allocation starts workers inside a SLURM job, and this process is in none. Run "
            "the command from an sbatch script or under salloc, or use --cluster FILE instead."
        )
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cores) for cores, repeats in groups for _ in range(int(repeats or 1))]


def size_nodes(settings: ClusterSettings, job: JobSection | None) -> list[Capacity]:
    """Work out the workers of each node of the current allocation. A node may have none."""
    node_cores = read_allocated_cores()
    node_workers = _spread_workers(settings.workers or 0, node_cores)
    per_node, per_core = _read_allocated_memory()
    capacities = []
    for cores, workers in zip(node_cores, node_workers, strict=True):
        if settings.workers and not workers:
            capacities.append(Capacity(0, 0))
            continue
        usable_cores = min(cores, job.processes) if job and job.processes else cores
        mebibytes = per_node or per_core * cores
        total = mebibytes * 2**20 if mebibytes else _measure_machine_memory()
        capacities.append(_fit_workers(usable_cores, total, workers, settings.worker_memory))
    return capacities


def _spread_workers(workers: int, node_cores: list[int]) -> list[int]:
    """Deal workers out to nodes, each to the node that then has the fewest for each core."""
    counts = [0] * len(node_cores)
    for _ in range(workers):
        loads = [(count + 1) / cores for count, cores in zip(counts, node_cores, strict=True)]
        counts[loads.index(min(loads))] += 1
    return counts


def _read_allocated_memory() -> tuple[int, int]:
    """Read the allocation's mebibytes for each node, and for each core. 0 means not given.

    The second counts only if the first is 0.
    """
    per_node = int(os.environ.get("SLURM_MEM_PER_NODE", 0))
    per_core = int(os.environ.get("SLURM_MEM_PER_CPU", 0))
    if per_node and per_core:  # One is left over from the job in which this one was submitted.
        with suppress(commands.NoAnswerError):
            facts = commands.call("scontrol", "show", "job", os.environ["SLURM_JOB_ID"])
            if "MinMemoryCPU=" in facts:
                per_node = 0
    return per_node, per_core


def _fit_workers(cores: int, total: int, workers: int | None, memory: int | None) -> Capacity:
    """Fit workers into a machine's cores and `total` bytes.

    `workers`, and the bytes of `memory` for each, are chosen here unless they are given.
    """
    usable = int(total * WORKERS_SHARE)
    if not workers:
        fitting = usable // (memory or COMFORTABLE_MEMORY)
        workers = max(1, min(cores, fitting))
    if memory and workers * memory > total:
        raise InputError(
            f"{workers} × {memory / 1e9:.3g}GB of workers do not fit in the {total / 1e9:.3g}GB "
            "of memory that this run may use on a machine. Use fewer workers, or less --memory."
        )
    return Capacity(workers, memory or usable // workers)
