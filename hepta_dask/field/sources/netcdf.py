"""netCDF-3 and netCDF-4 files."""

import math
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.core.locks import NETCDF_LOCK
from hepta_dask.errors import ReadError
from hepta_dask.field.sources.base import Container, Header, Headers, StoredVariable, reading
from hepta_dask.field.sources.chunks import ChunkReader, is_worth_it

_HDF5 = b"\x89HDF"
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"BZh": "compressed with bzip2. Unpack it first",
    b"PK": "a zip archive. Unpack it first",
    b"<": "a web page, as a failed download leaves. Download it again",
}

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _File(Mapping[str, StoredVariable]):
    """A file's variables. The library opens it only when it has to, and only if it is whole."""

    def __init__(self, path: str, headers: Headers) -> None:
        self.path = path
        self.direct = ChunkReader(path)
        self._headers = headers
        self._variables: dict[str, StoredVariable] = {}

    @cached_property
    def dataset(self) -> Any:
        import netCDF4

        with reading(self.path, "the file"):
            _check_whole(self.path)
            with NETCDF_LOCK:
                return netCDF4.Dataset(self.path)

    def __getitem__(self, name: str) -> StoredVariable:
        if name not in self._variables:
            if name not in self._headers and name not in self.dataset.variables:
                raise KeyError(name)
            self._variables[name] = _NetcdfVariable(self, name, self._headers.get(name))
        return self._variables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.dataset.variables)

    def __len__(self) -> int:
        return len(self.dataset.variables)

    def attributes(self) -> Mapping[str, Any]:
        dataset = self.dataset
        with reading(self.path, "the global attributes"), NETCDF_LOCK:
            return dict(dataset.__dict__)

    def close(self) -> None:
        self.direct.close()
        if "dataset" in vars(self):
            with NETCDF_LOCK:
                self.dataset.close()


class _NetcdfVariable(StoredVariable):
    def __init__(self, file: _File, name: str, header: Header | None) -> None:
        super().__init__(file.path, name)
        self._file = file
        if header:
            vars(self).update(header._asdict())  # In place of the cached properties.

    @property
    def _stored(self) -> Any:
        return self._file.dataset.variables[self.name]

    @cached_property
    def sizes(self) -> dict[str, int]:
        stored = self._stored
        with NETCDF_LOCK:
            return dict(zip(stored.dimensions, stored.shape, strict=True))

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self._stored.dtype)

    @cached_property
    def chunks(self) -> dict[str, int]:
        stored = self._stored
        with NETCDF_LOCK:
            extents = stored.chunking()
        return dict(zip(self.sizes, extents, strict=False)) if isinstance(extents, list) else {}

    def _attributes(self) -> Mapping[str, Any]:
        stored = self._stored
        with NETCDF_LOCK:
            return dict(stored.__dict__)

    def _read(self, index: tuple[int | slice, ...]) -> Array:
        if self.numeric and is_worth_it(list(self.chunks.values()), self.dtype.itemsize, index):
            values = self._file.direct.read(self.name, tuple(self.sizes.values()), index)
            if values is not None:
                return values
        stored = self._stored
        with NETCDF_LOCK:
            stored.set_auto_maskandscale(False)
            stored.set_auto_chartostring(False)
            return stored[index or ...]


def open_netcdf(path: str) -> Container:
    """Open a file."""
    file = _File(path, {})
    return Container(path, file, file.close, file.attributes, tuple(file.dataset.groups))


def open_with_headers(path: str, headers: Headers) -> Container:
    """Open a file that is known to have these headers, so that the library may never be needed."""
    file = _File(path, headers)
    return Container(path, file, file.close, file.attributes)


def is_chunked_netcdf(variable: StoredVariable | None) -> bool:
    """Tell whether `open_with_headers` could save anything."""
    return isinstance(variable, _NetcdfVariable) and bool(variable.chunks)


def _check_whole(path: str) -> None:
    """Refuse a file that is empty, truncated or not netCDF, and say which."""
    with Path(path).open("rb") as file:
        magic = file.read(4)
        size = os.fstat(file.fileno()).st_size
        if not size:
            raise ReadError(path, "the file is empty. Replace it with a good copy.")
        if magic in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            if size < (declared := declared_size(file, magic[3])):
                raise ReadError(
                    path,
                    f"the file is truncated: it has {size:,} of the {declared:,} bytes that its "
                    "header declares. Replace it with a good copy.",
                )
            return
        if magic == _HDF5 or _has_user_block(file):
            return
    for start, problem in _OTHER_FORMATS.items():
        if magic.startswith(start):
            raise ReadError(path, f"this is not netCDF but {problem}.")
    raise ReadError(path, "this is not a netCDF file. Leave it out, or replace it.")


def _has_user_block(file: BinaryIO) -> bool:
    """HDF5 may begin after a block of 512 bytes, or of any double of that."""
    return any(file.seek(512 << power) and file.read(4) == _HDF5 for power in range(16))


class _Header:
    """A cursor in the header, whose integers have widths that depend on the format's version."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file = file
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def integer(self, width: int) -> int:
        data = self.file.read(width)
        if len(data) < width:
            raise EOFError("its header is cut short")
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def skip_array(self, item_bytes: int = 1) -> None:
        self.file.seek(_padded(self.count() * item_bytes), 1)

    def named_entries(self) -> range:
        self.integer(4)
        return range(self.count())

    def skip_attributes(self) -> None:
        for _ in self.named_entries():
            self.skip_array()
            self.skip_array(_TYPE_BYTES[self.integer(4)])


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def declared_size(file: BinaryIO, version: int) -> int:
    """Find the offset at which the data ends, for a file positioned after its four magic bytes."""
    header = _Header(file, version)
    records = header.count()
    lengths = []
    for _ in header.named_entries():
        header.skip_array()
        lengths.append(header.count())
    header.skip_attributes()
    fixed_ends = [0]
    in_records = []
    for _ in header.named_entries():
        header.skip_array()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.integer(4)] * math.prod(filter(None, shape))
        header.count()
        end = header.integer(header.offset_bytes) + size
        if shape and shape[0] == 0:
            in_records.append((end, size))
        else:
            fixed_ends.append(end)
    if records in (0, 256**header.count_bytes - 1):  # The latter marks a stream of unknown length.
        return max(fixed_ends)
    stride = sum(_padded(size) if len(in_records) > 1 else size for _, size in in_records)
    return max(fixed_ends + [end + (records - 1) * stride for end, _ in in_records])
