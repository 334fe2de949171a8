"""One driver at a time in a run folder, without `flock`, which shared file systems may lack."""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import psutil

from hepta_dask.errors import InputError
from hepta_dask.files import PARTIAL, read_json
from hepta_dask.run.folder import RunFolder

HEARTBEAT = 5.0
SILENCE = 60.0
"""Seconds without a heartbeat after which a driver on another host counts as dead."""


class Driver(NamedTuple):
    """A process that holds, or held, the lock."""

    host: str
    pid: int
    started: float
    """When the process began, which tells it from a later one with the same pid."""


def live_driver(folder: RunFolder) -> Driver | None:
    """The driver that is at work in a folder, if there is one."""
    try:
        age = time.time() - folder.lock_file.stat().st_mtime
    except OSError:
        return None
    driver = _holder(folder)
    if driver is None:  # It is being written, or its writer died.
        return Driver("an unknown host", 0, 0.0) if age < HEARTBEAT else None
    if driver.host != socket.gethostname():
        return driver if age < SILENCE else None
    with suppress(psutil.Error):
        process = psutil.Process(driver.pid)
        if abs(process.create_time() - driver.started) < 2 and process.status() != "zombie":
            return driver
    return None


def holds_lock(folder: RunFolder) -> bool:
    """Whether this process is the folder's driver."""
    holder = _holder(folder)
    return holder is not None and holder[:2] == (socket.gethostname(), os.getpid())


@contextmanager
def driver_lock(folder: RunFolder) -> Iterator[None]:
    """Be the folder's driver, or raise `InputError` if a live one is there."""
    folder.path.mkdir(parents=True, exist_ok=True)
    _acquire(folder)
    stop = threading.Event()
    threading.Thread(target=_beat, args=(folder, stop), daemon=True).start()
    try:
        yield
    finally:
        stop.set()
        if holds_lock(folder):
            folder.lock_file.unlink()


def _holder(folder: RunFolder) -> Driver | None:
    try:
        return Driver(**read_json(folder.lock_file))
    except TypeError:
        return None


def _acquire(folder: RunFolder) -> None:
    me = Driver(socket.gethostname(), os.getpid(), psutil.Process().create_time())
    while True:
        try:
            with folder.lock_file.open("x") as file:
                json.dump(me._asdict(), file)
            return
        except FileExistsError:
            dead = _holder(folder)
        except OSError:
            folder.lock_file.unlink(missing_ok=True)
            raise
        if driver := live_driver(folder):
            raise InputError(
                f"{folder} is being run by process {driver.pid} on {driver.host}. Watch it with "
                f"`hepta status {folder}`, or stop it with `hepta cancel {folder}`. A driver that "
                f"died on another host lets go after {SILENCE:.0f} s."
            )
        _remove_dead_lock(folder, dead)


def _remove_dead_lock(folder: RunFolder, dead: Driver | None) -> None:
    """Only one of two rivals can rename the file. One that took a live lock puts it back."""
    taken = folder.path / f"{PARTIAL}lock-{socket.gethostname()}-{os.getpid()}"
    with suppress(FileNotFoundError):
        folder.lock_file.rename(taken)
        if dead is not None and read_json(taken) != dead._asdict():
            taken.rename(folder.lock_file)
        taken.unlink()


def _beat(folder: RunFolder, stop: threading.Event) -> None:
    while not stop.wait(HEARTBEAT):
        with suppress(OSError):
            if holds_lock(folder):
                os.utime(folder.lock_file)
