"""Eddies as the rows of py-eddy-tracker's atlas, under its names and before packing."""

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array, Floats, Integers, starts_of
from hepta_dask.field.geometry.metric import EARTH_ROTATION, GRAVITY
from hepta_dask.outputs import ragged
from hepta_dask.outputs.eddy_format import CONTOURS, VERTEX
from hepta_dask.outputs.exports.dates import Dates
from hepta_dask.outputs.filling import fill_absences

TIME_UNITS = "days since 1950-01-01 00:00:00"


def atlas_rows(chunk: xr.Dataset, dates: Dates) -> dict[str, Array]:
    """The variables of some whole eddies, and `polarity` for each row."""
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
        measured |= {
            f"{name}_{part}": chunk[f"{name}_{part}"].values for part in ("radius", "area")
        }
        measured[f"{name}_contour_height"] = chunk[f"{name}_level"].values * to_metres
        measured[f"{name}_contour_shape_error"] = chunk[f"{name}_shape_error"].values
    rows: dict[str, Array] = {name: filling.interpolate(it) for name, it in measured.items()}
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
    """From even steps of radius outward to even steps of level inward. Speed is the slope."""
    if not profiles.size:
        return profiles
    speeds = np.nan_to_num(profiles).astype(float)
    levels = np.zeros(speeds.shape)
    levels[:, 1:] = np.cumsum(np.maximum(speeds[:, 1:] + speeds[:, :-1], 1e-9), axis=1)
    apart = 2.0 * np.arange(len(speeds))[:, None]  # So that one interpolation serves every row.
    wanted = apart + np.linspace(1, 0, speeds.shape[1])
    return np.interp(wanted, (apart + levels / levels[:, -1:]).ravel(), speeds.ravel())


def _continuous(lon: Floats, sizes: Integers) -> Floats:
    """Each eddy begins in [0, 360), and its longitude never jumps."""
    turns = np.cumsum(np.round(np.diff(lon, prepend=lon[:1]) / 360))
    firsts = starts_of(sizes)
    return lon - 360 * (turns + np.repeat(lon[firsts] // 360 - turns[firsts], sizes))


def _metres_per_level(chunk: xr.Dataset, lat: Floats) -> Array:
    """The height in geostrophic balance with a streamfunction ψ is f ψ / g."""
    if chunk["amplitude"].attrs["units"] == "m":
        return np.ones(len(lat))
    return 2 * EARTH_ROTATION * np.sin(np.radians(lat)) / GRAVITY
