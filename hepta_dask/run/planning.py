"""From a request to the plan that a run folder holds. `plan_run` lists the steps."""

import secrets
import shlex
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from hepta_dask._version import FORMAT_VERSION
from hepta_dask.core.reporting import logger
from hepta_dask.engine.store import make_stamp
from hepta_dask.errors import InputError
from hepta_dask.field.field import Field
from hepta_dask.field.migration import with_reading_of, with_reading_of_release_2
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.products.tracks.plan import tracked_level
from hepta_dask.run import upgrade
from hepta_dask.run.compiling import compile_kernels
from hepta_dask.run.folder import INDEX, WRITTEN_BY, ProductRecord, RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.settings import Settings, as_flags
from hepta_dask.run.workers import Workers

_ANNOUNCED_TOPICS = ("velocity", "grid", "level", "filter", "time")


def plan_run(inputs: Any, settings: Settings, workers: Workers) -> Job:
    """Store the plan of a new run, or bring up to date that of the same run as before."""
    folder = workers.folder
    job = Job.from_inputs(inputs, folder.path, settings)
    announce_input(job)
    compile_kernels(job.manifest.products)  # The choice of tiles tracks one interval.
    if folder.plan_file.exists():
        job = _continue_stored_run(job, folder)
    else:
        job = job.with_tiles(workers.capacity)
    return store_plan(job, workers)


def announce_input(job: Job) -> None:
    """Say what is read, and what was assumed or left out."""
    for note in job.field().notes:
        if note.warning:
            logger.warning(note.advice)
        elif note.topic in _ANNOUNCED_TOPICS:
            logger.info("%s: %s", note.topic.capitalize(), note.text)


def _continue_stored_run(job: Job, folder: RunFolder) -> Job:
    """Give the folder's plan the freshly indexed input. Refuse a request for another run."""
    old = Job(folder.path, folder.read_manifest())
    if not old.manifest.index and job.fingerprint() != old.manifest.fingerprint:
        job = replace(job, fields=tuple(map(with_reading_of_release_2, job.fields)))
    if (
        difference := _other_command(old, job)
        or _other_settings(old, job)
        or _other_input(old, job)
    ):
        raise InputError(
            f"{folder} holds a run that was made {difference}. Nothing was changed. Give a new "
            f"folder with -o, or finish that run as it is with `{folder.command('rerun')}`."
        )
    fields = job.fields
    if old.manifest.index:
        earlier = [old.field(number) for number in range(len(fields))]
        fields = tuple(map(_continue_field, fields, earlier))
    continued = replace(old, fields=fields)
    return continued.with_manifest(
        products=job.manifest.products | old.manifest.products,
        epsilon=old.manifest.epsilon and tracked_level(fields[0]),  # The first file may be new.
    )


def _continue_field(field: Field, earlier: Field) -> Field:
    """Keep the fingerprints of an earlier field, wherever the values are the same."""
    return with_reading_of(earlier, field.continuing(earlier))


def _other_command(old: Job, new: Job) -> str | None:
    """Name the command that made the old run, if it is of another kind than the new."""
    first = next(name for name in PRODUCTS if name in old.manifest.products)
    return None if first in new.manifest.products else f"by {PRODUCTS[first].made_by}"


def _other_settings(old: Job, new: Job) -> str | None:
    """Name the first option in which two jobs differ, in words to follow "a run was made"."""
    before = old.manifest.input_settings | {"crossings": old.crossings}
    now = new.manifest.input_settings | {"crossings": new.crossings}
    if "grid" in before and "grid" in now:  # It may have moved. The field compares the files.
        del before["grid"], now["grid"]
    if new.tile and old.manifest.tiling:
        before["tile"] = old.manifest.tiling.size
        now["tile"] = new.tile
    for product in old.manifest.products.keys() & new.manifest.products.keys():
        before |= old.settings(product).model_dump(mode="json")
        now |= new.settings(product).model_dump(mode="json")
    for name in before | now:
        if before.get(name) != now.get(name):
            then = _as_typed(name, before.get(name))
            wanted = _as_typed(name, now.get(name))
            return f"with other settings: {then}, where you now give {wanted}"
    return None


def _as_typed(name: str, value: Any) -> str:
    return shlex.join(as_flags({name: value})) or f"no --{name.replace('_', '-')}"


def _other_input(old: Job, new: Job) -> str | None:
    """Say how the inputs of two jobs differ, in words to follow "a run was made"."""
    if not (old.manifest.index and new.field().on_disk):  # One is a Dataset, known by its digest.
        from_release_1 = old.manifest.format_version == 1
        digest = upgrade.release_1_digest(new) if from_release_1 else new.fingerprint()
        return None if digest == old.manifest.fingerprint else "from other data"
    if old.manifest.snapshots != new.manifest.snapshots:
        return "from other snapshots"
    for number, field in enumerate(new.fields):
        if difference := field.difference_from(old.field(number)):
            return difference
    return None


def store_plan(job: Job, workers: Workers, why_anew: str | None = None) -> Job:
    """Make a job, whose fields are in memory, the plan of the workers' folder.

    Every request ends here, and nothing is written until it has passed every check. With a
    reason `why_anew`, the finished outputs are kept even if the settings are the same.
    """
    folder = workers.folder
    old = Job(folder.path, folder.read_manifest()) if folder.plan_file.exists() else None
    finished = list(folder.finished(old.manifest)) if old else []
    fingerprint = job.fingerprint()
    if old:
        for text in upgrade.doubts_about(job, old):
            logger.warning(text)
        job = upgrade.freeze_old_outputs(job, old, finished, fingerprint)
    if job.work:
        records = job.manifest.products
        unplanned = [name for name in job.work if not records[name].stamp]
        require_memory(job, unplanned, workers.capacity.memory)
        if old:
            _keep_earlier_outputs(old, job, finished, why_anew)
            upgrade.hand_over_tiles(old, job)
        job = job.with_manifest(
            format_version=FORMAT_VERSION,
            written_by=WRITTEN_BY,
            index=_save_index(job),
            fingerprint=fingerprint,
            kept_stages={
                name: stage.shape for name, stage in job.graph.stages.items() if stage.shown
            },
            products=records | {name: _record_of(job, name) for name in job.work},
        )
        folder.write_manifest(job.manifest)
    workers.remember()
    return job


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


def _keep_earlier_outputs(old: Job, new: Job, finished: list[str], why_anew: str | None) -> None:
    """Keep the outputs for good if the new plan makes one in another way, not from more input."""
    records = old.manifest.products
    for name in finished:
        if name in new.work and (why := _why_rebuilt(name, old, new) or why_anew):
            files = [file for product in finished for file in records[product].files]
            kept = RunFolder(RunFolder(old.folder).keep_earlier(name, files))
            what = f"The {name} {'are' if name.endswith('s') else 'is'}"
            logger.info("%s built anew: %s. The old files are kept in %s.", what, why, kept)
            return


def _why_rebuilt(name: str, old: Job, new: Job) -> str | None:
    by_release_1 = old.manifest.format_version == 1 or old.manifest.products[name].frozen
    if by_release_1 and PRODUCTS[name].new_method:
        return "an earlier release made them by another method, so their ids will change"
    if old.settings(name) != new.settings(name):
        return "the settings have changed"
    return None


def _record_of(job: Job, name: str) -> ProductRecord:
    """Describe a product for the manifest. Its stamp is that of its last tasks."""
    goals = job.work[name].output.goals
    return ProductRecord(
        settings=job.settings(name).model_dump(mode="json"),
        stamp=make_stamp([job.graph.stamps[goal] for goal in goals]),
        files=PRODUCTS[name].files,
    )


def _save_index(job: Job) -> str:
    """Save the fields in a new subfolder, as files may have moved or been touched, and name it."""
    if not job.field().on_disk:
        return ""
    index = INDEX + secrets.token_hex(4)
    for number, field in enumerate(job.fields):
        (job.folder / index / str(number)).mkdir(parents=True)
        field.save(job.folder / index / str(number))
    return index
