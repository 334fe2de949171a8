"""Running a graph, on Dask or in this process, and collecting each outcome as it comes.

A task that needs a failed one is not run, and has no outcome.
"""

import pickle
import queue
import secrets
import warnings
from collections.abc import Container, Generator
from typing import TYPE_CHECKING, Any

from hepta_dask.engine.graph import Needs
from hepta_dask.engine.stage import Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.errors import ClusterError
from hepta_dask.run.failures import MORE_MEMORY, Failure, describe_failure
from hepta_dask.run.job import Job
from hepta_dask.run.tasks import TaskError, count_starts, run_task

if TYPE_CHECKING:
    from distributed import Client, Future

RETRIES = 2
"""For a task that raises. Dask itself runs again one whose worker dies, three times."""
FATAL_STARTS = 2
"""Dask also blames tasks that only waited on a dying worker. So a blamed task is submitted again,
until it has itself started this often without an end."""
MOST_ROUNDS = 10
"""The bound on that, for workers that die whatever they are given."""

Outcomes = Generator[tuple[Task | None, Failure | None], None, None]
"""Each task as it ends, with its failure if it has one. Whenever half a second passes without an
outcome, both are None."""


def run_in_process(workspace: Workspace, needs: Needs) -> Outcomes:
    """Run the tasks one after another, for work too small to repay the start of a cluster."""
    done: set[Task] = set()
    for task, earlier in needs.items():
        if done.issuperset(earlier):
            try:
                workspace.run(task)
            except Exception as error:
                yield task, describe_failure(task, error)
            else:
                done.add(task)
                yield task, None


def run_on_dask(client: "Client", job: Job, workspace: Workspace, needs: Needs) -> Outcomes:
    """Submit the whole graph, and then again what was held up by the death of workers."""
    from distributed import KilledWorker

    suspects: set[Task] = set()
    for rounds_left in reversed(range(MOST_ROUNDS)):
        errors: dict[Task, BaseException] = {}
        yield from _collect(_submit(client, job, workspace, needs, suspects), errors)
        again: Needs = {}
        for task in [task for task in needs if task in errors]:
            error = errors[task]
            waits_for = [need for need in needs[task] if need in errors]
            blamed = rounds_left and isinstance(error, KilledWorker)
            if waits_for:
                if all(need in again for need in waits_for):
                    again[task] = waits_for
            elif blamed and count_starts(workspace, task) < FATAL_STARTS:
                again[task] = []
                suspects.add(task)
            elif not _raised_by(task, error):
                yield task, _describe_dask_error(task, error)
        if not again:
            return
        needs = again


def _submit(
    client: "Client", job: Job, workspace: Workspace, needs: Needs, suspects: Container[Task]
) -> "dict[Future, Task]":
    """Hand the tasks to the scheduler as one graph.

    Keys are never reused, because a client answers a known key with its old result.
    """
    import cloudpickle
    from dask import task_spec

    token = secrets.token_hex(4)
    scratch = str(workspace.scratch)
    keys: dict[Task, Any] = {task: (task.stage, *task.at, token) for task in needs}
    graph: dict[Any, Any] = {}
    shipped = None
    if not job.manifest.index:  # As a task, which unlike scattered data outlives any worker.
        content = cloudpickle.dumps(Job(job.folder, job.manifest, job.fields))
        graph["input", token] = task_spec.Task(("input", token), pickle.loads, content)
        shipped = task_spec.TaskRef(("input", token))
    for task, key in keys.items():
        earlier = (task_spec.TaskRef(keys[need]) for need in needs[task])
        arguments = scratch, task, task in suspects, shipped, *earlier
        graph[key] = task_spec.Task(key, run_task, *arguments)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get(graph, list(keys.values()), sync=False, retries=RETRIES)
    return dict(zip(futures, keys, strict=True))


def _collect(futures: "dict[Future, Task]", errors: dict[Task, BaseException]) -> Outcomes:
    """Yield the outcomes that need no more thought, and put every error in `errors`.

    All futures are held to the end, which keeps finished tasks on the dashboard.
    """
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    waiting = len(futures)
    try:
        while waiting:
            try:
                future = finished.get(timeout=0.5)
            except queue.Empty:
                yield None, None
                continue
            waiting -= 1
            task = futures[future]
            if future.status == "cancelled":
                raise ClusterError(
                    "The Dask scheduler dropped the run's tasks, or was lost. The finished tiles "
                    "are kept: go on with `hepta rerun`."
                )
            if future.status != "error":
                yield task, None
                continue
            errors[task] = future.exception()
            if failure := _raised_by(task, errors[task]):
                yield task, failure
    finally:
        for future in futures:
            future.release()


def _raised_by(task: Task, error: BaseException) -> Failure | None:
    """Give the failure in an error, if it is this task's own: Dask hands it on to later tasks."""
    return error.failure if isinstance(error, TaskError) and error.failure[:2] == task else None


def _describe_dask_error(task: Task, error: BaseException) -> Failure:
    """Describe an error that the task did not raise itself."""
    from distributed import KilledWorker

    if isinstance(error, TaskError):  # From a finished task, which Dask repeated on a bad worker.
        return error.failure._replace(stage=task.stage, task=task.at)
    if isinstance(error, KilledWorker):
        cause = "Its worker died each time, most likely for lack of memory."
        return Failure(*task, cause, MORE_MEMORY, error.last_worker.host, kind="memory")
    remedy = "Check that the workers have the same version of hepta-dask as the driver."
    return Failure(*task, f"{type(error).__name__}: {error}", remedy, "", repr(error))
