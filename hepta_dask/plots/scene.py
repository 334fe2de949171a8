"""One map on which snapshots are drawn: the flow, and the points and lines over it."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from hepta_dask.core.arrays import Array
from hepta_dask.field.grid import Snapshot
from hepta_dask.plots import arrows as arrowing
from hepta_dask.plots import style
from hepta_dask.plots.basemap import PIXELS_PER_POINT, Basemap
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.source import Source
from hepta_dask.plots.style import Properties
from hepta_dask.plots.tables import contours_of
from hepta_dask.products.eddies.separatrices import separatrices
from hepta_dask.products.tracks.plan import tracked_level

SPEED_LABEL = "Speed (m s$^{-1}$)"
TRAIL_LINE: Properties = {"color": style.TRAIL, "linewidth": 0.9}
CONTOUR_LINES: dict[str, Properties] = {
    "speed": {"linewidth": 1.0, "label": "Speed contour"},
    "effective": {"linewidth": 0.7, "linestyle": (0, (3, 1.5)), "label": "Effective contour"},
}
SEPARATRIX_LINES: dict[bool, Properties] = {
    True: {"color": "#e69500", "linewidth": 0.8, "label": "Unstable separatrix"},
    False: {"color": "#3b2a55", "linewidth": 0.5, "label": "Stable separatrix"},
}
_SEPARATRIX_LENGTH = 2.0
"""In mean distances between the saddles on the map."""
_SMALL_EDDY = 2.5
"""In points. Where most have a lesser radius, eddies are solid shapes with no marks."""


class Scene(Basemap):
    """A basemap that snapshots are drawn on.

    The scales of colour and size are fixed by the first snapshot, so that later ones compare.
    """

    def __init__(
        self,
        source: Source,
        chart: Chart,
        ax: Axes | None,
        colours: ScalarMappable | None = None,
        detail: float = PIXELS_PER_POINT,
    ) -> None:
        super().__init__(source, chart, ax, detail)
        self.colours = colours or ScalarMappable(Normalize(), style.SPEED_COLOURS)
        self._marker = 0.0
        self._solid: bool | None = None
        self._arrows: bool | None = None

    @property
    def has_flow(self) -> bool:
        return self.colours.norm.scaled()

    @property
    def weight(self) -> float:
        """The factor on the width of lines, which are thinner on a crowded map."""
        return max((self._marker or style.FULL_MARKER) / style.FULL_MARKER, 0.4)

    def on_map(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows whose positions the map shows."""
        return table[self.chart.shows(table["x"].to_numpy(), table["y"].to_numpy())]

    def fit_scale(self, snapshots: Iterable[Snapshot | None]) -> None:
        """Fix the scale of speed to suit all of these."""
        if self.raster and not self.has_flow:
            self._fit_scale(np.abs([self.raster.flow(one).velocity for one in snapshots if one]))

    def fit_marks(self, count: int) -> None:
        """Fix the size of marks, and the weight of lines, to suit so many points."""
        if not self._marker:
            self._marker = float(np.clip(self.marker_size(count), 2.5, style.FULL_MARKER))

    def draw_flow(self, snapshot: Snapshot | None, arrows: bool | None = None) -> None:
        """Draw speed in colour, and arrows: by default, if they are close enough to follow."""
        if snapshot is None or self.raster is None:
            return
        flow = self.raster.flow(snapshot)
        speed = np.abs(flow.velocity)
        self.draw_no_data(flow.sea)
        self._fit_scale(speed)
        if not self.has_flow:
            return
        self.draw_pixels(speed, cmap=self.colours.cmap, norm=self.colours.norm)
        sampled = arrowing.sample(self.raster, flow, self.width)
        if self._arrows is None:
            self._arrows = arrowing.are_coherent(sampled) if arrows is None else arrows
        if self._arrows and np.isfinite(sampled.velocity).any():
            fastest = self.colours.get_clim()[1]
            self._drawn.append(arrowing.draw(self.ax, self.chart, sampled, fastest))
            self.add_key(arrowing.key(fastest))

    def draw_points(self, points: pd.DataFrame) -> None:
        """Mark saddles, and centres that are not drawn as eddies."""
        self.draw_marks("tracks", points["x"], points["y"], points["polarity"], self._marker)

    def draw_eddies(self, table: pd.DataFrame, shade: bool = True) -> None:
        """Mark the centre of each eddy, and shade within its speed contour."""
        if shade and len(table):
            self._shade(table)
        if not (shade and self._solid):
            self.draw_marks("eddies", table["x"], table["y"], table["polarity"], self._marker)

    def draw_paths(self, x: Array, y: Array, path: Array, **look: Any) -> None:
        """Draw lines whose weight suits the marks, with an entry in the legend."""
        if len(x):
            self.add_key(style.key(**look))
        self.draw_lines(x, y, path, **look | {"linewidth": look["linewidth"] * self.weight})

    def draw_contours(
        self, eddies: xr.Dataset, table: pd.DataFrame, which: Iterable[str] = ("effective", "speed")
    ) -> None:
        """Draw the contours of the observations in a table, in the colour of their polarity."""
        for name in which:
            look = CONTOUR_LINES[name]
            halo = [withStroke(linewidth=(look["linewidth"] + 0.7) * self.weight, foreground="w")]
            for polarity, own in table.groupby("polarity"):
                self.add_key(style.key(color=style.INK, **look))
                x, y = contours_of(eddies, own["row"].to_numpy(), name)
                path = np.arange(x.size) // x.shape[1]
                colour = style.LOOKS[polarity].colour
                self.draw_paths(x.ravel(), y.ravel(), path, color=colour, path_effects=halo, **look)

    def draw_separatrices(self, snapshot: Snapshot | None, saddles: pd.DataFrame) -> None:
        """Draw the separatrices that start at these saddles, which are on the map."""
        field = self.source.field
        if snapshot is None or field is None or self.raster is None or saddles.empty:
            return
        window = self.raster.window(snapshot.u.shape)
        part = Snapshot(np.where(window, snapshot.u, np.nan), np.where(window, snapshot.v, np.nan))
        cells = _SEPARATRIX_LENGTH * np.sqrt(np.isfinite(part.u).sum() / len(saddles))
        lines = separatrices(field.grid, part, tracked_level(field), cells)
        starts = np.array([(line.x[0], line.y[0]) for line in lines]).reshape(-1, 2)
        chart = self.source.chart
        tree = KDTree(np.column_stack(chart.project(saddles["x"], saddles["y"])))
        distance, _ = tree.query(np.column_stack(chart.project(*starts.T)))
        wanted = distance < 1e-4 * (chart.right - chart.left)
        for unstable, look in SEPARATRIX_LINES.items():
            chosen = [line for line in compress(lines, wanted) if line.unstable == unstable]
            if chosen:
                path = np.repeat(np.arange(len(chosen)), [len(line.x) for line in chosen])
                x, y = np.hstack([(line.x, line.y) for line in chosen])
                self.draw_paths(x, y, path, zorder=3.5, **look)

    def _fit_scale(self, speed: Array) -> None:
        if not self.has_flow and np.any(speed > 0):
            self.colours.set_clim(0.0, style.top_of_scale(speed[speed > 0]))

    def _shade(self, table: pd.DataFrame) -> None:
        """Fill the speed contours: faintly, or in full if most are too small for marks."""
        x, y = contours_of(self.source.dataset("eddies"), table["row"].to_numpy(), "speed")
        centres = [table[name].to_numpy()[:, None] for name in "xy"]
        reach = np.dstack(self.chart.offsets(x, y, *centres))
        rings = reach + np.dstack(self.chart.project(*centres))
        across = abs(reach[..., 0]).max(axis=1) / (self.chart.right - self.chart.left)
        whole = self.chart.is_unbroken(x, y)
        if self._solid is None and whole.any():
            self._solid = bool(np.median(across[whole]) * self.width < _SMALL_EDDY)
        for polarity in style.EDDY_POLARITIES:
            own = rings[whole & (table["polarity"] == polarity)]
            if not len(own):
                continue
            label, colour = style.LOOKS[polarity][:2]
            look: Properties
            if self._solid:
                look = {"facecolor": colour, "linewidth": 0}
                self.add_key(Patch(label=label, **look))
            else:
                look = {"facecolor": (colour, 0.2), "edgecolor": (colour, 0.6), "linewidth": 0.4}
            path = Path.make_compound_path_from_polys(own)
            self._drawn.append(self._add_patch(path, 3, label=label, **look))
