"""The first level of the reduction: the pieces of a slab's tiles become chains.

A chain is the part of one track that lies in one slab. Chains are stored in the order of their
first keys, so those that come in from the slab before are first.
"""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array, Integers, Records, starts_of
from hepta_dask.categories import Cause, Kind
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.tracks.chains import join_pieces
from hepta_dask.kernels.tracks.follower import Pieces
from hepta_dask.kernels.tracks.keys import Site
from hepta_dask.kernels.tracks.observe import OBSERVATION
from hepta_dask.tracking.matching import END, START, match_ends, split_keys
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import scratch_path
from hepta_dask.tracking.tile import load_tile

STITCH = "stitch"

CHAIN = np.dtype(
    [
        ("first", "i8"),
        ("rows", "i8"),
        ("start_partner", "i4"),  # A chain of this slab, or -1.
        ("end_partner", "i4"),
        ("onward", "i4"),  # Its number in the next slab, or -1.
        ("kind", "i1"),
        ("start_cause", "i1"),
        ("end_cause", "i1"),
    ],
    align=True,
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


class Slab(NamedTuple):
    """A stitched slab."""

    chains: Records
    rows: Records
    events: Records
    entering_keys: Integers
    """The keys of the points on the first snapshot, in order."""
    leaving_keys: Integers
    leaving: Integers
    """The chains that reach the last snapshot, in the order of their keys there."""


def stitch_slab(plan: Plan, folder: Path, slab: int) -> None:
    """Join and store the pieces of one slab."""
    found, tile_steps = _gather(plan, folder, slab)
    pieces, grid = found.pieces, plan.field.grid
    keys = np.stack([pieces["start_key"], pieces["end_key"]])
    following, partners, causes = match_ends(keys, tile_steps, found.walls, plan.slabs[slab], grid)

    # A tie can close a ring of pieces that lasts no time. It has no head, and is left out.
    heads = np.delete(np.arange(len(pieces)), following[following >= 0])
    heads = heads[np.argsort(2 * keys[START, heads] + (pieces["kind"][heads] < 0))]
    sizes = pieces["rows"].astype(np.int64)
    firsts, rows = starts_of(sizes), np.empty(len(found.rows), OBSERVATION)
    tails, totals = join_pieces(heads, following, firsts, sizes, found.rows, plan.crossings, rows)

    chains = np.zeros(len(heads), CHAIN)
    chains["first"], chains["rows"], chains["kind"] = (
        starts_of(totals),
        totals,
        pieces["kind"][heads],
    )
    for side, name, ends in ((START, "start", heads), (END, "end", tails)):
        chain_of = np.full(len(pieces) + 1, -1)  # The last entry serves "no partner".
        chain_of[ends] = np.arange(len(ends))
        chains[f"{name}_partner"] = chain_of[partners[side, ends]]
        chains[f"{name}_cause"] = causes[side, ends]
    start_keys, end_keys = keys[START, heads], keys[END, tails]
    leaving = np.flatnonzero(chains["end_cause"] == Cause.RECORD)
    leaving = leaving[np.argsort(end_keys[leaving])]
    chains["onward"] = -1
    chains["onward"][leaving] = np.arange(len(leaving))

    starts = _events(chains, START, start_keys, found.rows, firsts[heads], grid)
    stops = _events(chains, END, end_keys, found.rows, (firsts + sizes - 1)[tails], grid)
    events = np.concatenate([starts, stops], dtype=EVENT)
    events = events.take(np.lexsort((events["time"], events["interval"])))
    entering_keys = start_keys[chains["start_cause"] == Cause.RECORD]
    result = Slab(chains, rows[: totals.sum()], events, entering_keys, end_keys[leaving], leaving)
    facts = {"ruled_cubes": found.ruled_cubes}
    store.save(scratch_path(folder, STITCH, slab), result._asdict(), facts)


def view_slab(folder: Path, slab: int) -> Slab:
    """What `stitch_slab` stored, mapped into memory."""
    return Slab(**store.view(scratch_path(folder, STITCH, slab)).arrays)


def _gather(plan: Plan, folder: Path, slab: int) -> tuple[Pieces, Integers]:
    """A slab's tiles as one, with the first and last step of each piece's tile."""
    tiling = plan.tiling
    indices = list(itertools.product(tiling.slab_layers[slab], *map(range, tiling.shape[1:])))
    tiles = [load_tile(plan, folder, index) for index in indices]
    steps = np.array([tiling.edges[layer : layer + 2] for layer, _, _ in indices]).T
    pieces, rows, walls, ruled = zip(*tiles, strict=True)
    found = Pieces(_concatenate(pieces), _concatenate(rows), _concatenate(walls), sum(ruled))
    return found, np.repeat(steps, [len(part) for part in pieces], axis=1)


def _concatenate(parts: tuple[Records, ...]) -> Records:
    """Read-only like its parts, so that kernels are compiled for one array type."""
    if len(parts) == 1:
        return parts[0]
    whole = np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
    whole.flags.writeable = False
    return whole


def _events(
    chains: Records, side: int, keys: Integers, rows: Records, at: Array, grid: Grid
) -> Records:
    """The events at one side of the chains, in order of key. `at` is each chain's row there."""
    name = "start" if side == START else "end"
    cause, elliptic = chains[f"{name}_cause"], chains["kind"] == Kind.ELLIPTIC
    chosen = np.flatnonzero((cause > Cause.BIFURCATION) | ((cause == Cause.BIFURCATION) & elliptic))
    chosen = chosen[np.argsort(keys[chosen])]
    address, places = split_keys(keys[chosen], grid), rows.take(at[chosen])
    on_snapshot = address.site < Site.COLUMN_FACE

    events = np.zeros(len(chosen), EVENT)
    events["time"] = places["time"]
    events["x"], events["y"] = grid.wrap(places["x"], places["y"])
    events["elliptic_id"] = np.where(elliptic[chosen], chosen, -1)
    events["hyperbolic_id"] = np.where(elliptic[chosen], chains[f"{name}_partner"][chosen], chosen)
    events["interval"] = address.step - (on_snapshot & (side == START))
    events["event"] = 2 * (cause[chosen] - Cause.BIFURCATION) + side
    events["on_cell_edge"] = ~on_snapshot & (address.site < Site.FOLD)
    return events
