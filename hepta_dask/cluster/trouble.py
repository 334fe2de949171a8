"""Trouble that does not stop a run: telling `hepta status` of it, and nodes that lack the input."""

import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hepta_dask.cluster.launcher import Activity
from hepta_dask.cluster.supervisor import Supervisor
from hepta_dask.core.files import read_json

if TYPE_CHECKING:
    from distributed import Client

FILES_TRIED = 8
LEAVING_SECONDS = 60.0
_RECORD = "logs/trouble.json"


@contextmanager
def telling_of_trouble(supervisor: Supervisor, folder: Path) -> Iterator[Callable[[], None]]:
    """Give the supervisor's check, which also keeps its troubles in the run folder."""
    path = folder / _RECORD
    written: list[str] = []

    def check() -> None:
        nonlocal written
        supervisor.check()
        if (trouble := supervisor.trouble()) != written:
            with suppress(OSError):
                path.write_text(json.dumps(written := trouble))

    path.unlink(missing_ok=True)
    try:
        yield check
    finally:
        path.unlink(missing_ok=True)


def read_trouble(folder: Path) -> list[str]:
    """What holds back the cluster of a live driver: bad nodes, refusals, a silent controller."""
    return list(read_json(folder / _RECORD) or [])


def replace_blind(
    client: "Client", supervisor: Supervisor, activity: Activity, files: Sequence[str]
) -> bool:
    """Replace the jobs that cannot read a file that the driver can, as when a mount is missing."""
    blind: dict[str, str] = {}
    for file in list(dict.fromkeys(files))[:FILES_TRIED]:
        if os.access(file, os.R_OK):
            answers = client.run(os.access, file, os.R_OK, on_error="ignore")
            blind |= {activity.workers.get(at, ""): file for at, can in answers.items() if not can}
    for job, file in blind.items():
        supervisor.replace(job, f"cannot read {file}")
    # A worker that fails at once would be handed every task again.
    deadline = time.monotonic() + LEAVING_SECONDS
    while blind.keys() & activity.workers.copy().values() and time.monotonic() < deadline:
        time.sleep(0.1)
    return bool(blind)
