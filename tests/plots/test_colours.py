"""Colours that share a map differ for colour-blind readers too."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from hepta_dask.plots import lagrangian, scene, style

# Machado, Oliveira and Fernandes (2009), at full severity. They act on linear red, green and blue.
SIGHTS = {
    "usual": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
EDDIES = [style.LOOKS[polarity].colour for polarity in style.EDDY_POLARITIES]
PLAINLY = 20
"""In CIELAB, where about 2 is the least that can be seen."""


def difference(one, other, sight):
    linear = np.array([to_rgb(one), to_rgb(other)]).T ** 2.2
    x, y, z = np.cbrt(TO_XYZ @ np.clip(SIGHTS[sight] @ linear, 0, 1) / TO_XYZ.sum(1, keepdims=True))
    return np.linalg.norm(np.diff([116 * y, 500 * (x - y), 200 * (y - z)]))


@pytest.mark.parametrize("sight", SIGHTS)
def test_marks_and_lines_differ_from_each_other_and_eddies_from_any_speed(sight):
    pairs = [(eddy, style.SPEED_COLOURS(at)) for eddy in EDDIES for at in np.linspace(0, 1, 6)]
    pairs += combinations([*EDDIES, *(it["color"] for it in lagrangian.MANIFOLD_LINES.values())], 2)
    pairs.append([it["color"] for it in scene.SEPARATRIX_LINES.values()])
    assert min(difference(*pair, sight) for pair in pairs) > PLAINLY


def test_the_measure_fails_a_red_and_a_green():
    assert difference("#d62728", "#2ca02c", "deutan") < PLAINLY
