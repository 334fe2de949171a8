"""Figures of a census and of a composite."""

import re
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle

from hepta_dask.analysis.bins import Bins
from hepta_dask.api.result import Result
from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Polarity
from hepta_dask.errors import InputError
from hepta_dask.outputs.domain import geometry_of
from hepta_dask.outputs.format import position_names
from hepta_dask.plots import basemap, style
from hepta_dask.plots.chart import chart_of_region
from hepta_dask.plots.source import Source

if TYPE_CHECKING:
    from cartopy.crs import Projection

_PER_AREA = "per 10$^4$ km$^2$"
_SHOWN = {
    "occupancy": ("Time inside a speed contour (%)", 100.0),
    "count": ("Centres seen", 1.0),
    "density": (f"Eddies {_PER_AREA}", 1e10),
    "speed_radius": ("Mean speed radius (km)", 1e-3),
    "amplitude": ("Mean amplitude ({units})", 1.0),
    "drift_u": ("Mean eastward drift (cm s$^{-1}$)", 100.0),
    "drift_v": ("Mean northward drift (cm s$^{-1}$)", 100.0),
    "births": ("Births seen", 1.0),
    "deaths": ("Deaths seen", 1.0),
    "birth_rate": (f"Births {_PER_AREA} per year", 1e10 * 365.25),
    "death_rate": (f"Deaths {_PER_AREA} per year", 1e10 * 365.25),
}
"""The label of each variable of a census, and the factor that brings it to the label's units."""
_MOST_PERIODS = 12
_FEWEST = 0.1
"""A composite is drawn where it has this share of its greatest count."""


def census_map(
    result: Result,
    variable: str = "occupancy",
    *,
    census: xr.Dataset | None = None,
    projection: "Projection | None" = None,
    fig: style.AnyFigure | None = None,
) -> style.AnyFigure:
    """Map one variable of a census for each polarity, and for each period if it has several.

    Parameters
    ----------
    result : Result
        A run with eddies, or a selection from one. It gives the frame.
    variable : str
        "occupancy" (%), "count", "births", "deaths", "density" (per 10⁴ km²), "birth_rate" or
        "death_rate" (per 10⁴ km² per year), "speed_radius" (km), "amplitude" (m, or m²/s), or
        "drift_u" or "drift_v" (cm/s).
    census : xarray.Dataset, optional
        What `Result.census` returned. By default, one with bins that suit the map.
    projection : cartopy.crs.Projection, optional
        By default longitude and latitude, or polar stereographic near a pole.
    fig : matplotlib.figure.Figure or SubFigure, optional
        An empty one with a constrained layout. By default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure
        The figure that was drawn on.

    Examples
    --------
    >>> fig = plots.census_map(result, "speed_radius", census=result.census(bin=2))
    >>> fig.axes[0].get_title("left")
    'Anticyclones'
    """
    if variable not in _SHOWN:
        raise InputError(f"A census has no map of {variable!r}. Use one of: {', '.join(_SHOWN)}.")
    source = Source(result)
    if census is None:
        census = result.census(bin=_choose_bin(source, variable))
    label, factor = _SHOWN[variable]
    maps = census[variable] * factor
    if source.grid is None:  # The domain is not known, so leave blank where no eddy ever is.
        maps = maps.where(_ever_visited(census))
    by = next((name for name in ("month", "season", "year") if name in maps.dims), None)
    if by and maps.sizes[by] > _MOST_PERIODS:
        raise InputError(
            f"{maps.sizes[by]} {by}s are too many to draw. Select up to {_MOST_PERIODS}."
        )
    bins = _bins_of(census, source)
    if source.grid:
        chart = source.chart
    else:
        region = (bins.x[0], bins.x[-1], bins.y[0], bins.y[-1])
        chart = chart_of_region(region, source.geographic, source.periods)

    periods = list(maps[by].values) if by else [None]
    shape = (2, 1) if not by and chart.slenderness < 0.6 else (len(periods), 2)
    side = min(9.0 / shape[1], 4.5 / chart.slenderness)
    fig = fig or style.new_figure(
        side * shape[1] + 1.8, (side * chart.slenderness + 0.45) * shape[0] + 0.6
    )
    panels = basemap.panels(fig, shape, chart, projection).reshape(len(periods), 2)
    signed = variable.startswith("drift")
    colours = _fit_colours(maps.values, signed, "YlOrBr")
    keys = []
    for period, row in zip(periods, panels, strict=True):
        in_period = maps.sel({by: period}) if by else maps
        for ax, polarity in zip(row, maps["polarity"].values, strict=True):
            base = basemap.Basemap(source, chart, ax)
            _draw_bins(base, bins, in_period.sel(polarity=polarity).values, colours)
            keys.append(base.keys)
            ax.set_title(_panel_title(polarity, by, period), loc="left")
    fig.colorbar(
        colours,
        ax=panels.ravel().tolist(),
        label=label.replace("{units}", _typeset_units(census[variable])),
        extend="both" if signed else "max",
        aspect=25 * shape[0] ** 0.7,
    )
    style.legend_outside(fig, keys, base.width)
    fig.suptitle(census.attrs["time_coverage"])
    return fig


def composite_map(
    composite: xr.Dataset, variable: str = "mean", *, fig: style.AnyFigure | None = None
) -> style.AnyFigure:
    """Draw the `mean`, `std` or `count` of what `Result.composite` gives, for each polarity.

    The circle is the speed radius. Nodes with under a tenth of the greatest count are left blank.

    Parameters
    ----------
    composite : xarray.Dataset
        What `Result.composite` returned. Distances are in speed radii.
    variable : {"mean", "std", "count"}
        The first two are in the units of the field that was composited.
    fig : matplotlib.figure.Figure or SubFigure, optional
        An empty one with a constrained layout. By default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure
        The figure that was drawn on.

    Examples
    --------
    >>> from hepta_dask.demo import make_ocean
    >>> fig = plots.composite_map(result.composite(make_ocean(3)["adt"]))
    >>> fig.axes[1].get_title("left").startswith("Cyclones")
    True
    """
    if not isinstance(composite, xr.Dataset) or "north" not in composite.dims:
        raise InputError("Give the Dataset that `Result.composite` returns, or that of its file.")
    if variable not in ("mean", "std", "count"):
        raise InputError(f"A composite has maps of mean, std and count, not of {variable!r}.")
    most = composite["count"].max(["north", "east"])
    least = 0 if variable == "count" else _FEWEST * most
    maps = composite[variable].where(composite["count"] > least)
    signed = variable == "mean" and bool(composite.attrs["hepta_anomaly"])
    colours = _fit_colours(maps.values, signed, "viridis", from_zero=variable == "count", tails=0)
    fig = fig or style.new_figure(9.0, 4.3)
    panels = fig.subplots(1, 2, sharex=True, sharey=True, squeeze=False)[0]
    east = composite["east"]
    north = composite["north"]
    for ax, polarity in zip(panels, maps["polarity"].values, strict=True):
        values = maps.sel(polarity=polarity).values
        count = int(most.sel(polarity=polarity))
        look: style.Properties = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
        ax.pcolormesh(east, north, values, shading="nearest", **look)
        ax.add_patch(Circle((0, 0), 1, fill=False, color=style.INK, linewidth=0.8))
        ax.plot(0, 0, "+", color=style.INK, markeredgewidth=0.8)
        ax.set(aspect=1, xlabel=east.attrs["long_name"].capitalize())
        ax.set_title(f"{_plural(polarity)} ({count:,} observations)", loc="left")
        if not count:
            style.say_nothing_found(ax, "No values")
    panels[0].set_ylabel(north.attrs["long_name"].capitalize())
    name = composite[variable].attrs["long_name"]
    units = _typeset_units(composite[variable])
    label = f"{name[0].upper()}{name[1:]}" + (f" ({units})" if units else "")
    fig.colorbar(colours, ax=list(panels), label=label)
    return fig


def _choose_bin(source: Source, variable: str) -> float:
    """Choose a round width of bins. Contours cover many fine ones, but counts need wide ones."""
    west, east, south, north = source.chart.bounds() if source.geographic else source.chart.extent
    bins_along_a_side = 200 if variable == "occupancy" else 30
    width = np.sqrt((east - west) * (north - south)) / bins_along_a_side
    widths = 10 ** np.floor(np.log10(width)) * np.array([1, 2, 2.5, 5, 10])
    return float(widths[widths >= width][0])


def _ever_visited(census: xr.Dataset) -> xr.DataArray:
    """Find the bins that hold a centre or a contour, of either polarity and in any period."""
    visited = (census["count"] > 0) | (census["occupancy"] > 0)
    return visited.any([name for name in visited.dims if name not in position_names(census)])


def _bins_of(census: xr.Dataset, source: Source) -> Bins:
    """Rebuild the bins of a census from their middles."""
    width = float(census.attrs["bin"])
    edges = []
    for name in position_names(census):
        numbers = np.floor(census[name].values / width)
        edges.append(np.append(numbers, numbers[-1] + 1) * width)
    return Bins(geometry_of(census, source.grid), width, *edges)


def _panel_title(polarity: Any, by: str | None, period: Any) -> str:
    if by is None:
        return _plural(polarity)
    when = f"month {period}" if by == "month" else period
    return f"{_plural(polarity)}, {when}"


def _draw_bins(base: basemap.Basemap, bins: Bins, values: Array, colours: ScalarMappable) -> None:
    x, y = base.chart.unproject(*base.chart.lattice(base.pixels))
    shown = base.chart.covers(x, y)
    pixels = np.full(x.shape, np.nan)
    # A pixel in no bin has the index -1, which picks the NaN at the end.
    pixels[shown] = np.append(values, np.nan)[bins.index_of(x[shown], y[shown])]
    base.draw_pixels(pixels, cmap=colours.cmap, norm=colours.norm)
    base.draw_no_data()
    base.ax.label_outer()


def _fit_colours(
    values: Array, signed: bool, sequential: str, from_zero: bool = True, tails: float = 1
) -> ScalarMappable:
    """Make one scale for all panels, which `tails` per cent of values at each end may exceed."""
    known = values[np.isfinite(values) & (values != 0)]
    if signed:
        known = np.abs(known)
    low, high = np.percentile(known, [tails, 100 - tails]) if len(known) else (0, 1)
    if signed:
        return ScalarMappable(Normalize(-high, high), mpl.colormaps["RdBu_r"])
    return ScalarMappable(Normalize(0 if from_zero else low, high), mpl.colormaps[sequential])


def _plural(polarity: Any) -> str:
    return f"{style.LOOKS[Polarity[str(polarity).upper()]].label}s"


def _typeset_units(variable: xr.DataArray) -> str:
    """Write the units of a variable with their powers raised."""
    text = str(variable.attrs.get("units", "")).replace("$", "")
    return re.sub(r"(?<=[a-zA-Z])\^?(-?\d)\b", r"$^{\1}$", text)
