"""Plane geometry of closed contours, whose places are complex numbers. The last is the first."""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.kernels.eddies.patch import at
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel


class Circle(NamedTuple):
    """The least-squares circle of a contour."""

    middle: complex
    radius: float


@inline_kernel
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline_kernel
def _triangle(p: complex, q: complex) -> float:
    """The signed area between the origin and two points."""
    return 0.5 * (p.real * q.imag - p.imag * q.real)


@inline_kernel
def encloses(points: Array, count: int, point: complex) -> bool:
    """Whether the first so many points wind anticlockwise around another."""
    winding = 0
    for n in range(count - 1):
        p = at(points, n)
        q = at(points, n + 1)
        if (p.imag <= point.imag) != (q.imag <= point.imag):
            turn = _triangle(p - point, q - point)
            winding += int(turn > 0.0) if q.imag > p.imag else -int(turn < 0.0)
    return winding > 0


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
        part = (distance - at(along, n)) / (at(along, n + 1) - at(along, n))
        p = at(places, n)
        q = at(places, n + 1)
        points[point] = complex(
            p.real + part * (q.real - p.real), p.imag + part * (q.imag - p.imag)
        )
    points[-1] = points[0]


@leaf_kernel
def fit_circle(points: Array) -> Circle:
    """The circle that minimises Σ(|z - middle|² - radius²)², which is a linear problem."""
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
    shift = (spread * skew - stretch * skew.conjugate()) * (1.0 / (spread**2 - _square(stretch)))
    return Circle(mean + shift, math.sqrt(spread / count + _square(shift)))


@leaf_kernel
def shape_error(points: Array, circle: Circle) -> float:
    """The area in the contour or in the circle but not in both, in per cent of the circle's.

    The circle counts as the regular polygon of as many points, so that a circle has no error.
    """
    half_turn = math.pi / (len(points) - 1)
    inscribed = (2.0 * circle.radius * math.cos(half_turn)) ** 2
    whole = shared = 0.0
    for n in range(len(points) - 1):
        p = points[n] - circle.middle
        q = points[n + 1] - circle.middle
        sector = _triangle(p, q)
        whole += sector
        shared += sector * min(1.0, inscribed / _square(p + q))
    disc = math.pi * 0.25 * inscribed * math.tan(half_turn) / half_turn
    return 100.0 * abs(whole + disc - 2.0 * shared) / disc


@leaf_kernel
def fit_ellipse(points: Array) -> tuple[float, float]:
    """Of the ellipse with the same moments of area: 1 - minor/major axis, and the major's angle."""
    area = 0.0
    spread = 0.0
    mean = 0j
    stretch = 0j
    for n in range(len(points) - 1):
        p = points[n]
        q = points[n + 1]
        sector = _triangle(p, q)
        both = p + q
        area = area + sector
        mean = mean + complex(sector * both.real, sector * both.imag)
        spread += sector * (_square(both) - p.real * q.real - p.imag * q.imag)
        square = both * both - p * q
        stretch += complex(sector * square.real, sector * square.imag)
    mean *= 1.0 / (3.0 * area)
    spread = spread / (6.0 * area) - _square(mean)
    stretch = stretch * (1.0 / (6.0 * area)) - mean * mean
    size = math.sqrt(_square(stretch))
    ratio = (spread - size) / (spread + size)
    angle = 0.5 * math.atan2(stretch.imag, stretch.real)
    return 1.0 - math.sqrt(ratio if ratio > 0.0 else 0.0), angle + math.pi * (angle < 0.0)
