"""Indexing many files: on a run's workers, or in several processes, when that pays.

netCDF is not thread-safe, forking a threaded process is not safe, and `multiprocessing` would run
an unguarded script again. So the helpers are fresh interpreters that talk over their own pipes.
"""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from hepta_dask.errors import ReadError
from hepta_dask.field.containers.sources import Datasets
from hepta_dask.field.series.file_metadata import FileMetadata, ScanRequest, read_metadata
from hepta_dask.wording import counted, file_names

_TRIAL_FILES = 16
_SECONDS_PER_PROCESS = 1.0
"""The least work that repays starting an interpreter."""
_MOST_PROCESSES = 8
_FILES_IN_TASK = 48
_HELPER = "from hepta_dask.field.series.scan import serve; serve()"

Outcome = FileMetadata | ReadError


Share = Callable[[Callable[[Any], Any], Sequence[Any], float], list[Any]]
"""Applies a function to each of some items, whose work takes so many seconds in all. It gives
None for each item that it leaves to the caller."""

_share: ContextVar[Share | None] = ContextVar("share", default=None)


@contextmanager
def indexing_with(share: Share) -> Iterator[None]:
    """Offer the files of every scan in this block to a cluster."""
    token = _share.set(share)
    try:
        yield
    finally:
        _share.reset(token)


def scan(sources: Sequence[str], request: ScanRequest, datasets: Datasets) -> list[FileMetadata]:
    """Index sources, in order. Raises `ReadError` for the first bad one, and names the others."""
    began = time.perf_counter()
    outcomes = _scan_here(sources[:_TRIAL_FILES], request, datasets)
    rest = sources[_TRIAL_FILES:]
    seconds = (time.perf_counter() - began) * len(rest) / _TRIAL_FILES
    if datasets or not rest:
        outcomes += _scan_here(rest, request, datasets)
    else:
        outcomes += _scan_on_workers(rest, request, seconds) or _scan_locally(
            rest, request, seconds
        )
    if errors := [outcome for outcome in outcomes if isinstance(outcome, ReadError)]:
        others = [error.path for error in errors[1:]]
        more = f" {counted(len(others), 'other file')} failed too: {file_names(others)}."
        raise ReadError(errors[0].path, errors[0].problem + (more if others else ""))
    return [outcome for outcome in outcomes if isinstance(outcome, FileMetadata)]


def _scan_on_workers(sources: Sequence[str], request: ScanRequest, seconds: float) -> list[Outcome]:
    """Nothing if they did not take the work. A file that they fail on gets a second look here."""
    shares = [sources[n : n + _FILES_IN_TASK] for n in range(0, len(sources), _FILES_IN_TASK)]
    share = _share.get()
    done = (
        share(partial(_scan_here, request=request, datasets={}), shares, seconds) if share else []
    )
    if not any(done):
        return []
    outcomes: list[Outcome] = []
    for files, found in zip(shares, done, strict=True):
        good = found and not any(isinstance(outcome, ReadError) for outcome in found)
        outcomes += found if good else _scan_here(files, request, {})
    return outcomes


def _scan_locally(sources: Sequence[str], request: ScanRequest, seconds: float) -> list[Outcome]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processes = min(int(seconds / _SECONDS_PER_PROCESS), cores or 1, _MOST_PROCESSES)
    return scan_in_processes(sources, request, max(processes, 1))


def scan_in_processes(
    sources: Sequence[str], request: ScanRequest, processes: int
) -> list[Outcome]:
    """Share the files out among this process and `processes - 1` others."""
    size = -(-len(sources) // processes)
    shares = [sources[start : start + size] for start in range(0, len(sources), size)]
    with ThreadPoolExecutor(processes) as threads:
        others = [threads.submit(_scan_elsewhere, share, request) for share in shares[1:]]
        outcomes = _scan_here(shares[0], request, {})
        for share, other in zip(shares[1:], others, strict=True):
            outcomes += other.result() or _scan_here(share, request, {})
    return outcomes


def _scan_here(sources: Sequence[str], request: ScanRequest, datasets: Datasets) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for source in sources:
        try:
            outcomes.append(read_metadata(source, request, datasets))
        except ReadError as error:
            outcomes.append(ReadError(error.path, error.problem))
    return outcomes


def _scan_elsewhere(sources: Sequence[str], request: ScanRequest) -> list[Outcome] | None:
    """None if no process could do it, as where a login node limits their number."""
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _HELPER],
            input=pickle.dumps((sources, request)),
            env=os.environ | settings,
            capture_output=True,
            check=True,
        )
        return pickle.loads(done.stdout)
    except (OSError, subprocess.CalledProcessError, pickle.UnpicklingError):
        return None


def serve() -> None:
    """Index the files that the parent process names on standard input."""
    sources, request = pickle.load(sys.stdin.buffer)
    pickle.dump(_scan_here(sources, request, {}), sys.stdout.buffer)
