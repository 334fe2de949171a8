"""Undoing HDF5's shuffle filter, which stores the first bytes of all values, then the second."""

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.kernels.jit import leaf_kernel


def unshuffle(planes: Array, first: int, stop: int) -> Array:
    """Put the bytes of each value together, given them as `planes[byte, value]`.

    The result has room for all the values, but only those from `first` to `stop` are filled in.
    """
    size, count = planes.shape
    values = np.empty(size * count, np.uint8)
    _unshuffle(planes, first, stop, values[size * first : size * stop])
    return values


@leaf_kernel
def _unshuffle(planes: Array, first: int, stop: int, values: Array) -> None:
    """Interleave a range of the planes into `values`.

    The usual sizes are written out: with the size known, a loop becomes vector instructions.
    """
    size = len(planes)
    if size == 2:
        a = planes[0, first:stop]
        b = planes[1, first:stop]
        for n in range(len(a)):
            values[2 * n] = a[n]
            values[2 * n + 1] = b[n]
    elif size == 4:
        a = planes[0, first:stop]
        b = planes[1, first:stop]
        c = planes[2, first:stop]
        d = planes[3, first:stop]
        for n in range(len(a)):
            values[4 * n] = a[n]
            values[4 * n + 1] = b[n]
            values[4 * n + 2] = c[n]
            values[4 * n + 3] = d[n]
    else:
        for n in range(stop - first):
            for byte in range(size):
                values[size * n + byte] = planes[byte, first + n]
