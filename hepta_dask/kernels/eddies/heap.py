"""The nodes that wait to be flooded, by level. Level and node make up one integer key.

The keys are a heap with eight children to a place. Finding the greatest of eight takes no branch,
and most floods need only two layers.
"""

from typing import Any

import numpy as np

from hepta_dask.kernels.eddies.patch import at, put
from hepta_dask.kernels.jit import inline_kernel

_CHILDREN = 8
_LOWEST = -(2**63)


@inline_kernel
def push(patch: Any, size: int, node: int) -> None:
    """Add a node to a heap of this size."""
    heap = patch["heap"]
    bits = np.int64(np.float32(at(patch["level"], node)).view(np.int32))
    key = (bits ^ ((bits >> 31) & 0x7FFFFFFF)) << 32 | node << 3  # In the order of the floats.
    hole = size
    while hole >= _CHILDREN and at(heap, (hole >> 3) - 1) < key:
        put(heap, hole, at(heap, (hole >> 3) - 1))
        hole = (hole >> 3) - 1
    put(heap, hole, key)


@inline_kernel
def pop(patch: Any, size: int) -> int:
    """Take the highest node, which is one of the first eight, from a heap of this size."""
    heap = patch["heap"]
    for n in range(_CHILDREN):
        put(heap, size + n, _LOWEST)
    highest = _greatest(heap, 0)
    last = at(heap, size - 1)
    put(heap, size - 1, _LOWEST)
    hole = highest & 7
    while _CHILDREN * (hole + 1) < size:
        child = _greatest(heap, _CHILDREN * (hole + 1))
        if child < last:
            break
        put(heap, hole, child & ~7)
        hole = _CHILDREN * (hole + 1) + (child & 7)
    put(heap, hole, last)
    return (highest & 0xFFFFFFFF) >> 3


@inline_kernel
def _greatest(heap: Any, first: int) -> int:
    """Of eight keys, with its place among them in its last three bits."""
    best = at(heap, first)
    for n in range(1, _CHILDREN):
        best = max(best, at(heap, first + n) | n)
    return best
