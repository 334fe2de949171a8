"""GeoJSON (RFC 7946): a line for each trajectory or manifold, or a point for each event."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Floats, starts_of
from hepta_dask.core.geometry import wrap_longitude
from hepta_dask.outputs.exports.columns import chunks, require_geographic
from hepta_dask.outputs.exports.dates import Dates
from hepta_dask.outputs.flattening import decode_flags
from hepta_dask.outputs.format import EVENTS, TRAJECTORY

DECIMALS = 6
"""Of a degree, which is about 0.1 m."""

Line = list[list[float]]


def write_geojson(dataset: xr.Dataset, path: Path) -> None:
    """Write a feature collection, with one feature on each line of the file."""
    require_geographic(dataset, "GeoJSON")
    dates = Dates(dataset)
    separator = "\n"
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for chunk in chunks(dataset):
            for feature in _features(chunk, dates):
                file.write(separator + encode(feature))
                separator = ",\n"
        file.write("\n]}\n")


def geometry(points: Line) -> dict[str, Any]:
    """Make the geometry of a path, cut where it crosses the antimeridian.

    Its longitudes are in [-180, 180).
    """
    parts = [points[:1]]
    for (x0, y0), (x1, y1) in pairwise(points):
        if abs(x1 - x0) > 180:
            side = 180.0 if x0 > x1 else -180.0
            y = round(y0 + (y1 - y0) * (side - x0) / (x1 + 2 * side - x0), DECIMALS)
            if x0 != side:
                parts[-1].append([side, y])
            parts.append([] if x1 == -side else [[-side, y]])
        parts[-1].append([x1, y1])
    lines = [part for part in parts if len(part) > 1]
    if not lines:
        return {"type": "Point", "coordinates": points[0]}
    if len(lines) == 1:
        return {"type": "LineString", "coordinates": lines[0]}
    return {"type": "MultiLineString", "coordinates": lines}


def _features(chunk: xr.Dataset, dates: Dates) -> Iterator[dict[str, Any]]:
    """Yield a feature for each trajectory or event, with its own variables as properties."""
    times = chunk["time"].values
    if EVENTS in chunk.dims:
        dimension = EVENTS
        sizes = np.ones(len(times), np.int64)
        moments = {"time": times}
    elif TRAJECTORY in chunk["time"].dims:
        dimension = TRAJECTORY
        sizes = chunk["rowsize"].values
        moments = {"time": times}
    else:
        dimension = TRAJECTORY
        sizes = chunk["rowsize"].values
        moments = {"start_time": times[starts_of(sizes)], "end_time": times[np.cumsum(sizes) - 1]}
    properties = {
        name: _plain(values.variable)
        for name, values in chunk.data_vars.items()
        if values.dims == (dimension,)
    }
    for name, values in moments.items():
        properties[name] = (dates.text(values) if dates.calendar else values).tolist()
    points = _points(chunk["lon"].values, chunk["lat"].values)
    for first, size, *row in zip(starts_of(sizes), sizes, *properties.values(), strict=True):
        yield {
            "type": "Feature",
            "geometry": geometry(points[first : first + size].tolist()),
            "properties": dict(zip(properties, row, strict=True)),
        }


def _points(lon: Floats, lat: Floats) -> Floats:
    wrapped = wrap_longitude(lon.round(DECIMALS))
    return np.column_stack([wrapped, lat]).round(DECIMALS)


def _plain(variable: xr.Variable) -> list[Any]:
    """Convert values for JSON, in which categories go by name, and NaN and infinity are null."""
    if "flag_meanings" in variable.attrs:
        names, indices = decode_flags(variable)
        return [names[index] for index in indices.tolist()]
    values = variable.values
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
