"""Maps of a whole period: where trajectories go, and where they begin and end."""

from collections.abc import Iterator
from typing import Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from hepta_dask.api.result import Result
from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.categories import UNSEEN, Event, Polarity
from hepta_dask.errors import InputError
from hepta_dask.outputs import ragged
from hepta_dask.outputs.format import position_names
from hepta_dask.plots import style, tables
from hepta_dask.plots.basemap import Basemap
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.source import Source

Subject = Literal["eddies", "tracks"] | None

_YEAR = 365.25
_PATH_SPACING = 17.0
"""The least mean distance between paths, in points."""
_INK = 0.08
"""The most length of path, in points, to a square point of sea."""
_FEWEST_PATHS = 20
_KEY_LINE: style.Properties = {"linestyle": "-", "linewidth": 1.0}
_MOST_BINS = 4000
_EVENTS_PER_BOX = 5


def track_map(
    result: Result,
    *,
    of: Subject = None,
    most: int | None = None,
    smooth: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the paths of the longest-lived eddies or tracks, each with a mark at its end.

    The title says how many are left out. Of those that live equally long, as all do in a run of one
    snapshot, the strongest are drawn.

    Parameters
    ----------
    result : Result
        A run, or a selection from one. A selected region frames the map.
    of : {"eddies", "tracks"}, optional
        By default eddies, if the result has any.
    most : int, optional
        The most paths to draw. By default, as many as the map has room for.
    smooth : float, optional
        The width in days of a window over which the paths of eddies are smoothed.
    ax : matplotlib.axes.Axes, optional
        Plain axes, or cartopy's in any projection. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plots.track_map(result, most=5)
    >>> ax.get_title("left").startswith("The 5 longest-lived of")
    True
    """
    from hepta_dask.analysis.atlas import Atlas

    if most is not None and most < 1:
        raise InputError(f"A track map needs at least one path, so `most` cannot be {most}.")
    source = Source(result)
    name = source.subject(of)
    dataset = source.dataset(name)
    if smooth is not None and name != "eddies":
        raise InputError("Only the paths of eddies are smoothed. Tracks are drawn as they are.")
    base = Basemap(source, source.chart, ax)
    base.draw_no_data()
    drawn = tables.longest_lived(dataset, most or base.room(_PATH_SPACING))
    if most is None:
        drawn = _untangled(drawn, base)
    quality = "longest-lived" if drawn["lifetime"].values.any() else "strongest"
    if smooth is not None:
        drawn = Atlas(source.view, True, smooth, drawn).completed()
    table = tables.observations(drawn, ["polarity"])
    table["polarity"] = tables.path_polarity(table)
    ends = table.drop_duplicates("id", keep="last")

    size = float(np.clip(base.marker_size(len(ends)), 2.0, 6.0))
    has_lines = len(table) > len(ends)
    for polarity, paths in table.groupby("polarity"):
        mark = style.mark_of(name, Polarity(polarity))
        look = {"color": mark["color"], "linewidth": 0.2 * size, "alpha": 0.9 if polarity else 0.45}
        look |= {"zorder": 3 + abs(polarity), "label": f"{mark['label']} path"}
        base.draw_lines(paths["x"], paths["y"], paths["id"], **look)
        if has_lines:
            base.add_key(style.key(**mark | _KEY_LINE))
    base.draw_marks(name, ends["x"], ends["y"], ends["polarity"], size)
    if has_lines:
        base.add_key(style.key("(marked where each path ends)", linestyle="none"))

    total = ragged.length(dataset)
    some = f"The {len(ends):,} {quality} of " if len(ends) < total else ""
    base.ax.set_title(_titled(f"{some}{style.counted(total, name)}", source), loc="left")
    base.explain()
    return base.ax


def _untangled(paths: xr.Dataset, base: Basemap) -> xr.Dataset:
    """Keep the longest-lived paths that cover only a share of the map, and at least a few."""
    chart = base.source.chart
    metres_per_point = chart.metres_per_unit_in_middle[0] * (chart.right - chart.left) / base.width
    longest_first = np.argsort(-paths["lifetime"].values, kind="stable")
    lengths = paths["distance"].values[longest_first] / metres_per_point
    fitting = np.cumsum(lengths) <= _INK * base.sea_area
    return tables.longest_lived(paths, max(int(fitting.sum()), _FEWEST_PATHS))


def density(
    result: Result,
    event: Literal["birth", "death"] = "birth",
    *,
    of: Subject = None,
    bins: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the rate of births or deaths of eddies, or of pairs of a centre and a saddle.

    Rates are per 10⁴ km² per year, or per day in a record of under 60 days. What only enters or
    leaves the record, the domain or a gap is not counted. A box's area includes its land.

    Parameters
    ----------
    result : Result
        A run, or a selection from one. A selected region frames the map.
    event : {"birth", "death"}
        What is counted.
    of : {"eddies", "tracks"}, optional
        By default eddies, if the result has any.
    bins : int, optional
        The number of boxes along the longer side. By default, more where there are more events.
    ax : matplotlib.axes.Axes, optional
        Plain axes, or cartopy's in any projection. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plots.density(result, "death", of="tracks", bins=10)
    >>> ax.get_title("left").startswith("Deaths of pairs")
    True
    """
    if event not in ("birth", "death"):
        raise InputError(f"A density is of the event 'birth' or 'death', not of {event!r}.")
    if bins is not None and not 2 <= bins <= _MOST_BINS:
        raise InputError(
            f"A density needs two bins or more along the map, up to {_MOST_BINS:,}, not {bins}."
        )
    source = Source(result)
    name = source.subject(of)
    chart = source.chart
    timeline = source.timeline
    dataset = source.dataset("eddies" if name == "eddies" else "events")
    shape = min(chart.slenderness, 1 / chart.slenderness)
    suitable = np.sqrt(ragged.length(dataset) / (_EVENTS_PER_BOX * shape))
    x, y = chart.lattice(bins or np.clip(suitable, 12, 120))

    counts = np.zeros(x.shape)
    if len(timeline) > 1:
        for events in _read_events(dataset, event):
            events = events[events["time"].between(*timeline.times[[0, -1]])]
            across, up = chart.project(events["x"], events["y"])
            counts += np.histogram2d(up, across, x.shape, (chart.extent[2:], chart.extent[:2]))[0]

    base = Basemap(source, chart, ax)
    base.draw_no_data()
    ax = base.ax
    what = f"{event}s of {'eddies' if name == 'eddies' else 'pairs'}"
    if counts.any():
        days = float(np.ptp(timeline.times)) * timeline.days_per_unit
        _draw_rates(base, counts / _areas(chart, x, y) / days, days, event)
    else:
        when = " in one snapshot" if len(timeline) == 1 else ""
        style.say_nothing_found(ax, f"No {what}{when}")
    base.explain()
    ax.set_title(_titled(f"{what.capitalize()} ({int(counts.sum()):,})", source), loc="left")
    return ax


def _read_events(dataset: xr.Dataset, event: str) -> Iterator[pd.DataFrame]:
    """Read the `x`, `y` and `time` of each event, from a dataset of events or of eddies."""
    x, y = position_names(dataset)
    columns = {"x": x, "y": y, "time": "time"}
    for chunk in ragged.chunks(dataset):
        rows: Array
        if "event" in chunk:
            rows = np.flatnonzero(chunk["event"].values == Event[event.upper()])
        else:
            causes = chunk["end_cause" if event == "death" else "start_cause"].values
            rows = tables.end_rows(chunk, last=event == "death")[~np.isin(causes, UNSEEN)]
        yield pd.DataFrame({to: chunk[name].variable[rows].values for to, name in columns.items()})


def _areas(chart: Chart, x: Floats, y: Floats) -> Floats:
    """Measure the boxes round the nodes of a lattice, in km²."""
    across, up = chart.metres_per_unit(x, y)
    return across * up * (x[0, 1] - x[0, 0]) * (y[1, 0] - y[0, 0]) / 1e6


def _draw_rates(base: Basemap, daily: Floats, days: float, event: str) -> None:
    """Draw rates per km² and day. They are shown by the year if the record can suggest one."""
    period, scale = ("year", _YEAR) if days >= 60 else ("day", 1.0)
    rates = np.where(daily > 0, daily * scale * 1e4, np.nan)
    colours = mpl.colormaps["YlGnBu" if event == "birth" else "YlOrBr"]
    highest = np.nanpercentile(rates, 99.5)
    image = base.draw_pixels(_as_shown(base, rates), cmap=colours, norm=Normalize(0.0, highest))
    style.colour_bar(base.ax, image, f"Per 10$^4$ km$^2$ per {period}", extend="max")


def _as_shown(base: Basemap, boxes: Floats) -> Floats:
    """Resample boxes that fill the result's own chart to the pixels of the map."""
    own = base.source.chart
    if base.chart is own:
        return boxes
    lon, lat = base.chart.unproject(*base.chart.lattice(base.pixels))
    shown = own.shows(lon, lat)
    pixels = np.full(lon.shape, np.nan)
    x, y = own.project(lon[shown], lat[shown])
    height, width = boxes.shape
    rows = np.minimum((y - own.bottom) / (own.top - own.bottom) * height, height - 1)
    columns = np.minimum((x - own.left) / (own.right - own.left) * width, width - 1)
    pixels[shown] = boxes[rows.astype(int), columns.astype(int)]
    return pixels


def _titled(text: str, source: Source) -> str:
    return f"{text}, {source.timeline.span()}" if len(source.timeline) else text
