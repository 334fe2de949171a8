"""Taking a planned run to its end: only what is missing, stage by stage."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from hepta_dask import cluster, store
from hepta_dask.cluster import ClusterSettings
from hepta_dask.errors import IncompleteRunError
from hepta_dask.run.dispatch import Dispatcher
from hepta_dask.run.failures import (
    MORE_SPACE,
    REDO,
    Failure,
    forget_failures,
    group_by_cause,
    record_failure,
)
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from hepta_dask.run.lock import holds_lock, lost_lock
from hepta_dask.run.progress import ProgressFile, Reporter
from hepta_dask.run.rerun_options import rerun_options
from hepta_dask.run.stages import build_graph
from hepta_dask.run.tasks import is_done
from hepta_dask.run.warmup import compile_kernels
from hepta_dask.tracking.stage import Index, Stage, result_path
from hepta_dask.wording import counted

if TYPE_CHECKING:
    from distributed import Client

PASSES = 3
"""How often the stages are gone through, if results turn out damaged on the way."""


class StageFailedError(IncompleteRunError):
    """Some tasks of a stage failed, and all the others finished."""

    def __init__(self, folder: RunFolder, failures: list[Failure], total: int, mend: str) -> None:
        first = group_by_cause(failures)[0][0]
        super().__init__(
            f"{folder} is incomplete: {len(failures):,} of {total:,} '{first.stage}' tasks failed. "
            f"{first.cause} {first.remedy} Finished tiles are kept: `{folder.command('status')}` "
            f"lists every cause, and `{mend}` computes only what is missing."
        )
        self.failures = failures


class Driver:
    """Runs one job. It starts a cluster only if there is work, and its caller holds the lock."""

    def __init__(
        self,
        job: Job,
        settings: ClusterSettings,
        client: "Client | None",
        reporter: Reporter,
        local: cluster.LocalLauncher | None = None,
    ) -> None:
        self._job, self._settings, self._client, self._reporter = job, settings, client, reporter
        self._local = local
        self._folder = RunFolder(job.folder)
        self._progress = ProgressFile(self._folder)
        self._resources = ExitStack()
        self._connection: tuple[cluster.Session, Dispatcher] | None = None
        self._checked = 0.0

    def run(self) -> None:
        self._folder.sweep()
        self._folder.cancel_file.unlink(missing_ok=True)
        self._progress.update(stage="starting", mend=self._mend([]))
        ending: dict[str, str] = {}
        try:
            with self._resources:
                self._run_passes()
            if self._connection is None:
                self._reporter.say("Nothing was left to compute.")
        except KeyboardInterrupt:
            ending = {"stopped": "interrupted"}
            raise
        except Exception as error:
            ending = {"stopped": "failed", "message": str(error)}
            raise
        finally:
            if holds_lock(self._folder):
                self._folder.sweep()  # On a full disk, this makes room for the last words.
                self._progress.update(dashboard=None, tunnel=None, **ending)

    def _mend(self, failures: list[Failure]) -> list[str]:
        memory = None
        if failures and self._client is None and not self._settings.scheduler:
            memory = cluster.capacity(self._settings).memory
        submitted = cluster.in_driver_job(self._folder.path)
        return rerun_options(self._settings, submitted=submitted, failures=failures, memory=memory)

    def _run_passes(self) -> None:
        for remaining in reversed(range(PASSES)):
            forget_failures(self._folder)
            try:
                return self._run_graph()
            except StageFailedError as error:
                if not remaining or any(failure.remedy != REDO for failure in error.failures):
                    raise
                self._reporter.warn(f"{error.failures[0].file} was damaged, and is redone.")
        return None

    def _run_graph(self) -> None:
        """Where the outputs are current, only kept results that were lost are computed."""
        graph, manifest = build_graph(self._job), self._job.manifest
        finished = self._folder.finished(manifest)
        for stage in graph.shared:
            if stage.stamp or len(finished) < len(graph.products):
                self._run_stage(stage)
        for product in graph.products:
            for stage in product.stages:
                if stage.stamp or product.name not in finished:
                    self._run_stage(stage)
            if product.name not in finished:
                record = manifest.products[product.name]
                self._folder.mark_finished(product.name, record, product.census())

    def _run_stage(self, stage: Stage) -> None:
        missing, total = self._missing(stage)
        if not missing:
            return
        done, failures = total - len(missing), []
        if done:
            self._reporter.say(f"{stage.name}: {done:,} of {total:,} tasks are already done.")
        session, dispatcher = self._connect()
        self._progress.begin(stage.name, done, total)
        self._reporter.advance(stage.name, done, total)
        for outcome in dispatcher.run(stage.name, missing):
            failure = outcome and outcome[1]
            if failure:
                failures.append(self._located(failure, stage))
                record_failure(self._folder, failures[-1])
                if failure.remedy == MORE_SPACE:  # Every other task would fail too.
                    break
            elif outcome:
                done += 1
                self._reporter.advance(stage.name, done, total)
            self._progress.advance(done)
            self._supervise(session)
        if failures:
            mend = self._mend(failures)
            self._progress.update(mend=mend)
            raise StageFailedError(
                self._folder, failures, total, self._folder.command("rerun", *mend)
            )

    def _missing(self, stage: Stage) -> tuple[list[Index], int]:
        """The tasks to run, and the number of all. Results that cannot be used are removed."""
        indices = list(stage.indices())
        if stage.stamp is None:
            return indices, len(indices)
        path = partial(result_path, self._job.folder, stage.name)
        present = set(path((0,)).parent.glob("*.bin"))
        candidates = [index for index in indices if path(index) in present]
        with ThreadPoolExecutor(4) as threads:
            verdicts = threads.map(partial(is_done, self._job.folder, stage), candidates)
            sound = {index for index, good in zip(candidates, verdicts, strict=True) if good}
        unusable = present - set(map(path, sound))
        outdated = sum(map(store.is_intact, unusable))
        for count, why in (
            (outdated, "out of date, as the input has changed or grown"),
            (len(unusable) - outdated, "damaged"),
        ):
            if count:
                results = f"{counted(count, 'stored result')} {'is' if count == 1 else 'are'}"
                self._reporter.say(f"{stage.name}: {results} {why}, and will be computed again.")
        for file in unusable:
            file.unlink(missing_ok=True)
        return [index for index in indices if index not in sound], len(indices)

    def _connect(self) -> "tuple[cluster.Session, Dispatcher]":
        if self._connection is None:
            say = self._reporter.say
            compile_kernels(self._job.manifest.eddy_settings is not None, say)
            connection = cluster.connect(
                self._settings, self._job.folder, say, self._client, self._local
            )
            session = self._resources.enter_context(connection)
            self._connection = session, Dispatcher(session.client, self._job)
            self._progress.update(dashboard=session.dashboard, tunnel=session.tunnel)
            if session.dashboard:
                say(f"Dashboard: {session.dashboard}")
            if session.tunnel:
                say(f"From your own computer, first: {session.tunnel}")
        return self._connection

    def _supervise(self, session: "cluster.Session") -> None:
        if time.monotonic() - self._checked < 1.0:
            return
        if self._folder.cancel_file.exists():
            raise KeyboardInterrupt
        if lost_lock(self._folder):
            raise IncompleteRunError(f"{self._folder} was removed, or another driver has taken it.")
        session.check()
        self._checked = time.monotonic()

    def _located(self, failure: Failure, stage: Stage) -> Failure:
        if stage.window is None:
            return failure
        window, field = stage.window(failure.task), self._job.plan.field
        ranges = {name: [span[0], span[-1]] for name, span in window._asdict().items()}
        period = " to ".join(map(field.axis.label, ranges["steps"]))
        return failure._replace(ranges=ranges, period=period, inputs=field.sources(window.steps))
