"""Timing the `hepta` command as a whole process, and watching the memory of all that it starts."""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.release_1 import release_1_environment

_LOOK_EVERY = 0.5
"""Seconds. The watching shares its cores with what it times."""


class Usage(NamedTuple):
    """What one command took."""

    seconds: float
    largest_process: int
    """The highest peak of resident memory among the driver and its descendants, in bytes."""
    driver_cpu: float
    """Seconds. The scheduler runs in the driver's process."""
    driver_memory: int
    output: str


def hepta(*arguments: object, release_1: bool = False) -> Usage:
    """Run a command that must succeed."""
    command = [sys.executable, "-P", "-m", "hepta_dask", *map(str, arguments)]
    environment = release_1_environment() if release_1 else None
    peaks, driver_cpu = {}, 0.0
    os.sync()  # What the command before this one wrote is not this one's cost.
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        child = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT, env=environment)
        process = psutil.Process(child.pid)
        ending = threading.Thread(target=child.wait)
        ending.start()
        while ending.join(_LOOK_EVERY) or ending.is_alive():
            with suppress(psutil.Error, OSError):
                driver_cpu = sum(process.cpu_times()[:2])
                for member in (process, *process.children(recursive=True)):
                    peaks[member.pid] = max(peaks.get(member.pid, 0), peak_memory(member))
        seconds = time.perf_counter() - began
        log.seek(0)
        output = log.read()
    if child.returncode:
        raise RuntimeError(f"{' '.join(command[:5])} ... failed:\n{output}")
    largest = max(peaks.values(), default=0)
    return Usage(seconds, largest, driver_cpu, peaks.get(process.pid, 0), output)


class Sizes(NamedTuple):
    """Bytes in a finished run folder."""

    outputs: int
    folder: int


def sizes_of(folder: Path) -> Sizes:
    """Measure what a run left on disk."""
    found = (folder.glob("*.nc"), folder.rglob("*"))
    return Sizes(*(sum(path.stat().st_size for path in paths) for paths in found))


def hepta_run(inputs: list[Path], *options: object, release_1: bool = False) -> tuple[Usage, Sizes]:
    """`hepta run` into a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as folder:
        usage = hepta("run", *inputs, "-o", folder, *options, release_1=release_1)
        return usage, sizes_of(Path(folder))


def peak_memory(process: psutil.Process) -> int:
    """Linux keeps the peak. Elsewhere the present value has to do."""
    status = Path(f"/proc/{process.pid}/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 if peak else process.memory_info().rss
