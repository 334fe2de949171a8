"""The frame of a map, its ticks or graticule, and the land."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hepta_dask.arrays import Floats
from hepta_dask.plots import style
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.raster import Raster
from hepta_dask.plots.source import Source
from hepta_dask.plots.style import Properties

PIXELS_PER_POINT = 2.5
_ROUND_DEGREES = [1, 2, 3, 6, 10]
"""Steps between ticks that divide a circle, also as tens of degrees."""
_ROUND_NUMBERS = [1, 2, 5, 10]
_POINTS_PER_TICK = 48.0


def map_axes(chart: Chart, ax: Axes | None) -> Axes:
    """The user's axes, or new ones that suit the chart's shape, framed to show it."""
    if ax is None:
        width = min(9.0, 6.0 / chart.slenderness)
        ax = style.new_figure(max(width, 4.5) + 1.8, width * chart.slenderness + 1.5).add_subplot()
    ax.set(xlim=chart.extent[:2], ylim=chart.extent[2:], aspect=chart.aspect)
    if chart.pole:
        _draw_graticule(ax, chart)
    elif chart.geographic:
        sizes = style.size_in_points(ax, chart.slenderness)
        for axis, size, text in zip(
            (ax.xaxis, ax.yaxis), sizes, (longitude, latitude), strict=True
        ):
            most = max(int(size / _POINTS_PER_TICK), 4)
            wide = np.ptp(axis.get_view_interval()) > 90
            axis.set_major_locator(
                MaxNLocator(most, steps=_ROUND_DEGREES if wide else _ROUND_NUMBERS)
            )
            axis.set_major_formatter(FuncFormatter(lambda value, _, text=text: text(value)))
    else:
        unit, metres = length_unit(chart.right - chart.left)
        for axis, name in ((ax.xaxis, "x"), (ax.yaxis, "y")):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / metres:g}"))
            axis.set_label_text(f"{name} ({unit})")
    return ax


def length_unit(metres: float) -> tuple[str, float]:
    """The name and the metres of the unit that suits a length."""
    return ("km", 1000.0) if metres >= 3000 else ("m", 1.0)


def longitude(degrees: float) -> str:
    """As 20°W."""
    east = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(east):g}°{'' if east in (0, -180, 180) else 'E' if east > 0 else 'W'}"


def latitude(degrees: float) -> str:
    """As 35°N."""
    north = round(degrees, 6)
    return f"{abs(north):g}°{'' if north == 0 else 'N' if north > 0 else 'S'}"


def raster_for(ax: Axes, chart: Chart, source: Source, detail: float) -> Raster | None:
    """With `detail` pixels to a point of the map, if the grid is known."""
    pixels = detail * max(style.size_in_points(ax, chart.slenderness))
    return Raster(chart, source.field.grid, pixels) if source.field else None


def draw_land(ax: Axes, raster: Raster, sea: Floats) -> list[Artist]:
    """Fill what has no velocity, and outline it."""
    if not np.any(sea < 0.5):
        return []
    land = np.where(sea < 0.5, 1.0, np.nan)
    drawn: list[Artist] = [
        draw_pixels(ax, raster.chart, land, cmap=ListedColormap([style.LAND]), zorder=2)
    ]
    if np.any(sea > 0.5):
        lines: Properties = {"colors": style.COAST, "linewidths": 0.4, "zorder": 2.1}
        drawn.append(ax.contour(raster.x, raster.y, sea, [0.5], **lines))
    return drawn


def draw_coast(ax: Axes, chart: Chart, source: Source) -> None:
    """The land of a map that is not of one snapshot."""
    known = source.sea()
    if known is not None and (raster := raster_for(ax, chart, source, PIXELS_PER_POINT)):
        draw_land(ax, raster, raster.sea(known))


def draw_pixels(ax: Axes, chart: Chart, values: Floats, **options: Any) -> AxesImage:
    """An image that fills the chart."""
    frame: Properties = {"extent": chart.extent, "aspect": chart.aspect, "origin": "lower"}
    return ax.imshow(values, interpolation="nearest", **frame, **options)


def _draw_graticule(ax: Axes, chart: Chart) -> None:
    """Each line is labelled halfway between two of the other kind, so that no labels meet."""
    ax.set(xticks=[], yticks=[])
    lon, lat = chart.unproject(*chart.lattice(200))
    meridians, parallels = (
        np.asarray(MaxNLocator(most, steps=steps).tick_values(part.min(), part.max()))
        for part, most, steps in ((lon, 8, _ROUND_DEGREES), (lat, 5, _ROUND_NUMBERS))
    )
    meridians = meridians[meridians < meridians[0] + 360]
    outward = parallels[np.abs(parallels) <= 90][:: -chart.pole]
    around = np.linspace(-180.0, 180.0, 361) + chart.meridian
    look: Properties = {"color": style.TRAIL, "linewidth": 0.3, "zorder": 2.5}
    for meridian in meridians:
        ax.plot(*chart.project(np.full(len(outward), meridian), outward), **look)
        between = (outward[1:] + outward[:-1])[::-1] / 2
        _label_line(ax, chart, np.full(len(between), meridian), between, longitude(meridian))
    for parallel in outward[np.abs(outward) < 90]:
        ax.plot(*chart.project(around, np.full(len(around), parallel)), **look)
        between = (meridians[1:] + meridians[:-1]) / 2
        _label_line(ax, chart, between, np.full(len(between), parallel), latitude(parallel))


def _label_line(ax: Axes, chart: Chart, lon: Floats, lat: Floats, text: str) -> None:
    """At the first of these places that is well inside the map."""
    for place in np.flatnonzero(chart.padded(-0.04).shows(lon, lat))[:1]:
        x, y = map(float, chart.project(lon[place], lat[place]))
        ax.text(
            x, y, text, ha="center", va="center", size="small", path_effects=style.HALO, zorder=7
        )
