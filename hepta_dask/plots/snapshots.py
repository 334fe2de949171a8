"""The flow and its stationary points at one time, and at one time after another."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from hepta_dask.arrays import Array, Integers
from hepta_dask.categories import Kind
from hepta_dask.errors import InputError
from hepta_dask.field.units import DAY, duration_text
from hepta_dask.plots import scene as scenery
from hepta_dask.plots import style
from hepta_dask.plots.scene import Scene
from hepta_dask.plots.source import Source
from hepta_dask.plots.tables import observations
from hepta_dask.result import Result

_FRAMES_PER_READ = 32
_FRAME_MILLISECONDS = 120
_FRAME_DETAIL = 1.4
"""Pixels to a point: about what a frame has at matplotlib's usual resolution."""


class _Layers(NamedTuple):
    trail: float
    arrows: bool
    contours: bool
    separatrices: bool


class _Rows(NamedTuple):
    """All that is read from a result for some snapshots."""

    tracks: pd.DataFrame
    eddies: pd.DataFrame | None


def snapshot(
    result: Result,
    time: Any = None,
    *,
    step: int | None = None,
    trail: float = 30.0,
    arrows: bool = True,
    contours: bool = False,
    separatrices: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Map the speed and direction of the flow, with its centres, their trails, and its saddles.

    Parameters
    ----------
    result
        A run of tracks, or a selection from one.
    time, step
        The snapshot, by its date or its number from 0. By default, the last.
    trail
        For how many days back the path of each centre is drawn.
    arrows
        Whether to draw the velocity as arrows.
    contours
        Whether to draw the two contours of each eddy. It needs a run with eddies.
    separatrices
        Whether to draw the streamlines that enter and leave each saddle.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    source, layers = Source(result), _Layers(trail, arrows, contours, separatrices)
    step = source.timeline.choose(time, step)
    rows = _read(source, np.array([step]), layers)
    scene = Scene(source, source.chart, ax)
    _draw(scene, step, rows, layers)
    _explain(scene, step, layers)
    return scene.ax


def animation(
    result: Result,
    *,
    every: int = 1,
    trail: float = 30.0,
    arrows: bool = True,
    contours: bool = False,
    separatrices: bool = False,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Show one in `every` snapshots in turn. The other arguments are those of `snapshot`.

    Write it with ``.save("eddies.gif", writer="pillow")``, or show it with ``.to_jshtml()``.
    """
    if every < 1:
        raise InputError(f"An animation shows one in `every` snapshots, so {every} is too few.")
    source, layers = Source(result), _Layers(trail, arrows, contours, separatrices)
    last, steps = source.timeline.choose(None, None), source.timeline.steps[::every]

    @lru_cache(maxsize=1)
    def read(batch: int) -> _Rows:
        return _read(source, steps[batch * _FRAMES_PER_READ :][:_FRAMES_PER_READ], layers)

    def draw(frame: int) -> list[Artist]:
        scene.clear()
        _draw(scene, int(steps[frame]), read(frame // _FRAMES_PER_READ), layers)
        return []

    read(0)
    scene = Scene(source, source.chart, ax, detail=_FRAME_DETAIL)
    draw(0)
    _explain(scene, last, layers)
    figure = style.root_figure(scene.ax)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)  # Or the map would shift with the width of its title.
    return FuncAnimation(figure, draw, len(steps), interval=_FRAME_MILLISECONDS)


def _read(source: Source, steps: Integers, layers: _Layers) -> _Rows:
    if not layers.trail >= 0:
        raise InputError(f"A trail is a number of days from 0 up, not {layers.trail}.")
    timeline = source.timeline
    times = timeline.times[np.searchsorted(timeline.steps, steps)]

    def shown(chunk: xr.Dataset) -> Array:
        return np.isin(chunk["step"].values, steps)

    def shown_or_trailing(chunk: xr.Dataset) -> Array:
        keep = shown(chunk)
        if layers.trail and keep.any():
            time = chunk["time"].values
            ahead = np.append(times, np.nan)[np.searchsorted(times, time)] - time
            keep |= ahead * timeline.days_per_unit <= layers.trail
        return keep

    names = ("kind", "step", "time", "polarity")
    tracks = observations(source.dataset("tracks"), names, shown_or_trailing)
    if not layers.contours:
        return _Rows(tracks, None)
    return _Rows(tracks, observations(source.dataset("eddies"), ("step", "polarity"), shown))


def _draw(scene: Scene, step: int, rows: _Rows, layers: _Layers) -> None:
    source, tracks = scene.source, rows.tracks
    time, flow = source.timeline.time_of(step), source.snapshot(step)
    points = tracks[tracks["step"] == step]
    scene.draw_flow(flow, layers.arrows)
    scene.draw_points(points)

    age = (time - tracks["time"]) * source.timeline.days_per_unit
    centres = points.loc[points["kind"] == Kind.ELLIPTIC, "id"]
    trails = tracks[tracks["id"].isin(centres) & age.between(0, layers.trail)]
    scene.draw_lines(trails["x"], trails["y"], trails["id"], label="Trail", **scenery.TRAIL_LINE)
    if rows.eddies is not None:
        scene.draw_contours(source.dataset("eddies"), rows.eddies[rows.eddies["step"] == step])
    if layers.separatrices:
        scene.draw_separatrices(flow, points[points["kind"] == Kind.HYPERBOLIC])
    scene.ax.set_title(source.timeline.label(time), loc="left")


def _explain(scene: Scene, step: int, layers: _Layers) -> None:
    """Add the legend and the colour bar."""
    timeline, keys = scene.source.whole_timeline, scenery.point_keys()
    elapsed = (timeline.time_of(step) - timeline.times[0]) * timeline.days_per_unit
    if days := min(layers.trail, elapsed):
        keys.append(style.key(f"Trail of {duration_text(days * DAY)}", **scenery.TRAIL_LINE))
    if layers.contours:
        keys += scenery.contour_keys()
    if layers.separatrices and scene.has_flow:
        keys += [style.key(**look) for look in scenery.SEPARATRIX_LINES.values()]
    style.legend_below(scene.ax, keys, scene.width)
    if scene.has_flow:
        style.colour_bar(scene.ax, scene.colours, scenery.SPEED_LABEL, extend="max")
