"""The few rows that a figure needs, picked from datasets of any size a chunk at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.core.arrays import Array, Integers, segment_indices, starts_of
from hepta_dask.outputs import ragged
from hepta_dask.outputs.flattening import flatten
from hepta_dask.outputs.format import OBS, TRAJECTORY, position_names

PerChunk = Callable[[xr.Dataset], Array]


def observations(
    dataset: xr.Dataset, names: Sequence[str] = (), keep: PerChunk | None = None
) -> pd.DataFrame:
    """Read a table of `id`, `x`, `y` and the named variables, for the observations to keep.

    The column `row` has each one's index in the dataset.
    """
    tables: list[pd.DataFrame] = []
    offset = 0
    for chunk in ragged.chunks(dataset):
        rows = np.flatnonzero(keep(chunk)) if keep else np.arange(chunk.sizes[OBS])
        if len(rows) or not tables:
            sources = dict(zip("xy", position_names(chunk), strict=True))
            sources |= {name: name for name in ("id", *names)}
            flat = flatten(chunk, sources.values(), rows)
            columns = {name: flat[source].values for name, source in sources.items()}
            tables.append(pd.DataFrame(columns | {"row": rows + offset}))
        offset += chunk.sizes[OBS]
    return pd.concat(tables, ignore_index=True)


def contours_of(eddies: xr.Dataset, rows: Integers, name: str) -> tuple[Array, Array]:
    """Read the x and the y of the "speed" or "effective" contour, with a row for each of `rows`."""
    x, y = (eddies[f"{name}_contour_{axis}"] for axis in position_names(eddies))
    return x.variable[rows].values, y.variable[rows].values


def lifetimes(chunk: xr.Dataset) -> Array:
    """Read the lifetimes, which are the usual rank of trajectories."""
    return chunk["lifetime"].values


def strengths(chunk: xr.Dataset) -> Array:
    """Compute the mean amplitude of each eddy, or the mean size of each track's vorticity."""
    if not ragged.length(chunk):
        return np.zeros(0)
    values = np.nan_to_num(chunk["amplitude" if "amplitude" in chunk else "vorticity"].values)
    return ragged.sum_each(chunk, np.abs(values)) / chunk["rowsize"].values


def foremost(
    dataset: xr.Dataset,
    most: int,
    rank: PerChunk = lifetimes,
    cost: PerChunk | None = None,
    budget: float = math.inf,
    tie: PerChunk | None = None,
) -> xr.Dataset:
    """Select the trajectories of highest rank, lazily and in their stored order.

    They are at most `most`, and their costs add up to no more than `budget`. One that costs
    nothing is left out. Among equal ranks, the greater `tie` goes first, and then the earlier.
    """
    best = None
    trajectories_before = 0
    rows_before = 0
    for chunk in ragged.chunks(dataset):
        sizes = chunk["rowsize"].values
        table = pd.DataFrame(
            {
                "rank": rank(chunk),
                "cost": cost(chunk) if cost else sizes,
                "tie": tie(chunk) if tie else 0.0,
                "index": trajectories_before + np.arange(len(sizes)),
                "start": rows_before + starts_of(sizes),
                "size": sizes,
            }
        )
        table = pd.concat([best, table[table["cost"] > 0]])
        if len(table) > most:
            table = table.nlargest(most, "rank", keep="all")
        best = table.sort_values(["rank", "tie", "index"], ascending=[False, False, True])[:most]
        # The first that overspends stays for now, so that none of lower rank takes its place.
        best = best[best["cost"].cumsum() - best["cost"] <= budget]
        trajectories_before += len(sizes)
        rows_before += chunk.sizes[OBS]
    assert best is not None
    best = best[best["cost"].cumsum() <= budget].sort_values("index")
    rows = segment_indices(best["start"].to_numpy(), best["size"].to_numpy())
    return dataset.isel({TRAJECTORY: best["index"].to_numpy(), OBS: rows})


def longest_lived(dataset: xr.Dataset, most: int, **limits: Any) -> xr.Dataset:
    """Select the longest-lived trajectories, and among equals the strongest."""
    return foremost(dataset, most, tie=strengths, **limits)


def end_rows(chunk: xr.Dataset, last: bool) -> Integers:
    """Find the first or the last observation of each trajectory."""
    sizes = chunk["rowsize"].values
    starts = starts_of(sizes)
    return starts + sizes - 1 if last else starts


def path_polarity(table: pd.DataFrame) -> Array:
    """Give each observation the polarity that its trajectory mostly has."""
    by_trajectory = table["polarity"].astype(int).groupby(table["id"])
    return np.sign(by_trajectory.transform("sum").to_numpy())
