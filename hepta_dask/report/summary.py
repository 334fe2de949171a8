"""The report's tables, counted over the whole result however little its map shows."""

import json
from collections import Counter
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from hepta_dask.core.categories import Cause, Event, Kind, Polarity
from hepta_dask.core.wording import listing
from hepta_dask.field.units import DAY, duration_text
from hepta_dask.outputs import ragged
from hepta_dask.outputs.eddy_format import EddyEnd, EddyEvent, EddyStart
from hepta_dask.outputs.selection import mean_radius
from hepta_dask.plots import style, tables
from hepta_dask.plots.graticule import length_unit
from hepta_dask.plots.source import Source

_LONGEST = 15


class Table(NamedTuple):
    """Plain text. The first cell of a row names it."""

    heads: Sequence[str]
    rows: list[Sequence[str]]


def headline(source: Source) -> dict[str, int]:
    """Count snapshots, tracks, eddies and events, by what each count is of."""
    kinds = _tally(source.dataset("tracks"), "kind")
    events = _tally(source.dataset("events"), "event")
    counts = {
        "snapshots": len(source.timeline),
        "tracks of centres": kinds[Kind.ELLIPTIC],
        "tracks of saddles": kinds[Kind.HYPERBOLIC],
        "births of pairs": events[Event.BIRTH],
        "deaths of pairs": events[Event.DEATH],
    }
    if "eddies" in source.result:
        polarities = _tally(source.dataset("eddies"), "polarity")
        events = _tally(source.dataset("eddy_events"), "event")
        counts["anticyclones"] = polarities[Polarity.ANTICYCLONIC]
        counts["cyclones"] = polarities[Polarity.CYCLONIC]
        counts["splits"] = events[EddyEvent.SPLIT]
        counts["merges"] = events[EddyEvent.MERGE]
    return counts


def causes(source: Source) -> list[Table]:
    """Tabulate why tracks and eddies begin and end."""
    found = [_causes(source.dataset("tracks"), "Tracks", Cause, Cause)]
    if "eddies" in source.result:
        found.append(_causes(source.dataset("eddies"), "Eddies", EddyStart, EddyEnd))
    return found


def longest_lived(source: Source) -> Table:
    """Tabulate the longest-lived eddies or, if there are none, tracks."""
    name = source.subject(None)
    longest = tables.longest_lived(source.dataset(name), _LONGEST)
    label = source.timeline.label
    table = tables.observations(longest, ("time", "polarity"))
    lives = table.assign(polarity=tables.path_polarity(table)).groupby("id")
    columns = {
        "Eddy" if name == "eddies" else "Track": [str(one) for one in longest["id"].values],
        "Kind": [style.mark_of(name, polarity)["label"] for polarity in lives["polarity"].first()],
        "From": [label(time) for time in lives["time"].first()],
        "To": [label(time) for time in lives["time"].last()],
        "Lifetime": [duration_text(days * DAY) for days in longest["lifetime"].values],
        "Path": [_length(metres) for metres in longest["distance"].values],
    }
    if name == "eddies":
        columns["Mean radius"] = [_length(metres) for metres in mean_radius(longest)]
    rows = list(zip(*columns.values(), strict=True))
    order = np.lexsort((-tables.strengths(longest), -longest["lifetime"].values))
    return Table(list(columns), [rows[index] for index in order])


def settings(source: Source) -> dict[str, str]:
    """Collect what the outputs say of how they were made."""
    attrs = source.dataset("tracks").attrs
    inputs = json.loads(attrs.get("hepta_inputs", "[]"))
    found = {"Made by": attrs["source"], "Paths": listing(inputs) or "an xarray.Dataset"}
    for line in attrs.get("hepta_reading", "").splitlines():
        topic, _, text = line.partition(": ")
        topic = topic.capitalize()
        found[topic] = "\n".join(filter(None, [found.get(topic), text]))
    found["Options"] = _options(attrs.get("hepta_settings"))
    if "eddies" in source.result:
        found["Eddy options"] = _options(source.dataset("eddies").attrs.get("eddy_settings"))
    if selections := source.view.selections:
        found["Selection"] = "; ".join(map(str, selections))
    return found


def _tally(dataset: xr.Dataset, name: str) -> Counter[int]:
    counts: Counter[int] = Counter()
    for chunk in ragged.chunks(dataset):
        values, numbers = np.unique(chunk[name].values, return_counts=True)
        counts.update(dict(zip(values.tolist(), numbers.tolist(), strict=True)))
    return counts


def _causes(dataset: xr.Dataset, title: str, starts: type[IntEnum], ends: type[IntEnum]) -> Table:
    begun = _tally(dataset, "start_cause")
    ended = _tally(dataset, "end_cause")
    rows: list[Sequence[str]] = []
    for start, end in zip(starts, ends, strict=True):
        name = " / ".join(dict.fromkeys([start.name, end.name])).replace("_", " ").capitalize()
        rows.append((name, f"{begun[start]:,}", f"{ended[end]:,}"))
    return Table((f"{title}, by cause", "Begin", "End"), rows)


def _length(metres: float) -> str:
    unit, size = length_unit(metres)
    return f"{metres / size:,.0f} {unit}" if metres >= 10 * size else f"{metres / size:.2g} {unit}"


def _options(text: str | None) -> str:
    return ", ".join(f"{name}={value}" for name, value in json.loads(text or "{}").items())
