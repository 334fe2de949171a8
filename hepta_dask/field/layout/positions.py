"""The positions of nodes in their stored order, and how two sets of them compare."""

import re
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.dimensions import (
    Coordinates,
    horizontal_dimensions,
    long_dimensions,
    meaning,
)
from hepta_dask.field.conventions.packing import read_values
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

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape)

    @property
    def source(self) -> str:
        return self.coordinates.x.source

    @property
    def names(self) -> str:
        return f"'{self.coordinates.x.name}' and '{self.coordinates.y.name}'"

    def holes(self) -> int:
        """How many nodes have no position: NaN, or the 0 or -1 that models leave over land."""
        if 1 in self.x.shape + self.y.shape:
            return int(np.isnan(self.x).sum() + np.isnan(self.y).sum())
        unset = np.count_nonzero((self.x == self.y) & ((self.x == 0) | (self.x == -1)))
        return int(np.count_nonzero(np.isnan(self.x) | np.isnan(self.y)) + unset * (unset > 2))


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
    pairs = (Coordinates(x, y) for x in xs for y in ys)
    return next((pair for pair in pairs if _fits(pair, dimensions, shape)), None)


def _fits(coordinates: Coordinates, dimensions: Dimensions, shape: tuple[int, int]) -> bool:
    x, y = (
        tuple(it.sizes[name] for name in horizontal_dimensions(it, dimensions))
        for it in coordinates
    )
    return (y + x == shape and len(x) == 1) or x == y == shape


def read_positions(
    coordinates: Coordinates, dimensions: Dimensions, settings: InputSettings
) -> Positions:
    """Read coordinates, and settle whether they are degrees or a length."""
    arrays = []
    for variable, flat_shape in zip(coordinates, [(1, -1), (-1, 1)], strict=True):
        spanned = horizontal_dimensions(variable, dimensions)
        if len(spanned) == 2:
            check_coordinates_fit(variable.source, tuple(variable.sizes[name] for name in spanned))
        values = read_values(variable, dict.fromkeys(spanned, slice(None)))
        _check_fixed(variable, spanned, values)
        if _counts_backward(variable, values) and not settings.coordinate_units:
            values = -values
        arrays.append(values if values.ndim == 2 else values.reshape(flat_shape))
    x, y = arrays
    on_globe = not ((np.abs(y) > 90.01).any() or (np.abs(x) > 1080).any())
    units = settings.coordinate_units or _stated_units(coordinates.x)
    assumed = not units
    if assumed:
        units = "degrees" if on_globe and meaning(coordinates.x) == "lon" else "m"
    positions = Positions(x, y, units == "degrees", coordinates, assumed)
    scale = metres(units)
    if scale:
        y_scale = settings.coordinate_units is None and metres(coordinates.y.units)
        return positions._replace(x=x * scale, y=y * (y_scale or scale))
    if units == "degrees" and on_globe:
        return positions
    raise ReadError(
        positions.source,
        f"{positions.names} (units '{coordinates.x.units}', from {np.nanmin(y):g} to "
        f"{np.nanmax(y):g} in y) are neither true longitude and latitude nor lengths. Give "
        "--coordinate-units, other coordinates with --x and --y, or a file with --grid.",
    )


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


def _stated_units(variable: StoredVariable) -> str:
    units = variable.units.lower()
    if variable.standard_name == "grid_longitude" or variable.name.lower() == "rlon":
        return "rotated degrees"
    if re.match("deg|°", units) or (not units and _is_longitude_by_name(variable)):
        return "degrees"
    return "" if units == "1" else units


def _is_longitude_by_name(variable: StoredVariable) -> bool:
    return variable.standard_name == "longitude" or variable.name.lower().startswith("glam")


def offset_in_cells(moved: Positions, reference: Positions) -> tuple[float, float]:
    """The median shift between like-numbered nodes, in columns and rows. NaN if unknowable."""
    rows, columns = (
        np.unique(np.linspace(0, min(a, b) - 2, 40).astype(int))
        for a, b in zip(moved.shape, reference.shape, strict=True)
    )

    def at(positions: Positions, up: int, right: int) -> Array:
        picked = np.ix_(rows + up, columns + right)
        x, y = (np.broadcast_to(it, positions.shape)[picked] for it in positions[:2])
        return np.where((x == 0) & (y == 0), np.nan, [x, y])

    def from_reference(there: Array) -> Array:
        x, y = there - at(reference, 0, 0)
        return ((x + 180) % 360 - 180 if reference.geographic else x) + 1j * y

    across, up = from_reference(at(reference, 0, 1)), from_reference(at(reference, 1, 0))
    shift = from_reference(at(moved, 0, 0))
    area = (across.conj() * up).imag
    usable = np.isfinite(shift) & (np.abs(area) > 0)
    if not usable.any():
        return np.nan, np.nan
    in_columns, in_rows = (shift.conj() * up).imag, (across.conj() * shift).imag
    column, row = (float(np.median(it[usable] / area[usable])) for it in (in_columns, in_rows))
    return column, row


def as_vectors(x: Floats, y: Floats, geographic: bool) -> Floats:
    """Positions in three dimensions, on the unit sphere or a plane: shape (3, rows, columns)."""
    if not geographic:
        return np.array(np.broadcast_arrays(x, y, 0.0))
    lon, lat = np.radians(x), np.radians(y)
    east, north = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon)
    return np.array(np.broadcast_arrays(east, north, np.sin(lat)))
