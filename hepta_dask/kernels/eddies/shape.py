"""Plane geometry of closed contours, whose places are complex numbers. The last is the first."""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.kernels.indexing import at
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.polygons import triangle_area


class Circle(NamedTuple):
    """The least-squares circle of a contour."""

    middle: complex
    radius: float


@inline_kernel
def _square(z: complex) -> float:
    """Compute |z|²."""
    return z.real * z.real + z.imag * z.imag


@leaf_kernel
def resample(patch: Any, vertices: int, points: Array) -> None:
    """Fill `points` at even distances along the contour that was traced last."""
    places = patch["vertex"]
    along = patch["along"]
    spacing = at(along, vertices - 1) / np.float32(len(points) - 1)
    n = 0
    for point in range(len(points) - 1):
        distance = np.float32(point) * spacing
        while at(along, n + 1) <= distance and n < vertices - 2:
            n += 1
        fraction = (distance - at(along, n)) / (at(along, n + 1) - at(along, n))
        p = at(places, n)
        q = at(places, n + 1)
        points[point] = complex(
            p.real + fraction * (q.real - p.real), p.imag + fraction * (q.imag - p.imag)
        )
    points[-1] = points[0]


@leaf_kernel
def fit_circle(points: Array) -> Circle:
    """Fit the circle that minimises Σ(|z - middle|² - radius²)², which is a linear problem."""
    count = len(points) - 1
    mean = 0j
    for n in range(count):
        mean += points[n]
    mean *= 1.0 / count
    spread = 0.0
    stretch = 0j
    skew = 0j
    for n in range(count):
        z = points[n] - mean
        square = _square(z)
        spread = spread + square
        stretch = stretch + z * z
        skew += complex(z.real * square, z.imag * square)
    # With z counted from the mean, the sums are Σ|z|², Σz² and Σz|z|². The middle solves
    # spread·shift + stretch·conj(shift) = skew.
    shift = (spread * skew - stretch * skew.conjugate()) * (1.0 / (spread**2 - _square(stretch)))
    return Circle(mean + shift, math.sqrt(spread / count + _square(shift)))


@leaf_kernel
def measure_shape_error(points: Array, circle: Circle) -> float:
    """Measure the area in the contour or the circle but not both, in per cent of the circle.

    The circle counts as the regular polygon of as many points, so that a circle has no error.
    """
    half_turn = math.pi / (len(points) - 1)
    # The squared diameter of the circle that touches the sides of that polygon.
    inscribed = (2.0 * circle.radius * math.cos(half_turn)) ** 2
    whole = shared = 0.0
    for n in range(len(points) - 1):
        p = points[n] - circle.middle
        q = points[n + 1] - circle.middle
        sector = triangle_area(p, q)
        whole += sector
        # Where the middle of a side is outside the circle, its sector is scaled down to fit.
        shared += sector * min(1.0, inscribed / _square(p + q))
    disc = math.pi * 0.25 * inscribed * math.tan(half_turn) / half_turn
    return 100.0 * abs(whole + disc - 2.0 * shared) / disc


@leaf_kernel
def fit_ellipse(points: Array) -> tuple[float, float]:
    """Fit the ellipse that has the same moments of area as a contour.

    Returns 1 - minor / major axis, and the angle of the major axis in radians, from 0 to π.
    """
    area = 0.0
    spread = 0.0
    mean = 0j
    stretch = 0j
    for n in range(len(points) - 1):
        p = points[n]
        q = points[n + 1]
        sector = triangle_area(p, q)
        both = p + q
        area = area + sector
        mean = mean + complex(sector * both.real, sector * both.imag)
        spread += sector * (_square(both) - p.real * q.real - p.imag * q.imag)
        square = both * both - p * q
        stretch += complex(sector * square.real, sector * square.imag)
    # The sums become means over the area: of z, and about that, of |z|² and of z².
    mean *= 1.0 / (3.0 * area)
    spread = spread / (6.0 * area) - _square(mean)
    stretch = stretch * (1.0 / (6.0 * area)) - mean * mean
    size = math.sqrt(_square(stretch))
    ratio = (spread - size) / (spread + size)
    angle = 0.5 * math.atan2(stretch.imag, stretch.real)
    ellipticity = 1.0 - math.sqrt(ratio if ratio > 0.0 else 0.0)
    half_turn = math.pi if angle < 0.0 else 0.0
    return ellipticity, angle + half_turn
