"""Changes to a stored run: a fresh look at its input, later snapshots, or another product."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.field.migration import with_signs_read_again
from hepta_dask.products.registry import Product
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job, input_names
from hepta_dask.run.planning import store_plan
from hepta_dask.run.settings import parse_only, reading_as_stored
from hepta_dask.run.workers import Workers

Change = Callable[[Job], Job]
"""Takes a stored job with its fields in memory, and returns the job that is wanted."""


def plan_change(change: Change, workers: Workers) -> Job:
    """Store the folder's plan again after a change, and warn of what is new in its input."""
    before = _load(workers.folder)
    job = change(before)
    known = before.field().notes
    for note in job.field().notes:
        if note.warning and note not in known:
            logger.warning(note.advice)
    return store_plan(job, workers)


def refresh(job: Job) -> Job:
    """Index again the input files that have changed."""
    with reading_as_stored():
        fields = tuple(with_signs_read_again(field.refreshed()) for field in job.fields)
        return replace(job, fields=fields)


def extend(inputs: Any, prefer: str | None, job: Job) -> Job:
    """Add later snapshots. The tiles stay as they are, and new ones follow."""
    before = job.plan
    with reading_as_stored(but="prefer"):
        field = with_signs_read_again(before.field.refreshed()).extended(inputs, prefer)
    settings = dict(job.manifest.input_settings)
    if prefer:
        settings["prefer"] = prefer
    if len(field.axis) > len(before.field.axis):
        settings.pop("end", None)  # The run now goes past it.
    return replace(job, fields=(field,)).with_manifest(
        inputs=list(dict.fromkeys([*job.manifest.inputs, *input_names(inputs)])),
        input_settings=settings,
        tiling=before.tiling.extended(len(field.axis)),
    )


def adding(product: Product, options: dict[str, Any]) -> Change:
    """Make the change that adds a product. Its own options are taken out of those given."""
    own = {name: options.pop(name) for name in product.model.model_fields if name in options}
    settings = parse_only(product.model, own)
    return lambda job: refresh(job.with_product(product.name, settings))


def branch(folder: RunFolder, output: RunFolder, product: Product, change: Change) -> None:
    """Make sure that another run folder has all of this one that a product is built on."""
    job = change(_load(folder))
    product.estimate(job)  # Settings that are refused leave no folder.
    if not output.plan_file.exists():
        if output.path.exists() and (output.path.is_file() or any(output.path.iterdir())):
            raise InputError(f"{output} is not empty. Give a new folder with -o.")
        output.path.parent.mkdir(parents=True, exist_ok=True)
        folder.branch(output, product.needs)
        return
    other = refresh(_load(output))
    if other.fingerprint() != job.fingerprint():
        raise InputError(f"{output} holds a run of other input. Give a new folder with -o.")
    if need := _first_difference(job, other, product.needs):
        raise InputError(
            f"{output} does not hold the {need} that {folder} has now. Give a new folder with -o, "
            f"or build on what it holds with `{output.command(product.name)}`."
        )


def _load(folder: RunFolder) -> Job:
    job = Job.load(folder)
    return replace(job, fields=job.all_fields())


def _first_difference(job: Job, other: Job, products: tuple[str, ...]) -> str | None:
    """Name a product that the other job lacks, or has made in another way."""
    for name in products:
        if name not in other.manifest.products or job.settings(name) != other.settings(name):
            return name
    return "tracks" if job.crossings != other.crossings else None
