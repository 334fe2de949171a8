"""What each end of each piece meets, decided by equal keys alone.

Two ends with one key are a track that goes on (an end and a start), a birth (two starts) or a
death (two ends). An end that is alone must be on a snapshot, the domain's edge or a wall.
"""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Integers, Records
from hepta_dask.core.categories import Cause
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.tracks.keys import SITES, Site

START = 0
END = 1


class StitchError(RuntimeError):
    """Neighbouring tiles disagree about a face that they share."""

    def __str__(self) -> str:
        return (
            f"Pieces of track have no continuation at {self.args[0]}. Either an input file changed "
            "while it was being read, in which case `hepta rerun` fixes the run, or this is a bug: "
            "please report it."
        )


class Address(NamedTuple):
    """The parts of keys."""

    step: Integers
    row: Integers
    column: Integers
    site: Integers


class Matches(NamedTuple):
    """What each piece meets at its ends."""

    following: Integers
    """The piece that continues it, or -1."""
    partners: Integers
    """[START] and [END]: the piece that it is born or dies with, or -1."""
    causes: Array
    """[START] and [END]: why the track begins or ends there, if it does. RECORD is at the slab's
    first or last snapshot."""


def split_keys(keys: Integers, grid: Grid) -> Address:
    """Reverse `make_key`."""
    nodes, site = np.divmod(keys, SITES)
    rows, column = np.divmod(nodes, grid.shape[1])
    phase, row = np.divmod(rows, grid.shape[0])
    return Address(phase // 2, row, column, site)


def match_ends(
    keys: Integers, tile_steps: Integers, walls: Records, slab: range, grid: Grid
) -> Matches:
    """Match the ends of a slab's pieces.

    `keys` and `tile_steps` have the shape (2, pieces): the key at the START and END of each piece,
    and the first and last step of its tile.
    """
    count = keys.shape[1]
    address = split_keys(keys, grid)
    on_snapshot = address.site < Site.COLUMN_FACE
    on_tile_edge = on_snapshot & (address.step == tile_steps)
    on_slab_edge = on_tile_edge & (tile_steps == np.array([[slab[0]], [slab[-1]]]))
    causes = np.where(on_slab_edge, Cause.RECORD, Cause.GAP).astype(np.int8)

    keys = keys.reshape(-1)  # The starts, and then the ends.
    seeking = np.flatnonzero(~on_snapshot | (on_tile_edge & ~on_slab_edge))
    one, other, alone = _pair_equal(keys, seeking)
    causes.flat[alone] = _boundary_causes(keys[alone], walls, grid)

    following = np.full(count, -1)
    goes_on = (one < count) & (other >= count)
    following[other[goes_on] - count] = one[goes_on]

    partners = np.full((2, count), -1)
    for own, partner in ((one[~goes_on], other[~goes_on]), (other[~goes_on], one[~goes_on])):
        partners.flat[own] = partner % max(count, 1)
        causes.flat[own] = Cause.BIFURCATION
    return Matches(following, partners, causes)


def _pair_equal(keys: Integers, chosen: Integers) -> tuple[Integers, Integers, Integers]:
    """Split the chosen indices into the lower and higher of pairs with one key, and the rest."""
    order = chosen[np.argsort(keys[chosen], kind="stable")]
    lower = np.flatnonzero(keys[order[:-1]] == keys[order[1:]])
    return order[lower], order[lower + 1], np.delete(order, np.concatenate([lower, lower + 1]))


def _boundary_causes(keys: Integers, walls: Records, grid: Grid) -> Integers:
    """Explain ends that meet no other: by the domain's edge, a coast or a gap."""
    at_edge = _on_domain_edge(split_keys(keys, grid), grid)
    at_coast = np.isin(keys, walls["key"][walls["lasting"]])
    loose = ~(at_edge | np.isin(keys, walls["key"]))
    if loose.any():
        step, row, column, _ = split_keys(keys[loose], grid)
        raise StitchError(f"step {step[0]}, row {row[0]}, column {column[0]}")
    return np.select([at_edge, at_coast], [Cause.DOMAIN_EDGE, Cause.COAST], Cause.GAP)


def _on_domain_edge(address: Address, grid: Grid) -> Booleans:
    """Tell which keys are on an outer face of the grid that is no seam."""
    rows, columns = grid.shape
    # A face has two sites, for the two signs of a zero on it.
    face = address.site - address.site % 2
    east_or_west = (face == Site.COLUMN_FACE) & (address.column % max(columns - 1, 1) == 0)
    north_or_south = (face == Site.ROW_FACE) & (address.row % max(rows - 1, 1) == 0)
    return (east_or_west & (not grid.period_x)) | (north_or_south & (not grid.period_y))
