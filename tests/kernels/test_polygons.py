"""The one rule for a point in a polygon, and the scan of a lattice that must agree with it."""

import numpy as np
import pytest

from hepta_dask.kernels.analysis.bounds import Topology
from hepta_dask.kernels.analysis.cover import Gaps, add_cover
from hepta_dask.kernels.polygons import Outlines, contains, encloses

SQUARE = np.array([0, 2, 2 + 2j, 2j, 0])


def holds(vertices, point):
    outlines = Outlines(vertices.real[None].copy(), vertices.imag[None].copy())
    return contains(outlines, 0, point.real, point.imag, 0)


def test_only_encloses_minds_which_way_a_polygon_runs():
    assert holds(SQUARE, 1 + 1j)
    assert holds(SQUARE[::-1], 1 + 1j)
    assert encloses(SQUARE, len(SQUARE), 1 + 1j)
    assert not encloses(SQUARE[::-1], len(SQUARE), 1 + 1j)


@pytest.mark.parametrize("point", [2 + 1j, 1 + 2j, 2 + 2j])
def test_a_point_on_a_shared_edge_is_in_one_polygon(point):
    tiles = [SQUARE + corner for corner in SQUARE[:4]]
    held = [holds(tile, point) for tile in tiles]
    assert sum(held) == 1
    assert [encloses(tile, len(tile), point) for tile in tiles] == held


def test_the_cover_of_a_lattice_is_what_contains_says_across_seams():
    """Scan polygons that are narrower than a period, on axes that both repeat."""
    period = 8.0
    axis = np.arange(period)
    # Whole numbers put many nodes on edges and vertices, and the polygons cross themselves.
    x, y = np.random.default_rng(0).integers(-3, 5, (2, 20, 7)).astype(float)
    outlines = Outlines(x, y)
    layers = np.arange(len(x))
    counts = np.zeros((len(x), len(axis), len(axis)), np.int32)
    no_gaps = Gaps(np.full(counts.shape[1:], -1), np.zeros((len(x), 0), np.uint8))
    topology = Topology(False, period, period)
    add_cover(counts, layers, layers, outlines, (axis, axis), topology, no_gaps)

    unwrapped = np.where(axis > 4, axis - period, axis)
    assert counts.any()
    for (layer, row, column), count in np.ndenumerate(counts):
        assert count == contains(outlines, layer, unwrapped[column], unwrapped[row], 0)
