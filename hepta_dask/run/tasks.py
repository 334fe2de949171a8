"""What runs on a worker. A task is given the run folder and an index, and returns nothing."""

import errno
import socket
import traceback
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from hepta_dask import store
from hepta_dask.errors import DamagedResultError, HeptaError, InputError, ReadError
from hepta_dask.run.failures import MORE_MEMORY, MORE_SPACE, REDO, Failure
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.stages import build_graph
from hepta_dask.tracking.stage import Index, Stage, result_path, scratch_path


class TaskError(Exception):
    """Carries a failure from the worker, where its host and traceback are known, to the driver."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure

    def __str__(self) -> str:
        return self.failure.cause


class Ticket(NamedTuple):
    """Which run a task belongs to."""

    folder: str
    driver: str
    """Differs for each driver, so that a long-lived worker never uses an outdated plan."""


def run_task(
    index: Index, *, ticket: Ticket, name: str, job: Job | None = None, suspect: bool = False
) -> None:
    """Run one task of a stage, unless its result is there. Only an in-memory input sends `job`.

    A `suspect` has been blamed for the death of workers, and leaves a mark each time it starts.
    """
    try:
        stage = _stages(ticket, job)[name]
        if suspect:
            marks = _marks(ticket, name, index)
            marks.parent.mkdir(parents=True, exist_ok=True)
            with marks.open("ab") as tally:
                tally.write(b".")
        if not is_done(Path(ticket.folder), stage, index):
            stage.compute(index)
    except Exception as error:
        cause, remedy, file = _diagnose(error)
        where = socket.gethostname(), traceback.format_exc()
        raise TaskError(Failure(name, index, cause, remedy, *where, file)) from None


def count_starts(ticket: Ticket, name: str, index: Index) -> int:
    """How often a task has started since it became a suspect."""
    try:
        return len(_marks(ticket, name, index).read_bytes())
    except FileNotFoundError:
        return 0


def _marks(ticket: Ticket, name: str, index: Index) -> Path:
    return scratch_path(Path(ticket.folder), f"{name}-starts", *index)


def is_done(folder: Path, stage: Stage, index: Index) -> bool:
    """Whether a task has a kept result that is sound and current."""
    path = result_path(folder, stage.name, index)
    return stage.stamp is not None and path.exists() and store.is_sound(path, stage.stamp(index))


@lru_cache(maxsize=1)
def _stages(ticket: Ticket, job: Job | None) -> dict[str, Stage]:
    folder = RunFolder(ticket.folder)
    if not folder.plan_file.exists():
        raise InputError(
            f"The workers cannot see {ticket.folder}. Put the output on a file system that they "
            "share with the driver."
        )
    return {stage.name: stage for stage in build_graph(job or Job.load(folder)).stages}


def _diagnose(error: Exception) -> tuple[str, str, str | None]:
    """The cause, the remedy, and the file at fault."""
    if isinstance(error, ReadError):
        return str(error), "Restore or replace that file.", error.path
    if isinstance(error, DamagedResultError):
        return str(error), REDO, str(error.path)
    if isinstance(error, HeptaError):
        return str(error), "", None
    if isinstance(error, MemoryError):
        return "The worker ran out of memory.", MORE_MEMORY, None
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The run folder is full: {error.strerror}.", MORE_SPACE, None
    return f"{type(error).__name__}: {error}", "The traceback is in the failure's record.", None
