"""One driver at a time in a run folder, without `flock`, which shared file systems may lack."""

import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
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
    beat = _last_beat(folder)
    if beat is None:
        return None
    age = time.time() - beat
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


def lost_lock(folder: RunFolder) -> bool:
    """Whether this process is surely no longer the driver. A read that fails proves nothing."""
    try:
        folder.lock_file.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return _holder(folder) is not None and not holds_lock(folder)


def already_running(folder: RunFolder, where: str) -> InputError:
    """The refusal of a second driver."""
    return InputError(
        f"{folder} already has a driver: {where}. Watch it with `{folder.command('status')}`, "
        f"or stop it with `{folder.command('cancel')}`."
    )


@contextmanager
def driver_lock(folder: RunFolder, say: Callable[[str], None]) -> Iterator[None]:
    """Be the folder's driver, or raise `InputError` if a live one is there."""
    folder.path.mkdir(parents=True, exist_ok=True)
    _acquire(folder, say)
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


def _last_beat(folder: RunFolder) -> float | None:
    try:
        with folder.lock_file.open("rb") as file:  # NFS refreshes the times of a file it opens.
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return None


def _shows_life(folder: RunFolder, driver: Driver, say: Callable[[str], None]) -> bool:
    """A driver that cannot be looked up is watched until its heart beats, or is silent for good."""
    if driver.host == socket.gethostname():
        return True
    say(f"Waiting up to {SILENCE:.0f} s to see whether the driver on {driver.host} is alive.")
    beat, deadline = _last_beat(folder), time.monotonic() + SILENCE
    while live_driver(folder) and time.monotonic() < deadline:
        if _last_beat(folder) not in (beat, None):
            return True
        time.sleep(0.2)
    return False


def _acquire(folder: RunFolder, say: Callable[[str], None]) -> None:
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
        if (driver := live_driver(folder)) and _shows_life(folder, driver, say):
            raise already_running(folder, f"process {driver.pid} on {driver.host}")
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
