"""How long eddies and tracks live, and how large eddies are."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hepta_dask.api.result import Result
from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.categories import Kind
from hepta_dask.errors import InputError
from hepta_dask.field.units import DAY, natural_unit
from hepta_dask.outputs import ragged
from hepta_dask.outputs.selection import mean_radius
from hepta_dask.plots import style
from hepta_dask.plots.graticule import length_unit
from hepta_dask.plots.maps import Subject
from hepta_dask.plots.source import Source
from hepta_dask.plots.tables import PerChunk, lifetimes

_GROUPS: dict[str, tuple[str, dict[int, style.Look]]] = {
    "eddies": ("polarity", {p: style.LOOKS[p] for p in style.EDDY_POLARITIES}),
    "tracks": (
        "kind",
        {
            Kind.ELLIPTIC: style.Look("Centre", "#008566", "o", "-"),
            Kind.HYPERBOLIC: style.Look("Saddle", style.INK, "x", "--"),
        },
    ),
}
"""The variable by which each dataset is divided, and the look of each of its values."""
_LIFETIME_BINS = 1000
_RADIUS_BINS = 40


def distribution(
    result: Result,
    variable: Literal["lifetime", "radius"] = "lifetime",
    *,
    of: Subject = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how many eddies or tracks reach each lifetime, or how many eddies have each radius.

    A life that the record cuts short counts as far as it is seen.

    Parameters
    ----------
    result : Result
        A run, or a selection from one.
    variable : {"lifetime", "radius"}
        Lifetimes are in days, and radii in km, unless smaller units suit. An eddy's radius is the
        mean of its `speed_radius`.
    of : {"eddies", "tracks"}, optional
        By default eddies, if the result has any.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> plots.distribution(result, "radius").get_xlabel()
    'Mean speed radius (km)'
    """
    if variable not in ("lifetime", "radius"):
        raise InputError(f"A distribution is of 'lifetime' or 'radius', not of {variable!r}.")
    source = Source(result)
    name = source.subject(of or ("eddies" if variable == "radius" else None))
    if variable == "radius" and name == "tracks":
        raise InputError("Tracks have no radius. Ask for the distribution of eddies.")
    dataset = source.dataset(name)
    values = lifetimes if variable == "lifetime" else mean_radius
    greatest = max(values(chunk).max(initial=0.0) for chunk in ragged.chunks(dataset))

    ax = ax or style.new_figure(5.2, 3.6).add_subplot()
    if not greatest:
        style.say_nothing_found(ax, f"No {name} with a {variable}")
        ax.set(xticks=[], yticks=[])
        return ax
    if variable == "lifetime":
        _draw_lifetimes(ax, source, name, greatest)
    else:
        _draw_radii(ax, source, greatest)
    return ax


def _draw_lifetimes(ax: Axes, source: Source, name: str, longest: float) -> None:
    """Plot how many trajectories reach each lifetime, up to `longest` days."""
    unit, seconds = natural_unit(longest * DAY / 3)
    edges = np.linspace(0.0, longest, _LIFETIME_BINS + 1)
    counts = _count(source, name, lifetimes, edges)
    survivors = {look: ended[::-1].cumsum()[::-1] for look, ended in counts.items()}
    totals = [alive[0] for alive in survivors.values()]
    _draw(ax, survivors, edges * DAY / seconds, totals)
    ax.set(xlabel=f"Lifetime ({unit})", ylabel=f"{name.capitalize()} that live as long")
    ax.set_yscale("log")
    ax.set_ylim(0.7, max(1.5 * max(totals), 12))


def _draw_radii(ax: Axes, source: Source, largest: float) -> None:
    """Plot how many eddies have each mean radius, up to `largest` metres."""
    unit, metres = length_unit(largest)
    edges = np.asarray(MaxNLocator(_RADIUS_BINS, steps=[1, 2, 5]).tick_values(0.0, largest))
    counts = _count(source, "eddies", mean_radius, edges)
    _draw(ax, counts, edges / metres, [row.sum() for row in counts.values()])
    width = f"{edges[1] / metres:g} {unit}"
    ax.set(xlabel=f"Mean speed radius ({unit})", ylabel=f"Eddies in each {width}")
    ax.set_ylim(bottom=0.0)


def _count(source: Source, name: str, values: PerChunk, edges: Floats) -> dict[style.Look, Array]:
    """Make a histogram for each group that has members."""
    variable, looks = _GROUPS[name]
    counts = np.zeros((len(looks), len(edges) - 1), np.int64)
    for chunk in ragged.chunks(source.dataset(name)):
        found = values(chunk)
        groups = chunk[variable].values
        counts += [np.histogram(found[groups == group], edges)[0] for group in looks]
    return {look: row for look, row in zip(looks.values(), counts, strict=True) if row.any()}


def _draw(ax: Axes, counts: dict[style.Look, Array], edges: Floats, totals: list[int]) -> None:
    keys = []
    for (look, heights), total in zip(counts.items(), totals, strict=True):
        line: style.Properties = {"color": look.colour, "linestyle": look.line, "linewidth": 1.4}
        ax.stairs(heights, edges, baseline=None, label=look.label, **line)
        keys.append(style.key(f"{look.label}s ({total:,})", **line))
    ax.set_xlim(0.0, 1.02 * edges[-1])
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(handles=keys, **style.LEGEND)
