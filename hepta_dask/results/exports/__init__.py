"""Results in the formats of other tools, written a chunk at a time.

Each format's module is imported when it is used, so that the command line starts quickly.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from hepta_dask.errors import InputError
from hepta_dask.results.exports import destination

if TYPE_CHECKING:
    import xarray as xr

FormatName = Literal["parquet", "csv", "geojson", "netcdf", "zarr", "pet", "trajan"]
DatasetName = Literal["tracks", "events", "eddies", "eddy_events", "axes", "manifolds", "retention"]


class Format(NamedTuple):
    """How one format is written. The function takes a stored dataset, and a path for each file."""

    module: str
    function: str
    datasets: tuple[DatasetName, ...] = (
        "tracks",
        "axes",
        "eddies",
        "events",
        "eddy_events",
        "manifolds",
        "retention",
    )
    """Those that it can hold. The default is the first that the run has."""
    files: tuple[str, ...] = ()
    """The names of its files, if it has several in a folder."""


FORMATS: dict[str, Format] = {
    "parquet": Format("tables", "write_parquet"),
    "csv": Format("tables", "write_csv"),
    "geojson": Format("geojson", "write_geojson"),
    "netcdf": Format("arrays", "write_netcdf"),
    "zarr": Format("arrays", "write_zarr"),
    "pet": Format("pet", "write_atlas", ("eddies",), ("Cyclonic.nc", "Anticyclonic.nc")),
    "trajan": Format("arrays", "write_trajan", ("tracks", "eddies")),
}


def choose_dataset(format: str, wanted: str | None, present: list[str]) -> str:
    """The dataset to export, of those that a run has."""
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. Use one of: {', '.join(FORMATS)}.")
    possible = FORMATS[format].datasets
    if wanted is not None and wanted not in possible:
        raise InputError(
            f"The {format} format cannot hold '{wanted}'. Use the dataset {' or '.join(possible)}."
        )
    return wanted or next((name for name in possible if name in present), possible[0])


def targets(format: str, path: str | Path) -> list[Path]:
    """The files, or the store, that an export to `path` consists of."""
    place, files = Path(path).expanduser(), FORMATS[format].files
    if files and (place.suffix == ".nc" or place.is_file()):
        raise InputError(
            f"The {format} format is a folder that holds {' and '.join(files)}. Give the name of "
            f"a folder in place of {place}."
        )
    return [place / name for name in files] or [place]


def write(format: str, dataset: "xr.Dataset", paths: list[Path], overwrite: bool) -> None:
    """Write a dataset whose times are as stored. Nothing changes unless all of it is written."""
    module, function, *_ = FORMATS[format]
    writer = getattr(import_module(f"{__name__}.{module}"), function)
    with destination.publishing(paths, overwrite) as drafts:
        writer(dataset, *drafts)
