"""How a run gains from more workers: its tasks are timed once, and replayed on 1 to 1,024.

Each task runs alone in this process, and its CPU time is taken: the files are in memory. The
real scheduler is then given the same graph, whose tasks now return at once, and all its CPU
time counts as serial.
"""

import heapq
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.series import global_series
from hepta_dask import cluster
from hepta_dask.cluster import Capacity, ClusterSettings
from hepta_dask.engine.graph import Needs
from hepta_dask.engine.stage import Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.field.series.scan import indexing_with
from hepta_dask.run.dispatch import run_on_dask
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.planning import store_plan
from hepta_dask.run.settings import parse_settings
from hepta_dask.run.workers import Workers

SHORT, LONG, THIRTY_YEARS = 199, 1000, 10_957
"""Days. The first two get tiles of one length, so that only their number differs."""
REPEATS = 2
WORKERS = (1, 4, 16, 64, 256, 1024)
BANDWIDTH = 10e9
"""Bytes a second that the projection assumes of the file system, for all workers together."""

_MEMORY = 4_000_000_000


class Recording(NamedTuple):
    """A graph with its costs, in seconds."""

    needs: Needs
    tasks: dict[Task, float]
    driver: float
    """All that the driver does alone, and a worker's loading of the plan."""
    scheduling: float
    """CPU time of the scheduler and its client, for each task."""
    latency: float
    """From the end of a task to the start of one that waited for it."""
    traffic: float
    """Bytes read and written."""

    @property
    def work(self) -> float:
        return sum(self.tasks.values()) + self._serial

    @property
    def chain(self) -> float:
        """The time that no number of workers shortens."""
        ends: dict[Task, float] = {}
        for task, needs in self.needs.items():
            ends[task] = max(map(ends.get, needs), default=0.0) + self.latency + self.tasks[task]
        return max(ends.values()) + self._serial

    @property
    def _serial(self) -> float:
        return self.driver + self.scheduling * len(self.tasks)

    def replay(self, workers: int) -> float:
        """Simulate a scheduler that hands one ready task at a time to a free worker."""
        followers, waiting = defaultdict(list), {task: len(it) for task, it in self.needs.items()}
        for task, needs in self.needs.items():
            for need in needs:
                followers[need].append(task)
        ready = [(0.0, task) for task, count in waiting.items() if not count]
        free, clock, ends, earliest = [0.0] * workers, 0.0, [], defaultdict(float)
        heapq.heapify(ready)
        while ready:
            since, task = heapq.heappop(ready)
            clock = max(clock, since) + self.scheduling
            ends.append(max(clock, free[0]) + self.tasks[task])
            heapq.heapreplace(free, ends[-1])
            for follower in followers[task]:
                waiting[follower] -= 1
                earliest[follower] = max(earliest[follower], ends[-1] + self.latency)
                if not waiting[follower]:
                    heapq.heappush(ready, (earliest[follower], follower))
        return self.driver + max(ends)


def measure(data: Path, eddies: bool) -> dict[str, float]:
    """Measure the growth of the work and of the longest chain, and project the times."""
    record(global_series(data, 20), eddies)  # Kernels and libraries load once.
    (short, _), (long, job) = (_least(global_series(data, n), eddies) for n in (SHORT, LONG))
    work, chain = long.work - short.work, long.chain - short.chain
    figures = {
        "work, ms a day": 1e3 * work / (LONG - SHORT),
        "longest chain, ms a day": 1e3 * chain / (LONG - SHORT),
        "of that the driver's": 1e3 * (long.driver - short.driver) / (LONG - SHORT),
        "growth of work / growth of chain": work / chain,
        "scheduler, ms a task": 1e3 * long.scheduling,
        **{f"{LONG} days replayed on {count}, s": long.replay(count) for count in WORKERS},
    }
    for count in WORKERS:
        decades = lengthened(short, long, job, count)
        seconds = max(decades.replay(count), decades.traffic / BANDWIDTH)
        figures[f"30 years projected on {count}, s"] = seconds
    return figures | {"30 years, GB read and written": decades.traffic / 1e9}


def _least(paths: list[Path], eddies: bool) -> tuple[Recording, Job]:
    """Each cost at its least, since one task's bad luck would pass for growth of the chain.

    With eddies the work is four times as much, and one recording is enough.
    """
    recordings, jobs = zip(
        *(record(paths, eddies) for _ in range(1 if eddies else REPEATS)), strict=True
    )
    tasks = {task: min(it.tasks[task] for it in recordings) for task in recordings[0].tasks}
    names = "driver", "scheduling", "latency"
    costs = {name: min(getattr(it, name) for it in recordings) for name in names}
    return recordings[0]._replace(tasks=tasks, **costs), jobs[0]


def record(paths: list[Path], eddies: bool) -> tuple[Recording, Job]:
    """Do what `hepta run` does, with a clock on each step."""
    tasks: dict[Task, float] = {}

    def index(function: Callable[[Any], Any], shares: Sequence[Any], _: float) -> list[Any]:
        return [_timed(tasks, Task("index", (n,)), function, it) for n, it in enumerate(shares)]

    with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as name:
        folder, began = RunFolder(name), time.process_time()
        with indexing_with(index):
            job = Job.from_inputs(paths, folder.path, parse_settings({"eddies": eddies}))
        workers = Workers(ClusterSettings(workers=1), None, folder)
        job = store_plan(job.with_tiles(Capacity(1, _MEMORY)), workers)
        results = Workspace.begin(job.graph, folder.path)
        needs = job.graph.remaining(job.graph.needs, set())
        Workspace(Job.load(folder).graph, results.scratch)
        for task in needs:
            _timed(tasks, task, results.run, task)
        for work in job.work.values():
            work.output.publish(results)
        driver = time.process_time() - began - sum(tasks.values())

        scheduling, latency = _scheduler_costs(job, results, needs)
        began = time.process_time()
        folder.sweep()
        driver += time.process_time() - began
        kept, output = (_size(list(folder.path.glob(it))) for it in ("tiles/*/*", "*.nc"))
    traffic = (2 + eddies) * _size(paths) + 3 * kept + output  # Kept results are read twice.
    return Recording(
        _after_indexing(tasks, needs), tasks, driver, scheduling, latency, traffic
    ), job


def lengthened(short: Recording, long: Recording, job: Job, workers: int) -> Recording:
    """Plan the graph of thirty years, with the recorded cost of each stage."""
    axis, steps = job.field().axis, np.arange(THIRTY_YEARS)
    axis = replace(axis, values=axis.values[0] + steps, broken=np.zeros(len(steps) - 1, bool))
    longer = replace(job, fields=(replace(job.field(), axis=axis),))
    graph, factor = longer.with_tiles(Capacity(workers, _MEMORY)).graph, THIRTY_YEARS / LONG
    spent = Counter[str]()
    for task, seconds in long.tasks.items():
        spent[task.stage] += factor * seconds
    if "track" in spent:  # Each layer of tiles reads one snapshot again.
        layers = graph.stages["track"].shape[0] / THIRTY_YEARS, job.plan.tiling.shape[0] / LONG
        spent["track"] *= (1 + layers[0]) / (1 + layers[1])
    indexing = round(factor * sum(task.stage == "index" for task in long.tasks))
    names = [*(Task("index", (n,)) for n in range(indexing)), *graph.needs]
    counts = Counter(task.stage for task in names)
    tasks = {task: spent[task.stage] / counts[task.stage] for task in names}
    growth = (long.driver - short.driver) * (THIRTY_YEARS - LONG) / (LONG - SHORT)
    return long._replace(
        needs=_after_indexing(tasks, graph.needs),
        tasks=tasks,
        driver=long.driver + growth,
        traffic=factor * long.traffic,
    )


def _timed(tasks: dict[Task, float], task: Task, function: Callable[[Any], Any], item: Any) -> Any:
    began = time.process_time()
    result = function(item)
    tasks[task] = time.process_time() - began
    return result


def _size(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)


def _after_indexing(tasks: dict[Task, float], needs: Needs) -> Needs:
    indexing = [task for task in tasks if task.stage == "index"]
    return {task: [] for task in indexing} | {task: it or indexing for task, it in needs.items()}


def _scheduler_costs(job: Job, results: Workspace, needs: Needs) -> tuple[float, float]:
    """CPU time for each task of the graph, and wall time for each when they form one line."""
    order = list(needs)
    line = {task: order[n - 1 : n] for n, task in enumerate(order)}
    settings, costs = ClusterSettings(workers=1, dashboard="off"), []
    with cluster.connect(settings, job.folder, print, preload="hepta_dask.run.tasks") as session:
        for graph, clock in ((needs, time.time), (needs, time.process_time), (line, time.time)):
            began = clock()
            for outcome in run_on_dask(session.client, job, results, graph):
                if outcome is None:
                    session.check()
            costs.append((clock() - began) / len(graph))
    return costs[1], costs[2]
