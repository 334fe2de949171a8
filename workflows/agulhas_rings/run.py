"""The Agulhas rings that keep their water for three months, and the barriers between them."""

import argparse
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.path import Path as Polygon

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.report import write_report

DAYS, BARRIER_DAYS = 90, 28
FIRST, MIDDLE = "2006-11-29", "2007-01-10"
REGION = (-11.0, 11.0, -37.0, -25.5)
KEPT = 0.85
"""A coherent eddy keeps this share of its water."""
LEAST_KM = 40
"""Smaller eddies are left out, as cells are 25 km wide."""
COLOURS = ("#0072b2", "#e69f00", "#56b4e9", "#8c2d04", "#cc79a7")
"""For colour-blind readers too."""


def study(source: Path, run: Path) -> None:
    """Measure what the eddies of the first map keep, and draw their water and the barriers."""
    hepta.track(source, output=run, eddies=True)
    hepta.find_retention(run, days=DAYS, start=FIRST, end=FIRST, particles=2000)
    middle = {"days": BARRIER_DAYS, "start": MIDDLE, "end": MIDDLE}
    hepta.find_manifolds(run, **middle)
    result = hepta.find_ftle(run, refine=8, region=REGION, **middle)

    lasting = result.select(region=REGION, end=FIRST, min_radius=LEAST_KM, min_lifetime=DAYS)
    shares = lasting.retention.mean_retention.to_series().set_axis(lasting.eddies.id.values)
    coherent = lasting.select(min_retention=KEPT).eddies.id.values.tolist()
    nonlinear = int((lasting.eddies.nonlinearity > 1).sum())
    print(
        f"{len(shares)} eddies last {DAYS} days, and {nonlinear} "
        f"have a nonlinearity above 1. {(shares < 0.5).sum()} lose most of their water, and "
        f"{len(coherent)} keep it:"
    )
    for number in coherent:
        eddy = result.eddy(number)
        start, kind = eddy.isel(time=0), "cyclone" if eddy.polarity > 0 else "ring"
        print(
            f"  {kind} {number} at {start.lon:.1f}, {start.lat:.1f} has a radius of "
            f"{start.speed_radius / 1e3:.0f} km, travels {eddy.displacement / 1e3:.0f} km "
            f"and keeps {shares[number]:.0%}"
        )

    figure, (upper, lower) = pyplot.subplots(2, figsize=(9.5, 11.8), layout="constrained")
    plots.barriers(result, MIDDLE, ax=lower)
    lower.set_title(f"(b) The barriers between them on {MIDDLE}", loc="left")
    for number in shares.index:
        eddy = result.eddy(number, contours=True)
        colour = COLOURS[coherent.index(number) % len(COLOURS)] if number in coherent else None
        draw_water(upper, result, eddy, colour)
        if colour:
            label(upper, eddy.isel(time=0), f"{number}: {shares[number]:.0%}")
            label(lower, eddy.sel(time=MIDDLE, method="nearest"), f"{number}")
    frame(upper, like=lower)
    upper.set_title(f"(a) The eddies of {FIRST} that keep their water", loc="left")
    (run / "figures").mkdir(exist_ok=True)
    figure.savefig(run / "figures" / "rings.png", dpi=200, bbox_inches="tight")
    print(f"See {run / 'figures'} and {write_report(result, run / 'report.html')}.")


def draw_water(ax: Axes, result: hepta.Result, eddy: xr.Dataset, colour: str | None) -> None:
    """Where the water of the first speed contour is at the end. With a colour, also the eddy."""
    start, end = eddy.isel(time=0), eddy.isel(time=-1)
    contour = np.column_stack([start.speed_contour_lon, start.speed_contour_lat])
    points = np.random.default_rng(0).uniform(contour.min(0), contour.max(0), (6000, 2))
    points = points[Polygon(contour).contains_points(points)]
    water = result.advect(*points.T, FIRST, end.time - start.time).isel(time=-1)
    look = {"color": colour, "zorder": 3} if colour else {"color": "0.72", "zorder": 1}
    ax.plot(water.lon, water.lat, ".", markersize=1.2, markeredgewidth=0, **look)
    if colour:
        ax.plot(*contour.T, linewidth=1.2, **look)
        ax.plot(eddy.lon, eddy.lat, "k", linewidth=0.7, zorder=4)
        ax.plot(end.effective_contour_lon, end.effective_contour_lat, "k--", linewidth=0.7)


def frame(ax: Axes, like: Axes) -> None:
    """Give the map of the water the limits and ticks of another, and its legend."""
    ax.sharex(like)
    ax.sharey(like)
    ax.set_aspect(like.get_aspect())
    ax.plot([], [], color=COLOURS[0], label="Speed contour at the start")
    ax.plot([], [], "s", color=COLOURS[0], label="Its water after 13 weeks")
    ax.plot([], [], "k--", linewidth=0.7, label="Effective contour then")
    ax.plot([], [], "s", color="0.72", label="Water of other lasting eddies")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=4, frameon=False, fontsize=8)


def label(ax: Axes, eddy: xr.Dataset, text: str) -> None:
    """Above the speed contour of one observation."""
    top = float(eddy.lon), float(eddy.speed_contour_lat.max())
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    ax.annotate(text, top, (0, 4), textcoords="offset points", ha="center", bbox=box, zorder=8)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="the 14 weekly maps: see README.md")
    parser.add_argument("-o", "--output", type=Path, default=Path("runs/agulhas-rings"))
    arguments = parser.parse_args()
    try:
        study(arguments.source, arguments.output)
    except hepta.HeptaError as error:
        sys.exit(f"Error: {error}")
