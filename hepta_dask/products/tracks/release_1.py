"""Results that release 1 stored, which tasks take over instead of reading the input again."""

from contextlib import suppress
from pathlib import Path

from hepta_dask.engine import store
from hepta_dask.engine.stage import KEPT, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.errors import DamagedResultError
from hepta_dask.kernels.tracks.follower import Pieces

FOLDER = "release-1"


def inherited_path(folder: Path, stamp: str) -> Path:
    """Name the file in which an old result waits for the task with this stamp, which it equals."""
    return folder / KEPT / FOLDER / f"{stamp}.bin"


def inherited(workspace: Workspace, task: Task) -> store.Stored | None:
    """Load the old result for a task, if there is a valid one."""
    path = inherited_path(workspace.folder, workspace.stamp(task))
    with suppress(DamagedResultError):
        return store.load(path, None)
    return None


def take_over_tile(workspace: Workspace, task: Task) -> Pieces | None:
    """Load the pieces that release 1 found in a tile, if they are there."""
    old = inherited(workspace, task)
    return old and Pieces(**old.arrays, ruled_cubes=old.facts["ruled_cubes"])
