"""The life of one eddy in four maps."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from hepta_dask.arrays import Array
from hepta_dask.categories import Polarity
from hepta_dask.field.units import DAY, duration_text
from hepta_dask.plots import lineage, style
from hepta_dask.plots import scene as scenery
from hepta_dask.plots.chart import chart_of_points
from hepta_dask.plots.scene import Scene
from hepta_dask.plots.source import Source
from hepta_dask.plots.tables import coordinate_names, observations
from hepta_dask.result import Result, result_of, stored
from hepta_dask.results.eddy_format import EddyEnd, EddyEvent, EddyStart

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
_MARGIN = 2.8
"""Round the path, in radii of the eddy when it is large."""
_PATH_LINE: dict[str, Any] = scenery.TRAIL_LINE | {
    "linewidth": 1.8,
    "zorder": 5,
    "label": "Path since birth",
}


class _Moment(NamedTuple):
    caption: str
    step: int
    partner: int = -1


def life_story(
    result: Result, eddy: int | None = None, *, fig: style.AnyFigure | None = None
) -> style.AnyFigure:
    """Map an eddy at its birth, as it drifts, at a split or merge, and at its end.

    `eddy` is an id. By default it is the longest-lived eddy that is both born and ended in sight.
    Of several splits and merges, that with the longest-lived partner is shown. `fig` is an empty
    figure or subfigure.
    """
    eddy = lineage.chosen_eddy(Source(result), eddy)
    source = Source(result_of(stored(result).whole))
    life = lineage.read_eddy(source, eddy)
    moments = _moments(source, life)
    x, y = (life[name].values for name in coordinate_names(life))
    points, eddies = (_on_snapshots(source, name, moments) for name in ("tracks", "eddies"))
    casts = [
        eddies[eddies["id"].isin([eddy, moment.partner]) & (eddies["step"] == moment.step)]
        for moment in moments
    ]
    places = np.hstack([(x, y), pd.concat(casts)[["x", "y"]].T])
    chart = chart_of_points(places[0], places[1], source.geographic, source.periods)
    chart = chart.widened(_MARGIN * float(life["effective_radius"].quantile(0.9)))
    chart = chart.cropped(source.chart) if source.field else chart

    fig = fig or style.new_figure(9.6, 7.9 * min(chart.slenderness, 1.1) + 1.7)
    panels = fig.subplots(2, 2, sharex=True, sharey=True, squeeze=False).ravel()
    colours = ScalarMappable(Normalize(), style.SPEED_COLOURS)
    flows = [source.snapshot(moment.step) for moment in moments]
    for letter, ax, moment, flow, cast in zip("abcd", panels, moments, flows, casts, strict=True):
        scene = Scene(source, chart, ax, colours)
        scene.fit_scale(flows)
        scene.draw_flow(flow)
        scene.draw_points(points[points["step"] == moment.step])
        past = life["step"].values <= moment.step
        scene.draw_lines(x[past], y[past], np.zeros(past.sum()), **_PATH_LINE)
        _draw_actors(scene, cast, (x[past], y[past]))
        date = source.timeline.label(source.timeline.time_of(moment.step))
        caption = moment.caption.format(partner=f"E{moment.partner}")
        ax.set_title(f"({letter}) {caption}, {date}", loc="left", fontsize="medium")
        ax.label_outer()
    _explain(fig, life, colours)
    return fig


def _on_snapshots(source: Source, name: str, moments: list[_Moment]) -> pd.DataFrame:
    steps = [moment.step for moment in moments]
    return observations(
        source.dataset(name), ("step", "polarity"), lambda chunk: np.isin(chunk["step"], steps)
    )


def _explain(fig: style.AnyFigure, life: xr.Dataset, colours: ScalarMappable) -> None:
    """Add the colour bar, the legend and the title."""
    if colours.norm.scaled():
        fig.colorbar(
            colours, ax=fig.axes, label=scenery.SPEED_LABEL, extend="max", aspect=35, pad=0.02
        )
    keys = [*scenery.point_keys(), style.key(**_PATH_LINE), *scenery.contour_keys()]
    fig.legend(handles=keys, loc="outside lower center", ncols=len(keys), **style.LEGEND)
    name = style.LOOKS[Polarity(int(life["polarity"]))].label
    lifetime = duration_text(float(life["lifetime"]) * DAY)
    fig.suptitle(f"{name} E{int(life['id'])}, followed for {lifetime}")


def _moments(source: Source, life: xr.Dataset) -> list[_Moment]:
    steps = life["step"].values
    birth = _Moment(
        _STARTS[EddyStart(int(life["start_cause"]))], steps[0], int(life["start_partner"])
    )
    end = _Moment(_ENDS[EddyEnd(int(life["end_cause"]))], steps[-1], int(life["end_partner"]))
    turn = _encounter(source, life) or _Moment("Drift", steps[2 * len(steps) // 3])
    # The eddy drifts in the longer of the two stretches on either side of that.
    at = int(np.searchsorted(steps, turn.step))
    middle = at // 2 if 2 * at >= len(steps) else (at + len(steps)) // 2
    between = sorted([_Moment("Drift", steps[middle]), turn], key=lambda moment: moment.step)
    return [birth, *between, end]


def _encounter(source: Source, life: xr.Dataset) -> _Moment | None:
    """A split or merge that the eddy lives through, at the nearest snapshot that shows both."""
    eddy, best, longest = int(life["id"]), None, -1.0
    events = lineage.events_of(source, [eddy])
    for event in events[events["lasting"] == eddy].itertuples():
        partner = lineage.read_eddy(source, event.passing)
        shared = np.intersect1d(life["step"].values, partner["step"].values)
        if len(shared) and float(partner["lifetime"]) > longest:
            step = shared[0 if event.event == EddyEvent.SPLIT else -1]
            best = _Moment(_EVENTS[EddyEvent(event.event)], step, event.passing)
            longest = float(partner["lifetime"])
    return best


def _draw_actors(scene: Scene, actors: pd.DataFrame, path: tuple[Array, Array]) -> None:
    """Outline the eddy and any partner. Each name goes away from the other, or from the path."""
    chart, eddies = scene.chart, scene.source.dataset("eddies")
    scene.draw_contours(eddies, actors)
    x, y = chart.project(actors["x"], actors["y"])
    crowd = (y if len(actors) > 1 else chart.project(*path)[1]).mean()
    for eddy, row, across, centre in zip(actors["id"], actors["row"], x, y, strict=True):
        outline = (eddies[f"speed_contour_{name}"][row].values for name in coordinate_names(eddies))
        heights, above = chart.project(*outline)[1], centre >= crowd
        inner = chart.padded(-0.08)
        up = np.clip(heights.max() if above else heights.min(), inner.bottom, inner.top)
        scene.ax.annotate(
            f"E{eddy}",
            (across, up),
            (0, 4 if above else -4),
            textcoords="offset points",
            ha="center",
            va="bottom" if above else "top",
            fontsize="small",
            fontweight="bold",
            path_effects=style.HALO,
            zorder=8,
        )
