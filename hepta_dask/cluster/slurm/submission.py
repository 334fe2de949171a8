"""The driver as a SLURM batch job."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hepta_dask.cluster.keys import KEY_NAME
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.slurm import commands, obstacles
from hepta_dask.cluster.slurm.clusterfile import ClusterFile, read_cluster_file
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError
from hepta_dask.cluster.slurm.directives import describe_variables
from hepta_dask.cluster.slurm.jobsets import JobSet, read_job_sets
from hepta_dask.errors import ClusterError, InputError

if TYPE_CHECKING:
    from hepta_dask.cluster.slurm.scripts import BatchJob

Say = Callable[[str], None]

# The user waits for all this. `hepta status` looks again later.
SUBMIT_SECONDS = 120.0
LOOK_SECONDS = 2.0
LOOKS = 3


def submit_driver(
    settings: ClusterSettings, folder: Path, arguments: list[str], say: Say = lambda _: None
) -> str:
    """Submit ``python -m hepta_dask *arguments`` as a batch job, and return the job's id.

    SLURM is first asked whether it would take the workers' jobs, while the user is still there
    to read the answer.
    """
    file = _read_required_file(settings)
    folder = folder.absolute()
    for needed in (folder / "cluster", file.job.log_folder_of(folder)):
        needed.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + SUBMIT_SECONDS
    jobs = _make_jobs(file, settings, JobSet.new(folder, "driver"), arguments)
    for line in describe_variables(jobs["driver"].job_header):
        say(line)
    try:
        commands.ask_patiently(lambda: _make_sure_of_no_driver(folder), deadline, say)
        if "worker" in jobs:
            commands.ask_patiently(lambda: _try_out(jobs["worker"]), deadline, say)
    except NoAnswerError as error:
        raise NoAnswerError(f"Nothing was submitted, as SLURM does not answer: {error}.") from None
    job_id = _submit_once(jobs["driver"], deadline, say)
    with suppress(NoAnswerError):
        job_id = _check_new_job(jobs["driver"], job_id, say)
    return job_id.partition("@")[0]  # The user knows a job by its number alone.


def _make_sure_of_no_driver(folder: Path) -> None:
    """Refuse a run that has a driver in the queue, and forget those that have left it."""
    for earlier in read_job_sets(folder, "driver"):
        if alive := [job for job in earlier.look() if job.alive]:
            raise InputError(f"{folder} already has a driver: SLURM job {alive[0].id}.")
        earlier.forget()


def _try_out(job: "BatchJob") -> None:
    """Raise RefusedError if SLURM would refuse a job for good."""
    try:
        job.try_out()
    except RefusedError as refusal:
        if not refusal.temporary:
            raise


def _submit_once(job: "BatchJob", deadline: float, say: Say) -> str:
    """Try until the deadline to get one copy of a job into the queue, and return its id.

    A job whose sbatch failed may be in the queue all the same, so it is looked for first.
    """
    last_complaint = ""
    pause = LOOK_SECONDS
    in_doubt = False
    while True:
        final_refusal = None
        try:
            return job.submit()
        except NoAnswerError as error:
            complaint = str(error)
            in_doubt = True
        except RefusedError as refusal:
            complaint = refusal.complaint
            if not refusal.temporary:
                final_refusal = refusal
        if not final_refusal:
            if complaint != last_complaint:
                say(f"{complaint}. Trying for up to {SUBMIT_SECONDS:.0f} s.")
                last_complaint = complaint
            time.sleep(pause)
            pause = min(2 * pause, commands.LONGEST_PAUSE)
        if in_doubt and (job_id := _find_unconfirmed(job, complaint, deadline)):
            return job_id
        if final_refusal or time.monotonic() > deadline:
            if not in_doubt:
                job.jobs.forget()
            raise final_refusal or ClusterError(f"{complaint}. Submit it again later.")


def _find_unconfirmed(job: "BatchJob", complaint: str, deadline: float) -> str | None:
    """Find the id of a job that SLURM took although sbatch failed with this complaint."""
    try:
        found = commands.ask_patiently(job.jobs.look, deadline, lambda _: None)
    except NoAnswerError:
        raise NoAnswerError(
            f"SLURM did not say whether it took the driver's job: {complaint}. `hepta status` "
            "will show that when it answers. A second driver is never queued beside a first."
        ) from None
    return found[0].id if found else None


def _check_new_job(job: "BatchJob", job_id: str, say: Say) -> str:
    """Cancel a job that can never start, and any doubles. Return the id of the one that stays.

    Many sites accept a job that exceeds their limits, and leave it pending for ever.
    """
    for look in range(1, LOOKS + 1):
        alive = [queued for queued in job.jobs.look() if queued.alive]
        if not alive:
            break
        first, *doubles = alive
        job_id = first.id
        for double in doubles:  # A request that had timed out was taken late.
            job.cancel(double)
        obstacle = obstacles.find_obstacle(first)
        if obstacle and obstacle.certain:
            if look == LOOKS:
                job.jobs.cancel()
                raise InputError(f"{obstacle.message} The job was cancelled.")
        else:
            if obstacle:
                say(obstacle.message)
            is_unexamined = look == 1 and first.state == "PENDING" and not first.reason
            if not is_unexamined:
                break
        time.sleep(LOOK_SECONDS)
    return job_id


def driver_log(settings: ClusterSettings, folder: Path, job: str) -> Path:
    """Find the file that holds the output of a submitted driver."""
    logs = _read_required_file(settings).job.log_folder_of(folder.absolute())
    return logs / f"driver-{job}.log"


def make_job_scripts(
    settings: ClusterSettings, folder: Path, driver_arguments: list[str] | None
) -> dict[str, str]:
    """Make the scripts that a run would submit, by role. Nothing is created or submitted."""
    if driver_arguments is None and not settings.cluster:
        return {}
    sample = replace(JobSet.new(folder.absolute(), "driver"), name="hepta-driver-XXXXXXXX")
    jobs = _make_jobs(_read_required_file(settings), settings, sample, driver_arguments)
    return {role: job.job_script() for role, job in jobs.items()}


def _make_jobs(
    file: ClusterFile, settings: ClusterSettings, driver: JobSet, arguments: list[str] | None
) -> "dict[str, BatchJob]":
    """Make the driver's job, if it has `arguments`, and a likeness of those of its workers."""
    from hepta_dask.cluster.slurm.scripts import DriverJob, WorkerJob

    jobs: dict[str, BatchJob] = {}
    if arguments is not None:
        jobs["driver"] = DriverJob(file, settings, driver, arguments)
    if not settings.allocation:
        workers = replace(JobSet.new(driver.folder, "worker"), name="hepta-worker-XXXXXXXX")
        key = file.job.key_folder_of(driver.folder) / "keys-XXXXXXXX" / KEY_NAME
        jobs["worker"] = WorkerJob(file, settings, workers, "tls://SCHEDULER:PORT", key)
    return jobs


def _read_required_file(settings: ClusterSettings) -> ClusterFile:
    if not settings.cluster:
        raise InputError("A batch job needs --cluster FILE. See cluster_configs/ for examples.")
    return read_cluster_file(settings.cluster)
