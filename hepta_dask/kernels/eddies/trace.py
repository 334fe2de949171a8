"""Contours of a patch, by marching squares, and the profile of speed across them."""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.kernels.eddies.patch import PROFILE_POINTS, WIDTH
from hepta_dask.kernels.indexing import at, put
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel

_FINEST_STEP = 0.3
"""In cells: contours this close together are enough to place the fastest between them."""
# Plain numbers would turn the arithmetic of `_find_crossing` into float64.
_ONE = np.float32(1.0)
_TWO = np.float32(2.0)
_SIXTH = np.float32(1.0 / 6.0)


class Contour(NamedTuple):
    """What tracing finds. The vertices are in the patch until the next contour is traced."""

    vertices: int
    """Their number. The last is the first."""
    area: float
    speed: float
    """The mean along the part where the speed is known, or 0 if there is none."""


@leaf_kernel
def trace(patch: Any, summit: int, level: float) -> Contour:
    """Trace the contour around a summit, anticlockwise. It is found along the summit's row.

    The level must be below the summit's, and no lower than the rim's.
    """
    levels = patch["level"]
    cut = np.float32(level)
    start = summit
    while True:
        while at(levels, start + 1) > cut or at(levels, start) <= cut:
            start += 1
        contour, anticlockwise = _follow(patch, start, cut)
        if anticlockwise:
            return contour
        start += 1  # That was a hollow.


@inline_kernel
def _follow(patch: Any, start: int, cut: Any) -> tuple[Contour, bool]:
    """Follow the contour that passes between a node and the next, with the node on its left.

    Returns it, and whether it runs anticlockwise.

    Nodes that touch only diagonally are joined, as in the flood.
    """
    levels = patch["level"]
    turns = 0  # Quarter turns to the left, less those to the right.
    node = start  # It is always inside.
    outward = 1  # The step from it across the contour.
    ahead = WIDTH  # The step along the contour.
    x, y, speed = _find_crossing(patch, node, outward, cut)
    patch["vertex"][0] = complex(x, y)
    patch["along"][0] = 0.0
    count = 1
    # Sums of length, of twice the area, of twice speed × length, and of the length with a speed.
    along = area = total = known = np.float32(0.0)
    while True:
        # The contour turns right (-1) if the node ahead and outward is inside, goes straight (0) if
        # only the one ahead is, and else turns left (+1). Flags count as 0 or 1, to spare branches.
        turns_out = at(levels, node + ahead + outward) > cut
        goes_on = turns_out | (at(levels, node + ahead) > cut)
        node += ahead * goes_on + outward * turns_out
        turn = 1 - goes_on - turns_out
        straight = turn == 0
        last_outward = outward
        outward = outward * straight + ahead * turn
        ahead = ahead * straight - last_outward * turn
        last_x = x
        last_y = y
        last_speed = speed
        x, y, speed = _find_crossing(patch, node, outward, cut)
        side = np.sqrt((x - last_x) * (x - last_x) + (y - last_y) * (y - last_y))
        along = along + side
        area = area + (last_x * y - last_y * x)
        if not math.isnan(speed + last_speed):
            total = total + side * (speed + last_speed)
            known = known + side
        put(patch["vertex"], count, complex(x, y))
        put(patch["along"], count, along)
        count = count + 1
        turns = turns + turn
        if (node == start) & (outward == 1):
            mean = float(0.5 * total / known) if known else 0.0
            return Contour(count, float(0.5 * area), mean), turns > 0


@inline_kernel
def _find_crossing(patch: Any, node: int, step: int, level: Any) -> tuple[Any, Any, Any]:
    """Find the x, y and speed at which a level lies between a node and the one `step` on.

    The speed is cubic where four nodes have one, since a straight line would shave off its peak.
    """
    levels = patch["level"]
    places = patch["place"]
    speeds = patch["speed"]
    fraction = (at(levels, node) - level) / (at(levels, node) - at(levels, node + step))
    inner = at(places, node)
    outer = at(places, node + step)
    x = inner.real + fraction * (outer.real - inner.real)
    y = inner.imag + fraction * (outer.imag - inner.imag)
    near = at(speeds, node)
    far = at(speeds, node + step)
    rise = far - near
    linear = near + fraction * rise
    # Second differences at the two nodes turn the line into the cubic through all four.
    bend_near = rise - (near - at(speeds, node - step))
    bend_far = (at(speeds, node + 2 * step) - far) - rise
    bend = (_TWO - fraction) * bend_near + (_ONE + fraction) * bend_far
    cubic = linear - fraction * (_ONE - fraction) * _SIXTH * bend
    if not math.isnan(cubic):
        return x, y, cubic
    if not math.isnan(linear):
        return x, y, linear
    return x, y, far if math.isnan(near) else near


@inline_kernel
def level_at(patch: Any, rim: Any, radius: float) -> Any:
    """Estimate the level at a fraction of the rim's radius.

    The slope is taken to be a cubic that is flat at summit and saddle.
    """
    edge = at(patch["level"], rim["node"])
    top = at(patch["level"], rim["summit"])
    level = np.float32(edge + (top - edge) * (1.0 - radius) ** 2 * (1.0 + 2.0 * radius))
    return level if level < top else edge


@leaf_kernel
def trace_profile(patch: Any, rim: Any, outermost: Contour, least_area: float) -> None:
    """Fill the patch's profile, for contours at even steps of `level_at`'s radius.

    Within the first that is under `least_area`, it is 0: the grid has no more to tell.
    """
    profile = patch["profile"]
    found = outermost
    for n in range(PROFILE_POINTS - 1, -1, -1):
        profile[n, 0] = found.area
        profile[n, 1] = found.speed
        if n and found.area >= least_area:
            found = trace(patch, rim["summit"], level_at(patch, rim, n / PROFILE_POINTS))
        else:
            found = Contour(0, 0.0, 0.0)


@leaf_kernel
def trace_fastest(
    patch: Any, rim: Any, outermost: Contour, peak: int, least_area: float
) -> tuple[float, Contour]:
    """Find the level and the contour of greatest mean speed near a peak of the profile.

    It closes in by halving, and then tries the top of a parabola. Unless the contour is the
    outermost, it was traced last.
    """
    step = 1.0 / PROFILE_POINTS
    summit = rim["summit"]
    profile = patch["profile"]
    radius = (peak + 1) * step
    # The speeds at the best radius so far, and a step to each side, or -inf if there is none.
    middle = profile[peak, 1]
    inner = profile[peak - 1, 1] if peak and profile[peak - 1, 0] >= least_area else -math.inf
    outer = profile[peak + 1, 1] if radius < 1.0 else -math.inf
    cells = math.sqrt(rim["nodes"] / math.pi)  # The rim's radius.
    while step * cells > _FINEST_STEP:
        step *= 0.5
        contour = trace(patch, summit, level_at(patch, rim, radius - step))
        within = contour.speed if contour.area >= least_area else -math.inf
        beyond = -math.inf
        if radius < 1.0:
            beyond = trace(patch, summit, level_at(patch, rim, radius + step)).speed
        if max(within, beyond) <= middle:
            inner = within
            outer = beyond
        elif within > beyond:
            radius = radius - step
            outer = middle
            middle = within
        else:
            radius = radius + step
            inner = middle
            middle = beyond
    bend = 2.0 * middle - inner - outer
    if 0.0 < bend < math.inf:
        shift = step * min(max(0.5 * (outer - inner) / bend, -0.5), 0.5)
        level = level_at(patch, rim, radius + shift)
        contour = trace(patch, summit, level)
        if contour.speed >= middle:
            return level, contour
    level = level_at(patch, rim, radius)
    if level == level_at(patch, rim, 1.0):
        return level, outermost
    return level, trace(patch, summit, level)
