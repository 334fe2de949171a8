"""Workers as SLURM batch jobs."""

import os
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from hepta_dask.cluster.launcher import Launcher
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.slurm import commands, obstacles
from hepta_dask.cluster.slurm.cleanup import Cleanup
from hepta_dask.cluster.slurm.clusterfile import ClusterFile
from hepta_dask.cluster.slurm.commands import NoAnswerError, RefusedError
from hepta_dask.cluster.slurm.directives import clusters_of, describe_variables, options_of
from hepta_dask.cluster.slurm.jobsets import JobSet, QueuedJob, read_job_sets
from hepta_dask.cluster.slurm.scripts import WorkerJob


class BatchLauncher(Launcher):
    """A launcher that submits one job for each set of workers."""

    shortest_pause = 4.0
    longest_pause = 30.0
    polls_are_free = False

    def __init__(
        self, file: ClusterFile, settings: ClusterSettings, folder: Path, say: Callable[[str], None]
    ) -> None:
        self._file = file
        self._settings = settings
        self._folder = folder
        self._say = say
        self.size = settings.jobs or file.hepta.jobs
        self._logs = file.job.log_folder_of(folder)
        self._cleanup = Cleanup(file.job, folder)
        self.key = self._cleanup.key
        self._set = JobSet.new(folder, "worker")
        self._known: dict[str, QueuedJob] = {}
        self._in_doubt = False  # Whether SLURM may hold a job that is not known here.

    def open(self) -> None:
        self._cleanup.write_key()
        self._logs.mkdir(parents=True, exist_ok=True)
        for line in describe_variables(self._make_job().job_header):
            self._say(line)
        # A driver whose machine went down has left its jobs behind.
        for earlier in read_job_sets(self._folder, "worker"):
            with suppress(NoAnswerError):
                earlier.cancel()

    def list_nodes(self) -> list[str]:
        header = self._make_job().job_header
        selection = commands.select_cluster(",".join(clusters_of(header)))
        partition = options_of(header).get("partition") or os.environ.get("SBATCH_PARTITION")
        if partition:
            selection.append(f"--partition={partition}")
        return commands.list_node_addresses(*selection)

    def launch(self, address: str, avoid: Collection[str]) -> str:
        """Submit a job. After some refusals, try once more without avoiding any node."""
        try:
            return self._submit(self._make_job(address, avoid))
        except RefusedError as refusal:
            is_alone = self._is_alone_over_limit(refusal)
            may_lack_nodes = bool(avoid) and not obstacles.is_limit(refusal)
            if not (is_alone or may_lack_nodes):
                raise
        try:  # No other node may suit. Or a job that was in the way may have ended just now.
            return self._submit(self._make_job(address))
        except RefusedError as refusal:
            if is_alone and "SLURM_JOB_ID" in os.environ:
                raise RefusedError(refusal.complaint, obstacles.ONE_JOB) from None
            if is_alone:
                refusal.temporary = False  # No job will end and make room.
            raise

    def poll(self) -> list[QueuedJob]:
        """Ask each cluster for its jobs.

        Jobs on a cluster that is silent are taken to be as they were, if another answers.
        """
        silences = []
        for cluster in self._set.clusters:
            try:
                found = {job.id: job for job in self._set.look_on(cluster)}
            except NoAnswerError as error:
                silences.append(error)
            else:
                others = {key: job for key, job in self._known.items() if job.cluster != cluster}
                self._known = others | found
        if silences and len(silences) == len(self._set.clusters):
            raise silences[0]
        return list(self._known.values())

    def find_obstacle(self, job: QueuedJob) -> obstacles.Obstacle | None:
        return obstacles.find_obstacle(job, os.environ.get("SLURM_JOB_ID"))

    def withdraw(self, job: QueuedJob) -> None:
        self._make_job().cancel(job)

    def log_of(self, job: str) -> Path:
        return self._logs / f"worker-{job.partition('@')[0]}.log"

    def close(self) -> None:
        """Cancel all jobs by their name, in one request, with any that sbatch never confirmed."""
        try:
            if self._known or self._in_doubt:
                self._set.cancel()
            self._set.forget()
            self._cleanup.run_at_end([])
        except NoAnswerError as error:
            self._say(
                f"SLURM does not answer ({error}), so jobs of this run may still be in its queue. "
                "Cancelling them goes on in the background, and `hepta cancel` does it too."
            )
        finally:
            self._cleanup.close()

    def _make_job(self, address: str = "", avoid: Collection[str] = ()) -> WorkerJob:
        return WorkerJob(self._file, self._settings, self._set, address, self.key, avoid)

    def _is_alone_over_limit(self, refusal: RefusedError) -> bool:
        """Tell whether a limit on jobs refused one, although no other is there to make room."""
        if any(not job.ended for job in self._known.values()):
            return False
        cluster = next(iter(self._set.clusters), "")
        return obstacles.is_alone_over_limit(refusal, cluster)

    def _submit(self, job: WorkerJob) -> str:
        """Submit a job so that it is cancelled even if the driver is killed meanwhile."""
        job.put_on_record()
        self._leave_instructions()
        was_in_doubt = self._in_doubt
        self._in_doubt = True
        try:
            name = job.submit()
        except RefusedError:
            self._in_doubt = was_in_doubt
            raise
        self._known[name] = QueuedJob(name, "worker", "PENDING", cluster=job.cluster)
        self._leave_instructions()
        return name

    def _leave_instructions(self) -> None:
        """Have the jobs cancelled when the driver ends, on each cluster where they may be."""
        selections = map(self._set.select_on, self._set.clusters)
        self._cleanup.run_at_end(["scancel", *selection] for selection in selections)
