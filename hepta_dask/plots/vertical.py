"""The vertical axes of eddies: where they lean to, and how far."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from hepta_dask.api.result import Result
from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Kind, Polarity
from hepta_dask.errors import InputError
from hepta_dask.plots import style, tables
from hepta_dask.plots.basemap import Basemap
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.graticule import length_unit
from hepta_dask.plots.projected import projection_of
from hepta_dask.plots.source import Source

if TYPE_CHECKING:
    from cartopy.crs import Projection


def vertical_axes(
    result: Result,
    time: Any = None,
    *,
    step: int | None = None,
    most: int = 20,
    projection: "Projection | None" = None,
    fig: style.AnyFigure | None = None,
) -> style.AnyFigure:
    """Draw the tallest vertical axes of centres, from above and from the side.

    Depths are in m, or pressures in hPa. The side view gives each level's distance from the top.

    Parameters
    ----------
    result : Result
        A run of `find_axes`, or a selection from one.
    time, step
        The snapshot, by its date or its number from 0. By default, the last.
    most : int
        The most axes to draw.
    projection : cartopy.crs.Projection, optional
        By default longitude and latitude, or polar stereographic near a pole.
    fig : matplotlib.figure.Figure or SubFigure, optional
        An empty one with a constrained layout. By default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure
        The figure that was drawn on.

    Examples
    --------
    >>> above, side = plots.vertical_axes(axes_result).axes
    >>> side.get_ylabel()
    'Depth (m)'
    """
    if most < 1:
        raise InputError(f"The figure needs at least one axis, so `most` cannot be {most}.")
    source = Source(result)
    dataset = source.dataset("axes")
    chart = source.chart
    timeline = source.timeline
    step = timeline.choose(time, step)

    def wanted(chunk: xr.Dataset) -> Array:
        return (chunk["step"].values == step) & (chunk["kind"].values == Kind.ELLIPTIC)

    def height(chunk: xr.Dataset) -> Array:
        return (chunk["bottom"] - chunk["top"]).values

    # An axis that is not wanted costs nothing, and so is left out.
    tallest = tables.foremost(dataset, most, rank=height, cost=wanted)
    vertical = "pressure" if "pressure" in dataset else "depth"
    table = tables.observations(tallest, (vertical, "polarity")).rename(columns={vertical: "depth"})
    label = {"depth": "Depth (m)", "pressure": "Pressure (hPa)"}[vertical]
    table["polarity"] = tables.path_polarity(table)
    tops = table.drop_duplicates("id")

    fig = fig or style.new_figure(11.0, float(np.clip(6.2 * chart.slenderness, 3.0, 6.5)) + 1.5)
    columns = fig.add_gridspec(1, 2, width_ratios=(2.3, 1.0))
    above = fig.add_subplot(columns[0], projection=projection or projection_of(chart))
    side = fig.add_subplot(columns[1])
    base = Basemap(source, chart, above)
    base.draw_no_data()
    if table.empty:
        style.say_nothing_found(above, "No axes of centres")
    else:
        _draw_from_above(above, base.chart, table, label)
        _draw_from_the_side(side, chart, table, label)
    for polarity in tops["polarity"].unique():
        base.add_key(style.key(**_line_of(polarity)))
    base.draw_marks("axes", tops["x"], tops["y"], tops["polarity"], 9.0)
    style.legend_outside(fig, [base.keys], base.width)
    which = (
        f"The {most} tallest axes" if len(tops) == most > 1 else style.counted(len(tops), "axes")
    )
    when = timeline.label(timeline.time_of(step))
    above.set_title(f"(a) {which}, {when}", loc="left")
    side.set_title("(b) From the side", loc="left")
    return fig


def _line_of(polarity: Polarity) -> style.Properties:
    return style.mark_of("axes", polarity) | {"linestyle": style.LOOKS[polarity].line}


def _draw_from_above(ax: Axes, chart: Chart, table: pd.DataFrame, label: str) -> None:
    """Draw each axis on the map, coloured by depth."""
    x, y, depth, ids = (table[name].to_numpy() for name in ("x", "y", "depth", "id"))
    starts = np.column_stack(chart.project(x[:-1], y[:-1]))
    steps = np.column_stack(chart.offsets(x[1:], y[1:], x[:-1], y[:-1]))
    joined = ids[1:] == ids[:-1]
    lines = LineCollection(
        list(np.stack([starts, starts + steps], axis=1)[joined]),
        array=((depth[1:] + depth[:-1]) / 2)[joined],
        norm=Normalize(min(depth.min(), 0.0), depth.max()),
        cmap="viridis_r",
        linewidths=2.2,
        capstyle="round",
        zorder=4,
        transform=ax.transData,
    )
    ax.add_collection(lines, autolim=False)
    style.colour_bar(ax, lines, label).ax.invert_yaxis()


def _draw_from_the_side(ax: Axes, chart: Chart, table: pd.DataFrame, label: str) -> None:
    """Plot the distance of each axis from its top, against depth."""
    top = table.groupby("id")[["x", "y"]].transform("first")
    steps = np.array(chart.offsets(table["x"], table["y"], top["x"], top["y"]))
    middle = np.array(chart.project(top["x"], top["y"])) + steps / 2
    offset = np.hypot(*(steps * chart.metres_per_unit(*middle)))
    unit, metres = length_unit(offset.max())
    for _, axis in table.assign(offset=offset / metres).groupby("id"):
        line = _line_of(axis["polarity"].iloc[0])
        ax.plot(axis["offset"], axis["depth"], linewidth=1.0, markevery=[0], clip_on=False, **line)
    ax.set(xlabel=f"Distance from the top ({unit})", ylabel=label)
    ax.set(
        xlim=(0.0, None),
        ylim=(1.03 * max(table["depth"].max(), 0.0), min(table["depth"].min(), 0.0)),
    )
    ax.yaxis.tick_right()
    ax.yaxis.set_label_position("right")
