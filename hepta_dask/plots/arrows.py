"""Arrows of velocity, and the key to their length."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.path import Path

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.plots import style
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.raster import Flow, Raster

_SPACING = 10.0
"""In points."""
_LONGEST = 1.8 * _SPACING
"""The length of an arrow at the top of the scale of speed."""
_WIDTH = 0.47
_HEAD_WIDTH = 5.0
_HEAD_LENGTH = 6.0
"""Of the shaft in points, and of the head in widths of the shaft."""
_LEAST_LIKENESS = 0.4
"""The mean cosine of the angle between neighbours, from which arrows can be followed."""
_LOOK: style.Properties = {"color": "#22303c", "alpha": 0.65}


class Arrows(NamedTuple):
    """Rows and columns of places on a chart, and the velocity at each, which may be NaN."""

    x: Floats
    y: Floats
    velocity: Array


def sample(raster: Raster, flow: Flow, width: float) -> Arrows:
    """Pick the velocity at even spaces, on a map that is `width` points wide."""
    stride = max(round(_SPACING * raster.x.shape[1] / width), 1)
    some = np.s_[stride // 2 :: stride, stride // 2 :: stride]
    return Arrows(raster.x[some], raster.y[some], flow.velocity[some])


def are_coherent(arrows: Arrows) -> bool:
    """Tell whether neighbours point alike. Arrows that are an eddy or more apart are only noise."""
    heading = np.angle(arrows.velocity)
    turns = np.concatenate([np.diff(heading, axis=axis).ravel() for axis in (0, 1)])
    turns = turns[np.isfinite(turns)]
    return bool(len(turns) and np.cos(turns).mean() > _LEAST_LIKENESS)


def draw(ax: Axes, chart: Chart, arrows: Arrows, fastest: float) -> Artist:
    """Draw arrows to a scale that suits speeds up to `fastest`."""
    x, y, velocity = (values[np.isfinite(arrows.velocity)] for values in arrows)
    turned = chart.direction(x, y, velocity)
    shape = {"width": _WIDTH / 72, "headwidth": _HEAD_WIDTH, "headlength": _HEAD_LENGTH}
    scale = {"units": "inches", "scale_units": "inches", "scale": fastest * 72 / _LONGEST}
    place = {"pivot": "middle", "minlength": 0, "zorder": 1.5}
    look: style.Properties = _LOOK | shape | scale | place
    return ax.quiver(x, y, turned.real, turned.imag, **look)


def key(fastest: float) -> Artist:
    """Make a legend's entry: an arrow of a round speed, as long as it would be on the map."""
    speeds = 10.0 ** np.floor(np.log10(fastest)) * np.array([1, 2, 3, 5])
    speed = speeds[speeds <= fastest * (1 + 1e-9)][-1]
    length = _LONGEST * speed / fastest
    tip = length / 2
    shaft = _WIDTH / 2
    neck = tip - _HEAD_LENGTH * _WIDTH
    half = [(-tip, shaft), (neck, shaft), (neck, _HEAD_WIDTH * shaft), (tip, 0.0)]
    outline = Path([*half, *((x, -y) for x, y in half[-2::-1]), half[0]], closed=True)
    look = {"marker": outline, "markersize": length, "markeredgewidth": 0, "linestyle": "none"}
    return style.key(f"{speed:g} m s$^{{-1}}$", **_LOOK | look)
