"""The outermost closed contour around a summit.

Nodes join the summit's region from the highest down. Whenever the next node is lower than all
before it, the region is everything inside the contour at that node's level. A next node that is
higher shows that the region has spilled over a saddle, onto another hill.
"""

import heapq
import math
from enum import IntEnum
from typing import Any, NamedTuple

from hepta_dask.arrays import Records
from hepta_dask.kernels.eddies.patch import (
    STEPS,
    WIDTH,
    Bounds,
    Surface,
    covers,
    fill,
    widened,
)
from hepta_dask.kernels.jit import inline_kernel, kernel

CORE_DEPTH = 0.5
"""An eddy's core is the upper half of its amplitude. A Gaussian's fastest contour is at 0.39."""

_AROUND = (*STEPS, WIDTH + 1, WIDTH - 1, -WIDTH - 1, -WIDTH + 1)
"""Diagonal neighbours are joined too, or an oblique ridge would be a row of separate hills."""


class Limit(IntEnum):
    """What keeps a contour from being any wider, numbered as in results."""

    SADDLE = 1
    DOMAIN_EDGE = 2
    COAST = 3


class Rim(NamedTuple):
    """The outermost closed contour."""

    nodes: int
    """How many lie inside. It is 0 if there is no such contour."""
    node: int
    """The node that it passes through, and whose level it has."""
    limit: int
    summit: int
    bounds: Bounds


@kernel
def flood(
    surface: Surface, centre: Any, patch: Records, bounds: Bounds, seed: int, prominence: float
) -> Rim:
    """Descend from `seed` to the coast, or to a hill that is clearly higher.

    A contour may take in other hills and hollows of up to `prominence` times its amplitude, but a
    hill that has a centre only if the saddle between them is in the core. Each one that is met so
    raises the least amplitude that a wider contour must have.
    """
    heap = [(-patch[seed]["level"], seed)]
    patch[seed]["reached"] = True
    slack = _steepest_drop(patch, seed)
    floor = math.inf  # The lowest level so far.
    ring_level = math.inf  # The last floor at which the region had no hole.
    top = top_before = patch[seed]["level"]  # The highest so far, and as of the floor.
    least_amplitude = 0.0
    summit, nodes, euler = seed, 0, 0
    rim = Rim(0, seed, Limit.SADDLE.value, seed, bounds)
    while True:
        node = heapq.heappop(heap)[1]
        level = patch[node]["level"]
        if not covers(bounds, node):
            old, bounds = bounds, widened(bounds, node)
            fill(surface, centre, patch, old, bounds)
        limit = _limit(patch, node)
        if level < floor:
            floor, top_before = level, top
            if euler < 1 and nodes:
                least_amplitude = max(least_amplitude, (ring_level - level) / prominence)
            else:
                ring_level = level
                if top - level > least_amplitude:
                    rim = Rim(nodes, node, Limit.SADDLE.value, summit, bounds)
        elif level > floor:
            least_amplitude = max(least_amplitude, (min(level, top_before) - floor) / prominence)
            if patch[node]["beside_centre"]:
                least_amplitude = max(least_amplitude, (top_before - floor) / CORE_DEPTH)
        if limit != Limit.SADDLE.value:
            on_rim = level == patch[rim.node]["level"]
            return Rim(rim.nodes, rim.node, limit, rim.summit, rim.bounds) if on_rim else rim
        if level > top_before + 2.0 * slack:
            return rim
        if level > top:
            top, summit = level, node
        nodes += 1
        euler += _join(patch, node)
        for step in _AROUND:
            if not (patch[node + step]["reached"] or math.isnan(patch[node + step]["level"])):
                patch[node + step]["reached"] = True
                heapq.heappush(heap, (-patch[node + step]["level"], node + step))


@inline_kernel
def _steepest_drop(patch: Records, node: int) -> float:
    """The change of level across one cell, which is how well a summit is known."""
    drop = 0.0
    for step in STEPS:
        change = abs(patch[node]["level"] - patch[node + step]["level"])
        if change > drop:
            drop = change
    return drop


@inline_kernel
def _limit(patch: Records, node: int) -> int:
    """COAST or DOMAIN_EDGE if a contour cannot pass beyond this node."""
    for step in STEPS:
        if math.isnan(patch[node + step]["level"]):
            return Limit.DOMAIN_EDGE.value if patch[node + step]["outside"] else Limit.COAST.value
    return Limit.SADDLE.value


@inline_kernel
def _join(patch: Records, node: int) -> int:
    """Add a node's square to the region, and return the change in its corners - sides + squares.

    That sum, the Euler characteristic, is 1 less the number of holes.
    """
    patch[node]["flooded"] = True
    change = 1
    for turn in range(4):
        ahead, left = STEPS[turn], STEPS[(turn + 1) % 4]
        if not patch[node + ahead]["flooded"]:
            change -= patch[node + left]["flooded"] or patch[node + ahead + left]["flooded"]
    return change
