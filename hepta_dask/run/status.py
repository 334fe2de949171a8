"""The state of a run, from its folder and from SLURM's queue."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

from hepta_dask import cluster
from hepta_dask.core.files import read_json
from hepta_dask.engine.stage import KEPT, Index, Task
from hepta_dask.run.failures import Failure, read_failures, rerun_command
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.lock import live_driver

_JOB_KEYS = ("id", "role", "state", "reason", "nodes")


class StageState(NamedTuple):
    """The tasks of a stage whose results are kept."""

    shape: tuple[int, ...]
    done: set[Index]
    failed: set[Index]

    def counts(self) -> dict[str, int]:
        total = math.prod(self.shape)
        done = len(self.done)
        failed = len(self.failed)
        return {"total": total, "done": done, "failed": failed, "pending": total - done - failed}


class Queue(NamedTuple):
    """What SLURM says of a run."""

    jobs: list[cluster.QueuedJob]
    obstacles: list[str]
    """Why some of them will not start."""
    silence: str | None = None
    """The complaint, if SLURM could not be asked. Then nothing is known of the jobs."""


class Status(NamedTuple):
    """All that `hepta status` shows."""

    state: str
    """complete, running, queued, failed, or incomplete: stopped or killed before its end."""
    stages: dict[str, StageState]
    failures: list[Failure]
    queue: Queue
    warnings: list[str]
    """Trouble with the cluster that has not stopped the run."""
    progress: dict[str, Any]
    """While it runs: stage, done, total, seconds_left, dashboard, tunnel. Afterwards: message."""
    counts: dict[str, int]
    """What the finished products hold, such as the number of tracks."""
    outputs: list[str]
    rerun: str | None
    """The command that computes what is missing, if the run has stopped short."""

    def as_json(self) -> dict[str, Any]:
        """Give what `hepta status --json` prints."""
        stages = {name: stage.counts() for name, stage in self.stages.items()}
        live = ("stage", "seconds_left", "dashboard", "tunnel", "message")
        return {
            "state": self.state,
            "tiles": next(iter(stages.values())),
            "stages": stages,
            "failures": [failure._asdict() for failure in self.failures],
            "jobs": [{name: getattr(job, name) for name in _JOB_KEYS} for job in self.queue.jobs],
            "warnings": self.warnings,
            **{name: self.progress.get(name) for name in live},
            "mend": self.rerun,
            "census": self.counts,
            "outputs": self.outputs,
        }


def read_queue(folder: RunFolder) -> Queue:
    """Ask SLURM, if the run has jobs on record."""
    try:
        jobs = cluster.list_jobs(folder.path)
    except cluster.NoAnswerError as error:
        return Queue([], [], str(error))
    driver = next((job.number for job in jobs if job.role == "driver" and job.nodes), None)
    waiting = {(job.role, job.reason): job for job in reversed(jobs) if job.state == "PENDING"}
    found = (cluster.find_obstacle(job, driver) for job in waiting.values())
    return Queue(jobs, [obstacle.message for obstacle in found if obstacle])


def read_status(folder: RunFolder, queue: Queue | None = None) -> Status:
    """Look at a run without disturbing it. A recent `queue` spares SLURM another question."""
    manifest = folder.read_manifest()
    # A driver records its end before it lets go, so a run that has just ended is never missed.
    queue = queue or read_queue(folder)
    running = live_driver(folder) is not None
    failures = read_failures(folder)
    finished = folder.finished(manifest)
    progress = read_json(folder.progress_file) or {}
    submission = read_json(folder.submission_file) or {}
    stages = {}
    for name, shape in manifest.kept_stages.items():
        done = _list_stored_tasks(folder, name)
        failed = {failure.task for failure in failures if failure.stage == name}
        stages[name] = StageState(shape, done, failed - done)

    complete = len(finished) == len(manifest.products)
    state = "running" if running else _idle_state(queue, complete, progress, bool(submission))
    if state is None:
        progress = _explain_stop(folder, progress, submission)
        state = "failed" if failures or progress.get("stopped") == "failed" else "incomplete"
    stopped_short = state in ("failed", "incomplete")
    rerun = rerun_command(folder) if stopped_short else None
    if not running:
        progress = {"message": progress.get("message")} if stopped_short else {}
    warnings = [*queue.obstacles, *(cluster.read_trouble(folder.path) if running else ())]
    if queue.silence and state != "complete":
        warnings.append(queue.silence)
    counts = {name: count for product in finished.values() for name, count in product.items()}
    outputs = [file for name in finished for file in manifest.products[name].files]
    return Status(state, stages, failures, queue, warnings, progress, counts, outputs, rerun)


def _idle_state(
    queue: Queue, complete: bool, progress: dict[str, Any], submitted: bool
) -> str | None:
    """Name the state of a run that has no driver at work. None if the last one stopped short."""
    drivers = [job for job in queue.jobs if job.role == "driver"]
    if not complete and any(job.failed_to_launch for job in drivers):  # Nothing will release it.
        return "incomplete"
    if not progress and (drivers or (submitted and queue.silence)):
        return "queued"
    if complete:
        return "complete"
    pending = any(job.state == "PENDING" for job in drivers)
    if pending or (drivers and "stopped" not in progress):  # It was requeued.
        return "queued"
    return None


def _explain_stop(
    folder: RunFolder, progress: dict[str, Any], submission: dict[str, Any]
) -> dict[str, Any]:
    """Add to a stopped driver's last report what the log of its job says."""
    job = submission.get("job")
    if not job:
        return progress or submission
    log = Path(submission["log"])
    if not log.exists() and (folder.path / "logs" / log.name).exists():  # The run has moved.
        log = folder.path / "logs" / log.name
    cause = cluster.explain_driver_ending(job, cluster.read_log(log))
    if not progress:
        message = f"Job {job} ended before it began to compute. {cause or cluster.quote_log(log)}"
        return {"stopped": "failed" if log.exists() else "interrupted", "message": message}
    return {"message": cause} | progress if progress.get("job") == job else progress


def _list_stored_tasks(folder: RunFolder, stage: str) -> set[Index]:
    """List a stage's results by their names alone. A driver checks each before it trusts it."""
    try:
        names = os.listdir(folder.path / KEPT / stage)  # noqa: PTH208
    except FileNotFoundError:
        return set()
    tasks = (Task.named(stage, name.removesuffix(".bin")) for name in names)
    return {task.at for task in tasks if min(task.at) >= 0}
