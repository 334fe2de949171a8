"""The atlas layout of py-eddy-tracker and AVISO: a file of observations for each polarity."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Polarity
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.outputs.eddy_format import CONTOURS, VERTEX
from hepta_dask.outputs.exports.columns import chunks, require_geographic
from hepta_dask.outputs.exports.dates import Dates
from hepta_dask.outputs.exports.pet_rows import TIME_UNITS, atlas_rows
from hepta_dask.outputs.format import OBS
from hepta_dask.outputs.netcdf import Variable, appending

_SAMPLES = "NbSample"


class Packing(NamedTuple):
    """How py-eddy-tracker stores a variable. Its raw mode assumes exactly this."""

    dtype: str
    units: str | None = None
    scale: float | None = None
    offset: float = 0.0

    def pack(self, values: Array) -> Array:
        return np.rint((values.astype(float) - self.offset) / self.scale) if self.scale else values

    def fits(self, values: Array) -> bool:
        """An integer type loses one value, which netCDF readers take to mean missing."""
        if np.dtype(self.dtype).kind == "f":
            return True
        limits = np.iinfo(self.dtype)
        packed = self.pack(values)
        low, high = (limits.min + 2, limits.max) if limits.min else (0, limits.max - 1)
        return bool(np.all((packed >= low) & (packed <= high)))

    def attributes(self) -> dict[str, Any]:
        units = {"units": self.units} if self.units else {}
        return units | (
            {"scale_factor": self.scale, "add_offset": self.offset} if self.scale else {}
        )


_LONGITUDE = Packing("f4", "degrees_east")
_LATITUDE = Packing("f4", "degrees_north")
_PER_CONTOUR = {
    "radius": Packing("u2", "m", 50.0),
    "area": Packing("f4", "m^2"),
    "contour_height": Packing("f4", "m"),
    "contour_shape_error": Packing("u1", "%", 0.5),
    "contour_longitude": Packing("i2", "degrees_east", 0.01, 180.0),
    "contour_latitude": Packing("i2", "degrees_north", 0.01),
}
PACKINGS = {
    "track": Packing("u4"),
    "observation_number": Packing("u2"),
    "observation_flag": Packing("i1"),
    "time": Packing("u4", TIME_UNITS, 1 / 86_400),
    "longitude": _LONGITUDE,
    "latitude": _LATITUDE,
    "longitude_max": _LONGITUDE,
    "latitude_max": _LATITUDE,
    "amplitude": Packing("u2", "m", 1e-4),
    "speed_average": Packing("u2", "m/s", 1e-4),
    "uavg_profile": Packing("u2", "m/s", 1e-4),
    "num_point_e": Packing("u2"),
    "num_point_s": Packing("u2"),
    **{f"{name}_{part}": packing for name in CONTOURS for part, packing in _PER_CONTOUR.items()},
}


def write_atlas(eddies: xr.Dataset, cyclonic: Path, anticyclonic: Path) -> None:
    """Go through the eddies twice: for the sizes and the ranges of values, and then to write."""
    require_geographic(eddies, "py-eddy-tracker")
    Dates(eddies).require_gregorian("py-eddy-tracker")
    sizes, packings = _survey(eddies)
    variables = [_variable(name, packing) for name, packing in packings.items()]

    def create(path: Path, polarity: Polarity) -> Any:
        dimensions = {OBS: sizes[polarity], _SAMPLES: eddies.sizes[VERTEX]}
        return appending(path, variables, dimensions, _attributes(eddies, polarity))

    with (
        create(cyclonic, Polarity.CYCLONIC) as append_cyclones,
        create(anticyclonic, Polarity.ANTICYCLONIC) as append_anticyclones,
    ):
        for polarity, rows in _by_polarity(eddies):
            append = append_cyclones if polarity == Polarity.CYCLONIC else append_anticyclones
            append({name: it.pack(rows[name]).astype(it.dtype) for name, it in packings.items()})


def _by_polarity(eddies: xr.Dataset) -> Iterator[tuple[Polarity, dict[str, Array]]]:
    dates = Dates(eddies)
    for chunk in chunks(eddies):
        rows = atlas_rows(chunk, dates)
        for polarity in (Polarity.CYCLONIC, Polarity.ANTICYCLONIC):
            chosen = rows["polarity"] == polarity
            yield polarity, {name: rows[name][chosen] for name in PACKINGS if name in rows}


def _survey(eddies: xr.Dataset) -> tuple[dict[Polarity, int], dict[str, Packing]]:
    """The rows of each file, and a way to store each variable that keeps all its values."""
    sizes: dict[Polarity, int] = defaultdict(int)
    packings = dict(PACKINGS)
    if "speed_profile" not in eddies:
        del packings["uavg_profile"]
    for polarity, rows in _by_polarity(eddies):
        sizes[polarity] += len(rows["time"])
        for name, values in rows.items():
            if len(values) and not packings[name].fits(np.array([values.min(), values.max()])):
                packings[name] = _unpacked(name)
    return sizes, packings


def _unpacked(name: str) -> Packing:
    packing = PACKINGS[name]
    if not packing.scale:
        raise InputError(
            f"py-eddy-tracker cannot count '{name}' beyond {np.iinfo(packing.dtype).max - 1:,}. "
            "Select fewer or shorter-lived eddies, or export as netcdf, zarr or parquet."
        )
    logger.warning(
        "'%s' has values outside the range of py-eddy-tracker's packed type, so it is stored "
        "unpacked. py-eddy-tracker loads it correctly, but spoils it in raw mode and in files "
        "that it saves.",
        name,
    )
    return Packing("f8" if name == "time" else "f4", packing.units)


def _variable(name: str, packing: Packing) -> Variable:
    sampled = name.endswith(("contour_longitude", "contour_latitude", "profile"))
    calendar = {"calendar": "proleptic_gregorian"} if name == "time" else {}
    dimensions = (OBS, _SAMPLES) if sampled else (OBS,)
    return Variable(name, dimensions, packing.dtype, packing.attributes() | calendar)


def _attributes(eddies: xr.Dataset, polarity: Polarity) -> dict[str, Any]:
    """py-eddy-tracker reads polarity from the title. Its own sign for cyclones is -1."""
    ours = {k: v for k, v in eddies.attrs.items() if k not in ("Conventions", "featureType")}
    return ours | {"title": polarity.name.capitalize(), "rotation_type": np.int32(-polarity)}
