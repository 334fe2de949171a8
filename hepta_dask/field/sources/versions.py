"""Whether a source still holds what it held, wherever it is and whatever its modification time.

A file is known by a checksum. Its size, times and inode only save taking that again. Where a
checksum would cost more than the run's own reading, samples of the file stand in for it.
"""

import filecmp
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import deflate

from hepta_dask.errors import ReadError

ALWAYS_WHOLE_BYTES = 32 * 2**20
MOST_WHOLE_BYTES = 4 * 2**30
_WHOLE_PER_BYTE_READ = 4
_BLOCK_BYTES = 2**18
_SAMPLES = 64
_SAMPLE_BYTES = 2**14
_WHOLE = "whole"
SAMPLED = "sampled"


class Stamp(NamedTuple):
    """A source, and what tells one state of it from another."""

    source: str
    version: str = ""
    """What fingerprints are made of. It is kept for as long as the content is."""
    content: str = ""
    """How it was examined, its size and a checksum. Empty in an index of release 1."""
    status: str = ""
    """Its size, times of modification and of change, and inode, when it was examined."""
    reversed_along: tuple[str, ...] = ()
    """The dimensions that it stores the other way round than the first file of its series."""
    steps: tuple["Stamp", ...] = ()
    """For a Zarr store, one for each snapshot, whose version counts in place of the store's."""
    values: str = ""
    """For one of those whose chunk is not yet full, a digest of its numbers."""
    headers: str = ""
    """For a netCDF file of chunked variables, the `digest_of_headers` those that are read."""

    def version_at(self, position: int) -> str:
        return self.steps[position].version if self.steps else self.version

    @property
    def sampled(self) -> bool:
        return self.content.startswith(SAMPLED)


def digest(*ingredients: object) -> str:
    """Make a short name for plain values."""
    return hashlib.sha256(repr(ingredients).encode()).hexdigest()[:32]


def unreachable(source: str, error: OSError) -> ReadError:
    """Make the error for a file that has to be read, and is not there."""
    problem = f"the file cannot be reached ({error.strerror}). Put it back in its place."
    return ReadError(source, problem)


def status_of(files: Iterable[str | os.stat_result]) -> str:
    """Read what changes with any write to some files, and with much else. Raises `OSError`."""
    size = modified = changed = inode = 0
    for file in files:
        found = os.stat(file) if isinstance(file, str) else file  # noqa: PTH116
        size = size + found.st_size
        modified = modified + found.st_mtime_ns
        changed = changed + found.st_ctime_ns
        inode = inode + found.st_ino
    return f"{size}:{modified}:{changed}:{inode}"


def is_worth_reading_whole(size: int, bytes_read: int) -> bool:
    """Tell whether a checksum of a whole source costs little beside the run.

    `bytes_read` is how much of a source a run reads, once that is inflated.
    """
    return size <= max(ALWAYS_WHOLE_BYTES, min(_WHOLE_PER_BYTE_READ * bytes_read, MOST_WHOLE_BYTES))


def stamp_files(source: str, files: list[str], *, whole: bool) -> Stamp:
    """Stamp the present state of some files, of which one is sampled unless `whole`.

    Raises `OSError`.
    """
    status = status_of(files)  # First, so that a write during the reading is noticed later.
    size, modified, *_ = status.split(":")
    sizes = [Path(file).stat().st_size for file in files[1:]]
    checksum = deflate.crc32(repr(sizes).encode())
    if whole:
        for file in files:
            checksum = _checksum(file, checksum, None)
    else:
        samples = _SAMPLES if len(files) == 1 else 1
        checksum = _checksum(files[len(files) // 2], checksum, samples)
    content = f"{_WHOLE if whole else SAMPLED}:{size}:{checksum:08x}"
    return Stamp(source, content if whole else f"{content}:{modified}", content, status)


def _checksum(path: str, checksum: int, samples: int | None) -> int:
    with Path(path).open("rb", buffering=0) as file:
        if samples is None:
            block = memoryview(bytearray(_BLOCK_BYTES))
            while count := file.readinto(block):
                checksum = deflate.crc32(block[:count], checksum)
            return checksum
        size = os.fstat(file.fileno()).st_size
        for number in range(samples + 1):
            file.seek(max(size - _SAMPLE_BYTES, 0) * number // samples)
            checksum = deflate.crc32(file.read(_SAMPLE_BYTES), checksum)
        return deflate.crc32(size.to_bytes(8), checksum)


def is_same(old: Stamp, new: Stamp) -> bool:
    """Tell whether two stamps, of any places, are of one content.

    Samples can miss a small edit. So they vouch for a copy, which has another inode, but not for
    a file that was written to where it lies.
    """
    before = old.status.split(":")
    now = new.status.split(":")
    if not old.content or (old.status and old.status == new.status):
        return before[:2] == now[:2] or _is_copy_of_original(old, new)
    written_in_place = before[1:2] != now[1:2] and before[3:4] == now[3:4]
    return old.content == new.content and not (old.sampled and written_in_place)


def _is_copy_of_original(old: Stamp, new: Stamp) -> bool:
    """Release 1 took no checksum, but a file that is still as it knew it can vouch for a copy."""
    try:
        intact = bool(old.status) and status_of([old.source]).startswith(f"{old.status}:")
        return intact and filecmp.cmp(old.source, new.source, shallow=False)
    except OSError:
        return False


def carried_over(old: Stamp, new: Stamp) -> Stamp:
    """Give a new stamp the old version of whatever has the same content."""
    if is_same(old, new):
        kept = (step._replace(version=old.version_at(k)) for k, step in enumerate(new.steps))
        return new._replace(version=old.version, steps=tuple(kept))
    steps = (carried_over(before, step) for before, step in zip(old.steps, new.steps, strict=False))
    return new._replace(steps=(*steps, *new.steps[len(old.steps) :]))
