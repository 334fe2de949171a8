"""Charts in cartopy's projections. Only its geometry is used, and never its downloads."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.geometry import CIRCLE, EARTH_RADIUS, shortest, wrap_longitude
from hepta_dask.errors import InputError
from hepta_dask.plots.chart import Chart

if TYPE_CHECKING:
    from cartopy.crs import Projection

_NUDGE = 1e-4
"""The step by which a direction is projected, in degrees."""


@dataclass(frozen=True)
class ProjectedChart(Chart):
    """A rectangle in a projection's coordinates, as cartopy's axes show it."""

    projection: Any = field(kw_only=True)
    region: Chart | None = field(kw_only=True)
    """The chart of a selected region, beyond which nothing is shown but the land."""

    @property
    def in_degrees(self) -> bool:
        return False

    def project(self, x: Array, y: Array) -> tuple[Floats, Floats]:
        """Project positions. The place is NaN where there is none, as behind a globe."""
        return _transformed(_degrees(), self.projection, wrap_longitude(np.asarray(x)), y)

    def unproject(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Find positions. They are NaN beside the world, which some projections would repeat."""
        lon, lat = _transformed(self.projection, _degrees(), x, y)
        again_x, again_y = self.project(lon, lat)
        real = np.hypot(again_x - x, again_y - y) < 1e-3 * (self.right - self.left)
        return np.where(real, lon, np.nan), np.where(real, lat, np.nan)

    def covers(self, x: Floats, y: Floats) -> Array:
        return self.region.shows(x, y) if self.region else np.isfinite(x)

    def polyline(self, x: Array, y: Array, path: Array) -> tuple[Floats, Floats]:
        points, whole = self._steps(x, y)
        cuts = np.flatnonzero(~whole | (path[1:] != path[:-1]))
        line = np.insert(points, cuts + 1, complex(np.nan, np.nan))
        return line.real, line.imag

    def is_unbroken(self, x: Floats, y: Floats) -> Array:
        return np.asarray(self._steps(x, y)[1].all(axis=1))

    def project_polygons(self, polygons: Array) -> Array:
        projected = np.empty(len(polygons), object)
        projected[:] = [self.projection.project_geometry(one, _degrees()) for one in polygons]
        return projected

    def direction(self, x: Floats, y: Floats, vectors: Array) -> Array:
        lon, lat = self.unproject(x, y)
        step = _NUDGE * np.exp(1j * np.angle(vectors))
        ahead = self._places(lon + step.real / np.cos(np.radians(lat)), lat + step.imag)
        return np.abs(vectors) * np.exp(1j * np.angle(ahead - self._places(lon, lat)))

    def _steps(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Project positions, and tell which steps along the last axis cross no cut in the map.

        The middle of a step that does is far from halfway between its ends.
        """
        x = np.asarray(x, np.float64)
        y = np.asarray(y, np.float64)
        east = shortest(np.diff(x), CIRCLE)
        points = self._places(x, y)
        middles = self._places(x[..., :-1] + east / 2, y[..., :-1] + np.diff(y) / 2)
        slack = 0.3 * abs(np.diff(points)) + 1e-3 * (self.right - self.left)
        return points, abs(middles - (points[..., 1:] + points[..., :-1]) / 2) <= slack

    def _places(self, x: Floats, y: Floats) -> Array:
        """Project positions to complex numbers x + iy."""
        across, up = self.project(x, y)
        return across + 1j * up


def projection_of(chart: Chart) -> "Projection | None":
    """Make the projection of a polar chart. Other charts need none."""
    if not chart.pole:
        return None
    from cartopy import crs

    sphere = crs.Globe(ellipse=None, semimajor_axis=EARTH_RADIUS, semiminor_axis=EARTH_RADIUS)
    return crs.Stereographic(90.0 * chart.pole, chart.meridian, globe=sphere)


def is_projected(ax: Axes) -> bool:
    """Tell whether these are cartopy's axes, without importing it."""
    return hasattr(ax, "projection")


def chart_on(ax: Any, chart: Chart, selected: bool) -> Chart:
    """Convert a chart to how some axes show it. Cartopy's keep any extent that they were given.

    `selected` says that the chart is of a selected region.
    """
    if not is_projected(ax):
        return chart
    if not chart.geographic:
        raise InputError(
            "This run is on a grid in metres, with no longitudes, so it has no map projection. "
            "Draw it on plain axes."
        )
    framed = not (ax.get_autoscalex_on() or ax.get_autoscaley_on())
    if not framed and ax.projection == projection_of(chart):
        return chart
    left, right = sorted(ax.get_xlim())
    bottom, top = sorted(ax.get_ylim())
    shown = ProjectedChart(
        left, right, bottom, top, True, projection=ax.projection, region=chart if selected else None
    )
    if framed:
        return shown
    across = np.linspace(chart.left, chart.right, 181)
    up = np.linspace(*chart.extent[2:], 91)
    lon, lat = chart.unproject(*np.meshgrid(across, up))
    own = chart.padded(1e-6).shows(lon, lat)
    x, y = shown.project(lon[own], lat[own])
    x = x.clip(*ax.projection.x_limits)
    y = y.clip(*ax.projection.y_limits)
    if np.isnan(x).all() or np.nanmin(x) == np.nanmax(x) or np.nanmin(y) == np.nanmax(y):
        raise InputError(
            f"This {type(ax.projection).__name__} projection shows no part of the run. Centre it "
            f"near longitude {np.median(lon):.0f}, latitude {np.median(lat):.0f}."
        )
    return replace(
        shown, left=np.nanmin(x), right=np.nanmax(x), bottom=np.nanmin(y), top=np.nanmax(y)
    )


@cache
def _degrees() -> "Projection":
    from cartopy import crs

    return crs.PlateCarree()


def _transformed(source: Any, target: Any, x: Array, y: Array) -> tuple[Floats, Floats]:
    x = np.asarray(x, np.float64)
    y = np.asarray(y, np.float64)
    places = target.transform_points(source, x.ravel(), y.ravel())[:, :2]
    places[~np.isfinite(places).all(axis=1)] = np.nan
    return places[:, 0].reshape(x.shape), places[:, 1].reshape(x.shape)
