"""The flow, its eddies and its stationary points at one time, and at one time after another."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from hepta_dask.api.result import Result
from hepta_dask.core.arrays import Array, Integers
from hepta_dask.errors import InputError
from hepta_dask.field.units import DAY, duration_text
from hepta_dask.plots import crowd, style
from hepta_dask.plots.scene import SPEED_LABEL, TRAIL_LINE, Scene
from hepta_dask.plots.source import Source

_FRAMES_PER_READ = 32
_FRAME_MILLISECONDS = 120
_FRAME_DETAIL = 1.4
"""Pixels to a point: about what a frame has at matplotlib's usual resolution."""


class _Layers(NamedTuple):
    """The options of `snapshot` that say what is drawn."""

    trail: float
    arrows: bool | None
    contours: bool
    separatrices: bool
    most: int | None


def snapshot(
    result: Result,
    time: Any = None,
    *,
    step: int | None = None,
    trail: float = 30.0,
    arrows: bool | None = None,
    contours: bool = False,
    separatrices: bool = False,
    most: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the flow on one snapshot, with its eddies and their trails, its centres and its saddles.

    Speed is in m/s. An eddy is a triangle on its shaded speed contour, and any other centre is a
    dot or a ring.

    Parameters
    ----------
    result : Result
        A run of tracks, or a selection from one. A selected region frames the map.
    time : str or date, optional
        The snapshot, by its date. By default, the last.
    step : int, optional
        The snapshot, by its number from 0.
    trail : float
        For how many days back the path of each eddy is drawn, or of each centre if there are none.
    arrows : bool, optional
        Whether to draw the velocity as arrows. By default, if they are close enough to follow.
    contours : bool
        Whether to outline the two contours of each eddy. It needs a run with eddies.
    separatrices : bool
        Whether to draw the streamlines that enter and leave each saddle.
    most : int, optional
        The most marks to draw. By default, as many as the map has room for. Saddles and other
        centres are left out first, and then the weakest eddies.
    ax : matplotlib.axes.Axes, optional
        Plain axes, or cartopy's in any projection. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plots.snapshot(result, step=2, contours=True)
    >>> ax.get_title("left")
    '2020-01-03'

    On a projection of your own, with a station on top:

    >>> import cartopy.crs as ccrs
    >>> _, ax = plt.subplots(subplot_kw={"projection": ccrs.LambertConformal(150, 34)})
    >>> _ = plots.snapshot(result, ax=ax).plot(150, 33, "k*", transform=ccrs.PlateCarree())
    """
    source = Source(result)
    layers = _Layers(trail, arrows, contours, separatrices, most)
    step = source.timeline.choose(time, step)
    rows = _read(source, np.array([step]), layers)
    scene = Scene(source, source.chart, ax)
    _draw(scene, step, rows, layers, None)
    _explain(scene)
    return scene.ax


def animation(
    result: Result,
    *,
    every: int = 1,
    trail: float = 30.0,
    arrows: bool | None = None,
    contours: bool = False,
    separatrices: bool = False,
    most: int | None = None,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Show the map of `snapshot` for one snapshot after another, on the scales of the first.

    Parameters
    ----------
    result : Result
        A run of tracks, or a selection from one. A selected period limits the frames.
    every : int
        One in so many snapshots is shown.
    trail, arrows, contours, separatrices, most, ax
        As in `snapshot`. `trail` is in days.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Write it with ``.save("eddies.gif", writer="pillow")``, or show it with ``.to_jshtml()``.

    Examples
    --------
    >>> _, ax = plt.subplots(figsize=(4, 3))
    >>> film = plots.animation(result.select(end="2020-01-03"), every=2, ax=ax)
    >>> film.save("eddies.gif", writer="pillow")
    """
    if every < 1:
        raise InputError(f"An animation shows one in `every` snapshots, so {every} is too few.")
    source = Source(result)
    layers = _Layers(trail, arrows, contours, separatrices, most)
    source.timeline.choose(None, None)  # It refuses a period with no snapshot.
    steps = source.timeline.steps[::every]

    @lru_cache(maxsize=1)
    def read(batch: int) -> crowd.SnapshotRows:
        first = batch * _FRAMES_PER_READ
        return _read(source, steps[first : first + _FRAMES_PER_READ], layers)

    def draw(frame: int) -> list[Artist]:
        scene.clear()
        _draw(scene, int(steps[frame]), read(frame // _FRAMES_PER_READ), layers, everything)
        return []

    rows = read(0)
    scene = Scene(source, source.chart, ax, detail=_FRAME_DETAIL)
    everything = _draw(scene, int(steps[0]), rows, layers, None)
    crowd.explain_later_frames(scene, everything)
    if days := _days_of_trail(source, int(steps[-1]), layers):
        # The legend is drawn once, so it names the full trail and not the first frame's.
        first_days = _days_of_trail(source, int(steps[0]), layers)
        scene.keys.pop(_trail_label(first_days), None)
        scene.add_key(style.key(_trail_label(days), **TRAIL_LINE))
    _explain(scene)
    figure = style.root_figure(scene.ax)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)  # Or the map would shift with the width of its title.
    return FuncAnimation(figure, draw, len(steps), interval=_FRAME_MILLISECONDS)


def _read(source: Source, steps: Integers, layers: _Layers) -> crowd.SnapshotRows:
    """Check the options, and read the rows that these snapshots and their trails need."""
    if not layers.trail >= 0:
        raise InputError(f"A trail is a number of days from 0 up, not {layers.trail}.")
    if layers.most is not None and layers.most < 0:
        raise InputError(f"`most` is a number of marks from 0 up, not {layers.most}.")
    if layers.contours:
        source.dataset("eddies")  # It says how to find them, if there are none.
    timeline = source.timeline
    times = timeline.times[np.searchsorted(timeline.steps, steps)]

    def trailing(chunk: xr.Dataset) -> Array:
        time = chunk["time"].values
        next_drawn = np.append(times, np.nan)[np.searchsorted(times, time)]  # NaN after the last.
        ahead = next_drawn - time
        return ahead * timeline.days_per_unit <= layers.trail

    return crowd.read(source, steps, trailing if layers.trail else None)


def _draw(
    scene: Scene, step: int, rows: crowd.SnapshotRows, layers: _Layers, everything: bool | None
) -> bool:
    """Draw one snapshot, and return whether every point was drawn.

    `everything` decides that, unless it is None.
    """
    source = scene.source
    time = source.timeline.time_of(step)
    flow = source.snapshot(step)
    scene.draw_flow(flow, layers.arrows)
    chosen = crowd.choose(scene, rows, step, layers.most, everything)
    crowd.draw(scene, chosen, all_saddles=layers.separatrices)
    if days := _days_of_trail(source, step, layers):
        leaders = chosen.eddies if len(chosen.eddies) else chosen.points.query("polarity != 0")
        table: pd.DataFrame = rows.eddies if len(chosen.eddies) else rows.tracks
        age = (time - table["time"]) * source.timeline.days_per_unit
        trails = table[table["id"].isin(leaders["id"]) & age.between(0, layers.trail)]
        label = _trail_label(days)
        scene.draw_paths(trails["x"], trails["y"], trails["id"], label=label, **TRAIL_LINE)
    if layers.contours:
        scene.draw_contours(source.dataset("eddies"), chosen.eddies)
    if layers.separatrices:
        scene.draw_separatrices(flow, chosen.saddles)
    scene.ax.set_title(source.timeline.label(time), loc="left")
    style.note(scene.ax, chosen.note(all_saddles=layers.separatrices))
    return chosen.everything


def _days_of_trail(source: Source, step: int, layers: _Layers) -> float:
    """Measure the trail on a snapshot, which reaches back no further than the record."""
    timeline = source.whole_timeline
    return min(layers.trail, (timeline.time_of(step) - timeline.times[0]) * timeline.days_per_unit)


def _trail_label(days: float) -> str:
    return f"Trail of {duration_text(days * DAY)}"


def _explain(scene: Scene) -> None:
    """Add the legend and the colour bar."""
    scene.explain()
    if scene.has_flow:
        style.colour_bar(scene.ax, scene.colours, SPEED_LABEL, extend="max")
