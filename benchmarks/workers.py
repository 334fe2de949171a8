"""The forked pool of local workers beside Dask's LocalCluster: what starting and stopping costs.

Each figure is that of a whole process, which starts workers with TLS and no dashboard, has each
load what a run's tasks need, and stops them.
"""

import importlib
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from hepta_dask import cluster
from hepta_dask.cluster.keys import KEY_NAME, make_security, write_key

if TYPE_CHECKING:
    from distributed import Client

PRELOAD = "hepta_dask.run.tasks"
REPEATS = 5
WAYS = ("pool", "spawn", "forkserver")
"""Ours, LocalCluster as it comes, and LocalCluster forking from a server that has the imports."""


def measure(counts: tuple[int, ...] = (2, 8), repeats: int = REPEATS) -> dict[str, float]:
    """Measure the medians of runs that take turns."""
    figures = {}
    for workers in counts:
        rounds = [[_whole_process(way, workers) for way in WAYS] for _ in range(repeats)]
        medians = [
            list(map(statistics.median, zip(*runs, strict=True)))
            for runs in zip(*rounds, strict=True)
        ]
        for way, (seconds, cpu, memory) in zip(WAYS, medians, strict=True):
            label = f"{workers} workers, {way if way == 'pool' else f'LocalCluster by {way}'}"
            figures |= {f"{label}, s": seconds, f"{label}, CPU s": cpu, f"{label}, MB": memory}
            if way != "pool":
                figures[f"{label} / pool"] = seconds / medians[0][0]
    return figures


def _whole_process(way: str, workers: int) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.workers", way, str(workers)]
    began = time.perf_counter()
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    return [time.perf_counter() - began, *map(float, output.split())]


def _load() -> None:
    importlib.import_module(PRELOAD)


@contextmanager
def _pool(workers: int, folder: Path) -> Iterator["Client"]:
    settings = cluster.ClusterSettings(workers=workers, dashboard="off")
    with cluster.head_start(settings, folder, None, PRELOAD) as local:
        _load()
        with cluster.connect(settings, folder, print, None, local) as session:
            yield session.client


@contextmanager
def _local_cluster(method: str, workers: int, folder: Path) -> Iterator["Client"]:
    if method == "forkserver":  # It gets the same head start as the pool.
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload(["__main__", "distributed", PRELOAD])
        forkserver.ensure_running()
    import dask
    from distributed import Client, LocalCluster

    _load()
    write_key(folder / KEY_NAME)
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": method}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            security=make_security(folder / KEY_NAME),
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            local_directory=str(folder),
        ) as local,
        Client(local) as client,
    ):
        yield client


def main(way: str, workers: int) -> None:
    """Print the CPU seconds and the megabytes of all processes, once the workers are ready."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start = _pool(workers, folder) if way == "pool" else _local_cluster(way, workers, folder)
        with start as client:
            client.wait_for_workers(workers)
            client.run(exec, f"from {PRELOAD} import warm_up; warm_up()", {})
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            usage = [(each.cpu_times(), each.memory_full_info()) for each in family]
    cpu = sum(times.user + times.system for times, _ in usage)
    print(cpu, sum(getattr(memory, "pss", memory.uss) for _, memory in usage) / 1e6)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
