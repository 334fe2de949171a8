"""Why a pending job will not start, however long it waits.

Most reasons that squeue gives pass by themselves. Some never do, and a few do or do not according
to what else runs, which takes another question to SLURM.
"""

import getpass
import os
import re
from contextlib import suppress
from typing import NamedTuple

from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.jobsets import QueuedJob

# SLURM may give any reason for a moment, before it has looked at the job in full.
CERTAIN_SECONDS = 30.0
INFERRED_SECONDS = 60.0
HELD_SECONDS = 120.0

_IMPOSSIBLE = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid(Account|QOS)|MaxMemPerLimit"
    r"|DependencyNeverSatisfied|(Account|QOS)NotAllowed|Max\w*Per(Job|Node)|QOSMin"
    r"|ReservationDeleted|not permitted to use"
)
_BUDGET_SPENT = re.compile(r"Grp(\w*(?<!Run)Minutes|Wall)")
_USERS_LIMIT = re.compile(r"QOSMax\w+PerUser|AssocMaxJobsLimit|AssocMaxSubmitJobLimit")
_GROUPS_CORES = re.compile(r"(QOS|Assoc)GrpCpuLimit")
_NO_NODE = re.compile(r"ReqNodeNotAvail|Nodes required for job|BadConstraints")
_BUSY = "--states=RUNNING,CONFIGURING,COMPLETING,SUSPENDED"

ONE_JOB = "`hepta submit --allocation` needs only one job."


class Obstacle(NamedTuple):
    """What to tell the user, and how long it must have lasted before a run stops for it."""

    message: str
    seconds: float
    held: bool = False
    certain: bool = False
    """Whether SLURM's reason alone proves it."""


def lacks_nodes(job: QueuedJob) -> bool:
    """Whether none of the nodes that the job may use is in service."""
    return bool(_NO_NODE.search(job.reason))


def obstacle(job: QueuedJob, driver: str | None = None) -> Obstacle | None:
    """What keeps a job from ever starting. `driver` is the job that waits for it, if any."""
    if job.moved_from and job.role == "driver" and job.state == "PENDING":
        return Obstacle(
            f"Job {job.id} will look for the run in {job.moved_from}, where it was submitted. "
            "Move it back, or cancel the run and submit it again.",
            CERTAIN_SECONDS,
        )
    if job.failed_to_launch or job.reason.startswith("JobHeld"):
        release = " ".join(["scontrol", *commands.on_cluster(job.cluster), "release", job.number])
        who = "Only the site's staff can release it."
        way_out = who if job.reason == "JobHeldAdmin" else f"`{release}` lets it start."
        return Obstacle(f"Job {job.id} is held ({job.reason}). {way_out}", HELD_SECONDS, held=True)
    with suppress(commands.NoAnswerError, ValueError, IndexError):  # Without proof, go on waiting.
        never = f"SLURM will never start job {job.id}: {job.reason}."
        if _IMPOSSIBLE.search(job.reason) and _holds_for_every_partition(job):
            return Obstacle(f"{never} {_what_to_check(job)}", CERTAIN_SECONDS, certain=True)
        if advice := _inferred_advice(job, driver):
            return Obstacle(f"{never} {advice}", INFERRED_SECONDS)
    return None


def is_limit(complaint: object) -> bool:
    """Whether sbatch refused a job for the number of others in the queue."""
    return "SubmitJob" in str(complaint)


def is_alone_over_limit(complaint: object, cluster: str) -> bool:
    """Whether a limit on the user's jobs refuses one, although no other is there to make room."""
    if is_limit(complaint) and _USERS_LIMIT.search(str(complaint)):
        with suppress(commands.NoAnswerError):
            return not _other_jobs(cluster, os.environ.get("SLURM_JOB_ID"))
    return False


def _what_to_check(job: QueuedJob) -> str:
    keys = "`walltime`, `cores` and `memory`"
    if job.role == "driver":
        keys = "`driver-walltime`, `driver-queue` and `driver-memory`"
    return (
        f"Check {keys} in the cluster file against the limits of the partition (`sinfo -l`) and of "
        "your account."
    )


def _inferred_advice(job: QueuedJob, driver: str | None) -> str | None:
    check = _what_to_check(job)
    if driver:
        check += f" The driver's job {driver} counts too. {ONE_JOB}"
    if _BUDGET_SPENT.search(job.reason):
        return "The account has too little time left. Lower `walltime`, or use another `account`."
    if _USERS_LIMIT.search(job.reason) and not _other_jobs(job.cluster, driver, _BUSY):
        return f"No other job of yours is running. {check}"
    if _GROUPS_CORES.search(job.reason) and _exceeds_groups_cores(job, driver):
        return f"It needs more cores than the whole group may use. {check}"
    if driver and job.reason == "Resources" and _only_the_driver_is_in_the_way(job, driver):
        return f"The driver is in its way on the only node. Lower `cores` or `memory`. {ONE_JOB}"
    return None


def _facts(number: str, cluster: str, columns: str) -> list[str]:
    options = ("--noheader", f"--jobs={number}", f"--format={columns}|", *commands.on_cluster(cluster))
    return commands.table("squeue", *options)[0][:-1]


def _other_jobs(cluster: str, driver: str | None, *states: str) -> bool:
    mine = (f"--user={os.getuid()}", *states, *commands.on_cluster(cluster))
    rows = commands.table("squeue", "--noheader", "--all", "--format=%i|", *mine)
    return any(number != driver for number, _ in rows)


def _partitions(job: QueuedJob, names: str, *options: str) -> list[list[str]]:
    where = (f"--partition={names}", *commands.on_cluster(job.cluster))
    return commands.table("sinfo", "--noheader", *where, *options)


def _holds_for_every_partition(job: QueuedJob) -> bool:
    """A job that may go to several partitions shows the reason of only one of them."""
    names, asked = _facts(job.number, job.cluster, "%P|%l")
    if "," not in names:
        return True
    limits = [_seconds(limit) for limit, _ in _partitions(job, names, "--format=%l|")]
    return job.reason == "PartitionTimeLimit" and _seconds(asked) > max(limits)


def _seconds(shown: str) -> float:
    if not shown[0].isdigit():
        return float("inf")
    parts = reversed(re.split("[-:]", shown))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def _exceeds_groups_cores(job: QueuedJob, driver: str | None) -> bool:
    cores, qos, account = _facts(job.number, job.cluster, "%C|%q|%a")
    needed = int(cores)
    by_qos = job.reason.startswith("QOS")
    if driver:
        its_cores, its_qos, its_account = _facts(driver, job.cluster, "%C|%q|%a")
        needed += int(its_cores) * (its_qos == qos if by_qos else its_account == account)
    show = ("sacctmgr", "--noheader", "--parsable", "show")
    if by_qos:
        limits = [row[0] for row in commands.table(*show, "qos", qos, "format=GrpTRES")]
    else:
        settings = commands.call("scontrol", *commands.on_cluster(job.cluster), "show", "config")
        here = re.findall(r"ClusterName *= *(\S+)", settings)[0]
        where = f"cluster={here}", f"account={account}"
        rows = commands.table(*show, "assoc", *where, "format=GrpTRES,User")
        limits = [row[0] for row in rows if row[1] in ("", getpass.getuser())]
    return any(int(limit) < needed for limit in re.findall(r"\bcpu=(\d+)", " ".join(limits)))


def _only_the_driver_is_in_the_way(job: QueuedJob, driver: str) -> bool:
    (names,) = _facts(job.number, job.cluster, "%P")
    nodes = {row[0]: row[1] for row in _partitions(job, names, "--Node", "--format=%N|%C")}
    if len(nodes) != 1:
        return False
    node, cores = _facts(driver, job.cluster, "%N|%C")
    return nodes.get(node, "").startswith(f"{cores}/")
