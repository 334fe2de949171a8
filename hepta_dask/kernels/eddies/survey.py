"""The eddies of one snapshot: which centres have closed contours, and how large these are."""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Records
from hepta_dask.kernels.eddies.flood import Limit, Rim, flood
from hepta_dask.kernels.eddies.neighbours import Points, claim, highest_corner, saddle_near
from hepta_dask.kernels.eddies.patch import MARGIN, NODE, WIDTH, Bounds, Surface, fill
from hepta_dask.kernels.eddies.shape import (
    FIT_POINTS,
    area,
    encloses,
    fit_circle,
    resample,
    shape_error,
)
from hepta_dask.kernels.eddies.trace import VERTEX, fastest_level, mean_speed, trace
from hepta_dask.kernels.jit import inline_kernel, kernel

EFFECTIVE, SPEED = 0, 1
"""An eddy's two contours: the outermost, and the fastest."""

MEASURE = np.dtype(
    [
        ("radius", "f4"),
        ("area", "f4"),
        ("shape_error", "f4"),
        ("level", "f4"),
        ("depth", "f4"),  # From the summit to the level.
        ("speed", "f4"),
    ]
)


class Survey(NamedTuple):
    """What is found for each centre. All but `owners` hold only for centres that own themselves."""

    owners: Array
    """The centre of the eddy whose outermost contour holds this one, or -1."""
    limits: Array
    saddles: Array
    """The saddle that the outermost contour runs through, or -1."""
    measures: Records
    """MEASURE records of shape (centres, 2)."""
    outlines: Array
    """Metres east + i·north of the centre, of shape (centres, 2, points)."""


def survey(surface: Surface, points: Points, outline_points: int, prominence: float) -> Survey:
    """Find the contours around the centres of a snapshot."""
    count = len(points.centres)
    owners = np.full(count, -1, np.int32)
    found = Survey(
        owners,
        np.zeros(count, np.int8),
        np.full(count, -1, np.int32),
        np.zeros((count, 2), MEASURE),
        np.zeros((count, 2, outline_points), np.complex64),
    )
    # Of these two, only the pages that contours reach are ever touched.
    patch, vertices = np.empty(WIDTH**2, NODE), np.empty(2 * WIDTH**2, VERTEX)
    waiting = np.ones(count, bool)
    # A centre first gives way to a higher one within its contour, which nearly always claims it.
    for give_way in (True, False):
        _survey(surface, points, prominence, give_way, waiting, patch, vertices, found)
    held = np.flatnonzero(owners >= 0)
    while np.any(owners[held] != (outer := owners[owners[held]])):
        owners[held] = outer
    return found


@kernel
def _survey(
    surface: Surface,
    points: Points,
    prominence: float,
    give_way: bool,
    waiting: Array,
    patch: Records,
    vertices: Records,
    found: Survey,
) -> None:
    periods = surface.period_y, surface.period_x
    first = Bounds(-MARGIN - 1, MARGIN + 1, -MARGIN - 1, MARGIN + 1)
    for n in range(len(waiting)):
        if not waiting[n] or found.owners[n] >= 0:
            continue
        waiting[n], centre = False, points.centres[n]
        fill(surface, centre, patch, Bounds(1, 0, 1, 0), first)
        seed = highest_corner(patch, centre)
        if math.isnan(patch[seed]["level"]):
            continue
        rim = flood(surface, centre, patch, first, seed, prominence)
        if not rim.nodes:
            continue
        contour = trace(patch, rim.summit, patch[rim.node]["level"], vertices)
        if not encloses(contour, 0j):
            continue
        if not claim(n, points, periods, patch, rim.bounds, contour, give_way, found.owners):
            waiting[n] = True
            continue
        found.limits[n] = rim.limit
        if rim.limit == Limit.SADDLE.value:
            found.saddles[n] = saddle_near(rim.node, centre, points, periods)
        _measure(patch, rim, centre["sign"], vertices, found.measures[n], found.outlines[n])


@kernel
def _measure(
    patch: Records, rim: Rim, sign: float, vertices: Records, measures: Records, outlines: Array
) -> None:
    top = _summit_level(patch, rim.summit)
    even = np.empty(FIT_POINTS, np.complex64)
    for which, level in enumerate((patch[rim.node]["level"], fastest_level(patch, rim, vertices))):
        contour, measure = trace(patch, rim.summit, level, vertices), measures[which]
        resample(contour, outlines[which])
        resample(contour, even)
        circle = fit_circle(even)
        measure["radius"], measure["shape_error"] = circle.radius, shape_error(even, circle)
        measure["area"], measure["speed"] = area(contour), mean_speed(contour)
        measure["level"], measure["depth"] = sign * level, top - level


@inline_kernel
def _summit_level(patch: Any, summit: int) -> float:
    """The top of the parabolas through the highest node and its neighbours."""
    top = level = patch[summit]["level"]
    for step in (1, WIDTH):
        before, after = patch[summit - step]["level"], patch[summit + step]["level"]
        bend = 2.0 * level - before - after
        if bend > 0.0:
            top += (after - before) ** 2 / (8.0 * bend)
    return top
