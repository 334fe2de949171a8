"""Making a job the plan of its folder, without losing what the plan before had made."""

import secrets
from collections.abc import Callable

from hepta_dask import store
from hepta_dask._version import FORMAT_VERSION
from hepta_dask.products import PRODUCTS
from hepta_dask.reporting import Reporter
from hepta_dask.run import planning, release_1
from hepta_dask.run.folder import INDEX, Manifest, ProductRecord, RunFolder
from hepta_dask.run.job import Job


def adopt(job: Job, folder: RunFolder, memory: float, reporter: Reporter) -> Job:
    """Store a job whose fields are in memory. The caller holds the lock.

    Products that are new, or have new settings, must fit a worker with `memory` bytes.
    """
    old = Job(folder.path, folder.read_manifest()) if folder.plan_file.exists() else None
    fingerprint, from_release_1 = job.fingerprint(), job.manifest.format_version == 1
    indexed = old if old and from_release_1 and old.manifest.index else None
    if old:
        for text in job.field().doubts_since(indexed.field() if indexed else None):
            reporter.warn(text)
    stored = indexed.fingerprint() if indexed else None
    unchanged = fingerprint == (stored or job.manifest.fingerprint)
    finished = folder.finished(old.manifest) if old else {}
    job = _frozen_where_possible(job, set(finished) if unchanged else set(), from_release_1)
    if not job.work:
        return job
    products = dict(job.manifest.products)
    planning.require_memory(job, [name for name in job.work if not products[name].stamp], memory)

    for name, (_, output) in job.work.items():
        stamp = store.make_stamp([job.graph.stamps[goal] for goal in output.goals])
        settings = job.settings(name).model_dump(mode="json")
        products[name] = ProductRecord(settings=settings, stamp=stamp, files=PRODUCTS[name].files)
    if old:
        _keep_earlier_outputs(old, job, list(finished), reporter.say)
    if old and from_release_1:
        release_1.hand_over_results(old, job)
    job = planning.amended(
        job,
        format_version=FORMAT_VERSION,
        written_by=Manifest.model_fields["written_by"].default,
        index=_saved_index(job),
        fingerprint=fingerprint,
        kept_stages={name: it.shape for name, it in job.graph.stages.items() if it.shown},
        products=products,
    )
    folder.write_manifest(job.manifest)
    return job


def _frozen_where_possible(job: Job, current: set[str], from_release_1: bool) -> Job:
    """Outputs of release 1 stay as they are, unless something has to be built on their stages."""
    records = job.manifest.products
    frozen = {name for name in current if records[name].stamp}
    frozen = {name for name in frozen if from_release_1 or records[name].frozen}
    frozen -= {need for name in records.keys() - frozen for need in PRODUCTS[name].needs}
    changed = {
        name: it.model_copy(update={"frozen": name in frozen}) for name, it in records.items()
    }
    return planning.amended(job, products=changed)


def _keep_earlier_outputs(
    old: Job, new: Job, finished: list[str], say: Callable[[str], None]
) -> None:
    """Those that the new plan would make in another way, and not only from more input."""
    records, folder = old.manifest.products, RunFolder(old.folder)
    for name in filter(new.work.__contains__, finished):
        by_release_1 = old.manifest.format_version == 1 or records[name].frozen
        if by_release_1 and PRODUCTS[name].new_method:
            why = "an earlier release made them by another method, so their ids will change"
        elif old.settings(name) != new.settings(name):
            why = "their settings have changed"
        else:
            continue
        place = folder.keep_earlier(name, [file for it in finished for file in records[it].files])
        say(f"The {name} are built anew: {why}. The old files are kept in {RunFolder(place)}.")
        return


def _saved_index(job: Job) -> str:
    """Saved anew each time, since files may have moved or been touched."""
    if not job.field().on_disk:
        return ""
    index = INDEX + secrets.token_hex(4)
    for number, field in enumerate(job.fields):
        (job.folder / index / str(number)).mkdir(parents=True)
        field.save(job.folder / index / str(number))
    return index
