"""From stored numbers to physical values."""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel


class Unpacking(NamedTuple):
    """How to read stored numbers: a value is stored * scale + offset.

    The limits `low` and `high` and the codes `fill` and `missing` are stored numbers, or NaN.
    """

    scale: float
    offset: float
    low: float
    high: float
    fill: float
    missing: float
    least: float
    """Values smaller than this are exactly zero, which packing with an offset cannot store."""


def decode(stored: Array, rows: Integers, columns: Integers, packing: Unpacking) -> Floats:
    """Pick rows and columns, unpack them, and put NaN where they are missing, in one pass."""
    values = np.empty((len(rows), len(columns)))  # Unlike numba, numpy asks for huge pages.
    _decode(stored, rows, columns, packing, values)
    return values


@leaf_kernel
def _decode(
    stored: Array, rows: Integers, columns: Integers, packing: Unpacking, values: Floats
) -> None:
    """Fill `values`, of shape (rows, columns), as `decode` describes."""
    in_order = 1  # These first columns follow one another, so their loop uses vector instructions.
    while in_order < len(columns) and columns[in_order] == columns[0] + in_order:
        in_order += 1
    for j in range(len(rows)):
        source = stored[rows[j]]
        target = values[j]
        run = source[columns[0] :]
        for i in range(in_order):
            target[i] = _unpack(np.float64(run[i]), packing)
        for i in range(in_order, len(columns)):
            target[i] = _unpack(np.float64(source[columns[i]]), packing)


@inline_kernel
def _unpack(number: float, packing: Unpacking) -> float:
    """Convert one stored number to its value, or to NaN. `&`, unlike `and`, takes no branch."""
    in_range = (number >= packing.low) & (number <= packing.high)
    valid = in_range & (number != packing.fill) & (number != packing.missing)
    value = number * packing.scale + packing.offset
    value = 0.0 if abs(value) < packing.least else value
    return value if valid else np.nan
