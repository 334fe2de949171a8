"""The ragged arrays as they are, in netCDF or Zarr, and in the form that trajan reads."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from hepta_dask.outputs import ragged
from hepta_dask.outputs.exports.columns import chunk_rows, chunks, require_geographic
from hepta_dask.outputs.exports.dates import Dates
from hepta_dask.outputs.format import OBS, TRAJECTORY
from hepta_dask.outputs.netcdf import Variable, appending


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write netCDF in the layout of the run's own file."""
    _write_arranged(dataset, path, lambda chunk: chunk)


def write_zarr(dataset: xr.Dataset, path: Path) -> None:
    """Write Zarr format 2, which old and new releases of zarr both read."""
    rows = chunk_rows(dataset)
    chunked = dataset.chunk(dict.fromkeys(dataset.dims, rows))
    pending = chunked.to_zarr(path, zarr_format=2, consolidated=True, compute=False)
    pending.compute(scheduler="synchronous")


def write_trajan(dataset: xr.Dataset, path: Path) -> None:
    """Write a ragged file in the one form that trajan does not take for a single trajectory."""
    require_geographic(dataset, "trajan")
    Dates(dataset).require_gregorian("trajan")
    _write_arranged(ragged.without_contours(dataset), path, _for_trajan, {OBS: "index"})


def _for_trajan(chunk: xr.Dataset) -> xr.Dataset:
    """Arrange a chunk for trajan.

    That allows a trajectory no variable but its size, and keeps no coordinate but time.
    """
    label = "kind" if "kind" in chunk else "polarity"
    arranged = chunk.drop_dims(TRAJECTORY).reset_coords(["lon", "lat"]).drop_encoding()
    arranged[label] = OBS, ragged.per_observation(chunk, label), chunk[label].attrs
    arranged["rowsize"] = chunk["rowsize"].assign_attrs(sample_dimension="index")
    return arranged.assign_coords({TRAJECTORY: chunk.variables["id"]})


def _write_arranged(
    dataset: xr.Dataset,
    path: Path,
    arrange: Callable[[xr.Dataset], xr.Dataset],
    renamed: dict[str, str] | None = None,
) -> None:
    """Write each chunk as `arrange` gives it, with some dimensions renamed."""
    renamed = renamed or {}
    model = arrange(next(chunks(dataset))).rename_dims(renamed)
    variables = [_declare(model, str(name)) for name in model.variables]
    sizes = {renamed.get(str(name), name): size for name, size in dataset.sizes.items()}
    with appending(path, variables, sizes, dataset.attrs) as append:
        for chunk in map(arrange, chunks(dataset)):
            append({str(name): variable.values for name, variable in chunk.variables.items()})


def _declare(dataset: xr.Dataset, name: str) -> Variable:
    """Declare a variable as it is in a dataset, with the names of its coordinates."""
    variable = dataset[name]
    attributes = dict(variable.attrs)
    others = [str(other) for other in variable.coords if other not in variable.dims]
    if name in dataset.data_vars and others:
        attributes["coordinates"] = " ".join(others)
    return Variable(name, tuple(map(str, variable.dims)), variable.dtype.str[1:], attributes)
