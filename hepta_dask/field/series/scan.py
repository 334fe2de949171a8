"""Indexing many files: on a run's workers, or in several processes, when that pays.

netCDF is not thread-safe, forking a threaded process is not safe, and `multiprocessing` would run
an unguarded script again. So the helpers are fresh interpreters that talk over their own pipes.
"""

import hashlib
import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.wording import counted, file_names
from hepta_dask.errors import ReadError
from hepta_dask.field.dates import Times, may_reach
from hepta_dask.field.describe.dimensions import role_of
from hepta_dask.field.notes import Note
from hepta_dask.field.series.schema import FileSchema, GridCheck, Schemas, names_read
from hepta_dask.field.sources.base import (
    Container,
    StoredVariable,
    check_readable,
    digest_of_headers,
    headers_of,
)
from hepta_dask.field.sources.listing import Datasets, open_source, stamp_of
from hepta_dask.field.sources.netcdf import is_chunked_netcdf
from hepta_dask.field.sources.packing import read_values
from hepta_dask.field.sources.versions import Stamp
from hepta_dask.field.time.dating import Dater, coverage_of
from hepta_dask.field.time.periods import StatedPeriods

_TRIAL_FILES = 16
_SECONDS_PER_PROCESS = 1.0
"""The least work that repays starting an interpreter."""
_MOST_PROCESSES = 8
_FILES_IN_TASK = 48
_HELPER = "from hepta_dask.field.series.scan import serve; serve()"


class ScanRequest(NamedTuple):
    """What to look for in each file."""

    schemas: Schemas
    start: tuple[int, ...] = ()
    end: tuple[int, ...] = ()
    """Dates, from the year on. A file that lies outside them is not worth a checksum."""
    snapshots: Mapping[str, list[int]] | None = None
    """If given, the positions in each file of which digests are wanted, in place of its version."""


class FileMetadata(NamedTuple):
    """One indexed file."""

    stamp: Stamp
    """With no version if the file seemed to be of no use."""
    times: dict[str, Times]
    """For each role that the file holds."""
    mismatch: str | None = None
    """How its grid differs from the expected one."""
    digests: tuple[str, ...] = ()
    periods: StatedPeriods | None = None
    """Of a scalar's maps, by their stored positions."""

    @property
    def source(self) -> str:
        return self.stamp.source


Outcome = FileMetadata | ReadError


MapOnWorkers = Callable[[Callable[[Any], Any], Sequence[Any], float], list[Any]]
"""Applies a function to each of some batches, whose work takes so many seconds in all. It gives
None for each batch that it leaves to the caller."""

_map_on_workers: ContextVar[MapOnWorkers | None] = ContextVar("map_on_workers", default=None)


@contextmanager
def indexing_with(map_on_workers: MapOnWorkers) -> Iterator[None]:
    """Offer the files of every scan in this block to a cluster."""
    token = _map_on_workers.set(map_on_workers)
    try:
        yield
    finally:
        _map_on_workers.reset(token)


def scan(sources: Sequence[str], request: ScanRequest, datasets: Datasets) -> list[FileMetadata]:
    """Index sources, in order. Raises `ReadError` for the first bad one, and names the others."""
    began = time.perf_counter()
    outcomes = _scan_here(sources[:_TRIAL_FILES], request, datasets)
    rest = sources[_TRIAL_FILES:]
    seconds = (time.perf_counter() - began) * len(rest) / _TRIAL_FILES
    if datasets or not rest:
        outcomes += _scan_here(rest, request, datasets)
    else:
        on_workers = _scan_on_workers(rest, request, seconds)
        outcomes += on_workers or _scan_locally(rest, request, seconds)
    if errors := [outcome for outcome in outcomes if isinstance(outcome, ReadError)]:
        others = [error.path for error in errors[1:]]
        more = f" {counted(len(others), 'other file')} failed too: {file_names(others)}."
        raise ReadError(errors[0].path, errors[0].problem + (more if others else ""))
    return [outcome for outcome in outcomes if isinstance(outcome, FileMetadata)]


def _scan_on_workers(sources: Sequence[str], request: ScanRequest, seconds: float) -> list[Outcome]:
    """Offer files to a run's workers, and return nothing if they do not take the work.

    A file that they fail on gets a second look here.
    """
    batches = [sources[n : n + _FILES_IN_TASK] for n in range(0, len(sources), _FILES_IN_TASK)]
    map_on_workers = _map_on_workers.get()
    if map_on_workers is None:
        return []
    done = map_on_workers(partial(_scan_here, request=request, datasets={}), batches, seconds)
    if not any(done):
        return []
    outcomes: list[Outcome] = []
    for files, found in zip(batches, done, strict=True):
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
    size = math.ceil(len(sources) / processes)
    batches = [sources[start : start + size] for start in range(0, len(sources), size)]
    with ThreadPoolExecutor(processes) as threads:
        others = [threads.submit(_scan_elsewhere, batch, request) for batch in batches[1:]]
        outcomes = _scan_here(batches[0], request, {})
        for batch, other in zip(batches[1:], others, strict=True):
            outcomes += other.result() or _scan_here(batch, request, {})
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
    """Scan in another process. None if that fails, as where a login node limits their number."""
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


def read_metadata(source: str, request: ScanRequest, datasets: Datasets) -> FileMetadata:
    """Open one file, read its coordinates, and take its version. Nothing else touches each file."""
    times: dict[str, Times] = {}
    shared: dict[object, Times] = {}
    digests: tuple[str, ...] = ()
    mismatch = None
    time = None
    periods = None
    bytes_read = 0
    with closing(open_source(source, datasets)) as container:
        grid = GridCheck(container)
        for role, expected in request.schemas.items():
            if not (variable := container.variables.get(expected.name)):
                continue
            check_readable(variable)
            along = _snapshot_dimensions(container, variable, expected)
            key = expected.time_variable, tuple(along), variable.text("cell_methods")
            if key not in shared:
                dater = Dater(container, variable, along, dict(expected.picks), expected.time_rule)
                found = dater.times(
                    expected.time_variable, next(iter(along), expected.time_dimension)
                )
                if expected.time_rule.periods:
                    found, periods = dater.with_periods(found, expected.time_variable)
                if not found.dated:
                    found = found._replace(coverage=coverage_of(container))
                shared[key] = dater.without_empty_versions(found)
            times[role] = shared[key]
            time = expected.time_dimension if along in ([], [expected.time_dimension]) else None
            mismatch = mismatch or grid.mismatch(variable, along, expected)
            nodes = math.prod(sorted(expected.sizes.values())[-2:])
            bytes_read = max(bytes_read, len(times[role].values) * nodes * variable.dtype.itemsize)
            if request.snapshots:
                for position in request.snapshots[source]:
                    digests += (_digest(variable, along, position, expected, grid.reversed_along),)
        headers = _headers(container, [expected.name for expected in request.schemas.values()])
    stamp = Stamp(source)
    wanted = any(may_reach(dates, request.start, request.end) for dates in shared.values())
    if wanted and not request.snapshots:
        stamp = stamp_of(source, names_read(request.schemas), time, bytes_read, datasets)
    stamp = stamp._replace(reversed_along=grid.reversed_along, headers=headers)
    return FileMetadata(stamp, times, mismatch, digests, periods)


def _headers(container: Container, names: list[str]) -> str:
    if not any(map(is_chunked_netcdf, map(container.variables.get, names))):
        return ""
    return digest_of_headers(headers_of(container, names))


def _snapshot_dimensions(
    container: Container, variable: StoredVariable, expected: FileSchema
) -> list[str]:
    """List the dimensions of snapshots: that of the first file, or others that are surely time."""
    rest = [
        name for name, size in variable.sizes.items() if size != 1 and name not in expected.sizes
    ]
    return [
        name
        for name in rest
        if name == expected.time_dimension or role_of(container, name) == "time"
    ]


def _digest(
    variable: StoredVariable,
    along: list[str],
    position: int,
    expected: FileSchema,
    reversed_along: tuple[str, ...],
) -> str:
    """Digest one snapshot, at its first, middle and last level. Empty if all that is missing."""
    places = np.unravel_index(position, [variable.sizes[name] for name in along]) if along else ()
    selection: dict[str, int | slice] = dict(expected.picks)
    selection |= dict(zip(along, map(int, places), strict=True))
    spanned = [name for name in expected.sizes if name not in selection]
    if len(spanned) > 2:
        level = min(spanned, key=lambda name: expected.sizes[name])
        selection[level] = slice(None, None, max((expected.sizes[level] - 1) // 2, 1))
    selection = {name: selection.pop(name, slice(None)) for name in spanned} | selection
    values = read_values(variable, selection).astype(np.float32)
    values = np.flip(values, tuple(k for k, name in enumerate(spanned) if name in reversed_along))
    if np.isnan(values).all():
        return ""
    return hashlib.sha256(np.nan_to_num(values + 0, nan=np.inf).tobytes()).hexdigest()[:32]


def ignored_note(sources: list[str], wanted: str) -> Note:
    """Make the warning for files that hold nothing to read."""
    text = f"left out: {counted(len(sources), 'file')} with no {wanted} ({file_names(sources)})"
    return Note("input", text, warning=True)
