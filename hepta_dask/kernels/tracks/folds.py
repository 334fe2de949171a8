"""Births and deaths inside a cell: the sign changes in time of the discriminant, a quartic."""

from typing import NamedTuple

from hepta_dask.core.arrays import Floats
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.tracks.face import Face, Zero, equations, face_between, is_zero, wedge

Bernstein = tuple[float, float, float]
"""A quadratic in τ, as the coefficients of (1-τ)², τ(1-τ) and τ²."""


class Quartic(NamedTuple):
    """The coefficients of a polynomial of degree four, in the basis that its maker names."""

    c0: float
    c1: float
    c2: float
    c3: float
    c4: float


@inline_kernel
def _wedge_in_time(p0: complex, p1: complex, q0: complex, q1: complex) -> Bernstein:
    """Compute the cross product of two vectors that are linear in τ."""
    return wedge(p0, q0), wedge(p0, q1) + wedge(p1, q0), wedge(p1, q1)


@inline_kernel
def _multiply(p: Bernstein, q: Bernstein) -> Quartic:
    """Multiply two quadratics, giving the coefficients of τᵏ(1-τ)⁴⁻ᵏ."""
    return Quartic(
        p[0] * q[0],
        p[0] * q[1] + p[1] * q[0],
        p[0] * q[2] + p[1] * q[1] + p[2] * q[0],
        p[1] * q[2] + p[2] * q[1],
        p[2] * q[2],
    )


@inline_kernel
def _has_sign(p: Bernstein, sign: float) -> bool:
    return (p[0] * sign > 0.0) & (p[1] * sign > 0.0) & (p[2] * sign > 0.0)


@inline_kernel
def jacobian_keeps_sign(lower: Face, upper: Face) -> bool:
    """Tell whether det J surely has one sign in the whole cube, which rules out a fold.

    It is linear in x and y, so its Bernstein coefficients at the four corners bound it.
    """
    south = lower.w10 - lower.w00, upper.w10 - upper.w00
    north = lower.w11 - lower.w01, upper.w11 - upper.w01
    west = lower.w01 - lower.w00, upper.w01 - upper.w00
    east = lower.w11 - lower.w10, upper.w11 - upper.w10
    sign = wedge(south[0], west[0])
    return (
        _has_sign(_wedge_in_time(*south, *west), sign)
        & _has_sign(_wedge_in_time(*south, *east), sign)
        & _has_sign(_wedge_in_time(*north, *west), sign)
        & _has_sign(_wedge_in_time(*north, *east), sign)
    )


@inline_kernel
def discriminant(lower: Face, upper: Face) -> Quartic:
    """Compute D(τ) = B² - 4AC, as the coefficients of τᵏ(1-τ)⁴⁻ᵏ."""
    d = lower.w00, upper.w00
    b = lower.w10 - lower.w00, upper.w10 - upper.w00
    c = lower.w01 - lower.w00, upper.w01 - upper.w00
    a = lower.w11 - lower.w01 - b[0], upper.w11 - upper.w01 - b[1]
    ad = _wedge_in_time(*a, *d)
    bc = _wedge_in_time(*b, *c)
    linear = ad[0] - bc[0], ad[1] - bc[1], ad[2] - bc[2]
    p = _multiply(linear, linear)
    q = _multiply(_wedge_in_time(*a, *b), _wedge_in_time(*c, *d))
    return Quartic(
        p.c0 - 4 * q.c0, p.c1 - 4 * q.c1, p.c2 - 4 * q.c2, p.c3 - 4 * q.c3, p.c4 - 4 * q.c4
    )


@inline_kernel
def most_sign_changes(quartic: Quartic) -> int:
    """Bound the roots in (0, 1) of what `discriminant` returns, by Descartes' rule of signs."""
    a, b, c, d, e = quartic
    return (
        int((a > 0) != (b > 0))
        + int((b > 0) != (c > 0))
        + int((c > 0) != (d > 0))
        + int((d > 0) != (e > 0))
    )


@inline_kernel
def _in_powers(quartic: Quartic) -> Quartic:
    """Convert the coefficients of τᵏ(1-τ)⁴⁻ᵏ to those of τᵏ."""
    a, b, c, d, e = quartic
    return Quartic(a, b - 4 * a, c - 3 * b + 6 * a, d - 2 * c + 3 * b - 4 * a, e - d + c - b + a)


@inline_kernel
def _evaluate(p: Quartic, tau: float) -> float:
    """Evaluate a polynomial in powers of τ, by Horner's rule."""
    return p.c0 + tau * (p.c1 + tau * (p.c2 + tau * (p.c3 + tau * p.c4)))


@inline_kernel
def _differentiate(p: Quartic) -> Quartic:
    return Quartic(p.c1, 2.0 * p.c2, 3.0 * p.c3, 4.0 * p.c4, 0.0)


@leaf_kernel
def _find_root(p: Quartic, low: float, high: float, tolerance: float) -> float:
    """Find a root by Newton's method, bisecting whenever a step would leave the bracket."""
    slope = _differentiate(p)
    positive_below = _evaluate(p, low) > 0.0
    tau = 0.5 * (low + high)
    for _ in range(64):
        value = _evaluate(p, tau)
        if (value > 0.0) == positive_below:
            low = tau
        else:
            high = tau
        step = value / _evaluate(slope, tau)
        if abs(step) <= tolerance or high - low <= tolerance:
            return tau - step if low <= tau - step <= high else tau
        tau = tau - step if low < tau - step < high else 0.5 * (low + high)
    return tau


@inline_kernel
def find_sign_changes(quartic: Quartic, roots: Floats) -> int:
    """Put the sign changes in (0, 1) of what `discriminant` returns into `roots`, in order.

    A polynomial is monotonic between the roots of its derivative, so each order brackets the next.
    """
    count = 0
    highest_order = 3 if most_sign_changes(quartic) > 1 else 0
    for order in range(highest_order, -1, -1):
        p = _in_powers(quartic)
        for _ in range(order):
            p = _differentiate(p)
        roots[count] = 1.0
        low = 0.0
        brackets = count + 1
        count = 0
        for n in range(brackets):
            high = roots[n]
            if (_evaluate(p, low) > 0.0) != (_evaluate(p, high) > 0.0):
                roots[count] = _find_root(p, low, high, 1e-11)
                count += 1
            low = high
    return count


@leaf_kernel
def fold_at(lower: Face, upper: Face, tau: float) -> Zero:
    """Find the double root at a time when the discriminant vanishes, if it is in the cell."""
    face = face_between(lower, upper, tau)
    in_x, in_y = equations(face)
    x = -0.5 * in_x.b / in_x.a
    y = -0.5 * in_y.b / in_y.a
    return Zero(0.0 <= x <= 1.0 and 0.0 <= y <= 1.0 and is_zero(face, x, y), x, y)
