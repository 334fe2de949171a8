"""One driver at a time in a run folder, without `flock`, which shared file systems may lack.

The lock file's time is set by the driver's machine or by the file server, whose clocks may be far
from ours. So a driver elsewhere is never found dead by that time, only by seeing it stand still.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from hepta_dask.core.files import PARTIAL, read_json
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.run.folder import RunFolder

HEARTBEAT = 2.0
SILENCE = 60.0
"""Seconds without a heartbeat after which a driver on another host counts as dead."""
GLANCE = 6.5
"""How long an onlooker waits for a heartbeat, if the last one seems long ago or yet to come."""


class LockHolder(NamedTuple):
    """A process that holds, or held, the lock."""

    host: str
    pid: int
    started: float
    """When the process began, which tells it from a later one with the same pid."""
    since_boot: float = -1.0
    """The same, in a form that setting the clock does not change."""
    folder: str = ""
    """Tells the lock from a copy of it."""


_UNKNOWN = LockHolder("an unknown host", 0, 0.0)


def live_driver(folder: RunFolder) -> LockHolder | None:
    """Find the driver that is at work in a folder, if there is one."""
    holder = _holder(folder)
    if holder and holder.host == socket.gethostname():
        return holder if _is_at_work_here(holder, folder) else None
    beat = _last_beat(folder)
    if beat is None:
        return None
    # A lock that cannot be read is being written, or its writer died.
    seems_recent = abs(time.time() - beat) < (SILENCE if holder else HEARTBEAT)
    if seems_recent or _beats_within(folder, min(GLANCE, SILENCE)):
        return _holder(folder) or _UNKNOWN
    return None


def holds_lock(folder: RunFolder) -> bool:
    """Tell whether this process is the folder's driver."""
    holder = _holder(folder)
    return holder is not None and holder[:2] == (socket.gethostname(), os.getpid())


def lost_lock(folder: RunFolder) -> bool:
    """Tell whether this process is surely no longer the driver. A failed read proves nothing."""
    try:
        folder.lock_file.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return _holder(folder) is not None and not holds_lock(folder)


def already_running(folder: RunFolder, where: str) -> InputError:
    """Word the refusal of a second driver."""
    return InputError(
        f"{folder} already has a driver: {where}. Watch it with `{folder.command('status')}`, "
        f"or stop it with `{folder.command('cancel')}`."
    )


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


def _holder(folder: RunFolder) -> LockHolder | None:
    return _holder_of(folder.lock_file)


def _holder_of(path: Path) -> LockHolder | None:
    try:
        return LockHolder(**read_json(path))
    except TypeError:
        return None


def _last_beat(folder: RunFolder) -> float | None:
    try:
        with folder.lock_file.open("rb") as file:  # NFS refreshes the times of a file it opens.
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return None


def _describe(pid: int, folder: RunFolder) -> LockHolder:
    boot = psutil.boot_time()
    started = psutil.Process(pid).create_time()
    return LockHolder(socket.gethostname(), pid, started, started - boot, str(folder.path))


def _is_at_work_here(holder: LockHolder, folder: RunFolder) -> bool:
    """Tell whether a process of this machine still runs, and locked this folder and no copy."""
    with suppress(OSError):
        if holder.folder and not folder.path.samefile(holder.folder):
            return False
    with suppress(psutil.Error):
        now = _describe(holder.pid, folder)
        same = (
            abs(now.started - holder.started) < 2 or abs(now.since_boot - holder.since_boot) < 0.1
        )
        return same and psutil.Process(holder.pid).status() != psutil.STATUS_ZOMBIE
    return False


def _beats_within(folder: RunFolder, seconds: float) -> bool:
    """Wait for the lock's time to change, and tell whether it did. A lock that goes has not."""
    first = beat = _last_beat(folder)
    deadline = time.monotonic() + seconds
    while beat is not None and beat == first and time.monotonic() < deadline:
        time.sleep(0.1)
        beat = _last_beat(folder)
    return beat not in (first, None)


def _is_alive(holder: LockHolder | None, folder: RunFolder) -> bool:
    """Tell whether a driver lives. One that cannot be looked up is watched for a heartbeat."""
    if holder is None:
        return _beats_within(folder, min(GLANCE, SILENCE))
    if holder.host == socket.gethostname():
        return _is_at_work_here(holder, folder)
    logger.info(
        "Waiting up to %.0f s to see whether the driver on %s is alive.", SILENCE, holder.host
    )
    return _beats_within(folder, SILENCE)


def _acquire(folder: RunFolder) -> None:
    """Create the lock file, in place of any dead driver's."""
    me = _describe(os.getpid(), folder)
    while True:
        try:
            with folder.lock_file.open("x") as file:
                json.dump(me._asdict(), file)
            return
        except FileExistsError:
            holder = _holder(folder)
        except OSError:
            folder.lock_file.unlink(missing_ok=True)
            raise
        if _is_alive(holder, folder):
            holder = _holder(folder) or _UNKNOWN
            raise already_running(folder, f"process {holder.pid} on {holder.host}")
        _remove_dead_lock(folder, holder)


def _remove_dead_lock(folder: RunFolder, dead: LockHolder | None) -> None:
    """Remove a dead driver's lock, though a rival may be doing the same.

    Only one of the two can rename the file. One that took a live lock puts it back.
    """
    taken = folder.path / f"{PARTIAL}lock-{socket.gethostname()}-{os.getpid()}"
    with suppress(FileNotFoundError):
        folder.lock_file.rename(taken)
        if _holder_of(taken) != dead:
            taken.rename(folder.lock_file)
        taken.unlink()


def _beat(folder: RunFolder, stop: threading.Event) -> None:
    while not stop.wait(HEARTBEAT):
        with suppress(OSError):
            if holds_lock(folder):
                os.utime(folder.lock_file)
