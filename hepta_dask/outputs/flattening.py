"""Ragged arrays as flat columns, with a row for each observation or event.

Tables for pandas, for figures and for export all begin here.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array, Integers
from hepta_dask.outputs.format import TRAJECTORY


def column_names(dataset: xr.Dataset, *then: str) -> list[str]:
    """List a table's columns: the id, the time and the position, `then` these, and the rest."""
    names = dict.fromkeys(["id", "time", *dataset.coords, *then, *dataset.data_vars])
    return [str(name) for name in names if name in dataset.variables and name != "rowsize"]


def flatten(
    chunk: xr.Dataset, names: Iterable[str], rows: Integers | None = None
) -> dict[str, xr.Variable]:
    """Read variables for some rows, by default all. A trajectory's own repeat on each of its rows.

    Only as much is read as those rows need.
    """
    owners = _owners(chunk["rowsize"].values, rows) if TRAJECTORY in chunk.dims else None
    columns = {}
    for name in names:
        variable = chunk.variables[name]
        if TRAJECTORY in variable.dims:
            variable = variable.compute()[owners]
        elif rows is not None:
            variable = variable[rows]
        columns[name] = variable.compute()
    return columns


def _owners(sizes: Array, rows: Integers | None) -> Integers:
    """Find the index of the trajectory that each row belongs to."""
    if rows is None:
        return np.repeat(np.arange(len(sizes)), sizes)
    return np.searchsorted(np.cumsum(sizes), rows, side="right")


def decode_flags(variable: xr.Variable) -> tuple[list[str], Array]:
    """Give the names of a variable's categories, and the index among them of each of its values."""
    flags = variable.attrs["flag_values"]
    index_of_flag = np.zeros(256, np.int8)  # A negative flag counts from the end.
    index_of_flag[flags] = np.arange(len(flags))
    return variable.attrs["flag_meanings"].split(), index_of_flag[variable.values]
