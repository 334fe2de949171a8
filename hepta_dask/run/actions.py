"""What can be done to a run folder: start, submit, resume, extend and add eddies."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from hepta_dask import cluster
from hepta_dask.cluster import ClusterSettings
from hepta_dask.eddies.settings import EddySettings
from hepta_dask.files import read_json, write_json
from hepta_dask.run import planning
from hepta_dask.run.driver import Driver
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.lock import already_running, driver_lock
from hepta_dask.run.progress import Reporter
from hepta_dask.run.rerun_options import rerun_options
from hepta_dask.run.settings import Settings, as_flags, parse_only
from hepta_dask.run.warmup import compile_kernels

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
    with (
        cluster.head_start(settings.cluster, folder.path, client) as local,
        _prepared(inputs, folder, settings, client, reporter) as job,
    ):
        Driver(job, settings.cluster, client, reporter, local).run()
    return job


def submit(inputs: Any, folder: RunFolder, settings: Settings, reporter: Reporter) -> str:
    """Plan here, so that bad input shows at once, and leave the rest to a batch job."""
    with _prepared(inputs, folder, settings, None, reporter):
        pass
    return _queue_driver(folder, settings.cluster)


def submit_rerun(
    folder: RunFolder, settings: ClusterSettings, change: Change = planning.refreshed
) -> str:
    """As `resume`, with the computing left to a batch job, whose id is returned."""
    with _changed(folder, settings, None, Reporter(), change):
        pass
    return _queue_driver(folder, settings)


def _queue_driver(folder: RunFolder, settings: ClusterSettings) -> str:
    """The lock is free by now, since the job may start before sbatch has answered."""
    for outdated in (folder.progress_file, folder.submission_file):
        outdated.unlink(missing_ok=True)
    job = cluster.submit_driver(settings, folder.path, driver_arguments(folder, settings))
    log = cluster.driver_log(settings, folder.path, job)
    mend = rerun_options(settings, submitted=True)
    write_json(folder.submission_file, {"job": job, "log": str(log), "mend": mend})
    return job


def driver_arguments(folder: RunFolder, settings: ClusterSettings) -> list[str]:
    """The `hepta` command that a batch job runs."""
    return ["rerun", str(folder.path), *as_flags(settings.model_dump(exclude_none=True))]


def resume(
    folder: RunFolder,
    settings: ClusterSettings,
    client: "Client | None",
    reporter: Reporter,
    change: Change = planning.refreshed,
) -> Job:
    """Compute what a stored run lacks, after a change to its plan."""
    with _changed(folder, settings, client, reporter, change) as job:
        Driver(job, settings, client, reporter).run()
    return job


def extending(inputs: Any) -> Change:
    """The change that adds later snapshots."""
    return lambda job: planning.extended(job, inputs)


def adding_eddies(settings: EddySettings) -> Change:
    """The change that adds the eddy stages."""

    def change(job: Job) -> Job:
        _ = job.plan  # Refuses a run of vertical axes.
        values = settings.model_dump(mode="json")
        return planning.amended(planning.refreshed(job), eddy_settings=values)

    return change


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


@contextmanager
def _prepared(
    inputs: Any, folder: RunFolder, settings: Settings, client: "Client | None", reporter: Reporter
) -> Iterator[Job]:
    """Hold the lock on a folder whose plan is this request. Bad input leaves no trace."""
    folder.require_ours()
    capacity = cluster.capacity(settings.cluster, client)
    job = planning.request(inputs, folder.path, settings)
    announce(job, reporter)
    compile_kernels(settings.track.eddies, reporter.say)
    new = None if folder.plan_file.exists() else planning.planned(job, capacity)
    with _sole_driver(folder, reporter):
        job = planning.resumed(job, folder) if new is None or folder.plan_file.exists() else new
        job = planning.adopt(job, folder)
        _remember(folder, settings.cluster)
        yield job


@contextmanager
def _changed(
    folder: RunFolder,
    settings: ClusterSettings,
    client: "Client | None",
    reporter: Reporter,
    change: Change,
) -> Iterator[Job]:
    """Hold the lock on a stored run, after a change to its plan."""
    folder.read_manifest()
    cluster.capacity(settings, client)  # A bad cluster file must not cost the old outputs.
    with _sole_driver(folder, reporter):
        job = planning.adopt(change(Job.load(folder)), folder)
        _remember(folder, settings)
        yield job


def announce(job: Job, reporter: Reporter) -> None:
    """Say what is read, and what was assumed or left out."""
    for note in job.field().notes:
        if note.warning:
            reporter.warn(note.text)
        elif note.topic in ("velocity", "grid", "level", "filter", "time"):
            reporter.say(f"{note.topic.capitalize()}: {note.text}")


@contextmanager
def _sole_driver(folder: RunFolder, reporter: Reporter) -> Iterator[None]:
    """A driver that still waits in the queue has no lock yet, but has the first claim."""
    with driver_lock(folder, reporter.say):
        if not cluster.in_driver_job(folder.path):
            for job in cluster.jobs(folder.path):
                if job.role == "driver" and job.state != "COMPLETING":
                    raise already_running(folder, f"SLURM job {job.id} ({job.state.lower()})")
        yield


def _remember(folder: RunFolder, settings: ClusterSettings) -> None:
    """An allocation or a scheduler is gone by the time of a rerun, so it is not remembered."""
    lasting = not (settings.allocation or settings.scheduler)
    values = settings.model_dump(include=_REMEMBERED, exclude_none=True) if lasting else {}
    write_json(folder.options_file, values)
