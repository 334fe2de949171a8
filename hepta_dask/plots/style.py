"""How things look in every figure: colours, markers, legends and colour bars."""

from collections.abc import Sequence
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
from matplotlib.transforms import offset_copy

from hepta_dask.arrays import Array
from hepta_dask.categories import Polarity

AnyFigure = Figure | SubFigure
Properties = dict[str, Any]
"""Keywords for a matplotlib artist."""

LAND = "#ddd6c6"
COAST = "#8a8375"
TRAIL = "#555555"
INK = "#1c1c1c"
FULL_MARKER = 7.0
"""In points."""
SPEED_COLOURS = LinearSegmentedColormap.from_list(
    "speed", ["#fbfdff", "#cfe3f3", "#92c1e3", "#5597cf", "#3566b0"]
)
HALO: list[AbstractPathEffect] = [withStroke(linewidth=2.5, foreground="white")]
LEGEND: Properties = {
    "frameon": False,
    "fontsize": "small",
    "handlelength": 1.8,
    "handletextpad": 0.5,
    "columnspacing": 1.4,
}


class Look(NamedTuple):
    """The points of one polarity. Red and green differ in lightness and in shape too."""

    label: str
    colour: str
    marker: str
    line: str


LOOKS = {
    Polarity.NONE: Look("Saddle", INK, "x", ":"),
    Polarity.ANTICYCLONIC: Look("Anticyclone", "#cf2318", "^", "-"),
    Polarity.CYCLONIC: Look("Cyclone", "#109c55", "v", "--"),
}
EDDY_POLARITIES = (Polarity.ANTICYCLONIC, Polarity.CYCLONIC)


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot knows of, so that notebooks and `plt.show` display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="compressed")


def root_figure(ax: Axes) -> Figure:
    """The figure that holds some axes, also if they are in a subfigure."""
    return ax.figure.canvas.figure


def size_in_points(ax: Axes, slenderness: float) -> tuple[float, float]:
    """The width and height of a map of this shape on these axes."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    width = min(box.width, box.height / slenderness) * 72 / ax.figure.dpi
    return width, width * slenderness


def mark(polarity: Polarity, size: float = FULL_MARKER) -> Properties:
    """The properties of a line's markers."""
    look, saddle = LOOKS[polarity], polarity == Polarity.NONE
    return {
        "marker": look.marker,
        "color": look.colour,
        "markersize": size * (0.65 if saddle else 1.0),
        "markeredgecolor": look.colour if saddle else "white",
        "markeredgewidth": size * (0.14 if saddle else 0.07),
        "label": look.label,
        "linestyle": "none",
    }


def draw_marks(ax: Axes, x: Array, y: Array, polarities: Array, size: float) -> list[Artist]:
    """One line of markers for each polarity, labelled with its name."""
    return [
        ax.plot(x[polarities == p], y[polarities == p], zorder=6, **mark(p, size))[0] for p in LOOKS
    ]


def key(label: str, **properties: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], label=label, **properties)


def legend_below(ax: Axes, handles: Sequence[Artist], width: float) -> None:
    """Under the tick labels and any axis label, in as many columns as fit in so many points."""
    size = mpl.rcParams["font.size"]
    drop = size * (0.4 + 1.6 * bool(len(ax.get_xticks())) + 1.5 * bool(ax.get_xlabel()))
    under = offset_copy(ax.transAxes, fig=root_figure(ax), y=-drop, units="points")
    needed = sum(size * (3.0 + 0.44 * len(str(handle.get_label()))) for handle in handles)
    rows = max(int(np.ceil(needed / width)), 1)
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        bbox_transform=under,
        ncols=max(int(np.ceil(len(handles) / rows)), 1),
        **LEGEND,
    )


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """At the right of a map, and exactly as tall."""
    width = 0.022 * max(float(ax.get_aspect()) * ax.get_data_ratio(), 1.0)
    bar = ax.inset_axes((1.0 + width, 0.0, width, 1.0))
    return ax.figure.colorbar(colours, cax=bar, label=label, **options)


def say_nothing_found(ax: Axes, text: str) -> None:
    """In the middle of axes that would otherwise be puzzlingly empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=TRAIL, zorder=9)


def counted(number: int, dataset: str) -> str:
    """As "1 eddy" or "1,200 eddies"."""
    singular = {"eddies": "eddy", "tracks": "track", "axes": "axis"}[dataset]
    return f"{number:,} {singular if number == 1 else dataset}"
