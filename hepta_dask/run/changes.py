"""What a user can ask of a run folder, each as the job that the folder then holds."""

import secrets
from collections.abc import Callable
from typing import Any

from hepta_dask._version import FORMAT_VERSION
from hepta_dask.core.reporting import Reporter
from hepta_dask.engine import store
from hepta_dask.errors import InputError
from hepta_dask.products.registry import PRODUCTS, Product
from hepta_dask.run import planning, release_1
from hepta_dask.run.folder import INDEX, Manifest, ProductRecord, RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.settings import Settings, parse_only
from hepta_dask.run.warmup import compile_kernels
from hepta_dask.run.workers import Workers

Change = Callable[[Job], Job]
"""Gives a stored job its fields in memory, and any change to its plan."""


def requested(inputs: Any, settings: Settings, workers: Workers) -> Job:
    """Store the plan of a new request, or that of the same one as before."""
    folder = workers.folder
    reporter = workers.reporter
    job = planning.request(inputs, folder.path, settings)
    announce(job, reporter)
    compile_kernels(job.manifest.products, reporter.say)
    if folder.plan_file.exists():
        return _stored(planning.resumed(job, folder), workers)
    return _stored(planning.planned(job, workers.capacity), workers)


def changed(change: Change, workers: Workers) -> Job:
    """Store the folder's plan again, after a change."""
    before = Job.load(workers.folder)
    job = change(before)
    known = before.field().notes
    for note in job.field().notes:
        if note.warning and note not in known:
            workers.reporter.warn(note.advice)
    return _stored(job, workers)


def extending(inputs: Any, prefer: str | None = None) -> Change:
    """The change that adds later snapshots."""
    return lambda job: planning.extended(job, inputs, prefer)


def adding(product: Product, options: dict[str, Any]) -> Change:
    """The change that adds a product. Its own options are taken out of those given."""
    own = {name: options.pop(name) for name in product.model.model_fields if name in options}
    settings = parse_only(product.model, own)
    return lambda job: planning.refreshed(planning.with_product(job, product.name, settings))


def variant(folder: RunFolder, output: RunFolder, product: Product, change: Change) -> RunFolder:
    """A run folder beside another, with all that a product is built on."""
    job = change(Job.load(folder))  # What these two refuse leaves no folder.
    product.estimate(job)
    if not output.plan_file.exists():
        if output.path.exists() and (output.path.is_file() or any(output.path.iterdir())):
            raise InputError(f"{output} is not empty. Give a new folder with -o.")
        output.path.parent.mkdir(parents=True, exist_ok=True)
        folder.branch(output, product.needs)
    elif planning.refreshed(Job.load(output)).fingerprint() != job.fingerprint():
        raise InputError(f"{output} holds a run of other input. Give a new folder with -o.")
    elif need := _first_difference(job, Job.load(output), product.needs):
        raise InputError(
            f"{output} does not hold the {need} that {folder} has now. Give a new folder with -o, "
            f"or build on what it holds with `{output.command(product.name)}`."
        )
    return output


def _first_difference(job: Job, other: Job, products: tuple[str, ...]) -> str | None:
    """Name a product that the other job lacks, or has made in another way."""
    for name in products:
        if name not in other.manifest.products or job.settings(name) != other.settings(name):
            return name
    return "tracks" if job.crossings != other.crossings else None


def announce(job: Job, reporter: Reporter) -> None:
    """Say what is read, and what was assumed or left out."""
    for note in job.field().notes:
        if note.warning:
            reporter.warn(note.advice)
        elif note.topic in ("velocity", "grid", "level", "filter", "time"):
            reporter.say(f"{note.topic.capitalize()}: {note.text}")


def _stored(job: Job, workers: Workers) -> Job:
    job = adopt(job, workers.folder, workers.capacity.memory, workers.reporter)
    workers.remember()
    return job


def adopt(job: Job, folder: RunFolder, memory: float, reporter: Reporter) -> Job:
    """Store a job whose fields are in memory. The caller holds the lock.

    Products that are new, or have new settings, must fit a worker with `memory` bytes.
    """
    old = Job(folder.path, folder.read_manifest()) if folder.plan_file.exists() else None
    fingerprint = job.fingerprint()
    from_release_1 = job.manifest.format_version == 1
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
    records = old.manifest.products
    folder = RunFolder(old.folder)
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
