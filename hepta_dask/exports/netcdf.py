"""A netCDF file that is filled a chunk at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4

from hepta_dask.arrays import Array
from hepta_dask.locks import NETCDF_LOCK
from hepta_dask.results.netcdf import Variable

Append = Callable[[Mapping[str, Array]], None]
"""Adds rows to variables, along the first dimension of each."""


@contextmanager
def appending(
    path: Path, variables: Sequence[Variable], sizes: Mapping[Any, int], notes: Mapping[Any, Any]
) -> Iterator[Append]:
    """Create a file with these dimensions and global attributes. Values are stored as given."""
    filled = {variable.name: 0 for variable in variables}

    def append(columns: Mapping[str, Array]) -> None:
        for name, values in columns.items():
            if len(values):
                file[name][filled[name] : filled[name] + len(values)] = values
                filled[name] += len(values)

    try:
        with NETCDF_LOCK, netCDF4.Dataset(path, "w") as file:
            file.setncatts(dict(notes))
            for dimension, size in sizes.items():
                file.createDimension(dimension, size)
            for name, dimensions, dtype, attributes in variables:
                file.createVariable(name, dtype, dimensions, fill_value=False).setncatts(attributes)
            file.set_auto_maskandscale(False)
            yield append
    except RuntimeError as error:  # HDF5 says no more than "HDF error" when a disk is full.
        raise OSError(f"{path.name} could not be written: {error}") from error
