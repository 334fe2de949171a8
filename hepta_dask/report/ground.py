"""What lies under the report's eddies: the land, the graticule, and the speed of the flow."""

from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from hepta_dask.core.arrays import Floats
from hepta_dask.outputs.timeline import Timeline
from hepta_dask.plots import graticule, shoreline, style
from hepta_dask.plots.basemap import LAND_UNDER_WIND
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.raster import Raster
from hepta_dask.plots.source import Source
from hepta_dask.report.packing import packed, packed_places, picture

SHORE_PIXELS = 12_000_000
"""The coast has the detail of a map of so many pixels, so that it bears zooming in."""
SPEED_PIXELS = 30_000_000
"""In all the maps of speed together."""
_LEAST_PIXELS = 250_000
_MOST_PIXELS = 2_000_000
"""In one of them."""
_PIXELS_PER_NODE = 16
"""More would show no more, as the browser interpolates."""


def make_ground(source: Source, frames: Timeline, left_out: list[str]) -> dict[str, Any]:
    """Pack the land, the graticule and the speed. Each is None where there is none."""
    chart = source.chart
    return {
        "land": _land(source) if chart.geographic else None,
        "graticule": _graticule(chart) if chart.pole else None,
        "speed": _speed(source, frames, left_out),
        "no_data": style.NO_DATA,
    }


def _land(source: Source) -> dict[str, Any]:
    shore = shoreline.shore_of(source.chart, SHORE_PIXELS)
    fill = to_hex(style.LAND)
    if source.flows_over_land:
        fill += f"{int(255 * LAND_UNDER_WIND):x}"  # Two more digits give the opacity.
    return {
        "rings": packed_places(source.chart, *shore.land.T) | {"size": packed(shore.sizes, "u4")},
        "coast": packed_places(source.chart, *shore.coast),
        "fill": fill,
        "stroke": style.COAST,
    }


def _graticule(chart: Chart) -> list[dict[str, Any]]:
    return [
        {"label": line.label, "meridian": line.is_meridian}
        | packed_places(chart, *chart.project(line.lon, line.lat))
        for line in graticule.lines_of(chart, 8)
    ]


def _speed(source: Source, frames: Timeline, left_out: list[str]) -> dict[str, Any] | None:
    """Draw a picture of the speed on each frame, which is clear where there is no data.

    The first with any flow fixes the scale.
    """
    if source.field is None or source.sea is None or not len(frames):
        return None
    chart = source.chart
    pixels = float(np.clip(SPEED_PIXELS / len(frames), _LEAST_PIXELS, _MOST_PIXELS))
    pixels = min(pixels, _PIXELS_PER_NODE * source.sea.size)
    stride = max(int(np.ceil(len(frames) * pixels / SPEED_PIXELS - 1e-9)), 1)
    side = np.sqrt(pixels * max(chart.slenderness, 1 / chart.slenderness))
    raster = Raster(chart, source.field.grid, side)
    pictures = []
    top = 0.0
    for step in frames.steps[::stride].tolist():
        snapshot = source.snapshot(step)
        if snapshot is None:
            return None
        speed = np.abs(raster.flow(snapshot).velocity)
        if not top and np.any(speed > 0):
            top = style.top_of_scale(speed[speed > 0])
        pictures.append(_coloured(speed / (top or 1.0)))
    if stride > 1:
        left_out.append(f"The speed is that of one in {stride} of the map's snapshots.")
    return {
        "pictures": pictures,
        "stride": stride,
        "top": top,
        "colours": [to_hex(tuple(rgba)) for rgba in style.SPEED_COLOURS(np.linspace(0, 1, 5))],
        "sea": _coloured(np.where(raster.sample(source.sea) >= 0.5, 0.0, np.nan)),
    }


def _coloured(fractions: Floats) -> str:
    return picture(style.SPEED_COLOURS(np.nan_to_num(fractions))[..., :3], np.isfinite(fractions))
