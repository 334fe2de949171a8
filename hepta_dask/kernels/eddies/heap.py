"""A heap of nodes by level. Level and node are one integer, so that comparing takes no branch."""

from typing import Any

import numpy as np

from hepta_dask.kernels.eddies.patch import at, put
from hepta_dask.kernels.jit import inline_kernel

_NODE_BITS = 32
_LOWEST = -(2**63)


@inline_kernel
def push(patch: Any, size: int, node: int) -> None:
    """Add a node to a heap of this size."""
    heap = patch["heap"]
    bits = np.int64(np.float32(at(patch["level"], node)).view(np.int32))
    key = (bits ^ ((bits >> 31) & 0x7FFFFFFF)) << _NODE_BITS | node  # In the order of the floats.
    hole = size + 1
    while hole > 1 and at(heap, hole >> 1) < key:
        put(heap, hole, at(heap, hole >> 1))
        hole >>= 1
    put(heap, hole, key)


@inline_kernel
def pop(patch: Any, size: int) -> int:
    """Take the highest node from a heap of this size."""
    heap = patch["heap"]
    highest, last = heap[1], at(heap, size)
    put(heap, size, _LOWEST)
    hole = 1
    while 2 * hole < size:
        left, right = at(heap, 2 * hole), at(heap, 2 * hole + 1)
        if max(left, right) < last:
            break
        put(heap, hole, max(left, right))
        hole = 2 * hole + (right > left)
    put(heap, hole, last)
    return highest & (2**_NODE_BITS - 1)
