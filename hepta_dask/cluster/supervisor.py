"""Keeps a cluster at strength: replaces lost jobs, says why others wait, and knows when to stop."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from hepta_dask.cluster import retries
from hepta_dask.cluster.slurm.endings import OUT_OF_MEMORY, OUT_OF_TIME, cause_of_end, end_of, log_text
from hepta_dask.cluster.slurm.jobsets import QueuedJob
from hepta_dask.cluster.launcher import Activity, Launcher
from hepta_dask.cluster.network import unreachable
from hepta_dask.cluster.slurm.obstacles import lacks_nodes
from hepta_dask.cluster.retries import BadNodes, Streak
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError
from hepta_dask.errors import ClusterError, InputError

SPARE_STARTS = 2
_REMEDIES = {OUT_OF_TIME: " Raise `walltime`.", OUT_OF_MEMORY: " Raise `memory`."}


@dataclass
class _Watched:
    """What is known of a job that has not ended."""

    last_seen: QueuedJob
    avoided: frozenset[str] = frozenset()
    idle_since: float | None = None
    """Since when it has been running with no worker connected."""


class Supervisor:
    """Replaces jobs for as long as the run gains by it.

    While any job is left, trouble only slows the replacement. A run stops when none is left and

    - no job has ever connected, and two more have failed to start than were asked for, or
    - failed starts, refusals or silence have outlasted `retries.PATIENCE_SECONDS`, or
    - each job has been replaced `resubmissions` times since a task last ended.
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
        self._jobs: dict[str, _Watched] = {}
        self._bad_nodes = BadNodes()
        self._failed_starts = Streak(launcher.longest_pause, launcher.size + SPARE_STARTS - 1)
        self._refusals = Streak(launcher.shortest_pause)
        self._silence = Streak(0.0)
        self._losses = Streak(0.0, launcher.size * resubmissions)
        self._working: set[str] = set()
        self._reasons: set[str] = set()
        self._tasks_ended = self._arrivals = 0
        self._accepted = self._must_look = False
        self._stuck_since: float | None = None
        self._pause = launcher.shortest_pause
        self._looked = self._last_worker = time.monotonic()

    def start(self) -> None:
        """Launch every job. If the first is refused for good, the user has to fix the request."""
        self._fill()

    def check(self) -> None:
        """Look at the jobs if that is due, and replace those that are lost.

        SLURM is asked soon after a change, ever more seldom while jobs wait, and not at all while
        each has a worker, because the scheduler then knows of a loss first.
        """
        self._follow_scheduler()
        in_doubt = self._must_look or self._jobs.keys() - self._working
        if (
            in_doubt or self._launcher.polls_are_free
        ) and time.monotonic() >= self._looked + self._pause:
            self._look()
        self._fill()
        self._stop_if_futile()

    def replace(self, name: str, fault: str) -> None:
        """End a job whose node has a fault that its workers survive, and avoid that node."""
        if name in self._jobs:
            self._look()  # SLURM may not have been asked since the job got its node.
        if watched := self._jobs.get(name):
            self._bad_nodes.blame(watched.last_seen.nodes)
            self._say(f"Job {_named(watched.last_seen)} {fault}, so new jobs avoid that node.")
            self._withdraw(watched.last_seen)

    def trouble(self) -> list[str]:
        """What holds the run back just now, for `hepta status`."""
        nodes = ", ".join(sorted(self._bad_nodes.avoided))
        notes = [nodes and f"Avoided, as jobs failed there: {nodes}"]
        notes += [each.message for each in (self._failed_starts, self._refusals, self._silence)]
        return [note.partition("\n")[0] for note in notes if note]

    def _follow_scheduler(self) -> None:
        working = set(self._activity.workers.copy().values())
        if self._working - working:
            self._pause = self._launcher.shortest_pause
        self._working = working
        self._activity.connected |= working
        if working:
            self._last_worker = time.monotonic()
        for job in working & self._jobs.keys():
            self._jobs[job].idle_since = None
        if self._tasks_ended != self._activity.tasks_ended:
            self._tasks_ended = self._activity.tasks_ended
            self._losses.end()
        if self._arrivals != self._activity.arrivals:
            self._arrivals = self._activity.arrivals
            self._failed_starts.end()

    def _look(self) -> None:
        self._pause = min(2 * self._pause, self._launcher.longest_pause)
        try:
            queue = {job.id: job for job in self._launcher.poll()}
        except NoAnswerError as error:
            self._note(self._silence, f"SLURM does not answer: {error}.")
            return
        finally:
            self._looked = time.monotonic()
        self._silence.end()
        self._must_look = False
        for name, watched in list(self._jobs.items()):
            self._review(watched, queue.pop(name, watched.last_seen._replace(state="COMPLETED")))
        # These were taken although sbatch did not say so, or were requeued after they had ended.
        for job in (job for job in queue.values() if job.alive):
            if len(self._jobs) < self._launcher.size:
                self._jobs[job.id] = _Watched(job)
                self._accepted = True
                self._refusals.end()
            else:
                self._withdraw(job)
        self._explain_waiting()

    def _review(self, watched: _Watched, job: QueuedJob) -> None:
        before = watched.last_seen
        watched.last_seen = job
        if job.ended or job.state == before.state == "COMPLETING":
            self._note_end(job._replace(nodes=job.nodes or before.nodes))
        elif job.failed_to_launch:
            self._withdraw(job)
            self._fail_to_start(f"SLURM held job {job.id} ({job.reason}), so it is replaced.")
        elif job.state != "RUNNING":
            watched.idle_since = None
            if job.state == "PENDING" and job.id in self._activity.connected - self._working:
                self._activity.connected.discard(job.id)
                self._say(f"SLURM has put job {job.id} back in the queue.")
            if watched.avoided and lacks_nodes(job) and not self._working:
                self._bad_nodes.pardon()
                self._withdraw(job)
        elif job.id not in self._working:
            watched.idle_since = watched.idle_since or self._looked
            if self._looked > watched.idle_since + retries.PATIENCE_SECONDS:
                self._withdraw(job)
                self._blame(job, f"has had no worker for {_patience()}, and was cancelled")

    def _withdraw(self, job: QueuedJob) -> None:
        self._jobs.pop(job.id, None)
        with suppress(NoAnswerError):  # A later look will find it again.
            self._launcher.withdraw(job)

    def _note_end(self, job: QueuedJob) -> None:
        avoided = self._jobs[job.id].avoided
        log = self._launcher.log(job.id)
        del self._jobs[job.id]
        self._refusals.end()  # It has made room under a limit on jobs.
        cause = cause_of_end(job.state, log_text(log))
        if job.id not in self._activity.connected:
            self._blame(job, f"{cause or 'ended'} before its workers connected", avoided)
            return
        self._failed_starts.end()
        if job.nodes and job.state in ("FAILED", "NODE_FAIL"):
            self._bad_nodes.blame(job.nodes)
        self._say(f"Job {job.id} has ended{f': it {cause}' if cause else ''}. Its log is {log}")
        self._losses.add(
            f"Jobs keep ending before they finish a task. The last, {_named(job)}, "
            f"{cause or 'ended by itself'}.{_REMEDIES.get(cause or '', '')} {end_of(log)}"
        )

    def _blame(self, job: QueuedJob, what: str, avoided: frozenset[str] = frozenset()) -> None:
        """Jobs that were sent to a bad node before it was known as such count as one failure."""
        log = self._launcher.log(job.id)
        news = job.nodes not in self._bad_nodes.avoided
        why = job.nodes and unreachable(log_text(log) or "", job.nodes, self._address)
        message = f"Job {_named(job)} {what}. " + (
            f"{why} Its log is {log}" if why else end_of(log)
        )
        if news or job.nodes in avoided:
            self._fail_to_start(message)
        if job.nodes and news and job.state != "CANCELLED":
            self._bad_nodes.blame(job.nodes)
            self._say(f"Job {job.id} failed on {job.nodes}, so new jobs avoid that node.")

    def _fail_to_start(self, message: str) -> None:
        if not self._failed_starts.count:
            self._say(message)
        self._failed_starts.add(message)

    def _note(self, streak: Streak, message: str) -> None:
        if message != streak.message:
            self._say(f"{message} Trying again.")
        streak.add(message)

    def _explain_waiting(self) -> None:
        jobs = [watched.last_seen for watched in self._jobs.values()]
        by_reason = {job.reason: job for job in jobs if job.reason}
        for reason in sorted(by_reason.keys() - self._reasons):
            ids = [job.id for job in jobs if job.reason == reason]
            subject = f"Job {ids[0]} is" if len(ids) == 1 else f"{len(ids)} jobs are"
            self._say(f"{subject} pending: {reason}")
        self._reasons = set(by_reason)
        all_wait = jobs and all(job.reason for job in jobs)
        found = [self._launcher.obstacle(job) for job in by_reason.values()] if all_wait else []
        if not found or None in found:
            self._stuck_since = None
            return
        last = max(filter(None, found), key=lambda obstacle: obstacle.seconds)
        if self._stuck_since is None:
            self._stuck_since = self._looked
            self._say(f"{last.message} Unless that changes in {last.seconds:.0f} s, the run stops.")
        elif self._looked > self._stuck_since + last.seconds:
            raise (ClusterError if last.held else InputError)(last.message)

    def _is_hopeless(self) -> bool:
        return self._losses.spent or (self._failed_starts.spent and not self._arrivals)

    def _fill(self) -> None:
        while len(self._jobs) < self._launcher.size and not self._is_hopeless():
            if self._must_look or not (self._refusals.is_due and self._failed_starts.is_due):
                return
            avoid = self._bad_nodes.avoided
            try:
                job = self._launcher.launch(self._address, avoid)
            except NoAnswerError as error:
                # It may have been taken.
                self._must_look = True
                self._looked = time.monotonic()
                self._note(self._refusals, f"SLURM did not say whether it took a job: {error}.")
            except RefusedError as error:
                if not error.temporary and not self._accepted:
                    raise
                self._note(self._refusals, f"{error.complaint}.")
            else:
                if job is None:
                    return
                self._jobs[job] = _Watched(QueuedJob(job, "worker", "PENDING"), avoid)
                self._accepted = True
                self._looked = time.monotonic()
                self._pause = self._launcher.shortest_pause
                self._refusals.end()

    def _stop_if_futile(self) -> None:
        if self._working:
            return
        if not self._jobs and self._is_hopeless():
            cause = self._losses if self._losses.spent else self._failed_starts
            raise ClusterError(f"No worker is left, and new ones do no better. {cause.message}")
        for streak in (
            self._silence,
            *(() if self._jobs else (self._refusals, self._failed_starts)),
        ):
            if streak.outlasts_patience(self._last_worker):
                raise ClusterError(f"There has been no worker for {_patience()}. {streak.message}")


def _named(job: QueuedJob) -> str:
    return f"{job.id} on {job.nodes}" if job.nodes else job.id


def _patience() -> str:
    return f"{retries.PATIENCE_SECONDS / 60:.0f} minutes"
