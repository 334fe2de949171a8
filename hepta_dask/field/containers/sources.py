"""From what the user names to files, stores and Datasets."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.containers.base import Container
from hepta_dask.field.containers.netcdf import open_netcdf

Datasets = Mapping[str, Any]
"""The sources that are xarray Datasets, by the labels that stand in for their paths."""

_NETCDF_NAME = re.compile(r"[^.].*\.(nc[34]?|cdf|netcdf)", re.IGNORECASE)


class Stamp(NamedTuple):
    """A source, and what changes when it is rewritten."""

    source: str
    version: str = ""


def list_sources(inputs: object, known: Datasets) -> tuple[list[str], dict[str, Any]]:
    """Every source once, in the natural order of names, and the Datasets with those `known`."""
    datasets = dict(known)
    sources = {}
    for item in _flatten(inputs):
        if isinstance(item, str | os.PathLike):
            sources.update({_identity(path): path for path in _expand(os.fspath(item))})
        else:
            labels = chain(["Dataset"], (f"Dataset {number}" for number in count(2)))
            label = next(label for label in labels if label not in datasets)
            datasets[label], sources[label] = item, label
    if not sources:
        raise InputError("No input was given. Name at least one file, folder or Zarr store.")
    return sorted(sources.values(), key=natural_order), datasets


def natural_order(name: str) -> list[Any]:
    """A sort key that puts day9 before day10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"(\d+)", name))]


def name_family(source: str) -> str:
    """The same for paths that differ only in their digits."""
    return re.sub(r"\d+", "#", source)


def _identity(path: str) -> Any:
    """The same for every path that leads to one file under one name."""
    try:
        status = Path(path).stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino, Path(path).name) if status.st_ino else path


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


def _search(top: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise ReadError(str(error.filename), f"the folder cannot be listed ({error.strerror}).")

    seen = set()
    for folder, folders, files in os.walk(top, onerror=refuse, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
        elif ".zgroup" in files or "zarr.json" in files:
            folders.clear()
            yield Path(folder)
        else:
            yield from (Path(folder, name) for name in files if _NETCDF_NAME.fullmatch(name))
        seen.add(real)


def open_source(source: str, datasets: Datasets) -> Container:
    """Open a source. The caller closes it."""
    if source not in datasets and not Path(source).is_dir():
        return open_netcdf(source)
    from hepta_dask.field.containers.datasets import open_zarr, wrap_dataset

    return wrap_dataset(source, datasets[source] if source in datasets else open_zarr(source))


def stamp_of(source: str, names: Iterable[str], datasets: Datasets) -> Stamp:
    """The present version of a source, of which the variables `names` are read."""
    if source in datasets:
        from dask.base import tokenize

        stored = datasets[source].variables
        return Stamp(source, tokenize([stored[name] for name in names if name in stored]))
    files = [Path(source)]
    if files[0].is_dir():
        files = [file for name in names for file in Path(source, name).rglob("*") if file.is_file()]
    try:
        found = [file.stat() for file in files]
    except OSError as error:
        problem = f"the file cannot be reached ({error.strerror}). Put it back in its place."
        raise ReadError(source, problem) from error
    size, time = sum(it.st_size for it in found), sum(it.st_mtime_ns for it in found)
    return Stamp(source, f"{size}:{time}")
