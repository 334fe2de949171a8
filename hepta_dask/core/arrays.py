"""The array types that pass between layers, and the arithmetic of ragged arrays."""

from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Booleans: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Records: TypeAlias = NDArray[Any]
"""A structured array. The function that takes or returns it names its dtype."""


def starts_of(sizes: Array) -> Integers:
    """Find where each of some consecutive segments with these sizes begins."""
    return np.cumsum(sizes, dtype=np.int64) - sizes


def segment_indices(starts: Array, sizes: Array) -> Integers:
    """List the indices of all the given segments, one segment after another."""
    return np.repeat(starts - starts_of(sizes), sizes) + np.arange(sizes.sum())


def batches_of(sizes: Array, rows: int) -> list[slice]:
    """Group whole segments into batches of `rows` rows, give or take one segment.

    There is at least one batch.
    """
    cuts = np.flatnonzero(np.diff(starts_of(sizes) // rows)) + 1
    return [slice(first, stop) for first, stop in pairwise([0, *cuts, len(sizes)])]
