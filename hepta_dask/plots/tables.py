"""The few rows that a figure needs, picked from datasets of any size a chunk at a time."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.arrays import Array, Integers, segment_indices, starts_of
from hepta_dask.results import ragged
from hepta_dask.results.format import OBS, TRAJECTORY

PerChunk = Callable[[xr.Dataset], Array]


def coordinate_names(dataset: xr.Dataset) -> tuple[str, str]:
    """What a dataset calls its two horizontal coordinates."""
    return ("lon", "lat") if "lon" in dataset.variables else ("x", "y")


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
            owners = np.searchsorted(np.cumsum(chunk["rowsize"].values), rows, side="right")
            sources = dict(zip("xy", coordinate_names(chunk), strict=True))
            sources |= {name: name for name in ("id", *names)}
            columns = {
                name: chunk[source].variable[rows if OBS in chunk[source].dims else owners].values
                for name, source in sources.items()
            }
            tables.append(pd.DataFrame(columns | {"row": rows + offset}))
        offset += chunk.sizes[OBS]
    return pd.concat(tables, ignore_index=True)


def lifetimes(chunk: xr.Dataset) -> Array:
    """The usual rank of a trajectory."""
    return chunk["lifetime"].values


def foremost(
    dataset: xr.Dataset,
    most: int,
    rank: PerChunk = lifetimes,
    cost: PerChunk | None = None,
    budget: float = math.inf,
) -> xr.Dataset:
    """The trajectories of highest rank, lazily and in their stored order.

    They are at most `most`, and their costs add up to no more than `budget`. One that costs
    nothing is left out.
    """
    best, place, offset = None, 0, 0
    for chunk in ragged.chunks(dataset):
        sizes = chunk["rowsize"].values
        table = pd.DataFrame({"rank": rank(chunk), "cost": cost(chunk) if cost else sizes})
        table = table.assign(size=sizes, start=starts_of(sizes) + offset, place=table.index + place)
        table = pd.concat([best, table[table["cost"] > 0]])
        table = table.nlargest(most, "rank") if len(table) > most else table
        best = table.sort_values(["rank", "place"], ascending=[False, True])
        # The first that overspends stays for now, so that none of lower rank takes its place.
        best = best[best["cost"].cumsum() - best["cost"] <= budget]
        place, offset = place + len(sizes), offset + chunk.sizes[OBS]
    assert best is not None
    best = best[best["cost"].cumsum() <= budget].sort_values("place")
    rows = segment_indices(best["start"].to_numpy(), best["size"].to_numpy())
    return dataset.isel({TRAJECTORY: best["place"].to_numpy(), OBS: rows})


def end_rows(chunk: xr.Dataset, last: bool) -> Integers:
    """The first or the last observation of each trajectory."""
    sizes = chunk["rowsize"].values
    return starts_of(sizes) + (sizes - 1) * last


def path_polarity(table: pd.DataFrame) -> Array:
    """For each observation, the polarity that its trajectory mostly has."""
    return np.sign(table["polarity"].astype(int).groupby(table["id"]).transform("sum").to_numpy())
