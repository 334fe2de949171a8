"""Reading, writing and searching flat arrays in hot loops."""

from typing import Any

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.kernels.jit import inline_kernel


@inline_kernel
def at(values: Array, index: int) -> Any:
    """Read `values[index]`. An unsigned index spares numba's test for a negative one."""
    return values[np.uint64(index)]


@inline_kernel
def put(values: Array, index: int, value: Any) -> None:
    """Write `values[index]`, for an index that is not negative, as `at` reads it."""
    values[np.uint64(index)] = value


@inline_kernel
def first_at_least(values: Array, wanted: float) -> int:
    """Search as `np.searchsorted` does, with no branch that depends on the values."""
    first = 0
    size = len(values)
    while size > 1:
        half = size >> 1
        is_beyond = at(values, first + half - 1) < wanted  # It counts as 0 or 1.
        first = first + half * is_beyond
        size = size - half
    return first + (size > 0 and at(values, first) < wanted)


@inline_kernel
def first_from(values: Floats, start: int, stop: int, least: float) -> int:
    """Find the first index of an ascending run whose value is at least `least`, or else `stop`."""
    while start < stop:
        middle = (start + stop) // 2
        if values[middle] < least:
            start = middle + 1
        else:
            stop = middle
    return start
