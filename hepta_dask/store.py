"""Named arrays in one file, as tasks hand them to each other.

A file is a line of JSON and then the raw arrays, so it can be mapped into memory and holds no
pickle. A result that is kept between runs has a stamp, which says what it was computed from, and
ends in a CRC-32 of all that comes before.
"""

import hashlib
import json
import math
import mmap
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from hepta_dask.arrays import Array
from hepta_dask.errors import DamagedResultError
from hepta_dask.files import replacing

_ALIGNMENT = 64
_CHECKSUM_BYTES = 4


class Stored(NamedTuple):
    """The content of a file. The arrays are read-only."""

    arrays: dict[str, Array]
    facts: dict[str, Any]


def make_stamp(*ingredients: object) -> str:
    """A digest of everything that a result depends on, given as JSON values."""
    return hashlib.sha256(json.dumps(ingredients).encode()).hexdigest()[:32]


def save(
    path: Path,
    arrays: Mapping[str, Array],
    facts: Mapping[str, Any] | None = None,
    stamp: str | None = None,
) -> None:
    """Write arrays and JSON facts atomically. Two processes may do so at once."""
    layout = {name: (dtype_to_descr(array.dtype), array.shape) for name, array in arrays.items()}
    header = json.dumps({"stamp": stamp, "facts": dict(facts or {}), "arrays": layout}) + "\n"
    blocks = [np.frombuffer(header.encode(), np.uint8)]
    blocks += [np.ascontiguousarray(array).reshape(-1).view(np.uint8) for array in arrays.values()]
    checksum = 0
    with replacing(path) as partial, partial.open("wb") as file:
        for block in blocks:
            for part in (block.data, bytes(-len(block) % _ALIGNMENT)):
                file.write(part)
                checksum = zlib.crc32(part, checksum) if stamp else 0
        file.write(checksum.to_bytes(_CHECKSUM_BYTES, "little"))


def load(path: Path, stamp: str) -> Stored:
    """Read a kept result in full. Raise `DamagedResultError` unless it is sound and current."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise DamagedResultError(path, "it is missing") from None
    if not _checksum_holds(content):
        raise DamagedResultError(path, "its checksum is wrong")
    return _parse(path, content, stamp)


def view(path: Path) -> Stored:
    """Map a file without checking its arrays, so that only the parts that are used are read.

    The file stays open for as long as any of its arrays is in use.
    """
    try:
        with path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (FileNotFoundError, ValueError):
        raise DamagedResultError(path, "it is missing or empty") from None
    return _parse(path, content, None)


def is_sound(path: Path, stamp: str) -> bool:
    """Whether `load` would succeed."""
    try:
        load(path, stamp)
    except DamagedResultError:
        return False
    return True


def is_intact(path: Path) -> bool:
    """Whether a kept result is as it was written, whatever it was computed from."""
    return _checksum_holds(path.read_bytes())


def _checksum_holds(content: bytes) -> bool:
    body, checksum = memoryview(content)[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
    return len(body) > 0 and zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little") == checksum


def _parse(path: Path, content: bytes | mmap.mmap, stamp: str | None) -> Stored:
    offset = content.find(b"\n") + 1
    arrays = {}
    try:
        header = json.loads(content[:offset])
        for name, (descr, shape) in header["arrays"].items():
            offset += -offset % _ALIGNMENT
            flat = np.frombuffer(content, descr_to_dtype(descr), math.prod(shape), offset)
            arrays[name] = flat.reshape(shape)
            offset += flat.nbytes
    except (ValueError, KeyError, TypeError):
        raise DamagedResultError(path, "it is cut short or garbled") from None
    if stamp is not None and header["stamp"] != stamp:
        raise DamagedResultError(path, "it was computed from other input")
    return Stored(arrays, header["facts"])
