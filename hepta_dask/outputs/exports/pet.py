"""The atlas layout of py-eddy-tracker and AVISO: a file of observations for each polarity."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array, Floats, Integers, starts_of
from hepta_dask.core.categories import Polarity
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.field.geometry.metric import EARTH_ROTATION, GRAVITY
from hepta_dask.outputs import ragged
from hepta_dask.outputs.eddy_format import CONTOURS, VERTEX
from hepta_dask.outputs.exports.columns import chunks, require_geographic
from hepta_dask.outputs.exports.dates import Dates
from hepta_dask.outputs.filling import fill_absences
from hepta_dask.outputs.format import OBS
from hepta_dask.outputs.netcdf import Variable, appending

_SAMPLES = "NbSample"

TIME_UNITS = "days since 1950-01-01 00:00:00"


class Packing(NamedTuple):
    """How py-eddy-tracker stores a variable. Its raw mode assumes exactly this."""

    dtype: str
    units: str | None = None
    scale: float | None = None
    offset: float = 0.0

    def pack(self, values: Array) -> Array:
        """Scale values to the numbers that are stored."""
        return np.rint((values.astype(float) - self.offset) / self.scale) if self.scale else values

    def fits(self, values: Array) -> bool:
        """Tell whether values can be stored. An integer type loses one, which means missing."""
        if np.dtype(self.dtype).kind == "f":
            return True
        limits = np.iinfo(self.dtype)
        packed = self.pack(values)
        low, high = (limits.min + 2, limits.max) if limits.min else (0, limits.max - 1)
        return bool(np.all((packed >= low) & (packed <= high)))

    def attributes(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"units": self.units} if self.units else {}
        if self.scale:
            attrs |= {"scale_factor": self.scale, "add_offset": self.offset}
        return attrs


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
    """Write the two files. The eddies are read twice: for their ranges, and then to write."""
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
            append({name: way.pack(rows[name]).astype(way.dtype) for name, way in packings.items()})


def _by_polarity(eddies: xr.Dataset) -> Iterator[tuple[Polarity, dict[str, Array]]]:
    """Yield the rows of each chunk, for one polarity and then for the other."""
    dates = Dates(eddies)
    for chunk in chunks(eddies):
        rows = atlas_rows(chunk, dates)
        for polarity in (Polarity.CYCLONIC, Polarity.ANTICYCLONIC):
            chosen = rows["polarity"] == polarity
            yield polarity, {name: rows[name][chosen] for name in PACKINGS if name in rows}


def _survey(eddies: xr.Dataset) -> tuple[dict[Polarity, int], dict[str, Packing]]:
    """Count the rows of each file, and choose a packing for each variable that keeps its values."""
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
    """Fall back on floats for a variable that its packing cannot hold."""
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
    """Give the global attributes. py-eddy-tracker reads polarity from the title.

    Its own sign for cyclones is -1.
    """
    ours = {k: v for k, v in eddies.attrs.items() if k not in ("Conventions", "featureType")}
    return ours | {"title": polarity.name.capitalize(), "rotation_type": np.int32(-polarity)}


def atlas_rows(chunk: xr.Dataset, dates: Dates) -> dict[str, Array]:
    """Give some whole eddies as the atlas's variables before packing, and each row's `polarity`."""
    sizes = chunk["rowsize"].values
    steps = chunk["step"].values
    lon = chunk["lon"].values
    lat = chunk["lat"].values
    filling = fill_absences(sizes, steps)  # The atlas measures a life in rows.
    to_metres = _metres_per_level(chunk, lat)
    measured = {
        "time": dates.counted_in(TIME_UNITS, chunk["time"].values),
        "longitude": _continuous(lon, sizes),
        "latitude": lat,
        "amplitude": chunk["amplitude"].values * np.abs(to_metres),
        "speed_average": chunk["speed_average"].values,
    }
    for name in CONTOURS:
        measured[f"{name}_radius"] = chunk[f"{name}_radius"].values
        measured[f"{name}_area"] = chunk[f"{name}_area"].values
        measured[f"{name}_contour_height"] = chunk[f"{name}_level"].values * to_metres
        measured[f"{name}_contour_shape_error"] = chunk[f"{name}_shape_error"].values
    rows: dict[str, Array] = {
        name: filling.interpolate(values) for name, values in measured.items()
    }
    for short, full, centres in (("lon", "longitude", lon), ("lat", "latitude", lat)):
        rows[f"{full}_max"] = rows[full]
        moved = (rows[full] - centres[filling.before]).astype(np.float32)[:, None]
        for name in CONTOURS:
            outlines = chunk[f"{name}_contour_{short}"].values
            rows[f"{name}_contour_{full}"] = outlines[filling.before] + moved
    born = np.repeat(steps[starts_of(sizes)], sizes)
    filled = filling.filled
    if "filled" in chunk:
        filled |= chunk["filled"].values[filling.before] > 0
    if "speed_profile" in chunk:
        rows["uavg_profile"] = _by_level(chunk["speed_profile"].values)[filling.before]
    return rows | {
        "track": ragged.per_observation(chunk, "id")[filling.before],
        "polarity": ragged.per_observation(chunk, "polarity")[filling.before],
        "observation_number": filling.steps - born[filling.before],
        "observation_flag": filled,
        **dict.fromkeys(["num_point_e", "num_point_s"], np.full(len(moved), chunk.sizes[VERTEX])),
    }


def _by_level(profiles: Array) -> Floats:
    """Resample profiles from even steps of radius outward to even steps of level inward.

    The level is the integral of the speed.
    """
    if not profiles.size:
        return profiles
    speeds = np.nan_to_num(profiles).astype(float)
    levels = np.zeros(speeds.shape)
    levels[:, 1:] = np.cumsum(np.maximum(speeds[:, 1:] + speeds[:, :-1], 1e-9), axis=1)
    apart = 2.0 * np.arange(len(speeds))[:, None]  # So that one interpolation serves every row.
    wanted = apart + np.linspace(1, 0, speeds.shape[1])
    return np.interp(wanted, (apart + levels / levels[:, -1:]).ravel(), speeds.ravel())


def _continuous(lon: Floats, sizes: Integers) -> Floats:
    """Unwrap longitudes, so that each eddy begins in [0, 360) and never jumps."""
    turns = np.cumsum(np.round(np.diff(lon, prepend=lon[:1]) / 360))
    firsts = starts_of(sizes)
    return lon - 360 * (turns + np.repeat(lon[firsts] // 360 - turns[firsts], sizes))


def _metres_per_level(chunk: xr.Dataset, lat: Floats) -> Array:
    """Give the factor from levels to heights. A streamfunction ψ is in balance with f ψ / g."""
    if chunk["amplitude"].attrs["units"] == "m":
        return np.ones(len(lat))
    return 2 * EARTH_ROTATION * np.sin(np.radians(lat)) / GRAVITY
