"""Ticks, or meridians and parallels, and their labels.

Cartopy's gridliner does not serve here: these lines also go on plain axes and into the report.
"""

from collections.abc import Iterator
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.geometry import wrap_longitude
from hepta_dask.plots import style
from hepta_dask.plots.chart import Chart

_ROUND_DEGREES = [1, 2, 3, 6, 10]
"""Steps between ticks that divide a circle, also as tens of degrees."""
_ROUND_NUMBERS = [1, 2, 5, 10]
_POINTS_PER_TICK = 48.0
_VERTICES = 721
_LINE: style.Properties = {"color": style.TRAIL, "linewidth": 0.3, "alpha": 0.6, "zorder": 2.5}
_BELOW = -1j
_LEFT = -1 + 0j
_ON_LINE = 0j
"""Where a label is, as the direction x + iy in which it is moved off the map."""
_SIDES: dict[complex, style.Properties] = {
    _BELOW: {"ha": "center", "va": "top"},
    _LEFT: {"ha": "right", "va": "center"},
    _ON_LINE: {"ha": "center", "va": "center", "path_effects": style.HALO},
}


class GridLine(NamedTuple):
    """A meridian or a parallel."""

    label: str
    lon: Floats
    lat: Floats

    @property
    def is_meridian(self) -> bool:
        return bool(self.lon[0] == self.lon[-1])


def length_unit(metres: float) -> tuple[str, float]:
    """Choose the unit that suits a length, and return its name and its size in metres."""
    return ("km", 1000.0) if metres >= 3000 else ("m", 1.0)


def longitude(degrees: float) -> str:
    """Write a longitude, as 20°W."""
    east = round(float(wrap_longitude(np.array(degrees))), 6)
    if east in (0, -180, 180):
        return f"{abs(east):g}°"
    return f"{east:g}°E" if east > 0 else f"{-east:g}°W"


def latitude(degrees: float) -> str:
    """Write a latitude, as 35°N."""
    north = round(degrees, 6)
    if north == 0:
        return "0°"
    return f"{north:g}°N" if north > 0 else f"{-north:g}°S"


def set_ticks(ax: Axes, chart: Chart, size: tuple[float, float]) -> None:
    """Set the ticks of a chart in degrees or in metres, whose `size` is in points."""
    axes = ax.xaxis, ax.yaxis
    if not chart.geographic:
        unit, metres = length_unit(chart.right - chart.left)
        for axis, name in zip(axes, "xy", strict=True):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / metres:g}"))
            axis.set_label_text(f"{name} ({unit})")
        return
    for axis, points, text in zip(axes, size, (longitude, latitude), strict=True):
        span = np.ptp(axis.get_view_interval())
        axis.set_major_locator(_locator(span, max(int(points / _POINTS_PER_TICK), 4)))
        axis.set_major_formatter(FuncFormatter(lambda value, _, text=text: text(value)))


def lines_of(chart: Chart, most: int, vertices: int = _VERTICES) -> Iterator[GridLine]:
    """Yield up to `most` parallels at round latitudes, and then rather more meridians."""
    west, east, south, north = chart.bounds()
    around = np.linspace(west, east, vertices)
    along = np.linspace(south, north, vertices)
    for lat in _locator(north - south, most).tick_values(south, north):
        if south < lat < north:
            yield GridLine(latitude(lat), around, np.full(vertices, lat))
    count = 2 * most if east - west > 180 else most + 2
    for lon in _locator(east - west, min(count, 12)).tick_values(west, east):
        if west <= lon < east:
            yield GridLine(longitude(lon), np.full(vertices, lon), along)


def draw_graticule(ax: Axes, chart: Chart, size: tuple[float, float]) -> None:
    """Draw meridians and parallels.

    Each is labelled where it leaves the map below or at the left, or else on the map.
    """
    ax.set(xticks=[], yticks=[])
    scale = size[0] / (chart.right - chart.left)
    font = mpl.rcParams["font.size"]
    taken: list[complex] = []
    for line in lines_of(chart, int(np.clip(max(size) / 65, 4, 7))):
        x, y = chart.polyline(line.lon, line.lat, np.zeros(len(line.lon)))
        ax.plot(x, y, transform=ax.transData, **_LINE)
        for place, side in _label_places(chart, x + 1j * y, line.is_meridian):
            middle = place * scale + side * font * (1.5 if side == _LEFT else 0.8)
            away = np.array(taken) - middle
            overlaps = (abs(away.real) < 3.2 * font) & (abs(away.imag) < 1.2 * font)
            if not overlaps.any():
                taken.append(middle)
                ax.annotate(
                    line.label,
                    (place.real, place.imag),
                    (3 * side.real, 3 * side.imag),
                    xycoords=ax.transData,
                    textcoords="offset points",
                    annotation_clip=False,
                    fontsize="x-small" if side == _ON_LINE else "small",
                    zorder=7,
                    **_SIDES[side],
                )
                break


def _locator(span: float, most: int) -> MaxNLocator:
    return MaxNLocator(most, steps=_ROUND_DEGREES if span > 90 else _ROUND_NUMBERS)


def _label_places(chart: Chart, line: Array, meridian: bool) -> Iterator[tuple[complex, complex]]:
    """Yield places x + iy for a line's label, the best first, each with a key of `_SIDES`."""
    inside = _within(chart, line)
    sides = (_BELOW, _LEFT) if meridian else (_LEFT, _BELOW)
    for side in sides:
        # Turned, so that this side of the frame is at the left.
        turned = line / -side
        edge = chart.left if side == _LEFT else chart.bottom
        beyond = turned.real <= edge
        for at in np.flatnonzero((beyond[1:] & inside[:-1]) | (beyond[:-1] & inside[1:])):
            step = turned[at + 1] - turned[at]
            if abs(step.real) > 0.3 * abs(step):  # It does not merely graze the frame.
                crossing = turned[at] + step * (edge - turned[at].real) / step.real
                yield crossing * -side, side
    if not meridian and inside.any():
        first = np.flatnonzero(inside)[line[inside].real.argmin()]
        beside = line[first] - 0.02 * (chart.right - chart.left)
        if np.isnan(chart.unproject(np.array([beside.real]), np.array([beside.imag]))[0]).all():
            yield line[first], _LEFT  # The world ends here.
    # Meridians are labelled where they are furthest apart, which is nearest to the equator.
    places = line[_within(chart.padded(-0.04), line)]
    lon, lat = chart.unproject(places.real, places.imag)
    rank = abs(lat + 8) if meridian else abs((lon - 10) % 360 - 180)
    stride = max(len(places) // 12, 1)
    for place in places[np.argsort(rank)][::stride]:
        yield place, _ON_LINE


def _within(chart: Chart, places: Array) -> Array:
    x = places.real
    y = places.imag
    return (x > chart.left) & (x < chart.right) & (y > chart.bottom) & (y < chart.top)
