"""From what the user names to files, stores and Datasets."""

import glob
import os
import re
import stat
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.containers import stores
from hepta_dask.field.containers.base import Container
from hepta_dask.field.containers.netcdf import open_netcdf
from hepta_dask.field.containers.versions import (
    Stamp,
    is_worth_reading_whole,
    stamp_files,
    status_of,
    unreachable,
)

Datasets = Mapping[str, Any]
"""The sources that are xarray Datasets, by the labels that stand in for their paths."""

_NETCDF_NAME = re.compile(r"[^.].*\.(nc[34]?|cdf|netcdf)", re.IGNORECASE)


def list_sources(inputs: object, known: Datasets) -> tuple[list[str], dict[str, Any]]:
    """Every source once, in the natural order of names, and the Datasets with those `known`."""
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
    from hepta_dask.field.containers.remote import with_strict_stores

    return with_strict_stores(dataset)


def natural_order(name: str) -> list[Any]:
    """A sort key that puts day9 before day10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"(\d+)", name))]


def name_family(source: str) -> str:
    """The same for paths that differ only in their digits."""
    return re.sub(r"\d+", "#", source)


def _identity(path: str) -> Any:
    """The same for every path that leads to one file."""
    try:
        status = Path(path).stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _flatten(inputs: Any) -> Iterator[Any]:
    xarray, package = sys.modules.get("xarray"), type(inputs).__module__.partition(".")[0]
    if isinstance(inputs, str | os.PathLike) or (xarray and isinstance(inputs, xarray.Dataset)):
        yield inputs
    elif xarray and isinstance(inputs, xarray.DataArray):
        yield inputs.to_dataset(name=inputs.name or "ssh")
    elif package in ("zarr", "fsspec"):
        from hepta_dask.field.containers.datasets import open_zarr

        root = getattr(inputs, "root", None)
        yield root if isinstance(root, Path) else open_zarr(inputs)
    elif isinstance(inputs, Iterable) and not isinstance(inputs, bytes | Mapping):
        for item in inputs:
            yield from _flatten(item)
    else:
        raise InputError(
            f"Input of type {type(inputs).__name__} cannot be read. Give paths of netCDF files, "
            "folders or Zarr stores, or an xarray.Dataset."
        )


def _expand(text: str) -> list[str]:
    if "://" in text:
        raise ReadError(text, "addresses are not read. Download it, or pass an xarray.Dataset.")
    path = Path(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100 (links keep their names)
    if text and os.path.lexists(path):
        matches = [path]
    elif not glob.has_magic(text):
        raise ReadError(text, "there is no such file or folder. Check the path.")
    elif not (matches := list(map(Path, glob.glob(str(path), recursive=True)))):  # noqa: PTH207
        raise ReadError(text, "no file matches this pattern. Check the folder and the spelling.")
    found = [str(file) for it in matches for file in (_search(it) if it.is_dir() else [it])]
    if not found:
        raise ReadError(
            text,
            "this folder holds no netCDF file (.nc, .nc4, .cdf) and no Zarr store. "
            "If its files have other endings, name them with a pattern.",
        )
    return found


def _search(top: Path) -> Iterator[str]:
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
            yield from (folder + os.sep + name for name in files if _NETCDF_NAME.fullmatch(name))
        seen.add(real)


def open_source(source: str, datasets: Datasets) -> Container:
    """Open a source. The caller closes it."""
    try:
        if source not in datasets and not _is_store(source):
            return open_netcdf(source)
    except OSError as error:
        raise unreachable(source, error) from error
    from hepta_dask.field.containers.datasets import open_zarr, wrap_dataset

    if source in datasets:
        return wrap_dataset(source, datasets[source])
    store = wrap_dataset(source, open_zarr(source))
    folders = (it.name for it in Path(source).iterdir() if it.is_dir())
    return store._replace(groups=tuple(sorted(set(folders) - set(store.variables))))


def _is_store(source: str) -> bool:
    return stat.S_ISDIR(os.stat(source).st_mode)  # noqa: PTH116


def present_status(source: str, names: Iterable[str]) -> str | None:
    """What a stamp's `status` would be now, or None if the source is gone."""
    try:
        found = os.stat(source)  # noqa: PTH116
        return status_of(stores.files_in(source, names) if stat.S_ISDIR(found.st_mode) else [found])
    except OSError:
        return None


def stamp_of(
    source: str, names: Sequence[str], time: str | None, bytes_read: int, datasets: Datasets
) -> Stamp:
    """The present version of a source, of whose variables `names` a run reads so many bytes."""
    if source in datasets:
        from hepta_dask.field.containers.datasets import stamp_dataset

        return stamp_dataset(source, datasets[source], names)
    try:
        if _is_store(source):
            return stores.stamp_store(source, names, time, bytes_read)
        whole = is_worth_reading_whole(Path(source).stat().st_size, bytes_read)
        return stamp_files(source, [source], whole=whole)
    except OSError as error:
        raise unreachable(source, error) from error
