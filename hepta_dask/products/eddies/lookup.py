"""Matching arrays of ids, in which -1 stands for none."""

import bisect
from collections.abc import Sequence

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records


def find(keys: Array, wanted: Array) -> Integers:
    """Find where each wanted value first is among the keys, or -1. The value -1 is never found."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    at = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where((keys[at] == wanted) & (wanted >= 0), at, -1)


def pick(values: Array, at: Array) -> Integers:
    """Take the values at these indices, with -1 for -1."""
    return np.append(values, -1).astype(np.int64)[at]


def between(records: Records, name: str, first: int, stop: int) -> Records:
    """Take the records in a range of the field by which they are sorted. Few others are read."""
    keys = records[name]
    return records[bisect.bisect_left(keys, first) : bisect.bisect_left(keys, stop)]


def joined(parts: Sequence[Records]) -> Records:
    """Concatenate records as bytes. numpy would copy a field at a time, which is much slower."""
    flat = [np.ascontiguousarray(part).reshape(-1) for part in parts]
    whole = np.concatenate([part.view(np.uint8) for part in flat])
    return whole.view(parts[0].dtype).reshape(-1, *parts[0].shape[1:])
