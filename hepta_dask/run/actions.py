"""What can be done to a run folder: compute a plan here, or submit it to SLURM."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from hepta_dask import cluster
from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.files import write_json
from hepta_dask.core.reporting import ProgressBars, logger
from hepta_dask.field.sources.addresses import keeping_chunks
from hepta_dask.run.failures import rerun_options
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.lock import already_running, driver_lock
from hepta_dask.run.settings import Settings, as_flags
from hepta_dask.run.workers import Workers

if TYPE_CHECKING:
    from distributed import Client

    from hepta_dask.run.job import Job

Planner = Callable[[Workers], "Job"]
"""Stores a plan in the workers' folder, and returns its job. It is called under the lock."""


def planner_for(inputs: Any, settings: Settings) -> Planner:
    """Make the planner of a new run, or of the same one again."""

    def plan(workers: Workers) -> "Job":
        from hepta_dask.run.planning import plan_run  # Local workers load meanwhile.

        return plan_run(inputs, settings, workers)

    return plan


def compute(
    plan: Planner,
    folder: RunFolder,
    settings: ClusterSettings,
    client: "Client | None",
    bars: ProgressBars,
) -> "Job":
    """Plan a run, and compute whatever its folder lacks."""
    workers = Workers(settings, client, folder)
    with _as_sole_driver(folder), workers:
        from hepta_dask.field.series.scan import indexing_with  # Local workers load meanwhile.
        from hepta_dask.run.driver import Driver

        with indexing_with(workers.map):
            job = plan(workers)
        Driver(job, workers, bars).run()
    return job


def submit(plan: Planner, folder: RunFolder, settings: ClusterSettings) -> str:
    """Plan here, so that bad input shows at once, and leave the rest to a batch job.

    Returns the job's id.
    """
    workers = Workers(settings, None, folder)
    with _as_sole_driver(folder):
        plan(workers)
    # The lock is free by now, since the job may start before sbatch has answered.
    record: dict[str, Any] = {"mend": rerun_options(settings, submitted=True)}
    write_json(folder.submission_file, record)  # The job may be taken though sbatch fails.
    folder.progress_file.unlink(missing_ok=True)
    arguments = driver_arguments(folder, settings)
    job = cluster.submit_driver(settings, folder.path, arguments, logger.info)
    log = cluster.driver_log(settings, folder.path, job)
    write_json(folder.submission_file, record | {"job": job, "log": str(log)})
    return job


def driver_arguments(folder: RunFolder, settings: ClusterSettings) -> list[str]:
    """Spell out the `hepta` command that a batch job runs."""
    return ["rerun", str(folder.path), *as_flags(settings.model_dump(exclude_none=True))]


@contextmanager
def _as_sole_driver(folder: RunFolder) -> Iterator[None]:
    """Hold the folder's lock. A request that ends before it has a plan leaves no new folder."""
    folder.require_ours()
    new_folders = [path for path in (folder.path, *folder.path.parents) if not path.exists()]
    try:
        with driver_lock(folder):
            if not cluster.is_in_driver_job(folder.path):
                _refuse_if_queued(folder)
            folder.cancel_file.unlink(missing_ok=True)
            with keeping_chunks(folder.chunks):
                yield
    except BaseException:
        if new_folders and not (folder.plan_file.exists() or folder.lock_file.exists()):
            shutil.rmtree(folder.path, ignore_errors=True)
            for parent in new_folders[1:]:
                with suppress(OSError):
                    parent.rmdir()
        raise


def _refuse_if_queued(folder: RunFolder) -> None:
    """Give way to a driver that waits in the queue. It has no lock yet, but has the first claim.

    If SLURM is silent, only a driver that has yet to report is taken to be in its queue.
    """
    try:
        jobs = cluster.list_jobs(folder.path, ["driver"])
    except cluster.NoAnswerError:
        if folder.progress_file.exists():
            return
        raise
    for job in jobs:
        if job.alive and not job.failed_to_launch:
            raise already_running(folder, f"SLURM job {job.id} ({job.state.lower()})")
    if any(job.failed_to_launch for job in jobs):
        cluster.cancel_jobs(folder.path)
