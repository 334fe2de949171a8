"""One stage as Dask tasks: submit them all, and collect each outcome as it comes."""

import pickle
import queue
import secrets
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hepta_dask.errors import ClusterError
from hepta_dask.run.failures import MORE_MEMORY, Failure
from hepta_dask.run.job import Job
from hepta_dask.run.tasks import TaskError, Ticket, count_starts, run_task
from hepta_dask.tracking.stage import Index

if TYPE_CHECKING:
    from distributed import Client, Future

RETRIES = 2
"""For a task that raises. Dask itself runs again one whose worker dies, three times."""
FATAL_STARTS = 2
"""Dask also blames tasks that only waited on a dying worker. So a blamed task is submitted again,
until it has itself started this often without an end."""
MOST_ROUNDS = 10
"""The bound on that, for workers that die whatever they are given."""

_KILLED = "Its worker died each time, most likely for lack of memory."

Outcome = tuple[Index, Failure | None]


class Dispatcher:
    """Sends the tasks of one job to one client."""

    def __init__(self, client: "Client", job: Job) -> None:
        self._client = client
        self._ticket = Ticket(str(job.folder), secrets.token_hex(4))
        self._job = None if job.manifest.index else self._ship(job)
        self._rounds = 0

    def run(self, stage: str, indices: list[Index]) -> Iterator[Outcome | None]:
        """Yield each task's outcome, and None whenever half a second passes without one."""
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        waiting = self._submit(stage, indices, finished)
        deaths: Counter[Index] = Counter()
        try:
            while waiting:
                try:
                    future = finished.get(timeout=0.5)
                except queue.Empty:
                    yield None
                    continue
                index = waiting.pop(future)
                failure = _failure(future, stage, index)
                killed = failure is not None and failure.cause == _KILLED
                future.release()  # So that Dask does not redo a task to replace a lost receipt.
                deaths[index] += killed
                if killed and deaths[index] < MOST_ROUNDS and not self._is_fatal(stage, index):
                    waiting |= self._submit(stage, [index], finished, suspect=True)
                else:
                    yield index, failure
        finally:
            for future in waiting:
                future.release()

    def _is_fatal(self, stage: str, index: Index) -> bool:
        return count_starts(self._ticket, stage, index) >= FATAL_STARTS

    def _submit(
        self,
        stage: str,
        indices: list[Index],
        finished: "queue.SimpleQueue[Future]",
        suspect: bool = False,
    ) -> "dict[Future, Index]":
        """Keys are never reused, because a client answers a known key with its old result."""
        self._rounds += 1
        keys = [(stage, *index, f"{self._ticket.driver}.{self._rounds}") for index in indices]
        futures = self._client.map(
            run_task,
            indices,
            key=keys,
            retries=RETRIES,
            ticket=self._ticket,
            name=stage,
            job=self._job,
            suspect=suspect,
        )
        for future in futures:
            future.add_done_callback(finished.put)
        return dict(zip(futures, indices, strict=True))

    def _ship(self, job: Job) -> "Future":
        """Send an in-memory input as a task, which unlike scattered data outlives any worker."""
        import cloudpickle

        content = cloudpickle.dumps(Job(job.folder, job.manifest, job.fields))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(pickle.loads, content, key=("input", self._ticket.driver))


def _failure(future: "Future", stage: str, index: Index) -> Failure | None:
    from distributed import KilledWorker

    if future.status == "cancelled":
        raise ClusterError(
            "The Dask scheduler dropped the run's tasks, or was lost. The finished tiles are kept: "
            "go on with `hepta rerun`."
        )
    if future.status != "error":
        return None
    error = future.exception()
    if isinstance(error, TaskError):
        return error.failure
    if isinstance(error, KilledWorker):
        return Failure(stage, index, _KILLED, MORE_MEMORY, error.last_worker.host)
    remedy = "Check that the workers have the same version of hepta-dask as the driver."
    return Failure(stage, index, f"{type(error).__name__}: {error}", remedy, "", repr(error))
