"""One eddy, and the merges and splits that tie it to others."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import UNSEEN
from hepta_dask.errors import InputError
from hepta_dask.outputs import ragged
from hepta_dask.outputs.eddy_format import EddyEvent
from hepta_dask.plots import tables
from hepta_dask.plots.source import Source

_EVENT_COLUMNS = ("event", "parent_id", "child_id", "time")
_FLAW = 0.3
"""The weight of a life for each end that is out of sight. It counts twice for a brief life."""
_LEAST_SNAPSHOTS = 4


def choose_eddy(source: Source, wanted: int | None) -> int:
    """Take the eddy that a user names or, by default, that with most amplitude over its life."""
    if wanted is not None:
        return int(source.view.eddy(wanted)["id"])

    def rank(chunk: xr.Dataset) -> Array:
        sizes = chunk["rowsize"].values
        flaws = np.where(sizes < _LEAST_SNAPSHOTS, 2, 0)
        flaws += np.isin(chunk["start_cause"], UNSEEN)
        flaws += np.isin(chunk["end_cause"], UNSEEN)
        return tables.strengths(chunk) * sizes * _FLAW**flaws

    ids = tables.foremost(source.dataset("eddies"), 1, rank)["id"].values
    if not len(ids):
        raise InputError("There is no eddy to draw. If you made a selection, widen it.")
    return int(ids[0])


def events_of(source: Source, eddies: Collection[int]) -> pd.DataFrame:
    """Find the merges and splits in which any of these eddies has a part, in order of time.

    `passing` is the eddy that the event starts or ends, and `lasting` is the other.
    """
    parts = []
    for chunk in ragged.chunks(source.view.whole.dataset("eddy_events")):
        table = pd.DataFrame({name: chunk[name].values for name in _EVENT_COLUMNS})
        parts.append(table[table["parent_id"].isin(eddies) | table["child_id"].isin(eddies)])
    events = pd.concat(parts).sort_values("time", kind="stable")
    split = events["event"] == EddyEvent.SPLIT
    return events.assign(
        lasting=events["parent_id"].where(split, events["child_id"]),
        passing=events["child_id"].where(split, events["parent_id"]),
    )
