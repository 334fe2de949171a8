"""The positions of nodes in their stored order, and how two sets of them compare."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats
from hepta_dask.core.geometry import as_degrees, as_vectors
from hepta_dask.errors import ReadError
from hepta_dask.field.describe.dimensions import (
    Coordinates,
    horizontal_dimensions,
    long_dimensions,
    meaning,
)
from hepta_dask.field.describe.producers import every
from hepta_dask.field.describe.projections import GridMapping
from hepta_dask.field.notes import Evidence
from hepta_dask.field.recipe import Dimensions, Part
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, StoredVariable, check_coordinates_fit
from hepta_dask.field.sources.packing import read_values
from hepta_dask.field.units import metres

SLACK = 0.2
"""In cells: how far a position may be from where a convention puts it."""


class Positions(NamedTuple):
    """Degrees or metres, in 2-D arrays that broadcast to the stored (rows, columns)."""

    x: Floats
    y: Floats
    geographic: bool
    coordinates: Coordinates
    assumed: bool
    """Whether the file left the units unsaid."""
    projected: GridMapping | None = None
    """The grid mapping from which they come, if any."""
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
        x = self.coordinates.x
        return "nominal" in x.text("long_name").lower() and x.standard_name != "longitude"

    @property
    def may_be_counts(self) -> bool:
        return self.assumed and not self.geographic

    def zeros(self) -> int:
        """Count the nodes that have no true position, but what models leave over land."""
        if 1 in self.x.shape + self.y.shape:
            return 0
        unset = np.count_nonzero(are_unset(self.x, self.y))
        return int(unset * (unset > 2))


def are_unset(x: Floats, y: Floats) -> Booleans:
    """Tell where both coordinates are the 0 or the -1 that models leave over land."""
    return (x == y) & ((x == 0) | (x == -1))


def topologies(container: Container) -> list[StoredVariable]:
    """List the variables that describe a staggered grid in the SGRID convention."""
    return [
        variable
        for variable in container.variables.values()
        if variable.text("cf_role") == "grid_topology"
    ]


def model_coordinates(
    container: Container, dimensions: Dimensions, shape: tuple[int, int], *, corners: bool
) -> Coordinates | None:
    """Find coordinates of this shape that SGRID, or a model's names, give to cell centres."""
    listed = (topology.text("face_coordinates").split() for topology in topologies(container))
    declared = [names for names in listed if len(names) == 2 and not corners]
    for x_name, y_name in declared + every("corners") * corners + every("centres"):
        x = container.find(x_name)
        y = container.find(y_name)
        if x and y and _fits(Coordinates(x, y), dimensions, shape):
            return Coordinates(x, y)
    return None


def grid_file_coordinates(
    container: Container, dimensions: Dimensions, shape: tuple[int, int], settings: InputSettings
) -> Coordinates | None:
    """Find the coordinates that the user named, or any longitude and latitude, of this shape."""
    if settings.x and settings.y:
        x = container.find(settings.x)
        y = container.find(settings.y)
        xs = [x] if x else []
        ys = [y] if y else []
    else:
        variables = [variable for variable in container.variables.values() if variable.numeric]
        xs = [variable for variable in variables if meaning(variable) == "lon"]
        ys = [variable for variable in variables if meaning(variable) == "lat"]
    pairs = [Coordinates(x, y) for x in xs for y in ys]
    pairs.sort(
        key=lambda pair: any(
            not {dimensions.x, dimensions.y} <= {*coordinate.sizes} for coordinate in pair
        )
    )
    return next((pair for pair in pairs if _fits(pair, dimensions, shape)), None)


def _fits(coordinates: Coordinates, dimensions: Dimensions, shape: tuple[int, int]) -> bool:
    x, y = (
        tuple(coordinate.sizes[name] for name in horizontal_dimensions(coordinate, dimensions))
        for coordinate in coordinates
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
    positions = Positions(x, y, units == "degrees", coordinates, assumed)
    scale = metres(units)
    if scale:
        y_scale = settings.coordinate_units is None and metres(coordinates.y.units)
        positions = positions._replace(x=x * scale, y=y * (y_scale or scale))
    if mapping and _is_mapped(positions, mapping, units):
        unit = None if mapping.rotated else scale
        lon, lat = mapping.lon_lat(x, positions.y / scale if unit and scale else y, unit)
        return Positions(lon, lat, True, coordinates, assumed and not mapping.rotated, mapping)
    if scale or (units == "degrees" and on_globe):
        unsure = 1 in x.shape and not coordinates.x.standard_name
        if mapping and mapping.rotated and unsure:
            return positions._replace(unused_pole=mapping.name)
        return positions
    way = "Give --coordinate-units, other coordinates with --x and --y, or a file with --grid"
    if units == "rotated degrees":
        way = "Give the pole with --grid-mapping, or a file of true ones with --grid"
    raise ReadError(
        positions.source,
        f"{positions.names} (units '{coordinates.x.units}', from {np.nanmin(y):g} to "
        f"{np.nanmax(y):g} in y) are neither true longitude and latitude nor lengths. {way}.",
    )


def _is_mapped(positions: Positions, mapping: GridMapping, units: str) -> bool:
    """Tell whether coordinates are a grid mapping's, and neither true ones nor mere counts."""
    x = positions.coordinates.x
    given = mapping.evidence == Evidence.USER
    if mapping.rotated:
        return 1 in positions.x.shape and (given or not _is_called_true(x))
    if mapping.attributes.get("grid_mapping_name") == "latitude_longitude":
        return positions.assumed and meaning(x) != "lon" and np.abs(positions.y).max() <= 90
    counts = positions.assumed and not x.standard_name and np.ptp(positions.x) < positions.shape[1]
    return bool(metres(units) or units.startswith("rad")) and meaning(x) != "lon" and not counts


def _is_called_true(x: StoredVariable) -> bool:
    """Tell whether a coordinate says, in CF's words, that it is longitude itself."""
    return meaning(x) == "lon" and (x.standard_name == "longitude" or "east" in x.units.lower())


def _without_fill(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """NaN for a number such as -999 that stands, undeclared, beside true degrees."""
    off_lon = np.abs(lon) >= 999
    off_lat = np.abs(lat) > 90.01
    if (
        all(len(np.unique(values)) <= 1 for values in (lon[off_lon], lat[off_lat]))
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
    """Tell whether it is in degrees west or south. Negative ones are only labelled so."""
    backward = re.fullmatch(r"degrees?[_ ]?(w|west|south)", variable.units.lower())
    return bool(backward) and not (values < 0).any()


def _is_in_radians(variable: StoredVariable) -> bool:
    return meaning(variable) in ("lon", "lat") and variable.units.lower().startswith("rad")


def _stated_units(variable: StoredVariable) -> str:
    units = variable.units.lower()
    is_rlon = variable.name.lower() == "rlon" and meaning(variable) == "x" and not metres(units)
    if variable.standard_name == "grid_longitude" or is_rlon:
        return "rotated degrees"
    named = variable.standard_name == "longitude" or variable.name.lower().startswith("glam")
    if re.match("deg|°", units) or _is_in_radians(variable) or (named and not units):
        return "degrees"
    return "" if units == "1" else units


def from_vectors(vectors: Floats, like: Positions) -> Positions:
    """Undo `as_vectors`, with longitudes in the range that other positions use."""
    if not like.geographic:
        return like._replace(x=vectors[0], y=vectors[1])
    lon, lat = as_degrees(vectors)
    return like._replace(x=lon % 360 if np.nanmax(like.x) > 180 else lon, y=lat)


def without_holes(positions: Positions) -> tuple[Positions, Booleans | None]:
    """Fill in missing positions, and tell which nodes they were."""
    x = positions.x
    y = positions.y
    if not (np.isnan(x).any() or np.isnan(y).any()):
        return positions, None
    unplaced = np.isnan(x) | np.isnan(y)
    if (~unplaced).sum(axis=1).max() < 2 or (~unplaced).sum(axis=0).max() < 2:
        problem = f"{positions.names} are missing at almost every node."
        raise ReadError(positions.source, f"{problem} Give the model's own grid file with --grid.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # For rows that are all missing.
        along = np.nanmax(x, axis=0, keepdims=True)
        up = np.nanmax(y, axis=1, keepdims=True)
    if not ((x < along).any() or (y < up).any()):
        return positions._replace(x=_continued(along), y=_continued(up.T).T), unplaced
    vectors = np.where(unplaced, np.nan, as_vectors(x, y, positions.geographic))
    # Along the rows, and then along the columns for the rows that had too few values.
    continued = [_continued(_continued(component).T).T for component in vectors]
    filled = from_vectors(np.array(continued), positions)
    return positions._replace(
        x=np.where(unplaced, filled.x, x), y=np.where(unplaced, filled.y, y)
    ), unplaced


def _continued(values: Floats) -> Floats:
    """Continue each row of two values or more, in straight lines through gaps and past its ends."""
    values = values.copy()
    places = np.arange(values.shape[1])
    for row in values:
        known = np.flatnonzero(~np.isnan(row))
        if 2 <= len(known) < len(row):
            after = np.clip(np.searchsorted(known, places), 1, len(known) - 1)
            low = known[after - 1]
            high = known[after]
            line = row[low] + (row[high] - row[low]) * (places - low) / (high - low)
            row[:] = np.where(np.isnan(row), line, row)
    return values


class Offset(NamedTuple):
    """The shift between like-numbered nodes, in cells. All are NaN if it cannot be known."""

    column: float = np.nan
    row: float = np.nan
    spread: float = np.nan
    """How far most nodes are from that median. It is small only for grids of one pattern."""


def offset_in_cells(moved: Positions | None, reference: Positions | None) -> Offset:
    """Measure where one set of positions lies, seen from another."""
    if not (moved and reference and moved.geographic == reference.geographic):
        return Offset()
    last_row, last_column = np.minimum(moved.shape, reference.shape) - 2
    rows = np.unique(np.linspace(0, last_row, 40).astype(int))
    columns = np.unique(np.linspace(0, last_column, 40).astype(int))

    def at(positions: Positions, up: int, right: int) -> Array:
        picked = np.ix_(rows + up, columns + right)
        x, y = (np.broadcast_to(values, positions.shape)[picked] for values in positions[:2])
        return np.where(are_unset(x, y), np.nan, [x, y])

    def from_reference(there: Array) -> Array:
        x, y = there - at(reference, 0, 0)
        return ((x + 180) % 360 - 180 if reference.geographic else x) + 1j * y

    across = from_reference(at(reference, 0, 1))
    up = from_reference(at(reference, 1, 0))
    shift = from_reference(at(moved, 0, 0))
    area = (across.conj() * up).imag
    usable = np.isfinite(shift) & (np.abs(area) > 0)
    if not usable.any():
        return Offset()
    cells = (
        np.array([(shift.conj() * up).imag, (across.conj() * shift).imag])[:, usable] / area[usable]
    )
    middle = np.median(cells, axis=1)
    spread = np.quantile(np.abs(cells - middle[:, None]).max(axis=0), 0.75)
    return Offset(float(middle[0]), float(middle[1]), float(spread))


def turned_to(
    part: Part, own: Positions | None, reference: Positions | None
) -> tuple[Part, Positions | None]:
    """Reverse a part and its positions along any axis that runs against the reference."""
    if not (own and offset_in_cells(own, reference).spread > SLACK):
        return part, own
    for axes in ((0,), (1,), (0, 1)):
        turned = own._replace(x=np.flip(own.x, axes), y=np.flip(own.y, axes))
        if offset_in_cells(turned, reference).spread <= SLACK:
            names = tuple((part.dimensions.y, part.dimensions.x)[axis] for axis in axes)
            return part._replace(reversed_along=names), turned
    return part, own
