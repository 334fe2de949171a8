"""Walking through a contiguous ragged array in bounded memory."""

import bisect
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array, batches_of, starts_of
from hepta_dask.outputs.format import EVENTS, OBS, TRAJECTORY

CHUNK_ROWS = 500_000


def chunks(dataset: xr.Dataset, rows: int | None = None) -> Iterator[xr.Dataset]:
    """Yield lazy runs of whole trajectories with `rows` observations, give or take one of them.

    Events come in plain runs of `rows`. An empty dataset gives one empty chunk.
    """
    rows = rows or CHUNK_ROWS
    if not length(dataset):
        yield dataset
    elif EVENTS in dataset.dims:
        for first in range(0, length(dataset), rows):
            yield dataset.isel({EVENTS: slice(first, first + rows)})
    else:
        for trajectories, observations in spans(dataset, rows):
            yield dataset.isel({TRAJECTORY: trajectories, OBS: observations})


def spans(dataset: xr.Dataset, rows: int) -> Iterator[tuple[slice, slice]]:
    """Yield the trajectories and the observations of each chunk. An empty dataset has none."""
    offset = 0
    block = max(rows, CHUNK_ROWS)
    for origin in range(0, length(dataset), block):
        sizes = dataset["rowsize"].variable[origin : origin + block].values
        for batch in batches_of(sizes, rows):
            stop = offset + int(sizes[batch].sum())
            yield slice(origin + batch.start, origin + batch.stop), slice(offset, stop)
            offset = stop


def length(dataset: xr.Dataset) -> int:
    """Count the trajectories, or the events."""
    return dataset.sizes[EVENTS if EVENTS in dataset.dims else TRAJECTORY]


def without_contours(dataset: xr.Dataset) -> xr.Dataset:
    """Keep only the variables that have one value a row."""
    return dataset.drop_vars([name for name, v in dataset.variables.items() if v.ndim > 1])


def per_observation(chunk: xr.Dataset, name: str) -> Array:
    """Read a variable with a value for each observation. A trajectory's own is repeated."""
    variable = chunk.variables[name]
    if TRAJECTORY in variable.dims:
        return np.repeat(variable.values, chunk["rowsize"].values)
    return variable.values


def sum_each(chunk: xr.Dataset, values: Array) -> Array:
    """Add up `values`, which has one for each observation, over each trajectory."""
    return np.add.reduceat(values, starts_of(chunk["rowsize"].values), dtype=np.float64)


class Catalogue:
    """Finds a trajectory by its id. Ids increase through every output file."""

    BLOCK = 2**18

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def index_of(self, wanted: int) -> int | None:
        """Find the index of an id among the trajectories, if it is there."""
        origin = self.BLOCK * max(bisect.bisect_right(self._first_ids, wanted) - 1, 0)
        ids = self._dataset["id"].variable[origin : origin + self.BLOCK].values
        matches = np.flatnonzero(ids == wanted)
        return origin + int(matches[0]) if len(matches) else None

    def find(self, wanted: int) -> xr.Dataset:
        """Give one trajectory that is there, lazily, with its own variables as scalars."""
        index = self.index_of(wanted)
        assert index is not None
        origin = index - index % self.BLOCK
        sizes = self._dataset["rowsize"].variable[origin : index + 1].values
        stop = int(self._offsets[origin // self.BLOCK] + sizes.sum())
        return self._dataset.isel({TRAJECTORY: index, OBS: slice(stop - int(sizes[-1]), stop)})

    @cached_property
    def _first_ids(self) -> list[int]:
        return self._dataset["id"].variable[:: self.BLOCK].values.tolist()

    @cached_property
    def _offsets(self) -> Array:
        """The observations before each block of trajectories."""
        sizes = self._dataset["rowsize"].variable
        origins = range(0, len(sizes), self.BLOCK)
        return starts_of(np.array([sizes[n : n + self.BLOCK].values.sum() for n in origins]))
