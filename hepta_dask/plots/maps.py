"""Maps of a whole period: where trajectories go, and where they begin and end."""

from collections.abc import Iterator
from typing import Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hepta_dask import analysis
from hepta_dask.arrays import Array, Floats
from hepta_dask.categories import UNSEEN, Event, Polarity
from hepta_dask.errors import InputError
from hepta_dask.plots import basemap, style, tables
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.source import Source
from hepta_dask.result import Result
from hepta_dask.results import ragged

Subject = Literal["eddies", "tracks"] | None

_YEAR = 365.25


def track_map(
    result: Result,
    *,
    of: Subject = None,
    most: int = 2000,
    smooth: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the paths of the `most` longest-lived eddies or tracks, each with a mark at its end.

    The figure is `of` eddies if the result has any, and else of tracks. Its title says how many
    are left out. `smooth` is the width in days of a window over which eddies' paths are smoothed.
    """
    if most < 1:
        raise InputError(f"A track map needs at least one path, so `most` cannot be {most}.")
    source = Source(result)
    name, chart = source.subject(of), source.chart
    dataset = source.dataset(name)
    drawn = tables.foremost(dataset, most)
    if smooth is not None:
        if name != "eddies":
            raise InputError("Only the paths of eddies are smoothed. Tracks are drawn as they are.")
        drawn = analysis.Atlas(source.stored, True, smooth, drawn).completed()
    table = tables.observations(drawn, ["polarity"])
    table["polarity"] = tables.path_polarity(table)
    ends = table.drop_duplicates("id", keep="last")

    ax = basemap.map_axes(chart, ax)
    basemap.draw_coast(ax, chart, source)
    width, height = style.size_in_points(ax, chart.slenderness)
    size = float(np.clip(0.27 * np.sqrt(width * height / max(len(ends), 1)), 1.5, 6.0))
    keys = []
    for polarity, paths in table.groupby("polarity"):
        look = style.LOOKS[polarity]
        line: style.Properties = {"color": look.colour, "alpha": 0.85 if polarity else 0.45}
        x, y, path = (paths[column].to_numpy() for column in ("x", "y", "id"))
        line |= {
            "linewidth": 0.2 * size,
            "zorder": 3 + abs(polarity),
            "label": f"{look.label} path",
        }
        ax.plot(*chart.polyline(x, y, path), **line)
        mark = style.mark(Polarity(polarity))
        mark.update(linestyle="-", linewidth=1.0)
        keys.append(style.key(**mark))
    style.draw_marks(ax, *chart.project(ends["x"], ends["y"]), ends["polarity"].to_numpy(), size)

    total = ragged.length(dataset)
    some = f"The {len(ends):,} longest-lived of " if len(ends) < total else ""
    ax.set_title(_titled(f"{some}{style.counted(total, name)}", source), loc="left")
    if keys:
        style.legend_below(
            ax, [*keys, style.key("(marked where each path ends)", linestyle="none")], width
        )
    return ax


def density(
    result: Result,
    event: Literal["birth", "death"] = "birth",
    *,
    of: Subject = None,
    bins: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the rate of births or deaths: `of` eddies, or of pairs of a centre and a saddle.

    What only enters or leaves the record, the domain or a gap is not counted. `bins` is the
    number of boxes along the longer side. By default there are more where there are more events.
    """
    if event not in ("birth", "death"):
        raise InputError(f"A density is of the event 'birth' or 'death', not of {event!r}.")
    if bins is not None and bins < 2:
        raise InputError(f"A density needs two bins or more along the map, not {bins}.")
    source = Source(result)
    name, chart, timeline = source.subject(of), source.chart, source.timeline
    dataset = source.dataset("eddies" if name == "eddies" else "events")
    shape = min(chart.slenderness, 1 / chart.slenderness)
    x, y = chart.lattice(bins or np.clip(np.sqrt(ragged.length(dataset) / (3 * shape)), 12, 120))

    counts = np.zeros(x.shape)
    for places in _places(dataset, event) if len(timeline) > 1 else ():
        places = places[places["time"].between(*timeline.times[[0, -1]])]
        across, up = chart.project(places["x"], places["y"])
        counts += np.histogram2d(up, across, x.shape, (chart.extent[2:], chart.extent[:2]))[0]

    ax = basemap.map_axes(chart, ax)
    what = f"{event}s of {'eddies' if name == 'eddies' else 'pairs'}"
    if counts.any():
        days = float(np.ptp(timeline.times)) * timeline.days_per_unit
        _draw_rates(ax, chart, counts / _areas(chart, x, y) / days, days, event)
    else:
        style.say_nothing_found(ax, f"No {what}")
    basemap.draw_coast(ax, chart, source)
    ax.set_title(_titled(f"{what.capitalize()} ({int(counts.sum()):,})", source), loc="left")
    return ax


def _places(dataset: xr.Dataset, event: str) -> Iterator[pd.DataFrame]:
    """The `x`, `y` and `time` of each event, from a dataset of events or of eddies."""
    columns = dict(
        zip(("x", "y", "time"), (*tables.coordinate_names(dataset), "time"), strict=True)
    )
    for chunk in ragged.chunks(dataset):
        rows: Array
        if "event" in chunk:
            rows = np.flatnonzero(chunk["event"].values == Event[event.upper()])
        else:
            causes = chunk["end_cause" if event == "death" else "start_cause"].values
            rows = tables.end_rows(chunk, last=event == "death")[~np.isin(causes, UNSEEN)]
        yield pd.DataFrame({to: chunk[name].variable[rows].values for to, name in columns.items()})


def _areas(chart: Chart, x: Floats, y: Floats) -> Floats:
    """Of the boxes round a lattice, in km²."""
    across, up = chart.metres_per_unit(x, y)
    return across * up * (x[0, 1] - x[0, 0]) * (y[1, 0] - y[0, 0]) / 1e6


def _draw_rates(ax: Axes, chart: Chart, daily: Floats, days: float, event: str) -> None:
    """A rate is given by the year only if the record is long enough to suggest one."""
    period, scale = ("year", _YEAR) if days >= 60 else ("day", 1.0)
    rates = np.where(daily > 0, daily * scale * 1e4, np.nan)
    colours = mpl.colormaps["YlGnBu" if event == "birth" else "YlOrBr"]
    highest = np.nanpercentile(rates, 99.5)
    image = basemap.draw_pixels(ax, chart, rates, cmap=colours, vmin=0.0, vmax=highest, zorder=1)
    style.colour_bar(ax, image, f"Per 10$^4$ km$^2$ per {period}", extend="max")


def _titled(text: str, source: Source) -> str:
    return f"{text}, {source.timeline.span()}" if len(source.timeline) else text
