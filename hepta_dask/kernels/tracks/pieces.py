"""From the links of each interval to pieces of track."""

from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Records
from hepta_dask.kernels.geometry import Mesh
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.tracks.face import face_between, velocity
from hepta_dask.kernels.tracks.keys import Origin, snapshot_key
from hepta_dask.kernels.tracks.observe import AT_FOLD, BETWEEN, blend_drift, drift, observe
from hepta_dask.kernels.tracks.points import Layer, cell_face
from hepta_dask.kernels.tracks.prefetch import LOOK_AHEAD, prefetch_cell, prefetch_row
from hepta_dask.kernels.tracks.terminals import is_at_fold, is_on_snapshot

PIECE = np.dtype([("start_key", "i8"), ("end_key", "i8"), ("rows", "i4"), ("kind", "i4")])
"""As much of a track as one tile can follow. Its first and last rows are at its two keys."""


class Span(NamedTuple):
    """The times of two successive snapshots, and the seconds between them."""

    start: float
    end: float
    seconds: float


@inline_kernel
def _begin(piece: Any, key: int, kind: int) -> None:
    """Start a PIECE record, with no rows yet."""
    piece["start_key"] = key
    piece["kind"] = kind
    piece["rows"] = 0


@leaf_kernel
def follow_links(
    terminals: Records,
    owners: Array,
    crossings: bool,
    pieces: Records,
    piece_count: int,
    stops: Array,
) -> tuple[int, int]:
    """Walk each chain of links. Return the new number of pieces, and the number of stops.

    `owners` comes with the piece of each terminal on the lower snapshot and -1 elsewhere, and
    gets the piece of every terminal. `stops` lists those between snapshots that are to be stored.
    """
    stop_count = 0
    for head in range(len(terminals)):
        if terminals[head]["joined"] or not terminals[head]["opens"]:
            continue
        if owners[head] < 0:
            _begin(pieces[piece_count], terminals[head]["key"], terminals[head]["kind"])
            owners[head] = piece_count
            piece_count += 1
        owner = owners[head]
        n = head
        piece = pieces[owner]
        while n >= 0:
            terminal = terminals[n]
            passing = terminal["joined"] and (terminal["opens"] or not crossings)
            if not (passing or is_on_snapshot(terminal)):
                stops[stop_count] = n
                stop_count += 1
                piece["rows"] += 1
            owners[n] = owner
            piece["end_key"] = terminal["key"]
            n = terminal["next"]
    return piece_count, stop_count


@leaf_kernel
def claim_zeros(
    zeros: Records, origin: Origin, owners: Array, pieces: Records, piece_count: int
) -> int:
    """Add each zero to its owner, or to a new piece if it has none. Return the number of pieces."""
    for n in range(len(zeros)):
        key = snapshot_key(origin, zeros[n]["row"], zeros[n]["column"], zeros[n]["kind"])
        if owners[n] < 0:
            _begin(pieces[piece_count], key, zeros[n]["kind"])
            owners[n] = piece_count
            piece_count += 1
        pieces[owners[n]]["end_key"] = key
        pieces[owners[n]]["rows"] += 1
    return piece_count


@leaf_kernel
def observe_stops(
    terminals: Records,
    stops: Array,
    lower: Layer,
    upper: Layer,
    mesh: Mesh,
    origin: Origin,
    span: Span,
    observations: Records,
) -> None:
    """Describe the chosen terminals. A fold has no drift, since its points move infinitely fast."""
    for n in range(len(stops)):
        ahead = terminals[stops[min(n + LOOK_AHEAD, len(stops) - 1)]]
        prefetch_cell(lower.u, lower.v, ahead["row"], ahead["column"])
        prefetch_cell(upper.u, upper.v, ahead["row"], ahead["column"])
        terminal = terminals[stops[n]]
        observation = observations[n]
        row = terminal["row"]
        column = terminal["column"]
        x = terminal["x"]
        y = terminal["y"]
        bottom = cell_face(lower.u, lower.v, lower.epsilon, row, column)
        top = cell_face(upper.u, upper.v, upper.epsilon, row, column)
        face = face_between(bottom, top, terminal["tau"])
        time = min(span.start + terminal["tau"] * (span.end - span.start), span.end)
        step = AT_FOLD if is_at_fold(terminal) else BETWEEN
        place = observe(observation, mesh, origin, terminal, face, time, step)
        if step == BETWEEN:
            change = velocity(top, x, y) - velocity(bottom, x, y)
            own = drift(place, face, terminal, change, span.seconds)
            blend_drift(observation, own.real, own.imag)


@leaf_kernel
def deal_rows(observations: Records, owners: Array, cursors: Array, rows: Records) -> None:
    """Append each observation to its owner's part of `rows`, which `cursors` points into."""
    for n in range(len(owners)):
        prefetch_row(rows, cursors[owners[min(n + 2 * LOOK_AHEAD, len(owners) - 1)]])
        rows[cursors[owners[n]]] = observations[n]
        cursors[owners[n]] += 1
