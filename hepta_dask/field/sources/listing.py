"""Listing what the user names, opening each source, and telling its state."""

import glob
import os
import re
import stat
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import cache
from itertools import chain, count
from pathlib import Path
from typing import Any

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.sources import stores
from hepta_dask.field.sources.addresses import checked_address, is_address, retried
from hepta_dask.field.sources.base import Container, stamp_by_samples
from hepta_dask.field.sources.netcdf import open_netcdf
from hepta_dask.field.sources.versions import (
    Stamp,
    is_worth_reading_whole,
    stamp_files,
    status_of,
    unreachable,
)

Datasets = Mapping[str, Any]
"""The sources that are xarray Datasets, by the labels that stand in for their paths."""

_NETCDF_NAME = re.compile(r"[^.].*\.(nc[34]?|cdf|netcdf)", re.IGNORECASE)
_GRIB_NAME = re.compile(r"[^.].*\.gri?b[12]?", re.IGNORECASE)
_OPENDAP = re.compile(r"dap[24]://.*|http.*(/dodsC/|/dods/|/opendap/|/griddap/|\?).*")
_ON_SERVER = "on a server"
"""The status of an address, which is never that of its stamp, since only reading it can tell."""


def list_sources(inputs: object, known: Datasets) -> tuple[list[str], dict[str, Any]]:
    """List every source once, in natural order, and the Datasets with those `known`."""
    datasets = dict(known)
    sources: list[str] = []
    for item in _flatten(inputs):
        if isinstance(item, str | os.PathLike):
            sources += _expand(os.fspath(item))
        else:
            labels = chain(["Dataset"], (f"Dataset {number}" for number in count(2)))
            sources.append(next(label for label in labels if label not in datasets))
            datasets[sources[-1]] = _without_silent_gaps(item)
    if not sources:
        raise InputError("No input was given. Name at least one file, folder or Zarr store.")
    names = [source.rpartition(os.sep)[2] for source in sources]
    uses = Counter(names)
    distinct = {
        (name, _identity(source) if uses[name] > 1 else None): source
        for name, source in zip(names, sources, strict=True)
    }
    return sorted(distinct.values(), key=natural_order), datasets


def _without_silent_gaps(dataset: Any) -> Any:
    if "zarr" not in sys.modules:
        return dataset
    from hepta_dask.field.sources.fetching import with_strict_stores

    return with_strict_stores(dataset)


def natural_order(name: str) -> list[Any]:
    """Make a sort key that puts day9 before day10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"(\d+)", name))]


def name_family(source: str) -> str:
    """Give one name to all paths that differ only in their digits."""
    return re.sub(r"\d+", "#", source)


def _identity(path: str) -> Any:
    """Identify a file, by whichever path it is reached."""
    try:
        status = Path(path).stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _flatten(inputs: Any) -> Iterator[Any]:
    """Yield each path, address or Dataset among inputs of any kind, however they are nested."""
    xarray = sys.modules.get("xarray")
    package = type(inputs).__module__.partition(".")[0]
    if isinstance(inputs, str | os.PathLike) or (xarray and isinstance(inputs, xarray.Dataset)):
        yield inputs
    elif xarray and isinstance(inputs, xarray.DataArray):
        yield inputs.to_dataset(name=inputs.name or "ssh")
    elif package in ("zarr", "fsspec"):
        from hepta_dask.field.sources.datasets import open_zarr

        root = getattr(inputs, "root", None)
        yield root if isinstance(root, Path) else open_zarr(inputs)
    elif isinstance(inputs, Iterable) and not isinstance(inputs, bytes | Mapping):
        for item in inputs:
            yield from _flatten(item)
    else:
        raise InputError(
            f"Input of type {type(inputs).__name__} cannot be read. Give paths of netCDF files, "
            "folders or Zarr stores, addresses, or an xarray.Dataset."
        )


def _expand(text: str) -> list[str]:
    """List the sources that an address, a path, a folder or a pattern stands for."""
    if is_address(text := text.removeprefix("file://")):
        return [checked_address(text)]
    path = Path(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100 (links keep their names)
    if text and os.path.lexists(path):
        matches = [path]
    elif not glob.has_magic(text):
        raise ReadError(text, "there is no such file or folder. Check the path.")
    elif not (matches := list(map(Path, glob.glob(str(path), recursive=True)))):  # noqa: PTH207
        raise ReadError(text, "no file matches this pattern. Check the folder and the spelling.")
    found = [
        file for match in matches for file in (_files_in(match) if match.is_dir() else [str(match)])
    ]
    if not found:
        raise ReadError(
            text,
            "this folder holds no netCDF file (.nc, .nc4, .cdf), GRIB file or Zarr store. "
            "If its files have other endings, name them with a pattern.",
        )
    return found


def _files_in(top: Path) -> list[str]:
    """GRIB files count only where there is nothing else, since they often lie beside copies."""
    return list(_search(top, _NETCDF_NAME)) or list(_search(top, _GRIB_NAME))


def _search(top: Path, pattern: re.Pattern[str]) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise ReadError(str(error.filename), f"the folder cannot be listed ({error.strerror}).")

    seen = set()
    for folder, folders, files in os.walk(top, onerror=refuse, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
        elif ".zgroup" in files or "zarr.json" in files:
            folders.clear()
            yield folder
        else:
            yield from (folder + os.sep + name for name in files if pattern.fullmatch(name))
        seen.add(real)


def open_source(source: str, datasets: Datasets) -> Container:
    """Open a source. The caller closes it."""
    kind = "dataset" if source in datasets else _kind_of(source)
    if kind == "netcdf":
        return open_netcdf(source)
    from hepta_dask.field.sources.datasets import open_opendap, open_zarr, wrap_dataset

    if kind == "dataset":
        return wrap_dataset(source, datasets[source])
    if kind == "opendap":
        return open_opendap(source)
    if kind == "grib":
        from hepta_dask.field.sources.grib import open_grib

        return wrap_dataset(source, open_grib(source))
    store = wrap_dataset(source, open_zarr(source))
    if is_address(source):
        if not store.variables:
            problem = "the server lists no array here. The store needs consolidated metadata"
            raise ReadError(source, f"{problem}, or the address of one of its groups.")
        return store
    folders = (child.name for child in Path(source).iterdir() if child.is_dir())
    return store._replace(groups=tuple(sorted(set(folders) - set(store.variables))))


def _kind_of(source: str) -> str:
    """Tell whether a source is "netcdf", "zarr", "grib" or "opendap"."""
    if is_address(source):
        return _kind_on_server(source)
    try:
        if _is_store(source):
            return "zarr"
        with Path(source).open("rb") as file:
            start = file.read(128)  # A bulletin's heading may come before the first message.
    except OSError as error:
        raise unreachable(source, error) from error
    return "grib" if b"GRIB" in start and not start.startswith((b"CDF", b"\x89HDF")) else "netcdf"


@cache
def _kind_on_server(address: str) -> str:
    named_zarr = ".zarr" in address or not address.startswith(("http", "dap"))
    if not named_zarr and (_OPENDAP.fullmatch(address) or _speaks_opendap(address)):
        return "opendap"
    from hepta_dask.field.sources.fetching import holds_group

    if holds_group(address):
        return "zarr"
    raise ReadError(
        address,
        "there is neither a Zarr store nor an OPeNDAP dataset at this address. Check it. A netCDF "
        "or GRIB file has to be downloaded first.",
    )


def _speaks_opendap(address: str) -> bool:
    from urllib.error import HTTPError
    from urllib.request import urlopen

    def ask() -> bool:
        try:
            with urlopen(f"{address}.dds", timeout=60) as answer:
                return bool(answer.read(64).lstrip().startswith(b"Dataset"))
        except HTTPError as error:
            if error.code >= 500:
                raise
            return error.code == 401 and address.endswith(".nc")  # pydap will use ~/.netrc.

    return retried(address, "the description", ask)


def _is_store(source: str) -> bool:
    return stat.S_ISDIR(os.stat(source).st_mode)  # noqa: PTH116


def present_status(source: str, names: Iterable[str]) -> str | None:
    """Find what a stamp's `status` would be now, or None if the source is gone."""
    if is_address(source):
        return _ON_SERVER
    try:
        found = os.stat(source)  # noqa: PTH116
        return status_of(stores.files_in(source, names) if stat.S_ISDIR(found.st_mode) else [found])
    except OSError:
        return None


def stamp_of(
    source: str, names: Sequence[str], time: str | None, bytes_read: int, datasets: Datasets
) -> Stamp:
    """Stamp a source as it is now, of whose variables `names` a run reads so many bytes."""
    if source in datasets:
        from hepta_dask.field.sources.datasets import stamp_dataset

        return stamp_dataset(source, datasets[source], names)
    if is_address(source):
        with closing(open_source(source, {})) as container:
            return stamp_by_samples(container, names, time)
    try:
        if _is_store(source):
            return stores.stamp_store(source, names, time, bytes_read)
        whole = is_worth_reading_whole(Path(source).stat().st_size, bytes_read)
        return stamp_files(source, [source], whole=whole)
    except OSError as error:
        raise unreachable(source, error) from error
