"""The SLURM jobs that belong to a run folder.

Each submitted driver, and the workers of each driver, have a job name of their own. It is put on
record in ``cluster/`` before the first sbatch. So a job is found even if sbatch never answered or
the folder has been renamed, and cancelling one driver's jobs never touches the next one's.
"""

import hashlib
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, Self

from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.commands import NoAnswerError
from hepta_dask.core.files import read_json, write_json

Role = Literal["driver", "worker"]
ROLES: tuple[Role, ...] = ("driver", "worker")

LEAVING_SECONDS = 45
_HELD = re.compile(r"requeued (in )?held|JobHoldMaxRequeue", re.IGNORECASE)
_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
)


class QueuedJob(NamedTuple):
    """A job as squeue shows it, which it does for some minutes after the job has ended."""

    id: str
    """With ``@CLUSTER`` if the jobs may go to several, each of which counts for itself."""
    role: Role
    state: str
    reason: str = ""
    """Why it waits. Empty once it runs."""
    nodes: str = ""
    cluster: str = ""
    moved_from: str = ""
    """Where the run folder was when the job was submitted, if that is not where it is."""

    @property
    def number(self) -> str:
        """The id without its cluster, as SLURM's commands take it."""
        return self.id.partition("@")[0]

    @property
    def ended(self) -> bool:
        return self.state in _ENDED

    @property
    def alive(self) -> bool:
        """Whether it runs or will run. One that is completing is neither alive nor ended."""
        return not self.ended and self.state != "COMPLETING"

    @property
    def failed_to_launch(self) -> bool:
        """Whether SLURM itself has put it on hold, as it does after a failed prolog."""
        return bool(_HELD.search(self.reason)) or self.state in ("REQUEUE_HOLD", "SPECIAL_EXIT")


@dataclass
class JobSet:
    """The jobs of one name."""

    folder: Path
    role: Role
    name: str
    user: int
    submitted_from: str
    """Where the run folder was at the time."""
    clusters: list[str] = field(default_factory=list)
    """Wherever one of them may be. The empty name is the cluster of the machine that asks."""
    spread: bool = False
    """Whether sbatch has a choice of clusters."""

    @classmethod
    def new(cls, folder: Path, role: Role) -> Self:
        """Make an empty set with a name of its own. It is not yet on record."""
        name = f"hepta-{role}-{secrets.token_hex(4)}"
        return cls(folder, role, name, os.getuid(), str(folder.resolve()))

    @property
    def record(self) -> Path:
        """The file by which later commands find these jobs."""
        return self.folder / "cluster" / f"{self.name}.json"

    @property
    def moved(self) -> bool:
        """Whether the run folder is another than that from which the jobs were submitted."""
        with suppress(OSError):
            return not self.folder.samefile(self.submitted_from)
        return True

    def expect_on(self, clusters: Iterable[str]) -> None:
        """Put on record that jobs of this name may be on these clusters."""
        new = [name for name in clusters if name not in self.clusters]
        if new or not (self.record.exists() or self.moved):
            self.clusters += new
            fields = asdict(self)
            del fields["folder"]  # That is wherever the record is found.
            write_json(self.record, fields)

    def forget(self) -> None:
        """Stop asking for these jobs. Only for a set that is known to have none left."""
        self.clusters = []
        with suppress(OSError):
            self.record.unlink()

    def make_job_id(self, number: str, cluster: str) -> str:
        """Make the id of a job, which names its cluster if the set may be on several."""
        # A hyphen would pass for the one that Dask puts before a worker's number.
        return f"{number}@{cluster.replace('-', '_')}" if self.spread else number

    def select_on(self, cluster: str) -> list[str]:
        """Make the options with which squeue and scancel pick these jobs, and no others."""
        return [f"--user={self.user}", f"--name={self.name}", *commands.select_cluster(cluster)]

    def look_on(self, cluster: str) -> list[QueuedJob]:
        """Ask one cluster for the jobs of the set.

        Clusters are asked one by one, as squeue passes in silence over one that is down.
        """
        shown = ("--noheader", "--all", "--states=all", "--format=%i|%T|%N|%r")
        origin = self.submitted_from if self.moved else ""
        rows = commands.read_table("squeue", *shown, *self.select_on(cluster))
        jobs = []
        for number, state, nodes, *rest in rows:
            reason = "|".join(rest)  # A reason may itself hold the separator.
            if state != "PENDING" or reason == "None":
                reason = ""
            job_id = self.make_job_id(number, cluster)
            jobs.append(QueuedJob(job_id, self.role, state, reason, nodes, cluster, origin))
        return jobs

    def look(self) -> list[QueuedJob]:
        """Ask for all that SLURM remembers of the set. Raises NoAnswerError."""
        found = {job.id: job for cluster in self.clusters for job in self.look_on(cluster)}
        # Shorter ids go first, so that numbers are in their order.
        return sorted(found.values(), key=lambda job: (len(job.id), job.id))

    def cancel(self) -> None:
        """End these jobs on every cluster that answers, and wait for them to leave the queue."""
        silence = None
        for cluster in self.clusters:
            try:
                commands.call("scancel", *self.select_on(cluster))
            except NoAnswerError as error:
                silence = error
        if silence:
            raise silence
        self._wait_until_ended()
        self.forget()

    def _wait_until_ended(self) -> None:
        deadline = time.monotonic() + LEAVING_SECONDS
        pause = 0.5
        while self.clusters and time.monotonic() < deadline:
            time.sleep(pause)
            pause *= 2
            if all(job.ended for job in self.look()):
                break


def digest_of(folder: Path) -> str:
    """Hash the path of a run folder to ten characters, for use in names."""
    path = os.fsencode(folder.resolve())
    return hashlib.sha256(path).hexdigest()[:10]


def read_job_sets(folder: Path, role: Role) -> list[JobSet]:
    """Read the sets that are on record, and that belong to this run."""
    sets = _find_set_of_release_1(folder, role)
    for path in sorted(folder.glob(f"cluster/hepta-{role}-*.json")):
        with suppress(TypeError):  # The record is gone or damaged.
            sets.append(JobSet(folder, **read_json(path)))
    return [job_set for job_set in sets if _is_ours(job_set)]


def _is_ours(job_set: JobSet) -> bool:
    """Tell whether a run owns a set. A copy does not own the jobs of its original."""
    if not job_set.moved:
        return True
    original_record = Path(job_set.submitted_from, "cluster", job_set.record.name)
    # Path.exists would raise for a folder that this user may not enter.
    is_copy = os.path.exists(original_record)  # noqa: PTH110
    return not is_copy and bool(shutil.which("squeue"))


def _find_set_of_release_1(folder: Path, role: Role) -> list[JobSet]:
    """Find the set that release 1 submitted, if there is one.

    Release 1 kept no record. It named jobs after the folder's path, as its scripts show.
    """
    name = f"hepta-{role}-{digest_of(folder)}"
    script = folder / "cluster" / f"{role}.sh"
    was_submitted = script.exists() and name.encode() in script.read_bytes()
    if not (was_submitted and shutil.which("squeue")):
        return []
    cluster_record = folder / "cluster" / "name"
    cluster = cluster_record.read_text() if cluster_record.exists() else ""
    return [JobSet(folder, role, name, script.stat().st_uid, str(folder), [cluster])]


def is_in_driver_job(folder: Path) -> bool:
    """Tell whether this process runs in a job that was submitted to drive this run."""
    name = os.environ.get("SLURM_JOB_NAME")
    if name is None:
        return False
    return any(job_set.name == name for job_set in read_job_sets(folder, "driver"))


def list_jobs(folder: Path, roles: Iterable[Role] = ROLES) -> list[QueuedJob]:
    """List the run's own jobs that are in the queue. Raises NoAnswerError if SLURM cannot say.

    SLURM is asked only if a job is on record.
    """
    try:
        sets = [job_set for role in roles for job_set in read_job_sets(folder, role)]
        return [job for job_set in sets for job in job_set.look() if not job.ended]
    except NoAnswerError as error:
        raise NoAnswerError(
            f"SLURM does not say which jobs of this run are in its queue: {error}. Try again "
            "later, or on a login node. If that cluster is gone for good, delete "
            f"{folder / 'cluster'}."
        ) from None


def cancel_jobs(folder: Path) -> list[str]:
    """End the run's own jobs and return their ids. The driver goes first, or it would resubmit."""
    ids = []
    silence = None
    with suppress(NoAnswerError):  # One cluster may be down, and another have jobs to cancel.
        ids = [job.id for job in list_jobs(folder)]
    for role in ROLES:
        for job_set in read_job_sets(folder, role):
            try:
                job_set.cancel()
            except NoAnswerError as error:
                silence = error
    if silence:
        raise NoAnswerError(
            f"The jobs of {folder} could not be cancelled, and may still be in the queue: "
            f"{silence}. Try again when SLURM answers."
        )
    return ids
