"""Timing the `hepta` command as a whole process, and watching the memory of all that it starts."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_LOOK_EVERY = 0.25


class Usage(NamedTuple):
    """What one command took."""

    seconds: float
    stages: dict[str, float]
    """Seconds, as the command reports them."""
    largest_process: int
    """The highest peak of resident memory among the driver and its descendants, in bytes."""
    driver_cpu: float
    """Seconds. The scheduler runs in the driver's process."""
    driver_memory: int
    output: str


def hepta(*arguments: object) -> Usage:
    """Run a command that must succeed."""
    command = [sys.executable, "-m", "hepta_dask", *map(str, arguments)]
    peaks, driver_cpu = {}, 0.0
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        looked = began
        while process.poll() is None:
            time.sleep(0.005)
            if time.perf_counter() - looked > _LOOK_EVERY:
                looked = time.perf_counter()
                with suppress(psutil.Error, OSError):
                    driver_cpu = sum(process.cpu_times()[:2])
                    for member in (process, *process.children(recursive=True)):
                        peaks[member.pid] = max(peaks.get(member.pid, 0), peak_memory(member))
        seconds = time.perf_counter() - began
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise RuntimeError(f"{' '.join(command[:5])} ... failed:\n{output}")
    finished = re.findall(r"^(\w+): ([\d,]+) of \2 tasks in ([\d.]+) (s|min)$", output, re.M)
    stages = {name: float(n) * (60 if unit == "min" else 1) for name, _, n, unit in finished}
    largest = max(peaks.values(), default=0)
    return Usage(seconds, stages, largest, driver_cpu, peaks.get(process.pid, 0), output)


def hepta_run(inputs: list[Path], *options: object) -> tuple[Usage, int]:
    """`hepta run` into a temporary folder. Also gives the bytes of its outputs."""
    with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as folder:
        usage = hepta("run", *inputs, "-o", folder, *options)
        return usage, sum(path.stat().st_size for path in Path(folder).glob("*.nc"))


def peak_memory(process: psutil.Process) -> int:
    """Linux keeps the peak. Elsewhere the present value has to do."""
    status = Path(f"/proc/{process.pid}/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 if peak else process.memory_info().rss
