"""What can be done to a run folder: start, resume, and submit either to SLURM.

The planner and the driver are imported late, so that local workers load their libraries meanwhile.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from hepta_dask import cluster
from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.files import write_json
from hepta_dask.core.reporting import Reporter
from hepta_dask.errors import InputError
from hepta_dask.field.sources.addresses import keeping_chunks
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.lock import already_running, driver_lock
from hepta_dask.run.rerun_options import rerun_options
from hepta_dask.run.settings import Settings, as_flags
from hepta_dask.run.workers import Workers

if TYPE_CHECKING:
    from distributed import Client

    from hepta_dask.run.changes import Change
    from hepta_dask.run.job import Job


def start(
    inputs: Any, folder: RunFolder, settings: Settings, client: "Client | None", reporter: Reporter
) -> "Job":
    """Run a new request to its end, or resume the same one."""
    workers = Workers(settings.cluster, client, folder, reporter)
    with _sole_driver(folder, reporter), workers:
        from hepta_dask.run import changes, driver

        return driver.drive(lambda: changes.requested(inputs, settings, workers), workers)


def resume(
    folder: RunFolder,
    settings: ClusterSettings,
    client: "Client | None",
    reporter: Reporter,
    change: "Change",
) -> "Job":
    """Compute what a stored run lacks, after a change to its plan."""
    folder.read_manifest()
    workers = Workers(settings, client, folder, reporter)
    with _sole_driver(folder, reporter), workers:
        from hepta_dask.run import changes, driver

        return driver.drive(lambda: changes.changed(change, workers), workers)


def submit(inputs: Any, folder: RunFolder, settings: Settings, reporter: Reporter) -> str:
    """Plan here, so that bad input shows at once, and leave the rest to a batch job."""
    from hepta_dask.run import changes

    workers = Workers(settings.cluster, None, folder, reporter)
    with _sole_driver(folder, reporter):
        changes.requested(inputs, settings, workers)
    return _queue_driver(folder, settings.cluster, reporter)


def submit_rerun(
    folder: RunFolder, settings: ClusterSettings, reporter: Reporter, change: "Change"
) -> str:
    """As `resume`, with the computing left to a batch job, whose id is returned."""
    from hepta_dask.run import changes

    folder.read_manifest()
    workers = Workers(settings, None, folder, reporter)
    with _sole_driver(folder, reporter):
        changes.changed(change, workers)
    return _queue_driver(folder, settings, reporter)


def _queue_driver(folder: RunFolder, settings: ClusterSettings, reporter: Reporter) -> str:
    """The lock is free by now, since the job may start before sbatch has answered."""
    record: dict[str, Any] = {"mend": rerun_options(settings, submitted=True)}
    write_json(folder.submission_file, record)  # The job may be taken though sbatch fails.
    folder.progress_file.unlink(missing_ok=True)
    arguments = driver_arguments(folder, settings)
    job = cluster.submit_driver(settings, folder.path, arguments, reporter.say)
    log = cluster.driver_log(settings, folder.path, job)
    write_json(folder.submission_file, record | {"job": job, "log": str(log)})
    return job


def driver_arguments(folder: RunFolder, settings: ClusterSettings) -> list[str]:
    """The `hepta` command that a batch job runs."""
    return ["rerun", str(folder.path), *as_flags(settings.model_dump(exclude_none=True))]


def _refuse_if_queued(folder: RunFolder) -> None:
    """If SLURM is silent, only a driver that has yet to report is taken to be in its queue."""
    try:
        jobs = cluster.jobs(folder.path, ["driver"])
    except cluster.NoAnswerError:
        if folder.progress_file.exists():
            return
        raise
    for job in jobs:
        if job.alive and not job.failed_to_launch:
            raise already_running(folder, f"SLURM job {job.id} ({job.state.lower()})")
    if any(job.failed_to_launch for job in jobs):
        cluster.cancel_jobs(folder.path)


@contextmanager
def _sole_driver(folder: RunFolder, reporter: Reporter) -> Iterator[None]:
    """Hold the lock. A request that is refused leaves no folder behind.

    A driver that still waits in the queue has no lock yet, but has the first claim.
    """
    folder.require_ours()
    made = [path for path in (folder.path, *folder.path.parents) if not path.exists()]
    try:
        with driver_lock(folder, reporter.say):
            if not cluster.in_driver_job(folder.path):
                _refuse_if_queued(folder)
            folder.cancel_file.unlink(missing_ok=True)
            with keeping_chunks(folder.chunks):
                yield
    except (InputError, KeyboardInterrupt):
        if made and not (folder.plan_file.exists() or folder.lock_file.exists()):
            shutil.rmtree(folder.path, ignore_errors=True)
            for parent in made[1:]:
                with suppress(OSError):
                    parent.rmdir()
        raise
