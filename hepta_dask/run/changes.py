"""What a user can ask of a run folder, each as the job that the folder then holds."""

from collections.abc import Callable
from typing import Any

from hepta_dask.errors import InputError
from hepta_dask.products import Product
from hepta_dask.reporting import Reporter
from hepta_dask.run import planning
from hepta_dask.run.adoption import adopt
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.settings import Settings, parse_only
from hepta_dask.run.warmup import compile_kernels
from hepta_dask.run.workers import Workers

Change = Callable[[Job], Job]
"""Gives a stored job its fields in memory, and any change to its plan."""


def requested(inputs: Any, settings: Settings, workers: Workers) -> Job:
    """Store the plan of a new request, or that of the same one as before."""
    folder, reporter = workers.folder, workers.reporter
    job = planning.request(inputs, folder.path, settings)
    announce(job, reporter)
    compile_kernels(job.manifest.products, reporter.say)
    if folder.plan_file.exists():
        return _stored(planning.resumed(job, folder), workers)
    return _stored(planning.planned(job, workers.capacity), workers)


def changed(change: Change, workers: Workers) -> Job:
    """Store the folder's plan again, after a change."""
    before = Job.load(workers.folder)
    job, known = change(before), before.field().notes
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
