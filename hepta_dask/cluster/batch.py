"""Workers, and the driver, as SLURM batch jobs."""

import time
from contextlib import suppress
from pathlib import Path

from hepta_dask.cluster import slurm
from hepta_dask.cluster.cleanup import Cleanup, key_parent
from hepta_dask.cluster.clusterfile import ClusterFile, read_cluster_file
from hepta_dask.cluster.keys import KEY_NAME
from hepta_dask.cluster.scripts import driver_script, log_folder, worker_script
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.errors import ClusterError, InputError

# SLURM may give such a reason for a moment, before it has looked at the job in full.
HOPELESS_SECONDS = 30.0
# The user waits for this look at a submitted driver. `hepta status` repeats it later.
FIRST_LOOK_SECONDS = 4.0


class BatchLauncher:
    """Submits one job for each set of workers."""

    longest_pause = 30.0

    def __init__(self, file: ClusterFile, settings: ClusterSettings, folder: Path) -> None:
        self._file, self._settings, self._folder = file, settings, folder
        self.size = settings.jobs or file.hepta.jobs
        self._logs = log_folder(file.job, folder)
        self._cleanup = Cleanup(file.job, folder)
        self.key = self._cleanup.key
        self._script = ""
        self._hopeless_since: float | None = None

    def open(self) -> None:
        self._cleanup.write_key()
        self._logs.mkdir(parents=True, exist_ok=True)
        with suppress(ClusterError):  # Those of a driver whose machine went down.
            slurm.cancel(self._folder, "worker")

    def launch(self, address: str) -> str:
        script = self._script or worker_script(
            self._file, self._settings, self._folder, address, self.key
        )
        job = slurm.submit(self._folder, "worker", script)
        if not self._script:
            self._script = script
            self._cleanup.at_end("scancel", *slurm.selection(self._folder, "worker"))
        return job

    def poll(self) -> list[slurm.Job]:
        queue = slurm.queued(self._folder, "worker")
        # A job that may go to several partitions shows the reason of only one of them.
        certain = "," not in (self._file.job.queue or "")
        if not (certain and queue and all(job.hopeless for job in queue)):
            self._hopeless_since = None
        elif self._hopeless_since is None:
            self._hopeless_since = time.monotonic()
        elif time.monotonic() > self._hopeless_since + HOPELESS_SECONDS:
            raise InputError(slurm.never_starts(queue[0]))
        return queue

    def log(self, job: str) -> Path:
        return self._logs / f"worker-{job}.log"

    def close(self) -> None:
        try:
            with suppress(ClusterError):  # The cleanup tries again, and SLURM says what is wrong.
                slurm.cancel(self._folder, "worker")
        finally:
            self._cleanup.close()


def submit_driver(settings: ClusterSettings, folder: Path, arguments: list[str]) -> str:
    """Submit ``python -m hepta_dask *arguments`` as a batch job, and return the job's id.

    SLURM is first asked whether it would take the workers' jobs, while the user is still there
    to read the answer.
    """
    file, folder = _required_file(settings), folder.absolute()
    for needed in (folder / "cluster", log_folder(file.job, folder)):
        needed.mkdir(parents=True, exist_ok=True)
    scripts = job_scripts(settings, folder, arguments)
    if "worker" in scripts:
        slurm.try_out(folder, "worker", scripts["worker"])
    job = slurm.submit(folder, "driver", scripts["driver"])
    if "," not in (file.hepta.driver_queue or file.job.queue or ""):
        _withdraw_if_hopeless(folder)
    return job


def _withdraw_if_hopeless(folder: Path) -> None:
    """Many sites accept a job that exceeds their limits, and leave it pending for ever."""
    deadline = time.monotonic() + FIRST_LOOK_SECONDS
    while stuck := [job for job in slurm.jobs(folder) if job.role == "driver" and job.hopeless]:
        if time.monotonic() > deadline:
            slurm.cancel(folder, "driver")
            raise InputError(f"{slurm.never_starts(stuck[0])} The job was cancelled.")
        time.sleep(1.0)


def driver_log(settings: ClusterSettings, folder: Path, job: str) -> Path:
    """The file that holds the output of a submitted driver."""
    return log_folder(_required_file(settings).job, folder.absolute()) / f"driver-{job}.log"


def job_scripts(
    settings: ClusterSettings, folder: Path, driver_arguments: list[str] | None
) -> dict[str, str]:
    """The scripts that a run would submit, by role. Nothing is created or submitted."""
    if driver_arguments is None and not settings.cluster:
        return {}
    file, folder = _required_file(settings), folder.absolute()
    scripts = {}
    if driver_arguments is not None:
        scripts["driver"] = driver_script(file, settings, folder, driver_arguments)
    if not settings.allocation:
        key = key_parent(file.job, folder) / "keys-XXXXXXXX" / KEY_NAME
        scripts["worker"] = worker_script(file, settings, folder, "tls://SCHEDULER:PORT", key)
    return scripts


def _required_file(settings: ClusterSettings) -> ClusterFile:
    if not settings.cluster:
        raise InputError("A batch job needs --cluster FILE. See cluster_configs/ for examples.")
    return read_cluster_file(settings.cluster)
