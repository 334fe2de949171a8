"""Plane geometry of closed contours, whose places are complex numbers in metres."""

import math
from typing import NamedTuple

from hepta_dask.arrays import Array, Records
from hepta_dask.kernels.jit import inline_kernel, kernel

FIT_POINTS = 65
"""A circle is fitted to this many evenly spaced points, the last being the first."""


class Circle(NamedTuple):
    """The least-squares circle of a contour."""

    middle: complex
    radius: float


@inline_kernel
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline_kernel
def length(z: complex) -> float:
    """As `abs`, without its slow guard against overflow."""
    return math.sqrt(_square(z))


@inline_kernel
def _triangle(p: complex, q: complex) -> float:
    """The signed area between the origin and two points."""
    return 0.5 * (p.conjugate() * q).imag


@kernel
def area(contour: Records) -> float:
    """Positive for an anticlockwise contour."""
    total = 0.0
    for n in range(len(contour) - 1):
        total += _triangle(contour[n]["place"], contour[n + 1]["place"])
    return total


@kernel
def encloses(contour: Records, point: complex) -> bool:
    """Whether a contour winds anticlockwise around a point."""
    winding = 0
    for n in range(len(contour) - 1):
        p, q = contour[n]["place"] - point, contour[n + 1]["place"] - point
        if p.imag <= 0.0 < q.imag:
            winding += _triangle(p, q) > 0.0
        elif q.imag <= 0.0 < p.imag:
            winding -= _triangle(p, q) < 0.0
    return winding > 0


@kernel
def resample(contour: Records, points: Array) -> None:
    """Fill `points` at even distances along a contour. The last is the first."""
    perimeter = 0.0
    for n in range(len(contour) - 1):
        perimeter += length(contour[n + 1]["place"] - contour[n]["place"])
    spacing = perimeter / (len(points) - 1)
    filled, passed = 0, 0.0
    for n in range(len(contour) - 1):
        start, side = contour[n]["place"], contour[n + 1]["place"] - contour[n]["place"]
        size = length(side)
        while filled < len(points) - 1 and filled * spacing < passed + size:
            points[filled] = start + side * ((filled * spacing - passed) / size)
            filled += 1
        passed += size
    points[len(points) - 1] = points[0]


@kernel
def fit_circle(points: Array) -> Circle:
    """The circle that minimises Σ(|z - middle|² - radius²)², which is a linear problem."""
    count = len(points) - 1
    mean = 0j
    for n in range(count):
        mean += points[n] * (1.0 / count)
    spread, stretch, skew = 0.0, 0j, 0j
    for n in range(count):
        z = points[n] - mean
        spread, stretch, skew = spread + _square(z), stretch + z * z, skew + z * _square(z)
    shift = (spread * skew - stretch * skew.conjugate()) * (1.0 / (spread**2 - _square(stretch)))
    return Circle(mean + shift, math.sqrt(spread / count + _square(shift)))


@kernel
def shape_error(points: Array, circle: Circle) -> float:
    """The area in the contour or in the circle but not in both, in per cent of the circle's."""
    whole = shared = 0.0
    for n in range(len(points) - 1):
        p, q = points[n] - circle.middle, points[n + 1] - circle.middle
        sector = _triangle(p, q)
        whole += sector
        shared += sector * min(1.0, circle.radius**2 / _square(0.5 * (p + q)))
    disc = math.pi * circle.radius**2
    return 100.0 * (whole + disc - 2.0 * shared) / disc
