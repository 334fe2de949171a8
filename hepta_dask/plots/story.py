"""The life of one eddy in up to four maps."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from hepta_dask.api.result import Result, result_of, view_of
from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Polarity
from hepta_dask.field.units import DAY, duration_text
from hepta_dask.outputs.eddy_format import EddyEnd, EddyEvent, EddyStart
from hepta_dask.outputs.format import position_names
from hepta_dask.plots import basemap, crowd, lineage, style
from hepta_dask.plots import scene as scenery
from hepta_dask.plots.chart import chart_of_points
from hepta_dask.plots.scene import Scene
from hepta_dask.plots.source import Source
from hepta_dask.plots.tables import contours_of

if TYPE_CHECKING:
    from cartopy.crs import Projection

_STARTS = {
    EddyStart.RECORD: "Start of the record",
    EddyStart.FORMED: "Birth",
    EddyStart.DOMAIN_EDGE: "Enters the domain",
    EddyStart.COAST: "Birth at the coast",
    EddyStart.GAP: "After a gap",
    EddyStart.SPLIT: "Splits from {partner}",
}
_ENDS = {
    EddyEnd.RECORD: "End of the record",
    EddyEnd.ABSORBED: "End",
    EddyEnd.DOMAIN_EDGE: "Leaves the domain",
    EddyEnd.COAST: "End at the coast",
    EddyEnd.GAP: "Before a gap",
    EddyEnd.MERGE: "Merges into {partner}",
}
_EVENTS = {EddyEvent.SPLIT: "{partner} splits off", EddyEvent.MERGE: "{partner} merges in"}
_MARGIN = 1.2
"""Round the path and the contours, in speed radii of the eddy when it is large."""
_PATH_LINE: dict[str, Any] = scenery.TRAIL_LINE | {
    "linewidth": 1.8,
    "zorder": 5,
    "label": "Path so far",
}


class _Moment(NamedTuple):
    """What one panel shows. `partner` is the id of another eddy in it, or -1."""

    caption: str
    step: int
    partner: int = -1


def life_story(
    result: Result,
    eddy: int | None = None,
    *,
    projection: "Projection | None" = None,
    fig: style.AnyFigure | None = None,
) -> style.AnyFigure:
    """Map an eddy at its birth, as it drifts, at a split or merge, and at its end.

    An eddy that it splits from or merges into is drawn beside it. Of several splits and merges that
    it lives through, that with the longest-lived partner is shown. Speed is in m/s.

    Parameters
    ----------
    result : Result
        A run with eddies, or a selection from one. The life is drawn whole, among all neighbours.
    eddy : int, optional
        Its id. By default, the selected eddy with the greatest sum of amplitude over its life,
        with a preference for those whose birth and end are seen.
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
    >>> fig = plots.life_story(result, fig=plt.figure(figsize=(7, 6), layout="constrained"))
    >>> fig.axes[0].get_title("left").startswith("(a)")
    True
    """
    eddy = lineage.choose_eddy(Source(result), eddy)
    source = Source(result_of(view_of(result).whole))
    life = source.view.eddy(eddy)
    moments = _choose_moments(source, life)
    x, y = (life[name].values for name in position_names(life))
    rows = crowd.read(source, np.array([moment.step for moment in moments]))
    shown_by_panel = [_find_eddies_shown(source, rows.eddies, eddy, moment) for moment in moments]
    rims = contours_of(
        source.dataset("eddies"), pd.concat(shown_by_panel)["row"].to_numpy(), "speed"
    )
    places = np.hstack([(x, y), np.reshape(rims, (2, -1))])
    chart = chart_of_points(places[0], places[1], source.geographic, source.periods)
    chart = chart.widened(_MARGIN * float(life["speed_radius"].quantile(0.9)))
    chart = chart.cropped(source.chart) if source.grid else chart

    shape = (2, 2) if len(moments) == 4 else (1, len(moments))
    height = 7.9 * shape[0] / shape[1] * min(chart.slenderness, 1.1)
    fig = fig or style.new_figure(9.6, height + 1.9)
    colours = ScalarMappable(Normalize(), style.SPEED_COLOURS)
    panels = basemap.panels(fig, shape, chart, projection).ravel()
    scenes = [Scene(source, chart, ax, colours) for ax in panels]
    flows = [source.snapshot(moment.step) for moment in moments]
    scenes[0].fit_scale(flows)
    everything = all(crowd.choose(scenes[0], rows, moment.step).everything for moment in moments)
    for letter, scene, moment, flow, shown in zip(
        "abcd"[: len(moments)], scenes, moments, flows, shown_by_panel, strict=True
    ):
        scene.draw_flow(flow, arrows=True)
        chosen = crowd.choose(scene, rows, moment.step, everything=everything)
        neighbours = chosen.eddies.drop(shown.index, errors="ignore")
        crowd.draw(scene, chosen._replace(eddies=neighbours), shade=False)
        scene.draw_eddies(shown)
        past = life["step"].values <= moment.step
        scene.draw_paths(x[past], y[past], np.zeros(past.sum()), **_PATH_LINE)
        _outline_and_name(scene, shown, moment.step, (x[past], y[past]))
        date = source.timeline.label(source.timeline.time_of(moment.step))
        caption = moment.caption.format(partner=f"E{moment.partner}")
        scene.ax.set_title(f"({letter}) {caption}, {date}", loc="left", fontsize="medium")
        scene.ax.label_outer()
    _explain(fig, life, scenes)
    return fig


def _find_eddies_shown(
    source: Source, eddies: pd.DataFrame, eddy: int, moment: _Moment
) -> pd.DataFrame:
    """Find the rows of the eddy and any partner on one panel.

    A partner that has no contour just then is taken from its nearest snapshot.
    """
    shown = eddies[eddies["id"].isin([eddy, moment.partner]) & (eddies["step"] == moment.step)]
    if moment.partner < 0 or len(shown) > 1:
        return shown
    steps = source.view.eddy(moment.partner)["step"].values
    nearest = abs(steps - moment.step - 0.1).argmin()  # Of two as near, the later.
    others = crowd.read(source, steps[[nearest]]).eddies
    partner = others[others["id"] == moment.partner]
    return pd.concat([shown, partner.set_axis([-1])])  # No row of `eddies` has that label.


def _explain(fig: style.AnyFigure, life: xr.Dataset, scenes: list[Scene]) -> None:
    """Add the colour bar, the legend and the title."""
    if scenes[0].has_flow:
        bar: style.Properties = {"label": scenery.SPEED_LABEL, "aspect": 35, "pad": 0.02}
        fig.colorbar(scenes[0].colours, ax=fig.axes, extend="max", **bar)
    style.legend_outside(fig, [scene.keys for scene in scenes], fig.bbox.width * 72 / fig.dpi / 1.2)
    name = style.LOOKS[Polarity(int(life["polarity"]))].label
    lifetime = duration_text(float(life["lifetime"]) * DAY)
    seen = f"followed for {lifetime}" if life["step"].size > 1 else "seen once"
    fig.suptitle(f"{name} E{int(life['id'])}, {seen}")


def _choose_moments(source: Source, life: xr.Dataset) -> list[_Moment]:
    """Choose the panels: the birth, the end, and up to two moments between them."""
    steps = life["step"].values
    birth = _Moment(
        _STARTS[EddyStart(int(life["start_cause"]))], steps[0], int(life["start_partner"])
    )
    end = _Moment(_ENDS[EddyEnd(int(life["end_cause"]))], steps[-1], int(life["end_partner"]))
    if len(steps) == 1 and birth.partner == end.partner == -1:
        return [birth._replace(caption="Its only snapshot")]
    turn = _find_encounter(source, life) or _Moment("Drift", steps[2 * len(steps) // 3])
    # The eddy drifts in the longer of the two stretches on either side of that.
    at = int(np.searchsorted(steps, turn.step))
    middle = at // 2 if 2 * at >= len(steps) else (at + len(steps)) // 2
    between = sorted([_Moment("Drift", steps[middle]), turn], key=lambda moment: moment.step)
    # A brief life has no snapshot to spare for drifting.
    taken = {birth.step, end.step}
    if turn.partner >= 0:
        taken.add(turn.step)
    moments = [birth]
    for moment in between:
        if moment.partner >= 0 or moment.step not in taken:
            moments.append(moment)
            taken.add(moment.step)
    return [*moments, end]


def _find_encounter(source: Source, life: xr.Dataset) -> _Moment | None:
    """Find a split or merge that the eddy lives through, at the nearest snapshot with both.

    Of several, take that with the longest-lived partner.
    """
    eddy = int(life["id"])
    best = None
    longest = -1.0
    events = lineage.events_of(source, [eddy])
    for event in events[events["lasting"] == eddy].itertuples():
        partner = source.view.eddy(event.passing)
        shared = np.intersect1d(life["step"].values, partner["step"].values)
        if len(shared) and float(partner["lifetime"]) > longest:
            step = shared[0 if event.event == EddyEvent.SPLIT else -1]
            best = _Moment(_EVENTS[EddyEvent(event.event)], step, event.passing)
            longest = float(partner["lifetime"])
    return best


def _outline_and_name(
    scene: Scene, shown: pd.DataFrame, step: int, path: tuple[Array, Array]
) -> None:
    """Outline the eddy and any partner. Each name goes away from the other, or from the path."""
    chart = scene.chart
    eddies = scene.source.dataset("eddies")
    scene.draw_contours(eddies, shown)
    x, y = chart.project(shown["x"], shown["y"])
    middle = np.nanmean(y if len(shown) > 1 else chart.project(*path)[1])
    rims = chart.project(*contours_of(eddies, shown["row"].to_numpy(), "speed"))[1]
    for eddy, across, centre, heights in zip(shown.itertuples(), x, y, rims, strict=True):
        when = "" if eddy.step == step else f", {scene.source.timeline.label(eddy.time)}"
        above = centre >= middle
        inner = chart.padded(-0.08)
        up = np.clip(heights.max() if above else heights.min(), inner.bottom, inner.top)
        scene.ax.annotate(
            f"E{eddy.id}{when}",
            (across, up),
            (0, 4 if above else -4),
            xycoords=scene.ax.transData,
            textcoords="offset points",
            ha="center",
            va="bottom" if above else "top",
            fontsize="small",
            fontweight="bold",
            path_effects=style.HALO,
            zorder=8,
        )
