"""Declaring the variables of a netCDF file, and creating it."""

import errno
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.arrays import Array
from hepta_dask.locks import NETCDF_LOCK

Append = Callable[[Mapping[str, Array]], None]
"""Adds rows to variables, along the first dimension of each."""


class Variable(NamedTuple):
    """How one column is stored. Parts follow each other along its first dimension."""

    name: str
    dimensions: tuple[str, ...]
    dtype: str
    attributes: dict[str, Any]


def flags(categories: type[IntEnum]) -> dict[str, Any]:
    """The CF attributes of a one-byte variable that holds these categories."""
    return {
        "flag_values": np.array(list(categories), np.int8),
        "flag_meanings": " ".join(category.name.lower() for category in categories),
    }


@contextmanager
def creating(
    path: Path, variables: Sequence[Variable], sizes: Mapping[Any, int], notes: Mapping[Any, Any]
) -> Iterator[Any]:
    """A new `netCDF4.Dataset` with these dimensions and global attributes, and no values yet.

    Variables are contiguous and uncompressed, so that writing is a copy at the speed of the disk
    and a reader fetches only the rows that it wants. Values are stored as given.
    """
    import netCDF4

    try:
        with NETCDF_LOCK, netCDF4.Dataset(path, "w") as file:
            file.setncatts(dict(notes))
            for dimension, size in sizes.items():
                file.createDimension(dimension, size)
            for name, dimensions, dtype, attributes in variables:
                file.createVariable(name, dtype, dimensions, fill_value=False).setncatts(attributes)
            file.set_auto_maskandscale(False)
            yield file
    except RuntimeError as error:
        if "HDF error" not in str(error):  # That is all it says of a full disk or quota.
            raise
        problem = "HDF5 could not write, most likely for lack of space"
        raise OSError(errno.ENOSPC, problem, str(path.parent)) from error


@contextmanager
def appending(
    path: Path, variables: Sequence[Variable], sizes: Mapping[Any, int], notes: Mapping[Any, Any]
) -> Iterator[Append]:
    """As `creating`, for one process that gives the rows in order."""
    filled = {variable.name: 0 for variable in variables}

    def append(columns: Mapping[str, Array]) -> None:
        for name, values in columns.items():
            if len(values):
                file[name][filled[name] : filled[name] + len(values)] = values
                filled[name] += len(values)

    with creating(path, variables, sizes, notes) as file:
        yield append
