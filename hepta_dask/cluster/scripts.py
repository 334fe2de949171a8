"""Job scripts: dask-jobqueue's directives above a command that starts Dask workers or the driver.

What the user wrote in the cluster file is shell text, as it is in dask-jobqueue. Every path and
argument that comes from anywhere else stays plain text.
"""

import math
import os
import re
import shlex
import sys
from pathlib import Path
from typing import Any

from hepta_dask.cluster.clusterfile import ClusterFile, JobSection
from hepta_dask.cluster.environment import worker_environment
from hepta_dask.cluster.settings import ClusterSettings, memory_bytes
from hepta_dask.cluster.sizing import Capacity, job_capacity
from hepta_dask.cluster.slurm import Role, job_name


def expanded(path: str) -> Path:
    """A folder of the cluster file, with ``~`` and variables filled in."""
    return Path(os.path.expandvars(path)).expanduser().absolute()


def log_folder(job: JobSection, folder: Path) -> Path:
    """Where the jobs' output goes."""
    return expanded(job.log_directory) if job.log_directory else folder / "logs"


def worker_script(
    file: ClusterFile, settings: ClusterSettings, folder: Path, address: str, key: Path
) -> str:
    """The script of one job of workers."""
    capacity = job_capacity(file.job, settings)
    job = file.job
    if capacity.memory > memory_bytes(job.memory):
        job = job.model_copy(update={"memory": str(capacity.memory), "job_mem": None})
    prologue = [*_exports(file, settings), *job.job_script_prologue]
    command = _worker_command(job, capacity, address, key, name='"$SLURM_JOB_ID"')
    return _batch_script(job, folder, "worker", [*prologue, command])


def step_script(
    file: ClusterFile, settings: ClusterSettings, capacity: Capacity, address: str, key: Path
) -> str:
    """The script that srun runs on one node of an allocation. Its argument names the workers.

    It has no prologue, because a step inherits the environment of its job.
    """
    command = _worker_command(file.job, capacity, address, key, name='"$1"')
    return "\n".join([*_exports(file, settings), command, ""])


def driver_script(
    file: ClusterFile, settings: ClusterSettings, folder: Path, arguments: list[str]
) -> str:
    """The script of the driver's job, which with ``--allocation`` holds the workers as well."""
    job, hepta = file.job, file.hepta
    changes: dict[str, Any] = {"walltime": hepta.driver_walltime or job.walltime}
    if settings.allocation:
        shape = (f"--nodes={hepta.jobs}", "--ntasks-per-node=1")
        changes["job_extra_directives"] = (*shape, *job.job_extra_directives)
        changes["job_directives_skip"] = ("#SBATCH -n 1", *job.job_directives_skip)
    else:
        changes |= {"cores": 1, "job_cpu": None, "memory": hepta.driver_memory, "job_mem": None}
        changes["queue"] = hepta.driver_queue or job.queue
        if hepta.driver_directives is not None:
            changes["job_extra_directives"] = hepta.driver_directives
    body = [
        *job.job_script_prologue,
        "# The pipe holds this job open until the jobs of a killed driver have been cancelled.",
        "set -o pipefail; trap : TERM",
        f"{_python(job)} -u -m hepta_dask {shlex.join(arguments)} 2>&1 | (trap '' TERM; cat)",
    ]
    return _batch_script(job.model_copy(update=changes), folder, "driver", body)


def _python(job: JobSection) -> str:
    return job.python or shlex.quote(sys.executable)


def _exports(file: ClusterFile, settings: ClusterSettings) -> list[str]:
    variables = worker_environment(file.dask, profile=bool(settings.performance_report))
    return [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]


def _worker_command(job: JobSection, capacity: Capacity, address: str, key: Path, name: str) -> str:
    pem = shlex.quote(str(key))
    lines = [
        f"exec {_python(job)} -m {job.worker_command} {shlex.quote(address)} --name {name}",
        f"--nworkers {capacity.workers} --nthreads 1 --memory-limit {capacity.memory}",
        f"--death-timeout {job.death_timeout} --no-dashboard --dashboard-address 127.0.0.1:0",
        "--preload-nanny hepta_dask",  # A Python that lacks the package fails at once.
        *(f"--tls-{part} {pem}" for part in ("ca-file", "cert", "key")),
        f"--interface {job.interface}" if job.interface else "",
        f"--local-directory {job.local_directory}" if job.local_directory else "",
        " ".join(job.worker_extra_args),
    ]
    return " \\\n    ".join(filter(None, lines))


def _batch_script(job: JobSection, folder: Path, role: Role, body: list[str]) -> str:
    stem = str(log_folder(job, folder) / role)
    output = f'"{stem}-%j.log"'
    if re.search(r'["%\\\n\r]', stem):
        # No directive can spell this path. The shell can, but then SLURM's own remarks are lost.
        output = "/dev/null"
        body = [f'exec >>{shlex.quote(stem)}-"$SLURM_JOB_ID".log 2>&1', *body]
    # Ours come last, so that they win over the same options among the site's.
    ours = [f"--job-name={job_name(folder, role)}", f"--output={output}", f"--error={output}"]
    header = _header(job, [*job.job_extra_directives, *ours, "--open-mode=append"])
    return "\n".join([job.shebang, "", header, "", *body, ""])


def _header(job: JobSection, directives: list[str]) -> str:
    """The ``#SBATCH`` lines, as dask-jobqueue writes them for this file and no other settings."""
    from unittest import mock

    import dask
    import distributed  # noqa: F401

    # As it loads, dask-jobqueue would make Ctrl-C exit with status 0, and write to ~/.config.
    with mock.patch("signal.signal"), mock.patch("dask.config.ensure_file"):
        from dask_jobqueue.slurm import SLURMJob

    defaults = next(each for each in reversed(dask.config.defaults) if "jobqueue" in each)
    with dask.config.set({"jobqueue.hepta": defaults["jobqueue"]["slurm"] | {"name": None}}):
        memory = memory_bytes(job.memory)
        return str(
            SLURMJob(
                config_name="hepta",
                cores=job.cores,
                memory=memory,
                queue=job.queue,
                account=job.account,
                walltime=job.walltime,
                job_cpu=job.job_cpu,
                # Left alone, it would round up to whole GiB, which may be more than a node has.
                job_mem=job.job_mem or f"{math.ceil(memory / 2**20)}M",
                job_directives_skip=job.job_directives_skip,
                job_extra_directives=directives,
            ).job_header
        )
