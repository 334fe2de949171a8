"""Why a job ended, from its log and from SLURM."""

import os
import re
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from hepta_dask.cluster.slurm import commands

LOG_LINES = 12


class Cause(Enum):
    """Why SLURM ended a job."""

    OUT_OF_TIME = auto()
    OUT_OF_MEMORY = auto()
    PREEMPTED = auto()
    NODE_LOST = auto()
    CANCELLED = auto()

    @property
    def wording(self) -> str:
        """The rest of a sentence whose subject is the job."""
        return _WORDING[self]


_WORDING = {
    Cause.OUT_OF_TIME: "ran out of time",
    Cause.OUT_OF_MEMORY: "ran out of memory",
    Cause.PREEMPTED: "was preempted",
    Cause.NODE_LOST: "lost its node",
    Cause.CANCELLED: "was cancelled",
}
# SLURM's own words: the job's state, its reason, or a line in its log. The first that fits counts.
_SIGNS = {
    Cause.OUT_OF_TIME: r"^TIMEOUT$|^TimeLimit$|DUE TO TIME LIMIT",
    Cause.OUT_OF_MEMORY: r"^OUT_OF_MEMORY$|^OutOfMemory$|oom.kill|Exceeded job memory limit",
    Cause.PREEMPTED: r"^PREEMPTED$|DUE TO PREEMPTION",
    Cause.NODE_LOST: r"^(NODE|BOOT)_FAIL$|DUE TO NODE FAILURE",
    Cause.CANCELLED: r"^CANCELLED$|\*\*\* JOB \d+ ON \S+ CANCELLED AT \S+ \*\*\*",
}
_DRIVER_REMEDIES = {
    Cause.OUT_OF_TIME: (
        "To give it longer, raise `driver-walltime`, or `--time` in your own script."
    ),
    Cause.OUT_OF_MEMORY: "Raise `driver-memory`, or `--mem` in your own script.",
}


def read_log(log: Path, size: int = 200_000) -> str | None:
    """Read the last `size` bytes of a log. Return None if there is no log."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - size))
            return file.read().decode(errors="replace")
    except OSError:
        return None


def quote_log(log: Path) -> str:
    """Quote the last lines of a job's log, as the end of a message."""
    text = read_log(log, size=8000)
    if text is None:
        return f"It wrote no {log}: it was cancelled, or its node cannot reach that folder."
    if not text:
        return f"Its log {log} is empty."
    last_lines = text.splitlines()[-LOG_LINES:]
    return "\n    ".join([f"The end of {log}:", *last_lines])


def find_cause(*evidence: str | None) -> Cause | None:
    """Find why SLURM ended a job, from the first state, reason or text of a log that tells."""
    for text in filter(None, evidence):
        for cause, pattern in _SIGNS.items():
            if re.search(pattern, text):
                return cause
    return None


def explain_driver_ending(job: str, *evidence: str | None) -> str | None:
    """Explain to the user why SLURM ended a driver's job. Return None if it did not."""
    cause = find_cause(*evidence)
    if cause is None:
        return None
    message = f"The driver's job {job} {cause.wording}."
    if cause in _DRIVER_REMEDIES:
        message += f" {_DRIVER_REMEDIES[cause]}"
    return message


def explain_interruption() -> str | None:
    """Explain why this driver has been told to stop, if the cause is the end of its own job."""
    if job := os.environ.get("SLURM_JOB_ID"):
        with suppress(commands.NoAnswerError, IndexError):
            shown = ("--noheader", "--states=all", "--format=%T|%r")
            state_and_reason = commands.read_table("squeue", f"--jobs={job}", *shown)[0]
            return explain_driver_ending(job, *state_and_reason)
    return None
