"""Fetching the chunks of Zarr stores, so that one that is lost never passes for data or for land.

Zarr leaves out a chunk that holds only the fill value, and reads "not found" as such a chunk.
`_StrictStore` tells the two apart, and `_ServerStore` tries again and fetches each chunk once.
"""

import asyncio
import atexit
import base64
import io
import pickle
import re
import struct
from contextlib import suppress
from functools import cache
from typing import Any

import cloudpickle
import numpy as np
import zarr
from zarr.api.asynchronous import open_array
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, ObjectStore, StorePath, WrapperStore

from hepta_dask.errors import ReadError
from hepta_dask.field.sources import addresses
from hepta_dask.field.sources.addresses import (
    ChunkCache,
    Tries,
    needs_extra,
    without_secrets,
)
from hepta_dask.field.sources.stores import dimensions_of

_CHUNK_KEY = re.compile(r"(?:(?P<array>.*?)/)??(?:c[/.])?(?P<numbers>\d+(?:[/.]\d+)*)")
_GROUP_KEYS = ("zarr.json", ".zmetadata", ".zgroup")
_TIME = re.compile(r"t|mt|day|date|record|step|.*time.*")
_NOT_TIME = re.compile(r"z.*|k|.*depth.*|.*lev.*|s_rho|sigma|layer|height.*|.*pressure.*")
"""Names of dimensions. A store is judged by its own metadata, before any file is described."""
_CLAIM_SECONDS = 30.0
"""How long to wait for a chunk that another worker is fetching. It may have died."""


class _ServerStore(WrapperStore[Any]):
    """A store on a server. A request that fails is made again, and is then an error."""

    def __init__(self, store: Any, address: str = "", chunks: ChunkCache | None = None) -> None:
        super().__init__(store)
        self._address = address
        self._chunks = chunks

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if not (chunks := self._chunks):
            return await self._fetch(key, prototype, byte_range)
        path = chunks.path(self._address, key, byte_range)
        while not (path.exists() or chunks.claim(path, _CLAIM_SECONDS)):
            await asyncio.sleep(0.02)
        found = None
        try:
            with suppress(OSError):
                return prototype.buffer.from_bytes(path.read_bytes())
            found = await self._fetch(key, prototype, byte_range)
            return found
        finally:
            chunks.release(path, None if found is None else found.to_bytes())

    async def _fetch(self, key: str, prototype: Any, byte_range: Any) -> Any:
        tries = Tries(self._address, key)
        while True:
            try:
                return await self._store.get(key, prototype, byte_range)
            except Exception as error:
                await asyncio.sleep(tries.pause_after(error))


class _StrictStore(WrapperStore[Any]):
    """A store in which a chunk may be absent only where that is likely to be meant."""

    def __init__(self, store: Any, source: str = "") -> None:
        super().__init__(store)
        self._source = source
        self._remote = isinstance(store, _ServerStore)
        self._arrays: dict[str, Any] = {}
        self._never_written: set[str] = set()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        """Get a key. A chunk that is lost is asked for again on a server, and is then an error."""
        found = await self._store.get(key, prototype, byte_range)
        chunk = _CHUNK_KEY.fullmatch(key)
        if found is not None or not chunk or not await self._is_lost(chunk):
            return found
        if self._remote:
            for pause in addresses.PAUSES:
                await asyncio.sleep(pause)
                found = await self._store.get(key, prototype, byte_range)
                if found is not None:
                    return found
            raise ReadError(
                self._source,
                f"the server does not give the chunk {key}, which is not one of land. Try again. "
                "If the data truly has a gap there, read a copy on disk.",
            )
        raise ReadError(
            self._source,
            f"the chunk {key} is missing, and would be read as data. Restore it. If it truly holds "
            "one value throughout, write the store with write_empty_chunks=True.",
        )

    async def _is_lost(self, chunk: re.Match[str]) -> bool:
        """Judge an absent chunk by what it would be read as, and by the same place at other times.

        Land is absent at every time, and a flow may start from rest. On disk a chunk of missing
        values may be absent at any time, since no read has failed.
        """
        path = chunk["array"] or ""
        numbers = list(map(int, re.findall(r"\d+", chunk["numbers"])))
        if (array := await self._array(path)) is None:
            return True
        if array.ndim < 2:
            is_axis = dimensions_of(array) == [path.rpartition("/")[2]]
            return is_axis and (numbers[0] > 0 or min(array.chunks[0], array.shape[0]) > 1)
        fill = _read_as(array)
        if np.isnan(fill) and not self._remote:
            return False
        if fill != 0 and not np.isnan(fill):
            return True
        if (axis := await self._time_axis(array)) is None:
            titles = f"{path} {array.attrs.get('standard_name')} {array.attrs.get('units')}"
            return self._remote and bool(np.isnan(fill) and re.search("mask|degrees?_", titles))
        own = list(re.finditer(r"\d+", chunk["numbers"]))[axis]
        start, stop = (chunk.start("numbers") + at for at in own.span())
        place = f"{chunk.string[:start]}{{}}{chunk.string[stop:]}"
        step = numbers[axis]
        others = {0, step - 1, step + 1} if np.isnan(fill) else {step - 1}
        if place in self._never_written:
            return False
        if await self._has_any([place.format(other) for other in others - {-1, step}]):
            return True
        if self._remote and not await self._is_answering(path):
            return True
        if np.isnan(fill) and step > 1:
            self._never_written.add(place)
        return False

    async def _array(self, path: str) -> Any:
        """Open an array for its metadata. None if that is not found either."""
        if path not in self._arrays:
            try:
                self._arrays[path] = await open_array(store=self._store, path=path, mode="r")
            except (FileNotFoundError, ValueError):
                return None
        return self._arrays[path]

    async def _time_axis(self, array: Any) -> int | None:
        """Go by the units of each coordinate, then by the names, and last by position."""
        names = dimensions_of(array)[:-2]
        group = array.path.rpartition("/")[0]
        if not names:
            return None
        for axis, name in enumerate(dimensions_of(array)):
            coordinate = await self._array(f"{group}/{name}".lstrip("/"))
            if coordinate and " since " in str(coordinate.attrs.get("units", "")):
                return axis
        axes = [k for k, name in enumerate(names) if _TIME.fullmatch(name.lower())]
        axes += [k for k, name in enumerate(names) if not _NOT_TIME.fullmatch(name.lower())]
        return axes[0] if axes else None

    async def _has_any(self, keys: list[str]) -> bool:
        """Fetch them, since `exists` takes a request that fails for a no."""
        requests = (self._store.get(key, default_buffer_prototype()) for key in keys)
        return any(buffer is not None for buffer in await asyncio.gather(*requests))

    async def _is_answering(self, path: str) -> bool:
        """Tell whether the server still has an array, and does not deny everything."""
        keys = [f"{path}/{name}".lstrip("/") for name in ("zarr.json", ".zarray")]
        return any(await asyncio.gather(*map(self._store.exists, keys)))


def _read_as(array: Any) -> float:
    """Find the value that an absent chunk stands for: NaN if it is read as missing."""
    attributes = array.attrs
    fill = array.metadata.fill_value
    if array.dtype.kind not in "iuf" or (array.metadata.zarr_format == 2 and fill is not None):
        return np.nan  # In format 2, xarray takes the fill value for `_FillValue`.
    codes = [attributes.get("_FillValue"), attributes.get("missing_value")]
    if isinstance(codes[0], str):  # In format 3, it writes a real number as its bytes.
        with suppress(ValueError, struct.error):
            (codes[0],) = struct.unpack("<d", base64.b64decode(codes[0]))
    fill = float(fill or 0)
    if fill in codes or not abs(fill) < 1e19:
        return np.nan
    value = fill * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    is_zero = array.dtype.kind != "f" and abs(value) < abs(attributes.get("scale_factor", 1)) / 2
    return 0.0 if is_zero else float(value)


def open_store(source: str) -> Any:
    """Open a store on disk or on a server, to be read strictly."""
    if addresses.is_address(source):
        return _StrictStore(_ServerStore(_connect(source), source, ChunkCache.in_use()), source)
    return _StrictStore(LocalStore(source, read_only=True), source)


def holds_group(address: str) -> bool:
    """Tell whether there is a Zarr group at an address."""
    store = _ServerStore(_connect(address), address, ChunkCache.in_use())
    found = (sync(store.get(key, default_buffer_prototype())) for key in _GROUP_KEYS)
    documents = (buffer.to_bytes() for buffer in found if buffer is not None)
    return any(document.lstrip().startswith(b"{") for document in documents)


@cache
def _connect(address: str) -> Any:
    """Connect to a store, once in each process.

    Credentials are found anew by each process, where their own tools keep them.
    """
    try:
        if address.startswith("s3"):
            return _connect_to_s3(address)
        if not address.startswith("http"):
            return _from_url(address)
        from aiohttp import ClientTimeout

        timeout = ClientTimeout(sock_connect=20, sock_read=120)
        return _from_url(address, client_kwargs={"trust_env": True, "timeout": timeout})
    except ImportError as error:
        raise needs_extra(address, "remote", error) from error
    except ValueError as error:
        raise ReadError(address, f"this kind of address is not known ({error}).") from error


def _connect_to_s3(address: str) -> Any:
    """Sign requests if the user's credentials open the store, and otherwise ask as anyone may."""
    from botocore.exceptions import NoCredentialsError

    signed = _from_url(address)
    try:
        sync(signed.get(_GROUP_KEYS[0], default_buffer_prototype()))
    except (NoCredentialsError, PermissionError):
        return _from_url(address, anon=True)
    except Exception:  # The read that follows tries again, and explains it.
        return signed
    return signed


def _from_url(address: str, **options: Any) -> Any:
    store = FsspecStore.from_url(address, options, read_only=True)
    atexit.register(_hang_up, store.fs)
    return store


def _hang_up(filesystem: Any) -> None:
    """Close a connection, which would otherwise complain as the interpreter ends."""
    for name in ("_session", "_s3"):
        with suppress(Exception):
            sync(getattr(filesystem, name).close(), timeout=2)


def with_strict_stores(dataset: Any) -> Any:
    """Return the Dataset with its Zarr arrays in strict stores. Nothing is loaded.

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
            return _strict(kept[number]) if _is_lax(kept[number]) else kept[number]

    buffer = io.BytesIO()
    try:
        Finder(buffer).dump(dataset)
    except Exception:  # Open files refuse to be pickled in many ways, and are no Zarr store.
        return dataset
    if not any(map(_is_lax, kept)):
        return dataset
    buffer.seek(0)
    return Replacer(buffer).load()


def _strict(array: Any) -> Any:
    store = array.store
    source = without_secrets(str(getattr(store, "path", getattr(store, "root", store))))
    protocol = str(getattr(getattr(store, "fs", None), "protocol", ""))
    is_local = re.search("file|local|memory", protocol)
    if isinstance(store, FsspecStore | ObjectStore) and not is_local:
        store = _ServerStore(store, source)
    place = StorePath(_StrictStore(store, source), array.path)
    return zarr.Array(zarr.AsyncArray(array.metadata, place))


def _is_lax(value: Any) -> bool:
    plain_stores = FsspecStore | ObjectStore | LocalStore
    return isinstance(value, zarr.Array) and isinstance(value.store, plain_stores)
