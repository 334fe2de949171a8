"""The nested closed contours around a summit that may each be an eddy's outermost.

Nodes join the summit's region from the highest down. Whenever the next node is lower than all
before it, the region is everything inside the contour at that node's level. A next node that is
higher shows that the region has spilled over a saddle, onto another hill. The last contour before
each such spill is a rim.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hepta_dask.core.arrays import Records
from hepta_dask.kernels.eddies.fill import fill_levels, lowest_rim
from hepta_dask.kernels.eddies.heap import pop, push
from hepta_dask.kernels.eddies.patch import (
    BESIDE_CENTRE,
    FLOODED,
    HALF,
    ISLAND,
    MISSING,
    OUTSIDE,
    REACHED,
    WIDTH,
    Box,
    Surface,
    at,
    offsets,
    put,
)
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel

MOST_RIMS = 4
MOST_GROWTH = 4
"""Beyond the first, no rim is looked for past a hill that lies this many times the area out."""
_SMALL = 24
"""Nodes that take less time to flood than it takes to find out whether that is needed."""
ISLAND_SHARE = 0.25
"""At most this much of the inside of a contour may be filled in, and not measured."""

RIM = np.dtype(
    [
        ("nodes", "i8"),  # How many lie inside. It is 0 if there is no such contour.
        ("node", "i8"),  # The one that it passes through, and whose level it has.
        ("summit", "i8"),
        ("limit", "i8"),
        ("spills", "i8"),  # How often the region had spilled onto a centre.
        ("south", "i8"),  # The box of the nodes inside.
        ("north", "i8"),
        ("west", "i8"),
        ("east", "i8"),
    ]
)

_AROUND = np.array([1, WIDTH + 1, WIDTH, WIDTH - 1, -1, -WIDTH - 1, -WIDTH, -WIDTH + 1])
"""Anticlockwise. Diagonals are joined too, or an oblique ridge would be a row of separate hills."""
_EACH_BYTE = 0x0101010101010101
_EVEN_BYTES = 0x0001000100010001


class Limit(IntEnum):
    """What keeps a contour from being any wider, numbered as in results."""

    SADDLE = 1
    DOMAIN_EDGE = 2
    COAST = 3


class Tolerance(NamedTuple):
    """What a contour may take in, in fractions of its amplitude."""

    prominence: float
    """How far another hill or hollow may stand out."""
    depth: float
    """How far below the summit the saddle to another centre may be."""


class _Rim(NamedTuple):
    nodes: int
    node: int
    summit: int
    spills: int
    box: Box
    amplitude: float
    prominence: float
    depth: float


@leaf_kernel
def flood(
    surface: Surface,
    centre: Any,
    patch: Any,
    filled: Box,
    seed: int,
    tolerances: tuple[Tolerance, Tolerance],
    rims: Records,
) -> int:
    """Descend from `seed` to the coast, or to a hill that is clearly higher. Count the rims.

    The first of `rims` is the outermost within the first tolerance. Each further one is within the
    second tolerance, and is the outermost around more centres than the one before.
    """
    levels = patch["level"]
    marks = patch["marks"]
    push(patch, 0, seed)
    put(marks, seed, at(marks, seed) | REACHED)
    slack = 2.0 * _steepest_drop(patch, seed)
    floor = ring_level = math.inf  # The lowest level so far, and the last with no hole inside.
    top = top_before = at(levels, seed)  # The highest so far, and as of the floor.
    prominence = depth = 0.0
    # What `lowest_rim` gave, and up to what size that serves.
    lowest = -math.inf
    searched = 0
    summit = seed
    waiting = 1
    nodes = 0
    land = 0
    euler = 0
    spills = 0
    box = Box(HALF, -HALF, HALF, -HALF)
    rim = _Rim(0, seed, seed, 0, box, 0.0, 0.0, 0.0)
    interrupted = False
    rims[0]["nodes"] = 0
    count = 1
    while True:
        node = pop(patch, waiting)
        waiting -= 1
        level = at(levels, node)
        own = at(marks, node)
        (j, i) = offsets(node)
        if not (filled.south < j < filled.north and filled.west < i < filled.east):
            filled = _widen(surface, centre, patch, filled, j, i)
        around = _marks_around(patch, node)
        if level < floor:
            floor = level
            top_before = top
            if euler < 1 and nodes:
                prominence = max(prominence, ring_level - level)
                interrupted = True
            elif land <= ISLAND_SHARE * nodes:
                if interrupted:
                    count = _keep(rim, Limit.SADDLE.value, tolerances, rims, count)
                amplitude = np.float64(top - level)
                rim = _Rim(nodes, node, summit, spills, box, amplitude, prominence, depth)
                ring_level = level
                interrupted = False
            else:
                ring_level = level
        elif level > floor:
            prominence = max(prominence, min(level, top_before) - floor)
            interrupted = True
            if own & BESIDE_CENTRE and top_before - floor > depth:
                depth = top_before - floor
                spills = spills + 1
            if nodes > _SMALL and level <= top:
                if nodes > searched:
                    enough = top + slack - prominence / tolerances[0].prominence
                    reach = int(4 * math.sqrt(nodes))
                    searched = 4 * nodes
                    lowest = lowest_rim(surface, centre, patch, top + slack, enough, reach)
                best = _Rim(
                    nodes, node, summit, spills, box, top + slack - lowest, prominence, depth
                )
                if not _worth_going_on(best, rim, tolerances, rims, count):
                    return _keep(rim, Limit.SADDLE.value, tolerances, rims, count)
        if around & MISSING * _EVEN_BYTES:
            limit = Limit.DOMAIN_EDGE.value if around & OUTSIDE * _EVEN_BYTES else Limit.COAST.value
            on_rim = level == at(levels, rim.node)
            return _keep(rim, limit if on_rim else Limit.SADDLE.value, tolerances, rims, count)
        if level > top_before + slack:
            return _keep(rim, Limit.SADDLE.value, tolerances, rims, count)
        if level > top:
            top = level
            summit = node
            searched = 0
        nodes = nodes + 1
        land = land + (own & ISLAND > 0)
        euler = euler + _euler_change(around)
        box = Box(min(box.south, j), max(box.north, j), min(box.west, i), max(box.east, i))
        put(marks, node, own | FLOODED)
        free = ~(around | around >> 2) & _EACH_BYTE  # Neither REACHED nor MISSING.
        while free:
            other = node + at(_AROUND, trailing_zeros(free) >> 3)
            put(marks, other, at(marks, other) | REACHED)
            push(patch, waiting, other)
            waiting = waiting + 1
            free = free & (free - 1)


@inline_kernel
def _within(rim: _Rim, tolerance: Tolerance) -> bool:
    least = max(rim.prominence / tolerance.prominence, rim.depth / tolerance.depth)
    return rim.nodes > 0 and rim.amplitude > least


@inline_kernel
def _worth_going_on(
    best: _Rim, last: _Rim, tolerances: tuple[Tolerance, Tolerance], rims: Records, count: int
) -> bool:
    """Whether a wider rim could be kept, if its amplitude were the greatest that it can be."""
    if _within(best, tolerances[0]):
        return True
    held = last.nodes if _within(last, tolerances[1]) else rims[count - 1]["nodes"]
    return count < len(rims) and best.nodes < MOST_GROWTH * held and _within(best, tolerances[1])


@leaf_kernel
def _keep(
    rim: _Rim, limit: int, tolerances: tuple[Tolerance, Tolerance], rims: Records, count: int
) -> int:
    """Put a rim among those found so far, if it belongs there. Return their new number."""
    if _within(rim, tolerances[0]):
        slot = 0
    elif _within(rim, tolerances[1]):
        slot = count - (count > 1 and rims[count - 1]["spills"] == rim.spills)
    else:
        return count
    if slot == len(rims):
        return count
    kept = rims[slot]
    kept["nodes"] = rim.nodes
    kept["node"] = rim.node
    kept["summit"] = rim.summit
    kept["limit"] = limit
    kept["spills"] = rim.spills
    kept["south"], kept["north"], kept["west"], kept["east"] = rim.box
    return slot + 1


@leaf_kernel
def _widen(surface: Surface, centre: Any, patch: Any, box: Box, j: int, i: int) -> Box:
    """Fill beyond a node on the edge of a box. It grows by a part, so that it seldom has to."""
    south, north, west, east = box
    if not south < j < north:
        reach = min(abs(j) + abs(j) // 4 + 2, HALF)
        strip = (north + 1, reach) if j > 0 else (-reach, south - 1)
        fill_levels(surface, centre, patch, Box(strip[0], strip[1], west, east))
        south = min(south, strip[0])
        north = max(north, strip[1])
    if not west < i < east:
        reach = min(abs(i) + abs(i) // 2 + 4, HALF)  # A long row costs little more than a short.
        strip = (east + 1, reach) if i > 0 else (-reach, west - 1)
        fill_levels(surface, centre, patch, Box(south, north, strip[0], strip[1]))
        west = min(west, strip[0])
        east = max(east, strip[1])
    return Box(south, north, west, east)


@inline_kernel
def _steepest_drop(patch: Any, node: int) -> float:
    """The change of level across one cell, which is how well a summit is known."""
    drop = 0.0
    for step in (1, WIDTH, -1, -WIDTH):
        change = abs(at(patch["level"], node) - at(patch["level"], node + step))
        if change > drop:
            drop = change
    return drop


@inline_kernel
def _marks_around(patch: Any, node: int) -> int:
    """The marks of the eight neighbours as the bytes of one word, in the order of _AROUND."""
    word: Any = 0
    for n in range(8):
        word |= np.int64(at(patch["marks"], node + _AROUND[n])) << 8 * n
    return word


@inline_kernel
def _euler_change(around: int) -> int:
    """The change in the region's corners - sides + squares, as a node's square joins it.

    That sum, the Euler characteristic, is 1 less the number of holes. It changes by 1 less the
    number of sides that are not flooded, and are followed by a corner or a side that is.
    """
    flooded = around >> 1 & _EACH_BYTE
    following = flooded >> 8 | flooded >> 16 | flooded << 48
    return 1 - ((~flooded & following & _EVEN_BYTES) * _EVEN_BYTES >> 48)
