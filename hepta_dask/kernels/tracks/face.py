"""The zeros of a bilinear vector field on the unit square.

A velocity is the complex number u + iv. On a face it is w = a·xy + b·x + c·y + d, which has at
most one zero of each index. The faces of a space-time cube are all of this form.
"""

import math
from typing import NamedTuple

from hepta_dask.kernels.jit import inline_kernel, leaf_kernel

RESIDUAL = 1e-12
"""The speed at a well-computed zero, at most, as a fraction of the speeds at the corners."""


class Face(NamedTuple):
    """The velocity at (x, y) = (0, 0), (1, 0), (0, 1) and (1, 1)."""

    w00: complex
    w10: complex
    w01: complex
    w11: complex


class Zero(NamedTuple):
    """The zero of one index, if the face has it."""

    found: bool
    x: float
    y: float


class Quadratic(NamedTuple):
    """The equation a·s² + b·s + c = 0."""

    a: float
    b: float
    c: float


@inline_kernel
def wedge(p: complex, q: complex) -> float:
    """Compute the cross product p∧q."""
    return p.real * q.imag - p.imag * q.real


@inline_kernel
def between(p: complex, q: complex, fraction: float) -> complex:
    """Interpolate linearly, in a form that is exact at both ends."""
    rest = 1.0 - fraction
    return complex(rest * p.real + fraction * q.real, rest * p.imag + fraction * q.imag)


@inline_kernel
def face_between(lower: Face, upper: Face, fraction: float) -> Face:
    """Interpolate the face at a fraction of the interval between two snapshots."""
    return Face(
        between(lower.w00, upper.w00, fraction),
        between(lower.w10, upper.w10, fraction),
        between(lower.w01, upper.w01, fraction),
        between(lower.w11, upper.w11, fraction),
    )


@inline_kernel
def velocity(face: Face, x: float, y: float) -> complex:
    """Interpolate the velocity at (x, y)."""
    return between(between(face.w00, face.w10, x), between(face.w01, face.w11, x), y)


@inline_kernel
def gradient(face: Face, x: float, y: float) -> tuple[complex, complex]:
    """Compute ∂w/∂x and ∂w/∂y. Their cross product is det J."""
    along_x = between(face.w10 - face.w00, face.w11 - face.w01, y)
    along_y = between(face.w01 - face.w00, face.w11 - face.w10, x)
    return along_x, along_y


@inline_kernel
def speed(w: complex) -> float:
    """Compute |u| + |v|, which is all that comparisons of size need."""
    return abs(w.real) + abs(w.imag)


@inline_kernel
def scale(face: Face) -> float:
    """Add up the sizes of the velocities at the corners."""
    return speed(face.w00) + speed(face.w10) + speed(face.w01) + speed(face.w11)


@leaf_kernel
def _product_error(p: float, q: float) -> float:
    """Compute exactly what rounding took from p·q (Dekker's product)."""
    splitter = 2.0**27 + 1.0
    p_high = splitter * p - (splitter * p - p)
    q_high = splitter * q - (splitter * q - q)
    p_low = p - p_high
    q_low = q - q_high
    return ((p_high * q_high - p * q) + p_high * q_low + p_low * q_high) + p_low * q_low


@inline_kernel
def ray_crossing(p: complex, q: complex) -> int:
    """Count the signed crossing of the positive u axis by the velocity from p to q.

    The sign of p∧q is exact, and a true tie falls as if the origin lay a hair to the right and less
    than a hair up. Reversing the edge negates the result, so faces that share it agree.
    """
    rise = int(q.imag > 0.0) - int(p.imag > 0.0)
    turn = wedge(p, q)
    if turn == 0.0:
        turn = _product_error(p.real, q.imag) - _product_error(p.imag, q.real)
    return rise * int(rise * turn > 0.0)


@inline_kernel
def winding_number(face: Face) -> int:
    """Add up the indices of the zeros on a face: -1, 0 or +1."""
    return (
        ray_crossing(face.w00, face.w10)
        + ray_crossing(face.w10, face.w11)
        + ray_crossing(face.w11, face.w01)
        + ray_crossing(face.w01, face.w00)
    )


@inline_kernel
def equations(face: Face) -> tuple[Quadratic, Quadratic]:
    """Form the equations of x and y at a zero. They share their discriminant, (det J)²."""
    b = face.w10 - face.w00
    c = face.w01 - face.w00
    d = face.w00
    a = (face.w11 - face.w01) - b
    ad = wedge(a, d)
    bc = wedge(b, c)
    in_x = Quadratic(wedge(a, b), ad - bc, wedge(c, d))
    in_y = Quadratic(wedge(a, c), ad + bc, wedge(b, d))
    return in_x, in_y


@inline_kernel
def _root(equation: Quadratic, sign: int, root_of_discriminant: float) -> float:
    """Find the root at which the slope has this sign, in the form that is free of cancellation."""
    slope = sign * root_of_discriminant
    alike = sign * equation.b > 0.0
    numerator = -2.0 * equation.c if alike else slope - equation.b
    denominator = equation.b + slope if alike else 2.0 * equation.a
    return numerator / denominator


@inline_kernel
def _clamp(value: float) -> float:
    """Bring a value into [0, 1]. NaN becomes 0."""
    return min(value, 1.0) if value > 0.0 else 0.0


@inline_kernel
def _margin(x: float, y: float) -> float:
    """Measure how far inside the face a position is. It is negative outside."""
    return 0.5 - max(abs(x - 0.5), abs(y - 0.5))


@leaf_kernel
def _slowest(p: complex, q: complex) -> float:
    """Find the fraction of the way from p to q at which the speed is least."""
    step = q - p
    return _clamp(-(p.real * step.real + p.imag * step.imag) / (step.real**2 + step.imag**2))


@leaf_kernel
def _polish(face: Face, x: float, y: float) -> Zero:
    """Find the slowest position in line with (x, y) or on an edge.

    Where zeros nearly fill a curve, rounding decides x and y separately, and they may not agree.
    """
    best = Zero(True, x, y)
    least = speed(velocity(face, x, y))
    good = RESIDUAL * scale(face)
    for line_x, line_y in ((x, y), (0.0, 0.0), (1.0, 1.0)):
        across = _slowest(velocity(face, 0.0, line_y), velocity(face, 1.0, line_y))
        up = _slowest(velocity(face, line_x, 0.0), velocity(face, line_x, 1.0))
        for trial in (Zero(True, across, line_y), Zero(True, line_x, up)):
            residual = speed(velocity(face, trial.x, trial.y))
            if least > good and residual < least:
                best = trial
                least = residual
    return best


@inline_kernel
def _settle(face: Face, x: float, y: float) -> Zero:
    """Place a zero that is known to be on the face, whatever rounding did to its position."""
    x = _clamp(x)
    y = _clamp(y)
    if speed(velocity(face, x, y)) > RESIDUAL * scale(face):
        return _polish(face, x, y)
    return Zero(True, x, y)


@inline_kernel
def surrounds_zero(face: Face) -> bool:
    """Tell whether the velocities at the corners may surround a zero.

    They do not if they lie in one half-plane, as they do if one has the rest to its left.
    """
    a, b, c, d = face
    ab = wedge(a, b)
    ac = wedge(a, c)
    ad = wedge(a, d)
    bc = wedge(b, c)
    bd = wedge(b, d)
    cd = wedge(c, d)
    return not (
        (ab > 0.0) & (ac > 0.0) & (ad > 0.0)
        | (ab < 0.0) & (bc > 0.0) & (bd > 0.0)
        | (ac < 0.0) & (bc < 0.0) & (cd > 0.0)
        | (ad < 0.0) & (bd < 0.0) & (cd < 0.0)
    )


@inline_kernel
def solve(face: Face) -> tuple[Zero, Zero]:
    """Find the zeros of index +1 and -1.

    The winding number counts them first, so neighbouring faces never both claim or both miss one.
    """
    none = Zero(False, 0.0, 0.0)
    winding = winding_number(face)
    in_x, in_y = equations(face)
    discriminant = in_x.b**2 - 4.0 * in_x.a * in_x.c
    size = math.sqrt(max(discriminant, 0.0))
    if winding != 0:
        zero = _settle(face, _root(in_x, -winding, size), _root(in_y, winding, size))
        return (zero, none) if winding > 0 else (none, zero)
    x0 = _root(in_x, -1, size)
    y0 = _root(in_y, 1, size)
    x1 = _root(in_x, 1, size)
    y1 = _root(in_y, -1, size)
    # Both are inside or neither is, so the one farther from the edge decides.
    if (discriminant > 0.0) & (_margin(x0, y0) + _margin(x1, y1) > 0.0):
        positive = _settle(face, x0, y0)
        negative = _settle(face, x1, y1)
        if is_zero(face, positive.x, positive.y) and is_zero(face, negative.x, negative.y):
            return positive, negative
    return none, none


@leaf_kernel
def is_zero(face: Face, x: float, y: float) -> bool:
    """Tell whether a computed root is real, and not made by rounding on a degenerate face."""
    return speed(velocity(face, x, y)) <= 1e3 * RESIDUAL * scale(face)
