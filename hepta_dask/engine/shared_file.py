"""One netCDF file that many workers fill at once, each with plain writes to bytes of its own.

A network file system may write back whole pages, so no two tasks write to the same page. A part
writes the pages that lie wholly within its ranges, and hands on its *margins*: the bytes in pages
that it shares. Each of those pages is later written by one task.
"""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers
from hepta_dask.core.locks import NETCDF_LOCK
from hepta_dask.outputs.netcdf import Group, Variable, creating

PAGE = 2**16
"""The largest page of memory that Linux commonly uses."""

Block = tuple[int, Array]
"""Bytes, and where in the file they belong."""


class Layout(NamedTuple):
    """What an output file holds, and how its parts share it."""

    variables: Sequence[Variable]
    rows: Mapping[tuple[str, ...], Array]
    """For the leading dimensions of the variables: how many rows each part gives, in order. With
    ("time", "y"), a part may give a few rows of one map."""
    attributes: Mapping[str, Any]
    sizes: Mapping[str, int] = {}
    """The length of each dimension, unless it is a key of `rows` by itself."""
    constants: Mapping[str, Array] = {}
    """The values of the variables that no part gives, such as the coordinates of a grid."""

    @property
    def shared(self) -> list[Variable]:
        """The variables whose values the parts give."""
        return [variable for variable in self.variables if variable.name not in self.constants]

    def with_group(self, group: Group) -> "Layout":
        """Add the variables of a group, with the values that it has."""
        return self._replace(
            variables=[*self.variables, *group.variables],
            sizes={**self.sizes, **group.sizes},
            constants={**self.constants, **group.values},
        )


def create(path: Path, layout: Layout) -> Integers:
    """Make the file, with holes for the values that the parts give.

    Returns `edges[variable, part]`: the byte at which each part begins, and the end of the last.
    """
    sizes = {key[0]: int(rows.sum()) for key, rows in layout.rows.items() if len(key) == 1}
    sizes |= layout.sizes
    used = {name: sizes[name] for variable in layout.variables for name in variable.dimensions}
    with creating(path, layout.variables, used, layout.attributes) as file, NETCDF_LOCK:
        for name, values in layout.constants.items():
            file[name][...] = values
        for variable in layout.shared:
            if file[variable.name].size:  # HDF5 gives a variable its place at the first write.
                file[variable.name][(-1,) * len(variable.dimensions)] = 0
    return _find_edges(path, layout, sizes)


def _find_edges(path: Path, layout: Layout, sizes: Mapping[str, int]) -> Integers:
    """Ask HDF5 where each variable lies, and divide that among the parts."""
    import h5py

    edges = []
    with NETCDF_LOCK, h5py.File(path, "r") as file:
        for name, dimensions, dtype, _ in layout.shared:
            leading = next(key for key in layout.rows if dimensions[: len(key)] == key)
            row_values = math.prod(sizes[dimension] for dimension in dimensions[len(leading) :])
            row_bytes = np.dtype(dtype).itemsize * row_values
            ends = row_bytes * np.cumsum([0, *layout.rows[leading]], dtype=np.int64)
            if ends[-1] != file[name].id.get_storage_size():
                raise RuntimeError(f"The parts of '{name}' do not add up to its size.")
            edges.append((file[name].id.get_offset() or 0) + ends)
    return np.array(edges)


def split(block: Block, first: int, stop: int) -> tuple[Block, list[Block]]:
    """Split a block into what lies in the whole pages of a part's range, and its margins."""
    at, data = block
    first_page = first + -first % PAGE  # Rounded up.
    stop_page = max(stop - stop % PAGE, first_page)
    head = min(max(first_page - at, 0), len(data))
    tail = min(max(stop_page - at, 0), len(data))
    margins = [(at, data[:head]), (at + tail, data[tail:])]
    return (at + head, data[head:tail]), [(to, part.copy()) for to, part in margins if len(part)]


def pages_of(edges: Integers, parts: range) -> tuple[Integers, Integers]:
    """Find the shared pages that some parts must seal, and every part that has bytes in them.

    A page falls to the first part that has any.
    """
    variable, part = np.nonzero(np.diff(edges))
    pages = np.concatenate([edges[variable, part], edges[variable, part + 1] - 1]) // PAGE
    part = np.tile(part, 2)
    ours = np.setdiff1d(pages[part < parts.stop], pages[part < parts.start])
    return ours, np.unique(part[np.isin(pages, ours)])


@contextmanager
def opened(path: Path, sync: bool) -> Iterator[int]:
    """Open a descriptor for `write`. With `sync`, the bytes have left this machine at its end."""
    descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0))
    try:
        yield descriptor
        if sync:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write(descriptor: int, block: Block) -> None:
    """Write all of a block."""
    at, data = block
    os.lseek(descriptor, at, os.SEEK_SET)
    while len(data):
        data = data[os.write(descriptor, data.data) :]
