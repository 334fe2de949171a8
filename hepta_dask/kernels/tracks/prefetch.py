"""Asking the processor for a cell's corners before they are needed.

Points are scattered over arrays far larger than the cache, so without this the kernels spend a
third of their time waiting for memory. It is only a hint, and changes no result.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import void
from numba.extending import intrinsic

from hepta_dask.core.arrays import Floats, Records
from hepta_dask.kernels.jit import inline_kernel

LOOK_AHEAD = 12
"""Cells between a hint and its use."""


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    """Emit LLVM's hint that an address is soon to be read."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        integer = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        read = integer(0)
        keep_close = integer(3)
        data = integer(1)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), read, keep_close, data])
        return context.get_dummy_value()

    return void(address), generate


@inline_kernel
def prefetch_row(rows: Records, row: int) -> None:
    """Start to load a record, which may lie across two lines of the cache."""
    start = np.int64(rows.ctypes.data) + row * rows.strides[0]
    _prefetch(start)
    _prefetch(start + rows.strides[0] - 1)


@inline_kernel
def prefetch_cell(u: Floats, v: Floats, row: int, column: int) -> None:
    """Start to load both rows of a cell."""
    down = u.strides[0]
    offset = row * down + column * u.strides[1]
    for start in (np.int64(u.ctypes.data), np.int64(v.ctypes.data)):
        _prefetch(start + offset)
        _prefetch(start + offset + down)
