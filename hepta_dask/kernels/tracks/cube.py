"""The links in one space-time cube.

The curves of zeros have the tangent ∇u × ∇v, so the index of a puncture within its face says
whether the curve enters or leaves. Elliptic points move forward in time along that tangent, and
hyperbolic ones backward. A cell holds one point of each kind at most, so a sweep in time with two
slots pairs the terminals. Where a tie defeats that, they are joined by rule.
"""

import math
from typing import Any, NamedTuple

from numba.cpython.unsafe.numbers import trailing_zeros

from hepta_dask.core.arrays import Floats, Records
from hepta_dask.kernels.jit import inline_kernel, kernel, leaf_kernel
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
from hepta_dask.kernels.tracks.terminals import Spot, is_at_fold, set_terminal

SAME_TIME = 1e-6
"""Fractions of an interval that are this close may have been swapped by rounding."""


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
        sides &= sides - 1  # Clears the lowest bit.
        face = side_face(cube.lower, cube.upper, side)
        if not scale(face) < math.inf:
            continue
        positive, negative = solve(face)
        for index, zero in ((1, positive), (-1, negative)):
            if zero.found:
                far = side % 2  # It is 1 for EAST and NORTH.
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
        # Each flag counts as 0 or 1. If both terminals open, or both close, these are equal.
        opening = first + terminals[first + 1]["opens"]
        closing = first + terminals[first]["opens"]
        start = terminals[opening]
        end = terminals[closing]
        if (opening != closing) & (start["kind"] == end["kind"]) & (start["tau"] < end["tau"]):
            start["next"] = closing
            return True
    elliptic = hyperbolic = -1  # The terminal of each kind whose link is open.
    done = 0  # A bit for each terminal that has been swept.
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
        if terminal["kind"] > 0:
            elliptic = held
        else:
            hyperbolic = held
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
    if end == stop:
        return end, paired
    return end, sweep(terminals, first, end)


@kernel
def join_by_rule(terminals: Records, first: int, stop: int, free_key: int) -> int:
    """Link a cube in which a tie, or rounding, defeats the sweep. Return the new end.

    The terminals are `terminals[first:stop]`, and folds take keys from `free_key`. The curves of
    zeros enter a cube as often as they leave it, because winding numbers are exact. So every
    entering puncture can be joined to a leaving one, and no end is left loose.

    Punctures of one kind are joined where time allows, and those nearest in time first. Between two
    of different kinds goes a fold: a computed one if one fits, else one at a puncture.
    """
    cube = terminals[first:stop].copy()
    waiting = 0
    for terminal in cube:  # Folds come last, so the punctures stay where they are.
        waiting += not is_at_fold(terminal)
    punctures = range(first, first + waiting)
    stop = first + waiting
    for n in punctures:
        terminals[n]["next"] = n  # Marks a puncture as unused.
    for _ in range(waiting // 2):
        least = math.inf
        entering = first
        leaving = first
        for i in punctures:
            for j in punctures:
                if terminals[i]["next"] == i and terminals[j]["next"] == j:
                    cost = _rank_pair(terminals[i], terminals[j])
                    if cost < least:
                        least = cost
                        entering = i
                        leaving = j
        terminals[entering]["next"] = terminals[leaving]["next"] = -1
        if terminals[entering]["kind"] == terminals[leaving]["kind"]:
            _link(terminals, entering, leaving)
            continue
        spot = _find_fold_spot(cube, terminals[entering], terminals[leaving], free_key)
        free_key += 1
        for n in (entering, leaving):
            set_terminal(terminals[stop], spot, terminals[n]["kind"], not terminals[n]["opens"])
            opening, closing = (n, stop) if terminals[n]["opens"] else (stop, n)
            terminals[opening]["next"] = closing
            stop += 1
    return stop


@kernel
def _is_entry(terminal: Any) -> bool:
    """Tell whether the curve of zeros enters the cube at a puncture.

    Along the curve's tangent, elliptic points move forward in time and hyperbolic ones back.
    """
    return bool(terminal["opens"] == (terminal["kind"] > 0))


@kernel
def _rank_pair(entering: Any, leaving: Any) -> float:
    """Rank the joining of two punctures. The lowest cost is the best.

    It is the time between them, which is at most 1, plus 2 if that needs a fold, or plus 4 if the
    link would run back in time.
    """
    if not _is_entry(entering) or _is_entry(leaving):
        return math.inf
    duration = (leaving["tau"] - entering["tau"]) * entering["kind"]
    if entering["kind"] != leaving["kind"]:
        return 2.0 + abs(duration)
    return abs(duration) + (4.0 if duration < -SAME_TIME else 0.0)


@kernel
def _link(terminals: Records, entering: int, leaving: int) -> None:
    """Join two punctures of one kind. If the link would run back in time, it has the other kind."""
    if _rank_pair(terminals[entering], terminals[leaving]) >= 4.0:
        for n in (entering, leaving):
            terminals[n]["kind"] = -terminals[n]["kind"]
            terminals[n]["opens"] = not terminals[n]["opens"]
    opening, closing = (entering, leaving) if terminals[entering]["opens"] else (leaving, entering)
    terminals[opening]["next"] = closing


@kernel
def _find_fold_spot(cube: Records, one: Any, other: Any, key: int) -> Spot:
    """Find where two links that both open must die together, or two that both close were born."""
    onward = 1.0 if one["opens"] else -1.0
    place = one if onward * one["tau"] > onward * other["tau"] else other
    limit = place["tau"]
    nearest = math.inf
    for fold in cube:
        wait = onward * (fold["tau"] - limit)
        if is_at_fold(fold) and fold["opens"] != one["opens"] and 0.0 <= wait < nearest:
            place = fold
            nearest = wait
    return Spot(key, place["tau"], place["x"], place["y"])
