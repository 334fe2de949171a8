"""The streamlines through saddles."""

import numpy as np
import pytest

from hepta_dask.field import Grid, Snapshot
from hepta_dask.products.eddies.separatrices import separatrices


def test_a_drifting_vortex_has_a_loop_and_two_open_branches():
    x, y = np.arange(-6, 6, 0.1), np.arange(-4, 4, 0.05)
    z = x + 1j * y[:, None]
    w = 0.2 + 1j * z * np.exp(-0.5 * np.abs(z) ** 2)
    lines = separatrices(Grid(x, y, False), Snapshot(w.real.copy(), w.imag.copy()), 1e-10, 200)
    assert [(line.saddle, line.unstable) for line in lines] == [(0, False)] * 2 + [(0, True)] * 2
    loops = 0
    for line in lines:
        streamfunction = 0.2 * line.y + np.exp(-0.5 * (line.x**2 + line.y**2))
        assert np.ptp(streamfunction) < 2e-3
        if np.hypot(line.x[-1] - line.x[0], line.y[-1] - line.y[0]) < 0.2:
            loops += 1
            assert line.y.min() < 0
        else:
            assert line.x[-1] == pytest.approx(5.9 if line.unstable else -6, abs=0.1)
    assert loops == 2


def test_branches_run_through_a_seam_to_the_next_saddle():
    nodes = (np.arange(32) + 0.4) * np.pi / 16
    closed = np.append(nodes, nodes[0])
    u, v = np.sin(closed) * np.cos(closed)[:, None], -np.cos(closed) * np.sin(closed)[:, None]
    lines = separatrices(Grid(nodes, nodes, False, 2 * np.pi, 2 * np.pi), Snapshot(u, v), 1e-10, 15)
    assert len(lines) == 16
    for line in lines:
        moves = sorted([np.ptp(line.x), np.ptp(line.y)])
        assert moves == pytest.approx([0, 15 * np.pi / 16], abs=0.1)
