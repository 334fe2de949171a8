"""An island or a few missing nodes do not cut an eddy down."""

import numpy as np
import pytest
from scipy import ndimage

from hepta_dask.kernels.eddies.islands import find_islands
from hepta_dask.outputs.eddy_format import Boundary
from tests.products.eddies.oceans import CELL, CORIOLIS, build, hill, on_plane, plane, story


def vortex(steps=1):
    return story(lambda t, z: hill(z, 24.3 + 12 * t + 20.4j, 6.0), steps)


@pytest.mark.parametrize("streamfunction", [False, True])
@pytest.mark.parametrize(("column", "side"), [(24, 1), (23, 3), (27, 1), (29, 3), (33, 4)])
def test_an_eddy_has_its_size_wherever_the_island_is(tmp_path, streamfunction, column, side):
    heights = vortex()
    whole = on_plane(heights, tmp_path, streamfunction=streamfunction).eddies
    heights[0, 20 : 20 + side, column : column + side] = np.nan
    holed = on_plane(heights, tmp_path, streamfunction=streamfunction).eddies
    for name in ("speed_radius", "speed_average", "effective_radius", "amplitude"):
        tolerance = 0.03 if name.startswith("speed") else 0.1
        assert holed[name].item() == pytest.approx(whole[name].item(), rel=tolerance)


def test_an_eddy_keeps_its_id_as_its_centre_passes_over_a_hole(tmp_path):
    heights = vortex(25)
    heights[:, 20, 30] = np.nan
    table = on_plane(heights, tmp_path).table()
    assert table.id.tolist() == [0] * 25
    assert table.x.values / CELL == pytest.approx(24.3 + np.arange(25) / 2, abs=0.3)
    assert (table.track_id < 0).tolist() == (abs(table.x / CELL - 30) < 1).tolist()
    assert (table.track_id < 0).any()


@pytest.mark.parametrize(("largest", "cells"), [(8, 7), (9, 18)])
def test_a_larger_island_is_a_coast(tmp_path, largest, cells):
    heights = vortex()
    heights[0, 19:22, 32:35] = np.nan
    eddies = on_plane(heights, tmp_path, max_island=largest).eddies
    assert eddies.boundary.item() == (Boundary.COAST if largest < 9 else Boundary.DOMAIN_EDGE)
    assert eddies.effective_radius.item() / CELL == pytest.approx(cells, abs=1)


def test_an_eddy_cannot_be_mostly_island(tmp_path):
    heights = story(lambda _, z: hill(z, 21.5 + 21.5j, 2.0) + 0.012 * z.real, 1)
    assert on_plane(heights, tmp_path, streamfunction=True).eddies.sizes["obs"] == 1
    heights[0, 20:24, 20:24] = np.nan
    assert on_plane(heights, tmp_path, streamfunction=True).eddies.sizes["obs"] == 0


def test_an_island_may_lie_across_the_seams(tmp_path):
    heights = vortex()
    heights[0, 20:22, 28:30] = np.nan
    reading = {"coriolis": CORIOLIS, "periodic": "xy"}
    middle, corner = (
        build(plane(part), tmp_path, reading=reading).table().query("polarity == -1")
        for part in (heights, np.roll(heights, (19, 31), (1, 2)))
    )
    assert middle.speed_radius.item() == pytest.approx(6 * CELL, rel=0.03)
    assert corner.speed_radius.item() == pytest.approx(middle.speed_radius.item(), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_islands_are_the_small_groups_that_touch_no_edge(seed):
    land = np.random.default_rng(seed).random((40, 50)) < 0.3
    labels, _ = ndimage.label(np.pad(land, 1, constant_values=True), np.ones((3, 3)))
    expected = land & (np.bincount(labels.ravel())[labels] <= 6)[1:-1, 1:-1]
    found = find_islands(np.where(land, np.nan, 0.0), land.shape, (0.0, 0.0), 6)
    assert sorted(found.tolist()) == np.argwhere(expected).tolist()


def test_one_missing_node_leaves_both_eddies(shared_data, tmp_path):
    cases = shared_data.parent / "cases"
    clean, holed = (build(cases / it, tmp_path).table() for it in ("clean.nc", "one_node_island"))
    assert holed.id.tolist() == clean.id.tolist() == [0] * 6 + [1] * 6
    assert holed.speed_radius.values == pytest.approx(clean.speed_radius.values, rel=0.03)
    assert holed[["lon", "lat"]].values == pytest.approx(clean[["lon", "lat"]].values, abs=0.03)
