"""Stages as one graph of tasks, each with a stamp that covers all that it depends on."""

from collections.abc import Container, Iterable
from functools import cached_property

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.engine.stage import Stage, Task
from hepta_dask.engine.store import make_stamp

Needs = dict[Task, list[Task]]
"""Tasks with those that they wait for, in an order in which they can be run."""


class Graph:
    """Stages in an order in which each follows those that it needs."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        self.stages = {stage.name: stage for stage in stages}

    @cached_property
    def needs(self) -> Needs:
        """Each task with those that it waits for."""
        return {
            task: [*stage.needs(*task.at), *stage.after(*task.at)]
            for stage in self.stages.values()
            for task in stage.tasks()
        }

    @cached_property
    def stamps(self) -> dict[Task, str]:
        """The stamp of each task. A change to any task changes that of all that follows it."""
        stamps: dict[Task, str] = {}
        for task in self.needs:
            stage = self.stages[task.stage]
            earlier = [stamps[need] for need in stage.needs(*task.at)]
            stamps[task] = make_stamp(task, stage.revision, stage.inputs(*task.at), earlier)
        return stamps

    def stamp_tables(self) -> dict[str, Array]:
        """Put the stamps of each stage into an array of its shape."""
        tables = {}
        for name, stage in self.stages.items():
            stamps = [self.stamps[task] for task in stage.tasks()]
            tables[name] = np.array(stamps, "S").reshape(stage.shape)
        return tables

    def remaining(self, goals: Iterable[Task], done: Container[Task]) -> Needs:
        """Find what must be run to reach the goals.

        A task that is done needs nothing. But it stays in the graph while something before it is
        computed again, since the tasks after it may read that too.
        """
        wanted = set(goals)
        for task, needs in reversed(self.needs.items()):
            if task in wanted and task not in done:
                wanted.update(needs)
        left: Needs = {}
        for task, needs in self.needs.items():
            waits_for = [need for need in needs if need in left]
            is_left = bool(waits_for) if task in done else task in wanted
            if is_left:
                left[task] = waits_for
        return left
