"""Regrouping more records than fit in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records, batches_of
from hepta_dask.core.files import explaining_full_disk

_IN_MEMORY = 2**23
"""Bytes. Beyond this, records go to a file that has no name, and so is never left behind."""


class Spill:
    """Records that come in any order, and are read back by ranges of a small whole-number key.

    Eddies are stored one after another, and most questions want them snapshot by snapshot.
    """

    def __init__(self, dtype: Any, folder: Path | None = None) -> None:
        self.dtype = np.dtype(dtype)
        self.counts: Integers = np.zeros(0, np.int64)
        """The number of records with each key."""
        self._folder = folder or Path(tempfile.gettempdir())
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(self._folder))  # noqa: SIM115
        self._runs: list[tuple[Array, Integers]] = []
        """For each call of `add`: its keys, and where their records begin and end in the file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # On a full disk, it would try again to write what is not wanted.
            self._file.close()

    def add(self, keys: Array, **columns: Any) -> None:
        """Add a record for each key. Those with a negative key are left out."""
        order = np.flatnonzero(keys >= 0)
        if not len(order):
            return
        small = keys[order].astype(np.min_scalar_type(keys.max()))  # It sorts in linear time.
        records = np.empty(len(keys), self.dtype)
        for name, values in columns.items():
            records[name] = values
        counts = np.bincount(keys[order], minlength=len(self.counts))
        written = self.counts.sum()
        present = np.flatnonzero(counts)
        self._runs.append((present, written + np.r_[0, np.cumsum(counts[present])]))
        with explaining_full_disk(self._folder):
            self._file.seek(written * self.dtype.itemsize)
            self._file.write(records.take(order[np.argsort(small, kind="stable")]).data)
        counts[: len(self.counts)] += self.counts
        self.counts = counts

    def read(self, keys: range) -> Records:
        """Read the records of some keys. Those of one key are in the order in which they came."""
        records = np.empty(self.counts[keys.start : keys.stop].sum(), self.dtype)
        done = 0
        for present, edges in self._runs:
            first, stop = edges[np.searchsorted(present, [keys.start, keys.stop])]
            if stop > first:
                self._file.seek(first * self.dtype.itemsize)
                target = records[done : done + stop - first]
                self._file.readinto(target.view(np.uint8).data)
                done += len(target)
        return records

    def groups(self, size: int) -> Iterator[Records]:
        """Yield the records in the order of their keys, `size` at a time, give or take a key."""
        for keys in batches_of(self.counts, size):
            if self.counts[keys].any():
                yield self.read(range(keys.start, keys.stop))
