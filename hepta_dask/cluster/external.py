"""A cluster that somebody else started. It is used and watched, and left running."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client

from hepta_dask.cluster.sizing import Capacity
from hepta_dask.errors import ClusterError, InputError

CONNECT_SECONDS = 15
PATIENCE_SECONDS = 900.0
# What to plan for when workers have no memory limit, or have not arrived yet.
ASSUMED_MEMORY = 2_000_000_000


@contextmanager
def open_client(scheduler: str) -> Iterator[Client]:
    """Connect to an address or a scheduler file. TLS settings come from Dask's configuration."""
    is_file = Path(scheduler).is_file()
    try:
        if scheduler.endswith(".json") and not is_file:
            raise FileNotFoundError("there is no such file")
        where = {"scheduler_file" if is_file else "address": scheduler}
        client = Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(
            f"Cannot use the scheduler {scheduler}: {str(error).rstrip('.')}. Check that it is "
            "running, and that Dask's configuration names its keys if it uses TLS."
        ) from None
    try:
        yield client
    finally:
        _close_quietly(client)


def _close_quietly(client: Client) -> None:
    """Close a client with its log turned off.

    One that has lost its scheduler is trying to reconnect, and logs a traceback if stopped.
    """
    logger = logging.getLogger("distributed.client")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


def measure_cluster(client: Client) -> Capacity:
    """Count the threads of a running cluster, and find the least memory that one of them has."""
    if client.status != "running" or client.asynchronous:
        raise InputError("The Dask client is closed or asynchronous. Pass an open, ordinary one.")
    # Some releases of Dask list only five workers, unless they are asked for all.
    memory_per_thread = [
        worker["memory_limit"] // worker["nthreads"]
        for worker in client.scheduler_info(n_workers=-1)["workers"].values()
        if worker["memory_limit"]
    ]
    threads = sum(client.nthreads().values())
    return Capacity(max(1, threads), min(memory_per_thread, default=ASSUMED_MEMORY))


class Watch:
    """A watch on an external cluster, which may go, or have no workers for too long."""

    def __init__(self, client: Client, say: Callable[[str], None]) -> None:
        self._client = client
        self._say = say
        self._empty_since: float | None = None

    def check(self) -> None:
        """Raise ClusterError if there is no point in waiting."""
        if self._has_workers():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            self._say("The cluster has no workers. Waiting for some.")
        elif self._expects_workers():
            return  # They may be waiting in a queue for hours.
        elif time.monotonic() > self._empty_since + PATIENCE_SECONDS:
            raise ClusterError(
                f"The cluster has had no workers for {PATIENCE_SECONDS / 60:.0f} minutes. "
                "Start some, then `hepta rerun` goes on from here."
            )

    def _expects_workers(self) -> bool:
        """Tell whether the client has a cluster object that has asked for workers."""
        return bool(getattr(self._client.cluster, "plan", None))

    def _has_workers(self) -> bool:
        """Tell whether any worker is connected. Raise ClusterError if the scheduler has gone."""
        with suppress(OSError):
            if self._client.status == "running":
                return bool(self._client.nthreads())
        raise ClusterError(
            "The scheduler has gone. Start one, then `hepta rerun` goes on from here."
        )
