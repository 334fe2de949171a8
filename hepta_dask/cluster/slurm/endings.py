"""Why a job ended, from its log and from SLURM."""

import os
import re
from contextlib import suppress
from pathlib import Path

from hepta_dask.cluster.slurm import commands

LOG_LINES = 12
OUT_OF_TIME = "ran out of time"
OUT_OF_MEMORY = "ran out of memory"

# By the job's state, its reason, or what SLURM writes to its log.
_CAUSES = {
    OUT_OF_TIME: r"^TIMEOUT$|^TimeLimit$|DUE TO TIME LIMIT",
    OUT_OF_MEMORY: r"^OUT_OF_MEMORY$|^OutOfMemory$|oom.kill|Exceeded job memory limit",
    "was preempted": r"^PREEMPTED$|DUE TO PREEMPTION",
    "lost its node": r"^(NODE|BOOT)_FAIL$|DUE TO NODE FAILURE",
    "was cancelled": r"^CANCELLED$|\*\*\* JOB \d+ ON \S+ CANCELLED AT \S+ \*\*\*",
}


def log_text(log: Path, size: int = 200_000) -> str | None:
    """The end of a log, or None if there is none."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - size))
            return file.read().decode(errors="replace")
    except OSError:
        return None


def end_of(log: Path) -> str:
    """The last lines of a job's log, as the end of a message."""
    text = log_text(log, 8000)
    if text is None:
        return f"It wrote no {log}: it was cancelled, or its node cannot reach that folder."
    if not text:
        return f"Its log {log} is empty."
    return "\n    ".join([f"The end of {log}:", *text.splitlines()[-LOG_LINES:]])


def cause_of_end(*evidence: str | None) -> str | None:
    """What SLURM did to a job, as the end of a sentence, from the first evidence that tells."""
    for text in filter(None, evidence):
        for cause, pattern in _CAUSES.items():
            if re.search(pattern, text):
                return cause
    return None


def driver_ending(job: str, *evidence: str | None) -> str | None:
    """What to tell the user of a driver whose job SLURM ended, if it did."""
    cause = cause_of_end(*evidence)
    advice = {
        OUT_OF_TIME: " To give it longer, raise `driver-walltime`, or `--time` in your own script.",
        OUT_OF_MEMORY: " Raise `driver-memory`, or `--mem` in your own script.",
    }
    return cause and f"The driver's job {job} {cause}.{advice.get(cause, '')}"


def why_interrupted() -> str | None:
    """For a driver that has been told to stop: the cause, if it is the end of its own job."""
    if job := os.environ.get("SLURM_JOB_ID"):
        with suppress(commands.NoAnswerError, IndexError):
            shown = ("--noheader", "--states=all", "--format=%T|%r")
            return driver_ending(job, *commands.table("squeue", f"--jobs={job}", *shown)[0])
    return None
