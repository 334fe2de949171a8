"""Declaring the variables of a netCDF file, and creating it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.core.files import explaining_full_disk
from hepta_dask.core.locks import NETCDF_LOCK

Append = Callable[[Mapping[str, Array]], None]
"""Adds rows to variables, along the first dimension of each."""


class Variable(NamedTuple):
    """How one column is stored. Parts follow each other along its first dimension."""

    name: str
    dimensions: tuple[str, ...]
    dtype: str
    """As numpy spells it, or "U" for text."""
    attributes: dict[str, Any]


def flags(categories: type[IntEnum]) -> dict[str, Any]:
    """Give the CF attributes of a one-byte variable that holds these categories."""
    return {
        "flag_values": np.array(list(categories), np.int8),
        "flag_meanings": " ".join(category.name.lower() for category in categories),
    }


class Group(NamedTuple):
    """Variables in a group of a file. Their names and those of their dimensions are paths."""

    variables: Sequence[Variable]
    sizes: Mapping[str, int]
    values: Mapping[str, Array]
    """Of those that are known when the file is made."""


@contextmanager
def creating(
    path: Path, variables: Sequence[Variable], sizes: Mapping[Any, int], attrs: Mapping[Any, Any]
) -> Iterator[Any]:
    """Create a `netCDF4.Dataset` with these dimensions and global attributes, and no values yet.

    Variables are contiguous and uncompressed, so that writing is a copy at the speed of the disk
    and a reader fetches only the rows that it wants. Values are stored as given. Hold
    `NETCDF_LOCK` while using it.
    """
    with opened_to_write(path, "w") as file:
        with NETCDF_LOCK:
            file.setncatts(dict(attrs))
            _declare(file, variables, sizes)
        yield file


@contextmanager
def opened_to_write(path: Path, mode: Literal["w", "a"]) -> Iterator[Any]:
    """Open and close a `netCDF4.Dataset` under the lock, which is free in between."""
    import netCDF4

    with explaining_full_disk(path.parent):
        with NETCDF_LOCK:
            file = netCDF4.Dataset(path, mode)
        try:
            yield file
        finally:
            with NETCDF_LOCK:
                file.close()


@contextmanager
def appending(
    path: Path, variables: Sequence[Variable], sizes: Mapping[Any, int], attrs: Mapping[Any, Any]
) -> Iterator[Append]:
    """Create a file as `creating` does, for one process that gives the rows in order."""
    filled = {variable.name: 0 for variable in variables}

    def append(columns: Mapping[str, Array]) -> None:
        with NETCDF_LOCK:
            for name, values in columns.items():
                if len(values):
                    file[name][filled[name] : filled[name] + len(values)] = values
                    filled[name] += len(values)

    with creating(path, variables, sizes, attrs) as file:
        yield append


def add_group(path: Path, group: Group) -> None:
    """Write a group, with all its values, into a file that exists."""
    with opened_to_write(path, "a") as file, NETCDF_LOCK:
        _declare(file, group.variables, group.sizes)
        for name, values in group.values.items():
            file[name][...] = values


def _declare(file: Any, variables: Sequence[Variable], sizes: Mapping[Any, int]) -> None:
    """Create dimensions and variables, whose names may be paths into groups."""
    for dimension, size in sizes.items():
        group, _, name = dimension.rpartition("/")
        (file.createGroup(group) if group else file).createDimension(name, size)
    for name, dimensions, dtype, attributes in variables:
        plain = [dimension.rpartition("/")[2] for dimension in dimensions]
        attrs = dict(attributes)
        fill_value = attrs.pop("_FillValue", None if dtype == "U" else False)
        file.createVariable(name, dtype, plain, fill_value=fill_value).setncatts(attrs)
    file.set_auto_maskandscale(False)
