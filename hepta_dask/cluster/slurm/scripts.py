"""dask-jobqueue's SLURMJob, which writes, submits and cancels every job. Slow to import.

What the user wrote in the cluster file is shell text, as it is in dask-jobqueue. Every path and
argument that comes from anywhere else stays plain text.
"""

import asyncio
import math
import os
import re
import shlex
import signal
import sys
from collections.abc import Collection, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import distributed  # noqa: F401  Loaded first, so that only dask-jobqueue's import is altered.

from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.clusterfile import ClusterFile, JobSection
from hepta_dask.cluster.slurm.directives import clusters_of, options_of, sbatch_environment
from hepta_dask.cluster.environment import worker_environment
from hepta_dask.cluster.slurm.jobsets import JobSet, QueuedJob, job_sets
from hepta_dask.cluster.settings import ClusterSettings, memory_bytes
from hepta_dask.cluster.sizing import Capacity, job_capacity
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError

# As it loads, dask-jobqueue writes a file to ~/.config, and sets a handler that makes Ctrl-C exit
# with status 0. Restoring the handler would not do, since setting one fails off the main thread.
_set_handler = signal.signal
_config_path = dask.config.PATH
signal.signal = lambda *_: None
dask.config.PATH = __file__
try:
    from dask_jobqueue.slurm import SLURMJob
finally:
    signal.signal = _set_handler
    dask.config.PATH = _config_path


class BatchJob(SLURMJob):
    """A SLURMJob that reads the cluster file alone, is on record, and says why it was refused."""

    submit_command = "sbatch --parsable"

    def __init__(self, section: JobSection, jobs: JobSet, **arguments: Any) -> None:
        self.jobs = jobs
        self.cluster = ""
        stem = str(section.log_folder(jobs.folder) / jobs.role)
        output = f'"{stem}-%j.log"'
        redirection = []
        if re.search(r'["%\\\n\r]', stem):
            # No directive can spell this path. The shell can, but SLURM's own remarks are lost.
            output = "/dev/null"
            redirection = [f'exec >>{shlex.quote(stem)}-"$SLURM_JOB_ID".log 2>&1']
        # Ours come last, so that they win over the same options among the site's.
        ours = [f"--job-name={jobs.name}", f"--output={output}", f"--error={output}"]
        settings = section.model_dump(by_alias=True) | {
            **dict.fromkeys(["name", "log-directory", "extra", "env-extra", "job-extra"]),
            "memory": memory_bytes(section.memory),
            "job-mem": section.job_mem or _mebibytes(section.memory),
            "job-extra-directives": [*section.job_extra_directives, *ours, "--open-mode=append"],
            "job-script-prologue": ["\n".join(["", *redirection, *section.job_script_prologue])],
            "worker-extra-args": list(section.worker_extra_args),
        }
        with dask.config.set({"jobqueue.hepta": settings}):
            super().__init__(config_name="hepta", **arguments)

    def insist_on(self, option: str, value: object) -> None:
        """Ask for this, whatever the cluster file's directives skip or add."""
        if options_of(self.job_header).get(option) != str(value):
            self.job_header += f"\n#SBATCH --{option}={value}"

    def put_on_record(self) -> None:
        """Note where the job may land. A driver's own cluster may not be the user's."""
        clusters = clusters_of(self.job_header)
        self.jobs.spread = _is_a_choice(clusters)
        if clusters == ["all"]:
            known = commands.table("sacctmgr", "--noheader", "--parsable", "show", "clusters")
            clusters = [name for name, host, *_ in known if host]
        away = any(any(driver.clusters) for driver in job_sets(self.jobs.folder, "driver"))
        here = os.environ.get("SLURM_CLUSTER_NAME", "") if away else ""
        self.jobs.expect_on(clusters or [here])

    def submit(self) -> str:
        """Return the job's id. After a NoAnswerError, the job may or may not be in the queue."""
        self.put_on_record()
        _wait_for(self.start())
        self.cluster = self.cluster or self.jobs.clusters[0]
        self.jobs.expect_on([self.cluster])
        return self.jobs.job_id(self.job_id, self.cluster)

    def cancel(self, job: QueuedJob) -> None:
        """End one job of the set, even one whose id sbatch never gave."""
        self.job_id = job.number
        self.cancel_command = shlex.join(["scancel", *commands.on_cluster(job.cluster)])
        _wait_for(self.close())

    def try_out(self) -> None:
        """Raise RefusedError if SLURM would refuse the job. Nothing is submitted."""
        with self.job_file() as path:
            self._sbatch("sbatch", "--test-only", path)

    @contextmanager
    def job_file(self) -> Iterator[str]:
        """The script stays in the run folder, for the user to read."""
        path = self.jobs.folder / "cluster" / f"{self.jobs.role}.sh"
        path.write_bytes(os.fsencode(self.job_script()))
        yield str(path)

    async def _submit_job(self, script_filename: str) -> str:
        return self._sbatch(*shlex.split(self.submit_command), script_filename)

    def _sbatch(self, *command: str) -> str:
        try:
            return commands.call(*command, environment=sbatch_environment(self.job_header))
        except NoAnswerError as error:
            if commands.is_silence(error):
                raise
            message = f"The {self.jobs.role} job was refused: {error}"
            advice = f"Check the cluster file against the site's rules. The script is {command[-1]}"
            raise RefusedError(message, advice, commands.is_temporary(error)) from None

    def _job_id_from_submit_output(self, out: str) -> str:
        """Sites print banners and balances here too, so the id is not just the first number."""
        answers = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;(\S+))?$", out, re.MULTILINE)
        if not answers:
            raise NoAnswerError(f"sbatch printed no job id, but: {out.strip()}")
        number, self.cluster = answers[-1]
        return str(number)

    @staticmethod
    async def _call(cmd: list[str]) -> str:
        return commands.call(*cmd)


class WorkerJob(BatchJob):
    """A job of workers, with one thread each, that keeps off some nodes."""

    def __init__(
        self,
        file: ClusterFile,
        settings: ClusterSettings,
        jobs: JobSet,
        address: str,
        key: Path,
        avoid: Collection[str] = (),
        *,
        step: Capacity | None = None,
    ) -> None:
        """A `step` of an allocation is named by its argument, and inherits the prologue's work."""
        job = file.job
        self.capacity = step or job_capacity(job, settings)
        variables = worker_environment(file.dask, profile=bool(settings.performance_report))
        exports = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
        changes: dict[str, Any] = {
            "cores": self.capacity.workers,
            "processes": self.capacity.workers,
            "job_cpu": job.job_cpu or job.cores,
            "python": f"exec {_python(job)}",
            "job_script_prologue": (*exports, *(() if step else job.job_script_prologue)),
            "worker_extra_args": (
                "--no-dashboard --dashboard-address 127.0.0.1:0",
                "--preload-nanny hepta_dask",  # A Python that lacks the package fails at once.
                *(f"--tls-{part} {shlex.quote(str(key))}" for part in ("ca-file", "cert", "key")),
                *job.worker_extra_args,
            ),
        }
        if self.capacity.memory > memory_bytes(job.memory):
            changes |= {"memory": str(self.capacity.memory), "job_mem": None}
        name = '"$1"' if step else '"$SLURM_JOB_ID"'
        lines = "\n".join(f"#SBATCH {line}" for line in job.job_extra_directives)
        if not step and _is_a_choice(clusters_of(lines)):
            name = '"$SLURM_JOB_ID@${SLURM_CLUSTER_NAME//-/_}"'
        section = job.model_copy(update=changes)
        super().__init__(section, jobs, scheduler=shlex.quote(address), name=name)
        if avoid:
            excluded = [options_of(lines).get("exclude"), *sorted(avoid)]
            self.insist_on("exclude", ",".join(filter(None, excluded)))

    @property
    def worker_process_memory(self) -> int:
        """To the byte, as the tiles were planned for it."""
        return self.capacity.memory


class DriverJob(BatchJob):
    """The job that runs ``hepta *arguments``. With ``--allocation`` it holds the workers too."""

    _script_template = "%(shebang)s\n\n%(job_header)s\n%(job_script_prologue)s\n"

    def __init__(
        self, file: ClusterFile, settings: ClusterSettings, jobs: JobSet, arguments: list[str]
    ) -> None:
        job = file.job
        hepta = file.hepta
        command = f"{_python(job)} -u -m hepta_dask {shlex.join(arguments)}"
        changes: dict[str, Any] = {
            "walltime": hepta.driver_walltime or job.walltime,
            "job_script_prologue": (
                *job.job_script_prologue,
                "# The pipe holds this job open until a killed driver's jobs have been cancelled.",
                "set -o pipefail; trap : TERM",
                f"{command} 2>&1 | (trap '' TERM; cat)",
            ),
        }
        if settings.allocation:
            # With --no-kill the job outlives any node but the driver's own.
            shape = (f"--nodes={settings.jobs or hepta.jobs}", "--ntasks-per-node=1", "--no-kill")
            changes["job_extra_directives"] = (*shape, *job.job_extra_directives)
            changes["job_directives_skip"] = ("#SBATCH -n 1", *job.job_directives_skip)
        else:
            changes |= {"cores": 1, "processes": 1, "job_cpu": None, "job_mem": None}
            changes |= {"memory": hepta.driver_memory, "queue": hepta.driver_queue or job.queue}
            if hepta.driver_directives is not None:
                changes["job_extra_directives"] = hepta.driver_directives
        super().__init__(job.model_copy(update=changes), jobs)
        self._insist_on_driver_keys(file, settings)

    def _insist_on_driver_keys(self, file: ClusterFile, settings: ClusterSettings) -> None:
        """What the user wrote for the driver outranks what is skipped or added for workers."""
        hepta = file.hepta
        if hepta.driver_walltime:
            self.insist_on("time", hepta.driver_walltime)
        if settings.allocation:
            if settings.jobs:
                self.insist_on("nodes", settings.jobs)
            return
        if hepta.driver_queue:
            self.insist_on("partition", hepta.driver_queue)
        if "driver_memory" in hepta.model_fields_set:
            # sbatch refuses the two together, and the driver has one CPU.
            option = "mem-per-cpu" if "mem-per-cpu" in options_of(self.job_header) else "mem"
            self.insist_on(option, _mebibytes(hepta.driver_memory))


def _is_a_choice(clusters: list[str]) -> bool:
    return len(clusters) > 1 or clusters == ["all"]


def _mebibytes(memory: str) -> str:
    """dask-jobqueue would round up to whole GiB, which may be more than a node has."""
    return f"{math.ceil(memory_bytes(memory) / 2**20)}M"


def _python(job: JobSection) -> str:
    return job.python or shlex.quote(sys.executable)


def _wait_for(coroutine: Coroutine[Any, Any, None]) -> None:
    """In a thread of its own, since that of a notebook already runs an event loop."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, coroutine).result()
