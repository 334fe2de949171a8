"""Taking a planned run to its end, by computing only what it lacks."""

import os
import shutil
from contextlib import closing

from hepta_dask import cluster
from hepta_dask.core.reporting import ProgressBars, logger
from hepta_dask.engine.graph import Needs
from hepta_dask.engine.stage import KEPT, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.errors import DamagedResultError, IncompleteRunError
from hepta_dask.products.tracks import release_1
from hepta_dask.run.compiling import compile_kernels
from hepta_dask.run.dispatch import Outcomes, run_in_process, run_on_dask
from hepta_dask.run.failures import (
    Failure,
    describe_failure,
    forget_failures,
    group_by_cause,
    record_failure,
    rerun_options,
)
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.lock import holds_lock
from hepta_dask.run.progress import Progress
from hepta_dask.run.reuse import find_valid_results
from hepta_dask.run.workers import SMALL_SECONDS, Workers

PASSES = 3
"""How often the graph is run, if results turn out damaged or nodes cannot read the input."""


class Driver:
    """Runs the graph of one job, and records its failures. Its user holds the folder's lock."""

    def __init__(self, job: Job, workers: Workers, bars: ProgressBars) -> None:
        self._job = job
        self._workers = workers
        self._folder = RunFolder(job.folder)
        self._progress = Progress(self._folder, bars)
        self._warned: set[str] = set()

    def run(self) -> None:
        """Finish every product, or raise. Either way, leave word for `hepta status`."""
        self._folder.sweep()
        slurm_job = os.environ.get("SLURM_JOB_ID")
        self._progress.update(stage="starting", job=slurm_job, mend=self._rerun_options([]))
        ending: dict[str, str] = {}
        try:
            with self._workers:  # They stop first, so that none writes to the swept folder.
                self._run_passes()
        except KeyboardInterrupt:
            ending = {"stopped": "interrupted"}
            if cause := cluster.explain_interruption():
                ending["message"] = cause
                logger.warning(cause)
            raise
        except Exception as error:
            ending = {"stopped": "failed", "message": str(error)}
            raise
        finally:
            if holds_lock(self._folder):
                self._folder.sweep()  # On a full disk, this makes room for the last words.
                self._progress.update(dashboard=None, tunnel=None, **ending)

    def _run_passes(self) -> None:
        """Run the graph, and again after the failures that the driver can mend by itself."""
        for passes_left in reversed(range(PASSES)):
            forget_failures(self._folder)
            failures = self._run_graph()
            if not failures:
                shutil.rmtree(self._job.folder / KEPT / release_1.FOLDER, ignore_errors=True)
                return
            if not (passes_left and self._mend(failures)):
                raise self._incomplete_error(failures)
            self._folder.sweep()

    def _mend(self, failures: list[Failure]) -> bool:
        """Remove the cause of some failures, and tell whether another pass may do better."""
        if all(failure.kind == "damage" for failure in failures):
            logger.warning("%s was damaged, and is redone.", failures[0].file)
            return True
        files = [failure.file for failure in failures if failure.file]
        return self._workers.replace_jobs_that_cannot_read(files)

    def _run_graph(self) -> list[Failure]:
        """Run the tasks that are left, and list those that fail.

        Each product is published as soon as it is whole, whatever becomes of the others.
        """
        job = self._job
        workspace = Workspace.begin(job.graph, job.folder)
        finished = self._folder.finished(job.manifest)
        product_of = {
            goal: name
            for name, work in job.work.items()
            if name not in finished
            for goal in work.output.goals
        }
        needs = self._find_remaining(workspace, set(product_of))
        if not needs:
            logger.info("Nothing was left to compute.")
            return []
        failures = []
        with closing(self._start(workspace, needs)) as outcomes:
            for task, failure in outcomes:
                if task and not failure:
                    failure = self._publish_if_whole(task, product_of, workspace)
                if failure:
                    failures.append(self._with_inputs(failure))
                    record_failure(self._folder, failures[-1])
                    if failure.kind == "space":  # Every other task would fail too.
                        break
                elif task:
                    self._warn_once(workspace.warnings(task))
                self._progress.advance(None if failure else task)
                self._workers.supervise()
        return failures

    def _find_remaining(self, workspace: Workspace, goals: set[Task]) -> Needs:
        """Find the goals' tasks that are not done, and any kept result that was lost."""
        graph = workspace.graph
        kept = {task for task in graph.needs if graph.stages[task.stage].kept}
        done = find_valid_results(workspace, self._workers if goals else None)
        return graph.remaining(goals | kept, done)

    def _start(self, workspace: Workspace, needs: Needs) -> Outcomes:
        """Start the tasks on the workers, or in this process if they are too few to repay that."""
        seconds = self._progress.begin(workspace.graph, needs)
        compile_kernels(self._job.work)
        if seconds < SMALL_SECONDS and not self._workers.asked_for:
            return run_in_process(workspace, needs)
        session = self._workers.connect()
        self._progress.update(dashboard=session.dashboard, tunnel=session.tunnel)
        return run_on_dask(session.client, self._job, workspace, needs)

    def _publish_if_whole(
        self, task: Task, product_of: dict[Task, str], workspace: Workspace
    ) -> Failure | None:
        """Strike a finished task off the open goals, and publish its product if it was the last."""
        name = product_of.pop(task, None)
        if name is None or name in product_of.values():
            return None
        output = self._job.work[name].output
        try:
            counts = output.publish(workspace)
        except DamagedResultError as error:
            return describe_failure(output.goals[0], error)
        self._folder.mark_finished(name, self._job.manifest.products[name], counts)
        return None

    def _warn_once(self, warnings: list[str]) -> None:
        for text in sorted(set(warnings) - self._warned):
            logger.warning(text)
        self._warned.update(warnings)

    def _with_inputs(self, failure: Failure) -> Failure:
        """Add the nodes, the dates and the files that the failed task reads."""
        window_of = self._job.graph.stages[failure.stage].window
        if window_of is None:
            return failure
        window = window_of(*failure.task)
        field = self._job.field()
        ranges = {name: [span[0], span[-1]] for name, span in window._asdict().items()}
        period = " to ".join(map(field.axis.label, ranges["steps"]))
        return failure._replace(ranges=ranges, period=period, inputs=field.sources(window.steps))

    def _rerun_options(self, failures: list[Failure]) -> list[str]:
        workers = self._workers
        return rerun_options(
            workers.settings,
            submitted=cluster.is_in_driver_job(self._folder.path),
            failures=failures,
            memory=None if workers.external else workers.capacity.memory,
        )

    def _incomplete_error(self, failures: list[Failure]) -> IncompleteRunError:
        """Name the commonest cause, and record the options with which a rerun may succeed."""
        folder = self._folder
        options = self._rerun_options(failures)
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
