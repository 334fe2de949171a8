"""A stream of independent tasks, in this process or on any kind of cluster."""

import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hepta_dask import cluster
from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.reporting import Reporter
from hepta_dask.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

_SMALL_SECONDS = 10.0
"""Less work than this does not repay starting a cluster that nobody asked for."""


class Workplace(NamedTuple):
    """Where the user wants the work done."""

    settings: ClusterSettings
    client: "Client | None"
    folder: Path | None
    """A folder that all nodes see, for the logs of workers. By default, the current one."""
    reporter: Reporter


def in_order(
    function: Callable[[Any, Any], Any],
    shared: Any,
    shares: Iterable[Any],
    place: Workplace,
    seconds: float,
) -> Iterator[tuple[Any, Any]]:
    """Each share with `function(shared, share)`. Only a few for each worker are held at once.

    The first is done here, so that kernels are compiled once, and bad input shows at once.
    """
    workers = cluster.capacity(place.settings, place.client).workers
    shares = iter(shares)
    for share in shares:
        yield share, function(shared, share)
        if (
            place.client
            or place.settings != ClusterSettings()
            or (seconds > _SMALL_SECONDS and workers > 1)
        ):
            break
    pending: deque[tuple[Any, Any]] = deque()
    if (share := next(shares, None)) is None:
        return
    with (
        _log_folder(place) as folder,
        cluster.connect(place.settings, folder, place.reporter.say, place.client) as session,
    ):
        # Unlike scattered data, the result of a task outlives the loss of its worker.
        sent = session.client.submit(_itself, shared, pure=False)
        while share is not None or pending:
            if share is not None and len(pending) < 2 * max(workers, 1) + 1:
                pending.append((share, session.client.submit(function, sent, share, pure=False)))
                share = next(shares, None)
            else:
                done, future = pending.popleft()
                yield done, _awaited(future, session)


def _itself(value: Any) -> Any:
    return value


def _awaited(future: Any, session: cluster.Session) -> Any:
    from distributed import KilledWorker

    checked = time.monotonic()
    while not future.done():
        time.sleep(0.01)
        if time.monotonic() - checked > 1.0:
            session.check()
            checked = time.monotonic()
    try:
        return future.result()
    except KilledWorker:
        raise ClusterError(
            "One task ended several workers in turn. Give them more --memory."
        ) from None


@contextmanager
def _log_folder(place: Workplace) -> Iterator[Path]:
    """It stays only if the cluster fails, as the message then points into it."""
    on_slurm = place.settings.cluster or place.settings.allocation
    parent = (place.folder or Path.cwd()) if on_slurm else None
    folder = Path(tempfile.mkdtemp(prefix="hepta-workers-", dir=parent))
    failed = False
    try:
        yield folder
    except ClusterError:
        failed = True
        raise
    finally:
        if not failed:
            shutil.rmtree(folder, ignore_errors=True)
