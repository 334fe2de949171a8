"""What the writers share: chunks of bounded size, and the refusal of metres."""

import math
from collections.abc import Iterator

import xarray as xr

from hepta_dask.errors import InputError
from hepta_dask.outputs import ragged
from hepta_dask.outputs.format import is_geographic

CHUNK_BYTES = 2**24


def chunk_rows(dataset: xr.Dataset) -> int:
    """Count the rows of all variables that fill `CHUNK_BYTES`."""
    variables = dataset.variables.values()
    return CHUNK_BYTES // sum(v.dtype.itemsize * math.prod(v.shape[1:]) for v in variables)


def chunks(dataset: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield runs of whole trajectories, or of events, of about `CHUNK_BYTES`."""
    return ragged.chunks(dataset, chunk_rows(dataset))


def require_geographic(dataset: xr.Dataset, tool: str) -> None:
    """Refuse positions in metres, which a tool would take for degrees."""
    if not is_geographic(dataset):
        raise InputError(
            f"An export for {tool} holds longitudes and latitudes, and this run is on a Cartesian "
            "grid. Export as netcdf, zarr, parquet or csv."
        )
