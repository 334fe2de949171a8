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

Piece = tuple[int, Array]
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
        return [variable for variable in self.variables if variable.name not in self.constants]

    def with_group(self, group: Group) -> "Layout":
        return self._replace(
            variables=[*self.variables, *group.variables],
            sizes={**self.sizes, **group.sizes},
            constants={**self.constants, **group.values},
        )


def create(path: Path, layout: Layout) -> Integers:
    """Make the file, with holes for its values. Returns `edges[variable, part]`, in bytes."""
    import h5py

    sizes = {key[0]: int(rows.sum()) for key, rows in layout.rows.items() if len(key) == 1}
    sizes |= layout.sizes
    used = {name: sizes[name] for variable in layout.variables for name in variable.dimensions}
    with creating(path, layout.variables, used, layout.attributes) as file, NETCDF_LOCK:
        for name, values in layout.constants.items():
            file[name][...] = values
        for variable in layout.shared:
            if file[variable.name].size:  # HDF5 gives a variable its place at the first write.
                file[variable.name][(-1,) * len(variable.dimensions)] = 0
    edges = []
    with NETCDF_LOCK, h5py.File(path, "r") as file:
        for name, dimensions, dtype, _ in layout.shared:
            key = next(key for key in layout.rows if dimensions[: len(key)] == key)
            row = np.dtype(dtype).itemsize * math.prod(sizes[it] for it in dimensions[len(key) :])
            ends = row * np.cumsum([0, *layout.rows[key]], dtype=np.int64)
            if ends[-1] != file[name].id.get_storage_size():
                raise RuntimeError(f"The parts of '{name}' do not add up to its size.")
            edges.append((file[name].id.get_offset() or 0) + ends)
    return np.array(edges)


def split(piece: Piece, first: int, stop: int) -> tuple[Piece, list[Piece]]:
    """What a piece has in the whole pages of a part's range, and what it has in the margins."""
    at, data = piece
    low = first + -first % PAGE
    one, other = (min(max(cut - at, 0), len(data)) for cut in (low, max(stop - stop % PAGE, low)))
    margins = [(at, data[:one]), (at + other, data[other:])]
    return (at + one, data[one:other]), [(to, part.copy()) for to, part in margins if len(part)]


def pages_of(edges: Integers, parts: range) -> tuple[Integers, Integers]:
    """The shared pages in which no earlier part has bytes than these, and all parts that have."""
    variable, part = np.nonzero(np.diff(edges))
    pages = np.concatenate([edges[variable, part], edges[variable, part + 1] - 1]) // PAGE
    part = np.tile(part, 2)
    ours = np.setdiff1d(pages[part < parts.stop], pages[part < parts.start])
    return ours, np.unique(part[np.isin(pages, ours)])


@contextmanager
def opened(path: Path, sync: bool) -> Iterator[int]:
    """A descriptor for `write`. With `sync`, the bytes have left this machine when it closes."""
    descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0))
    try:
        yield descriptor
        if sync:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write(descriptor: int, piece: Piece) -> None:
    """Write all of a piece."""
    at, data = piece
    os.lseek(descriptor, at, os.SEEK_SET)
    while len(data):
        data = data[os.write(descriptor, data.data) :]
