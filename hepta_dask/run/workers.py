"""The cluster of one command, which starts only when there is work for it."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from hepta_dask import cluster
from hepta_dask.cluster import ClusterSettings
from hepta_dask.errors import IncompleteRunError
from hepta_dask.reporting import Reporter
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.lock import lost_lock
from hepta_dask.run.tasks import warm_up

if TYPE_CHECKING:
    from distributed import Client

SMALL_SECONDS = 4.0
"""One process does this much work before a local cluster has started and caught up with it."""
_QUEUE_SECONDS = 60.0
"""The same for workers that SLURM has yet to start."""


class Workers:
    """A context that ends whatever it started. Its user holds the folder's lock."""

    def __init__(
        self,
        settings: ClusterSettings,
        client: "Client | None",
        folder: RunFolder,
        reporter: Reporter,
    ) -> None:
        self.settings, self._client, self._folder = settings, client, folder
        self.capacity = cluster.capacity(settings, client)
        self.external = client is not None or bool(settings.scheduler)
        """Whether somebody else started the workers."""
        given = settings.model_dump(exclude_none=True)
        self.asked_for = client is not None or given not in ({}, {"dashboard": "off"})
        self._say, self._resources = reporter.say, ExitStack()
        self._local: Any = None
        self._session: cluster.Session | None = None
        self._checked = 0.0

    def __enter__(self) -> Self:
        if self.asked_for and self._local is None:
            start = cluster.head_start(self.settings, self._folder.path, self._client)
            self._local = self._resources.enter_context(start)
        return self

    def __exit__(self, *error: Any) -> None:
        self._resources.__exit__(*error)

    def connect(self) -> cluster.Session:
        if self._session is None:
            connection = cluster.connect(
                self.settings, self._folder.path, self._say, self._client, self._local
            )
            self._session = session = self._resources.enter_context(connection)
            if session.dashboard:
                self._say(f"Dashboard: {session.dashboard}")
            if session.tunnel:
                self._say(f"From your own computer, first: {session.tunnel}")
        return self._session

    def supervise(self) -> None:
        """Call this while waiting. It raises if the run should stop."""
        if time.monotonic() - self._checked < 1.0:
            return
        if self._folder.cancel_file.exists():
            raise KeyboardInterrupt
        if lost_lock(self._folder):
            raise IncompleteRunError(f"{self._folder} was removed, or another driver has taken it.")
        if self._session:
            self._session.check()
        self._checked = time.monotonic()

    def replace_blind(self, files: Sequence[str]) -> bool:
        """Whether some nodes cannot read these files, and have been replaced for it."""
        return self._session is not None and self._session.replace_blind(files)

    def share(self, function: Callable[[Any], Any], shares: Sequence[Any], seconds: float) -> list:
        """Apply a function to each share on the workers, if that pays for `seconds` of work.

        A share that they did not do gives None, and is left to the caller.
        """
        least = 0.5 if self.asked_for or self._session else SMALL_SECONDS
        if self.settings.cluster and not self.settings.allocation:
            least = _QUEUE_SECONDS
        if seconds < least:
            return [None] * len(shares)
        futures = self.connect().client.map(function, shares, pure=False)
        warm_up()  # The driver would otherwise do this next, with every worker idle.
        for future in futures:
            while not future.done():
                time.sleep(0.01)
                self.supervise()
        good = [future for future in futures if future.status != "error"]
        found = dict(zip(good, self.connect().client.gather(good), strict=True))
        return [found.get(future) for future in futures]
