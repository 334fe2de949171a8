"""The first level of the reduction: the pieces of a slab's tiles become chains."""

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records, starts_of
from hepta_dask.core.categories import Cause, Kind
from hepta_dask.engine import store
from hepta_dask.engine.workspace import Workspace
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.tracks.chains import RUN, join_pieces
from hepta_dask.kernels.tracks.follower import Pieces
from hepta_dask.kernels.tracks.interval import WALL
from hepta_dask.kernels.tracks.keys import Site
from hepta_dask.kernels.tracks.observe import OBSERVATION
from hepta_dask.kernels.tracks.pieces import PIECE
from hepta_dask.products.tracks.matching import END, START, match_ends, split_keys
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.tracks.slab import CHAIN, STORED_EVENT, Tables
from hepta_dask.products.tracks.tile import TRACK, Tile


def stitch_slab(plan: Plan, workspace: Workspace, slab: int) -> store.Stored:
    """Join the pieces of one slab. The result is integers only, and the rows stay in the tiles."""
    found, tile_steps, tile_starts = _read_tiles(plan, workspace, slab)
    pieces = found.pieces
    grid = plan.field.grid
    keys = np.stack([pieces["start_key"], pieces["end_key"]])
    following, partners, causes = match_ends(keys, tile_steps, found.walls, plan.slabs[slab], grid)

    # A tie can close a ring of pieces that lasts no time. It has no head, and is left out.
    heads = np.delete(np.arange(len(pieces)), following[following >= 0])
    # Order them by key, and of a pair that is born together put the centre first.
    heads = heads[np.argsort(2 * keys[START, heads] + (pieces["kind"][heads] < 0))]
    sizes = pieces["rows"].astype(np.int64)
    firsts = starts_of(sizes)
    runs = np.empty(len(found.rows), RUN)
    tails, rows, run_counts = joined = np.empty((3, len(heads)), np.int64)
    join_pieces(heads, following, firsts, sizes, found.rows, plan.crossings, runs, joined)

    chains = np.zeros(len(heads), CHAIN)
    chains["runs_stop"] = np.cumsum(run_counts)
    chains["rows"] = rows
    chains["kind"] = pieces["kind"][heads]
    for side, name, ends in ((START, "start", heads), (END, "end", tails)):
        chain_of = np.full(len(pieces) + 1, -1)  # The last entry serves "no partner".
        chain_of[ends] = np.arange(len(ends))
        chains[f"{name}_link"] = chain_of[partners[side, ends]]
        chains[f"{name}_cause"] = causes[side, ends]
    start_keys = keys[START, heads]
    end_keys = keys[END, tails]
    leaving = np.flatnonzero(chains["end_cause"] == Cause.RECORD)
    leaving = leaving[np.argsort(end_keys[leaving])]
    chains["end_link"][leaving] = np.arange(len(leaving))

    starts = _find_events(chains, START, start_keys, firsts[heads], grid)
    stops = _find_events(chains, END, end_keys, (firsts + sizes - 1)[tails], grid)
    events = np.concatenate([starts, stops])
    events = events.take(np.lexsort((found.rows["time"][events["row"]], events["interval"])))
    tables = Tables(
        chains, runs[: run_counts.sum()], leaving.astype(np.int32), tile_starts, store.pack(events)
    )
    facts = {
        "ruled_cubes": found.ruled_cubes,
        "rows": int(rows.sum()),
        "events": len(events),
        "entering_keys": store.digest(start_keys[chains["start_cause"] == Cause.RECORD]),
        "leaving_keys": store.digest(end_keys[leaving]),
    }
    return store.Stored(tables._asdict(), facts)


def _read_tiles(plan: Plan, workspace: Workspace, slab: int) -> tuple[Pieces, Integers, Integers]:
    """Read a slab's tiles as one.

    Also returns the first and last step of each piece's tile, and the row at which each tile
    begins. One tile is open at a time, since a slab may have more than a process can open.
    """
    indices = plan.tiling.slab_tiles(slab)
    sizes = np.array([len(workspace.view(TRACK, *index).arrays["rows"]) for index in indices])
    rows = np.empty(sizes.sum(), OBSERVATION)
    starts = starts_of(sizes)
    pieces = []
    walls = []
    ruled = 0
    for index, start, size in zip(indices, starts, sizes, strict=True):
        arrays, facts = workspace.load(TRACK, *index)
        tile = Tile(**arrays)
        tile.copy_runs(plan.field, np.array([[0], [size], [start]]), rows)
        pieces.append(store.unpack(tile.pieces, PIECE))
        walls.append(store.unpack(tile.walls, WALL))
        ruled += facts["ruled_cubes"]
    steps = np.array([plan.tiling.edges[layer : layer + 2] for layer, _, _ in indices]).T
    found = Pieces(np.concatenate(pieces), rows, np.concatenate(walls), ruled)
    return found, np.repeat(steps, [len(part) for part in pieces], axis=1), starts


def _find_events(chains: Records, side: int, keys: Integers, rows: Array, grid: Grid) -> Records:
    """Find the events at one side of the chains, where they have these keys and rows."""
    cause = chains["start_cause" if side == START else "end_cause"]
    leads_pair = (cause == Cause.BIFURCATION) & (chains["kind"] == Kind.ELLIPTIC)
    chosen = np.flatnonzero((cause > Cause.BIFURCATION) | leads_pair)
    chosen = chosen[np.argsort(keys[chosen])]
    address = split_keys(keys[chosen], grid)
    on_snapshot = address.site < Site.COLUMN_FACE

    events = np.zeros(len(chosen), STORED_EVENT)
    events["chain"] = chosen
    events["row"] = rows[chosen]
    events["interval"] = address.step - (on_snapshot & (side == START))
    # Events come in pairs, a start and an end, in the order of their causes.
    events["event"] = 2 * (cause[chosen] - Cause.BIFURCATION) + side
    events["on_cell_edge"] = ~on_snapshot & (address.site < Site.FOLD)
    return events
