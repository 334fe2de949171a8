"""The candidates of one snapshot: the closed contours that may each be an eddy's outermost."""

import math
from typing import Any

import numpy as np

from hepta_dask.core.arrays import Array, Records
from hepta_dask.kernels.eddies.fill import fill_levels, fill_places
from hepta_dask.kernels.eddies.flood import MOST_RIMS, RIM, Limit, Tolerance, flood
from hepta_dask.kernels.eddies.measure import CANDIDATE, CONTOUR, Candidates, measure
from hepta_dask.kernels.eddies.neighbours import (
    NEIGHBOUR,
    StationaryPoints,
    find_highest_corner,
    find_saddle_near,
    list_neighbours,
)
from hepta_dask.kernels.eddies.patch import (
    Box,
    ContourNodes,
    Surface,
    cell_area,
    offsets,
    origin,
)
from hepta_dask.kernels.eddies.trace import trace
from hepta_dask.kernels.indexing import at
from hepta_dask.kernels.jit import inline_kernel, kernel
from hepta_dask.kernels.polygons import encloses

_FIRST_BOX = Box(-3, 3, -4, 4)
"""The part of a patch that is filled before the flood begins."""


def detect(
    surface: Surface,
    nodes: ContourNodes,
    points: StationaryPoints,
    patch: Records,
    tolerances: tuple[Tolerance, Tolerance],
    least_cells: float,
    contour_points: int,
) -> tuple[Candidates, Array]:
    """Find the candidates, not yet nested, and rows of a candidate and a centre that it holds.

    A candidate's `saddle` is a number among the saddles of `points`.
    """
    # Each rim gives two candidates at most. Only the pages that are filled are ever touched.
    most = 2 * MOST_RIMS * len(points.centres)
    found = Candidates(
        np.empty(most, CANDIDATE),
        np.empty((most, 2), CONTOUR),
        np.empty((most, 2, contour_points - 1, 2), np.int8),
    )
    count, members = _detect(surface, nodes, points, patch, tolerances, least_cells, found)
    filled = Candidates(*(array[:count] for array in found))
    return filled, members


@kernel
def _detect(
    surface: Surface,
    nodes: ContourNodes,
    points: StationaryPoints,
    patches: Records,
    tolerances: tuple[Tolerance, Tolerance],
    least_cells: float,
    found: Candidates,
) -> tuple[int, Array]:
    """Flood from each centre, and measure its rims. Return the count of `found`, and members."""
    centres = points.centres
    patch = patches[0]
    rims = np.empty(MOST_RIMS, RIM)
    neighbours = np.empty(len(centres), NEIGHBOUR)
    claimed = np.zeros(len(centres), np.bool_)  # Inside a first rim, and so needs no flood.
    ringed_by = np.full(len(centres), -1)  # The last other centre with a rim around each.
    members = [np.int32(0) for _ in range(0)]  # An empty list, of a type that numba can infer.
    count = 0
    for own, centre in enumerate(centres):
        if claimed[own]:
            continue
        patch["datum"] = _read_datum(surface, centre)
        fill_levels(surface, centre, patch, _FIRST_BOX)
        seed = find_highest_corner(patch, centre)
        if math.isnan(at(patch["level"], seed)):
            continue
        last = flood(surface, centre, patch, _FIRST_BOX, seed, tolerances, rims) - 1
        widest = rims[last]
        if not widest["nodes"]:
            continue
        box = Box(widest["south"], widest["north"], widest["west"], widest["east"])
        fill_places(nodes, centre, patch, box)
        neighbour_count = list_neighbours(surface, points, own, patch, box, neighbours)
        first = 0 if rims[0]["nodes"] else 1
        for n in range(first, last + 1):
            rim = rims[n]
            contour = trace(patch, rim["summit"], at(patch["level"], rim["node"]))
            if not contour.area > least_cells * cell_area(patch, rim["summit"]):
                continue

            # Find the centres inside. The cores are those of the same sign as this one.
            highest = 0
            cores = 0
            known = False  # Whether a core has already found a rim around this centre.
            for m in range(neighbour_count):
                other = neighbours[m]
                other["inside"] = _touches(rim, other["corner"]) and encloses(
                    patch["vertex"], contour.vertices, other["place"]
                )
                if other["inside"] and centres[other["centre"]]["sign"] == centre["sign"]:
                    cores = cores + 1
                    known = known or other["centre"] == ringed_by[own]
                    if other["level"] > neighbours[highest]["level"]:
                        highest = m
            if not neighbours[0]["inside"] or (n and known):
                continue

            core = neighbours[highest]
            saddle = -1
            if rim["limit"] == Limit.SADDLE.value:
                saddle = find_saddle_near(surface, points, centre, rim["node"])
            twins = measure(patch, rim, contour, centre, core["place"], found, count)
            for twin in range(twins):
                candidate = found.records[count]
                candidate["centre"] = core["centre"]
                candidate["cores"] = min(cores, 2**15 - 1)  # The most that the field holds.
                candidate["firm"] = n == 0 and twin == 0
                candidate["saddle"] = saddle
                for m in range(neighbour_count):
                    if neighbours[m]["inside"]:
                        held = neighbours[m]["centre"]
                        members.append(np.int32(count))
                        members.append(np.int32(held))
                        claimed[held] |= n == 0
                        if m > 0:  # The first neighbour is this centre itself.
                            ringed_by[held] = own
                count += 1
    return count, np.array(members, np.int32).reshape(-1, 2)


@inline_kernel
def _touches(rim: Any, corner: int) -> bool:
    """Tell whether a cell has a corner in the box of a rim's nodes."""
    j, i = offsets(corner)
    return rim["south"] - 1 <= j <= rim["north"] and rim["west"] - 1 <= i <= rim["east"]


@inline_kernel
def _read_datum(surface: Surface, centre: Any) -> float:
    """Read the height at a centre's nearest node, or 0 if the surface is a streamfunction."""
    if not surface.height.size:
        return 0.0
    row, column = origin(centre)
    return surface.height[row, column]
