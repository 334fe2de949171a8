"""Job scripts, which dask-jobqueue's SLURMJob writes, submits and cancels. Slow to import.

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
import threading
from collections.abc import Collection, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import distributed  # noqa: F401  Loaded first, so that only dask-jobqueue's import is altered.

from hepta_dask.cluster.environment import make_worker_environment
from hepta_dask.cluster.settings import ClusterSettings, memory_bytes
from hepta_dask.cluster.sizing import Capacity, size_job
from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.clusterfile import ClusterFile, JobSection
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError
from hepta_dask.cluster.slurm.directives import clusters_of, make_sbatch_environment, options_of
from hepta_dask.cluster.slurm.jobsets import JobSet, QueuedJob, read_job_sets


@contextmanager
def _keep_interrupt_handler() -> Iterator[None]:
    """Ignore this thread's attempts to set a handler for Ctrl-C, and let all other calls through.

    Restoring the handler afterwards would not do. Off the main thread the attempt itself raises,
    and on the main thread a Ctrl-C might come before the handler is restored.
    """
    set_handler = signal.signal
    this_thread = threading.get_ident()

    def set_other_handlers(number: int, handler: Any) -> Any:
        if number == signal.SIGINT and threading.get_ident() == this_thread:
            return signal.getsignal(number)
        return set_handler(number, handler)

    signal.signal = set_other_handlers  # type: ignore[assignment]
    try:
        yield
    finally:
        signal.signal = set_handler


@contextmanager
def _keep_config_folder() -> Iterator[None]:
    """Keep `dask.config.ensure_file` from copying a library's defaults to the user's home."""
    folder = dask.config.PATH
    dask.config.PATH = __file__  # Dask writes nothing if the destination is a file that exists.
    try:
        yield
    finally:
        dask.config.PATH = folder


# As it loads, dask-jobqueue sets a handler that makes Ctrl-C exit with status 0 (its runner.py),
# and writes a file to ~/.config (its config.py). It has no setting against either.
with _keep_interrupt_handler(), _keep_config_folder():
    from dask_jobqueue.slurm import SLURMJob


class BatchJob(SLURMJob):
    """A SLURMJob that reads the cluster file alone, is on record, and says why it was refused."""

    submit_command = "sbatch --parsable"

    def __init__(self, section: JobSection, jobs: JobSet, **arguments: Any) -> None:
        self.jobs = jobs
        self.cluster = ""
        # SLURMJob takes its defaults from Dask's configuration, so it gets a section of its own.
        with dask.config.set({"jobqueue.hepta": _make_jobqueue_config(section, jobs)}):
            super().__init__(config_name="hepta", **arguments)

    def insist_on(self, option: str, value: object) -> None:
        """Ask for this value of an option, whatever the cluster file's directives skip or add."""
        if options_of(self.job_header).get(option) != str(value):
            self.job_header += f"\n#SBATCH --{option}={value}"

    def put_on_record(self) -> None:
        """Record on which clusters the job may land."""
        clusters = clusters_of(self.job_header)
        self.jobs.spread = _is_a_choice(clusters)
        if clusters == ["all"]:
            known = commands.read_table("sacctmgr", "--noheader", "--parsable", "show", "clusters")
            clusters = [name for name, host, *_ in known if host]
        # A driver that was sent to another cluster has to name it, or the user would look at home.
        drivers = read_job_sets(self.jobs.folder, "driver")
        driver_is_away = any(any(driver.clusters) for driver in drivers)
        here = os.environ.get("SLURM_CLUSTER_NAME", "") if driver_is_away else ""
        self.jobs.expect_on(clusters or [here])

    def submit(self) -> str:
        """Submit the job, and return its id.

        After a NoAnswerError, the job may or may not be in the queue.
        """
        self.put_on_record()
        _wait_for(self.start())
        self.cluster = self.cluster or self.jobs.clusters[0]
        self.jobs.expect_on([self.cluster])
        return self.jobs.make_job_id(self.job_id, self.cluster)

    def cancel(self, job: QueuedJob) -> None:
        """End one job of the set, even one whose id sbatch never gave."""
        self.job_id = job.number
        self.cancel_command = shlex.join(["scancel", *commands.select_cluster(job.cluster)])
        _wait_for(self.close())

    def try_out(self) -> None:
        """Raise RefusedError if SLURM would refuse the job. Nothing is submitted."""
        with self.job_file() as path:
            self._call_sbatch("sbatch", "--test-only", path)

    @contextmanager
    def job_file(self) -> Iterator[str]:
        """Write the script to the run folder, where it stays for the user to read."""
        path = self.jobs.folder / "cluster" / f"{self.jobs.role}.sh"
        path.write_bytes(os.fsencode(self.job_script()))
        yield str(path)

    async def _submit_job(self, script_filename: str) -> str:
        return self._call_sbatch(*shlex.split(self.submit_command), script_filename)

    def _call_sbatch(self, *command: str) -> str:
        """Call sbatch, and tell a refusal from silence. The last word is the script's path."""
        try:
            return commands.call(*command, environment=make_sbatch_environment(self.job_header))
        except NoAnswerError as error:
            if commands.is_silence(error):
                raise
            message = f"The {self.jobs.role} job was refused: {error}"
            advice = f"Check the cluster file against the site's rules. The script is {command[-1]}"
            raise RefusedError(message, advice, commands.is_temporary(error)) from None

    def _job_id_from_submit_output(self, out: str) -> str:
        """Find the job's number in sbatch's output, and keep the cluster that is named with it.

        Sites print banners and balances here too, so the id is not just the first number.
        """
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
        """Describe a batch job, or with `step` a step of an allocation that has that capacity.

        A step is named by its script's argument, and inherits the work of the prologue.
        """
        job = file.job
        self.capacity = step or size_job(job, settings)
        variables = make_worker_environment(file.dask, profile=bool(settings.performance_report))
        prologue = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
        if not step:
            prologue += job.job_script_prologue
        changes: dict[str, Any] = {
            "cores": self.capacity.workers,
            "processes": self.capacity.workers,
            "job_cpu": job.job_cpu or job.cores,
            "python": f"exec {_python_of(job)}",
            "job_script_prologue": tuple(prologue),
            "worker_extra_args": (
                "--no-dashboard --dashboard-address 127.0.0.1:0",
                "--preload-nanny hepta_dask",  # A Python that lacks the package fails at once.
                *(f"--tls-{part} {shlex.quote(str(key))}" for part in ("ca-file", "cert", "key")),
                *job.worker_extra_args,
            ),
        }
        if self.capacity.memory > memory_bytes(job.memory):  # The job grows to hold one worker.
            changes |= {"memory": str(self.capacity.memory), "job_mem": None}

        # Workers are named after their job, as the launcher knows it. The shell fills that in.
        directives = "\n".join(f"#SBATCH {line}" for line in job.job_extra_directives)
        if step:
            name = '"$1"'
        elif _is_a_choice(clusters_of(directives)):
            name = '"$SLURM_JOB_ID@${SLURM_CLUSTER_NAME//-/_}"'
        else:
            name = '"$SLURM_JOB_ID"'
        section = job.model_copy(update=changes)
        super().__init__(section, jobs, scheduler=shlex.quote(address), name=name)
        if avoid:
            excluded = [options_of(directives).get("exclude"), *sorted(avoid)]
            self.insist_on("exclude", ",".join(filter(None, excluded)))

    @property
    def worker_process_memory(self) -> int:
        """The memory of each worker, to the byte, as the tiles were planned for it."""
        return self.capacity.memory


class DriverJob(BatchJob):
    """The job that runs ``hepta *arguments``. With ``--allocation`` it holds the workers too."""

    # This is SLURMJob's template without the workers' command. The prologue ends with ours.
    _script_template = "%(shebang)s\n\n%(job_header)s\n%(job_script_prologue)s\n"

    def __init__(
        self, file: ClusterFile, settings: ClusterSettings, jobs: JobSet, arguments: list[str]
    ) -> None:
        job = file.job
        hepta = file.hepta
        command = f"{_python_of(job)} -u -m hepta_dask {shlex.join(arguments)}"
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
        """Let what the user wrote for the driver outrank what is skipped or added for workers."""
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
            self.insist_on(option, _as_mebibytes(hepta.driver_memory))


def _make_jobqueue_config(section: JobSection, jobs: JobSet) -> dict[str, Any]:
    """Turn a section of the cluster file into dask-jobqueue's settings for a job of this set."""
    stem = str(section.log_folder_of(jobs.folder) / jobs.role)
    output = f'"{stem}-%j.log"'
    redirection = []
    if re.search(r'["%\\\n\r]', stem):
        # No directive can spell this path. The shell can, but SLURM's own remarks are lost.
        output = "/dev/null"
        redirection = [f'exec >>{shlex.quote(stem)}-"$SLURM_JOB_ID".log 2>&1']
    prologue = "\n".join(["", *redirection, *section.job_script_prologue])
    # Ours come last, so that they win over the same options among the site's.
    ours = [f"--job-name={jobs.name}", f"--output={output}", f"--error={output}"]
    # SLURMJob looks these keys up, and must find nothing under them.
    unset = dict.fromkeys(["name", "log-directory", "extra", "env-extra", "job-extra"])
    return {
        **section.model_dump(by_alias=True),
        **unset,
        "memory": memory_bytes(section.memory),
        "job-mem": section.job_mem or _as_mebibytes(section.memory),
        "job-extra-directives": [*section.job_extra_directives, *ours, "--open-mode=append"],
        "job-script-prologue": [prologue],
        "worker-extra-args": list(section.worker_extra_args),
    }


def _is_a_choice(clusters: list[str]) -> bool:
    """Tell whether these names leave it to sbatch to choose a cluster."""
    return len(clusters) > 1 or clusters == ["all"]


def _as_mebibytes(memory: str) -> str:
    """Write a size for sbatch, in whole MiB.

    dask-jobqueue would round up to whole GiB, which may be more than a node has.
    """
    return f"{math.ceil(memory_bytes(memory) / 2**20)}M"


def _python_of(job: JobSection) -> str:
    return job.python or shlex.quote(sys.executable)


def _wait_for(coroutine: Coroutine[Any, Any, None]) -> None:
    """Run a coroutine in a thread of its own, since a notebook's already runs an event loop."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, coroutine).result()
