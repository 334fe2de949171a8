"""How things look in every figure: colours, markers, legends and colour bars."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Polarity

AnyFigure = Figure | SubFigure
Properties = dict[str, Any]
"""Keywords for a matplotlib artist."""

LAND = "#d9ceb4"
COAST = "#6f6857"
NO_DATA: Properties = {
    "facecolor": "#f1f1f1",
    "edgecolor": "#c4c4c4",
    "hatch": "//////",
    "linewidth": 0.0,
    "label": "No data",
}
TRAIL = "#555555"
INK = "#1c1c1c"
FULL_MARKER = 7.0
"""In points."""
SPEED_COLOURS = LinearSegmentedColormap.from_list(
    "speed", ["#ffffff", "#dcf1e4", "#a9dccb", "#6fc0b8", "#3f9ea5"]
)
"""Pale, so that the dark colours of eddies stand out from all of it."""
HALO: list[AbstractPathEffect] = [withStroke(linewidth=2.5, foreground="white")]
LEGEND: Properties = {
    "frameon": False,
    "fontsize": "small",
    "handlelength": 1.8,
    "handletextpad": 0.5,
    "columnspacing": 1.4,
}


class Look(NamedTuple):
    """The points of one polarity. Colour-blind readers can tell their colours apart."""

    label: str
    colour: str
    marker: str
    line: str


LOOKS = {
    Polarity.NONE: Look("Saddle", INK, "x", ":"),
    Polarity.ANTICYCLONIC: Look("Anticyclone", "#c8321e", "^", "-"),
    Polarity.CYCLONIC: Look("Cyclone", "#1c4fb0", "v", "--"),
}
EDDY_POLARITIES = (Polarity.ANTICYCLONIC, Polarity.CYCLONIC)


def new_figure(width: float, height: float) -> Figure:
    """Make a figure that pyplot knows of, so that notebooks and `plt.show` display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="compressed")


def root_figure(ax: Axes) -> Figure:
    """Find the figure that holds some axes, also if they are in a subfigure."""
    return ax.figure.canvas.figure


def size_in_points(ax: Axes, slenderness: float) -> tuple[float, float]:
    """Measure the width and height of a map of this shape on these axes."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    width = min(box.width, box.height / slenderness) * 72 / ax.figure.dpi
    return width, width * slenderness


def mark(polarity: Polarity, size: float = FULL_MARKER) -> Properties:
    """Make the properties of the marker of an eddy, or of a saddle."""
    look = LOOKS[polarity]
    saddle = polarity == Polarity.NONE
    return {
        "marker": look.marker,
        "color": look.colour,
        "markersize": size * (0.65 if saddle else 1.0),
        "markeredgecolor": look.colour if saddle else "white",
        "markeredgewidth": size * (0.14 if saddle else 0.07),
        "label": look.label,
        "linestyle": "none",
    }


def centre_mark(polarity: Polarity, size: float = FULL_MARKER) -> Properties:
    """Make the properties of a dot or a ring, for a centre that is not known to be an eddy's."""
    if polarity == Polarity.NONE:
        return mark(polarity, size)
    ring = {"marker": "o", "markersize": 0.6 * size, "markeredgewidth": 0.13 * size}
    # Only one of the two is filled, so that they differ without colour too.
    colour = LOOKS[polarity].colour
    face = "white" if polarity == Polarity.CYCLONIC else colour
    label = f"{Polarity(polarity).name.capitalize()} centre"
    return (
        mark(polarity) | ring | {"markeredgecolor": colour, "markerfacecolor": face, "label": label}
    )


def mark_of(dataset: str, polarity: Polarity, size: float = FULL_MARKER) -> Properties:
    """Choose a marker. Only what is in the dataset of eddies is marked and named as an eddy."""
    if dataset == "eddies":
        return mark(Polarity(polarity), size)
    return centre_mark(Polarity(polarity), size)


def draw_marks(
    ax: Axes, dataset: str, x: Array, y: Array, polarities: Array, size: float
) -> list[Artist]:
    """Draw one line of markers for each polarity that there is, labelled with its name."""
    look: Properties = {"zorder": 6, "transform": ax.transData}
    lines: list[Artist] = []
    for polarity in np.unique(polarities):
        own = polarities == polarity
        lines += ax.plot(x[own], y[own], **look, **mark_of(dataset, polarity, size))
    return lines


def key(label: str, **properties: Any) -> Line2D:
    """Make an entry of a legend."""
    return Line2D([], [], label=label, **properties)


def in_order(keys: Mapping[str, Artist]) -> list[Artist]:
    """Sort entries by their labels: marks, then lines as they were drawn, and "No data" last."""
    polarities = (*EDDY_POLARITIES, Polarity.NONE)
    marks = [LOOKS[polarity].label for polarity in EDDY_POLARITIES]
    marks += [centre_mark(polarity)["label"] for polarity in polarities]
    rank = {label: number for number, label in enumerate(marks)}
    rank[NO_DATA["label"]] = len(marks) + 1
    labels = sorted(keys, key=lambda label: rank.get(label, len(marks)))
    return [keys[label] for label in labels]


def legend_outside(fig: AnyFigure, maps: Iterable[Mapping[str, Artist]], width: float) -> None:
    """Put the entries of all panels under them, in columns that fit in `width` points."""
    if handles := in_order({label: key for keys in maps for label, key in keys.items()}):
        columns = _columns(handles, width)
        fig.legend(handles=handles, loc="outside lower center", ncols=columns, **LEGEND)


def legend_below(ax: Axes, handles: Sequence[Artist], width: float) -> None:
    """Put a legend under the labels of the x axis, in columns that fit in `width` points."""
    if not handles:
        return
    lines_of_text = 3.4 if ax.get_xlabel() else 1.9
    drop = lines_of_text * mpl.rcParams["font.size"]
    under = offset_copy(ax.transAxes, fig=root_figure(ax), y=-drop, units="points")
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        bbox_transform=under,
        ncols=_columns(handles, width),
        **LEGEND,
    )


def _columns(handles: Sequence[Artist], width: float) -> int:
    """Count the most columns that fit. A legend fills one column after another."""
    letters = np.array([len(str(handle.get_label())) for handle in handles])
    for rows in range(1, len(handles)):
        columns = np.array_split(letters, math.ceil(len(handles) / rows))
        # In sizes of the font: a handle with its gaps, and the letters of the longest label.
        needed = sum(3.1 + 0.45 * column.max() for column in columns)
        if needed * mpl.rcParams["font.size"] <= 1.1 * width:
            return len(columns)
    return 1


def top_of_scale(values: Array) -> float:
    """Choose a round number that few of these positive values exceed."""
    return float(MaxNLocator(10).tick_values(0.0, np.percentile(values, 99.5))[-1])


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """Add a colour bar at the right of a map, and exactly as tall."""
    width = 0.022 * max(float(ax.get_aspect()) * ax.get_data_ratio(), 1.0)
    bar = ax.inset_axes((1.0 + width, 0.0, width, 1.0))
    return ax.figure.colorbar(colours, cax=bar, label=label, **options)


def note(ax: Axes, text: str) -> None:
    """Say what a map leaves out, over its top right corner."""
    ax.set_title(text, loc="right", fontsize="small", color=TRAIL)


def say_nothing_found(ax: Axes, text: str) -> None:
    """Write in the middle of axes that would otherwise be puzzlingly empty."""
    ax.text(
        0.5,
        0.5,
        text,
        transform=ax.transAxes,
        ha="center",
        va="center",
        color=TRAIL,
        zorder=9,
        path_effects=HALO,
    )


def counted(number: int, dataset: str) -> str:
    """Write a count, as "1 eddy" or "1,200 eddies"."""
    singular = {"eddies": "eddy", "tracks": "track", "axes": "axis"}.get(dataset, dataset[:-1])
    return f"{number:,} {singular if number == 1 else dataset}"
