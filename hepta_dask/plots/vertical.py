"""The vertical axes of eddies: where they lean to, and how far."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from hepta_dask.arrays import Array
from hepta_dask.categories import Kind
from hepta_dask.errors import InputError
from hepta_dask.plots import basemap, style, tables
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.source import Source
from hepta_dask.result import Result


def vertical_axes(
    result: Result,
    time: Any = None,
    *,
    step: int | None = None,
    most: int = 20,
    fig: style.AnyFigure | None = None,
) -> style.AnyFigure:
    """Draw the `most` tallest axes of centres, from above and from the side.

    The result is one from `find_axes`. The snapshot is chosen as in `snapshot`, and `fig` is an
    empty figure or subfigure.
    """
    if most < 1:
        raise InputError(f"The figure needs at least one axis, so `most` cannot be {most}.")
    source = Source(result)
    dataset, chart, timeline = source.dataset("axes"), source.chart, source.timeline
    step = timeline.choose(time, step)

    def wanted(chunk: xr.Dataset) -> Array:
        return (chunk["step"].values == step) & (chunk["kind"].values == Kind.ELLIPTIC)

    tallest = tables.foremost(dataset, most, lambda c: (c["bottom"] - c["top"]).values, wanted)
    vertical = "pressure" if "pressure" in dataset else "depth"
    table = tables.observations(tallest, (vertical, "polarity")).rename(columns={vertical: "depth"})
    label = {"depth": "Depth (m)", "pressure": "Pressure (hPa)"}[vertical]
    table["polarity"] = tables.path_polarity(table)
    tops = table.drop_duplicates("id")

    fig = fig or style.new_figure(11.0, float(np.clip(6.2 * chart.slenderness, 3.0, 6.5)) + 1.5)
    above, side = fig.subplots(1, 2, width_ratios=(2.3, 1.0), squeeze=False)[0]
    basemap.map_axes(chart, above)
    basemap.draw_coast(above, chart, source)
    if table.empty:
        style.say_nothing_found(above, "No axes of centres")
    else:
        _draw_from_above(above, chart, table, label)
        _draw_from_the_side(side, chart, table, label)
    style.draw_marks(above, *chart.project(tops["x"], tops["y"]), tops["polarity"].to_numpy(), 7.0)
    keys = [
        style.key(**style.mark(polarity) | {"linestyle": style.LOOKS[polarity].line})
        for polarity in style.EDDY_POLARITIES
    ]
    fig.legend(handles=keys, loc="outside lower center", ncols=2, **style.LEGEND)
    which = (
        f"The {most} tallest axes" if len(tops) == most > 1 else style.counted(len(tops), "axes")
    )
    when = timeline.label(timeline.time_of(step))
    above.set_title(f"(a) {which}, {when}", loc="left")
    side.set_title("(b) From the side", loc="left")
    return fig


def _draw_from_above(ax: Axes, chart: Chart, table: pd.DataFrame, label: str) -> None:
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
    )
    ax.add_collection(lines, autolim=False)
    style.colour_bar(ax, lines, label).ax.invert_yaxis()


def _draw_from_the_side(ax: Axes, chart: Chart, table: pd.DataFrame, label: str) -> None:
    top = table.groupby("id")[["x", "y"]].transform("first")
    steps = np.array(chart.offsets(table["x"], table["y"], top["x"], top["y"]))
    middle = np.array(chart.project(top["x"], top["y"])) + steps / 2
    offset = np.hypot(*(steps * chart.metres_per_unit(*middle)))
    unit, metres = basemap.length_unit(offset.max())
    for _, axis in table.assign(offset=offset / metres).groupby("id"):
        polarity = axis["polarity"].iloc[0]
        line = style.mark(polarity, 6.0)
        line["linestyle"] = style.LOOKS[polarity].line
        ax.plot(axis["offset"], axis["depth"], linewidth=1.0, markevery=[0], clip_on=False, **line)
    ax.set(xlabel=f"Distance from the top ({unit})", ylabel=label)
    ax.set(
        xlim=(0.0, None),
        ylim=(1.03 * max(table["depth"].max(), 0.0), min(table["depth"].min(), 0.0)),
    )
    ax.yaxis.tick_right()
    ax.yaxis.set_label_position("right")
