"""Taking over a run folder of format 1, whose stamps did not cover how the input is read."""

import shutil
from collections.abc import Iterator

from hepta_dask.engine import store
from hepta_dask.engine.stage import KEPT, Task
from hepta_dask.field.migration import release_1_fingerprint
from hepta_dask.products.tracks.axes import DESCEND
from hepta_dask.products.tracks.release_1 import inherited_path
from hepta_dask.products.tracks.tile import TRACK
from hepta_dask.run.failures import read_failures
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job


def fingerprint(job: Job) -> str:
    """What format 1 stored of a Dataset."""
    return store.make_stamp([release_1_fingerprint(it, range(len(it.axis))) for it in job.fields])


def hand_over_results(old: Job, new: Job) -> None:
    """Offer each tile that is still current to the task that would compute it.

    None is trusted if the tiles disagreed, since they may have been read in two ways.
    """
    shutil.rmtree(old.folder / KEPT / "contour", ignore_errors=True)
    failures = read_failures(RunFolder(old.folder))
    disagreed = any("no continuation" in it.cause for it in failures)  # It stored only these words.
    if disagreed or not old.manifest.index:
        return
    for task, stamp in _old_stamps(old):
        path = old.folder / KEPT / task.stage / f"{task}.bin"
        current = old.graph.stamps[task]
        if current == new.graph.stamps.get(task) and store.read_stamp(path) == stamp:
            inherited_path(old.folder, current).parent.mkdir(exist_ok=True)
            path.replace(inherited_path(old.folder, current))


def _old_stamps(job: Job) -> Iterator[tuple[Task, str]]:
    if job.manifest.snapshots is not None:
        for task in job.graph.stages[DESCEND].tasks():
            field = job.field(*task.at)
            version = release_1_fingerprint(field, range(len(field.axis)))
            yield task, store.make_stamp(1, task.at, job.crossings, version)
        return
    plan = job.plan
    axis = job.plan.field.axis
    for task in job.graph.stages[TRACK].tasks():
        window = plan.tiling.window(*task.at)
        first = window.steps.start
        stop = window.steps.stop
        ranges = [(span.start, span.stop) for span in window]
        version = release_1_fingerprint(plan.field, window.steps)
        times = axis.values[first:stop].tolist(), axis.broken[first : stop - 1].tolist()
        yield task, store.make_stamp(1, plan.epsilon, plan.crossings, ranges, version, *times)
