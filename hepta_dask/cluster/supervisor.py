"""Keeping a cluster at strength: replacing lost jobs, saying why others wait, and when to stop.

`Streak` and `BadNodes` decide when to try again and where. `Supervisor` applies them. Trouble
that does not stop a run is kept in the run folder, for `hepta status`.
"""

import json
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hepta_dask.cluster.launcher import Activity, Launcher
from hepta_dask.cluster.network import explain_unreachable
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError
from hepta_dask.cluster.slurm.endings import Cause, find_cause, quote_log, read_log
from hepta_dask.cluster.slurm.jobsets import QueuedJob
from hepta_dask.cluster.slurm.obstacles import Obstacle, lacks_nodes
from hepta_dask.core.files import read_json
from hepta_dask.errors import ClusterError, InputError

if TYPE_CHECKING:
    from distributed import Client

PATIENCE_SECONDS = 1800.0
"""How long a run without workers puts up with refusals, failed starts or a silent controller."""
LONGEST_DELAY = 120.0
"""The most seconds between two tries."""
AVOID_SECONDS = 600.0
"""How long a node is avoided after its first failure."""
SPARE_STARTS = 2
"""How many more jobs than were asked for must fail before a run that never had a worker stops."""
FILES_TRIED = 8
"""How many files the workers are asked about, to find the nodes that cannot read the input."""
LEAVING_SECONDS = 60.0
"""How long to wait for the workers on those nodes to go."""

_REMEDIES = {Cause.OUT_OF_TIME: "Raise `walltime`.", Cause.OUT_OF_MEMORY: "Raise `memory`."}
_TROUBLE_RECORD = "logs/trouble.json"


@dataclass
class Streak:
    """Failures of one kind in a row. Past the `free` ones, each doubles the wait for a retry.

    Times are in seconds, and by `time.monotonic`.
    """

    first_delay: float
    free: int = 0
    count: int = 0
    message: str = ""
    """What the user is told of the latest failure."""
    began: float = 0.0
    _latest: float = 0.0

    def add(self, message: str) -> None:
        """Count a failure that has just happened."""
        self._latest = time.monotonic()
        if not self.count:
            self.began = self._latest
        self.count += 1
        self.message = message

    def end(self) -> None:
        """Forget the failures, after a success."""
        self.count = 0
        self.message = ""

    @property
    def is_spent(self) -> bool:
        """Whether there have been more failures than the free ones."""
        return self.count > self.free

    @property
    def is_due(self) -> bool:
        """Whether it is time to try again."""
        if not self.is_spent:
            return True
        doublings = min(self.count - self.free - 1, 10)  # More could only overflow.
        delay = min(self.first_delay * 2**doublings, LONGEST_DELAY)
        return time.monotonic() >= self._latest + delay

    def outlasts_patience(self, last_worker: float) -> bool:
        """Tell whether the failures have gone on too long since the time of the last worker."""
        since = max(self.began, last_worker)
        return self.is_spent and time.monotonic() > since + PATIENCE_SECONDS


class BadNodes:
    """Nodes on which jobs have failed. One that fails again is avoided four times as long."""

    def __init__(self) -> None:
        self._failures: Counter[str] = Counter()
        self._until: dict[str, float] = {}

    def blame(self, node: str) -> None:
        """Avoid a node for a while, unless it is avoided already."""
        if node not in self.avoided:
            seconds = AVOID_SECONDS * 4 ** self._failures[node]
            self._until[node] = time.monotonic() + seconds
            self._failures[node] += 1

    def pardon(self) -> None:
        """Stop avoiding any node. Their failures still count if they fail again."""
        self._until.clear()

    @property
    def avoided(self) -> frozenset[str]:
        """The nodes that new jobs keep off just now."""
        return frozenset(node for node, end in self._until.items() if time.monotonic() < end)


@dataclass
class _Watched:
    """What is known of a job that has not ended."""

    last_seen: QueuedJob
    avoided: frozenset[str] = frozenset()
    """The nodes that it was asked to keep off."""
    idle_since: float | None = None
    """Since when it has been running with no worker connected."""


class Supervisor:
    """The keeper of a cluster's jobs, which replaces them for as long as the run gains by it.

    While any job is left, trouble only slows the replacement. A run stops when none is left and

    - no job has ever connected, and two more have failed to start than were asked for, or
    - failed starts, refusals or silence have outlasted `PATIENCE_SECONDS`, or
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
        self._any_accepted = False  # Whether SLURM has ever taken a job.
        self._reasons: set[str] = set()  # Those for waiting that the user has been told.
        self._stuck_since: float | None = None  # Since when every job has had an obstacle.

        self._bad_nodes = BadNodes()
        self._failed_starts = Streak(launcher.longest_pause, free=launcher.size + SPARE_STARTS - 1)
        self._refusals = Streak(launcher.shortest_pause)
        self._silence = Streak(0.0)
        self._losses = Streak(0.0, free=launcher.size * resubmissions)

        # What the scheduler had seen at the last check.
        self._working: set[str] = set()
        self._tasks_ended = 0
        self._arrivals = 0
        self._last_worker = time.monotonic()

        # The next look at the queue is due a pause after the last.
        self._looked = time.monotonic()
        self._pause = launcher.shortest_pause
        self._must_look = False  # Whether the queue may hold a job that is not known here.

    def start(self) -> None:
        """Launch every job. If the first is refused for good, the user has to fix the request."""
        self._launch_missing()

    def check(self) -> None:
        """Look at the jobs if that is due, and replace those that are lost."""
        self._follow_scheduler()
        if self._is_look_due():
            self._look()
        self._launch_missing()
        self._stop_if_futile()

    def replace(self, job_id: str, fault: str) -> None:
        """End a job whose node has a fault that its workers survive, and avoid that node."""
        if job_id in self._jobs:
            self._look()  # SLURM may not have been asked since the job got its node.
        if watched := self._jobs.get(job_id):
            job = watched.last_seen
            self._bad_nodes.blame(job.nodes)
            self._say(f"Job {_label_of(job)} {fault}, so new jobs avoid that node.")
            self._withdraw(job)

    def list_trouble(self) -> list[str]:
        """List what holds the run back just now, a line for each thing, for `hepta status`."""
        messages = []
        if nodes := ", ".join(sorted(self._bad_nodes.avoided)):
            messages.append(f"Avoided, as jobs failed there: {nodes}")
        for streak in (self._failed_starts, self._refusals, self._silence):
            if streak.message:
                messages.append(streak.message)
        return [message.partition("\n")[0] for message in messages]

    def _follow_scheduler(self) -> None:
        """Take in what the scheduler has seen since the last check. Progress ends a streak."""
        workers = self._activity.workers.copy()  # The scheduler's thread may change it.
        working = set(workers.values())
        if self._working - working:  # A job has lost its workers.
            self._pause = self._launcher.shortest_pause
        self._working = working
        self._activity.connected |= working
        if working:
            self._last_worker = time.monotonic()
        for job_id in working & self._jobs.keys():
            self._jobs[job_id].idle_since = None
        if self._tasks_ended != self._activity.tasks_ended:
            self._tasks_ended = self._activity.tasks_ended
            self._losses.end()
        if self._arrivals != self._activity.arrivals:
            self._arrivals = self._activity.arrivals
            self._failed_starts.end()

    def _is_look_due(self) -> bool:
        """Tell whether it is time to look at the queue.

        SLURM is asked soon after a change, ever more seldom while jobs wait, and not at all while
        each has a worker, because the scheduler then knows of a loss first.
        """
        without_workers = self._jobs.keys() - self._working
        if not (self._must_look or without_workers or self._launcher.polls_are_free):
            return False
        return time.monotonic() >= self._looked + self._pause

    def _look(self) -> None:
        """Poll the queue, and act on what has become of each job."""
        self._pause = min(2 * self._pause, self._launcher.longest_pause)
        try:
            queue = {job.id: job for job in self._launcher.poll()}
        except NoAnswerError as error:
            self._note_setback(self._silence, f"SLURM does not answer: {error}.")
            return
        finally:
            self._looked = time.monotonic()
        self._silence.end()
        self._must_look = False
        for job_id, watched in list(self._jobs.items()):
            forgotten = watched.last_seen._replace(state="COMPLETED")
            self._review(watched, queue.pop(job_id, forgotten))
        for job in queue.values():
            if job.alive:
                self._adopt(job)
        self._explain_waiting()
        self._stop_if_stuck()

    def _adopt(self, job: QueuedJob) -> None:
        """Watch a job that was not expected in the queue, or end it if there are enough.

        It was taken although sbatch did not say so, or was requeued after it had ended.
        """
        if len(self._jobs) < self._launcher.size:
            self._watch(job)
        else:
            self._withdraw(job)

    def _watch(self, job: QueuedJob, avoided: frozenset[str] = frozenset()) -> None:
        self._jobs[job.id] = _Watched(job, avoided)
        self._any_accepted = True
        self._refusals.end()

    def _withdraw(self, job: QueuedJob) -> None:
        self._jobs.pop(job.id, None)
        with suppress(NoAnswerError):  # A later look will find it again.
            self._launcher.withdraw(job)

    def _review(self, watched: _Watched, job: QueuedJob) -> None:
        """Act on the state in which the queue now shows a job."""
        before = watched.last_seen
        watched.last_seen = job
        # A job may stay completing for long, and is not waited for beyond one look.
        if job.ended or job.state == before.state == "COMPLETING":
            self._note_end(job._replace(nodes=job.nodes or before.nodes))
        elif job.failed_to_launch:
            self._withdraw(job)
            self._note_failed_start(f"SLURM held job {job.id} ({job.reason}), so it is replaced.")
        elif job.state != "RUNNING":
            self._review_waiting(watched)
        elif job.id not in self._working:
            self._review_idle(watched)

    def _review_waiting(self, watched: _Watched) -> None:
        """Notice that a job was requeued, or that it waits only because nodes are avoided."""
        job = watched.last_seen
        watched.idle_since = None
        has_lost_workers = job.id in self._activity.connected and job.id not in self._working
        if job.state == "PENDING" and has_lost_workers:
            self._activity.connected.discard(job.id)
            self._say(f"SLURM has put job {job.id} back in the queue.")
        if watched.avoided and lacks_nodes(job) and not self._working:
            self._bad_nodes.pardon()
            self._withdraw(job)

    def _review_idle(self, watched: _Watched) -> None:
        """End a job that has been running for too long with no worker connected."""
        job = watched.last_seen
        watched.idle_since = watched.idle_since or self._looked
        if self._looked > watched.idle_since + PATIENCE_SECONDS:
            self._withdraw(job)
            self._blame(job, f"has had no worker for {_describe_patience()}, and was cancelled")

    def _note_end(self, job: QueuedJob) -> None:
        """Count a job that has ended: as a loss if it had workers, or else as a failed start."""
        watched = self._jobs.pop(job.id)
        self._refusals.end()  # It has made room under a limit on jobs.
        log = self._launcher.log_of(job.id)
        cause = find_cause(job.state, read_log(log))
        if job.id in self._activity.connected:
            self._note_loss(job, cause, log)
        else:
            ending = cause.wording if cause else "ended"
            self._blame(job, f"{ending} before its workers connected", watched.avoided)

    def _note_loss(self, job: QueuedJob, cause: Cause | None, log: Path) -> None:
        """Tell of the end of a job that had workers, and count it."""
        self._failed_starts.end()
        if job.nodes and job.state in ("FAILED", "NODE_FAIL"):
            self._bad_nodes.blame(job.nodes)
        why = f": it {cause.wording}" if cause else ""
        self._say(f"Job {job.id} has ended{why}. Its log is {log}")
        ending = cause.wording if cause else "ended by itself"
        remedy = f" {_REMEDIES[cause]}" if cause in _REMEDIES else ""
        self._losses.add(
            f"Jobs keep ending before they finish a task. The last, {_label_of(job)}, "
            f"{ending}.{remedy} {quote_log(log)}"
        )

    def _blame(self, job: QueuedJob, what: str, avoided: frozenset[str] = frozenset()) -> None:
        """Count a job that gave no workers as a failed start, and avoid its node.

        Jobs that were sent to a bad node before it was known as such count as one failure.
        `avoided` are the nodes that were known as bad when this job was launched.
        """
        is_news = job.nodes not in self._bad_nodes.avoided
        if is_news or job.nodes in avoided:
            self._note_failed_start(f"Job {_label_of(job)} {what}. {self._explain_failure(job)}")
        if job.nodes and is_news and job.state != "CANCELLED":
            self._bad_nodes.blame(job.nodes)
            self._say(f"Job {job.id} failed on {job.nodes}, so new jobs avoid that node.")

    def _explain_failure(self, job: QueuedJob) -> str:
        """Say that a job could not reach the driver, if its log shows that, or quote the log."""
        log = self._launcher.log_of(job.id)
        if job.nodes:
            advice = explain_unreachable(read_log(log) or "", job.nodes, self._address)
            if advice:
                return f"{advice} Its log is {log}"
        return quote_log(log)

    def _note_failed_start(self, message: str) -> None:
        """Count a failed start, and tell the user of the first in a row."""
        if not self._failed_starts.count:
            self._say(message)
        self._failed_starts.add(message)

    def _note_setback(self, streak: Streak, message: str) -> None:
        """Count a refusal or a silence, and tell the user unless that would repeat the last."""
        if message != streak.message:
            self._say(f"{message} Trying again.")
        streak.add(message)

    def _explain_waiting(self) -> None:
        """Tell the user of each new reason for which jobs are pending."""
        jobs = [watched.last_seen for watched in self._jobs.values()]
        reasons = {job.reason for job in jobs if job.reason}
        for reason in sorted(reasons - self._reasons):
            ids = [job.id for job in jobs if job.reason == reason]
            subject = f"Job {ids[0]} is" if len(ids) == 1 else f"{len(ids)} jobs are"
            self._say(f"{subject} pending: {reason}")
        self._reasons = reasons

    def _stop_if_stuck(self) -> None:
        """Warn when no job can ever start, and stop the run if that lasts."""
        obstacle = self._find_obstacle_to_all()
        if obstacle is None:
            self._stuck_since = None
        elif self._stuck_since is None:
            self._stuck_since = self._looked
            self._say(
                f"{obstacle.message} Unless that changes in {obstacle.seconds:.0f} s, "
                "the run stops."
            )
        elif self._looked > self._stuck_since + obstacle.seconds:
            error_type = ClusterError if obstacle.held else InputError
            raise error_type(obstacle.message)

    def _find_obstacle_to_all(self) -> Obstacle | None:
        """Find the obstacle that is put up with longest, provided that every job has one."""
        jobs = [watched.last_seen for watched in self._jobs.values()]
        if not jobs or not all(job.reason for job in jobs):
            return None
        one_per_reason = {job.reason: job for job in jobs}
        obstacles = [self._launcher.find_obstacle(job) for job in one_per_reason.values()]
        if None in obstacles:
            return None
        return max(filter(None, obstacles), key=lambda obstacle: obstacle.seconds)

    def _is_hopeless(self) -> bool:
        """Tell whether jobs keep ending with no task done, or keep failing and never worked."""
        return self._losses.is_spent or (self._failed_starts.is_spent and not self._arrivals)

    def _launch_missing(self) -> None:
        """Launch jobs until there are enough, or until the next try has to wait."""
        while len(self._jobs) < self._launcher.size and not self._is_hopeless():
            if self._must_look or not (self._refusals.is_due and self._failed_starts.is_due):
                return
            avoid = self._bad_nodes.avoided
            try:
                job_id = self._launcher.launch(self._address, avoid)
            except NoAnswerError as error:
                self._must_look = True  # The job may have been taken.
                self._looked = time.monotonic()
                message = f"SLURM did not say whether it took a job: {error}."
                self._note_setback(self._refusals, message)
            except RefusedError as error:
                if not error.temporary and not self._any_accepted:
                    raise
                self._note_setback(self._refusals, f"{error.complaint}.")
            else:
                if job_id is None:
                    return
                self._watch(QueuedJob(job_id, "worker", "PENDING"), avoid)
                self._looked = time.monotonic()
                self._pause = self._launcher.shortest_pause

    def _stop_if_futile(self) -> None:
        """Raise ClusterError if there is no worker, and none is to be expected."""
        if self._working:
            return
        if not self._jobs and self._is_hopeless():
            streak = self._losses if self._losses.is_spent else self._failed_starts
            raise ClusterError(f"No worker is left, and new ones do no better. {streak.message}")
        streaks = [self._silence]
        if not self._jobs:  # A job that is in the queue may yet start.
            streaks += [self._refusals, self._failed_starts]
        for streak in streaks:
            if streak.outlasts_patience(self._last_worker):
                raise ClusterError(
                    f"There has been no worker for {_describe_patience()}. {streak.message}"
                )


def _label_of(job: QueuedJob) -> str:
    return f"{job.id} on {job.nodes}" if job.nodes else job.id


def _describe_patience() -> str:
    return f"{PATIENCE_SECONDS / 60:.0f} minutes"


@contextmanager
def record_trouble(supervisor: Supervisor, folder: Path) -> Iterator[Callable[[], None]]:
    """Yield a check that is the supervisor's, and also keeps its trouble in the run folder."""
    path = folder / _TROUBLE_RECORD
    recorded: list[str] = []

    def check() -> None:
        nonlocal recorded
        supervisor.check()
        trouble = supervisor.list_trouble()
        if trouble != recorded:
            recorded = trouble
            with suppress(OSError):
                path.write_text(json.dumps(trouble))

    path.unlink(missing_ok=True)
    try:
        yield check
    finally:
        path.unlink(missing_ok=True)


def read_trouble(folder: Path) -> list[str]:
    """Read what holds back a live driver's cluster: bad nodes, refusals, a silent controller."""
    return list(read_json(folder / _TROUBLE_RECORD) or [])


def replace_jobs_that_cannot_read(
    client: "Client", supervisor: Supervisor, activity: Activity, files: Sequence[str]
) -> bool:
    """Replace the jobs that cannot read a file that the driver can, as when a mount is missing.

    Return whether there were any.
    """
    file_by_job = _find_jobs_that_cannot_read(client, activity, files)
    for job_id, file in file_by_job.items():
        supervisor.replace(job_id, f"cannot read {file}")
    # Wait for their workers to go. One that fails at once would be handed every task again.
    deadline = time.monotonic() + LEAVING_SECONDS
    while file_by_job.keys() & activity.workers.copy().values() and time.monotonic() < deadline:
        time.sleep(0.1)
    return bool(file_by_job)


def _find_jobs_that_cannot_read(
    client: "Client", activity: Activity, files: Sequence[str]
) -> dict[str, str]:
    """Ask every worker about some of the files, and map each job that fails to such a file."""
    distinct_files = list(dict.fromkeys(files))
    file_by_job = {}
    for file in distinct_files[:FILES_TRIED]:
        if not os.access(file, os.R_OK):
            continue
        answers = client.run(os.access, file, os.R_OK, on_error="ignore")
        for worker, can_read in answers.items():
            if not can_read:
                job_id = activity.workers.get(worker, "")  # The worker may have left since.
                file_by_job[job_id] = file
    return file_by_job
