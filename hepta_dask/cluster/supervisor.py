"""Keeps a cluster at strength: replaces lost jobs, says why others wait, and knows when to stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from hepta_dask.cluster.slurm import Job
from hepta_dask.errors import ClusterError, InputError

SPARE_STARTS = 2
LOG_LINES = 12
# How long SLURM may fail to answer, while there is no worker, before the run gives up.
SILENCE_SECONDS = 600.0


@dataclass
class Activity:
    """What the scheduler has seen. Its thread writes here, and the driver's reads."""

    workers: int = 0
    tasks_ended: int = 0
    jobs_connected: set[str] = field(default_factory=set)


class Launcher(Protocol):
    """A way to start jobs of workers. Workers are named ``JOB`` or ``JOB-NUMBER``."""

    size: int
    longest_pause: float

    def launch(self, address: str) -> str:
        """Start one job and return its id. Raise InputError if it is refused."""

    def poll(self) -> list[Job]:
        """The jobs that have not ended. Raise ClusterError if that cannot be learnt."""

    def log(self, job: str) -> Path:
        """The file that holds a job's output."""


class Supervisor:
    """Replaces jobs for as long as the run gains by it.

    Two counts bound that. Jobs that end before any of their workers connects are counted until
    a new job connects. All other losses are counted until a task ends, so that a long run may
    outlast any number of walltimes.
    """

    def __init__(
        self,
        launcher: Launcher,
        address: str,
        activity: Activity,
        say: Callable[[str], None],
        resubmissions: int,
    ) -> None:
        self._launcher = launcher
        self._address = address
        self._activity = activity
        self._say = say
        self._resubmissions = resubmissions
        self._jobs: set[str] = set()
        self._reasons: set[str] = set()
        self._failed_starts = self._losses = 0
        self._last_failure = ""
        self._workers = self._tasks_ended = self._jobs_connected = 0
        self._pause = 0.0
        self._polled = self._answered = self._refused_until = time.monotonic()

    def start(self) -> None:
        """Launch every job. If even the first is refused, the user has to mend the request."""
        self._jobs.add(self._launcher.launch(self._address))
        self._fill()

    def check(self) -> None:
        """Look at the jobs if that is due: soon after a change, and seldom while all is quiet."""
        if self._workers != self._activity.workers:
            self._workers, self._pause = self._activity.workers, 0.0
        if time.monotonic() < self._polled + self._pause:
            return
        self._polled = time.monotonic()
        self._pause = min(max(0.5, self._pause * 1.3), self._launcher.longest_pause)
        try:
            queue = [job for job in self._launcher.poll() if job.id in self._jobs]
        except ClusterError:
            if not self._workers and self._polled > self._answered + SILENCE_SECONDS:
                raise
            return
        self._answered = self._polled
        self._credit_progress()
        for job in sorted(self._jobs - {job.id for job in queue}):
            self._note_end(job)
        self._explain_waiting(queue)
        self._fill()
        if not self._jobs and not self._may_launch():
            raise ClusterError(
                f"No worker is left, and new ones do no better. {self._last_failure}"
            )

    def _credit_progress(self) -> None:
        if self._tasks_ended != self._activity.tasks_ended:
            self._tasks_ended, self._losses = self._activity.tasks_ended, 0
        if self._jobs_connected != len(self._activity.jobs_connected):
            self._jobs_connected, self._failed_starts = len(self._activity.jobs_connected), 0

    def _note_end(self, job: str) -> None:
        self._jobs.remove(job)
        self._pause = 0.0
        log = self._launcher.log(job)
        if job in self._activity.jobs_connected:
            self._losses += 1
            self._last_failure = (
                f"Jobs keep ending before they finish a task; check their walltime and memory. "
                f"Job {job} was the last. {end_of(log)}"
            )
            self._say(f"Job {job} has ended. Its log is {log}")
        else:
            self._fail_to_start(f"Job {job} ended before its workers connected. {end_of(log)}")

    def _fail_to_start(self, message: str) -> None:
        if not self._failed_starts:
            self._say(message)
        self._failed_starts += 1
        self._last_failure = message

    def _explain_waiting(self, queue: list[Job]) -> None:
        waiting = [job for job in queue if job.state == "PENDING" and job.reason]
        reasons = {job.reason for job in waiting}
        for reason in sorted(reasons - self._reasons):
            ids = [job.id for job in waiting if job.reason == reason]
            subject = f"Job {ids[0]} is" if len(ids) == 1 else f"{len(ids)} jobs are"
            self._say(f"{subject} pending: {reason}")
        self._reasons = reasons

    def _may_launch(self) -> bool:
        size = self._launcher.size
        return (
            self._failed_starts < size + SPARE_STARTS and self._losses <= size * self._resubmissions
        )

    def _fill(self) -> None:
        while len(self._jobs) < self._launcher.size and self._may_launch():
            if time.monotonic() < self._refused_until:
                return
            try:
                self._jobs.add(self._launcher.launch(self._address))
            except (InputError, ClusterError) as refusal:
                # A limit on submitted jobs, or a busy controller: go on with what there is.
                self._fail_to_start(str(refusal))
                self._refused_until = time.monotonic() + self._launcher.longest_pause


def end_of(log: Path) -> str:
    """The last lines of a job's log, as the end of a message."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - 8000))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return f"It wrote no {log}: it was cancelled, or its node cannot reach that folder."
    if not lines:
        return f"Its log {log} is empty."
    return "\n    ".join([f"The end of {log}:", *lines[-LOG_LINES:]])
