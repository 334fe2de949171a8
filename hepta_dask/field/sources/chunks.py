"""Inflating the chunks of a netCDF-4 file with libdeflate, three times as fast as HDF5 does.

Only the usual storage is read here: zlib, with or without the shuffle filter. Whatever is unusual
or wrong is left to the netCDF library, which then gives the values or the error.
"""

import itertools
import math
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import deflate
import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.core.locks import NETCDF_LOCK

LEAST_CHUNK_BYTES = 2**14
LEAST_READ_BYTES = 2**18
"""Below these, the library has less to do than it takes to go round it."""

_MOST_RECENT_BYTES = 2**25
_DEFLATE = 1
_SHUFFLE = 2
"""The numbers of HDF5's filters."""


class _Storage(NamedTuple):
    dataset: Any
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: np.dtype[Any]
    shuffled: bool
    recent: dict[tuple[int, ...], Array]
    """Inflated chunks of which only a part was wanted, since the next read may want another."""


class ChunkReader:
    """A second view of an open file, which is itself opened when it is first needed."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._file: Any = None
        self._storage: dict[str, _Storage | None] = {}

    def read(
        self, name: str, shape: tuple[int, ...], index: tuple[int | slice, ...]
    ) -> Array | None:
        """Read the stored numbers of a chunked variable of this shape, or None to leave them."""
        spans = [range(size)[at] for size, at in zip(shape, index, strict=True)]
        box = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
        try:
            storage = self._storage_of(name)
            if (
                not storage
                or storage.shape != shape
                or any(not span or span.step != 1 for span in box)
            ):
                return None
            values = _read_box(storage, box)
        except (OSError, KeyError, RuntimeError, ValueError, deflate.DeflateError):
            return None
        return values.reshape([len(span) for span in spans if isinstance(span, range)])

    def close(self) -> None:
        with NETCDF_LOCK:
            self._storage.clear()
            if self._file:
                self._file.close()

    def _storage_of(self, name: str) -> _Storage | None:
        if name not in self._storage:
            self._storage[name] = None  # Also if the look fails.
            with NETCDF_LOCK:
                self._storage[name] = self._look_up(name)
        return self._storage[name]

    def _look_up(self, name: str) -> _Storage | None:
        from h5py import h5d, h5f, h5p

        if self._file is None:
            access = h5p.create(h5p.FILE_ACCESS)
            access.set_fapl_stdio()  # If netCDF shares this HDF5, its own driver would be refused.
            self._file = h5f.open(os.fsencode(self._path), h5f.ACC_RDONLY, access)
        dataset = h5d.open(self._file, name.encode())
        properties = dataset.get_create_plist()
        dtype = dataset.dtype
        filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
        if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]) or dtype.kind not in "iuf":
            return None
        shuffled = _SHUFFLE in filters and dtype.itemsize > 1
        return _Storage(dataset, dataset.shape, properties.get_chunk(), dtype, shuffled, {})


def is_worth_it(chunk: list[int], itemsize: int, index: tuple[int | slice, ...]) -> bool:
    """Tell whether a read is large enough for `ChunkReader`, by its slices with known ends."""
    spans = (at.stop - (at.start or 0) if isinstance(at, slice) and at.stop else 1 for at in index)
    inflated = math.prod(map(max, chunk, spans)) * itemsize
    return math.prod(chunk) * itemsize >= LEAST_CHUNK_BYTES and inflated >= LEAST_READ_BYTES


def _read_box(storage: _Storage, box: list[range]) -> Array:
    pieces = list(itertools.product(*map(_overlaps, box, storage.chunk)))
    values = None if len(pieces) == 1 else np.empty([len(span) for span in box], storage.dtype)
    for piece in pieces:
        corner, within, target = zip(*piece, strict=True)
        part = _part_of_chunk(storage, corner, within)
        if values is None:
            return np.require(part, None, ["C", "W"])
        values[target] = part
    assert values is not None
    return values


def _overlaps(span: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each chunk along an axis: its start, the part that is wanted, and where it goes."""
    for start in range(span.start - span.start % size, span.stop, size):
        first = max(start, span.start)
        stop = min(start + size, span.stop)
        yield (
            start,
            slice(first - start, stop - start),
            slice(first - span.start, stop - span.start),
        )


def _part_of_chunk(storage: _Storage, corner: tuple[int, ...], within: tuple[slice, ...]) -> Array:
    """Inflate one chunk, and cut out a part of it.

    Chunks at the edges are stored at full size too.
    """
    count = math.prod(storage.chunk)
    recent = storage.recent
    ends = [[part.start, part.stop - 1] for part in within]
    first, last = np.ravel_multi_index(ends, storage.chunk).tolist()
    content = recent[corner] if corner in recent else _inflate(storage, corner)
    if last - first < count // 2 and len(content) <= _MOST_RECENT_BYTES:
        if (len(recent) + (corner not in recent)) * len(content) > _MOST_RECENT_BYTES:
            recent.clear()
        content.flags.writeable = storage.shuffled  # No caller may be handed the bytes themselves.
        recent[corner] = content
    if storage.shuffled:
        from hepta_dask.kernels.fields.shuffle import unshuffle

        content = unshuffle(content.reshape(-1, count), first, last + 1)
    return content.view(storage.dtype).reshape(storage.chunk)[within]


def _inflate(storage: _Storage, corner: tuple[int, ...]) -> Array:
    with NETCDF_LOCK:
        skipped_filters, packed = storage.dataset.read_direct_chunk(corner)  # Raises if unwritten.
    size = math.prod(storage.chunk) * storage.dtype.itemsize
    if skipped_filters or len(content := deflate.zlib_decompress(packed, size)) != size:
        raise ValueError("The chunk is not stored as the others are.")
    return np.frombuffer(content, np.uint8)
