"""The record that a task leaves when it has failed for good."""

import errno
import shutil
import socket
import traceback
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from hepta_dask.engine.stage import Index, Task
from hepta_dask.errors import DamagedResultError, HeptaError, ReadError
from hepta_dask.field.sources.addresses import is_address
from hepta_dask.files import read_json, write_json
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.settings import for_stored_run

# The remedies that the driver acts on.
MORE_MEMORY = "Give each worker more memory."
MORE_SPACE = "Free some space, or raise the quota."
REDO = "A damaged result is computed again."


class Failure(NamedTuple):
    """Why one task failed."""

    stage: str
    task: Index
    cause: str
    """One sentence, the same for all the tasks that failed for one reason."""
    remedy: str
    """What to do before `hepta rerun`."""
    host: str
    traceback: str = ""
    file: str | None = None
    """The file at fault, where one is."""
    ranges: dict[str, list[int]] | None = None
    """The first and last step, row and column that the task reads."""
    period: str | None = None
    inputs: list[str] | None = None
    """The files that the task reads."""


def failure_of(task: Task, error: Exception) -> Failure:
    """Describe an error where it was raised, while its host and traceback are known."""
    cause, remedy, file = _diagnose(error)
    trace = "".join(traceback.format_exception(error))
    return Failure(*task, cause, remedy, socket.gethostname(), trace, file)


def _diagnose(error: Exception) -> tuple[str, str, str | None]:
    """The cause, the remedy, and the file at fault."""
    if isinstance(error, ReadError):
        remedy = "" if is_address(error.path) else "Restore or replace that file."
        return for_stored_run(str(error)), remedy, error.path
    if isinstance(error, DamagedResultError):
        return str(error), REDO, str(error.path)
    if isinstance(error, HeptaError):
        return str(error), "", None
    if isinstance(error, MemoryError):
        return "The worker ran out of memory.", MORE_MEMORY, None
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The run folder is full: {error.strerror}.", MORE_SPACE, None
    return f"{type(error).__name__}: {error}", "The traceback is in the failure's record.", None


def record_failure(folder: RunFolder, failure: Failure) -> None:
    """Store a failure. A full disk must not hide the failure that it caused."""
    with suppress(OSError):
        name = f"{failure.stage}-{Task(failure.stage, failure.task)}.json"
        write_json(folder.failures / name, failure._asdict())


def read_failures(folder: RunFolder) -> list[Failure]:
    """The failures of the latest driver, in order of stage and task."""
    records = filter(None, map(read_json, folder.failures.glob("[!.]*.json")))
    failures = (Failure(**record | {"task": tuple(record["task"])}) for record in records)
    return sorted(failures, key=lambda failure: (failure.stage, failure.task))


def forget_failures(folder: RunFolder) -> None:
    """Clear the records, as a driver does before it tries those tasks again."""
    shutil.rmtree(folder.failures, ignore_errors=True)


def group_by_cause(failures: Iterable[Failure]) -> list[list[Failure]]:
    """The commonest cause first."""
    groups: dict[tuple[str, str], list[Failure]] = {}
    for failure in failures:
        groups.setdefault((failure.stage, failure.cause), []).append(failure)
    return sorted(groups.values(), key=len, reverse=True)
