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

from hepta_dask.cluster.environment import worker_environment
from hepta_dask.cluster.slurm.jobsets import QueuedJob
from hepta_dask.cluster.keys import KEY_NAME, write_key
from hepta_dask.cluster.launcher import Launcher
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import machine_capacity

# Imported once, before the workers fork. A function `warm_up` in one of them is called too.
PRELOAD = ("hepta_dask.run.tasks",)
# Imports make little garbage, and looking for it slows them.
_POOL = "import gc; gc.disable(); from hepta_dask.cluster.pool import main; main()"


class LocalLauncher(Launcher):
    """Runs `hepta_dask.cluster.pool`. The first pool loads while the run is being planned."""

    size = 1

    def __init__(self, settings: ClusterSettings, folder: Path) -> None:
        self._capacity = machine_capacity(settings)
        self._logs = folder / "logs"
        self._environment = {
            **worker_environment({}, profile=bool(settings.performance_report)),
            **os.environ,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        self._scratch = Path(tempfile.mkdtemp(prefix="hepta-"))
        self.key = self._scratch / KEY_NAME
        self._pool: subprocess.Popen[bytes] | None = None
        self._pools = 0
        self._connected = False

    def open(self) -> None:
        """Start the first pool, unless that is done. It needs no run folder until `launch`."""
        if self._pool is None:
            self._start_pool(subprocess.DEVNULL)
            write_key(self.key)

    def launch(self, address: str, avoid: Collection[str]) -> str:
        if self._connected or not self.poll():
            self._stop_pool()
            with self.log(self._name).open("ab") as log:
                self._start_pool(log.fileno())
        self._connected = True
        assert self._pool
        assert self._pool.stdin
        with suppress(BrokenPipeError):  # It has died already, as the next poll will find.
            self._pool.stdin.write(
                json.dumps([address, str(self.log(self._name))]).encode() + b"\n"
            )
        return self._name

    def poll(self) -> list[QueuedJob]:
        alive = self._pool and self._pool.poll() is None
        return [QueuedJob(self._name, "worker", "RUNNING")] if alive else []

    def withdraw(self, job: QueuedJob) -> None:
        self._stop_pool()

    def log(self, job: str) -> Path:
        return self._logs / "workers.log"

    def close(self) -> None:
        try:
            self._stop_pool()
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)

    @property
    def _name(self) -> str:
        return f"local{self._pools}"

    def _start_pool(self, output: int) -> None:
        self._pools += 1
        program = [sys.executable, "-u", "-P", "-c", _POOL]
        self._pool = subprocess.Popen(
            [*program, self._name, *map(str, self._capacity), str(self._scratch), *PRELOAD],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=self._environment,
            start_new_session=True,  # Ctrl-C is the driver's to handle.
        )

    def _stop_pool(self) -> None:
        if not self._pool or not self._pool.stdin:
            return
        self._pool.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._pool.wait(0.5 if self._connected else 0)
        if self._pool.returncode != 0:  # It is still loading, or it died and left its workers.
            if sys.platform != "win32":
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._pool.pid, signal.SIGKILL)
            self._pool.kill()
            self._pool.wait()
        self._pool = None
