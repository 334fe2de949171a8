"""Where the results of tasks are, and whether they can be trusted."""

import secrets
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hepta_dask.engine import store
from hepta_dask.engine.graph import Graph
from hepta_dask.engine.stage import KEPT, SCRATCH, WARNINGS, Stage, Task
from hepta_dask.errors import DamagedResultError

_STAMPS = "stamps.bin"


class Workspace:
    """The results of one driver's graph. No result is ever read without a look at its stamp.

    The driver stores the stamps, so that a worker has no need to work out those of a long chain.
    """

    def __init__(self, graph: Graph, scratch: Path) -> None:
        self.graph = graph
        self.scratch = scratch
        """A folder of this driver's own, so that an earlier driver's workers cannot disturb it."""
        self.folder = scratch.parents[1]
        self._stamps, facts = store.view(scratch / _STAMPS)
        self.remote: bool = facts["host"] != socket.gethostname()
        """Whether this machine could crash, and lose what it wrote, while the driver goes on."""

    @classmethod
    def begin(cls, graph: Graph, folder: Path) -> "Workspace":
        """Prepare a run folder for the tasks of a graph."""
        scratch = folder / SCRATCH / secrets.token_hex(4)
        store.save(scratch / _STAMPS, graph.stamp_tables(), {"host": socket.gethostname()})
        return cls(graph, scratch)

    def path(self, task: Task) -> Path:
        """Give the file of a task's result."""
        parent = self.folder / KEPT if self.graph.stages[task.stage].kept else self.scratch
        return parent / task.stage / f"{task}.bin"

    def stamp(self, task: Task) -> str:
        """Look up the stamp that a task's result must have."""
        return str(self._stamps[task.stage][task.at].decode())

    def load(self, stage: str, *index: int) -> store.Stored:
        """Read a result, after a test of its checksum. Raises `DamagedResultError`."""
        task = Task(stage, index)
        return store.load(self.path(task), self.stamp(task))

    def view(self, stage: str, *index: int) -> store.Stored:
        """Map a result for a reader of a few rows. Its checksum is left to the other readers."""
        task = Task(stage, index)
        return store.view(self.path(task), self.stamp(task))

    def warnings(self, task: Task) -> list[str]:
        """List what a finished task has to tell the user."""
        if self.graph.stages[task.stage].warns:
            with suppress(DamagedResultError):  # Whoever needs the result will find that.
                return list(self.view(task.stage, *task.at).facts.get(WARNINGS, []))
        return []

    def run(self, task: Task) -> None:
        """Compute and store a result, unless it is there: Dask repeats what lost workers did."""
        path = self.path(task)
        stamp = self.stamp(task)
        if store.read_stamp(path) != stamp:
            arrays, facts = self.graph.stages[task.stage].compute(self, *task.at)
            store.save(path, arrays, facts, stamp)


def run_here(stages: Iterable[Stage], folder: Path) -> Workspace:
    """Run every task in this thread, with no cluster and no record of failures."""
    workspace = Workspace.begin(Graph(stages), folder)
    for task in workspace.graph.needs:
        workspace.run(task)
    return workspace
