"""The cluster of one command, which starts only when there is work for it."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from hepta_dask import cluster
from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.files import read_json, write_json
from hepta_dask.core.reporting import logger
from hepta_dask.errors import IncompleteRunError
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.lock import lost_lock
from hepta_dask.run.settings import parse_only

if TYPE_CHECKING:
    from distributed import Client

SMALL_SECONDS = 4.0
"""One process does this much work before a local cluster has started and caught up with it."""
_QUEUE_SECONDS = 60.0
"""The same for workers that SLURM has yet to start."""
_PRELOAD = "hepta_dask.run.tasks"
"""Local workers import this, and call its `warm_up`, once before they fork."""
_REMEMBERED = {"workers", "memory", "cluster", "jobs"}
_NEW_PLACE = ("workers", "scheduler", "allocation", "cluster")


class Workers:
    """A context that ends whatever it started. Its user holds the folder's lock."""

    def __init__(
        self,
        settings: ClusterSettings,
        client: "Client | None",
        folder: RunFolder,
    ) -> None:
        self.settings = settings
        self.folder = folder
        self._client = client
        self.capacity = cluster.capacity(settings, client)
        self.external = client is not None or bool(settings.scheduler)
        """Whether somebody else started the workers."""
        given = settings.model_dump(exclude_none=True)
        self.asked_for = client is not None or given not in ({}, {"dashboard": "off"})
        """Whether the user gave any option of a cluster, which is then used for the least work."""
        self._resources = ExitStack()
        self._local: cluster.LocalLauncher | None = None
        self._session: cluster.Session | None = None
        self._checked = 0.0

    def __enter__(self) -> Self:
        if self.asked_for and self._local is None:
            start = cluster.head_start(self.settings, self.folder.path, self._client, _PRELOAD)
            self._local = self._resources.enter_context(start)
        return self

    def __exit__(self, *error: Any) -> None:
        self._resources.__exit__(*error)

    def remember(self) -> None:
        """Store the options for `cluster_for`, but not a passing allocation or scheduler."""
        values = self.settings.model_dump(include=_REMEMBERED, exclude_none=True)
        passing = self.settings.allocation or self.settings.scheduler
        write_json(self.folder.options_file, {} if passing else values)

    def connect(self) -> cluster.Session:
        """Start or join the cluster, unless that is done."""
        if self._session is None:
            connection = cluster.connect(
                self.settings, self.folder.path, logger.info, self._client, self._local, _PRELOAD
            )
            session = self._resources.enter_context(connection)
            self._session = session
            if session.dashboard:
                logger.info("Dashboard: %s", session.dashboard)
            if session.tunnel:
                logger.info("From your own computer, first: %s", session.tunnel)
        return self._session

    def supervise(self) -> None:
        """Look after the cluster, and raise if the run should stop. Call this while waiting."""
        if time.monotonic() - self._checked < 1.0:
            return
        if self.folder.cancel_file.exists():
            raise KeyboardInterrupt
        if lost_lock(self.folder):
            raise IncompleteRunError(f"{self.folder} was removed, or another driver has taken it.")
        if self._session:
            self._session.check()
        self._checked = time.monotonic()

    def replace_jobs_that_cannot_read(self, files: Sequence[str]) -> bool:
        """Replace the jobs whose nodes lack these files, and tell whether there were any."""
        return self._session is not None and self._session.replace_jobs_that_cannot_read(files)

    def map(self, function: Callable[[Any], Any], batches: Sequence[Any], seconds: float) -> list:
        """Apply a function to each batch on the workers, if that pays for `seconds` of work.

        This is for chores before the graph runs. A batch that they did not do gives None, and is
        left to the caller.
        """
        if seconds < self._least_seconds():
            return [None] * len(batches)
        client = self.connect().client
        futures = client.map(function, batches, pure=False)
        from hepta_dask.run.tasks import warm_up

        warm_up()  # The driver would otherwise do this next, with every worker idle.
        for future in futures:
            while not future.done():
                time.sleep(0.01)
                self.supervise()
        good = [future for future in futures if future.status != "error"]
        answers = dict(zip(good, client.gather(good), strict=True))
        return [answers.get(future) for future in futures]

    def _least_seconds(self) -> float:
        """Estimate the least work that is sooner done by the workers than here."""
        if self.settings.cluster and not self.settings.allocation:
            return _QUEUE_SECONDS
        return 0.5 if self.asked_for or self._session else SMALL_SECONDS


def cluster_for(
    folder: RunFolder, options: Mapping[str, Any], client: "Client | None" = None
) -> ClusterSettings:
    """Choose the cluster of a stored run: its last one, unless the options name another."""
    given = {name: value for name, value in options.items() if value is not None}
    if client is None and not any(name in given for name in _NEW_PLACE):
        last = read_json(folder.options_file) or {}
        if "memory" in given:  # As many workers as before may no longer fit.
            last.pop("workers", None)
        given = last | given
    return parse_only(ClusterSettings, given)
