"""The nested closed contours around a summit that may each be an eddy's outermost.

Nodes join the summit's region from the highest down. Whenever the next node is lower than all
before it, the region is everything inside the contour at that node's level. A next node that is
higher shows that the region has spilled over a saddle, onto another hill. The last contour before
each such spill is a rim.

The nodes that wait to be flooded are in a heap with eight children to a parent, where level and
node make up one integer key. Finding the greatest of eight takes no branch, and most floods need
only two layers.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hepta_dask.core.arrays import Records
from hepta_dask.kernels.eddies.fill import fill_levels, find_lowest_rim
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
    offsets,
)
from hepta_dask.kernels.indexing import at, put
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
"""Times a mark, these pick it out of `_pack_marks_around`: for all eight, or the four sides."""

_CHILDREN = 8
_LOWEST = -(2**63)
"""A key of the heap that is below all others."""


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
    """A contour that may become a RIM, with the relief that a `Tolerance` is tested against."""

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
    _push(patch, 0, seed)
    put(marks, seed, at(marks, seed) | REACHED)
    slack = 2.0 * _measure_steepest_drop(patch, seed)  # The margin of "clearly higher".
    floor = ring_level = math.inf  # The lowest level so far, and the last with no hole inside.
    top = top_before = at(levels, seed)  # The highest so far, and as of the floor.
    prominence = depth = 0.0  # The greatest so far, as `Tolerance` describes them.
    lowest = -math.inf  # What `find_lowest_rim` gave.
    searched = 0  # The size of region up to which that serves.
    summit = seed
    waiting = 1  # The size of the heap.
    nodes = 0  # The size of the region.
    land = 0  # Its nodes that are marked ISLAND.
    euler = 0  # Its Euler characteristic: 1 less the number of its holes.
    spills = 0
    box = Box(HALF, -HALF, HALF, -HALF)  # Empty.
    rim = _Rim(0, seed, seed, 0, box, 0.0, 0.0, 0.0)  # The widest closed contour so far.
    interrupted = False  # Whether a hill or hollow has been met since that contour.
    rims[0]["nodes"] = 0
    count = 1
    while True:
        node = _pop(patch, waiting)
        waiting -= 1
        level = at(levels, node)
        own_marks = at(marks, node)
        j, i = offsets(node)
        if not (filled.south < j < filled.north and filled.west < i < filled.east):
            filled = _widen(surface, centre, patch, filled, j, i)
        around = _pack_marks_around(patch, node)

        if level < floor:  # The region is all that lies inside the contour at this level.
            floor = level
            top_before = top
            if euler < 1 and nodes:  # It surrounds a hollow.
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
        elif level > floor:  # The region has spilled onto another hill.
            prominence = max(prominence, min(level, top_before) - floor)
            interrupted = True
            if own_marks & BESIDE_CENTRE and top_before - floor > depth:
                depth = top_before - floor
                spills = spills + 1
            # Give up early if even the greatest amplitude in reach would not make up for the hill.
            if nodes > _SMALL and level <= top:
                if nodes > searched:
                    enough = top + slack - prominence / tolerances[0].prominence
                    reach = int(4 * math.sqrt(nodes))
                    searched = 4 * nodes
                    lowest = find_lowest_rim(surface, centre, patch, top + slack, enough, reach)
                best = _Rim(
                    nodes, node, summit, spills, box, top + slack - lowest, prominence, depth
                )
                if not _is_worth_going_on(best, rim, tolerances, rims, count):
                    return _keep(rim, Limit.SADDLE.value, tolerances, rims, count)

        # Stop beside a missing node, or on a hill that is clearly higher.
        if around & MISSING * _EVEN_BYTES:
            limit = Limit.DOMAIN_EDGE.value if around & OUTSIDE * _EVEN_BYTES else Limit.COAST.value
            on_rim = level == at(levels, rim.node)
            return _keep(rim, limit if on_rim else Limit.SADDLE.value, tolerances, rims, count)
        if level > top_before + slack:
            return _keep(rim, Limit.SADDLE.value, tolerances, rims, count)

        # Add the node to the region, and its new neighbours to the heap.
        if level > top:
            top = level
            summit = node
            searched = 0
        nodes = nodes + 1
        land = land + int(own_marks & ISLAND > 0)
        euler = euler + _count_euler_change(around)
        box = Box(min(box.south, j), max(box.north, j), min(box.west, i), max(box.east, i))
        put(marks, node, own_marks | FLOODED)
        # The lowest bit of each neighbour's byte is set if it is neither REACHED nor MISSING.
        free = ~(around | around >> 2) & _EACH_BYTE
        while free:
            other = node + at(_AROUND, trailing_zeros(free) >> 3)
            put(marks, other, at(marks, other) | REACHED)
            _push(patch, waiting, other)
            waiting = waiting + 1
            free = free & (free - 1)  # Clears the lowest bit.


@inline_kernel
def _is_within(rim: _Rim, tolerance: Tolerance) -> bool:
    """Tell whether a rim's amplitude is great enough for the hills and hollows inside it."""
    least = max(rim.prominence / tolerance.prominence, rim.depth / tolerance.depth)
    return rim.nodes > 0 and rim.amplitude > least


@inline_kernel
def _is_worth_going_on(
    best: _Rim, last: _Rim, tolerances: tuple[Tolerance, Tolerance], rims: Records, count: int
) -> bool:
    """Tell whether a wider rim could be kept, if it had the greatest amplitude that it can."""
    if _is_within(best, tolerances[0]):
        return True
    held = last.nodes if _is_within(last, tolerances[1]) else rims[count - 1]["nodes"]
    return count < len(rims) and best.nodes < MOST_GROWTH * held and _is_within(best, tolerances[1])


@leaf_kernel
def _keep(
    rim: _Rim, limit: int, tolerances: tuple[Tolerance, Tolerance], rims: Records, count: int
) -> int:
    """Put a rim among those found so far, if it belongs there. Return their new number."""
    if _is_within(rim, tolerances[0]):
        slot = 0
    elif _is_within(rim, tolerances[1]):
        replaces_last = count > 1 and rims[count - 1]["spills"] == rim.spills
        slot = count - int(replaces_last)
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
def _measure_steepest_drop(patch: Any, node: int) -> float:
    """Measure the change of level across one cell, which is how well a summit is known."""
    drop = 0.0
    for step in (1, WIDTH, -1, -WIDTH):
        change = abs(at(patch["level"], node) - at(patch["level"], node + step))
        if change > drop:
            drop = change
    return drop


@inline_kernel
def _pack_marks_around(patch: Any, node: int) -> int:
    """Pack the marks of the eight neighbours as the bytes of one word, in the order of _AROUND."""
    word: Any = 0
    for n in range(8):
        word |= np.int64(at(patch["marks"], node + _AROUND[n])) << 8 * n
    return word


@inline_kernel
def _count_euler_change(around: int) -> int:
    """Count the change in the region's corners - sides + squares, as a node's square joins it.

    That sum, the Euler characteristic, is 1 less the number of holes. It changes by 1 less the
    number of sides that are not flooded, and are followed by a corner or a side that is.
    """
    flooded = around >> 1 & _EACH_BYTE
    # Bring the next two neighbours to each side's byte. The last shift closes the ring.
    following = flooded >> 8 | flooded >> 16 | flooded << 48
    sides = ~flooded & following & _EVEN_BYTES
    return 1 - (sides * _EVEN_BYTES >> 48)  # The product adds the four bits up in its top 16.


@inline_kernel
def _push(patch: Any, size: int, node: int) -> None:
    """Add a node to a heap of this size.

    A key has the node's level in its upper 32 bits, then the node, and then 3 bits that are 0.
    """
    heap = patch["heap"]
    bits = np.int64(np.float32(at(patch["level"], node)).view(np.int32))
    # With all but the sign of a negative float flipped, the integers sort as the floats do.
    ordered = bits ^ ((bits >> 31) & 0x7FFFFFFF)
    key = ordered << 32 | node << 3
    hole = size  # The parent of an index is (index >> 3) - 1. The first eight have none.
    while hole >= _CHILDREN and at(heap, (hole >> 3) - 1) < key:
        put(heap, hole, at(heap, (hole >> 3) - 1))
        hole = (hole >> 3) - 1
    put(heap, hole, key)


@inline_kernel
def _pop(patch: Any, size: int) -> int:
    """Take the highest node, which is one of the first eight, from a heap of this size."""
    heap = patch["heap"]
    for n in range(_CHILDREN):  # Pad the end, so that every group of children is whole.
        put(heap, size + n, _LOWEST)
    highest = _find_greatest(heap, 0)
    last = at(heap, size - 1)
    put(heap, size - 1, _LOWEST)
    # Raise the greatest child into the hole, until the last key fits there.
    hole = highest & 7
    while _CHILDREN * (hole + 1) < size:
        child = _find_greatest(heap, _CHILDREN * (hole + 1))
        if child < last:
            break
        put(heap, hole, child & ~7)
        hole = _CHILDREN * (hole + 1) + (child & 7)
    put(heap, hole, last)
    return (highest & 0xFFFFFFFF) >> 3


@inline_kernel
def _find_greatest(heap: Any, first: int) -> int:
    """Find the greatest of eight keys, with its index among them in its last three bits."""
    best = at(heap, first)
    for n in range(1, _CHILDREN):
        best = max(best, at(heap, first + n) | n)
    return best
