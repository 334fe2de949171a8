"""The barriers to transport on one snapshot: manifolds and eddies over a Lagrangian map."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from hepta_dask.categories import Polarity
from hepta_dask.errors import InputError
from hepta_dask.plots import basemap, lagrangian, style
from hepta_dask.plots.lagrangian import GREYS, MANIFOLD_LINES, UNKNOWN, Background
from hepta_dask.plots.scene import CONTOUR_LINES, Scene
from hepta_dask.plots.source import Source, logger
from hepta_dask.plots.tables import observations
from hepta_dask.result import Result

_DETAIL = 4.0
"""Pixels to a point. Ridges are thin."""


def barriers(
    result: Result,
    time: Any = None,
    *,
    step: int | None = None,
    background: Background = "ftle",
    manifolds: bool = True,
    contours: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map the manifolds of saddles, and the eddies, over FTLE. What a run lacks is left out.

    Parameters
    ----------
    result
        A run with maps from `find_ftle`, manifolds from `find_manifolds`, or both.
    time, step
        The snapshot, by its date or its number from 0. By default, the last that has the most.
    background : {"ftle", "forward", "backward", "lavd"}
        "ftle" is the greater of the forward and the backward exponent.
    manifolds
        Whether to draw the manifolds, and their saddles.
    contours
        Whether to draw the speed contour and the centre of each eddy.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    source = Source(result)
    step = _choose(source, time, step)
    scene = Scene(source, lagrangian.chart_of_maps(source), ax, detail=_DETAIL)
    if scene.raster and (sea := source.sea()) is not None:
        basemap.draw_land(scene.ax, scene.raster, scene.raster.sea(sea))
    keys: list[Artist] = []
    lines = manifolds and "manifolds" in result
    if lines and not (lines := bool(len(lagrangian.lines_on(source, step)["step"]))):
        logger.warning("There are no manifolds on this snapshot. See --start of `hepta manifolds`.")
    points = [_saddles(source, step)] if lines else []
    eddies = None
    if contours and "eddies" in result:
        on_step = lambda chunk: chunk["step"].values == step  # noqa: E731
        points.append(eddies := observations(source.dataset("eddies"), ["polarity"], on_step))
    if points:
        scene.draw_points(pd.concat(points), scale=0.62)
    if lines:
        keys += _draw_manifolds(scene, step)
    if eddies is not None:
        scene.draw_contours(source.dataset("eddies"), eddies, ["speed"])
        keys += [style.key(**style.mark(polarity)) for polarity in style.EDDY_POLARITIES]
        keys.append(style.key(color=style.INK, **CONTOUR_LINES["speed"]))
    if "ftle" in result:
        keys += _draw_map(scene, step, background)
    if keys:
        style.legend_below(scene.ax, keys, scene.width)
    scene.ax.set_title(source.timeline.label(source.timeline.time_of(step)), loc="left")
    return scene.ax


def _choose(source: Source, time: Any, step: int | None) -> int:
    if "ftle" not in source.result and "manifolds" not in source.result:
        raise InputError(
            "This run has no maps and no manifolds. They are made by `hepta ftle RUN` and "
            "`hepta manifolds RUN`."
        )
    maps, lines = (lagrangian.steps_of(source, name) for name in ("ftle", "manifolds"))
    steps = np.union1d(maps, lines)
    if time is None and step is None:
        steps = next((it for it in (np.intersect1d(maps, lines), maps) if len(it)), lines)
    timeline = source.timeline
    keep = np.isin(timeline.steps, steps)
    if step is not None and step in timeline.steps and step not in steps and len(steps):
        nearest = steps[abs(steps - step).argmin()]
        raise InputError(f"Step {step} has no map and no manifolds. The nearest is {nearest}.")
    return replace(timeline, steps=timeline.steps[keep], times=timeline.times[keep]).choose(
        time, step
    )


def _saddles(source: Source, step: int) -> pd.DataFrame:
    """Those that have a manifold."""
    table = observations(source.dataset("tracks"), keep=lambda chunk: chunk["step"].values == step)
    ids = lagrangian.lines_on(source, step)["track_id"].values
    return table[table["id"].isin(ids)].assign(polarity=Polarity.NONE)


def _draw_manifolds(scene: Scene, step: int) -> list[Artist]:
    vertices = lagrangian.manifolds_on(scene.source, step)
    for stability, look in MANIFOLD_LINES.items():
        own = vertices[vertices["stability"] == stability]
        scene.draw_lines(own["x"], own["y"], own["id"], linewidth=1.9, zorder=3.5, **look)
    keys = [
        style.key(**look) for it, look in MANIFOLD_LINES.items() if it in set(vertices["stability"])
    ]
    return [*keys, style.key(**style.mark(Polarity.NONE))]


def _draw_map(scene: Scene, step: int, background: str) -> list[Artist]:
    pixels = _DETAIL * max(scene.width, scene.height)
    maps = lagrangian.MapPixels(scene.source, scene.chart, pixels, background)
    if (found := maps.on(step)) is None:
        return []
    values, veil = found
    colours = ScalarMappable(lagrangian.colour_scale(values), GREYS)
    basemap.draw_pixels(scene.ax, scene.chart, values, cmap=GREYS, norm=colours.norm, zorder=1)
    layer = np.dstack([np.full((*veil.shape, 3), to_rgb(UNKNOWN)), veil])
    basemap.draw_pixels(scene.ax, scene.chart, (255 * layer).astype(np.uint8), zorder=1)
    style.colour_bar(scene.ax, colours, maps.quantity.label, extend="max")
    look: style.Properties = {"facecolor": UNKNOWN, "edgecolor": style.COAST, "linewidth": 0.4}
    return [Patch(label="Particles stopped", **look)] if veil.any() else []
