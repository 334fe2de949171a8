"""The part of the world that a map shows, and where a position lies on it."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.geometry import (
    CIRCLE,
    EARTH_RADIUS,
    METRES_PER_DEGREE,
    is_between,
    shortest,
    wrap,
)
from hepta_dask.field.grid import Grid

Region = tuple[float, float, float, float]
Periods = tuple[float, float]

_POLAR_LATITUDE = 35.0
_POLAR_DISTORTION = 3.0
"""A map poleward of that latitude is stereographic if a degree of longitude shrinks this much."""
_LEAST_GAP = 5.0
"""Longitudes with no wider gap than this go all the way round."""


@dataclass(frozen=True)
class Chart:
    """A rectangle in the result's own coordinates or, near a pole, in stereographic metres."""

    left: float
    right: float
    bottom: float
    top: float
    geographic: bool
    periods: Periods = (0.0, 0.0)
    """After how much of its own coordinates the chart repeats, or 0 if it does not."""
    pole: int = 0
    """+1 or -1 for a stereographic chart about the north or the south pole."""
    meridian: float = 0.0
    """The longitude that is upright on a stereographic chart."""
    sector: Region | None = None
    """The region that a stereographic chart is of. Its corners reach beyond that."""

    @property
    def extent(self) -> Region:
        return self.left, self.right, self.bottom, self.top

    @property
    def in_degrees(self) -> bool:
        """Whether x and y are longitude and latitude."""
        return self.geographic and not self.pole

    @property
    def aspect(self) -> float:
        """How much longer a unit of y is than one of x, in the middle of the chart."""
        if self.in_degrees:
            return float(1 / np.cos(np.radians((self.bottom + self.top) / 2)))
        return 1.0

    @property
    def slenderness(self) -> float:
        """Height over width, as drawn."""
        return self.aspect * (self.top - self.bottom) / (self.right - self.left)

    @property
    def metres_per_unit_in_middle(self) -> tuple[float, float]:
        """The length of a unit of x, and of one of y, in the middle of the chart."""
        x = np.array((self.left + self.right) / 2)
        y = np.array((self.bottom + self.top) / 2)
        across, up = self.metres_per_unit(x, y)
        return float(across), float(up)

    def project(self, x: Array, y: Array) -> tuple[Floats, Floats]:
        """Find the places of positions on the chart. Of periodic copies, take the most central."""
        x = np.asarray(x, np.float64)
        y = np.asarray(y, np.float64)
        if self.pole:
            radius = 2 * EARTH_RADIUS * np.tan(np.radians(90 - self.pole * y) / 2)
            angle = np.radians(x - self.meridian)
            return radius * np.sin(angle), -self.pole * radius * np.cos(angle)
        period_x, period_y = self.periods
        return (
            wrap(x, (self.left + self.right - period_x) / 2, period_x),
            wrap(y, (self.bottom + self.top - period_y) / 2, period_y),
        )

    def unproject(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Find the positions of places on the chart."""
        if not self.pole:
            return x, y
        colatitude = 2 * np.degrees(np.arctan(np.hypot(x, y) / (2 * EARTH_RADIUS)))
        longitude = self.meridian + np.degrees(np.arctan2(x, -self.pole * y))
        return longitude, self.pole * (90 - colatitude)

    def shows(self, x: Array, y: Array) -> Array:
        """Tell which of these positions are on the chart, and in its region."""
        across, up = self.project(x, y)
        within = (across >= self.left) & (across <= self.right)
        return within & (up >= self.bottom) & (up <= self.top) & self.covers(x, y)

    def covers(self, x: Floats, y: Floats) -> Array:
        """Tell which of some positions that are on the chart are in its region."""
        if self.sector is None:
            return np.ones(x.shape, bool)
        west, east, south, north = self.sector
        return is_between(x, west, east, geographic=True) & (y >= south) & (y <= north)

    def offsets(self, x: Array, y: Array, from_x: Array, from_y: Array) -> tuple[Floats, Floats]:
        """Measure the shortest way on the chart to some positions from others."""
        x, y = self.project(x, y)
        from_x, from_y = self.project(from_x, from_y)
        return shortest(x - from_x, self.periods[0]), shortest(y - from_y, self.periods[1])

    def polyline(self, x: Array, y: Array, path: Array) -> tuple[Floats, Floats]:
        """Join many paths into one line, with NaN between them.

        `path` numbers the path of each position. A step over a seam is drawn twice, leaving one
        side and entering at the other.
        """
        steps = self.offsets(x[1:], y[1:], x[:-1], y[:-1])
        points = np.column_stack(self.project(x, y))
        step = np.column_stack(steps)
        apart = path[1:] != path[:-1]
        seam = (np.abs(np.diff(points, axis=0) - step) > np.divide(self.periods, 2)).any(axis=1)
        cuts = np.flatnonzero(apart | seam)
        # Three vertices go in at each cut: the step's end beyond this side, a gap, and its start
        # beyond the other side. Between two paths, all three are gaps.
        gap = np.full((len(cuts), 2), np.nan)
        extra = np.stack([points[cuts] + step[cuts], gap, points[cuts + 1] - step[cuts]], axis=1)
        extra[apart[cuts]] = np.nan
        line = np.insert(points, np.repeat(cuts + 1, 3), extra.reshape(-1, 2), axis=0)
        return line[:, 0], line[:, 1]

    def is_unbroken(self, x: Floats, y: Floats) -> Array:
        """Tell which rows of positions can be drawn as one ring, by `offsets` from its centre."""
        return np.asarray(np.isfinite(x + y).all(axis=1))

    def project_polygons(self, polygons: Array) -> Array:
        """Project shapely's polygons, which lie within `bounds`."""
        if self.in_degrees:
            return polygons
        return shapely.transform(polygons, lambda places: np.column_stack(self.project(*places.T)))

    def bounds(self) -> Region:
        """Find a box of longitude and latitude that holds all of a geographic chart."""
        if self.in_degrees:
            return self.left, self.right, self.bottom, self.top
        lon, lat = self.unproject(*self.padded(0.02).lattice(150))
        on_earth = np.isfinite(lon)
        lat = lat[on_earth]
        west, east = _span(lon[on_earth], CIRCLE)
        rim = 0.05 * np.ptp(lat)
        south = max(lat.min() - rim, -90.0)
        north = min(lat.max() + rim, 90.0)
        if east - west > 0.75 * CIRCLE:
            return -180.0, 180.0, south, north
        return west - 0.05 * (east - west), east + 0.05 * (east - west), south, north

    def lattice(self, across: float) -> tuple[Floats, Floats]:
        """Make the middles of square pixels, with about `across` along the longer side."""
        columns = max(round(across / max(self.slenderness, 1.0)), 2)
        rows = max(round(columns * self.slenderness), 2)
        x = self.left + (np.arange(columns) + 0.5) / columns * (self.right - self.left)
        y = self.bottom + (np.arange(rows) + 0.5) / rows * (self.top - self.bottom)
        return np.tile(x, (rows, 1)), np.tile(y[:, None], (1, columns))

    def metres_per_unit(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Measure a unit of the chart's x, and one of its y, at these places on it."""
        same = np.ones_like(x)
        if not self.geographic:
            return same, same
        latitude = np.radians(self.unproject(x, y)[1])
        if self.pole:
            scale = (1 + self.pole * np.sin(latitude)) / 2
            return scale, scale
        return METRES_PER_DEGREE * np.cos(latitude), METRES_PER_DEGREE * same

    def direction(self, x: Floats, y: Floats, vectors: Array) -> Array:
        """Turn vectors east + i north, at places on the chart, the way they point on paper."""
        if self.pole:
            angle = np.radians(self.unproject(x, y)[0] - self.meridian)
            return vectors * np.exp(1j * self.pole * angle)
        across, up = self.metres_per_unit(x, y)
        heading = np.arctan2(vectors.imag * self.aspect * across, vectors.real * up)
        return np.abs(vectors) * np.exp(1j * heading)

    def padded(self, fraction: float) -> "Chart":
        """Enlarge the chart on each side by a fraction of its size."""
        scale = 1 + 2 * fraction
        return self._resized(scale * (self.right - self.left), scale * (self.top - self.bottom))

    def widened(self, metres: float) -> "Chart":
        """Add a margin all round, and more where the chart would be tall or very wide."""
        across, up = self.metres_per_unit_in_middle
        width = self.right - self.left + 2 * metres / across
        height = self.top - self.bottom + 2 * metres / up
        return self._resized(max(width, height * self.aspect), max(height, width / self.aspect / 2))

    def cropped(self, domain: "Chart") -> "Chart":
        """Cut off what lies beyond the edges of a domain."""
        if self.pole or domain.pole:
            return self
        edges = []
        for at, period in zip((0, 2), self.periods, strict=True):
            own = np.array(self.extent[at : at + 2])
            limits = np.array(domain.extent[at : at + 2])
            apart = own.mean() - limits.mean()
            limits += apart - shortest(apart, period)  # The domain's copy nearest to the chart.
            goes_round = 0 < period <= np.ptp(limits) + 1e-6
            edges += list(own if goes_round else own.clip(*limits))
        return replace(self, left=edges[0], right=edges[1], bottom=edges[2], top=edges[3])

    def _resized(self, width: float, height: float) -> "Chart":
        """Change the size about the middle, up to one period and as far as the poles."""
        x = (self.left + self.right) / 2
        y = (self.bottom + self.top) / 2
        across = min(width, self.periods[0] or width) / 2
        up = min(height, self.periods[1] or height) / 2
        limit = 90.0 if self.in_degrees else np.inf
        bottom = max(y - up, -limit)
        top = min(y + up, limit)
        return replace(self, left=x - across, right=x + across, bottom=bottom, top=top)


def chart_of_grid(grid: Grid) -> Chart:
    """Frame the whole domain."""
    x = grid.mesh.x
    y = grid.mesh.y
    periods = grid.geometry.periods
    if grid.curvilinear:
        return chart_of_points(x.ravel(), y.ravel(), grid.geographic, periods)
    return chart_of_region((x.min(), x.max(), y.min(), y.max()), grid.geographic, periods)


def chart_of_region(region: Region, geographic: bool, periods: Periods) -> Chart:
    """Frame a box that runs eastward from its western side, and so may cross the seam."""
    west, east, south, north = map(float, region)
    if east <= west:
        east += periods[0]
    if geographic:
        south = max(south, -90.0)
        north = min(north, 90.0)
    x, y = np.meshgrid(np.linspace(west, east, 73), [south, north])
    chart = _fitted(Chart(west, east, south, north, geographic, periods), x, y)
    return replace(chart, sector=(west, east, south, north)) if chart.pole else chart


def chart_of_points(x: Array, y: Array, geographic: bool, periods: Periods) -> Chart:
    """Frame these positions tightly. They may lie on both sides of a seam."""
    if not len(x):
        return chart_of_region((-180.0, 180.0, -90.0, 90.0), geographic, periods)
    west, east = _span(x, periods[0])
    south, north = _span(y, periods[1])
    return _fitted(Chart(west, east, south, north, geographic, periods), x, y)


def _fitted(box: Chart, x: Array, y: Array) -> Chart:
    """Make a box fit to draw: stereographic if it is too distorted, and never flat.

    A stereographic chart is framed round the positions `x` and `y`.
    """
    pole = 1 if box.top > -box.bottom else -1
    lowest, highest = sorted((pole * box.bottom, pole * box.top))
    widest, narrowest = np.cos(np.radians([lowest, highest]))
    if box.geographic and lowest >= _POLAR_LATITUDE and widest > _POLAR_DISTORTION * narrowest:
        meridian = 0.0 if box.right - box.left >= CIRCLE else (box.left + box.right) / 2
        box = replace(box, periods=(0.0, 0.0), pole=pole, meridian=meridian)
        x, y = box.project(x, y)
        box = replace(box, left=x.min(), right=x.max(), bottom=y.min(), top=y.max())
    size = max(box.right - box.left, box.top - box.bottom) or 1.0
    if box.right <= box.left:
        box = replace(box, left=box.left - size / 2, right=box.left + size / 2)
    if box.top <= box.bottom:
        box = replace(box, bottom=box.bottom - size / 2, top=box.bottom + size / 2)
    return box


def _span(values: Array, period: float) -> tuple[float, float]:
    """Find the shortest range that holds a copy of each value."""
    low = float(values.min())
    if not period:
        return low, float(values.max())
    ordered = np.sort((values - low) % period) + low
    gaps = np.diff(ordered, append=low + period)
    widest = int(gaps.argmax())
    if gaps[widest] < period * _LEAST_GAP / CIRCLE:
        return low, low + period
    start = float(ordered[(widest + 1) % len(ordered)])
    return start, start + period - float(gaps[widest])
