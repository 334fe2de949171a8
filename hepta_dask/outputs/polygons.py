"""Users' polygons: reading them, and testing positions against them."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from hepta_dask.core.arrays import Array, Booleans
from hepta_dask.core.geometry import CIRCLE, wrap
from hepta_dask.errors import InputError

_LARGEST_FILE = 10**8


def as_wkt(given: Any) -> str:
    """Make one valid area of a GeoJSON file or mapping, a shapely geometry, or WKT.

    Several polygons are united. Raises `ValueError`, as validators do.
    """
    try:
        if _is_wkt(given):
            given = shapely.from_wkt(given)
        elif isinstance(given, str | Path):
            given = _read(Path(given).expanduser())
        parts = list(_polygons(getattr(given, "__geo_interface__", given)))
    except (shapely.errors.ShapelyError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"It is not a polygon in GeoJSON, WKT or shapely ({error})") from None
    except RecursionError:
        raise ValueError(
            "It is nested too deeply. Give one FeatureCollection of polygons"
        ) from None
    if not parts:
        raise ValueError("It holds no polygon")
    for part in parts:
        if not part.is_valid:
            reason = shapely.is_valid_reason(part)
            raise ValueError(f"Its outline is not valid ({reason}). Put its vertices in order")
    # Overlaps are left as they are: a union could hide the long edges that `Area` looks for.
    return shapely.to_wkt(shapely.force_2d(shapely.MultiPolygon(parts)), rounding_precision=-1)


def _is_wkt(given: Any) -> bool:
    if not isinstance(given, str):
        return False
    return given.lstrip().upper().startswith(("POLYGON", "MULTIPOLYGON")) and "(" in given


class Area:
    """A polygon in a run's coordinates. Its edges are straight in them, as in GeoJSON."""

    def __init__(self, wkt: str, geographic: bool) -> None:
        parts = shapely.get_parts(shapely.from_wkt(wkt))
        self._geographic = geographic
        if geographic:
            _require_degrees(parts)
        self._shape = shapely.union_all(parts)
        shapely.prepare(self._shape)

    def holds(self, x: Array, y: Array) -> Booleans:
        """Tell which positions are inside or on the outline. Longitudes may be in any range."""
        west, south, east, north = self._shape.bounds
        inside = np.zeros(len(x), bool)
        turns = 1
        if self._geographic:  # A polygon may go more than once round.
            x = wrap(x, west, CIRCLE)
            turns += int((east - west) // CIRCLE)
        for turn in range(turns):
            lon = x + turn * CIRCLE
            near = (lon >= west) & (lon <= east) & (y >= south) & (y <= north)
            inside[near] |= shapely.intersects_xy(self._shape, lon[near], y[near])
        return inside


def _read(path: Path) -> Any:
    """Read a GeoJSON file. Only names can hold odd characters, so a code page does no harm."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise ValueError("It is larger than 100 MB. Simplify its outline")
        text = data.decode(json.detect_encoding(data), "replace").strip("\ufeff\x1a")
        return json.loads(text, object_pairs_hook=_once_each, strict=False)
    except OSError as error:
        raise ValueError(f"It cannot be read ({error.strerror}). Give a GeoJSON file") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}: {error.msg}"
        raise ValueError(f"It is not JSON ({place}). Save the polygon as GeoJSON") from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a JSON object, and refuse one whose geometry is given twice."""
    content = dict(pairs)
    for key, value in pairs:
        if key in ("coordinates", "geometry", "geometries", "features") and value != content[key]:
            raise ValueError(f"An object in it has '{key}' twice. Keep one")
    return content


def _polygons(content: Any) -> Iterator[Any]:
    """Yield each polygon in some GeoJSON, however it is nested."""
    if not isinstance(content, Mapping):
        raise ValueError("Give a GeoJSON file or a shapely polygon")
    kind = content["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        for member in content["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _polygons(member)
    elif kind == "Feature":
        if content["geometry"]:
            yield from _polygons(content["geometry"])
    elif kind in ("Polygon", "MultiPolygon"):
        yield from (part for part in shapely.get_parts(shape(content)) if not part.is_empty)
    elif kind.removeprefix("Multi") in ("Point", "LineString"):
        raise ValueError(f"It holds a {kind}, which encloses nothing. Keep only polygons")
    else:
        raise ValueError(f"{kind!r} is no type of GeoJSON, such as 'Polygon' or 'Feature'")


def _require_degrees(parts: Array) -> None:
    """Refuse polygons that are not in degrees, or whose edges could go either way round."""
    west, south, east, north = shapely.total_bounds(parts)
    if max(-south, north) > 90 or max(-west, east) > 2 * CIRCLE:
        raise InputError(
            f"The polygon spans {west:g} to {east:g} and {south:g} to {north:g}, which are not "
            "longitudes and latitudes, in that order. Save it in degrees (EPSG:4326)."
        )
    for ring in shapely.get_rings(parts):
        lon = shapely.get_coordinates(ring)[:, 0]
        steps = np.abs(np.diff(lon))
        long = (steps > CIRCLE / 2) & (steps < CIRCLE - 1e-6)
        if long.any():
            low, high = sorted(lon[long.argmax() :][:2])
            raise InputError(
                f"The polygon has an edge between longitudes {low:g} and {high:g}, which could go "
                f"either way round. For the short way, write {low + CIRCLE:g} in place of "
                f"{low:g}. For the long way, add a vertex between them."
            )
