"""From stored numbers to physical values."""

from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Floats, Integers
from hepta_dask.kernels.jit import kernel


class Packing(NamedTuple):
    """A value is stored * scale + offset. The other members are stored numbers, or NaN."""

    scale: float
    offset: float
    low: float
    high: float
    fill: float
    missing: float
    zero: float
    """The number that stands for exactly zero."""


@kernel
def decode(stored: Array, rows: Integers, columns: Integers, packing: Packing) -> Floats:
    """Pick rows and columns, unpack them, and put NaN where they are missing, in one pass."""
    values = np.empty((len(rows), len(columns)))
    for j in range(len(rows)):
        source, target = stored[rows[j]], values[j]
        for i in range(len(columns)):
            number = np.float64(source[np.uint64(columns[i])])
            in_range = (number >= packing.low) & (number <= packing.high)
            valid = in_range & (number != packing.fill) & (number != packing.missing)
            value = 0.0 if number == packing.zero else number * packing.scale + packing.offset
            target[i] = value if valid else np.nan
    return values
