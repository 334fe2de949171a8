"""Ragged arrays as flat tables, and one eddy as a whole time series."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.errors import InputError
from hepta_dask.outputs import period, ragged
from hepta_dask.outputs.flattening import column_names, decode_flags, flatten
from hepta_dask.outputs.format import EVENTS, OBS, TRAJECTORY
from hepta_dask.outputs.reader import OutputView

_TABLES = ("eddies", "tracks", "axes", "events", "eddy_events")


def completed(view: OutputView, name: str, fill: bool, smooth: float | None) -> xr.Dataset:
    """Give one dataset of a view, filled and smoothed if that is asked for."""
    if not fill and smooth is None:
        return view.dataset(name)
    if name != "eddies":
        raise InputError(f"Only eddies can be filled and smoothed, not {name}. Use the eddies.")
    return Atlas(view, fill, smooth).completed()


def observations(
    view: OutputView, name: str, time: Any, fill: bool, smooth: float | None
) -> pd.DataFrame:
    """Make a table with a row for each observation or event, or for those of one snapshot."""
    if name not in _TABLES:
        raise InputError(f"There is no table of {name!r}. Use one of: {', '.join(_TABLES)}.")
    if name == "eddies":
        eddies = view.dataset(name)
        if "retention" in view:
            kept = view.dataset("retention").variables
            eddies = eddies.assign({key: kept[key] for key in ("retention", "mean_retention")})
        dataset = Atlas(view, fill, smooth, eddies).completed()
    else:
        dataset = completed(view, name, fill, smooth)
    if time is not None and "step" not in dataset:
        raise InputError(f"The {name} fall between snapshots. Filter their table by its `time`.")
    step = None if time is None else view.timeline.choose(time, None)
    tables: list[pd.DataFrame] = []
    for chunk in ragged.chunks(ragged.without_contours(dataset), 2**17):
        rows = np.arange(chunk.sizes[EVENTS if EVENTS in chunk.dims else OBS])
        if step is not None:
            rows = rows[ragged.per_observation(chunk, "step") == step]
        if len(rows) or not tables:
            tables.append(_as_frame(chunk, rows))
    # An empty table serves only to give the columns, if there is no other.
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def one_eddy(view: OutputView, eddy: xr.Dataset, fill: bool, smooth: float | None) -> xr.Dataset:
    """Complete the series of an eddy whose own variables are scalars."""
    scalars = [name for name, variable in eddy.variables.items() if not variable.ndim]
    own = {name: eddy.variables[name].set_dims(TRAJECTORY) for name in scalars}
    whole = Atlas(view.whole, fill, smooth, eddy.assign(own)).completed().isel({TRAJECTORY: 0})
    return whole.assign(filled=whole["filled"].astype(bool))


def _as_frame(chunk: xr.Dataset, rows: np.ndarray) -> pd.DataFrame:
    """Make a table of some rows, with dates, and with categories by name as in exported tables."""
    columns: dict[str, Any] = {}
    for name, variable in flatten(chunk, column_names(chunk, "polarity"), rows).items():
        if name == "time":
            columns[name] = period.with_dates(xr.Dataset({"time": variable}))["time"].values
        elif "flag_meanings" in variable.attrs:
            names, codes = decode_flags(variable)
            columns[name] = pd.Categorical.from_codes(codes, names)
        elif name == "filled":
            columns[name] = variable.values.astype(bool)
        else:
            columns[name] = variable.values
    return pd.DataFrame(columns)
