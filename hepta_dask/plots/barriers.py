"""The barriers to transport on one snapshot: manifolds and eddies over a Lagrangian map."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from hepta_dask.api.result import Result
from hepta_dask.core.categories import Polarity
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.plots import crowd, lagrangian, style
from hepta_dask.plots.lagrangian import GREYS, MANIFOLD_LINES, UNKNOWN, Background
from hepta_dask.plots.scene import Scene
from hepta_dask.plots.source import Source
from hepta_dask.plots.tables import observations

_DETAIL = 3.0
"""Pixels to a point. Ridges are thin."""
_SADDLE_SPACING = 26.0
"""In points. The manifolds of saddles that are closer than this hide the map."""


def barriers(
    result: Result,
    time: Any = None,
    *,
    step: int | None = None,
    background: Background = "ftle",
    manifolds: bool | None = None,
    contours: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map the manifolds of saddles, and the eddies, over FTLE. What a run lacks is left out.

    Parameters
    ----------
    result : Result
        A run with maps from `find_ftle`, manifolds from `find_manifolds`, or both.
    time, step
        The snapshot, by its date or its number from 0. By default, the last that has the most.
    background : {"ftle", "forward", "backward", "lavd"}
        "ftle" is the greater of the forward and the backward exponent. Exponents are in day⁻¹,
        and LAVD is in radians.
    manifolds : bool, optional
        Whether to draw them, and their saddles. By default, unless they would hide the map.
    contours : bool
        Whether to draw the speed contour and the centre of each eddy.
    ax : matplotlib.axes.Axes, optional
        Plain axes, or cartopy's in any projection. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plots.barriers(result.select(region=(144, 152, 32, 38)))
    >>> ax.figure.savefig("barriers.png", dpi=50)
    """
    source = Source(result)
    step = _choose_step(source, time, step)
    scene = Scene(source, lagrangian.chart_of_maps(source), ax, detail=_DETAIL)
    scene.draw_no_data()
    lines = manifolds is not False and "manifolds" in result
    if lines and not len(lagrangian.lines_on(source, step)["step"]):
        lines = False
        logger.warning(
            "There are no manifolds on this snapshot. `hepta manifolds --start` sets their first."
        )
    saddles = scene.on_map(_read_saddles(source, step)) if lines else []
    crowded = manifolds is None and len(saddles) > scene.room(_SADDLE_SPACING)
    notes = []
    if crowded and step in lagrangian.steps_of(source, "ftle"):
        lines = False
        saddles = []
        notes = ["Manifolds are left out at this scale"]
    chosen = crowd.choose(scene, crowd.read(source, np.array([step])), step, everything=False)
    eddies = chosen.eddies if contours else chosen.eddies[:0]
    scene.fit_marks(len(saddles) + len(eddies))
    if lines:
        scene.draw_points(saddles)
        _draw_manifolds(scene, step)
    if len(eddies):
        scene.draw_eddies(eddies, shade=False)
        scene.draw_contours(source.dataset("eddies"), eddies, ["speed"])
        if chosen.thinned:
            notes.append(chosen.note())
    style.note(scene.ax, ". ".join(notes))
    if "ftle" in result:
        _draw_map(scene, step, background)
    scene.explain()
    scene.ax.set_title(source.timeline.label(source.timeline.time_of(step)), loc="left")
    return scene.ax


def _choose_step(source: Source, time: Any, step: int | None) -> int:
    """Choose among the snapshots with a map or manifolds. By default, the last with the most."""
    if "ftle" not in source.result and "manifolds" not in source.result:
        raise InputError(
            "This run has no maps and no manifolds. They are made by `hepta ftle RUN` and "
            "`hepta manifolds RUN`."
        )
    with_maps = lagrangian.steps_of(source, "ftle")
    with_lines = lagrangian.steps_of(source, "manifolds")
    steps = np.union1d(with_maps, with_lines)
    if time is None and step is None:
        with_both = np.intersect1d(with_maps, with_lines)
        if len(with_both):
            steps = with_both
        elif len(with_maps):
            steps = with_maps
    timeline = source.timeline
    if step is not None and step in timeline.steps and step not in steps and len(steps):
        nearest = steps[abs(steps - step).argmin()]
        raise InputError(f"Step {step} has no map and no manifolds. The nearest is {nearest}.")
    keep = np.isin(timeline.steps, steps)
    timeline = replace(timeline, steps=timeline.steps[keep], times=timeline.times[keep])
    return timeline.choose(time, step)


def _read_saddles(source: Source, step: int) -> pd.DataFrame:
    """Read the saddles of a snapshot that have a manifold."""
    table = observations(source.dataset("tracks"), keep=lambda chunk: chunk["step"].values == step)
    ids = lagrangian.lines_on(source, step)["track_id"].values
    return table[table["id"].isin(ids)].assign(polarity=Polarity.NONE)


def _draw_manifolds(scene: Scene, step: int) -> None:
    vertices = lagrangian.manifolds_on(scene.source, step)
    for stability, look in MANIFOLD_LINES.items():
        own = vertices[vertices["stability"] == stability]
        scene.draw_paths(own["x"], own["y"], own["id"], linewidth=1.3, zorder=3.5, **look)


def _draw_map(scene: Scene, step: int, background: str) -> None:
    maps = lagrangian.MapPixels(scene.source, scene.chart, scene.pixels, background)
    found = maps.sample(step)
    if found is None:
        return
    values, veil = found
    image = scene.draw_pixels(values, cmap=GREYS, norm=lagrangian.colour_scale(values))
    layer = np.dstack([np.full((*veil.shape, 3), to_rgb(UNKNOWN)), veil])
    scene.draw_pixels((255 * layer).astype(np.uint8))
    style.colour_bar(scene.ax, image, maps.quantity.label, extend="max")
    if veil.any():
        look: style.Properties = {"facecolor": UNKNOWN, "edgecolor": style.COAST, "linewidth": 0.4}
        scene.add_key(Patch(label="Particles stopped", **look))
