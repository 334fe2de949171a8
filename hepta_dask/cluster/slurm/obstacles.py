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
_SHOW_ACCOUNTING = ("sacctmgr", "--noheader", "--parsable", "show")

ONE_JOB = "`hepta submit --allocation` needs only one job."


class Obstacle(NamedTuple):
    """What to tell the user, and how long it must have lasted before a run stops for it."""

    message: str
    seconds: float
    held: bool = False
    """Whether the job is on hold, so that nothing is wrong with what it asks for."""
    certain: bool = False
    """Whether SLURM's reason alone proves it."""


def lacks_nodes(job: QueuedJob) -> bool:
    """Tell whether none of the nodes that the job may use is in service."""
    return bool(_NO_NODE.search(job.reason))


def find_obstacle(job: QueuedJob, driver: str | None = None) -> Obstacle | None:
    """Find what keeps a job from ever starting. `driver` is the job that waits for it, if any."""
    if job.moved_from and job.role == "driver" and job.state == "PENDING":
        return Obstacle(
            f"Job {job.id} will look for the run in {job.moved_from}, where it was submitted. "
            "Move it back, or cancel the run and submit it again.",
            CERTAIN_SECONDS,
        )
    if job.failed_to_launch or job.reason.startswith("JobHeld"):
        return Obstacle(_describe_hold(job), HELD_SECONDS, held=True)
    # Without proof, go on waiting.
    with suppress(commands.NoAnswerError, ValueError, IndexError):
        never = f"SLURM will never start job {job.id}: {job.reason}."
        if _IMPOSSIBLE.search(job.reason) and _holds_for_every_partition(job):
            return Obstacle(f"{never} {_advise_on_limits(job)}", CERTAIN_SECONDS, certain=True)
        if advice := _infer_advice(job, driver):
            return Obstacle(f"{never} {advice}", INFERRED_SECONDS)
    return None


def is_limit(complaint: object) -> bool:
    """Tell whether sbatch refused a job for the number of others in the queue."""
    return "SubmitJob" in str(complaint)


def is_alone_over_limit(complaint: object, cluster: str) -> bool:
    """Tell whether a limit on the user's jobs refuses one, though no other can make room."""
    if is_limit(complaint) and _USERS_LIMIT.search(str(complaint)):
        with suppress(commands.NoAnswerError):
            return not _has_other_jobs(cluster, os.environ.get("SLURM_JOB_ID"))
    return False


def _describe_hold(job: QueuedJob) -> str:
    if job.reason == "JobHeldAdmin":
        way_out = "Only the site's staff can release it."
    else:
        release = " ".join(
            ["scontrol", *commands.select_cluster(job.cluster), "release", job.number]
        )
        way_out = f"`{release}` lets it start."
    return f"Job {job.id} is held ({job.reason}). {way_out}"


def _advise_on_limits(job: QueuedJob) -> str:
    if job.role == "driver":
        keys = "`driver-walltime`, `driver-queue` and `driver-memory`"
    else:
        keys = "`walltime`, `cores` and `memory`"
    return (
        f"Check {keys} in the cluster file against the limits of the partition (`sinfo -l`) and of "
        "your account."
    )


def _infer_advice(job: QueuedJob, driver: str | None) -> str | None:
    """Advise on a reason that might pass, if further questions show that it will not."""
    check = _advise_on_limits(job)
    if driver:
        check += f" The driver's job {driver} counts too. {ONE_JOB}"
    if _BUDGET_SPENT.search(job.reason):
        return "The account has too little time left. Lower `walltime`, or use another `account`."
    if _USERS_LIMIT.search(job.reason) and not _has_other_jobs(job.cluster, driver, _BUSY):
        return f"No other job of yours is running. {check}"
    if _GROUPS_CORES.search(job.reason) and _exceeds_groups_cores(job, driver):
        return f"It needs more cores than the whole group may use. {check}"
    if driver and job.reason == "Resources" and _is_blocked_by_driver_alone(job, driver):
        return f"The driver is in its way on the only node. Lower `cores` or `memory`. {ONE_JOB}"
    return None


def _ask_about_job(number: str, cluster: str, columns: str) -> list[str]:
    """Ask squeue for some columns of one job, such as ``%P|%l``."""
    # The last separator makes a row even of one column. The empty column after it is dropped.
    options = ("--noheader", f"--jobs={number}", f"--format={columns}|")
    row = commands.read_table("squeue", *options, *commands.select_cluster(cluster))[0]
    return row[:-1]


def _has_other_jobs(cluster: str, driver: str | None, *states: str) -> bool:
    """Tell whether the user has any job but the driver's. `states` are options of squeue."""
    mine = (f"--user={os.getuid()}", *states, *commands.select_cluster(cluster))
    rows = commands.read_table("squeue", "--noheader", "--all", "--format=%i|", *mine)
    return any(number != driver for number, _ in rows)


def _ask_about_partitions(job: QueuedJob, names: str, *options: str) -> list[list[str]]:
    """Ask sinfo about the partitions with these names, on the job's cluster."""
    where = (f"--partition={names}", *commands.select_cluster(job.cluster))
    return commands.read_table("sinfo", "--noheader", *where, *options)


def _holds_for_every_partition(job: QueuedJob) -> bool:
    """Tell whether a job's reason keeps it out of all the partitions that it may go to.

    Such a job shows the reason of only one of them.
    """
    names, asked = _ask_about_job(job.number, job.cluster, "%P|%l")
    if "," not in names:
        return True
    limits = [_as_seconds(limit) for limit, _ in _ask_about_partitions(job, names, "--format=%l|")]
    return job.reason == "PartitionTimeLimit" and _as_seconds(asked) > max(limits)


def _as_seconds(shown: str) -> float:
    """Convert SLURM's ``[[DAYS-]HOURS:]MINUTES:SECONDS``. A word means that there is no limit."""
    if not shown[0].isdigit():
        return float("inf")
    parts = reversed(re.split("[-:]", shown))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def _exceeds_groups_cores(job: QueuedJob, driver: str | None) -> bool:
    """Tell whether a job and its driver need more cores than their QOS or account may use."""
    cores, qos, account = _ask_about_job(job.number, job.cluster, "%C|%q|%a")
    needed = int(cores)
    by_qos = job.reason.startswith("QOS")
    if driver:
        driver_cores, driver_qos, driver_account = _ask_about_job(driver, job.cluster, "%C|%q|%a")
        is_in_same_group = driver_qos == qos if by_qos else driver_account == account
        if is_in_same_group:
            needed += int(driver_cores)
    limits = _ask_qos_limits(qos) if by_qos else _ask_account_limits(account, job.cluster)
    core_limits = re.findall(r"\bcpu=(\d+)", " ".join(limits))
    return any(int(limit) < needed for limit in core_limits)


def _ask_qos_limits(qos: str) -> list[str]:
    """Ask what all jobs of a QOS may use together, as texts such as ``cpu=64,mem=1T``."""
    rows = commands.read_table(*_SHOW_ACCOUNTING, "qos", qos, "format=GrpTRES")
    return [row[0] for row in rows]


def _ask_account_limits(account: str, cluster: str) -> list[str]:
    """Ask what all jobs of an account may use together, and all of this user's within it."""
    config = commands.call("scontrol", *commands.select_cluster(cluster), "show", "config")
    cluster_name = re.findall(r"ClusterName *= *(\S+)", config)[0]
    selection = (f"cluster={cluster_name}", f"account={account}")
    rows = commands.read_table(*_SHOW_ACCOUNTING, "assoc", *selection, "format=GrpTRES,User")
    return [row[0] for row in rows if row[1] in ("", getpass.getuser())]


def _is_blocked_by_driver_alone(job: QueuedJob, driver: str) -> bool:
    """Tell whether the job may use just one node, on which nothing but the driver runs."""
    (partitions,) = _ask_about_job(job.number, job.cluster, "%P")
    rows = _ask_about_partitions(job, partitions, "--Node", "--format=%N|%C")
    cores_by_node = {row[0]: row[1] for row in rows}  # As ALLOCATED/IDLE/OTHER/TOTAL.
    if len(cores_by_node) != 1:
        return False
    driver_node, driver_cores = _ask_about_job(driver, job.cluster, "%N|%C")
    return cores_by_node.get(driver_node, "").startswith(f"{driver_cores}/")
