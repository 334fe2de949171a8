"""Links for a cube in which a tie, or rounding, defeats the sweep in time.

The curves of zeros enter a cube as often as they leave it, because winding numbers are exact.
So every entering puncture can be joined to a leaving one, and no end is left loose.
"""

import math
from typing import Any

from hepta_dask.core.arrays import Records
from hepta_dask.kernels.jit import kernel
from hepta_dask.kernels.tracks.terminals import Spot, at_fold, set_terminal

SAME_TIME = 1e-6
"""Fractions of an interval that are this close may have been swapped by rounding."""


@kernel
def join_by_rule(terminals: Records, first: int, stop: int, free_key: int) -> int:
    """Link `terminals[first:stop]`, and return their new end. Folds take keys from `free_key`.

    Punctures of one kind are joined where time allows, and those nearest in time first. Between
    two of different kinds goes a fold: a computed one if one fits, else one at a puncture.
    """
    cube = terminals[first:stop].copy()
    waiting = 0
    for terminal in cube:  # Folds come last, so the punctures stay where they are.
        waiting += not at_fold(terminal)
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
                    cost = _cost(terminals[i], terminals[j])
                    if cost < least:
                        least = cost
                        entering = i
                        leaving = j
        terminals[entering]["next"] = terminals[leaving]["next"] = -1
        if terminals[entering]["kind"] == terminals[leaving]["kind"]:
            _link(terminals, entering, leaving)
            continue
        spot = _fold_spot(cube, terminals[entering], terminals[leaving], free_key)
        free_key += 1
        for n in (entering, leaving):
            set_terminal(terminals[stop], spot, terminals[n]["kind"], not terminals[n]["opens"])
            opening, closing = (n, stop) if terminals[n]["opens"] else (stop, n)
            terminals[opening]["next"] = closing
            stop += 1
    return stop


@kernel
def _enters(terminal: Any) -> bool:
    """Along the curve's tangent, elliptic points move forward in time and hyperbolic ones back."""
    return bool(terminal["opens"] == (terminal["kind"] > 0))


@kernel
def _cost(entering: Any, leaving: Any) -> float:
    if not _enters(entering) or _enters(leaving):
        return math.inf
    duration = (leaving["tau"] - entering["tau"]) * entering["kind"]
    if entering["kind"] != leaving["kind"]:
        return 2.0 + abs(duration)
    return abs(duration) + (4.0 if duration < -SAME_TIME else 0.0)


@kernel
def _link(terminals: Records, entering: int, leaving: int) -> None:
    """Join two punctures of one kind. If the link would run back in time, it has the other kind."""
    if _cost(terminals[entering], terminals[leaving]) >= 4.0:
        for n in (entering, leaving):
            terminals[n]["kind"] = -terminals[n]["kind"]
            terminals[n]["opens"] = not terminals[n]["opens"]
    opening, closing = (entering, leaving) if terminals[entering]["opens"] else (leaving, entering)
    terminals[opening]["next"] = closing


@kernel
def _fold_spot(cube: Records, one: Any, other: Any, key: int) -> Spot:
    """Where two links that both open must die together, or two that both close were born."""
    onward = 1.0 if one["opens"] else -1.0
    place = one if onward * one["tau"] > onward * other["tau"] else other
    limit = place["tau"]
    nearest = math.inf
    for fold in cube:
        wait = onward * (fold["tau"] - limit)
        if at_fold(fold) and fold["opens"] != one["opens"] and 0.0 <= wait < nearest:
            place = fold
            nearest = wait
    return Spot(key, place["tau"], place["x"], place["y"])
