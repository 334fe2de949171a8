"""Taking over a run folder of release 1, whose stamps did not cover how the input is read.

For a run that release 1 had no part in, these functions change nothing.
"""

import shutil
from collections.abc import Iterator

from hepta_dask.engine import store
from hepta_dask.engine.stage import KEPT, Task
from hepta_dask.field.migration import release_1_fingerprint
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.products.tracks.axes import DESCEND
from hepta_dask.products.tracks.release_1 import inherited_path
from hepta_dask.products.tracks.tile import TRACK
from hepta_dask.run.failures import read_failures
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job


def release_1_digest(job: Job) -> str:
    """Digest a Dataset as release 1 did for its manifest."""
    versions = [release_1_fingerprint(field, range(len(field.axis))) for field in job.fields]
    return store.make_stamp(versions)


def doubts_about(job: Job, old: Job) -> list[str]:
    """List what cannot be verified of the input with which a stored run goes on."""
    return job.field().doubts_since(old.field() if _has_release_1_index(old) else None)


def freeze_old_outputs(job: Job, old: Job, finished: list[str], fingerprint: str) -> Job:
    """Leave release 1's outputs as they are, unless something has to be built on their stages.

    That holds only while the input, of which the job has this `fingerprint`, is the same.
    """
    before = old.fingerprint() if _has_release_1_index(old) else job.manifest.fingerprint
    records = job.manifest.products
    frozen = set()
    if fingerprint == before:
        frozen = {name for name in finished if records[name].stamp}  # New settings have none.
    if job.manifest.format_version != 1:
        frozen = {name for name in frozen if records[name].frozen}
    frozen -= {need for name in records.keys() - frozen for need in PRODUCTS[name].needs}
    marked = {
        name: record.model_copy(update={"frozen": name in frozen})
        for name, record in records.items()
    }
    return job.with_manifest(products=marked)


def hand_over_tiles(old: Job, new: Job) -> None:
    """Offer each tile of release 1 that is still current to the task that would compute it.

    None is trusted if the tiles disagreed, since they may have been read in two ways.
    """
    if old.manifest.format_version != 1:
        return
    shutil.rmtree(old.folder / KEPT / "contour", ignore_errors=True)
    # Release 1 recorded no kind of failure, but only these words, which can no longer change.
    failures = read_failures(RunFolder(old.folder))
    disagreed = any("no continuation" in failure.cause for failure in failures)
    if disagreed or not old.manifest.index:
        return
    for task, stamp in _old_stamps(old):
        path = old.folder / KEPT / task.stage / f"{task}.bin"
        current = old.graph.stamps[task]
        if current == new.graph.stamps.get(task) and store.read_stamp(path) == stamp:
            inherited_path(old.folder, current).parent.mkdir(exist_ok=True)
            path.replace(inherited_path(old.folder, current))


def _has_release_1_index(job: Job) -> bool:
    return job.manifest.format_version == 1 and bool(job.manifest.index)


def _old_stamps(job: Job) -> Iterator[tuple[Task, str]]:
    """Yield each tile with the stamp that release 1 gave it."""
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
