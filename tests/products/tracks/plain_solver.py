"""A slow solver that shares no code, and little method, with the kernels.

It lists every time at which anything could happen, finds all the points between each two such
times with a general root finder, and sees what changed. It uses no winding numbers, puncture
directions or keys, and needs a field without ties.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial


def solve(u, v):
    """Return the tracks, as sets of (step, kind, x, y) on snapshots, and the events in intervals.

    An event is (time, change in the number of points).
    """
    w = np.stack([u, v], axis=-1)
    cells = list(np.ndindex(w.shape[1] - 1, w.shape[2] - 1))
    tracks, events, owners = [], [], {}
    for step in range(len(w)):
        points = _points({cell: _corners(w[step], cell) for cell in cells})
        owners = {slot: owners[slot] if slot in owners else _new(tracks) for slot in points}
        for (row, column, kind), (x, y) in points.items():
            owners[row, column, kind].add((step, kind, column + x, row + y))
        if step + 1 < len(w):
            cubes = {cell: _corners(w[step : step + 2], cell) for cell in cells}
            cubes = {cell: cube for cell, cube in cubes.items() if np.isfinite(cube).all()}
            owners = {slot: track for slot, track in owners.items() if slot[:2] in cubes}
            _cross_interval(step, cubes, owners, tracks, events)
    return tracks, events


def _cross_interval(step, cubes, owners, tracks, events):
    candidates = sorted(tau for cube in cubes.values() for tau in _critical_times(cube))
    times = [tau for before, tau in pairwise([0.0, *candidates]) if tau - before > 1e-9]
    for tau, following in pairwise([*times, 1.0]):
        middle = (tau + following) / 2
        now = _points({cell: (1 - middle) * c[0] + middle * c[1] for cell, c in cubes.items()})
        gone, come = owners.keys() - now.keys(), now.keys() - owners.keys()
        if len(gone) == len(come) == 1:
            owners[come.pop()] = owners.pop(gone.pop())
        elif gone or come:
            assert not (gone and come), "two things happened at once"
            events.append((step + tau, len(come) - len(gone)))
            for slot in gone:
                del owners[slot]
            owners.update({slot: _new(tracks) for slot in come})


def _new(tracks):
    tracks.append(set())
    return tracks[-1]


def _corners(w, cell):
    row, column = cell
    return w[..., row : row + 2, column : column + 2, :]


def _points(faces):
    return {
        (*cell, kind): (x, y)
        for cell, face in faces.items()
        if np.isfinite(face).all()
        for x, y, kind in _zeros(face)
    }


def _cross(p, q):
    return p[0] * q[1] - p[1] * q[0]


def _resultant(face):
    """The polynomial in x that vanishes where the velocities on the two rows are parallel."""
    (p, p_end), (q, q_end) = face
    dp, dq = p_end - p, q_end - q
    return [_cross(p, q), _cross(p, dq) + _cross(dp, q), _cross(dp, dq)]


def _zeros(face):
    """(x, y, sign of det J) on a face indexed [y, x, component]."""
    if (face > 0).all(axis=(0, 1)).any() or (face < 0).all(axis=(0, 1)).any():
        return
    for x in _unit_roots(_resultant(face)):
        low, high = (1 - x) * face[:, 0] + x * face[:, 1]
        y = low @ (low - high) / ((low - high) @ (low - high))
        if 0 < y < 1:
            left, right = (1 - y) * face[0] + y * face[1]
            yield x, y, int(np.sign(_cross(right - left, high - low)))


def _unit_roots(coefficients):
    roots = np.roots(coefficients[::-1])
    return [root.real for root in roots if root.imag == 0 and 0 < root.real < 1]


def _critical_times(cube):
    """When a point is on a side of the cell, or two roots meet, in the cell or not."""
    for side in (cube[:, 0], cube[:, 1], cube[:, :, 0], cube[:, :, 1]):
        yield from (tau for _, tau, _ in _zeros(side))
    samples = np.linspace(0, 1, 5)
    quadratics = [_resultant((1 - tau) * cube[0] + tau * cube[1]) for tau in samples]
    quartic = Polynomial.fit(samples, [b * b - 4 * a * c for c, b, a in quadratics], 4)
    yield from _unit_roots(quartic.convert().coef)
