"""What runs on a worker. A task is given the run folder and an index, and returns nothing."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from hepta_dask.engine.stage import Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.errors import InputError
from hepta_dask.field.sources.addresses import sharing_chunks
from hepta_dask.kernels.fields.shuffle import unshuffle
from hepta_dask.run.failures import Failure, describe_failure
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job


class TaskError(Exception):
    """Carries a failure from the worker to the driver."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure

    def __str__(self) -> str:
        return self.failure.cause


def warm_up() -> None:
    """Load what every process of a run needs. The local pool calls this once, before it forks."""
    import h5py  # noqa: F401
    import netCDF4  # noqa: F401

    from hepta_dask.products.tracks import product  # noqa: F401

    unshuffle(np.zeros((2, 1), np.uint8), 0, 1)  # The first kernel loads the whole compiler.


def run_task(scratch: str, task: Task, suspect: bool, job: Job | None, *_needs: None) -> None:
    """Run one task for the driver with this scratch folder. Only an in-memory input sends `job`.

    A `suspect` has been blamed for the death of workers, and leaves a mark each time it starts.
    """
    try:
        workspace = _workspace(scratch, job)
        if suspect:
            with _marks(workspace, task).open("ab") as tally:
                tally.write(b".")
        with sharing_chunks(RunFolder(workspace.folder).chunks):
            workspace.run(task)
    except Exception as error:
        failure = describe_failure(task, error)
    else:
        return
    raise TaskError(failure)  # Outside the handler, since Dask would pickle the error behind it.


def count_starts(workspace: Workspace, task: Task) -> int:
    """Count how often a task has started since it became a suspect."""
    try:
        return len(_marks(workspace, task).read_bytes())
    except FileNotFoundError:
        return 0


def _marks(workspace: Workspace, task: Task) -> Path:
    return workspace.scratch / f"{task.stage}-{task}.starts"


@lru_cache(maxsize=1)
def _workspace(scratch: str, job: Job | None) -> Workspace:
    """Build the graph, once for each driver.

    Each has its own scratch folder, so a long-lived worker never uses an old plan.
    """
    folder = RunFolder(Path(scratch).parents[1])
    if not folder.plan_file.exists():
        raise InputError(
            f"The workers cannot see {folder.path}. Put the output on a file system that they "
            "share with the driver."
        )
    return Workspace((job or Job.load(folder)).graph, Path(scratch))
