"""netCDF-3 and netCDF-4 files."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hepta_dask.arrays import Array
from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable, reading
from hepta_dask.field.containers.chunks import ChunkReader, is_worth_it
from hepta_dask.field.containers.classic import declared_size
from hepta_dask.field.containers.headers import Header, Headers
from hepta_dask.locks import NETCDF_LOCK

_HDF5 = b"\x89HDF"
_OTHER_FORMATS = {
    b"GRIB": "a GRIB file. Convert it to netCDF, or open it with xarray and pass the Dataset",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"BZh": "compressed with bzip2. Unpack it first",
    b"PK": "a zip archive. Unpack it first",
    b"<": "a web page, as a failed download leaves. Download it again",
}


class _File(Mapping[str, StoredVariable]):
    """A file's variables. The library opens it only when it has to, and only if it is whole."""

    def __init__(self, path: str, headers: Headers) -> None:
        self.path, self.direct = path, ChunkReader(path)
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
    """Whether `open_with_headers` could save anything."""
    return isinstance(variable, _NetcdfVariable) and bool(variable.chunks)


def _check_whole(path: str) -> None:
    with Path(path).open("rb") as file:
        magic, size = file.read(4), os.fstat(file.fileno()).st_size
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
