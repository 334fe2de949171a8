"""What the report's map draws: a bounded part of the result, packed into typed arrays."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Kind, Polarity
from hepta_dask.outputs import ragged
from hepta_dask.outputs.eddy_format import EddyEnd, EddyEvent, EddyStart
from hepta_dask.outputs.format import position_names
from hepta_dask.outputs.selection import mean_radius
from hepta_dask.outputs.timeline import Timeline
from hepta_dask.plots import lineage, style, tables
from hepta_dask.plots.chart import Chart
from hepta_dask.plots.source import Source
from hepta_dask.report.ground import make_ground
from hepta_dask.report.packing import on_page, packed, packed_places
from hepta_dask.report.transport import make_layers


class Limits(NamedTuple):
    """The most that a report holds. They take up to 14 MB, beside the pictures."""

    snapshots: int = 400
    eddies: int = 20_000
    eddy_observations: int = 70_000
    tracks: int = 40_000
    track_observations: int = 250_000
    events: int = 20_000


class Payload(NamedTuple):
    """The data for the page's script, and a sentence for each thing that is not in it."""

    data: dict[str, Any]
    left_out: list[str]


_VERTICES = 24
_BYTE = 127
_MEASURES = ("speed_radius", "speed_average", "amplitude")
_FACTS = {"start_cause": "i1", "end_cause": "i1", "lifetime": "f4", "distance": "f4"}


def make_payload(source: Source, limits: Limits) -> Payload:
    """Pack what the map draws. Snapshots are thinned evenly, and the longest lives are kept."""
    timeline = source.timeline
    chart = source.chart
    stride = max(math.ceil(len(timeline) / limits.snapshots), 1)
    left_out: list[str] = []
    layers = make_layers(source, limits.snapshots // 4, left_out)
    shown = np.isin(timeline.steps, [*timeline.steps[::stride], *layers.maps, *layers.manifolds])
    frames = replace(timeline, steps=timeline.steps[shown], times=timeline.times[shown])
    if stride > 1:
        left_out.append(
            f"The map shows one snapshot in {stride}: {len(frames)} of {len(timeline):,}."
        )
    data = {
        "chart": _describe(chart),
        "ground": make_ground(source, frames, left_out),
        "times": packed(frames.times, "f8"),
        "labels": [frames.label(time) for time in frames.times],
        "looks": {int(polarity): look._asdict() for polarity, look in style.LOOKS.items()},
    }
    data["transport"] = layers.key | {
        "maps": [layers.maps.get(step) for step in frames.steps.tolist()],
        "manifolds": [layers.manifolds.get(step) for step in frames.steps.tolist()],
    }
    centres = pd.DataFrame(columns=["step", "track_id"])
    if "eddies" in source.result:
        data["eddies"], centres = _eddies(source, frames, limits, left_out)
    data["tracks"] = _tracks(source, frames, limits, centres, left_out)
    if source.problem:
        left_out.append(f"The speed is not drawn, as the input cannot be read. {source.problem}")
    return Payload(data, left_out)


def _describe(chart: Chart) -> dict[str, Any]:
    units = "degrees" if chart.geographic else "metres"
    return {
        "extent": [float(edge) for edge in chart.extent],
        "slenderness": float(chart.slenderness),
        "axes": "none" if chart.pole else units,
    }


def _tracks(
    source: Source, frames: Timeline, limits: Limits, centres: pd.DataFrame, left_out: list[str]
) -> dict[str, Any]:
    """Pack the tracks.

    `centres` has the `step` and the `track_id` of each observation of an eddy on the map.
    """
    most = limits.tracks, limits.track_observations
    _, table = _longest(source, "tracks", frames, most, ["kind", "lifetime", "vorticity"], left_out)
    table.loc[table["kind"] == Kind.HYPERBOLIC, "polarity"] = Polarity.NONE
    own = pd.MultiIndex.from_frame(table[["step", "id"]])
    taken = pd.MultiIndex.from_frame(centres)
    return _paths(source.chart, frames, table) | {
        "polarity": packed(table["polarity"], "i1"),
        "of_eddy": packed(own.isin(taken), "i1"),
        "lifetime": packed(table.drop_duplicates("id")["lifetime"], "f4"),
        "strength": packed(table["vorticity"].abs().groupby(table["id"]).mean(), "f4"),
    }


def _eddies(
    source: Source, frames: Timeline, limits: Limits, left_out: list[str]
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Pack the eddies, and return with them the `centres` that `_tracks` takes."""
    most = (limits.eddies, limits.eddy_observations)
    columns = [*_MEASURES, *_FACTS, "track_id"]
    eddies, table = _longest(source, "eddies", frames, most, columns, left_out)
    own = table.drop_duplicates("id")
    data = {
        "radius": packed(mean_radius(eddies) if len(own) else [], "f4"),
        "strength": packed(tables.strengths(eddies), "f4"),
        **_paths(source.chart, frames, table),
        **{name: packed(table[name], "f4") for name in _MEASURES},
        **{name: packed(own[name], kind) for name, kind in (_FACTS | {"polarity": "i1"}).items()},
        **_outlines(source.chart, eddies, table),
        "amplitude_units": eddies["amplitude"].attrs["units"],
        "starts": {int(cause): cause.name.lower() for cause in EddyStart},
        "ends": {int(cause): cause.name.lower() for cause in EddyEnd},
        "events": _events(source, frames, own["id"], limits.events, left_out),
    }
    return data, table[["step", "track_id"]]


def _longest(
    source: Source,
    name: str,
    frames: Timeline,
    most: tuple[int, int],
    columns: list[str],
    left_out: list[str],
) -> tuple[xr.Dataset, pd.DataFrame]:
    """Select the trajectories that fit, and read their observations on the map's snapshots.

    `most` limits the trajectories, and the observations.
    """
    seen = 0
    around = replace(source.chart.padded(0.5), sector=None)

    def shown(chunk: xr.Dataset) -> Array:
        x, y = (chunk[axis].values for axis in position_names(chunk))
        return np.isin(chunk["step"].values, frames.steps) & around.shows(x, y)

    def cost(chunk: xr.Dataset) -> Array:
        nonlocal seen
        counts = ragged.sum_each(chunk, shown(chunk)) if ragged.length(chunk) else np.zeros(0)
        seen += int(np.count_nonzero(counts))
        return counts

    kept = tables.longest_lived(source.dataset(name), most[0], cost=cost, budget=most[1])
    count = ragged.length(kept)
    if count < seen:
        left_out.append(f"The map shows the {count:,} longest-lived of {seen:,} {name} on it.")
    return kept, tables.observations(kept, ["step", "polarity", *columns], shown)


def _paths(chart: Chart, frames: Timeline, table: pd.DataFrame) -> dict[str, Any]:
    ids, sizes = np.unique(table["id"], return_counts=True)
    return {
        "id": packed(ids, "f8"),
        "size": packed(sizes, "u2"),
        "frame": packed(np.searchsorted(frames.steps, table["step"]), "u2"),
        **packed_places(chart, *chart.project(table["x"], table["y"])),
    }


def _outlines(chart: Chart, eddies: xr.Dataset, table: pd.DataFrame) -> dict[str, Any]:
    """Pack each speed contour as one byte a coordinate, in parts of its reach from the centre."""
    x, y = tables.contours_of(eddies, table["row"].to_numpy(), "speed")
    some = np.linspace(0, x.shape[1] - 1, _VERTICES, endpoint=False).astype(int)
    centres = (table[axis].to_numpy()[:, None] for axis in "xy")
    offsets = np.dstack(on_page(chart, *chart.offsets(x[:, some], y[:, some], *centres)))
    step = np.abs(offsets).max(axis=(1, 2), initial=1e-12) / _BYTE
    return {
        "vertices": _VERTICES,
        "outline": packed(np.round(offsets / step[:, None, None]), "i1"),
        "outline_step": packed(step, "f4"),
    }


def _events(
    source: Source, frames: Timeline, ids: pd.Series, most: int, left_out: list[str]
) -> list[list[Any]]:
    """List the kind, the parent, the child and the date of each merge and split."""
    events = lineage.events_of(source, ids)
    if len(events) > most:
        left_out.append(f"Histories list the first {most:,} of {len(events):,} merges and splits.")
    return [
        [
            EddyEvent(event.event).name.lower(),
            event.parent_id,
            event.child_id,
            frames.label(event.time),
        ]
        for event in events.head(most).itertuples()
    ]
