"""Laying pieces of track end to end, without moving their rows until they are wanted."""

from typing import Any

import numpy as np

from hepta_dask.core.arrays import Floats, Integers, Records
from hepta_dask.kernels.jit import inline_kernel, kernel, leaf_kernel
from hepta_dask.kernels.tracks.observe import OBSERVATION, blend_drift

STORED_ROW = np.dtype([(name, OBSERVATION[name]) for name in (OBSERVATION.names or ())[1:]])
"""An OBSERVATION without its time, which a snapshot's step implies. Between snapshots, `cell` is
the index of the time in a table beside the rows."""

RUN = np.dtype([("first", "i4"), ("rows", "i4")])
"""Rows that follow each other both in a tile and in a track. `rows` is negative if the first of
them is a snapshot that also ended the run before."""


@kernel
def join_pieces(
    heads: Integers,
    following: Integers,
    firsts: Integers,
    sizes: Integers,
    source: Records,
    crossings: bool,
    runs: Records,
    chains: Integers,
) -> None:
    """List the runs of the chain from each head. `chains` gets its last piece, rows and runs.

    Two pieces both hold the row at which they meet. One copy stays, or none if it is a cell
    crossing that was not asked for.
    """
    kept = np.empty(len(source), np.int64)
    repeated = np.zeros(len(source), np.bool_)
    count = 0
    for chain in range(len(heads)):
        piece = heads[chain]
        tail = -1
        stop = 0
        skip = 0
        if following[piece] < 0 and _is_kept_whole(source, firsts[piece], sizes[piece]):
            runs[count]["first"] = firsts[piece]
            runs[count]["rows"] = sizes[piece]
            chains[0, chain] = piece
            chains[1, chain] = sizes[piece]
            chains[2, chain] = 1
            count += 1
            continue
        # List the rows to keep. After the first piece, `skip` is 1 for the row that is shared.
        while piece >= 0:
            first = firsts[piece]
            last = firsts[piece] + sizes[piece] - 1
            if skip and source[first]["step"] >= 0:
                kept[stop] = first
                repeated[first] = True
                stop += 1
            ends = following[piece] < 0
            for n in range(first + skip, last + 1):
                if n < last or ends or crossings or source[n]["step"] >= 0:
                    stop = _append(source, kept, stop, n, ends and n == last)
            tail = piece
            piece = following[piece]
            skip = 1
        # Gather those rows into runs. A repeated row begins one, and counts as no row.
        rows = stop
        before = count
        for k in range(stop):
            n = kept[k]
            if k == 0 or repeated[n] or n != kept[k - 1] + 1:
                runs[count]["first"] = n
                runs[count]["rows"] = -1 if repeated[n] else 1
                rows -= repeated[n]
                count += 1
            else:
                # The run grows by a row, and keeps its sign.
                runs[count - 1]["rows"] += 1 if runs[count - 1]["rows"] > 0 else -1
        chains[0, chain] = tail
        chains[1, chain] = rows
        chains[2, chain] = count - before


@inline_kernel
def _is_kept_whole(source: Records, first: int, size: int) -> bool:
    """Tell whether time strictly increases along a piece, as it does along nearly all."""
    increasing = size > 0
    for n in range(first + 1, first + size):
        increasing &= source[n]["time"] > source[n - 1]["time"]
    return increasing


@inline_kernel
def _append(source: Records, kept: Integers, stop: int, n: int, ends: bool) -> int:
    """Add row `n` to `kept[:stop]` so that time strictly increases, and return the new stop.

    Of rows at one time, a snapshot stays; else the track's start, its end, or the first crossing.
    """
    time = source[n]["time"]
    is_on_snapshot = source[n]["step"] >= 0
    if is_on_snapshot or ends:
        protected = 0 if is_on_snapshot else 1  # Only a snapshot displaces the track's start.
        while stop > protected:
            previous = source[kept[stop - 1]]
            if previous["step"] >= 0 or previous["time"] < time:
                break
            stop -= 1
    if stop == 0 or time > source[kept[stop - 1]]["time"]:
        kept[stop] = n
        stop += 1
    return stop


@leaf_kernel
def strip_times(rows: Records, stored: Records, between: Floats) -> int:
    """Turn OBSERVATION records into STORED_ROWs. Return how many times `between` has got."""
    count = 0
    for n in range(len(rows)):
        _copy(rows[n], stored[n])
        if rows[n]["step"] < 0:
            between[count] = rows[n]["time"]
            stored[n]["cell"] = count
            count += 1
    return count


@leaf_kernel
def copy_runs(
    stored: Records, between: Floats, times: Floats, runs: Integers, rows: Records
) -> None:
    """Copy runs of STORED_ROWs into OBSERVATION records, given the time of each snapshot.

    `runs` holds their first rows, their sizes as in RUN, and their indices in `rows`.
    """
    for n in range(runs.shape[1]):
        first = runs[0, n]
        size = runs[1, n]
        target = runs[2, n]
        if size < 0:
            blend_drift(rows[target], stored[first]["drift_u"], stored[first]["drift_v"])
        for offset in range(int(size < 0), abs(size)):
            source = stored[first + offset]
            row = rows[target + offset]
            _copy(source, row)
            row["time"] = times[source["step"]] if source["step"] >= 0 else between[source["cell"]]


@inline_kernel
def _copy(source: Any, row: Any) -> None:
    """Copy the fields that OBSERVATION and STORED_ROW share."""
    row["x"] = source["x"]
    row["y"] = source["y"]
    row["step"] = source["step"]
    row["cell"] = source["cell"]
    row["vorticity"] = source["vorticity"]
    row["divergence"] = source["divergence"]
    row["normal_strain"] = source["normal_strain"]
    row["shear_strain"] = source["shear_strain"]
    row["drift_u"] = source["drift_u"]
    row["drift_v"] = source["drift_v"]
