"""The chain through time in which every chain of pieces learns the id of its track.

Tracks are numbered in the order of their first keys, so ids do not depend on the tiling, and
later snapshots only add to them. Only the points on the snapshots that slabs share are read.
"""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records
from hepta_dask.engine import store
from hepta_dask.engine.stage import Stage, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.products.tracks.matching import StitchError
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.tracks.slab import STITCH, Slab

NUMBER = "number"
_SLABS_IN_TASK = 8
"""Numbering a slab takes less time than Dask needs to hand out a task."""


class Numbering(NamedTuple):
    """The ids of one slab's chains."""

    inherited: Integers
    """Those of the first chains, whose tracks began in earlier slabs."""
    first_new: int
    """That of the next chain. The rest count up from it."""

    def ids(self, chains: Array) -> Integers:
        """Give the id for each chain number, with -1 for -1."""
        ids = chains.astype(np.int64) + (self.first_new - len(self.inherited))
        old = (chains >= 0) & (chains < len(self.inherited))
        ids[old] = self.inherited[chains[old]]
        ids[chains < 0] = -1
        return ids

    def label(self, events: Records) -> Records:
        """Put ids in place of the chain numbers of a slab's events."""
        for name in ("elliptic_id", "hyperbolic_id"):
            events[name] = self.ids(events[name])
        return events


class Totals(NamedTuple):
    """For each slab so far: the tracks that begin in it, all their rows, and its events."""

    tracks: Integers
    rows: Integers
    events: Integers
    ruled_cubes: Integers


def numbering_stage(plan: Plan) -> Stage:
    """Build the stage after which `read_numbering` works."""

    def needs(group: int) -> list[Task]:
        earlier = [Task(NUMBER, (group - 1,))] if group else []
        return [*earlier, *(Task(STITCH, (slab,)) for slab in _slabs_of(plan, group))]

    groups = math.ceil(len(plan.slabs) / _SLABS_IN_TASK)
    return Stage(NUMBER, (groups,), lambda workspace, group: _number(plan, workspace, group), needs)


def numbered(slab: int) -> Task:
    """Name the task after which a slab's tracks have their ids."""
    return Task(NUMBER, (slab // _SLABS_IN_TASK,))


def read_numbering(workspace: Workspace, slab: int) -> Numbering:
    """Read the numbering of a slab."""
    arrays, facts = workspace.view(NUMBER, *numbered(slab).at)
    return Numbering(arrays[f"inherited {slab}"], facts[f"first_new {slab}"])


def read_totals(plan: Plan, workspace: Workspace) -> Totals:
    """Read the totals of the whole run."""
    return Totals(*workspace.load(NUMBER, *numbered(len(plan.slabs) - 1).at).arrays["totals"])


def _slabs_of(plan: Plan, group: int) -> range:
    return range(len(plan.slabs))[group * _SLABS_IN_TASK : (group + 1) * _SLABS_IN_TASK]


def _number(plan: Plan, workspace: Workspace, group: int) -> store.Stored:
    """Carry on from the group before, whose last points pass on their ids and first slabs."""
    slabs = _slabs_of(plan, group)
    table = np.zeros((len(Totals._fields), slabs.stop), np.int64)
    ids = np.empty(0, np.int64)
    origins = np.empty(0, np.int32)
    keys = None
    if group:
        before = workspace.load(NUMBER, group - 1)
        table[:, : slabs.start] = before.arrays["totals"]
        ids = before.arrays["ids"]
        origins = before.arrays["origins"]
        keys = before.facts["keys"]
    arrays: dict[str, Array] = {}
    totals = Totals(*table)
    facts = {}
    for number in slabs:
        slab = Slab(plan, workspace, number)
        numbering = Numbering(ids, int(totals.tracks.sum()))
        if keys not in (None, slab.facts["entering_keys"]):
            raise StitchError(f"step {plan.slabs[number][0]}")
        arrays[f"inherited {number}"], facts[f"first_new {number}"] = numbering
        entering = slab.chains["rows"][: len(ids)].astype(np.int64)
        np.add.at(totals.rows, origins, entering - 1)  # A chain repeats the row before it.
        totals.tracks[number] = len(slab.chains) - len(ids)
        totals.rows[number] = slab.facts["rows"] - entering.sum()
        totals.events[number] = slab.facts["events"]
        totals.ruled_cubes[number] = slab.facts["ruled_cubes"]
        leaving = slab.tables.leaving
        # The new chains are past the end of `origins`, so clipping gives them this slab.
        origins = np.append(origins, np.int32(number)).take(leaving, mode="clip")
        ids = numbering.ids(leaving)
        keys = slab.facts["leaving_keys"]
    if len(slabs) == _SLABS_IN_TASK:  # A task with room for more slabs is redone to take them.
        arrays |= {"ids": ids, "origins": origins}
    return store.Stored(arrays | {"totals": table}, facts | {"keys": keys})
