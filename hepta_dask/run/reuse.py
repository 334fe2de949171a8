"""Which of the results in a run folder can be used again."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from hepta_dask.core.wording import counted
from hepta_dask.engine import store
from hepta_dask.engine.stage import KEPT, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.run.workers import Workers

_BYTES_A_SECOND = 2e9
_FILES_IN_TASK = 16

_DAMAGED = "damaged"
_OUTDATED = "out of date, as the input or settings changed"


def valid_results(
    workspace: Workspace, workers: Workers | None, say: Callable[[str], None]
) -> set[Task]:
    """The kept results that have the right stamp and checksum. The others are removed."""
    stages = [stage for stage in workspace.graph.stages.values() if stage.kept]
    files = [
        path for it in stages for path in (workspace.folder / KEPT / it.name).glob("[0-9]*.bin")
    ]
    shares = [files[n : n + _FILES_IN_TASK] for n in range(0, len(files), _FILES_IN_TASK)]
    seconds = sum(path.stat().st_size for path in files) / _BYTES_A_SECOND
    shared = workers.share(_read_stamps, shares, seconds) if workers else [None] * len(shares)
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(lambda done, share: done or _read_stamps(share), shared, shares)
        stamps = [stamp for share in found for stamp in share]

    valid = set()
    rejected = Counter[tuple[str, str]]()
    for path, stamp in zip(files, stamps, strict=True):
        task = Task.named(path.parent.name, path.stem)
        if stamp and stamp == workspace.graph.stamps.get(task):
            valid.add(task)
            continue
        path.unlink(missing_ok=True)
        if stamp is None or workspace.graph.stages[task.stage].shown:
            rejected[task.stage, _OUTDATED if stamp else _DAMAGED] += 1
    for (stage, why), count in rejected.items():
        stored = f"{counted(count, 'stored result')} {'is' if count == 1 else 'are'}"
        say(f"{stage}: {stored} {why}, and will be computed again.")
    return valid


def _read_stamps(paths: list[Path]) -> list[str | None]:
    """None for a file that is damaged."""
    return [store.read_stamp(path) if store.is_intact(path) else None for path in paths]
