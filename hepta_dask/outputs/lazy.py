"""Datasets that read only the rows that are used: of a file, or of part of another dataset.

netCDF reads a list of rows one call at a time, which is very slow. So everything here reads
ranges of rows, and picks from them in memory.
"""

import bisect
import os
import threading
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from hepta_dask.core.arrays import Array, Booleans, Integers
from hepta_dask.core.locks import NETCDF_LOCK
from hepta_dask.errors import InputError

PAGE = 2**18
"""The longest range of rows that is read in order to pick some from it."""

Read = Callable[[int, int], Array]
"""From the first row of a range, and the row after its last, to their values."""


class File:
    """An output file. It is opened when it is read, also after `close` or in another process."""

    def __init__(self, path: Path, identity: tuple[int, int] | None = None) -> None:
        self.path = path
        self._identity = identity
        self._handle: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return File, (self.path, self._identity)

    def dataset(self, group: str = "") -> xr.Dataset:
        """Give the file's own variables or those of a group, with times as they are stored."""
        with NETCDF_LOCK:
            holder = self._open()[group] if group else self._open()
            variables = {
                name: self._variable(f"{group}/{name}".lstrip("/"), variable)
                for name, variable in holder.variables.items()
            }
            attributes = vars(holder)
        dataset = xr.Dataset(variables, attrs=attributes)
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)

    def groups(self) -> list[str]:
        """List the names of the groups."""
        with NETCDF_LOCK:
            return list(self._open().groups)

    def is_replaced(self) -> bool:
        """Tell whether the file at this path is another than that which was opened."""
        return not self.path.exists() or self._identity != _identity_of(self.path)

    def close(self) -> None:
        if self._handle is not None:
            _close(self._handle)
            self._handle = None

    def _variable(self, name: str, declared: Any) -> xr.Variable:
        """Make a lazy variable. Maps are read by boxes, as one row of them is a whole map."""
        dimensions = declared.dimensions
        if declared.ndim > 1 and dimensions[-1] in ("x", "column"):
            maps = _Maps(partial(self._read_box, name), declared.shape, declared.dtype)
            return xr.Variable(dimensions, indexing.LazilyIndexedArray(maps), vars(declared))
        read = partial(self._read, name)
        return lazy_variable(read, dimensions, declared.shape, declared.dtype, vars(declared))

    def _read(self, name: str, first: int, stop: int) -> Array:
        return self._read_box(name, (slice(first, stop),))

    def _read_box(self, name: str, box: tuple[int | slice, ...]) -> Array:
        with NETCDF_LOCK:
            return np.asarray(self._open()[name][box])

    def _open(self) -> Any:
        """Give the open file, and refuse one that has gone or was replaced since the first time."""
        import netCDF4

        if self._handle is None:
            if not self.path.exists():
                raise InputError(
                    f"This needs {self.path}, which is gone. Open the run where it is now, or "
                    "`load` the whole of it, and not a selection, while its folder is there."
                )
            identity = _identity_of(self.path)
            if self._identity not in (None, identity):
                raise replaced_error(self.path)
            try:
                self._handle = netCDF4.Dataset(os.fspath(self.path))
            except OSError as error:
                raise InputError(
                    f"{self.path} cannot be read ({error.strerror}). If it is damaged, delete it "
                    "and run `hepta rerun`, which writes it again."
                ) from None
            self._handle.set_auto_maskandscale(False)
            self._identity = identity
            weakref.finalize(self, _close_without_waiting, self._handle).atexit = False
        return self._handle


def replaced_error(path: Path) -> InputError:
    """Say that a file is not that which a result has read from."""
    return InputError(
        f"{path} was written anew after this result was opened. Open the run again with "
        "`open_run`, or use the result that the call returned."
    )


def _identity_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _close(handle: Any) -> None:
    with NETCDF_LOCK:
        if handle.isopen():
            handle.close()


def _close_without_waiting(handle: Any) -> None:
    """Close a file that is garbage, in a thread of its own if the lock is taken.

    Garbage is collected in any thread, also in one for which the lock's holder waits.
    """
    if NETCDF_LOCK.acquire(blocking=False):
        try:
            _close(handle)
        finally:
            NETCDF_LOCK.release()
    else:
        threading.Thread(target=_close, args=(handle,), daemon=True).start()


class Rows:
    """Some rows of a dimension, as one bit a row in those blocks that have any."""

    def __init__(self) -> None:
        self._blocks: list[tuple[int, Array]] = []
        self._counts = [0]
        self._seen = 0

    def __len__(self) -> int:
        return self._counts[-1]

    def extend(self, keep: Booleans) -> None:
        """Say which of the next rows are kept."""
        if count := int(np.count_nonzero(keep)):
            self._blocks.append((self._seen, np.packbits(keep)))
            self._counts.append(len(self) + count)
        self._seen += len(keep)

    def read(self, source: xr.Variable, first: int, stop: int) -> Array:
        """Read a range of the kept rows of a variable."""
        values = np.empty((stop - first, *source.shape[1:]), source.dtype)
        done = first
        while done < stop:
            block = bisect.bisect_right(self._counts, done) - 1
            origin, bits = self._blocks[block]
            before = self._counts[block]
            rows = np.flatnonzero(np.unpackbits(bits).view(bool))[done - before : stop - before]
            target = values[done - first : done - first + len(rows)]
            pick_rows(lambda a, b: source[a:b].values, rows + origin, target)
            done += len(rows)
        return values


def subset(dataset: xr.Dataset, kept: Mapping[str, Rows]) -> xr.Dataset:
    """Keep the given rows of each named dimension. Nothing is read."""
    variables = {}
    for name, source in dataset.variables.items():
        rows = kept[str(source.dims[0])]
        shape = (len(rows), *source.shape[1:])
        read = partial(rows.read, source)
        variables[name] = lazy_variable(read, source.dims, shape, source.dtype, source.attrs)
        variables[name].encoding = source.encoding
    return xr.Dataset(variables, attrs=dataset.attrs).set_coords(list(dataset.coords))


def lazy_variable(
    read: Read, dimensions: Any, shape: tuple[int, ...], dtype: Any, attributes: Mapping[Any, Any]
) -> xr.Variable:
    """Make a variable whose rows come from `read` when they are used."""
    array = indexing.LazilyIndexedArray(_Column(read, shape, dtype))
    return xr.Variable(dimensions, array, attributes)


class _Column(BackendArray):
    """Serves any of xarray's indexers from ranges of rows."""

    def __init__(self, read: Read, shape: tuple[int, ...], dtype: Any) -> None:
        self.read = read
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._get)

    def _get(self, key: tuple[Any, ...]) -> Array:
        """Read the rows that a key names, and then apply the rest of it."""
        wanted, *others = key
        if isinstance(wanted, slice):
            wanted = range(self.shape[0])[wanted]
        if isinstance(wanted, range) and wanted and wanted.step == 1:
            values = self.read(wanted.start, wanted.stop)
        else:
            rows = np.atleast_1d(np.asarray(wanted, np.int64))
            rows = np.where(rows < 0, rows + self.shape[0], rows)
            if np.any((rows < 0) | (rows >= self.shape[0])):
                raise IndexError(f"index out of bounds for a dimension of {self.shape[0]} rows")
            values = np.empty((len(rows), *self.shape[1:]), self.dtype)
            pick_rows(self.read, rows, values)
        values = values[(slice(None), *others)]
        return values[0, ...] if isinstance(wanted, int | np.integer) else values


class _Maps(BackendArray):
    """Serves any of xarray's indexers from the box that holds what they want."""

    def __init__(self, read: Callable[..., Array], shape: tuple[int, ...], dtype: Any) -> None:
        self.read = read
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)


def pick_rows(read: Read, rows: Integers, target: Array) -> None:
    """Fill `target` with some rows. Those that follow each other in a page are read together."""
    if not len(rows):
        return
    new_page = np.flatnonzero(np.diff(rows // PAGE)) + 1
    for first, stop in pairwise([0, *new_page, len(rows)]):
        near = rows[first:stop]
        low = int(near.min())
        values = read(low, int(near.max()) + 1)
        values.take(near - low, axis=0, out=target[first:stop], mode="clip")  # With no buffer.
