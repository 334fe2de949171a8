"""The state of a run, read from its folder alone."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

from hepta_dask import cluster
from hepta_dask.engine.stage import KEPT, Index
from hepta_dask.files import read_json
from hepta_dask.run.failures import Failure, read_failures
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.lock import live_driver
from hepta_dask.run.rerun_options import stored_options


class StageState(NamedTuple):
    """The tasks of a stage whose results are kept."""

    shape: tuple[int, ...]
    done: set[Index]
    failed: set[Index]

    def counts(self) -> dict[str, int]:
        total, done, failed = math.prod(self.shape), len(self.done), len(self.failed)
        return {"total": total, "done": done, "failed": failed, "pending": total - done - failed}


class Status(NamedTuple):
    """All that `hepta status` shows."""

    state: str
    """complete, running, queued, failed, or incomplete: stopped or killed before its end."""
    stages: dict[str, StageState]
    failures: list[Failure]
    jobs: "list[cluster.QueuedJob]"
    progress: dict[str, Any]
    """While it runs: stage, done, total, seconds_left, dashboard, tunnel. Afterwards: message."""
    census: dict[str, int]
    outputs: list[str]
    mend: str | None
    """The command that computes what is missing, if the run has stopped short."""

    def as_json(self) -> dict[str, Any]:
        stages = {name: stage.counts() for name, stage in self.stages.items()}
        live = ("stage", "seconds_left", "dashboard", "tunnel", "message")
        return {
            "state": self.state,
            "tiles": next(iter(stages.values())),
            "stages": stages,
            "failures": [failure._asdict() for failure in self.failures],
            "jobs": [job._asdict() for job in self.jobs],
            **{name: self.progress.get(name) for name in live},
            "mend": self.mend,
            "census": self.census,
            "outputs": self.outputs,
        }


def read_status(folder: RunFolder) -> Status:
    """Look at a run without disturbing it."""
    manifest = folder.read_manifest()
    # A driver records its end before it lets go, so a run that has just ended is never missed.
    jobs, running = cluster.jobs(folder.path), live_driver(folder) is not None
    failures, finished = read_failures(folder), folder.finished(manifest)
    queued = any(job.role == "driver" for job in jobs)
    progress = read_json(folder.progress_file) or _submission(folder, queued or running)

    stages = {}
    for name, shape in manifest.kept_stages.items():
        done = _stored_tasks(folder, name)
        stages[name] = StageState(shape, done, {f.task for f in failures if f.stage == name} - done)

    if running:
        state = "running"
    elif queued and "stage" not in progress:
        state = "queued"
    elif len(finished) == len(manifest.products):
        state = "complete"
    elif queued and "stopped" not in progress:  # SLURM has put the driver back in the queue.
        state = "queued"
    else:
        state = "failed" if failures or progress.get("stopped") == "failed" else "incomplete"
    stopped_short = state in ("failed", "incomplete")
    mend = folder.command("rerun", *stored_options(folder)) if stopped_short else None
    if not running:
        progress = {"message": progress.get("message")} if stopped_short else {}
    census = {name: count for counts in finished.values() for name, count in counts.items()}
    outputs = [file for name in finished for file in manifest.products[name].files]
    return Status(state, stages, failures, jobs, progress, census, outputs, mend)


def _submission(folder: RunFolder, alive: bool) -> dict[str, Any]:
    """What is known of a submitted driver that has not reported on itself."""
    record = read_json(folder.submission_file)
    if not record or alive:
        return {}
    log = Path(record["log"])
    message = f"Job {record['job']} ended before it began to compute. {cluster.end_of(log)}"
    stopped = "failed" if log.exists() else "interrupted"
    return {"stopped": stopped, "message": message}


def _stored_tasks(folder: RunFolder, stage: str) -> set[Index]:
    """From one listing. A driver checks each result before it trusts it."""
    try:
        names = os.listdir(folder.path / KEPT / stage)  # noqa: PTH208
    except FileNotFoundError:
        return set()
    stems = (name.removesuffix(".bin") for name in names if name[0].isdigit())
    return {tuple(map(int, stem.split("-"))) for stem in stems if stem.replace("-", "").isdigit()}
