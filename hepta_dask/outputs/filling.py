"""Rows for the snapshots on which an eddy is absent, between those on which it is observed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats, Integers, segment_indices, starts_of


class Filling(NamedTuple):
    """A row for every snapshot of some eddies' lives, and where it lies among the stored rows."""

    steps: Integers
    before: Integers
    """The observation at or before each row."""
    after: Integers
    """The observation at or after it."""
    fraction: Floats
    """How far it is from the one to the other. It is 0 for a row that is observed."""

    @property
    def filled(self) -> Booleans:
        """Which rows lie between two observations."""
        return self.fraction > 0

    @property
    def nearest(self) -> Integers:
        """The observation that is nearest to each row."""
        return np.where(self.fraction > 0.5, self.after, self.before)

    def interpolate(self, values: Array) -> Array:
        """Interpolate linearly the values of the stored rows, which are on the last dimension."""
        low = values[..., self.before]
        return low + self.fraction * (values[..., self.after] - low)


def fill_absences(
    sizes: Array,
    steps: Array,
    time_of: Callable[[Integers], Array] = lambda steps: steps,
    observed: Booleans | None = None,
) -> Filling:
    """Lay out the rows of eddies that have `sizes` stored rows, on these `steps`.

    `time_of` gives the times of steps, which are otherwise taken to be even. A stored row that was
    not `observed` is interpolated anew, unless it is the first or the last of its eddy.
    """
    steps = steps.astype(np.int64)
    is_last = np.zeros(len(steps), bool)
    is_last[np.cumsum(sizes) - 1] = True
    is_kept = np.ones(len(steps), bool) if observed is None else observed | is_last
    is_kept[starts_of(sizes)] = True

    # Each kept row stands for itself, and for the snapshots up to the next one of its eddy.
    kept = np.flatnonzero(is_kept)
    following = np.where(is_last[kept], kept, np.roll(kept, -1))
    spans = np.maximum(steps[following] - steps[kept], 1)
    skipped = segment_indices(np.zeros_like(spans), spans)
    before = np.repeat(kept, spans)
    after = np.where(skipped, np.repeat(following, spans), before)

    own = steps[before] + skipped
    start = time_of(steps[before])
    length = np.where(skipped, time_of(steps[after]) - start, 1.0)
    return Filling(own, before, after, (time_of(own) - start) / length)
