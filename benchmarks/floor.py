"""The read floor: a plain netCDF4 loop that reads u and v, and does nothing with them."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import netCDF4

from hepta_dask.cluster.environment import make_worker_environment


def read_files(paths: list[Path]) -> None:
    """Read each file's velocity as any script would."""
    for path in paths:
        with netCDF4.Dataset(path) as file:
            file["ugos"][:], file["vgos"][:]


def floor_seconds(paths: list[Path], processes: int) -> float:
    """Measure the wall time of the loop, shared among processes that are already running.

    They have the workers' settings of the memory allocator, which speed it up.
    """
    variables = make_worker_environment({}, profile=False)
    fresh = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, variables), ProcessPoolExecutor(processes, fresh) as pool:
        list(pool.map(read_files, [paths[:20]] * processes))
        began = time.perf_counter()
        list(pool.map(read_files, [paths[n::processes] for n in range(processes)]))
        return time.perf_counter() - began
