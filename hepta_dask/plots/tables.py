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
    """A table of `id`, `x`, `y` and the named variables, for the observations that are kept.

    The column `row` has each one's place in the dataset.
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
    """The x and the y of the "speed" or "effective" contour, with a row for each of `rows`."""
    x, y = (eddies[f"{name}_contour_{axis}"] for axis in position_names(eddies))
    return x.variable[rows].values, y.variable[rows].values


def lifetimes(chunk: xr.Dataset) -> Array:
    """The usual rank of a trajectory."""
    return chunk["lifetime"].values


def strengths(chunk: xr.Dataset) -> Array:
    """The mean amplitude of each eddy, or the mean size of each track's vorticity."""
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
    """The trajectories of highest rank, lazily and in their stored order.

    They are at most `most`, and their costs add up to no more than `budget`. One that costs
    nothing is left out. Among equal ranks, the greater `tie` goes first, and then the earlier.
    """
    best = None
    place = 0
    offset = 0
    for chunk in ragged.chunks(dataset):
        sizes = chunk["rowsize"].values
        table = pd.DataFrame({"rank": rank(chunk), "cost": cost(chunk) if cost else sizes})
        table = table.assign(size=sizes, start=starts_of(sizes) + offset, place=table.index + place)
        table["tie"] = tie(chunk) if tie else 0.0
        table = pd.concat([best, table[table["cost"] > 0]])
        table = table.nlargest(most, "rank", keep="all") if len(table) > most else table
        best = table.sort_values(["rank", "tie", "place"], ascending=[False, False, True])[:most]
        # The first that overspends stays for now, so that none of lower rank takes its place.
        best = best[best["cost"].cumsum() - best["cost"] <= budget]
        place = place + len(sizes)
        offset = offset + chunk.sizes[OBS]
    assert best is not None
    best = best[best["cost"].cumsum() <= budget].sort_values("place")
    rows = segment_indices(best["start"].to_numpy(), best["size"].to_numpy())
    return dataset.isel({TRAJECTORY: best["place"].to_numpy(), OBS: rows})


def longest_lived(dataset: xr.Dataset, most: int, **limits: Any) -> xr.Dataset:
    """Of those that live equally long, as all do on one snapshot, the strongest."""
    return foremost(dataset, most, tie=strengths, **limits)


def end_rows(chunk: xr.Dataset, last: bool) -> Integers:
    """The first or the last observation of each trajectory."""
    sizes = chunk["rowsize"].values
    return starts_of(sizes) + (sizes - 1) * last


def path_polarity(table: pd.DataFrame) -> Array:
    """For each observation, the polarity that its trajectory mostly has."""
    return np.sign(table["polarity"].astype(int).groupby(table["id"]).transform("sum").to_numpy())
