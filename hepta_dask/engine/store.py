"""Named arrays in one file, as tasks hand them to each other.

A file is a line of JSON and then the raw arrays, so it can be mapped into memory and holds no
pickle. A task's result has a stamp, which says what it was computed from. Each file ends in a
CRC-32 of all that comes before.
"""

import hashlib
import json
import math
import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import deflate
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from hepta_dask.core.arrays import Array
from hepta_dask.core.files import replacing
from hepta_dask.errors import DamagedResultError

_ALIGNMENT = 64
_CHECKSUM_BYTES = 4


class Stored(NamedTuple):
    """What a task stores: named arrays, which are read-only, and facts as JSON values."""

    arrays: dict[str, Array]
    facts: dict[str, Any]


def make_stamp(*ingredients: object) -> str:
    """Digest everything that a result depends on, given as JSON values."""
    return hashlib.sha256(json.dumps(ingredients).encode()).hexdigest()[:32]


def digest(array: Array) -> str:
    """Digest an array's values, for a stamp."""
    return hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).hexdigest()[:32]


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
                checksum = deflate.crc32(part, checksum)
        file.write(checksum.to_bytes(_CHECKSUM_BYTES, "little"))


def load(path: Path, stamp: str | None) -> Stored:
    """Map a file as `view` does, once its checksum has shown that it is as it was written."""
    content = _mapped(path)
    if not _checksum_holds(content):
        raise DamagedResultError(path, "its checksum is wrong")
    return _parse(path, content, stamp)


def view(path: Path, stamp: str | None = None) -> Stored:
    """Map a file into memory, so that only the parts that are used are read.

    The file stays open for as long as any of its arrays is in use. Raises `DamagedResultError`
    if it is missing, is cut short, or has another stamp than the one given.
    """
    return _parse(path, _mapped(path), stamp)


def read_stamp(path: Path) -> str | None:
    """Read the stamp of a file, from its first line alone. None if it has none that can be read."""
    try:
        with path.open("rb") as file:
            return json.loads(file.readline())["stamp"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def is_intact(path: Path) -> bool:
    """Tell whether a file is as it was written, whatever it was computed from."""
    try:
        return _checksum_holds(_mapped(path))
    except DamagedResultError:
        return False


def pack(records: Array) -> Array:
    """Compress a table of small integers that is only ever read whole.

    Like bytes of all rows are put together first, as most of them are zero.
    """
    planes = np.ascontiguousarray(records).view(np.uint8).reshape(-1, records.itemsize).T
    packed = deflate.deflate_compress(np.ascontiguousarray(planes).reshape(-1).data, 1)
    return np.frombuffer(len(records).to_bytes(8, "little") + packed, np.uint8)


def unpack(packed: Array, dtype: np.dtype) -> Array:
    """Reverse `pack`."""
    count = int.from_bytes(packed[:8].tobytes(), "little")
    if not count:
        return np.empty(0, dtype)
    planes = deflate.deflate_decompress(packed[8:].data, count * dtype.itemsize)
    rows = np.frombuffer(planes, np.uint8).reshape(-1, count).T.copy()
    return rows.view(dtype).reshape(-1)


def _mapped(path: Path) -> mmap.mmap:
    try:
        with path.open("rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (FileNotFoundError, ValueError):
        raise DamagedResultError(path, "it is missing or empty") from None


def _checksum_holds(content: mmap.mmap) -> bool:
    body = memoryview(content)[:-_CHECKSUM_BYTES]
    checksum = content[-_CHECKSUM_BYTES:]
    return len(body) > 0 and deflate.crc32(body).to_bytes(_CHECKSUM_BYTES, "little") == checksum


def _parse(path: Path, content: mmap.mmap, stamp: str | None) -> Stored:
    """Lay the arrays that the header lists over the content, with no copy."""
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
