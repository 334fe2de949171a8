"""Telling the user, and `hepta status` in another shell, how a run is going."""

import math
import time
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hepta_dask.core.files import write_json
from hepta_dask.core.reporting import ProgressBars, logger
from hepta_dask.engine.stage import Task
from hepta_dask.run.folder import RunFolder

if TYPE_CHECKING:
    from hepta_dask.engine.graph import Graph, Needs


class Progress:
    """Counts finished tasks for the bars, and for progress.json about once a second."""

    def __init__(self, folder: RunFolder, bars: ProgressBars) -> None:
        self._path = folder.progress_file
        self._bars = bars
        self._content: dict[str, Any] = {}
        self._written = 0.0
        self._left: Counter[str] = Counter()
        self._totals: dict[str, int] = {}
        self._task_seconds: dict[str, float] = {}
        self._first_result: tuple[float, float] | None = None

    def update(self, **facts: Any) -> None:
        """Write these facts to progress.json, with all that it has."""
        self._content |= facts
        self._written = time.monotonic()
        with suppress(OSError):  # The tasks report a full disk.
            write_json(self._path, self._content)

    def begin(self, graph: "Graph", needs: "Needs") -> float:
        """Start to count, and return roughly the CPU time of what is left."""
        self._left = Counter(task.stage for task in needs)
        self._first_result = None
        stages = [graph.stages[name] for name in self._left if graph.stages[name].seconds]
        self._totals = {stage.name: math.prod(stage.shape) for stage in stages}
        self._task_seconds = {
            stage.name: stage.seconds / self._totals[stage.name] for stage in stages
        }
        for stage in stages:
            total = self._totals[stage.name]
            if stage.shown and (done := total - self._left[stage.name]):
                logger.info(f"{stage.name}: {done:,} of {total:,} tasks are already done.")
            self._bars.advance(stage.name, total - self._left[stage.name], total)
        self._record()
        return self._work_left()

    def advance(self, task: Task | None) -> None:
        """Count a finished task, or only let time pass."""
        if task and (total := self._totals.get(task.stage)):
            self._left[task.stage] -= 1
            self._bars.advance(task.stage, total - self._left[task.stage], total)
            self._first_result = self._first_result or (time.monotonic(), self._work_left())
        if time.monotonic() - self._written >= 1.0:
            self._record()

    def _work_left(self) -> float:
        return sum(seconds * self._left[name] for name, seconds in self._task_seconds.items())

    def _record(self) -> None:
        """Write the first stage that is not done, and an estimate of the time left.

        The pace is measured from the first result, so that waiting in the queue is left out.
        """
        if not self._totals:
            return
        now = time.monotonic()
        left = self._work_left()
        since, left_then = self._first_result or (now, left)
        unfinished = [name for name in self._totals if self._left[name]]
        stage = unfinished[0] if unfinished else list(self._totals)[-1]
        self.update(
            stage=stage,
            done=self._totals[stage] - self._left[stage],
            total=self._totals[stage],
            seconds_left=left * (now - since) / (left_then - left) if left_then > left else None,
        )
