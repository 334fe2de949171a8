"""A Dask preload that holds a worker in the middle of a run, on whichever node it is.

While the folder GATE has a file `shut`, a worker does three tasks, leaves a file that names its
host and job, and waits.
"""

import itertools
import os
import socket
import time
from pathlib import Path

GATE = Path(os.environ["GATE"])


def dask_setup(worker):
    executor, started = worker.executors["default"], itertools.count()
    submit = executor.submit

    def at_the_gate(task, *arguments, **options):
        if next(started) >= 3 and (GATE / "shut").exists():
            job = os.environ["SLURM_JOB_ID"]
            (GATE / f"{socket.gethostname()} {job} {os.getpid()}").touch()
            while (GATE / "shut").exists():
                time.sleep(0.2)
        return task(*arguments, **options)

    executor.submit = lambda *call, **options: submit(at_the_gate, *call, **options)
