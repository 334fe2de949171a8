"""The program that keeps the workers of a local cluster alive.

It imports the libraries once and forks, which starts workers sooner than Dask's nannies do and
never runs the user's script a second time. The driver writes the scheduler's address and the
log's path to its standard input. When that pipe closes, for whatever reason, the workers are
killed.
"""

import argparse
import asyncio
import ctypes
import gc
import importlib
import json
import multiprocessing
import os
import shutil
import sys
import threading
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path

import psutil
from distributed import Worker
from distributed.versions import get_versions

from hepta_dask.cluster.keys import KEY_NAME, make_security

WATCH_SECONDS = 0.1
FAILED_STARTS = 3

_processes = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class Pool:
    """Worker processes of one thread each, replaced when they die or outgrow their memory."""

    def __init__(self, options: argparse.Namespace, address: str) -> None:
        self._options = options
        self._address = address
        self._started = 0
        # How many workers have died since one last connected. That one resets this shared count.
        self._unconnected = _processes.RawValue("i", 0)
        self._workers = [self._start() for _ in range(options.workers)]

    def tend(self) -> None:
        """Replace the workers that need it. Exit if new ones keep dying before they connect."""
        for slot, worker in enumerate(self._workers):
            if worker.is_alive() and self._is_too_large(worker):
                print(f"{worker.name} outgrew its {self._options.memory / 1e9:.3g}GB of memory")
                worker.kill()
                worker.join()
            if not worker.is_alive():
                print(f"{worker.name} ended with exit code {worker.exitcode}")
                self._unconnected.value += 1
                if self._unconnected.value > FAILED_STARTS + len(self._workers):
                    sys.exit("Workers keep dying as they start.")
                self._workers[slot] = self._start()

    def kill(self) -> None:
        """End all workers at once. Results are written atomically, so none can be left torn."""
        for worker in self._workers:
            worker.kill()
        for worker in self._workers:
            worker.join()

    def _start(self) -> BaseProcess:
        name = f"{self._options.name}-{self._started}"
        self._started += 1
        arguments = (self._options, self._address, name, self._unconnected)
        worker: BaseProcess = _processes.Process(target=_work, args=arguments, name=name)  # type: ignore[attr-defined]
        worker.start()
        return worker

    def _is_too_large(self, worker: BaseProcess) -> bool:
        with suppress(psutil.Error):
            return bool(psutil.Process(worker.pid).memory_info().rss > self._options.memory)
        return False


def _work(options: argparse.Namespace, address: str, name: str, unconnected: ctypes.c_int) -> None:
    """Run one Dask worker in this process, until the worker is closed."""

    async def serve() -> None:
        worker = await Worker(
            address,
            name=name,
            nthreads=1,
            memory_limit=options.memory,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            security=make_security(options.scratch / KEY_NAME),
            local_directory=str(options.scratch),
            death_timeout=60,
        )
        unconnected.value = 0
        await worker.finished()
        os._exit(0)  # Do not wait for a task whose result nobody will ask for.

    asyncio.run(serve())


def _serve(options: argparse.Namespace, address: str) -> None:
    """Keep a pool of workers alive until standard input closes."""

    def await_end_of_input() -> None:
        os.read(0, 1)
        driver_gone.set()

    driver_gone = threading.Event()
    pool = Pool(options, address)
    threading.Thread(target=await_end_of_input, daemon=True).start()
    try:
        while not driver_gone.wait(WATCH_SECONDS):
            pool.tend()
    finally:
        pool.kill()


def _load(preload: str | None) -> None:
    """Do once, while the driver is still planning, what each worker would do as it starts."""
    get_versions()  # This imports the libraries whose versions a worker reports.
    if preload:
        with suppress(Exception):  # The task that needs it will say what is wrong.
            importlib.import_module(preload).warm_up()
    gc.freeze()  # Forked workers then share these pages, and never search them for garbage.
    gc.enable()


def main() -> None:
    """Import, wait for the scheduler's address, and serve until the driver is gone."""
    parser = argparse.ArgumentParser()
    parser.add_argument("name")
    parser.add_argument("workers", type=int)
    parser.add_argument("memory", type=int)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("preload", nargs="?")
    options = parser.parse_args()
    _load(options.preload)
    if line := sys.stdin.readline():
        address, log = json.loads(line)
        with Path(log).open("ab") as file:
            os.dup2(file.fileno(), sys.stdout.fileno())
            os.dup2(file.fileno(), sys.stderr.fileno())
        _serve(options, address)
    shutil.rmtree(options.scratch, ignore_errors=True)
    os._exit(0)  # The driver is waiting, and unloading the libraries takes time.
