"""A Dask preload that brings faults on a worker just as it is about to store a chosen file.

Each file of the FAULTS folder that is named after a fault holds a pattern of paths. Everything
that a worker stores is noted in the journal there. `tests.run.harness.Faults` is the other end.
"""

import os
import re
import resource
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from distributed import get_worker

FOLDER = Path(os.environ["FAULTS"])


def applies(fault, path):
    with suppress(FileNotFoundError):
        return re.search((FOLDER / fault).read_text(), path)
    return False


def before_storing(event, arguments):
    if event != "os.rename" or ".partial-" not in str(arguments[0]):
        return
    path, who = str(arguments[1]), f"{os.getpid()}-{os.environ.get('SLURM_JOB_ID', '')}"
    if applies("hold", path):
        (FOLDER / "held" / who).touch()
        while applies("hold", path):
            time.sleep(0.05)
        (FOLDER / "held" / who).unlink(missing_ok=True)
    if applies("loiter", path):
        time.sleep(0.1)
    if applies("swell", path):
        ballast = b"x" * 700_000_000
        while psutil.Process().memory_info().rss > get_worker().memory_manager.memory_limit:
            time.sleep(0.05)  # Until the worker is killed for it.
        del ballast
    if applies("quota", path):
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    with (FOLDER / "journal").open("a") as journal:
        journal.write(f"{who} {path}\n")


def dask_setup(worker):
    sys.addaudithook(before_storing)
