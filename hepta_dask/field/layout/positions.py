"""The positions of nodes in their stored order, and how two sets of them compare."""

import re
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Booleans, Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.dimensions import (
    Coordinates,
    horizontal_dimensions,
    long_dimensions,
    meaning,
)
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.conventions.projections import GridMapping
from hepta_dask.field.limits import check_coordinates_fit
from hepta_dask.field.recipe import Dimensions
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.units import metres

_CENTRES = [
    ("lon_rho", "lat_rho"),
    ("glamt", "gphit"),
    ("geolon", "geolat"),
    ("xlong", "xlat"),
    ("tlong", "tlat"),
    ("xc", "yc"),
    ("x_rho", "y_rho"),
]
_POP_CORNERS = [("ulong", "ulat"), ("ulon", "ulat")]


class Positions(NamedTuple):
    """Degrees or metres, in 2-D arrays that broadcast to the stored (rows, columns)."""

    x: Floats
    y: Floats
    geographic: bool
    coordinates: Coordinates
    assumed: bool
    """Whether the file left the units unsaid."""
    projected: str = ""
    """The name of the grid mapping from which they come, if any."""
    unused_pole: str = ""
    """The name of a rotated pole in the file, if they are taken for true in spite of it."""

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape)

    @property
    def source(self) -> str:
        return self.coordinates.x.source

    @property
    def names(self) -> str:
        return f"'{self.coordinates.x.name}' and '{self.coordinates.y.name}'"

    @property
    def nominal(self) -> bool:
        """Whether they only label the rows and columns of a grid that bends, as MOM's do."""
        return "nominal" in self.coordinates.x.text("long_name").lower()

    @property
    def may_be_counts(self) -> bool:
        return self.assumed and not self.geographic

    def zeros(self) -> int:
        """How many nodes have no true position, but what models leave over land."""
        if 1 in self.x.shape + self.y.shape:
            return 0
        unset = np.count_nonzero(are_unset(self.x, self.y))
        return int(unset * (unset > 2))


def are_unset(x: Floats, y: Floats) -> Booleans:
    """Where both coordinates are the 0 or the -1 that models leave over land."""
    return (x == y) & ((x == 0) | (x == -1))


def own_coordinates(
    container: Container, variable: StoredVariable, dimensions: Dimensions, settings: InputSettings
) -> Coordinates | None:
    """The best coordinates on a variable's own dimensions. Longitude and latitude come first."""
    listed = variable.text("coordinates").split()
    is_height = variable.name.lower() in ("ssh", (settings.ssh or "").lower())
    usual = [name for pair in _POP_CORNERS * (not is_height) + _CENTRES for name in pair]

    def best(along: str, kind: str, named: str | None) -> StoredVariable | None:
        found = [
            other
            for other in container.variables.values()
            if along in other.sizes
            and other.numeric
            and _spans_only(other, along, dimensions)
            and (other.name.lower() == named.lower() if named else _is_kind(other, along, kind))
        ]
        return min(found, key=rank, default=None)

    def rank(other: StoredVariable) -> tuple[int, ...]:
        name = other.name.lower()
        order = usual.index(name) if name in usual else len(usual)
        return other.name not in listed, not other.units, len(other.sizes), order

    for x_kind, y_kind in (("lon", "lat"), ("x", "y")):
        x, y = best(dimensions.x, x_kind, settings.x), best(dimensions.y, y_kind, settings.y)
        if x and y:
            return Coordinates(x, y)
    return None


def _spans_only(variable: StoredVariable, along: str, dimensions: Dimensions) -> bool:
    spanned = set(long_dimensions(variable))
    return spanned == {along} or spanned - {dimensions.time} == {dimensions.x, dimensions.y}


def _is_kind(variable: StoredVariable, along: str, kind: str) -> bool:
    return meaning(variable) == kind or (kind in ("x", "y") and variable.name == along)


def model_coordinates(
    container: Container, dimensions: Dimensions, shape: tuple[int, int], *, corners: bool
) -> Coordinates | None:
    """Coordinates of this shape under the names that models give their cell centres."""
    for x_name, y_name in _POP_CORNERS * corners + _CENTRES:
        x, y = container.find(x_name), container.find(y_name)
        if x and y and _fits(Coordinates(x, y), dimensions, shape):
            return Coordinates(x, y)
    return None


def grid_file_coordinates(
    container: Container, dimensions: Dimensions, shape: tuple[int, int], settings: InputSettings
) -> Coordinates | None:
    """The coordinates that the user named, or any longitude and latitude, of this shape."""
    if settings.x and settings.y:
        xs, ys = ([it] if (it := container.find(name)) else [] for name in (settings.x, settings.y))
    else:
        variables = [it for it in container.variables.values() if it.numeric]
        xs = [it for it in variables if meaning(it) == "lon"]
        ys = [it for it in variables if meaning(it) == "lat"]
    pairs = [Coordinates(x, y) for x in xs for y in ys]
    pairs.sort(key=lambda pair: any(not {dimensions.x, dimensions.y} <= {*it.sizes} for it in pair))
    return next((pair for pair in pairs if _fits(pair, dimensions, shape)), None)


def _fits(coordinates: Coordinates, dimensions: Dimensions, shape: tuple[int, int]) -> bool:
    x, y = (
        tuple(it.sizes[name] for name in horizontal_dimensions(it, dimensions))
        for it in coordinates
    )
    return (y + x == shape and len(x) == 1) or x == y == shape


def read_positions(
    coordinates: Coordinates,
    dimensions: Dimensions,
    settings: InputSettings,
    mapping: GridMapping | None = None,
) -> Positions:
    """Read coordinates, settle whether they are degrees or a length, and undo a projection."""
    arrays = []
    for variable, flat_shape in zip(coordinates, [(1, -1), (-1, 1)], strict=True):
        spanned = horizontal_dimensions(variable, dimensions)
        if len(spanned) == 2:
            check_coordinates_fit(variable.source, tuple(variable.sizes[name] for name in spanned))
        values = read_values(variable, dict.fromkeys(spanned, slice(None)))
        _check_fixed(variable, spanned, values)
        if _is_in_radians(variable):
            values = np.degrees(values).round(10)
        if _counts_backward(variable, values) and not settings.coordinate_units:
            values = -values
        arrays.append(values if values.ndim == 2 else values.reshape(flat_shape))
    x, y = _without_fill(*arrays) if meaning(coordinates.x) == "lon" else arrays
    on_globe = not ((np.abs(y) > 90.01).any() or (np.abs(x) > 1080).any())
    units = settings.coordinate_units or _stated_units(coordinates.x)
    assumed = not units
    if assumed:
        units = "degrees" if on_globe and meaning(coordinates.x) == "lon" else "m"
    positions, scale = Positions(x, y, units == "degrees", coordinates, assumed), metres(units)
    if scale:
        y_scale = settings.coordinate_units is None and metres(coordinates.y.units)
        positions = positions._replace(x=x * scale, y=y * (y_scale or scale))
    if mapping and _is_mapped(positions, mapping, units):
        unit = None if mapping.rotated else scale
        lon, lat = mapping.lon_lat(x, positions.y / scale if unit and scale else y, unit)
        return Positions(lon, lat, True, coordinates, assumed and not mapping.rotated, mapping.name)
    if scale or (units == "degrees" and on_globe):
        unsure = 1 in x.shape and not coordinates.x.standard_name
        return positions._replace(
            unused_pole=mapping.name if mapping and mapping.rotated and unsure else ""
        )
    way = "Give --coordinate-units, other coordinates with --x and --y, or a file with --grid"
    if units == "rotated degrees":
        way = "Give the pole with --grid-mapping, or a file of true ones with --grid"
    raise ReadError(
        positions.source,
        f"{positions.names} (units '{coordinates.x.units}', from {np.nanmin(y):g} to "
        f"{np.nanmax(y):g} in y) are neither true longitude and latitude nor lengths. {way}.",
    )


def _is_mapped(positions: Positions, mapping: GridMapping, units: str) -> bool:
    """Whether coordinates are those of a grid mapping, and neither true ones nor mere counts."""
    x = positions.coordinates.x
    if mapping.rotated:
        return 1 in positions.x.shape and (mapping.given or not _is_called_true(x))
    if mapping.attributes.get("grid_mapping_name") == "latitude_longitude":
        return positions.assumed and meaning(x) != "lon" and np.abs(positions.y).max() <= 90
    counts = positions.assumed and not x.standard_name and np.ptp(positions.x) < positions.shape[1]
    return bool(metres(units) or units.startswith("rad")) and meaning(x) != "lon" and not counts


def _is_called_true(x: StoredVariable) -> bool:
    """Whether a coordinate says, in CF's words, that it is longitude itself."""
    return meaning(x) == "lon" and (x.standard_name == "longitude" or "east" in x.units.lower())


def _without_fill(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """NaN for a number such as -999 that stands, undeclared, beside true degrees."""
    off_lon, off_lat = np.abs(lon) >= 999, np.abs(lat) > 90.01
    if (
        all(len(np.unique(it)) <= 1 for it in (lon[off_lon], lat[off_lat]))
        and off_lat.mean() < 0.99
    ):
        return np.where(off_lon, np.nan, lon), np.where(off_lat & (np.abs(lat) >= 99), np.nan, lat)
    return lon, lat


def _check_fixed(variable: StoredVariable, spanned: list[str], first: Floats) -> None:
    """Refuse a coordinate that has moved by its last snapshot, as in a nest that tracks a storm."""
    last = {name: -1 for name in long_dimensions(variable) if name not in spanned}
    if not last:
        return
    moved = np.abs(read_values(variable, {**last, **dict.fromkeys(spanned, slice(None))}) - first)
    if np.mean(moved > 1e-5 * np.abs(first) + 1e-4) > 0.5:
        raise ReadError(
            variable.source,
            f"'{variable.name}' changes from one snapshot to another, and the grid must stay "
            "still. Interpolate the flow to a fixed grid first.",
        )


def _counts_backward(variable: StoredVariable, values: Floats) -> bool:
    """Whether it is in degrees west or south. Negative ones are only labelled so."""
    backward = re.fullmatch(r"degrees?[_ ]?(w|west|south)", variable.units.lower())
    return bool(backward) and not (values < 0).any()


def _is_in_radians(variable: StoredVariable) -> bool:
    return meaning(variable) in ("lon", "lat") and variable.units.lower().startswith("rad")


def _stated_units(variable: StoredVariable) -> str:
    units = variable.units.lower()
    if variable.standard_name == "grid_longitude" or variable.name.lower() == "rlon":
        return "rotated degrees"
    named = variable.standard_name == "longitude" or variable.name.lower().startswith("glam")
    if re.match("deg|°", units) or _is_in_radians(variable) or (named and not units):
        return "degrees"
    return "" if units == "1" else units


def as_vectors(x: Floats, y: Floats, geographic: bool) -> Floats:
    """Positions in three dimensions, on the unit sphere or a plane: shape (3, rows, columns)."""
    if not geographic:
        return np.array(np.broadcast_arrays(x, y, 0.0))
    lon, lat = np.radians(x), np.radians(y)
    east, north = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon)
    return np.array(np.broadcast_arrays(east, north, np.sin(lat)))


def from_vectors(vectors: Floats, like: Positions) -> Positions:
    """The reverse of `as_vectors`, with longitudes in the range that other positions use."""
    x, y, z = vectors
    if not like.geographic:
        return like._replace(x=x, y=y)
    lon, lat = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return like._replace(x=lon % 360 if np.nanmax(like.x) > 180 else lon, y=lat)
