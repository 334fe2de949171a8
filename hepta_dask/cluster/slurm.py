"""SLURM's commands, and the jobs that belong to a run folder.

A run knows its jobs by their names, which are made from the folder's path. So there is no list
of ids to go stale, and no moment at which a submitted job is not yet on record.
"""

import hashlib
import os
import re
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from hepta_dask.errors import ClusterError, InputError

Role = Literal["driver", "worker"]
ROLES: tuple[Role, ...] = ("driver", "worker")

ANSWER_SECONDS = 120
LEAVING_SECONDS = 45
# These would hide jobs from us, or pass the shape of the driver's job on to its workers' jobs.
_MISLEADING = re.compile(r"SQUEUE_|SCANCEL_|SBATCH_JOB_NAME|SLURM_(?!CONF|CLUSTERS|JWT)")
# Waiting does not mend these reasons: the job asks for what it can never have.
_HOPELESS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid(Account|QOS)"
    r"|DependencyNeverSatisfied|(Account|QOS)NotAllowed|Max\w*Per(Job|Node)|QOSMin"
)


class Job(NamedTuple):
    """A job in the queue. The reason is why it waits, and is empty once it runs."""

    id: str
    role: Role
    state: str
    reason: str

    @property
    def hopeless(self) -> bool:
        return bool(_HOPELESS.search(self.reason))


def never_starts(job: Job) -> str:
    """What to tell the user of a hopeless job."""
    keys = "`walltime`, `cores` and `memory`"
    if job.role == "driver":
        keys = "`driver-walltime`, `driver-queue` and `driver-memory`"
    return (
        f"SLURM will never start job {job.id}: {job.reason}. Check {keys} in the cluster file "
        "against the limits of the partition (`sinfo -l`) and of your account."
    )


def job_name(folder: Path, role: Role) -> str:
    """The name that SLURM shows for a run's jobs."""
    return f"hepta-{role}-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:10]}"


def in_driver_job(folder: Path) -> bool:
    """Whether this process runs in a job that was submitted to drive this run."""
    return os.environ.get("SLURM_JOB_NAME") == job_name(folder, "driver")


def command_environment() -> dict[str, str]:
    """Our environment, without what would mislead SLURM's commands."""
    return {name: value for name, value in os.environ.items() if not _MISLEADING.match(name)}


def call(*command: str) -> str:
    """The output of a SLURM command. Any failure is a ClusterError with SLURM's own words."""
    try:
        result = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=ANSWER_SECONDS,
            env=command_environment(),
        )
    except FileNotFoundError:
        raise ClusterError(f"there is no `{command[0]}` command on this machine") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"`{command[0]}` gave no answer in {ANSWER_SECONDS} s") from None
    if result.returncode:
        raise ClusterError(result.stderr.strip() or f"`{command[0]}` failed and did not say why")
    return result.stdout


def _sbatch(folder: Path, role: Role, script: str, option: str) -> str:
    path = folder / "cluster" / f"{role}.sh"
    path.write_bytes(os.fsencode(script))
    try:
        return call("sbatch", option, str(path))
    except ClusterError as error:
        raise InputError(
            f"The {role} job was refused: {error}\n"
            f"Check the cluster file against this site's rules. The job's script is {path}"
        ) from None


def try_out(folder: Path, role: Role, script: str) -> None:
    """Raise InputError if SLURM would refuse a job. Nothing is submitted."""
    _sbatch(folder, role, script, "--test-only")


def submit(folder: Path, role: Role, script: str) -> str:
    """Keep a job script in the run folder, submit it, and return the job's id."""
    output = _sbatch(folder, role, script, "--parsable")
    # Sites print banners and balances here too, so the id is not just the first number.
    answers = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;(\S+))?$", output, re.MULTILINE)
    if not answers:
        raise ClusterError(f"sbatch printed no job id, but: {output.strip()}")
    job, cluster = answers[-1]
    if cluster:
        (folder / "cluster" / "name").write_text(cluster)
    return str(job)


def selection(folder: Path, role: Role) -> list[str]:
    """The options with which squeue and scancel pick a run's jobs of one role, and no others."""
    options = [f"--user={os.getuid()}", f"--name={job_name(folder, role)}"]
    with suppress(FileNotFoundError):
        options.append(f"--clusters={(folder / 'cluster' / 'name').read_text()}")
    return options


def queued(folder: Path, role: Role) -> list[Job]:
    """A run's jobs of one role. SLURM is asked only if the run has ever submitted one."""
    if not (folder / "cluster" / f"{role}.sh").exists() or not shutil.which("squeue"):
        return []
    output = call("squeue", "--noheader", "--all", "--format=%i|%T|%r", *selection(folder, role))
    return [
        Job(job, role, state, reason if state == "PENDING" and reason != "None" else "")
        for job, state, reason in re.findall(r"^(\d+)\|(\w+)\|(.*)$", output, re.MULTILINE)
    ]


def cancel(folder: Path, role: Role) -> list[str]:
    """End a run's jobs of one role, wait until they have left the queue, and return their ids."""
    ids = [job.id for job in queued(folder, role)]
    if ids:
        call("scancel", *selection(folder, role))
        deadline, pause = time.monotonic() + LEAVING_SECONDS, 0.1
        while queued(folder, role) and time.monotonic() < deadline:
            time.sleep(pause)
            pause *= 1.3
    return ids


def jobs(folder: Path) -> list[Job]:
    """The run's own jobs that are now in the queue. Empty where SLURM is absent or silent."""
    try:
        return [job for role in ROLES for job in queued(folder, role)]
    except ClusterError:
        return []


def cancel_jobs(folder: Path) -> list[str]:
    """End the run's own jobs and return their ids. The driver goes first, or it would resubmit."""
    try:
        ids = [job.id for role in ROLES for job in queued(folder, role)]
        for role in ROLES:
            cancel(folder, role)
    except ClusterError as error:
        raise ClusterError(f"The jobs of {folder} could not be cancelled: {error}") from None
    return ids
