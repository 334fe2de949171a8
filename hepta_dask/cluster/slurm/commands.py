"""SLURM's commands: how they are called, and what their complaints mean."""

import os
import re
import subprocess
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from hepta_dask.errors import ClusterError, InputError

Answer = TypeVar("Answer")

ANSWER_SECONDS = 120
# The bounds on the seconds between two tries, which double.
FIRST_PAUSE = 2.0
LONGEST_PAUSE = 30.0
# These variables would hide jobs from us, or pass the shape of one job on to the jobs and steps
# that it starts.
_MISLEADING = re.compile(r"SQUEUE_|SCANCEL_|SINFO_|SRUN_|SCONTROL_|SLURM_(?!CONF|JWT)")
_SILENCE = re.compile(
    r"timed out|gave no answer|Unable to contact|can't be reached now|Zero Bytes|standby mode"
    r"|Connection (refused|reset)|Communication \w+ failure|Transport endpoint|Broken pipe"
    r"|Unexpected (missing socket|message)|Protocol authentication|persistent connection",
    re.IGNORECASE,
)
_TEMPORARY = re.compile(
    r"(Max|Grp)SubmitJob|temporarily|try again later|rate limit|submissions disabled"
    r"|partition not available|node not available|nodes are busy|I/O error writing script",
    re.IGNORECASE,
)


class NoAnswerError(ClusterError):
    """SLURM could not be asked. That says nothing about its jobs, or about what it was told."""


class RefusedError(InputError):
    """SLURM answered, and did not take a job. If that is `temporary`, it may do so later."""

    def __init__(self, complaint: str, advice: str = "", temporary: bool = False) -> None:
        super().__init__(f"{complaint}.\n{advice}")
        self.complaint = complaint
        self.temporary = temporary


def make_command_environment() -> dict[str, str]:
    """Copy our environment, without the variables that would mislead SLURM's commands."""
    return {name: value for name, value in os.environ.items() if not _MISLEADING.match(name)}


def call(*command: str, environment: Mapping[str, str] | None = None) -> str:
    """Run a SLURM command, and return its output.

    Any failure is a NoAnswerError in SLURM's own words.
    """
    try:
        result = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=ANSWER_SECONDS,
            env=environment or make_command_environment(),
        )
    except FileNotFoundError:
        raise NoAnswerError(f"there is no `{command[0]}` command on this machine") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"`{command[0]}` gave no answer in {ANSWER_SECONDS} s") from None
    except OSError as error:  # A login node's limit on processes, for one.
        raise NoAnswerError(f"`{command[0]}` could not be started: {error.strerror}") from None
    if result.returncode:
        complaint = " ".join(result.stderr.split()).rstrip(".")
        raise NoAnswerError(complaint or f"`{command[0]}` failed and did not say why")
    return result.stdout


def read_table(*command: str) -> list[list[str]]:
    """Run a command that separates its columns with ``|``, and split its output into rows."""
    return [line.split("|") for line in call(*command).splitlines() if "|" in line]


def select_cluster(name: str) -> list[str]:
    """Make the option that sends a command to a cluster. The empty name is this machine's own."""
    return [f"--clusters={name}"] if name else []


def is_silence(complaint: object) -> bool:
    """Tell whether a command failed because the controller is down or busy."""
    text = str(complaint)
    # A cluster that "can't be reached now" may just be mistyped.
    return bool(_SILENCE.search(text)) and "known by database" not in text


def is_temporary(complaint: object) -> bool:
    """Tell whether sbatch may take the same job later."""
    return bool(_TEMPORARY.search(str(complaint)))


def ask_patiently(ask: Callable[[], Answer], deadline: float, say: Callable[[str], None]) -> Answer:
    """Ask until SLURM answers, or `time.monotonic` passes the deadline."""
    pause = 0.0
    while True:
        try:
            return ask()
        except NoAnswerError as error:
            if time.monotonic() > deadline or not is_silence(error):
                raise
            if not pause:
                say(f"SLURM does not answer, and will be asked again: {error}")
        pause = min(2 * pause, LONGEST_PAUSE) if pause else FIRST_PAUSE
        time.sleep(pause)


def list_node_addresses(*selection: str) -> list[str]:
    """List the addresses by which SLURM knows the nodes that these options of sinfo select.

    Unless they name a partition or nodes, the default partition is taken, if there is one.
    """
    rows = read_table("sinfo", "--noheader", "--Node", "--format=%o|%P", *selection)
    if not any(option.startswith(("--partition", "--nodes")) for option in selection):
        # sinfo marks the default partition with a star.
        rows = [row for row in rows if row[1].endswith("*")] or rows
    return list(dict.fromkeys(address for address, _ in rows))
