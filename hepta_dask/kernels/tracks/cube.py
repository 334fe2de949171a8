"""The links in one space-time cube.

The curves of zeros have the tangent ∇u × ∇v, so the index of a puncture within its face says
whether the curve enters or leaves. Elliptic points move forward in time along that tangent, and
hyperbolic ones backward. A cell holds one point of each kind at most, so a sweep in time with two
slots pairs the terminals.
"""

import math
from typing import NamedTuple

from numba.cpython.unsafe.numbers import trailing_zeros

from hepta_dask.core.arrays import Floats, Records
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.tracks.face import (
    Face,
    face_between,
    gradient,
    scale,
    solve,
    wedge,
)
from hepta_dask.kernels.tracks.folds import discriminant, find_sign_changes, fold_at
from hepta_dask.kernels.tracks.keys import Origin, Site, make_key
from hepta_dask.kernels.tracks.screen import ALL_SIDES, EAST, NORTH, TWO_FOLDS, WEST, side_face
from hepta_dask.kernels.tracks.terminals import Spot, set_terminal


class Cube(NamedTuple):
    """A cell of the window at two successive snapshots."""

    lower: Face
    upper: Face
    origin: Origin
    row: int
    column: int
    verdict: int
    """What `screen` says of it."""


@inline_kernel
def add_side_punctures(cube: Cube, terminals: Records, stop: int) -> int:
    """Append the zeros on the sides that have no missing corner, and return the new end."""
    sides = cube.verdict & ALL_SIDES
    while sides:
        side = trailing_zeros(sides)
        sides &= sides - 1
        face = side_face(cube.lower, cube.upper, side)
        if not scale(face) < math.inf:
            continue
        positive, negative = solve(face)
        for index, zero in ((1, positive), (-1, negative)):
            if zero.found:
                far = side % 2
                if side <= EAST:
                    site = Site.COLUMN_FACE.value
                    x = float(far)
                    y = zero.x
                    row = cube.row
                    column = cube.column + far
                else:
                    site = Site.ROW_FACE.value
                    x = zero.x
                    y = float(far)
                    row = cube.row + far
                    column = cube.column
                key = make_key(cube.origin, row, column, site + int(index < 0))
                enters = (index > 0) == (side in (WEST, NORTH))
                along_x, along_y = gradient(face_between(cube.lower, cube.upper, zero.y), x, y)
                kind = 1 if wedge(along_x, along_y) > 0.0 else -1
                set_terminal(terminals[stop], Spot(key, zero.y, x, y), kind, enters == (kind > 0))
                stop += 1
    return stop


@inline_kernel
def sweep(terminals: Records, first: int, stop: int) -> bool:
    """Link each opening terminal to the next closing one of its kind. False if they conflict.

    Terminals at the same time keep their order, with folds after the rest.
    """
    if stop - first == 2:  # Nearly always, one point passes through.
        opening = first + terminals[first + 1]["opens"]
        closing = first + terminals[first]["opens"]
        start = terminals[opening]
        end = terminals[closing]
        if (opening != closing) & (start["kind"] == end["kind"]) & (start["tau"] < end["tau"]):
            start["next"] = closing
            return True
    elliptic = hyperbolic = -1
    done = 0
    for _ in range(first, stop):
        n = -1
        earliest = math.inf
        for other in range(first, stop):
            if not (done >> (other - first)) & 1 and terminals[other]["tau"] < earliest:
                n = other
                earliest = terminals[other]["tau"]
        done |= 1 << (n - first)
        terminal = terminals[n]
        held = elliptic if terminal["kind"] > 0 else hyperbolic
        if terminal["opens"] != (held < 0):
            return False
        if held >= 0:
            terminals[held]["next"] = n
        held = n if terminal["opens"] else -1
        elliptic, hyperbolic = (held, hyperbolic) if terminal["kind"] > 0 else (elliptic, held)
    return elliptic < 0 and hyperbolic < 0


@leaf_kernel
def _add_folds(cube: Cube, roots: Floats, terminals: Records, stop: int) -> int:
    """Append an elliptic and a hyperbolic terminal for each fold, and return the new end."""
    quartic = discriminant(cube.lower, cube.upper)
    real = quartic.c0 > 0.0
    for n in range(find_sign_changes(quartic, roots)):
        real = not real
        fold = fold_at(cube.lower, cube.upper, roots[n])
        if fold.found:
            key = make_key(cube.origin, cube.row, cube.column, Site.FOLD.value + n)
            spot = Spot(key, roots[n], fold.x, fold.y)
            set_terminal(terminals[stop], spot, 1, real)
            set_terminal(terminals[stop + 1], spot, -1, real)
            stop += 2
    return stop


@inline_kernel
def link_cube(
    cube: Cube, roots: Floats, terminals: Records, first: int, stop: int
) -> tuple[int, bool]:
    """Link a cube's punctures, adding its folds. Return the new end, and whether that worked.

    Where the punctures pair up by themselves, folds can only come in twos.
    """
    paired = sweep(terminals, first, stop)
    if paired and not cube.verdict & TWO_FOLDS:
        return stop, True
    end = _add_folds(cube, roots, terminals, stop)
    return end, paired if end == stop else sweep(terminals, first, end)
