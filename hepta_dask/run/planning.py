"""From a request to a job: a new plan, or the one in the run folder brought up to date."""

import os
import shlex
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hepta_dask import field as fields
from hepta_dask.cluster import Capacity
from hepta_dask.errors import InputError
from hepta_dask.field.sources.addresses import is_address
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.products.tracks.plan import tracked_level
from hepta_dask.products.tracks.planner import make_plan
from hepta_dask.run import release_1
from hepta_dask.run.folder import Manifest, ProductRecord, RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.settings import Settings, as_flags, reading_as_stored


def request(inputs: Any, folder: Path, settings: Settings) -> Job:
    """Index the input. The job has no tiles yet, and nothing is written."""
    snapshots = None
    if settings.input.along == "depth":
        times, found = fields.open_columns(inputs, settings.input)
        snapshots = {"values": times.values.tolist(), "units": times.units}
        snapshots["calendar"] = times.calendar
    else:
        found = [fields.open_field(inputs, settings.input)]
    manifest = Manifest(
        inputs=_names(inputs),
        input_settings=settings.input.model_dump(mode="json", exclude_defaults=True),
        tile=settings.track.tile,
        crossings=settings.track.crossings,
        snapshots=snapshots,
        products={"tracks" if snapshots is None else "axes": ProductRecord()},
    )
    job = Job(folder, manifest, tuple(found))
    return with_product(job, "eddies", settings.eddy) if settings.track.eddies else job


def with_product(job: Job, name: str, settings: BaseModel) -> Job:
    """The job with another product, or with other settings for one that it has."""
    records = job.manifest.products
    if "axes" in records:
        raise InputError(
            f"{RunFolder(job.folder)} holds vertical axes. This needs a run of tracks."
        )
    for need in PRODUCTS[name].needs:
        if need not in records:
            raise InputError(f"This run has no {need}. They are made by {PRODUCTS[need].made_by}.")
    record = ProductRecord(settings=settings.model_dump(mode="json"))
    return amended(job, products=records | {name: record})


def planned(job: Job, capacity: Capacity) -> Job:
    """A requested job with its tiles."""
    if job.manifest.snapshots is not None:
        return job
    workers, memory = capacity
    plan = make_plan(
        job.field(), tile=job.tile, crossings=job.crossings, workers=workers, memory=memory
    )
    return amended(job, tiling=plan.tiling, epsilon=plan.epsilon, rows_per_step=plan.rows_per_step)


def require_memory(job: Job, products: Iterable[str], memory: float) -> None:
    """Refuse products for which a worker with this many bytes is too small."""
    for name in products:
        estimate = PRODUCTS[name].estimate(job)
        if estimate.worker_memory > memory:
            raise InputError(
                f"For {name} a worker needs about {estimate.worker_memory / 1e9:.2f} GB of memory, "
                f"and has {memory / 1e9:.2f} GB. Give it more with --memory or fewer workers, or "
                f"{estimate.advice}."
            )


def resumed(job: Job, folder: RunFolder) -> Job:
    """The folder's plan with the freshly indexed input, if the request is for the same run."""
    old = Job(folder.path, folder.read_manifest())
    if not old.manifest.index and job.fingerprint() != old.manifest.fingerprint:
        job = replace(job, fields=tuple(field.with_reading_of_release_2() for field in job.fields))
    if difference := _settings_difference(old, job) or _input_difference(old, job):
        raise InputError(
            f"{folder} holds a run that was made {difference}. Nothing was changed. Give a new "
            f"folder with -o, or finish that run as it is with `{folder.command('rerun')}`."
        )
    products = job.manifest.products | old.manifest.products
    if old.manifest.index:
        continued = (field.continuing(old.field(number)) for number, field in enumerate(job.fields))
        job = replace(job, fields=tuple(continued))
    epsilon = old.manifest.epsilon and tracked_level(job.field())  # The first file may be new.
    return amended(replace(job, manifest=old.manifest), products=products, epsilon=epsilon)


def refreshed(job: Job) -> Job:
    """The job after a look at which of its input files have changed."""
    with reading_as_stored():
        found = tuple(job.field(number).refreshed() for number in range(job.field_count))
    return replace(job, fields=found)


def extended(job: Job, inputs: Any, prefer: str | None) -> Job:
    """The job with later snapshots. Its tiles stay as they are, and new ones follow."""
    tiling = job.plan.tiling
    with reading_as_stored(but="prefer"):
        field = job.plan.field.refreshed().extended(inputs, prefer)
    names = list(dict.fromkeys([*job.manifest.inputs, *_names(inputs)]))
    settings = job.manifest.input_settings | ({"prefer": prefer} if prefer else {})
    if len(field.axis) > len(job.plan.field.axis):
        settings.pop("end", None)  # The run now goes past it.
    return amended(
        replace(job, fields=(field,)),
        inputs=names,
        input_settings=settings,
        tiling=tiling.extended(len(field.axis)),
    )


def amended(job: Job, **changes: Any) -> Job:
    """The job with other values in its manifest."""
    return replace(job, manifest=job.manifest.model_copy(update=changes))


def _names(inputs: Any) -> list[str]:
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    names = [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]
    return [name if is_address(name) else str(Path(name).absolute()) for name in names]


def _settings_difference(old_job: Job, new_job: Job) -> str | None:
    old = old_job.manifest
    new = new_job.manifest
    before, now = (m.input_settings | {"crossings": m.crossings} for m in (old, new))
    if "grid" in before.keys() & now.keys():  # It may have moved. The field compares the files.
        del before["grid"], now["grid"]
    if new.tile and old.tiling:
        before["tile"] = old.tiling.size
        now["tile"] = new.tile
    for product in old.products.keys() & new.products.keys():
        before |= old_job.settings(product).model_dump(mode="json")
        now |= new_job.settings(product).model_dump(mode="json")
    if (old.snapshots is None) != (new.snapshots is None):
        return "by `hepta run`" if old.snapshots is None else "by `hepta axes`"
    for name in before | now:
        if before.get(name) != now.get(name):
            then, wanted = (shlex.join(as_flags({name: side.get(name)})) for side in (before, now))
            absent = f"no --{name.replace('_', '-')}"
            return f"with other settings: {then or absent}, where you now give {wanted or absent}"
    return None


def _input_difference(old: Job, new: Job) -> str | None:
    if not (old.manifest.index and new.field().on_disk):
        digest = release_1.fingerprint if old.manifest.format_version == 1 else Job.fingerprint
        return None if old.manifest.fingerprint == digest(new) else "from other data"
    if old.manifest.snapshots != new.manifest.snapshots:
        return "from other snapshots"
    found = (field.difference_from(old.field(number)) for number, field in enumerate(new.fields))
    return next(filter(None, found), None)
