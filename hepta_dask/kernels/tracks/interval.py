"""The links of all the cubes between two snapshots of a window."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Records
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.tracks.cube import Cube, add_side_punctures, join_by_rule, link_cube
from hepta_dask.kernels.tracks.face import speed
from hepta_dask.kernels.tracks.keys import Origin, Site, make_key, snapshot_key
from hepta_dask.kernels.tracks.points import (
    ALL_SIGNS,
    Layer,
    list_candidates,
)
from hepta_dask.kernels.tracks.prefetch import prefetch_cell
from hepta_dask.kernels.tracks.screen import BATCH, CORNER_VALUES, INCOMPLETE, screen, stored_face
from hepta_dask.kernels.tracks.terminals import (
    MOST_PER_CUBE,
    Spot,
    is_at_fold,
    is_on_snapshot,
    set_terminal,
)

WALL = np.dtype([("key", "i8"), ("lasting", "?")])
"""A puncture on the side of a cube that lacks data, and whether it lacks the same at both ends."""

_MEMORY = 1 << 16
"""Slots that remember recent side punctures. One that is forgotten is left to the stitching."""


class Tally(NamedTuple):
    """How much of each buffer an interval filled, and its cubes that were joined by rule."""

    terminals: int
    """-1 if a buffer was too small."""
    walls: int
    ruled: int


def link_interval(
    lower: Layer,
    upper: Layer,
    origin: Origin,
    terminals: Records,
    walls: Records,
    departures: Array,
    arrivals: Array,
) -> Tally:
    """Fill `terminals` and `walls`, and join the links that share a side and a kind.

    The two buffers have one length. `departures` and `arrivals` get the terminal of each zero of
    the lower and upper layer.
    """
    cells = list_candidates(lower.signs, upper.signs, ALL_SIGNS)
    corners = np.zeros(CORNER_VALUES)
    verdicts = np.empty(BATCH, np.int64)
    busy = np.empty(BATCH, np.int64)
    roots = np.empty(5)  # Those of a quartic, and the end of the last bracket.
    recent = np.zeros(_MEMORY, np.int32)
    scratch = corners, verdicts, busy, roots, recent
    outputs = terminals, walls, departures, arrivals
    return Tally(*_link_cubes(lower, upper, origin, cells, scratch, outputs))


@leaf_kernel
def _link_cubes(
    lower: Layer,
    upper: Layer,
    origin: Origin,
    cells: Array,
    scratch: tuple[Array, ...],
    outputs: tuple[Array, ...],
) -> tuple[int, int, int]:
    """Link the cubes of these cells, a batch at a time. Return the fields of a `Tally`."""
    corners, verdicts, busy, roots, recent = scratch
    terminals, walls, departures, arrivals = outputs
    later = Origin(origin.step + 1, origin.row, origin.column, origin.rows, origin.columns)
    count = wall_count = ruled = 0
    below = above = 0  # Cursors into the zeros of the two layers, which are in the order of cells.
    for start in range(0, len(cells), BATCH):
        batch = cells[start : start + BATCH]
        for turn in range(screen(lower, upper, batch, corners, verdicts, busy)):
            _prefetch_cubes(lower, upper, cells, start + BATCH + 3 * turn)
            if max(count, wall_count) + MOST_PER_CUBE > len(terminals):
                return -1, 0, 0
            n = busy[turn]
            first = count
            row = int(batch[n, 0])
            column = int(batch[n, 1])
            faces = stored_face(corners, n, 0), stored_face(corners, n, 1)
            cube = Cube(*faces, origin, row, column, verdicts[n])
            if cube.verdict & INCOMPLETE:
                wall_count = _add_walls(cube, terminals[first:], walls, wall_count)
                continue
            count, below = _add_zeros(
                cube, origin, lower.zeros, below, departures, terminals, count
            )
            count = add_side_punctures(cube, terminals, count)
            count, above = _add_zeros(cube, later, upper.zeros, above, arrivals, terminals, count)
            count, ordered = link_cube(cube, roots, terminals, first, count)
            if not ordered:
                # The first four sites of folds are for the roots of the quartic.
                free_key = make_key(origin, row, column, Site.FOLD.value + 4)
                count = join_by_rule(terminals, first, count, free_key)
                ruled += 1
            for own in range(first, count):
                terminals[own]["row"] = row
                terminals[own]["column"] = column
                _join_neighbour(terminals, own, recent)
    return count, wall_count, ruled


@inline_kernel
def _prefetch_cubes(lower: Layer, upper: Layer, cells: Array, first: int) -> None:
    """Start to load three cubes of the next batch, as about one in three is busy."""
    for n in range(first, first + 3):
        row = cells[min(n, len(cells) - 1), 0]
        column = cells[min(n, len(cells) - 1), 1]
        prefetch_cell(lower.u, lower.v, row, column)
        prefetch_cell(upper.u, upper.v, row, column)


@inline_kernel
def _add_zeros(
    cube: Cube,
    origin: Origin,
    zeros: Records,
    cursor: int,
    terminal_of_zero: Array,
    terminals: Records,
    stop: int,
) -> tuple[int, int]:
    """Append the cell's zeros on the snapshot at `origin`. Return the new end and cursor."""
    tau = float(origin.step - cube.origin.step)
    cell = cube.row * origin.columns + cube.column
    while cursor < len(zeros):
        zero = zeros[cursor]
        lead = zero["row"] * origin.columns + zero["column"] - cell
        if lead > 0:
            break
        if lead == 0:
            key = snapshot_key(origin, cube.row, cube.column, zero["kind"])
            spot = Spot(key, tau, zero["x"], zero["y"])
            set_terminal(terminals[stop], spot, zero["kind"], tau == 0.0)
            terminal_of_zero[cursor] = stop
            stop += 1
        cursor += 1
    return stop, cursor


@leaf_kernel
def _add_walls(cube: Cube, scratch: Records, walls: Records, count: int) -> int:
    """Append a WALL for each side puncture of a cube that lacks data. Return the new count."""
    lasting = True
    for corner in range(4):
        lasting &= (speed(cube.lower[corner]) < math.inf) == (speed(cube.upper[corner]) < math.inf)
    for puncture in scratch[: add_side_punctures(cube, scratch, 0)]:
        walls[count]["key"] = puncture["key"]
        walls[count]["lasting"] = lasting
        count += 1
    return count


@inline_kernel
def _join_neighbour(terminals: Records, own: int, recent: Array) -> None:
    """Join a side terminal to its twin in an earlier cube, if the track passes from one to it."""
    terminal = terminals[own]
    if is_on_snapshot(terminal) or is_at_fold(terminal):
        return
    slot = terminal["key"] % _MEMORY
    twin = recent[slot]
    recent[slot] = own
    other = terminals[twin]
    if other["key"] == terminal["key"] and other["opens"] != terminal["opens"]:
        closing, opening = (twin, own) if terminal["opens"] else (own, twin)
        terminals[closing]["next"] = opening
        terminal["joined"] = other["joined"] = True
