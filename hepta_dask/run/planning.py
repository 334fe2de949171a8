"""From a request to a job: a new plan, or the one in the run folder brought up to date."""

import os
import secrets
import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask import field as fields
from hepta_dask import store
from hepta_dask.cluster import Capacity
from hepta_dask.eddies.needs import with_eddies
from hepta_dask.eddies.settings import EddySettings
from hepta_dask.errors import InputError
from hepta_dask.field.base import Field
from hepta_dask.run.axes import describe_times
from hepta_dask.run.folder import INDEX, Manifest, ProductRecord, RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.settings import Settings, as_flags
from hepta_dask.run.stages import build_graph
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.planner import Estimate, make_plan


def request(inputs: Any, folder: Path, settings: Settings) -> Job:
    """Index the input. The job has no tiles yet, and nothing is written."""
    snapshots = None
    if settings.input.along == "depth":
        times, found = fields.open_columns(inputs, settings.input)
        snapshots = describe_times(times)
    else:
        found = [fields.open_field(inputs, settings.input)]
    manifest = Manifest(
        inputs=_names(inputs),
        input_settings=settings.input.model_dump(mode="json", exclude_defaults=True),
        tile=settings.track.tile,
        crossings=settings.track.crossings,
        eddy_settings=settings.eddy.model_dump(mode="json") if settings.track.eddies else None,
        snapshots=snapshots,
    )
    return Job(folder, manifest, tuple(found))


def planned(job: Job, capacity: Capacity) -> Job:
    """A requested job with its tiles."""
    if job.manifest.snapshots is not None:
        return job
    plan, _ = plan_tracks(job, capacity)
    return amended(job, tiling=plan.tiling, epsilon=plan.epsilon)


def plan_tracks(job: Job, capacity: Capacity) -> tuple[Plan, Estimate]:
    """The plan for a requested job of tracks, and what all its stages need."""
    manifest, (workers, memory) = job.manifest, capacity
    plan, estimate = make_plan(
        job.field(),
        tile=manifest.tile,
        crossings=manifest.crossings,
        workers=workers,
        memory=memory,
    )
    if manifest.eddy_settings is not None:
        estimate = with_eddies(estimate, plan, EddySettings(**manifest.eddy_settings), memory)
    return plan, estimate


def resumed(job: Job, folder: RunFolder) -> Job:
    """The folder's plan with the freshly indexed input, if the request is for the same run."""
    old, new = folder.read_manifest(), job.manifest
    difference = _settings_difference(old, new) or _input_difference(Job(folder.path, old), job)
    if difference:
        raise InputError(
            f"{folder} holds a run that was made {difference}. Nothing was changed. Give a new "
            f"folder with -o, or finish that run as it is with `{folder.command('rerun')}`."
        )
    eddies = old.eddy_settings if new.eddy_settings is None else new.eddy_settings
    return amended(replace(job, manifest=old), eddy_settings=eddies)


def refreshed(job: Job) -> Job:
    """The job after a look at which of its input files have changed."""
    found = tuple(job.field(number).refreshed() for number in range(job.field_count))
    return replace(job, fields=found)


def extended(job: Job, inputs: Any) -> Job:
    """The job with later snapshots. Its tiles stay as they are, and new ones follow."""
    tiling, field = job.plan.tiling, job.plan.field.refreshed().extended(inputs)
    names = list(dict.fromkeys([*job.manifest.inputs, *_names(inputs)]))
    settings = dict(job.manifest.input_settings)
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


def adopt(job: Job, folder: RunFolder) -> Job:
    """Make a job, with its fields in memory, the folder's plan. The caller holds the lock."""
    fingerprint, index = _fingerprint(job), job.manifest.index
    if not job.field().on_disk:
        index = ""
    elif fingerprint != job.manifest.fingerprint:
        index = INDEX + secrets.token_hex(4)
        for number, field in enumerate(job.fields):
            (folder.path / index / str(number)).mkdir(parents=True)
            field.save(folder.path / index / str(number))
    graph = build_graph(job)
    job = amended(
        job,
        index=index,
        fingerprint=fingerprint,
        kept_stages={stage.name: stage.shape for stage in graph.stages if stage.stamp},
        products={
            name: ProductRecord(stamp=store.make_stamp(fingerprint, settings), files=files)
            for name, files, settings, *_ in graph.products
        },
    )
    folder.write_manifest(job.manifest)
    return job


def _names(inputs: Any) -> list[str]:
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    return [str(Path(item).absolute()) for item in items if isinstance(item, str | os.PathLike)]


def _fingerprint(job: Job) -> str:
    return store.make_stamp([field.fingerprint(range(len(field.axis))) for field in job.fields])


def _settings_difference(old: Manifest, new: Manifest) -> str | None:
    before, now = (m.input_settings | {"crossings": m.crossings} for m in (old, new))
    if new.tile and old.tiling:
        before["tile"], now["tile"] = old.tiling.size, new.tile
    if old.eddy_settings is not None and new.eddy_settings is not None:
        before, now = before | old.eddy_settings, now | new.eddy_settings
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
        return None if old.manifest.fingerprint == _fingerprint(new) else "from other data"
    if old.manifest.snapshots != new.manifest.snapshots:
        return "from other snapshots"
    for number in range(old.field_count):
        before, now = old.field(number), new.field(number)
        files = [set(field.sources(range(len(field.axis)))) for field in (before, now)]
        if missing := files[0] - files[1]:
            return f"from other files, such as {min(missing)}"
        if added := files[1] - files[0]:
            return f"without {min(added)} (`hepta extend` adds later snapshots)"
        if not _same_coordinates(before, now):
            return "when these files had other times or another grid"
    return None


def _same_coordinates(one: Field, other: Field) -> bool:
    def coordinates(field: Field) -> list[np.ndarray]:
        return [field.grid.x, field.grid.y, field.axis.values]

    same = map(partial(np.array_equal, equal_nan=True), coordinates(one), coordinates(other))
    return one.axis.units == other.axis.units and all(same)
