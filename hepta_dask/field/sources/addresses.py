"""Inputs on servers: what an address may hold, trying again, and keeping what was fetched."""

import hashlib
import os
import re
import secrets
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from hepta_dask.errors import HeptaError, InputError, ReadError

PAUSES = (0.5, 1.0, 2.0)
"""The seconds to wait before each further try."""
MOST_KEPT_BYTES = 8 * 2**30

_ADDRESS = re.compile(r"[a-z][a-z0-9+]*(::\w+)*://", re.IGNORECASE)
_SECRETS = re.compile(r"(?<=://)(?:[^/\s]*|[^/\s:]+:(?!\d+/)\S*)@|[?#][^\s'\"]*=[^\s'\"]*")
"""A user and a password, or parameters such as a token or a signature."""
_BYTES_BETWEEN_TRIMS = 2**28

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)

T = TypeVar("T")


def is_address(source: str) -> bool:
    """Tell an address from a path."""
    return bool(_ADDRESS.match(source))


def without_secrets(text: str) -> str:
    """Remove whatever may be a credential from the addresses in a text."""
    return _SECRETS.sub("", text)


def checked_address(text: str) -> str:
    """Return the address as a run stores it. Raises `InputError` if that would keep a secret."""
    if (public := without_secrets(text)) != text:
        raise InputError(
            f"The address of {public} holds a password or a token, which a run would have to "
            "store. Leave that out, and put it in ~/.netrc, or for S3 where the AWS tools look."
        )
    if "*" in text:
        raise ReadError(text, "a pattern cannot be matched on a server. Give each address.")
    return text.rstrip("/")


def needs_extra(source: str, extra: str, error: Exception) -> ReadError:
    """Explain that a library of one of the package's extras is lacking."""
    reason = str(error).partition("\n")[0]
    return ReadError(
        source, f"a library is lacking ({reason}). Run `pip install 'hepta-dask[{extra}]'`."
    )


def server_failure(source: str, what: str, error: BaseException) -> ReadError:
    """Explain a request that failed for good."""
    reason = without_secrets(getattr(error, "strerror", None) or str(error)).partition("\n")[0]
    if isinstance(error, PermissionError) or getattr(error, "status", None) in (401, 403):
        way = "Put your credentials in ~/.netrc, or for S3 where the AWS tools look."
    else:
        way = (
            "Check the address, and try again. If the workers have no route to the server, as "
            "compute nodes often have not, download the data first and run on the copy."
        )
    problem = f"{what} cannot be fetched on {socket.gethostname()}"
    return ReadError(source, f"{problem} ({reason[:200] or type(error).__name__}). {way}")


class Tries:
    """The tries of one request to a server."""

    def __init__(self, source: str, what: str) -> None:
        self._source = source
        self._what = what
        self._pauses = iter(PAUSES)

    def pause_after(self, error: Exception) -> float:
        """Give the seconds to wait after a failure. Raises `ReadError` after the last try."""
        pause = next(self._pauses, None)
        if pause is None:
            # The cause is dropped, since it may quote a signature.
            raise server_failure(self._source, self._what, error) from None
        return pause


def retried(source: str, what: str, request: Callable[[], T]) -> T:
    """Make a request until it succeeds. Raises `ReadError` after the last try."""
    tries = Tries(source, what)
    while True:
        try:
            return request()
        except (HeptaError, MemoryError):
            raise
        except Exception as error:
            time.sleep(tries.pause_after(error))


@contextmanager
def sharing_chunks(folder: Path) -> Iterator[None]:
    """Keep the chunks that this block fetches in a folder, where other processes find them."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


@contextmanager
def keeping_chunks(folder: Path | None = None) -> Iterator[None]:
    """Do as `sharing_chunks` does, for the owner of a folder, which starts empty and is removed.

    With no folder, any that is in use serves, or else a temporary one.
    """
    if folder is None and _folder.get():
        yield
        return
    folder = folder or Path(tempfile.gettempdir(), f"hepta-chunks-{secrets.token_hex(8)}")
    shutil.rmtree(folder, ignore_errors=True)
    try:
        with sharing_chunks(folder):
            yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class ChunkCache:
    """The folder of fetched chunks. If it cannot be written, chunks are only fetched more often."""

    _written = 0
    """By this process, since it last looked at the size of the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @classmethod
    def in_use(cls) -> "ChunkCache | None":
        folder = _folder.get()
        return cls(folder) if folder else None

    def path(self, *key: object) -> Path:
        return self._folder / hashlib.sha256(repr(key).encode()).hexdigest()[:32]

    def claim(self, path: Path, patience: float) -> bool:
        """Become the one that fetches a chunk. False for so many seconds while another is."""
        claim = path.with_suffix(".claim")
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            claim.touch(exist_ok=False)
        except FileExistsError:
            with suppress(OSError):
                return time.time() - claim.stat().st_mtime > patience
            return False
        except OSError:
            pass
        return True

    def release(self, path: Path, content: bytes | None) -> None:
        """Store a chunk, if it came, and give up the claim on it."""
        partial = path.with_suffix(f".{secrets.token_hex(4)}")
        with suppress(OSError):
            if content is not None:
                partial.write_bytes(content)
                partial.replace(path)
                self._trim(len(content))
        for leftover in (partial, path.with_suffix(".claim")):
            with suppress(OSError):
                leftover.unlink()

    def _trim(self, added: int) -> None:
        """Remove the oldest chunks beyond `MOST_KEPT_BYTES`."""
        ChunkCache._written += added
        if ChunkCache._written < min(_BYTES_BETWEEN_TRIMS, MOST_KEPT_BYTES // 8):
            return
        ChunkCache._written = 0
        files = []
        for entry in os.scandir(self._folder):
            with suppress(FileNotFoundError):
                files.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            total += size
            if total > MOST_KEPT_BYTES:
                Path(path).unlink(missing_ok=True)
