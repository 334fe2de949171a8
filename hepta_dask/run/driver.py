"""Taking a planned run to its end, by computing only what it lacks."""

import os
import shutil
from collections.abc import Callable
from contextlib import closing

from hepta_dask import cluster
from hepta_dask.engine.graph import Needs
from hepta_dask.engine.stage import KEPT, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.errors import DamagedResultError, IncompleteRunError
from hepta_dask.field.series.scan import indexing_with
from hepta_dask.products.tracks import release_1
from hepta_dask.run.dispatch import Outcomes, run_in_process, run_on_dask
from hepta_dask.run.failures import (
    Failure,
    failure_of,
    forget_failures,
    group_by_cause,
    record_failure,
)
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.lock import holds_lock
from hepta_dask.run.progress import Progress
from hepta_dask.run.rerun_options import rerun_options
from hepta_dask.run.reuse import valid_results
from hepta_dask.run.warmup import compile_kernels
from hepta_dask.run.workers import SMALL_SECONDS, Workers

PASSES = 3
"""How often the graph is run, if results turn out damaged or nodes cannot read the input."""


def drive(plan: Callable[[], Job], workers: Workers) -> Job:
    """Plan a job, with the workers' help in indexing, and run it. The caller holds the lock."""
    with indexing_with(workers.share):
        job = plan()
    _Driver(job, workers).run()
    return job


class _Driver:
    def __init__(self, job: Job, workers: Workers) -> None:
        self._job = job
        self._workers = workers
        self._reporter = workers.reporter
        self._folder = RunFolder(job.folder)
        self._progress = Progress(self._folder, workers.reporter)
        self._warned: set[str] = set()

    def run(self) -> None:
        self._folder.sweep()
        slurm_job = os.environ.get("SLURM_JOB_ID")
        self._progress.update(stage="starting", job=slurm_job, mend=self._rerun_options([]))
        ending: dict[str, str] = {}
        try:
            with self._workers:  # They stop first, so that none writes to the swept folder.
                self._run_passes()
        except KeyboardInterrupt:
            ending = {"stopped": "interrupted"}
            if cause := cluster.why_interrupted():
                ending["message"] = cause
                self._reporter.warn(cause)
            raise
        except Exception as error:
            ending = {"stopped": "failed", "message": str(error)}
            raise
        finally:
            if holds_lock(self._folder):
                self._folder.sweep()  # On a full disk, this makes room for the last words.
                self._progress.update(dashboard=None, tunnel=None, **ending)

    def _run_passes(self) -> None:
        for remaining in reversed(range(PASSES)):
            forget_failures(self._folder)
            if not (failures := self._run_graph()):
                shutil.rmtree(self._job.folder / KEPT / release_1.FOLDER, ignore_errors=True)
                return
            if not remaining:
                raise self._incomplete(failures)
            if all(failure.kind == "damage" for failure in failures):
                self._reporter.warn(f"{failures[0].file} was damaged, and is redone.")
            elif not self._workers.replace_blind([each.file for each in failures if each.file]):
                raise self._incomplete(failures)
            self._folder.sweep()

    def _run_graph(self) -> list[Failure]:
        """Each product is published as soon as it is whole, whatever becomes of the others."""
        job = self._job
        finished = self._folder.finished(self._job.manifest)
        workspace = Workspace.begin(job.graph, job.folder)
        unfinished = {name: it.output for name, it in job.work.items() if name not in finished}
        goals = {name: set(output.goals) for name, output in unfinished.items()}
        needs = self._remaining(workspace, set().union(*goals.values()))
        if not needs:
            self._reporter.say("Nothing was left to compute.")
            return []
        failures = []
        with closing(self._start(workspace, needs)) as outcomes:
            for outcome in outcomes:
                task, failure = outcome or (None, None)
                for name in [name for name in goals if task in goals[name] and not failure]:
                    goals[name] -= {task}
                    failure = None if goals[name] else self._publish(name, workspace)
                if failure:
                    failures.append(self._located(failure))
                    record_failure(self._folder, failures[-1])
                    if failure.kind == "space":  # Every other task would fail too.
                        break
                elif task:
                    self._pass_on(workspace.warnings(task))
                self._progress.advance(None if failure else task)
                self._workers.supervise()
        return failures

    def _pass_on(self, warnings: list[str]) -> None:
        for text in sorted(set(warnings) - self._warned):
            self._reporter.warn(text)
        self._warned.update(warnings)

    def _remaining(self, workspace: Workspace, goals: set[Task]) -> Needs:
        """The goals with all that they need, and any kept result that was lost."""
        graph = workspace.graph
        kept = {task for task in graph.needs if graph.stages[task.stage].kept}
        done = valid_results(workspace, self._workers if goals else None, self._reporter.say)
        return graph.remaining(goals | kept, done)

    def _start(self, workspace: Workspace, needs: Needs) -> Outcomes:
        seconds = self._progress.begin(workspace.graph, needs)
        compile_kernels(self._job.work, self._reporter.say)
        if seconds < SMALL_SECONDS and not self._workers.asked_for:
            return run_in_process(workspace, needs)
        session = self._workers.connect()
        self._progress.update(dashboard=session.dashboard, tunnel=session.tunnel)
        return run_on_dask(session.client, self._job, workspace, needs)

    def _publish(self, name: str, workspace: Workspace) -> Failure | None:
        output = self._job.work[name].output
        try:
            counts = output.publish(workspace)
        except DamagedResultError as error:
            return failure_of(output.goals[0], error)
        self._folder.mark_finished(name, self._job.manifest.products[name], counts)
        return None

    def _located(self, failure: Failure) -> Failure:
        window_of = self._job.graph.stages[failure.stage].window
        if window_of is None:
            return failure
        window = window_of(*failure.task)
        field = self._job.plan.field
        ranges = {name: [span[0], span[-1]] for name, span in window._asdict().items()}
        period = " to ".join(map(field.axis.label, ranges["steps"]))
        return failure._replace(ranges=ranges, period=period, inputs=field.sources(window.steps))

    def _rerun_options(self, failures: list[Failure]) -> list[str]:
        workers = self._workers
        submitted = cluster.in_driver_job(self._folder.path)
        memory = None if workers.external else workers.capacity.memory
        return rerun_options(
            workers.settings, submitted=submitted, failures=failures, memory=memory
        )

    def _incomplete(self, failures: list[Failure]) -> IncompleteRunError:
        options = self._rerun_options(failures)
        folder = self._folder
        self._progress.update(mend=options)
        first = group_by_cause(failures)[0][0]
        failed = sum(failure.stage == first.stage for failure in failures)
        total = len(self._job.graph.stages[first.stage].tasks())
        return IncompleteRunError(
            f"{folder} is incomplete: {failed:,} of {total:,} '{first.stage}' tasks failed. "
            f"{first.cause} {first.remedy} Finished tiles are kept: `{folder.command('status')}` "
            f"lists every cause, and `{folder.command('rerun', *options)}` computes only what is "
            "missing."
        )
