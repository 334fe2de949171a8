"""Users' points, however they are held or saved, and the same points with an answer beside each."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points.arrays import ArrayPoints
from hepta_dask.analysis.points.base import Points
from hepta_dask.analysis.points.frames import FramePoints, ParquetPoints
from hepta_dask.analysis.points.text import TextPoints
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.sources.stores import is_zarr_store

_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "It is a workbook or an archive. Save the table as CSV.",
    (b"\x1f\x8b", b"BZh9"): "It is compressed. Unpack it first.",
}


def open_points(points: Any, settings: PointSettings, atlas: Atlas) -> Points:
    """Open points of any kind. A file is known by its first bytes, whatever its name."""
    if isinstance(points, pd.DataFrame):
        return FramePoints(points, settings, atlas)
    if isinstance(points, xr.Dataset):
        return ArrayPoints(points, settings, atlas)
    if not isinstance(points, str | Path):
        raise InputError(
            "Points are a DataFrame, a Dataset, a CSV, Parquet or netCDF file, or a Zarr store. "
            f"They cannot be a {type(points).__name__}."
        )
    path = Path(points).expanduser()
    if is_zarr_store(path):
        return ArrayPoints.from_path(path, settings, atlas)
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ReadError(str(path), f"{error.strerror}. Give one file of points.") from None
    if start == b"PAR1":
        return ParquetPoints(path, settings, atlas)
    if start in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"):
        return ArrayPoints.from_path(path, settings, atlas)
    for marks, problem in _NOT_TEXT.items():
        if start.startswith(marks):
            raise ReadError(str(path), problem)
    return TextPoints(path, settings, atlas)
