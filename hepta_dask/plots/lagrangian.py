"""The Lagrangian maps and the manifolds of one snapshot, ready for a figure or the report."""

import json
import math
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap, Normalize

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.core.categories import Stability
from hepta_dask.core.geometry import wrap
from hepta_dask.errors import InputError
from hepta_dask.field.grid import Grid
from hepta_dask.field.units import DAY, duration_text
from hepta_dask.outputs import ragged
from hepta_dask.outputs.format import OBS, TRAJECTORY, position_names
from hepta_dask.plots import chart as charts
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.raster import Raster
from hepta_dask.plots.source import Source
from hepta_dask.plots.style import Properties, top_of_scale
from hepta_dask.plots.tables import observations

Background = Literal["ftle", "forward", "backward", "lavd"]

MANIFOLD_LINES: dict[Stability, Properties] = {
    Stability.UNSTABLE: {"color": "#f0a000", "label": "Unstable manifold (attracts)"},
    Stability.STABLE: {"color": "#3fa9f0", "label": "Stable manifold (repels)"},
}
GREYS = LinearSegmentedColormap.from_list("stretch", ["#ffffff", "#e9e9e9", "#a9a9a9", "#3c3c3c"])
UNKNOWN = "#d3e3f5"
"""The colour of water whose particles stopped."""
_PARTLY_KNOWN = 0.5
"""Its opacity where they stopped in one direction, so that the greater exponent may be missing."""
_CHUNK_VERTICES = 2**25
"""Only the lines' own variables are read, and a line has some hundred vertices."""

_VARIABLES: dict[str, tuple[str, ...]] = {
    "ftle": ("ftle_forward", "ftle_backward"),
    "forward": ("ftle_forward",),
    "backward": ("ftle_backward",),
    "lavd": ("lavd",),
}


class Quantity(NamedTuple):
    """What is drawn of the maps: the greatest of some variables, times a factor."""

    variables: list[str]
    factor: float
    label: str


def quantity_of(maps: xr.Dataset, background: str) -> Quantity:
    """Choose the variables of a background. "ftle" takes whichever directions there are."""
    if background not in _VARIABLES:
        raise InputError(f"There is no background {background!r}. Use {', '.join(_VARIABLES)}.")
    variables = [name for name in _VARIABLES[background] if name in maps]
    if not variables:
        way = "backward" if background == "backward" else "forward"
        raise InputError(f"This run has no {way} maps. `hepta ftle --direction both` makes them.")
    span = duration_text(maps.attrs["days"] * DAY)
    if background == "lavd":
        return Quantity(variables, 1.0, f"LAVD over {span} (rad)")
    way = variables[0].removeprefix("ftle_").capitalize()
    name = f"{way} FTLE" if len(variables) == 1 else "Forward or backward FTLE"
    return Quantity(variables, DAY, f"{name}, {span} (day⁻¹)")


class MapPixels:
    """The maps of a result on the pixels of a chart. Very fine ones are thinned."""

    def __init__(self, source: Source, chart: Chart, pixels: float, background: str) -> None:
        maps = source.dataset("ftle")
        self.quantity = quantity_of(maps, background)
        self._maps = _thinned(maps, 2 * pixels)
        grid = _grid_of(self._maps, source)
        self._raster = Raster(chart, grid, pixels) if grid else None

    def sample(self, step: int) -> tuple[Floats, Floats] | None:
        """Sample the map of a snapshot, or return None if it has none.

        Return the values, and how opaque a veil of `UNKNOWN` they need.
        """
        found = np.flatnonzero(self._maps["step"].values == step)
        if self._raster is None or not len(found):
            return None
        one = self._maps.isel(time=int(found[0]))
        parts = np.array([one[name].values for name in self.quantity.variables])
        values = np.fmax.reduce(parts)
        known = np.isfinite(parts)
        some = self._raster.sample(known.any(axis=0))
        every = self._raster.sample(known.all(axis=0))
        with np.errstate(invalid="ignore", divide="ignore"):
            pixels = self._raster.sample(np.nan_to_num(values)) / some * self.quantity.factor
        veil = np.select([some < 0.5, every < 0.5], [1.0, _PARTLY_KNOWN], 0.0)
        return np.where(some >= 0.5, pixels, np.nan), veil


def colour_scale(values: Floats) -> Normalize:
    """Make a scale from 0 to a round number that few values exceed."""
    known = values[values > 0]
    return Normalize(0.0, top_of_scale(known) if len(known) else 1.0)


def chart_of_maps(source: Source) -> Chart:
    """Frame the region that the maps were made for, unless another is selected."""
    if "ftle" in source.result and not source.region:
        maps = source.dataset("ftle")
        if region := json.loads(maps.attrs["ftle_settings"])["region"]:
            chart = charts.chart_of_region(region, source.geographic, source.periods)
            return chart.cropped(source.chart)
    return source.chart


def steps_of(source: Source, name: str) -> Integers:
    """List the snapshots on which a selection has maps, or manifolds."""
    if name not in source.result:
        return np.empty(0, np.int64)
    dataset = source.dataset(name)
    parts = [dataset] if name == "ftle" else ragged.chunks(dataset, _CHUNK_VERTICES)
    steps = np.concatenate([np.unique(part["step"]) for part in parts])
    return np.unique(steps).astype(np.int64)


def lines_on(source: Source, step: int) -> xr.Dataset:
    """Select the manifolds of one snapshot, lazily."""
    lines = source.dataset("manifolds")
    # Lines are stored by step. These count what comes before the snapshot, and up to its end.
    line_range = np.zeros(2, np.int64)
    vertex_range = np.zeros(2, np.int64)
    for chunk in ragged.chunks(lines, _CHUNK_VERTICES):
        ends = np.searchsorted(chunk["step"].values, [step, step + 1])
        line_range += ends
        vertex_range += np.append(0, np.cumsum(chunk["rowsize"].values))[ends]
        if ends[1] < ragged.length(chunk):
            break
    return lines.isel({TRAJECTORY: slice(*line_range), OBS: slice(*vertex_range)})


def manifolds_on(source: Source, step: int) -> pd.DataFrame:
    """Read the `x`, `y` and `stability` of each vertex, with a number for its line as `id`."""
    lines = lines_on(source, step)
    numbers = np.arange(ragged.length(lines))
    return observations(lines.assign(id=(TRAJECTORY, numbers)), ["stability"])


def _thinned(maps: xr.Dataset, most: float) -> xr.Dataset:
    """Skip nodes evenly, so that the longer side keeps from `most` to twice as many."""
    dimensions = [name for name in maps.dims if name != "time"]
    longer_side = max(maps.sizes[name] for name in dimensions)
    stride = max(math.floor(longer_side / most), 1)
    return maps.isel(dict.fromkeys(dimensions, slice(None, None, stride)))


def _grid_of(maps: xr.Dataset, source: Source) -> Grid | None:
    """Make the grid of the maps, or return None if a selection has left no cell."""
    x, y = (maps[name].values for name in position_names(maps))
    if min(*x.shape, *y.shape) < 2:
        return None
    period = source.periods[0]
    if x.ndim == 1 and period:
        x = wrap(x, x[0], period)
    return Grid(x, y, source.geographic)
