"""Matching arrays of ids, in which -1 stands for none."""

import bisect
from collections.abc import Sequence

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records


def find(keys: Array, wanted: Array) -> Integers:
    """Where each wanted value first is among the keys, or -1. The value -1 is never found."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    at = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where((keys[at] == wanted) & (wanted >= 0), at, -1)


def pick(values: Array, at: Array) -> Integers:
    """The values at these indices, with -1 for -1."""
    return np.append(values, -1).astype(np.int64)[at]


def between(records: Records, name: str, first: int, stop: int) -> Records:
    """The records in a range of the field by which they are sorted. Few others are read."""
    return records[slice(*(bisect.bisect_left(records[name], edge) for edge in (first, stop)))]


def joined(parts: Sequence[Records]) -> Records:
    """As `np.concatenate`, which copies records a field at a time and is much slower."""
    whole = np.concatenate(
        [np.ascontiguousarray(part).reshape(-1).view(np.uint8) for part in parts]
    )
    return whole.view(parts[0].dtype).reshape(-1, *parts[0].shape[1:])
