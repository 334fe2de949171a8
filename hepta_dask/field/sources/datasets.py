"""xarray Datasets, decoded or not, and Zarr stores and OPeNDAP servers by way of xarray."""

import datetime
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array
from hepta_dask.field.dates import Times, convert, times_from_numbers
from hepta_dask.field.sources.addresses import needs_extra, retried
from hepta_dask.field.sources.base import Container, StoredVariable, reading
from hepta_dask.field.sources.packing import unpacked_attributes
from hepta_dask.field.sources.stores import files_in
from hepta_dask.field.sources.versions import SAMPLED, Stamp, stamp_files, status_of

_EPOCH = "seconds since 1970-01-01"
_MOST_LOADED_BYTES = 8 * 2**20
_LINKS = ("coordinates", "bounds", "grid_mapping", "formula_terms")
"""Attributes that xarray moves into the encoding."""


class _DatasetVariable(StoredVariable):
    def __init__(self, source: str, name: str, stored: xr.Variable) -> None:
        super().__init__(source, name)
        self._stored = _as_numbers(stored) if stored.ndim <= 2 else stored

    @property
    def sizes(self) -> dict[str, int]:
        return {str(dimension): size for dimension, size in self._stored.sizes.items()}

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype = self._stored.dtype
        return dtype if isinstance(dtype, np.dtype) else np.dtype(object)

    @property
    def chunks(self) -> dict[str, int]:
        if self._stored.chunks:
            return {str(name): max(sizes) for name, sizes in self._stored.chunksizes.items()}
        preferred = self._stored.encoding.get("preferred_chunks", {})
        return {name: size for name, size in preferred.items() if name in self.sizes}

    def _attributes(self) -> Mapping[str, Any]:
        attributes = dict(self._stored.attrs)
        encoding = self._stored.encoding
        attributes |= {name: encoding[name] for name in _LINKS if encoding.get(name)}
        if "scale_factor" in encoding or "add_offset" in encoding:
            return unpacked_attributes(attributes, encoding, self.dtype)
        return attributes

    def _read(self, index: tuple[int | slice, ...]) -> Array:
        part = self._stored[index].to_base_variable()
        if part.chunks and _is_on_workers(part.data):
            return _gather(part.data)
        # In this thread, so that a task never waits for a free worker. xarray takes the lock.
        return part.compute(scheduler="synchronous").values


class _ServedVariable(_DatasetVariable):
    """One on an OPeNDAP server, which is asked again if it fails."""

    def _read(self, index: tuple[int | slice, ...]) -> Array:
        return retried(self.source, f"'{self.name}'", partial(super()._read, index))


def _is_on_workers(array: Any) -> bool:
    from distributed import futures_of

    return bool(futures_of(array))


def _gather(array: Any) -> Array:
    """Compute an array that was persisted on a cluster, from inside a task or outside."""
    from distributed import get_worker, worker_client

    try:
        get_worker()
    except ValueError:
        return array.compute()
    with worker_client() as client:
        return client.compute(array).result()


def _as_numbers(stored: xr.Variable) -> xr.Variable:
    """Turn decoded times back into numbers, in the units that they came in if those are known."""
    if stored.dtype.kind == "m":
        seconds = stored.values / np.timedelta64(1, "s")
        return xr.Variable(stored.dims, seconds, stored.attrs | {"units": "s"})
    if stored.dtype.kind == "M":
        calendar = stored.encoding.get("calendar", "proleptic_gregorian")
        dates = stored.values
        if getattr(stored.dtype, "tz", None):
            in_utc = [date.astimezone(datetime.UTC).replace(tzinfo=None) for date in dates.flat]
            dates = np.array(in_utc, "M8[us]").reshape(dates.shape)
        values = (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    elif stored.dtype.kind == "O" and stored.size and hasattr(stored.values.flat[0], "calendar"):
        import cftime

        calendar = stored.encoding.get("calendar", stored.values.flat[0].calendar)
        values = cftime.date2num(stored.values, _EPOCH, calendar)
    else:
        return stored
    units = stored.encoding.get("units", "")
    restated = times_from_numbers(np.empty(0), units, calendar)
    if not restated.dated or restated.units != units:
        units = "days since 1970-01-01"
    values = convert(Times(np.asarray(values, np.float64), _EPOCH, calendar), units, calendar)
    attributes = stored.attrs | {"units": units, "calendar": calendar}
    return xr.Variable(stored.dims, values, attributes, {"bounds": stored.encoding.get("bounds")})


def wrap_dataset(source: str, dataset: xr.Dataset) -> Container:
    """View a Dataset, which stays open and unchanged."""
    stored = {str(name): variable for name, variable in dataset.variables.items()}
    variables = {
        name: _DatasetVariable(source, name, stored_variable)
        for name, stored_variable in stored.items()
    }
    return Container(source, variables, lambda: None, lambda: dataset.attrs)


def open_zarr(store: Any) -> xr.Dataset:
    """Open a store lazily, with nothing decoded."""
    from hepta_dask.field.sources.fetching import open_store

    with reading(str(store), "the Zarr store"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*consolidated")
        store = open_store(store) if isinstance(store, str) else store
        return xr.open_dataset(store, engine="zarr", decode_cf=False, chunks=None, cache=False)


def open_opendap(address: str) -> Container:
    """Open a dataset with pydap. The netCDF library takes an answer that is cut short for data."""
    if not find_spec("pydap"):
        raise needs_extra(address, "remote", ImportError("No module named 'pydap'"))

    def connect() -> xr.Dataset:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It says which protocol it has assumed.
            return xr.open_dataset(address, engine="pydap", decode_cf=False, cache=False)

    dataset = retried(address, "the dataset", connect)
    stored = {str(name): variable for name, variable in dataset.variables.items()}
    variables = {
        name: _ServedVariable(address, name, stored_variable)
        for name, stored_variable in stored.items()
    }
    return Container(address, variables, dataset.close, lambda: dataset.attrs)


def stamp_dataset(source: str, dataset: xr.Dataset, names: Iterable[str]) -> Stamp:
    """Take the version of some variables, for which no large one is loaded.

    One in memory or small goes by its values. One on Dask goes by its graph, and any other by three
    of its maps: both also by their file or store on disk. With none, the stamp is `sampled`.
    """
    from dask.base import tokenize

    ingredients: list[object] = []
    sampled = False
    for name in (name for name in names if name in dataset.variables):
        stored = dataset.variables[name]
        origin = str(stored.encoding.get("source") or dataset.encoding.get("source", ""))
        if stored.chunks:
            ingredients += [stored, _state_of_store(origin, name)]
            sampled |= "://" in origin
            continue
        if stored._in_memory:
            ingredients.append(stored)
            continue
        variable = _DatasetVariable(source, name, stored)
        state = ""
        if stored.nbytes <= _MOST_LOADED_BYTES:
            values = [variable.read(dict.fromkeys(variable.sizes, slice(None)))]
        else:
            across = dict.fromkeys(list(variable.sizes)[-2:], slice(None))
            places = (
                {name: (n - 1) * k // 2 for name, n in variable.sizes.items()} for k in range(3)
            )
            values = [variable.read(place | across) for place in places]
            is_file = Path(origin).is_file()
            state = stamp_files(origin, [origin], whole=False).version if is_file else ""
            state = state or _state_of_store(origin, name)
            sampled |= not state
        ingredients.append([variable.sizes, stored.attrs, tokenize(values), state])
    token = tokenize(ingredients)
    return Stamp(source, token, f"{SAMPLED}:{token}" if sampled else token)


def _state_of_store(origin: str, name: str) -> str:
    """Describe the sizes and times of an array's chunks, which a graph does not hold.

    It is empty if there is no store.
    """
    if not (origin and Path(origin).is_dir()):
        return ""
    files = files_in(origin, [name]) or files_in(origin, [""])  # It may have been renamed.
    return status_of(files).rsplit(":", 2)[0]
