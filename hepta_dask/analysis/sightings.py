"""How much of each bin of a census was observed, and on how many snapshots."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.analysis.bins import Bins
from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.kernels.analysis.cover import Gaps
from hepta_dask.outputs.domain import Coverage

_PROBES = 1_000_000
"""About so many places, over all the bins, stand for their areas."""
_MOST_PROBES_ACROSS = 32


class Sightings(NamedTuple):
    """The first two are on (period, y, x)."""

    area: Floats
    """The mean area observed."""
    snapshots: Array
    """The number on which the middle of the bin was observed."""
    gaps: Gaps


def count_sightings(coverage: Coverage, bins: Bins, periods: list[Integers]) -> Sightings:
    """Go through the coverage of every snapshot, given the steps of each period."""
    middles = coverage.cells_of(*np.meshgrid(*bins.middles))
    probes, weights = _probe(coverage, bins)
    shares = np.empty((len(periods), *bins.shape))
    snapshots = np.empty(shares.shape, np.int32)
    for period, steps in enumerate(periods):
        seen = np.zeros(math.prod(coverage.grid.cells) + 1, np.int32)
        for alike, cells in coverage.maps(steps.tolist()):
            np.add(seen, len(alike), out=seen, where=cells)
        snapshots[period] = seen[middles]
        shares[period] = np.einsum("jaib,ja->ji", seen[probes], weights) / len(steps)
    if coverage.estimated:  # Its outline is a guess, which says only whether a bin is far away.
        shares = (shares > 0).astype(float)
        snapshots[:] = shares * np.array([len(steps) for steps in periods])[:, None, None]
    gaps = _gaps(coverage, middles, snapshots.sum(axis=0), np.sort(np.concatenate(periods)))
    return Sightings(shares * bins.areas, snapshots, gaps)


def _probe(coverage: Coverage, bins: Bins) -> tuple[Integers, Floats]:
    """Lay a lattice of places in each bin.

    Returns their cells on (y, row in the bin, x, column in the bin), and the share of the bin's
    area that each stands for on (y, row in the bin).
    """
    rows, columns = bins.shape
    across = int(np.clip(math.sqrt(_PROBES / (rows * columns)), 1, _MOST_PROBES_ACROSS))
    parts = (np.arange(across) + 0.5) / across
    x, y = ((it[:-1, None] + np.diff(it)[:, None] * parts).ravel() for it in (bins.x, bins.y))
    cells = coverage.cells_of(*np.meshgrid(x, y)).reshape(rows, across, columns, across)
    weights = np.cos(np.radians(y)) if bins.geometry.geographic else np.ones(len(y))
    weights = weights.reshape(rows, across)
    return cells, weights / (weights.sum(axis=1, keepdims=True) * across)


def _gaps(coverage: Coverage, middles: Integers, snapshots: Array, steps: Integers) -> Gaps:
    """Note on which steps the middles were observed that were so only part of the time."""
    partly = (snapshots > 0) & (snapshots < len(steps))
    slots = np.full(middles.shape, -1, np.int64)
    slots[partly] = np.arange(np.count_nonzero(partly))
    wanted = middles[partly]
    bits = np.zeros((steps[-1] + 1, -(-len(wanted) // 8)), np.uint8)
    for alike, cells in coverage.maps(steps.tolist()) if len(wanted) else ():
        bits[alike] = np.packbits(cells[wanted], bitorder="little")
    return Gaps(slots, bits)
