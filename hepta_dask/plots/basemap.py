"""What every map has: its axes and frame, the land, and the sea that has no data."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from hepta_dask.core.arrays import Array, Floats, starts_of
from hepta_dask.plots import graticule, projected, shoreline, style
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.raster import Raster
from hepta_dask.plots.source import Source

if TYPE_CHECKING:
    from cartopy.crs import Projection

PIXELS_PER_POINT = 2.0
LAND_UNDER_WIND = 0.45
"""The opacity of land over which the input has a velocity."""

_SHORE_DETAIL = 3.0
"""Pixels to a point."""
_NOTICEABLE = 0.01
"""The share of a map that has no data, from which the legend explains it."""


class Basemap:
    """Axes that are framed to show a chart, with the land on them.

    `chart` is as the axes show it: in their projection, if they are cartopy's.
    """

    def __init__(
        self, source: Source, chart: Chart, ax: Axes | None, detail: float = PIXELS_PER_POINT
    ) -> None:
        if ax is None:
            width = min(9.0, 6.0 / chart.slenderness)
            figure = style.new_figure(max(width, 4.5) + 1.8, width * chart.slenderness + 1.5)
            ax = figure.add_subplot(projection=projected.projection_of(chart))
        self.source = source
        self.ax = ax
        self.chart = projected.chart_on(ax, chart, source.region is not None)
        size = style.size_in_points(ax, self.chart.slenderness)
        self.width, self.height = size
        self.pixels = detail * max(size)
        """The number of pixels along the longer side."""
        self.keys: dict[str, Artist] = {}
        """The legend's entries for what was drawn, by their labels."""
        self._drawn: list[Artist] = []
        ax.set(xlim=self.chart.extent[:2], ylim=self.chart.extent[2:], aspect=self.chart.aspect)
        if self.chart.in_degrees or not chart.geographic:
            graticule.set_ticks(ax, self.chart, size)
        elif not any(type(artist).__name__ == "Gridliner" for artist in ax.artists):
            graticule.draw_graticule(ax, self.chart, size)
        if chart.geographic:
            self._draw_land()

    @cached_property
    def raster(self) -> Raster | None:
        """The input's grid on this map, if it is known."""
        field = self.source.field
        return Raster(self.chart, field.grid, self.pixels) if field else None

    @cached_property
    def sea_area(self) -> float:
        """The area of the part of the map that has data, in square points."""
        field = self.source.field
        sea = self.source.sea
        share = 1.0
        if field and sea is not None:
            share = float(np.mean(Raster(self.chart, field.grid, 60).sample(sea) > 0.5))
        return max(share, 0.05) * self.width * self.height

    def room(self, spacing: float) -> int:
        """Count the things that fit on the map's sea, `spacing` points apart."""
        return max(int(self.sea_area / spacing**2), 1)

    def marker_size(self, count: int) -> float:
        """Choose a size in points that keeps so many marks apart."""
        spacing = np.sqrt(self.sea_area / max(count, 1))
        return float(0.19 * spacing)

    def clear(self) -> None:
        """Remove all but the frame and the land."""
        while self._drawn:
            self._drawn.pop().remove()

    def add_key(self, key: Artist) -> None:
        """Add an entry to the legend, unless one has its label."""
        self.keys.setdefault(str(key.get_label()), key)

    def explain(self) -> None:
        """Add the legend."""
        style.legend_below(self.ax, style.in_order(self.keys), self.width)

    def draw_no_data(self, sea: Floats | None = None) -> None:
        """Hatch where `Flow.sea` has none or, by default, where the whole record has none."""
        if self.raster is None:
            return
        if sea is None:
            if self.source.sea is None:
                return
            sea = self.raster.sample(self.source.sea)
        lack = np.where(self.raster.covered, 1 - np.nan_to_num(sea), 0.0)
        lines = contour_generator(self.raster.x, self.raster.y, lack, fill_type=FillType.OuterCode)
        paths = map(Path, *lines.filled(0.5, 2.0))
        self._drawn.append(self._add_patch(Path.make_compound_path(*paths), 1.2, **style.NO_DATA))
        if self._is_noticeable(self.raster, lack):
            self.add_key(Patch(**style.NO_DATA))

    def draw_pixels(self, values: Array, **look: Any) -> AxesImage:
        """Draw an image that fills the chart."""
        image = AxesImage(self.ax, interpolation="nearest", origin="lower", zorder=1, **look)
        image.set_data(values)
        image.set_extent(self.chart.extent)
        image.set_clip_path(self.ax.patch)
        self._drawn.append(self.ax.add_image(image))
        return image

    def draw_lines(self, x: Array, y: Array, path: Array, **look: Any) -> None:
        """Draw paths through positions. `path` numbers the path of each position."""
        look.setdefault("zorder", 4)
        x, y = self.chart.polyline(np.asarray(x), np.asarray(y), np.asarray(path))
        self._drawn.append(self.ax.add_line(Line2D(x, y, **look)))

    def draw_marks(self, dataset: str, x: Array, y: Array, polarities: Array, size: float) -> None:
        """Mark eddies, or the points of another dataset, and add them to the legend."""
        polarities = np.asarray(polarities)
        x, y = self.chart.project(x, y)
        self._drawn += style.draw_marks(self.ax, dataset, x, y, polarities, size)
        for polarity in np.unique(polarities):
            self.add_key(style.key(**style.mark_of(dataset, polarity)))

    def _is_noticeable(self, raster: Raster, lack: Floats) -> bool:
        """Tell whether enough pixels that lack data are at sea, where no land hides them."""
        stride = max(max(lack.shape) // 60, 1)
        some = np.s_[::stride, ::stride]
        hatched = lack[some] > 0.5
        count = hatched.sum()
        if self.chart.geographic and count:
            lon, lat = self.chart.unproject(raster.x[some][hatched], raster.y[some][hatched])
            count -= shoreline.on_land(lon, lat).sum()
        return bool(count > _NOTICEABLE * hatched.size)

    def _draw_land(self) -> None:
        shore = shoreline.shore_of(self.chart, _SHORE_DETAIL**2 * self.width * self.height)
        codes = np.full(len(shore.land), Path.LINETO)
        codes[starts_of(shore.sizes)] = Path.MOVETO
        opacity = LAND_UNDER_WIND if self.source.flows_over_land else 1.0
        look = {"facecolor": style.LAND, "linewidth": 0, "alpha": opacity, "label": "Land"}
        self._add_patch(Path(shore.land, codes), 2, **look)
        coast: style.Properties = {"color": style.COAST, "linewidth": 0.35, "label": "Coast"}
        self.ax.add_line(Line2D(*shore.coast, zorder=2.1, **coast))

    def _add_patch(self, path: Path, zorder: float, **look: Any) -> Artist:
        """Add a path as an artist, since `add_patch` would walk all of it to find its limits."""
        patch = PathPatch(path, zorder=zorder, in_layout=False, **look)
        if hasattr(patch, "set_hatch_linewidth"):  # From matplotlib 3.10.
            patch.set_hatch_linewidth(0.4)
        return self.ax.add_artist(patch)


def panels(
    fig: style.AnyFigure, shape: tuple[int, int], chart: Chart, projection: "Projection | None"
) -> Array:
    """Make rows and columns of axes for maps of one chart."""
    projection = projection or projected.projection_of(chart)
    shared = projection is None
    options = {"projection": projection}
    return fig.subplots(*shape, sharex=shared, sharey=shared, squeeze=False, subplot_kw=options)
