"""A stitched slab, and reading its chains and events back from the tiles.

A chain is the part of one track that lies in one slab. Chains are stored in the order of their
first keys, so those that come in from the slab before are first.
"""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records, segment_indices, starts_of
from hepta_dask.core.categories import Kind
from hepta_dask.engine import store
from hepta_dask.engine.workspace import Workspace
from hepta_dask.kernels.tracks.observe import OBSERVATION
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.tracks.tile import TRACK, Tile

STITCH = "stitch"

CHAIN = np.dtype(
    [
        ("rows", "i4"),
        ("runs_stop", "i4"),  # Its runs follow those of the chain before, up to here.
        ("start_link", "i4"),  # The chain that it is born with, or -1.
        ("end_link", "i4"),  # The same, or its number in the next slab if it reaches that.
        ("kind", "i1"),
        ("start_cause", "i1"),
        ("end_cause", "i1"),
    ]
)
STORED_EVENT = np.dtype(
    [("chain", "i4"), ("row", "i4"), ("interval", "i4"), ("event", "i1"), ("on_cell_edge", "i1")]
)
EVENT = np.dtype(
    [
        ("time", "f8"),
        ("x", "f8"),
        ("y", "f8"),
        ("elliptic_id", "i8"),  # A chain until the tracks are numbered.
        ("hyperbolic_id", "i8"),
        ("interval", "i4"),  # The step of the snapshot before.
        ("event", "i1"),
        ("on_cell_edge", "i1"),
    ],
    align=True,
)


class Tables(NamedTuple):
    """The arrays that a slab stores. Rows count through all its tiles."""

    chains: Records
    runs: Records
    leaving: Array
    """The chains that reach the last snapshot, in the order of their keys there."""
    tile_starts: Integers
    events: Array
    """Packed STORED_EVENT records, in order of interval and time."""


class Slab:
    """One slab. With `check`, it and its tiles are tested against their checksums when read."""

    def __init__(self, plan: Plan, workspace: Workspace, number: int, check: bool = False) -> None:
        self._plan = plan
        self._workspace = workspace
        self._number = number
        self._checked: set[int] | None = set() if check else None
        read = workspace.load if check else workspace.view
        arrays, self.facts = read(STITCH, number)
        self.tables = Tables(**arrays)
        self.chains = self.tables.chains

    def copy_chains(self, chains: Integers, targets: Integers, rows: Records, resume: bool) -> None:
        """Copy chains into `rows`. With `resume`, each begins on a row that is there already."""
        stops = self.chains["runs_stop"]
        firsts = np.where(chains > 0, stops[chains - 1], 0)
        counts = stops[chains] - firsts
        runs = self.tables.runs.take(segment_indices(firsts, counts))
        leading = starts_of(counts)
        sizes = runs["rows"].astype(np.int64)
        repeats = sizes < 0  # Such a run begins on the row that ended the run before it.
        before = starts_of(np.abs(sizes) - repeats)
        starts = np.repeat(targets - before[leading], counts) + before - repeats
        if resume:
            sizes[leading] *= -1
        self._copy(np.stack([runs["first"], sizes, starts]), rows)

    def events(self) -> Records:
        """Read its EVENT records, in order of interval and time."""
        stored = store.unpack(self.tables.events, STORED_EVENT)
        rows = np.empty(len(stored), OBSERVATION)
        order = np.arange(len(stored))
        self._copy(np.stack([stored["row"], np.ones_like(order), order]), rows)
        chains = self.chains.take(stored["chain"])
        partners = np.where(stored["event"] % 2, chains["end_link"], chains["start_link"])
        elliptic = chains["kind"] == Kind.ELLIPTIC

        events = np.zeros(len(stored), EVENT)
        events["time"] = rows["time"]
        events["x"], events["y"] = self._plan.field.grid.wrap(rows["x"], rows["y"])
        events["elliptic_id"] = np.where(elliptic, stored["chain"], -1)
        events["hyperbolic_id"] = np.where(elliptic, partners, stored["chain"])
        for name in ("interval", "event", "on_cell_edge"):
            events[name] = stored[name]
        return events

    def _copy(self, runs: Integers, rows: Records) -> None:
        """Copy runs, given as their first rows, sizes and targets, into `rows`.

        It goes tile by tile, and so in order of time: a row is there before a later run repeats it.
        """
        starts = self.tables.tile_starts
        indices = self._plan.tiling.slab_tiles(self._number)
        homes = np.searchsorted(starts, runs[0], "right") - 1
        if len(indices) > 1:
            runs = runs[:, np.argsort(homes, kind="stable")]
        counts = np.bincount(homes, minlength=len(indices))
        firsts = starts_of(counts)
        for home in np.flatnonzero(counts).tolist():
            part = runs[:, firsts[home] : firsts[home] + counts[home]]
            part[0] -= starts[home]
            read = self._workspace.view
            if self._checked is not None and home not in self._checked:
                read = self._workspace.load
                self._checked.add(home)
            Tile(**read(TRACK, *indices[home]).arrays).copy_runs(self._plan.field, part, rows)
