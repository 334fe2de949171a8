"""Results in the formats of other tools, written a chunk at a time.

Each format's module is imported when it is used, so that the command line starts quickly.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from hepta_dask.errors import InputError
from hepta_dask.outputs.exports import destination
from hepta_dask.outputs.kinds import DatasetEntry

if TYPE_CHECKING:
    import xarray as xr

FormatName = Literal["parquet", "csv", "geojson", "netcdf", "zarr", "pet", "trajan"]


class Format(NamedTuple):
    """What one format holds."""

    datasets: tuple[str, ...] = ()
    """Those that it is limited to, if any. The first is then the default."""
    files: tuple[str, ...] = ()
    """The names of its files, if it has several in a folder."""


FORMATS: dict[str, Format] = {
    **dict.fromkeys(["parquet", "csv", "geojson", "netcdf", "zarr"], Format()),
    "pet": Format(("eddies",), ("Cyclonic.nc", "Anticyclonic.nc")),
    "trajan": Format(("tracks", "eddies")),
}


def choose_dataset(
    format: str, wanted: str | None, main: str, known: Mapping[str, DatasetEntry]
) -> str:
    """Settle the dataset to export. By default it is the run's `main` one, if the format allows."""
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. Use one of: {', '.join(FORMATS)}.")
    possible = FORMATS[format].datasets or [name for name in known if known[name].kind.is_table]
    if wanted is not None and wanted not in possible:
        raise InputError(
            f"The {format} format cannot hold '{wanted}'. Use the dataset {' or '.join(possible)}."
        )
    return wanted or (main if main in possible else possible[0])


def targets(format: str, path: str | Path) -> list[Path]:
    """List the files, or the store, that an export to `path` consists of."""
    place = Path(path).expanduser()
    files = FORMATS[format].files
    if files and (place.suffix == ".nc" or place.is_file()):
        raise InputError(
            f"The {format} format is a folder that holds {' and '.join(files)}. Give the name of "
            f"a folder in place of {place}."
        )
    return [place / name for name in files] or [place]


def write(format: str, dataset: "xr.Dataset", paths: list[Path], overwrite: bool) -> None:
    """Write a dataset whose times are as stored. Nothing changes unless all of it is written."""
    writer = _writer_of(format)
    with destination.publishing(paths, overwrite) as drafts:
        writer(dataset, *drafts)


def _writer_of(format: str) -> Callable[..., None]:
    """Import the function that takes a dataset, and a path for each file."""
    if format in ("parquet", "csv"):
        from hepta_dask.outputs.exports.tables import write_csv, write_parquet

        return write_csv if format == "csv" else write_parquet
    if format == "geojson":
        from hepta_dask.outputs.exports.geojson import write_geojson

        return write_geojson
    if format == "pet":
        from hepta_dask.outputs.exports.pet import write_atlas

        return write_atlas
    from hepta_dask.outputs.exports.arrays import write_netcdf, write_trajan, write_zarr

    return {"netcdf": write_netcdf, "zarr": write_zarr, "trajan": write_trajan}[format]
