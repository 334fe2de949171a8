"""Laying pieces of track end to end."""

from typing import Any

import numpy as np

from hepta_dask.arrays import Array, Integers, Records
from hepta_dask.kernels.jit import inline_kernel, kernel
from hepta_dask.kernels.tracks.observe import blend_drift


@kernel
def join_pieces(
    heads: Integers,
    following: Integers,
    firsts: Integers,
    sizes: Integers,
    source: Records,
    crossings: bool,
    rows: Records,
) -> tuple[Integers, Integers]:
    """Fill `rows` with the chain from each head. Return each chain's last piece and size.

    Two pieces both hold the row at which they meet. One copy stays, or none if it is a cell
    crossing that was not asked for.
    """
    tails, totals = np.empty_like(heads), np.empty_like(heads)
    stop = 0
    for chain, piece in enumerate(heads):
        start, skip = stop, 0
        while piece >= 0:
            first, last = firsts[piece], firsts[piece] + sizes[piece] - 1
            if skip and source[first]["step"] >= 0:
                blend_drift(rows[stop - 1], source[first]["drift_u"], source[first]["drift_v"])
            ends = following[piece] < 0
            for n in range(first + skip, last + 1):
                if n < last or ends or crossings or source[n]["step"] >= 0:
                    stop = _append(rows, start, stop, source[n], ends and n == last)
            tails[chain], piece, skip = piece, following[piece], 1
        totals[chain] = stop - start
    return tails, totals


@inline_kernel
def _append(rows: Records, start: int, stop: int, row: Any, ends: bool) -> int:
    """Add a row to `rows[start:stop]` so that time strictly increases, and return the new stop.

    Of rows at one time, a snapshot stays; else the track's start, its end, or the first crossing.
    """
    if row["step"] >= 0 or ends:
        floor = start if row["step"] >= 0 else start + 1
        while stop > floor and rows[stop - 1]["step"] < 0 and rows[stop - 1]["time"] >= row["time"]:
            stop -= 1
    if stop == start or row["time"] > rows[stop - 1]["time"]:
        rows[stop] = row
        stop += 1
    return stop


@kernel
def continue_tracks(
    source: Records, firsts: Array, sizes: Array, targets: Array, resumed: bool, rows: Records
) -> None:
    """Copy segments of `source` to `targets`. A resumed one begins on a row that is there."""
    for n in range(len(firsts)):
        first, target = firsts[n], targets[n]
        if resumed:
            blend_drift(rows[target], source[first]["drift_u"], source[first]["drift_v"])
        for offset in range(int(resumed), sizes[n]):
            rows[target + offset] = source[first + offset]
