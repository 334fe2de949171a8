"""What can be done to a run folder: start, submit, resume, extend and add a product."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from hepta_dask import cluster
from hepta_dask.cluster import ClusterSettings
from hepta_dask.errors import InputError
from hepta_dask.field.series.scan import indexing_with
from hepta_dask.files import read_json, write_json
from hepta_dask.products import Product
from hepta_dask.reporting import Reporter
from hepta_dask.run import planning
from hepta_dask.run.adoption import adopt
from hepta_dask.run.driver import Driver
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.lock import already_running, driver_lock
from hepta_dask.run.rerun_options import rerun_options
from hepta_dask.run.settings import Settings, as_flags, parse_only
from hepta_dask.run.warmup import compile_kernels
from hepta_dask.run.workers import Workers

if TYPE_CHECKING:
    from distributed import Client

Change = Callable[[Job], Job]
"""Gives a stored job its fields in memory, and any change to its plan."""

_REMEMBERED = {"workers", "memory", "cluster", "jobs"}
_NEW_PLACE = ("workers", "scheduler", "allocation", "cluster")


def start(
    inputs: Any, folder: RunFolder, settings: Settings, client: "Client | None", reporter: Reporter
) -> Job:
    """Run a new request to its end, or resume the same one."""
    workers = Workers(settings.cluster, client, folder, reporter)
    with _sole_driver(folder, reporter), workers:
        with indexing_with(workers.share):
            job = _prepare(inputs, folder, settings, workers, reporter)
        Driver(job, workers, reporter).run()
    return job


def resume(
    folder: RunFolder,
    settings: ClusterSettings,
    client: "Client | None",
    reporter: Reporter,
    change: Change = planning.refreshed,
) -> Job:
    """Compute what a stored run lacks, after a change to its plan."""
    folder.read_manifest()
    workers = Workers(settings, client, folder, reporter)
    with _sole_driver(folder, reporter), workers:
        with indexing_with(workers.share):
            job = _adopt(change(Job.load(folder)), folder, workers, reporter)
        Driver(job, workers, reporter).run()
    return job


def submit(inputs: Any, folder: RunFolder, settings: Settings, reporter: Reporter) -> str:
    """Plan here, so that bad input shows at once, and leave the rest to a batch job."""
    workers = Workers(settings.cluster, None, folder, reporter)
    with _sole_driver(folder, reporter):
        _prepare(inputs, folder, settings, workers, reporter)
    return _queue_driver(folder, settings.cluster, reporter)


def submit_rerun(
    folder: RunFolder, settings: ClusterSettings, reporter: Reporter, change: Change
) -> str:
    """As `resume`, with the computing left to a batch job, whose id is returned."""
    folder.read_manifest()
    workers = Workers(settings, None, folder, reporter)
    with _sole_driver(folder, reporter):
        _adopt(change(Job.load(folder)), folder, workers, reporter)
    return _queue_driver(folder, settings, reporter)


def _queue_driver(folder: RunFolder, settings: ClusterSettings, reporter: Reporter) -> str:
    """The lock is free by now, since the job may start before sbatch has answered."""
    record: dict[str, Any] = {"mend": rerun_options(settings, submitted=True)}
    write_json(folder.submission_file, record)  # The job may be taken though sbatch fails.
    folder.progress_file.unlink(missing_ok=True)
    arguments = driver_arguments(folder, settings)
    job = cluster.submit_driver(settings, folder.path, arguments, reporter.say)
    log = cluster.driver_log(settings, folder.path, job)
    write_json(folder.submission_file, record | {"job": job, "log": str(log)})
    return job


def driver_arguments(folder: RunFolder, settings: ClusterSettings) -> list[str]:
    """The `hepta` command that a batch job runs."""
    return ["rerun", str(folder.path), *as_flags(settings.model_dump(exclude_none=True))]


def extending(inputs: Any) -> Change:
    """The change that adds later snapshots."""
    return lambda job: planning.extended(job, inputs)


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
    return output


def cluster_for(
    folder: RunFolder, options: Mapping[str, Any], client: "Client | None" = None
) -> ClusterSettings:
    """The cluster that the run last used, unless the options name another."""
    given = {name: value for name, value in options.items() if value is not None}
    if client is None and not any(name in given for name in _NEW_PLACE):
        last = read_json(folder.options_file) or {}
        if "memory" in given:  # As many workers as before may no longer fit.
            last.pop("workers", None)
        given = last | given
    return parse_only(ClusterSettings, given)


def _prepare(
    inputs: Any, folder: RunFolder, settings: Settings, workers: Workers, reporter: Reporter
) -> Job:
    job = planning.request(inputs, folder.path, settings)
    announce(job, reporter)
    compile_kernels(job.manifest.products, reporter.say)
    if folder.plan_file.exists():
        return _adopt(planning.resumed(job, folder), folder, workers, reporter)
    return _adopt(planning.planned(job, workers.capacity), folder, workers, reporter)


def _adopt(job: Job, folder: RunFolder, workers: Workers, reporter: Reporter) -> Job:
    """An allocation or a scheduler is gone by the time of a rerun, so it is not remembered."""
    if folder.plan_file.exists():
        old = Job(folder.path, folder.read_manifest())
        from_release_1 = old.manifest.format_version == 1 and old.manifest.index
        for text in job.field().doubts_since(old.field() if from_release_1 else None):
            reporter.warn(text)
    job, settings = adopt(job, folder, workers.capacity.memory, reporter.say), workers.settings
    lasting = not (settings.allocation or settings.scheduler)
    values = settings.model_dump(include=_REMEMBERED, exclude_none=True) if lasting else {}
    write_json(folder.options_file, values)
    return job


def announce(job: Job, reporter: Reporter) -> None:
    """Say what is read, and what was assumed or left out."""
    for note in job.field().notes:
        if note.warning:
            reporter.warn(note.text)
        elif note.topic in ("velocity", "grid", "level", "filter", "time"):
            reporter.say(f"{note.topic.capitalize()}: {note.text}")


def _refuse_if_queued(folder: RunFolder) -> None:
    """If SLURM is silent, only a driver that has yet to report is taken to be in its queue."""
    try:
        jobs = cluster.jobs(folder.path, ["driver"])
    except cluster.NoAnswerError:
        if folder.progress_file.exists():
            return
        raise
    for job in jobs:
        if job.alive and not job.failed_to_launch:
            raise already_running(folder, f"SLURM job {job.id} ({job.state.lower()})")
    if any(job.failed_to_launch for job in jobs):
        cluster.cancel_jobs(folder.path)


@contextmanager
def _sole_driver(folder: RunFolder, reporter: Reporter) -> Iterator[None]:
    """Hold the lock. A request that is refused leaves no folder behind.

    A driver that still waits in the queue has no lock yet, but has the first claim.
    """
    folder.require_ours()
    made = [path for path in (folder.path, *folder.path.parents) if not path.exists()]
    try:
        with driver_lock(folder, reporter.say):
            if not cluster.in_driver_job(folder.path):
                _refuse_if_queued(folder)
            folder.cancel_file.unlink(missing_ok=True)
            yield
    except (InputError, KeyboardInterrupt):
        if made and not (folder.plan_file.exists() or folder.lock_file.exists()):
            shutil.rmtree(folder.path, ignore_errors=True)
            for parent in made[1:]:
                with suppress(OSError):
                    parent.rmdir()
        raise
