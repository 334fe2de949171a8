"""Zarr stores on a server, where a chunk that fails to come would pass for one never written.

Zarr leaves out chunks that hold only the fill value, and reads "not found" as such a chunk. Land is
left out at every time. So a chunk that is not found is an error if another time has it.
"""

import asyncio
import io
import pickle
import re
from typing import Any

import cloudpickle
import numpy as np
import zarr
from zarr.storage import FsspecStore, ObjectStore, StorePath, WrapperStore

from hepta_dask.errors import ReadError
from hepta_dask.field.containers.stores import dimensions_of
from hepta_dask.field.conventions.dimensions import meaning_of_name


class _StrictStore(WrapperStore[Any]):
    """The store of one array, at `path`, whose snapshots lie along `axis`."""

    def __init__(self, store: Any, path: str, axis: int) -> None:
        super().__init__(store)
        self._path, self._axis = path, axis
        self._never_written: set[str] = set()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if (found := await self._store.get(key, prototype, byte_range)) is not None:
            return found
        name = key.removeprefix(self._path)
        if not (numbers := list(re.finditer(r"\d+", name))):
            return None
        own = numbers[self._axis]
        place = f"{self._path}{name[: own.start()]}{{}}{name[own.end() :]}"
        if place in self._never_written:
            return None
        others = [place.format(it) for it in {0, max(int(own[0]) - 1, 0), int(own[0]) + 1}]
        metadata = [f"{self._path}/{it}" for it in (".zarray", "zarr.json")]
        if not await self._has_any(others) and await self._has_any(metadata):
            self._never_written.add(place)
        elif (found := await self._store.get(key, prototype, byte_range)) is None:
            raise ReadError(
                str(getattr(self._store, "path", self._store)),
                f"the server does not give the chunk {key}, which is not one of land. Try again. "
                "If the data truly has a gap there, read a copy on disk.",
            )
        return found

    async def _has_any(self, keys: list[str]) -> bool:
        return any(await asyncio.gather(*map(self._store.exists, keys)))


def with_strict_stores(dataset: Any) -> Any:
    """The Dataset, reading any arrays on a server through strict stores. Nothing is loaded.

    They may lie anywhere in xarray's lazy wrappers or in a Dask graph. Pickling visits them all.
    """
    kept: list[Any] = []

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if not isinstance(value, np.ndarray | zarr.Array):
                return None
            kept.append(value)
            return len(kept) - 1

    class Replacer(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return _strict(kept[number]) if _is_remote(kept[number]) else kept[number]

    try:
        Finder(buffer := io.BytesIO()).dump(dataset)
    except Exception:  # Open files refuse to be pickled in many ways, and are no Zarr store.
        return dataset
    return Replacer(io.BytesIO(buffer.getvalue())).load() if any(map(_is_remote, kept)) else dataset


def _is_remote(array: Any) -> bool:
    if not isinstance(array, zarr.Array) or not isinstance(array.store, FsspecStore | ObjectStore):
        return False
    return not re.search(
        "file|local|memory", str(getattr(getattr(array.store, "fs", None), "protocol", ""))
    )


def _strict(array: Any) -> Any:
    meanings = list(map(meaning_of_name, dimensions_of(array)))
    if "time" not in meanings or array.ndim < 3:
        return array
    store = _StrictStore(array.store, array.path, meanings.index("time"))
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))
