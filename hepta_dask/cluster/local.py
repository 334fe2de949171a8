"""Workers on this machine."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from hepta_dask.cluster.environment import make_worker_environment
from hepta_dask.cluster.keys import KEY_NAME, write_key
from hepta_dask.cluster.launcher import Launcher
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import size_machine
from hepta_dask.cluster.slurm.jobsets import QueuedJob

# Imports make little garbage, and looking for it slows them.
_POOL = "import gc; gc.disable(); from hepta_dask.cluster.pool import main; main()"


class LocalLauncher(Launcher):
    """A launcher whose one job is a `hepta_dask.cluster.pool`.

    The first pool loads while the run is being planned. `preload` names a module that each pool
    imports, and whose ``warm_up()`` it calls, before its workers fork.
    """

    size = 1

    def __init__(self, settings: ClusterSettings, folder: Path, preload: str | None = None) -> None:
        self._preload = preload
        self._capacity = size_machine(settings)
        self._logs = folder / "logs"
        self._environment = {
            **make_worker_environment({}, profile=bool(settings.performance_report)),
            **os.environ,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        self._scratch = Path(tempfile.mkdtemp(prefix="hepta-"))
        self.key = self._scratch / KEY_NAME
        self._pool: subprocess.Popen[bytes] | None = None
        self._pools_started = 0
        self._has_launched = False

    def open(self) -> None:
        """Start the first pool, unless that is done. It needs no run folder until `launch`."""
        if self._pool is None:
            self._start_pool(subprocess.DEVNULL)
            write_key(self.key)

    def launch(self, address: str, avoid: Collection[str]) -> str:
        """Tell a pool where the scheduler is: the first if it still waits, or else a new one."""
        log = self.log_of(self._name)
        if self._has_launched or not self.poll():
            self._stop_pool()
            with log.open("ab") as file:
                self._start_pool(file.fileno())
        self._has_launched = True
        assert self._pool
        assert self._pool.stdin
        line = json.dumps([address, str(log)]) + "\n"
        with suppress(BrokenPipeError):  # It has died already, as the next poll will find.
            self._pool.stdin.write(line.encode())
        return self._name

    def poll(self) -> list[QueuedJob]:
        alive = self._pool and self._pool.poll() is None
        return [QueuedJob(self._name, "worker", "RUNNING")] if alive else []

    def withdraw(self, job: QueuedJob) -> None:
        self._stop_pool()

    def log_of(self, job: str) -> Path:
        return self._logs / "workers.log"

    def close(self) -> None:
        try:
            self._stop_pool()
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)

    @property
    def _name(self) -> str:
        """The id of the latest pool, as a job."""
        return f"local{self._pools_started}"

    def _start_pool(self, output: int) -> None:
        """Start a pool that writes to this file descriptor until it is told of its log."""
        self._pools_started += 1
        # With -P, no file in the working directory can pass for a library.
        program = [sys.executable, "-u", "-P", "-c", _POOL]
        workers, memory = self._capacity
        arguments = [self._name, str(workers), str(memory), str(self._scratch)]
        if self._preload:
            arguments.append(self._preload)
        self._pool = subprocess.Popen(
            [*program, *arguments],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=self._environment,
            start_new_session=True,  # Ctrl-C is the driver's to handle.
        )

    def _stop_pool(self) -> None:
        """Ask the pool to end by closing its input, and kill it and its workers if it does not."""
        if not self._pool or not self._pool.stdin:
            return
        self._pool.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._pool.wait(0.5 if self._has_launched else 0)
        if self._pool.returncode != 0:  # It is still loading, or it died and left its workers.
            if sys.platform != "win32":
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._pool.pid, signal.SIGKILL)
            self._pool.kill()
            self._pool.wait()
        self._pool = None
