"""One face, against exact arithmetic."""

from fractions import Fraction

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepta_dask.kernels.tracks import face as faces
from hepta_dask.kernels.tracks.face import Face, gradient, velocity, wedge

ray_crossing = numba.njit(error_model="numpy")(faces.ray_crossing)
solve = numba.njit(error_model="numpy")(faces.solve)

small = st.integers(-2, 2).map(float)
nearly_small = st.builds(lambda n, k: n + k * 2.0**-52, small, st.integers(-2, 2))
vectors = st.builds(complex, nearly_small, nearly_small)


@settings(max_examples=500)
@given(vectors, vectors)
def test_a_ray_crossing_is_exact_and_antisymmetric(p, q):
    pu = Fraction(p.real)
    pv = Fraction(p.imag)
    qu = Fraction(q.real)
    qv = Fraction(q.imag)
    crosses = (pv > 0) != (qv > 0) and pu + (qu - pu) * pv / (pv - qv) > 0
    assert ray_crossing(p, q) == (crosses and (1 if qv > pv else -1))
    assert ray_crossing(q, p) == -ray_crossing(p, q)


@settings(max_examples=500)
@given(st.builds(Face, vectors, vectors, vectors, vectors))
def test_a_zero_is_a_zero_however_degenerate_the_face(face):
    for zero in solve(face):
        assert not zero.found or (0 <= zero.x <= 1 and 0 <= zero.y <= 1)
        assert not zero.found or abs(velocity(face, zero.x, zero.y)) < 1e-8


def test_a_face_holds_one_zero_of_each_index():
    def w(x, y):  # Zero at (0.2, 0.2) and (0.8, 0.8).
        return complex((x - 0.5) * (y - 0.5) - 0.09, y - x)

    face = Face(w(0, 0), w(1, 0), w(0, 1), w(1, 1))
    for zero, index, place in zip(solve(face), (1, -1), (0.8, 0.2), strict=True):
        assert zero == (True, pytest.approx(place), pytest.approx(place))
        assert np.sign(wedge(*gradient(face, zero.x, zero.y))) == index
