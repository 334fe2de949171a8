"""The root of the reduction: every chain learns the id of its track.

Tracks are numbered in the order of their first keys, so ids do not depend on the tiling, and
later snapshots only add to them. Only the points on the snapshots that slabs share are read.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array, Integers, Records
from hepta_dask.tracking.matching import StitchError
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import scratch_path
from hepta_dask.tracking.stitch import view_slab

NUMBER = "number"


class Numbering(NamedTuple):
    """The ids of one slab's chains."""

    inherited: Integers
    """Those of the first chains, whose tracks began in earlier slabs."""
    first_new: int
    """That of the next chain. The rest count up from it."""

    def ids(self, chains: Array) -> Integers:
        """The id for each chain number, with -1 for -1."""
        ids = chains.astype(np.int64) + (self.first_new - len(self.inherited))
        old = (chains >= 0) & (chains < len(self.inherited))
        ids[old] = self.inherited[chains[old]]
        ids[chains < 0] = -1
        return ids

    def label(self, events: Records) -> Records:
        """A copy of a slab's events with ids in place of chain numbers."""
        labelled = events.copy()
        for name in ("elliptic_id", "hyperbolic_id"):
            labelled[name] = self.ids(events[name])
        return labelled


def number_tracks(plan: Plan, folder: Path) -> None:
    """Store the numbering of each slab."""
    numbering = Numbering(np.empty(0, np.int64), 0)
    expected_keys = None
    for index in range(len(plan.slabs)):
        slab = view_slab(folder, index)
        if expected_keys is not None and not np.array_equal(expected_keys, slab.entering_keys):
            raise StitchError(np.setxor1d(expected_keys, slab.entering_keys), plan.field.grid)
        arrays, facts = {"inherited": numbering.inherited}, {"first_new": numbering.first_new}
        store.save(scratch_path(folder, NUMBER, index), arrays, facts)
        born = len(slab.chains) - len(numbering.inherited)
        numbering = Numbering(numbering.ids(slab.leaving), numbering.first_new + born)
        expected_keys = slab.leaving_keys


def view_numbering(folder: Path, slab: int) -> Numbering:
    """What `number_tracks` stored for a slab."""
    arrays, facts = store.view(scratch_path(folder, NUMBER, slab))
    return Numbering(arrays["inherited"], facts["first_new"])
