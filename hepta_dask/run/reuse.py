"""Which of the results in a run folder can be used again."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from hepta_dask.core.reporting import logger
from hepta_dask.core.wording import counted
from hepta_dask.engine import store
from hepta_dask.engine.stage import KEPT, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.run.workers import Workers

_BYTES_A_SECOND = 2e9
_FILES_IN_TASK = 16


def find_valid_results(workspace: Workspace, workers: Workers | None) -> set[Task]:
    """Find the kept results that have the right stamp and checksum, and remove the others."""
    graph = workspace.graph
    files: list[Path] = []
    for stage in graph.stages.values():
        if stage.kept:
            files += (workspace.folder / KEPT / stage.name).glob("[0-9]*.bin")

    valid = set()
    rejected = Counter[tuple[str, str]]()
    for path, stamp in zip(files, _read_all_stamps(files, workers), strict=True):
        task = Task.named(path.parent.name, path.stem)
        if stamp and stamp == graph.stamps.get(task):
            valid.add(task)
            continue
        path.unlink(missing_ok=True)
        if stamp is None:
            rejected[task.stage, "damaged"] += 1
        elif graph.stages[task.stage].shown:
            rejected[task.stage, "out of date, as the input or settings changed"] += 1
    for (name, why), count in rejected.items():
        results = f"{counted(count, 'stored result')} {'is' if count == 1 else 'are'}"
        logger.info("%s: %s %s, and will be computed again.", name, results, why)
    return valid


def _read_all_stamps(files: list[Path], workers: Workers | None) -> list[str | None]:
    """Check the files on the workers if that pays, and what they leave in threads here."""
    batches = [files[n : n + _FILES_IN_TASK] for n in range(0, len(files), _FILES_IN_TASK)]
    seconds = sum(path.stat().st_size for path in files) / _BYTES_A_SECOND
    answers = workers.map(_read_stamps, batches, seconds) if workers else [None] * len(batches)
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(lambda answer, batch: answer or _read_stamps(batch), answers, batches)
        return [stamp for stamps in found for stamp in stamps]


def _read_stamps(paths: list[Path]) -> list[str | None]:
    """Read the stamp of each file, or None for one that is damaged."""
    return [store.read_stamp(path) if store.is_intact(path) else None for path in paths]
