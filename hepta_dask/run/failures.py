"""The record that a task leaves when it has failed for good, and the command that mends it.

A worker describes the error (`tasks.run_task`), the driver stores it in `failures/`, and
`hepta status` reads it there.
"""

import errno
import math
import shutil
import socket
import traceback
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.files import read_json, write_json
from hepta_dask.engine.stage import Index, Task
from hepta_dask.errors import DamagedResultError, HeptaError, ReadError
from hepta_dask.field.sources.addresses import is_address
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.settings import as_flags, for_stored_run

MORE_MEMORY = "Give each worker more memory."

Kind = Literal["memory", "space", "damage", "other"]
"""A lack of memory or of disk, and a damaged result, are the failures that a driver acts on."""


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
    kind: Kind = "other"


def describe_failure(task: Task, error: Exception) -> Failure:
    """Describe an error where it was raised, while its host and traceback are known."""
    trace = "".join(traceback.format_exception(error))
    failure = partial(Failure, *task, host=socket.gethostname(), traceback=trace)
    if isinstance(error, ReadError):
        remedy = "" if is_address(error.path) else "Restore or replace that file."
        return failure(for_stored_run(str(error)), remedy, file=error.path)
    if isinstance(error, DamagedResultError):
        remedy = "A damaged result is computed again."
        return failure(str(error), remedy, file=str(error.path), kind="damage")
    if isinstance(error, HeptaError):
        return failure(str(error), "")
    if isinstance(error, MemoryError):
        return failure("The worker ran out of memory.", MORE_MEMORY, kind="memory")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = f"The run folder is full: {error.strerror}."
        return failure(cause, "Free some space, or raise the quota.", kind="space")
    cause = f"{type(error).__name__}: {str(error).rstrip('.')}."
    return failure(cause, "The traceback is in the failure's record.")


def record_failure(folder: RunFolder, failure: Failure) -> None:
    """Store a failure. A full disk must not hide the failure that it caused."""
    with suppress(OSError):
        name = f"{failure.stage}-{Task(failure.stage, failure.task)}.json"
        write_json(folder.failures / name, failure._asdict())


def read_failures(folder: RunFolder) -> list[Failure]:
    """Read the failures of the latest driver, in order of stage and task."""
    records = filter(None, map(read_json, folder.failures.glob("[!.]*.json")))
    failures = (Failure(**record | {"task": tuple(record["task"])}) for record in records)
    return sorted(failures, key=lambda failure: (failure.stage, failure.task))


def forget_failures(folder: RunFolder) -> None:
    """Clear the records, as a driver does before it tries those tasks again."""
    shutil.rmtree(folder.failures, ignore_errors=True)


def group_by_cause(failures: Iterable[Failure]) -> list[list[Failure]]:
    """Group failures by their stage and cause, with the commonest first."""
    groups: dict[tuple[str, str], list[Failure]] = {}
    for failure in failures:
        groups.setdefault((failure.stage, failure.cause), []).append(failure)
    return sorted(groups.values(), key=len, reverse=True)


def rerun_options(
    settings: ClusterSettings,
    *,
    submitted: bool,
    failures: Sequence[Failure] = (),
    memory: int | None = None,
) -> list[str]:
    """List the options with which `hepta rerun` finishes a run in the way that it was begun.

    They are those that the run folder does not remember. `memory` is what each worker had, and is
    doubled if that was too little.
    """
    options = {"scheduler": settings.scheduler}
    if settings.allocation:
        options = settings.model_dump(include={"allocation", "cluster", "jobs", "memory"})
    if memory and any(failure.kind == "memory" for failure in failures):
        tenths_of_gb = math.ceil(2 * memory / 1e8)
        options["memory"] = f"{tenths_of_gb / 10:g}GB"
    return ["--submit", *as_flags(options)] if submitted else as_flags(options)


def rerun_command(folder: RunFolder) -> str:
    """Spell out the rerun that the latest driver, or else its submission, has advised."""
    record = read_json(folder.progress_file) or read_json(folder.submission_file) or {}
    return folder.command("rerun", *record.get("mend", []))
