"""The driver as a SLURM batch job."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hepta_dask.cluster.slurm import commands, obstacles
from hepta_dask.cluster.slurm.clusterfile import ClusterFile, read_cluster_file
from hepta_dask.cluster.slurm.directives import describe_variables
from hepta_dask.cluster.slurm.jobsets import JobSet, job_sets
from hepta_dask.cluster.keys import KEY_NAME
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError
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
    file = _required_file(settings)
    folder = folder.absolute()
    for needed in (folder / "cluster", file.job.log_folder(folder)):
        needed.mkdir(parents=True, exist_ok=True)
    own = JobSet.new(folder, "driver")
    deadline = time.monotonic() + SUBMIT_SECONDS
    jobs = _jobs(file, settings, own, arguments)
    for line in describe_variables(jobs["driver"].job_header):
        say(line)
    try:
        commands.patiently(lambda: _make_sure_of_no_driver(folder), deadline, say)
        if "worker" in jobs:
            commands.patiently(lambda: _try_out(jobs["worker"]), deadline, say)
    except NoAnswerError as error:
        raise NoAnswerError(f"Nothing was submitted, as SLURM does not answer: {error}.") from None
    job = _submit_once(jobs["driver"], deadline, say)
    with suppress(NoAnswerError):
        job = _first_look(jobs["driver"], job, say)
    return job.partition("@")[0]


def _make_sure_of_no_driver(folder: Path) -> None:
    for earlier in job_sets(folder, "driver"):
        if alive := [job for job in earlier.look() if job.alive]:
            raise InputError(f"{folder} already has a driver: SLURM job {alive[0].id}.")
        earlier.forget()


def _try_out(job: "BatchJob") -> None:
    try:
        job.try_out()
    except RefusedError as refusal:
        if not refusal.temporary:
            raise


def _submit_once(job: "BatchJob", deadline: float, say: Say) -> str:
    """A job whose sbatch failed may be in the queue all the same, so it is looked for first."""
    said = ""
    pause = LOOK_SECONDS
    in_doubt = False
    while True:
        try:
            return job.submit()
        except (NoAnswerError, RefusedError) as error:
            failure = error
        in_doubt |= isinstance(failure, NoAnswerError)
        complaint = failure.complaint if isinstance(failure, RefusedError) else str(failure)
        final = isinstance(failure, RefusedError) and not failure.temporary
        if not final:
            if complaint != said:
                say(f"{(said := complaint)}. Trying for up to {SUBMIT_SECONDS:.0f} s.")
            time.sleep(pause)
            pause = min(2 * pause, 30.0)
        try:
            if in_doubt and (found := commands.patiently(job.jobs.look, deadline, lambda _: None)):
                return found[0].id
        except NoAnswerError:
            raise NoAnswerError(
                f"SLURM did not say whether it took the driver's job: {complaint}. `hepta status` "
                "will show that when it answers. A second driver is never queued beside a first."
            ) from None
        if final or time.monotonic() > deadline:
            if not in_doubt:
                job.jobs.forget()
            raise failure if final else ClusterError(f"{complaint}. Submit it again later.")


def _first_look(job: "BatchJob", name: str, say: Say) -> str:
    """Many sites accept a job that exceeds their limits, and leave it pending for ever."""
    for look in range(1, LOOKS + 1):
        alive = [each for each in job.jobs.look() if each.alive]
        if not alive:
            break
        first = alive[0]
        name = alive[0].id
        for double in alive[1:]:  # A request that had timed out was taken late.
            job.cancel(double)
        found = obstacles.obstacle(first)
        if found and found.certain and look == LOOKS:
            job.jobs.cancel()
            raise InputError(f"{found.message} The job was cancelled.")
        if found and not found.certain:
            say(found.message)
        unexamined = look == 1 and first.state == "PENDING" and not first.reason
        if not (unexamined or (found and found.certain)):
            break
        time.sleep(LOOK_SECONDS)
    return name


def driver_log(settings: ClusterSettings, folder: Path, job: str) -> Path:
    """The file that holds the output of a submitted driver."""
    return _required_file(settings).job.log_folder(folder.absolute()) / f"driver-{job}.log"


def job_scripts(
    settings: ClusterSettings, folder: Path, driver_arguments: list[str] | None
) -> dict[str, str]:
    """The scripts that a run would submit, by role. Nothing is created or submitted."""
    if driver_arguments is None and not settings.cluster:
        return {}
    sample = replace(JobSet.new(folder.absolute(), "driver"), name="hepta-driver-XXXXXXXX")
    jobs = _jobs(_required_file(settings), settings, sample, driver_arguments)
    return {role: job.job_script() for role, job in jobs.items()}


def _jobs(
    file: ClusterFile, settings: ClusterSettings, driver: JobSet, arguments: list[str] | None
) -> "dict[str, BatchJob]":
    """The driver's job, and a likeness of those that it will submit."""
    from hepta_dask.cluster.slurm.scripts import DriverJob, WorkerJob

    jobs: dict[str, BatchJob] = {}
    if arguments is not None:
        jobs["driver"] = DriverJob(file, settings, driver, arguments)
    if not settings.allocation:
        workers = replace(JobSet.new(driver.folder, "worker"), name="hepta-worker-XXXXXXXX")
        key = file.job.key_folder(driver.folder) / "keys-XXXXXXXX" / KEY_NAME
        jobs["worker"] = WorkerJob(file, settings, workers, "tls://SCHEDULER:PORT", key)
    return jobs


def _required_file(settings: ClusterSettings) -> ClusterFile:
    if not settings.cluster:
        raise InputError("A batch job needs --cluster FILE. See cluster_configs/ for examples.")
    return read_cluster_file(settings.cluster)
