"""Contours of a patch, by marching squares, and the one along which the flow is fastest."""

import math

import numpy as np

from hepta_dask.arrays import Records
from hepta_dask.kernels.eddies.flood import Rim
from hepta_dask.kernels.eddies.patch import STEPS
from hepta_dask.kernels.eddies.shape import encloses, length
from hepta_dask.kernels.jit import inline_kernel, kernel

VERTEX = np.dtype([("place", "c16"), ("speed", "f8")])

_FEWEST_LEVELS, _MOST_LEVELS = 4, 12
_HALVINGS = 4


@kernel
def trace(patch: Records, summit: int, level: float, vertices: Records) -> Records:
    """The first contour met on the way from a summit along its row, with the summit on its left.

    The result is a part of `vertices`, and ends as it begins. The level must be below the summit's,
    and no lower than the rim's. Nodes that touch only diagonally are joined, as in the flood.
    """
    start = summit
    while patch[start + 1]["level"] > level:
        start += 1
    node, side, count = start, 0, 0
    while True:
        outward, ahead = STEPS[side], STEPS[(side + 1) % 4]
        inner, outer = patch[node], patch[node + outward]
        fraction = (inner["level"] - level) / (inner["level"] - outer["level"])
        vertices[count]["place"] = inner["place"] + fraction * (outer["place"] - inner["place"])
        vertices[count]["speed"] = _speed_between(patch, node, outward, fraction)
        count += 1
        if count > 1 and node == start and side == 0:
            return vertices[:count]
        if patch[node + ahead + outward]["level"] > level:
            node, side = node + ahead + outward, (side + 3) % 4
        elif patch[node + ahead]["level"] > level:
            node += ahead
        else:
            side = (side + 1) % 4


@inline_kernel
def _speed_between(patch: Records, node: int, step: int, fraction: float) -> float:
    """Cubic where four nodes have a speed, since a straight line would shave off its peak."""
    near, far = patch[node]["speed"], patch[node + step]["speed"]
    linear = near + fraction * (far - near)
    bend_near = patch[node - step]["speed"] - 2.0 * near + far
    bend_far = near - 2.0 * far + patch[node + 2 * step]["speed"]
    bend = (2.0 - fraction) * bend_near + (1.0 + fraction) * bend_far
    cubic = linear - fraction * (1.0 - fraction) * bend / 6.0
    if not math.isnan(cubic):
        return cubic
    if not math.isnan(linear):
        return linear
    return far if math.isnan(near) else near


@kernel
def mean_speed(contour: Records) -> float:
    """The mean along the part of a contour where the speed is known, or 0 if there is none."""
    total = known = 0.0
    for n in range(len(contour) - 1):
        speed = 0.5 * (contour[n]["speed"] + contour[n + 1]["speed"])
        if not math.isnan(speed):
            side = length(contour[n + 1]["place"] - contour[n]["place"])
            total, known = total + side * speed, known + side
    return total / known if known else 0.0


@kernel
def fastest_level(patch: Records, rim: Rim, vertices: Records) -> float:
    """The level of the contour of greatest mean speed.

    It scans radii from the rim inward, and then closes in on the best by halving.
    """
    levels = min(max(int(math.sqrt(rim.nodes)), _FEWEST_LEVELS), _MOST_LEVELS)
    best, fastest, step = 1.0, -math.inf, 1.0 / levels
    for n in range(levels, 0, -1):
        speed = _speed_at(patch, rim, n / levels, vertices)
        if speed > fastest:
            best, fastest = n / levels, speed
    for _ in range(_HALVINGS):
        step *= 0.5
        inner = _speed_at(patch, rim, best - step, vertices)
        outer = _speed_at(patch, rim, best + step, vertices)
        if max(inner, outer) > fastest:
            best, fastest = (best - step, inner) if inner > outer else (best + step, outer)
    return _level_at(patch, rim, best)


@inline_kernel
def _level_at(patch: Records, rim: Rim, radius: float) -> float:
    """The level at a fraction of the rim's radius, if the eddy were a paraboloid."""
    edge = patch[rim.node]["level"]
    return edge + (patch[rim.summit]["level"] - edge) * (1.0 - radius * radius)


@kernel
def _speed_at(patch: Records, rim: Rim, radius: float, vertices: Records) -> float:
    """The mean speed at `_level_at`, or -∞ if that is no contour around the centre."""
    level = _level_at(patch, rim, radius)
    if not (0.0 < radius <= 1.0 and level < patch[rim.summit]["level"]):
        return -math.inf
    contour = trace(patch, rim.summit, level, vertices)
    return mean_speed(contour) if encloses(contour, 0j) else -math.inf
