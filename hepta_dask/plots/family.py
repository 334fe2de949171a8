"""The family tree of an eddy: whom it split from and merged with, along time."""

from collections import deque

import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hepta_dask.api.result import Result
from hepta_dask.core.categories import Polarity
from hepta_dask.errors import InputError
from hepta_dask.outputs.eddy_format import EddyEvent
from hepta_dask.outputs.timeline import Timeline
from hepta_dask.plots import lineage, style
from hepta_dask.plots.graticule import length_unit
from hepta_dask.plots.source import Source

_LINKS: dict[EddyEvent, style.Properties] = {
    EddyEvent.SPLIT: {"color": style.INK, "linestyle": "-", "linewidth": 1.1},
    EddyEvent.MERGE: {"color": style.INK, "linestyle": (0, (2.5, 1.5)), "linewidth": 1.1},
}
_THICKEST = 0.36
"""Half the thickness of the largest eddy, in rows."""


def family_tree(
    result: Result, eddy: int | None = None, *, most: int = 25, ax: Axes | None = None
) -> Axes:
    """Draw an eddy and its nearest relatives as bands that splits and merges join.

    Time runs along x. A band is as thick as the eddy's `speed_radius`.

    Parameters
    ----------
    result : Result
        A run with eddies, or a selection from one.
    eddy : int, optional
        Its id. By default, the one that `life_story` would show.
    most : int
        The most eddies to draw.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> plots.family_tree(result, eddy=0).get_title("left")
    'Family of E0'
    """
    if most < 1:
        raise InputError(f"A family tree needs at least one eddy, so `most` cannot be {most}.")
    source = Source(result)
    eddy = lineage.choose_eddy(source, eddy)
    members, events, whole = _find_family(source, eddy, most)
    rows = {member: row for row, member in enumerate(members)}
    lives = [source.view.eddy(member) for member in members]
    origin = min(float(life["time"][0]) for life in lives)

    ax = ax or style.new_figure(8.0, 1.9 + 0.27 * len(members)).add_subplot()
    keys = [_draw_bands(ax, lives, origin, rows[eddy])]
    for event in events.itertuples():
        ends = [(event.time - origin, rows[member]) for member in (event.child_id, event.parent_id)]
        arrow = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 9}
        ax.annotate("", ends[0], ends[1], arrowprops=arrow | _LINKS[EddyEvent(event.event)])
    keys += [style.key(event.name.capitalize(), **look) for event, look in _LINKS.items()]

    ax.update_datalim([(time - origin, 0) for time in events["time"]])
    ax.autoscale_view()
    ax.set_yticks(range(len(members)), [f"E{member}" for member in members], fontsize="small")
    ax.set_ylim(len(members) - 0.3, -0.7)
    ax.get_yticklabels()[rows[eddy]].set_fontweight("bold")
    _label_times(ax, source.whole_timeline, origin)
    ax.spines[["top", "right"]].set_visible(False)
    cut = "" if whole else f": the nearest {len(members) - 1} relatives"
    ax.set_title(f"Family of E{eddy}{cut}", loc="left")
    style.legend_below(ax, keys, style.size_in_points(ax, 1e-3)[0])
    return ax


def _find_family(source: Source, eddy: int, most: int) -> tuple[list[int], pd.DataFrame, bool]:
    """Find an eddy's nearest relatives, breadth first, up to `most` members.

    Return the members from top to bottom, the events among them, and whether there are no more.
    """
    order = [eddy]
    generation = [eddy]
    whole = True
    while generation:
        events = lineage.events_of(source, generation)
        next_generation = []
        for member in generation:
            own = events[(events["parent_id"] == member) | (events["child_id"] == member)]
            others = own["parent_id"].where(own["child_id"] == member, own["child_id"]).tolist()
            new = [other for other in dict.fromkeys(others) if other not in order]
            whole &= len(order) + len(new) <= most
            new = new[: most - len(order)]
            block = deque([member])
            block.extend(new[::2])  # Relatives go below and above it in turn.
            block.extendleft(new[1::2])
            row = order.index(member)
            order[row : row + 1] = block
            next_generation += new
        generation = next_generation
    events = lineage.events_of(source, order)
    return order, events[events["parent_id"].isin(order) & events["child_id"].isin(order)], whole


def _draw_bands(ax: Axes, lives: list[xr.Dataset], origin: float, own_row: int) -> Artist:
    """Draw a band for each life, and return the entry of the legend that gives their scale."""
    largest = max(float(life["speed_radius"].max()) for life in lives)
    for row, life in enumerate(lives):
        half = _THICKEST * life["speed_radius"].values / largest
        colour = style.LOOKS[Polarity(int(life["polarity"]))].colour
        look: style.Properties = {
            "color": colour,
            "alpha": 0.9 if row == own_row else 0.5,
            "linewidth": 1.0,
        }
        ax.fill_between(life["time"].values - origin, row - half, row + half, **look)
        if len(half) == 1:  # A band of no length cannot be seen.
            ax.plot(life["time"].values - origin, [row], "o", markersize=4, color=colour, alpha=0.6)
        ax.axhline(row, color="0.92", linewidth=0.6, zorder=0)
    own = style.LOOKS[Polarity(int(lives[own_row]["polarity"]))]
    unit, metres = length_unit(largest)
    label = f"{own.label}, as thick as its radius (up to {largest / metres:.3g} {unit})"
    return Patch(color=own.colour, alpha=0.7, label=label)


def _label_times(ax: Axes, timeline: Timeline, origin: float) -> None:
    """Put the ticks on snapshots, whose labels are round in any calendar."""
    low, high = ax.get_xlim()
    shown = timeline.times[(timeline.times >= origin + low) & (timeline.times <= origin + high)]
    ticks = shown[:: len(shown) // 5 + 1]
    ax.set_xticks(ticks - origin, [timeline.label(time) for time in ticks])
