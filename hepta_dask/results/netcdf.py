"""Writing a netCDF file from parts, one part in memory at a time."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array
from hepta_dask.files import replacing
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


def write_netcdf(
    path: Path, variables: Sequence[Variable], parts: Sequence[Path], attributes: Mapping[str, Any]
) -> None:
    """Write one or more `store` files, each with an array for every variable, atomically.

    Variables are contiguous and uncompressed, so that this is a copy at the speed of the disk and
    a reader fetches only the rows that it wants.
    """
    sizes = _dimension_sizes(variables, parts)
    _require_space(path, sum(part.stat().st_size for part in parts))
    with replacing(path) as partial, appending(partial, variables, sizes, attributes) as append:
        for part in parts:
            arrays = store.view(part).arrays
            append({variable.name: arrays[variable.name] for variable in variables})


@contextmanager
def appending(
    path: Path, variables: Sequence[Variable], sizes: Mapping[Any, int], notes: Mapping[Any, Any]
) -> Iterator[Append]:
    """Create a file with these dimensions and global attributes. Values are stored as given."""
    import netCDF4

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
    except RuntimeError as error:
        if "HDF error" not in str(error):  # That is all it says of a full disk or quota.
            raise
        problem = "HDF5 could not write, most likely for lack of space"
        raise OSError(errno.ENOSPC, problem, str(path.parent)) from error


def _dimension_sizes(variables: Sequence[Variable], parts: Sequence[Path]) -> dict[str, int]:
    shapes: dict[str, tuple[int, ...]] = {variable.name: (0,) for variable in variables}
    for part in parts:
        arrays = store.view(part).arrays
        for name, (length, *_) in shapes.items():
            shapes[name] = (length + len(arrays[name]), *arrays[name].shape[1:])
    return {
        dimension: size
        for variable in variables
        for dimension, size in zip(variable.dimensions, shapes[variable.name], strict=True)
    }


def _require_space(path: Path, needed: int) -> None:
    """HDF5 reports a full disk only as "HDF error", so look first."""
    if needed > shutil.disk_usage(path.parent).free:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
