"""netCDF-3 and netCDF-4 files."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hepta_dask.arrays import Array
from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable, reading
from hepta_dask.field.containers.chunks import ChunkReader, is_worth_it
from hepta_dask.field.containers.classic import declared_size
from hepta_dask.locks import NETCDF_LOCK

_HDF5 = b"\x89HDF"
_OTHER_FORMATS = {
    b"GRIB": "a GRIB file. Convert it to netCDF, or open it with xarray and pass the Dataset",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"BZh": "compressed with bzip2. Unpack it first",
    b"PK": "a zip archive. Unpack it first",
    b"<": "a web page, as a failed download leaves. Download it again",
}


class _NetcdfVariable(StoredVariable):
    def __init__(self, source: str, name: str, stored: Any, direct: ChunkReader) -> None:
        super().__init__(source, name)
        self._stored, self._direct = stored, direct

    @cached_property
    def sizes(self) -> dict[str, int]:
        with NETCDF_LOCK:
            return dict(zip(self._stored.dimensions, self._stored.shape, strict=True))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self._stored.dtype)

    @cached_property
    def chunks(self) -> dict[str, int]:
        with NETCDF_LOCK:
            extents = self._stored.chunking()
        return dict(zip(self.sizes, extents, strict=False)) if isinstance(extents, list) else {}

    def _attributes(self) -> Mapping[str, Any]:
        with NETCDF_LOCK:
            return dict(self._stored.__dict__)

    def _read(self, index: tuple[int | slice, ...]) -> Array:
        if self.numeric and is_worth_it(list(self.chunks.values()), self.dtype.itemsize, index):
            values = self._direct.read(self.name, tuple(self.sizes.values()), index)
            if values is not None:
                return values
        with NETCDF_LOCK:
            self._stored.set_auto_maskandscale(False)
            self._stored.set_auto_chartostring(False)
            return self._stored[index or ...]


def open_netcdf(path: str) -> Container:
    """Open a file, once it is known to be whole."""
    import netCDF4

    with reading(path, "the file"):
        _check_whole(path)
        with NETCDF_LOCK:
            dataset = netCDF4.Dataset(path)

    direct = ChunkReader(path)

    def close() -> None:
        direct.close()
        with NETCDF_LOCK:
            dataset.close()

    def attributes() -> Mapping[str, Any]:
        with reading(path, "the global attributes"), NETCDF_LOCK:
            return dict(dataset.__dict__)

    variables = {
        name: _NetcdfVariable(path, name, it, direct) for name, it in dataset.variables.items()
    }
    return Container(path, variables, close, attributes, tuple(dataset.groups))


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
