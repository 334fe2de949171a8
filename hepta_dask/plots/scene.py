"""One map on which snapshots are drawn: the flow, and the points and lines over it."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from hepta_dask.arrays import Array
from hepta_dask.categories import Polarity
from hepta_dask.eddies.separatrices import separatrices
from hepta_dask.field.base import Snapshot
from hepta_dask.plots import basemap, style
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.raster import Flow, Raster
from hepta_dask.plots.source import Source
from hepta_dask.plots.style import Properties
from hepta_dask.plots.tables import coordinate_names
from hepta_dask.tracking.plan import tracked_level

SPEED_LABEL = "Speed (m s$^{-1}$)"
TRAIL_LINE: Properties = {"color": style.TRAIL, "linewidth": 1.0}
CONTOUR_LINES: dict[str, Properties] = {
    "speed": {"linewidth": 1.0, "label": "Speed contour"},
    "effective": {"linewidth": 0.7, "linestyle": (0, (3, 1.5)), "label": "Effective contour"},
}
SEPARATRIX_LINES: dict[bool, Properties] = {
    True: {"color": "#e07b00", "linewidth": 0.7, "label": "Unstable separatrix"},
    False: {"color": "#6a3d9a", "linewidth": 0.7, "label": "Stable separatrix"},
}
_SEPARATRIX_LENGTH = 2.0
"""In mean distances between the saddles on the map."""
_ARROW_SPACING = 10.0
"""In points."""


class Scene:
    """The scales of colour and size are fixed by the first snapshot, so later ones compare."""

    def __init__(
        self,
        source: Source,
        chart: Chart,
        ax: Axes | None,
        colours: ScalarMappable | None = None,
        detail: float = basemap.PIXELS_PER_POINT,
    ) -> None:
        self.source, self.chart = source, chart
        self.ax = basemap.map_axes(chart, ax)
        self.width, self.height = style.size_in_points(self.ax, chart.slenderness)
        self.colours = colours or ScalarMappable(Normalize(), style.SPEED_COLOURS)
        self.raster = basemap.raster_for(self.ax, chart, source, detail)
        self._marker = 0.0
        self._drawn: list[Artist] = []

    @property
    def has_flow(self) -> bool:
        return self.colours.norm.scaled()

    @property
    def weight(self) -> float:
        """Lines are thinner on a crowded map."""
        return max((self._marker or style.FULL_MARKER) / style.FULL_MARKER, 0.3)

    def clear(self) -> None:
        while self._drawn:
            self._drawn.pop().remove()

    def fit_scale(self, snapshots: Iterable[Snapshot | None]) -> None:
        """Fix the scale of speed to suit all of these."""
        if self.raster and not self.has_flow:
            self._fit_scale(np.abs([self.raster.flow(one).velocity for one in snapshots if one]))

    def draw_flow(self, snapshot: Snapshot | None, arrows: bool = True) -> None:
        """Speed in colour, arrows, and the land."""
        if snapshot is None or self.raster is None:
            return
        flow = self.raster.flow(snapshot)
        speed = np.abs(flow.velocity)
        self._drawn += basemap.draw_land(self.ax, self.raster, flow.sea)
        self._fit_scale(speed)
        if not self.has_flow:
            return
        look = {"cmap": self.colours.cmap, "norm": self.colours.norm, "zorder": 1}
        self._drawn.append(basemap.draw_pixels(self.ax, self.chart, speed, **look))
        if arrows:
            self._draw_arrows(self.raster, flow)

    def draw_points(self, points: pd.DataFrame, scale: float = 1.0) -> None:
        """Draw these before any lines, whose weight follows from how crowded the points are."""
        points = points[self.chart.shows(points["x"], points["y"])]
        if not self._marker:
            spacing = np.sqrt(self.width * self.height / max(len(points), 1))
            self._marker = float(np.clip(0.33 * scale * spacing, 1.3, scale * style.FULL_MARKER))
        x, y = self.chart.project(points["x"], points["y"])
        self._drawn += style.draw_marks(self.ax, x, y, points["polarity"].to_numpy(), self._marker)

    def draw_lines(self, x: Array, y: Array, path: Array, **look: Any) -> None:
        """Paths through positions, of which `path` says which belong together."""
        line = self.chart.polyline(*map(np.asarray, (x, y, path)))
        look.setdefault("zorder", 4)
        (drawn,) = self.ax.plot(*line, **look)
        drawn.set_linewidth(drawn.get_linewidth() * self.weight)
        self._drawn.append(drawn)

    def draw_contours(
        self, eddies: xr.Dataset, table: pd.DataFrame, which: Iterable[str] = ("effective", "speed")
    ) -> None:
        """The contours of the observations in a table, in the colour of their polarity."""
        for polarity in style.EDDY_POLARITIES:
            rows = table.loc[table["polarity"] == polarity, "row"].to_numpy()
            for name in which:
                look = CONTOUR_LINES[name]
                names = (f"{name}_contour_{axis}" for axis in coordinate_names(eddies))
                x, y = (eddies[variable].variable[rows].values for variable in names)
                path, colour = np.repeat(rows, x.shape[1]), style.LOOKS[polarity].colour
                halo = [
                    withStroke(linewidth=(look["linewidth"] + 0.9) * self.weight, foreground="w")
                ]
                self.draw_lines(x.ravel(), y.ravel(), path, color=colour, path_effects=halo, **look)

    def draw_separatrices(self, snapshot: Snapshot | None, saddles: pd.DataFrame) -> None:
        """Those that start at these saddles."""
        field = self.source.field
        saddles = saddles[self.chart.shows(saddles["x"], saddles["y"])]
        if snapshot is None or field is None or self.raster is None or saddles.empty:
            return
        window = self.raster.window(snapshot.u.shape)
        part = Snapshot(np.where(window, snapshot.u, np.nan), np.where(window, snapshot.v, np.nan))
        cells = _SEPARATRIX_LENGTH * np.sqrt(np.isfinite(part.u).sum() / len(saddles))
        lines = separatrices(field.grid, part, tracked_level(field), cells)
        starts = np.array([(line.x[0], line.y[0]) for line in lines]).reshape(-1, 2)
        tree = KDTree(np.column_stack(self.chart.project(saddles["x"], saddles["y"])))
        distance, _ = tree.query(np.column_stack(self.chart.project(*starts.T)))
        wanted = distance < 1e-4 * (self.chart.right - self.chart.left)
        for unstable, look in SEPARATRIX_LINES.items():
            if chosen := [line for line in compress(lines, wanted) if line.unstable == unstable]:
                path = np.repeat(np.arange(len(chosen)), [len(line.x) for line in chosen])
                x, y = np.hstack([(line.x, line.y) for line in chosen])
                self.draw_lines(x, y, path, zorder=3.5, **look)

    def _fit_scale(self, speed: Array) -> None:
        if not self.has_flow and np.any(speed > 0):
            fastest = np.percentile(speed[speed > 0], 99.5)
            self.colours.set_clim(0.0, MaxNLocator(10).tick_values(0.0, fastest)[-1])

    def _draw_arrows(self, raster: Raster, flow: Flow) -> None:
        stride = max(round(_ARROW_SPACING * raster.x.shape[1] / self.width), 1)
        some = (slice(stride // 2, None, stride),) * 2
        wet = np.isfinite(flow.velocity[some])
        x, y, velocity = (values[some][wet] for values in (raster.x, raster.y, flow.velocity))
        if not len(x):
            return
        arrows = self.chart.direction(x, y, velocity)
        per_inch = self.colours.get_clim()[1] * 72 / (1.8 * _ARROW_SPACING)
        shape: Properties = {
            "units": "inches",
            "width": 0.0065,
            "headwidth": 5,
            "headlength": 6,
            "minlength": 0,
        }
        look: Properties = {"color": "#16324f", "alpha": 0.65, "pivot": "middle", "zorder": 1.5}
        self._drawn.append(
            self.ax.quiver(
                x,
                y,
                arrows.real,
                arrows.imag,
                scale=per_inch,
                scale_units="inches",
                **shape,
                **look,
            )
        )


def point_keys() -> list[Artist]:
    """The entries of a legend for the three kinds of point."""
    return [
        style.key(**style.mark(polarity)) for polarity in (*style.EDDY_POLARITIES, Polarity.NONE)
    ]


def contour_keys() -> list[Artist]:
    """The entries of a legend for the two contours."""
    return [style.key(color=style.INK, **look) for look in CONTOUR_LINES.values()]
