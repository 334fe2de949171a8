"""Stopping a run from another shell, or another login node."""

import time
from contextlib import suppress
from typing import NamedTuple

from hepta_dask import cluster
from hepta_dask.errors import ClusterError
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.lock import SILENCE, live_driver


class Cancelled(NamedTuple):
    """What was stopped."""

    driver: bool
    jobs: list[str]


def cancel(folder: RunFolder) -> Cancelled:
    """Ask the driver to stop, wait until it has, and end any of the run's jobs that are left."""
    folder.read_manifest()
    had_driver = live_driver(folder) is not None
    jobs: set[str] = set()
    if had_driver:  # It will cancel its own jobs, and can be stopped even if SLURM is silent.
        with suppress(cluster.NoAnswerError):
            jobs.update(job.id for job in cluster.list_jobs(folder.path))
    deadline = time.monotonic() + 1.5 * SILENCE
    while (driver := live_driver(folder)) and time.monotonic() < deadline:
        folder.cancel_file.touch()
        time.sleep(0.2)
    if not driver:
        cluster.remove_keys(folder.path)
    jobs.update(cluster.cancel_jobs(folder.path))
    if driver and live_driver(folder):
        raise ClusterError(
            f"The driver of {folder} does not answer. End process {driver.pid} on {driver.host}."
        )
    folder.cancel_file.unlink(missing_ok=True)
    return Cancelled(had_driver, sorted(jobs))
