"""One variable with all that its file links to it. Later steps take this description."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.describe.dimensions import (
    Coordinates,
    declared_meaning,
    find_dimensions,
    find_levels,
    horizontal_dimensions,
    long_dimensions,
    meaning,
    role_of,
)
from hepta_dask.field.describe.names import sign_of
from hepta_dask.field.describe.producers import every
from hepta_dask.field.describe.projections import GridMapping, find_grid_mapping
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.recipe import SCALAR, Dimensions, Part
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, Selection, StoredVariable, check_readable
from hepta_dask.field.sources.packing import range_cuts_data, read_values, si_factor

KEEP_ANY_VALUE = "--no-valid-range"
CUT_BY_RANGE = (
    "has values outside its valid range, which are left out: is it stale? "
    f"({KEEP_ANY_VALUE} keeps them)"
)


class Description(NamedTuple):
    """A gridded variable in an open file."""

    container: Container
    variable: StoredVariable
    dimensions: Dimensions
    coordinates: Coordinates | None
    """None if its file does not place it, as where a model keeps its grid apart."""
    mapping: GridMapping | None
    levels: StoredVariable | None
    """The variable that labels its levels."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.variable.sizes[self.dimensions.y], self.variable.sizes[self.dimensions.x]


def describe(
    container: Container, name: str, settings: InputSettings, dimensions: Dimensions | None = None
) -> Description:
    """Follow the links from a variable to its dimensions, coordinates, projection and levels."""
    variable = container.variables[name]
    check_readable(variable)
    dimensions = dimensions or find_dimensions(container, variable, settings)
    return Description(
        container,
        variable,
        dimensions,
        _find_coordinates(container, variable, dimensions, settings),
        find_grid_mapping(container, variable, settings.grid_mapping),
        find_levels(container, dimensions, settings),
    )


def _find_coordinates(
    container: Container, variable: StoredVariable, dimensions: Dimensions, settings: InputSettings
) -> Coordinates | None:
    """Find the best on the variable's own dimensions.

    Longitude and latitude come first, unless the user has said how to read x and y.
    """
    listed = variable.text("coordinates").split()
    is_height = variable.name.lower() in ("ssh", (settings.ssh or "").lower())
    pairs = every("centres") if is_height else every("corners") + every("centres")
    usual = [name for pair in pairs for name in pair]

    def best(along: str, kind: str, named: str | None) -> StoredVariable | None:
        found = [
            other
            for other in container.variables.values()
            if along in other.sizes
            and other.numeric
            and _spans_only(other, along, dimensions)
            and (other.name.lower() == named.lower() if named else _is_kind(other, along, kind))
        ]
        if any(other.name == along and declared_meaning(other) for other in found):
            found = [
                coordinate
                for coordinate in found
                if coordinate.name == along or len(long_dimensions(coordinate)) > 1
            ]
        return min(found, key=rank, default=None)

    def rank(other: StoredVariable) -> tuple[int, ...]:
        name = other.name.lower()
        order = usual.index(name) if name in usual else len(usual)
        undeclared = not declared_meaning(other)
        return other.name not in listed, not other.units, len(other.sizes), order, undeclared

    def is_linked(pair: Coordinates) -> bool:
        return all(
            coordinate.name in (*listed, *variable.sizes) and declared_meaning(coordinate)
            for coordinate in pair
        )

    found = []
    for x_kind, y_kind in (("lon", "lat"), ("x", "y")):
        x = best(dimensions.x, x_kind, settings.x)
        y = best(dimensions.y, y_kind, settings.y)
        if x and y:
            found.append(Coordinates(x, y))
    if len(found) == 2 and settings.grid_mapping and found[1].x.units not in ("", "1"):
        return found[1]
    if len(found) == 2 and variable.text("grid_mapping") and is_linked(found[1]):
        name = found[0].x.name.lower()
        is_usual = name in (*usual, "lon", "longitude", "nav_lon") and found[0].x.units
        return found[0] if is_usual or found[0].x.name in listed else found[1]
    return found[0] if found else None


def _spans_only(variable: StoredVariable, along: str, dimensions: Dimensions) -> bool:
    spanned = set(long_dimensions(variable))
    return spanned == {along} or spanned - {dimensions.time} == {dimensions.x, dimensions.y}


def _is_kind(variable: StoredVariable, along: str, kind: str) -> bool:
    return meaning(variable) == kind or (kind in ("x", "y") and variable.name == along)


def formula_terms(levels: StoredVariable | None) -> dict[str, str]:
    """Map each term of a vertical coordinate's formula to the variable that holds it."""
    formula = levels.text("formula_terms") if levels else ""
    return {term.lower(): name for term, name in re.findall(r"(\w+):\s*(\S+)", formula)}


def parts_of(
    described: Mapping[str, Description], settings: InputSettings, notes: list[Note]
) -> dict[str, Part]:
    """Settle the units and the sign of each role."""
    parts = {}
    for role, description in described.items():
        variable = description.variable
        part = Part(
            variable.name,
            role,
            description.dimensions,
            description.shape,
            any_value=settings.valid_range is False,
        )
        if role == SCALAR:
            parts[role] = part._replace(
                units_given=True, units=None if settings.units else variable.units
            )
            continue
        if role != "height":
            part = _signed(_in_si(part, variable, settings.units, notes), variable, settings, notes)
        else:
            given = settings.ssh_units or (settings.units if len(described) == 1 else None)
            part = _in_si(part, variable, given, notes)
        if not part.any_value and _is_cut_by_range(description):
            notes.append(
                Note("mask", f"'{part.name}' {CUT_BY_RANGE}", warning=True, option=KEEP_ANY_VALUE)
            )
        parts[role] = part
    return parts


def _in_si(part: Part, variable: StoredVariable, given: str | None, notes: list[Note]) -> Part:
    is_speed = part.holder != "height"
    subject, usual = ("velocity", "m/s") if is_speed else ("height", "m")
    option = "--units" if is_speed else "--ssh-units"
    units = given or variable.units or usual
    factor = si_factor(variable, units, is_speed=is_speed)
    if not (given or variable.units):
        text = f"{subject} has no units: {usual} assumed"
        notes.append(choice("velocity", text, Evidence.NAMES, option, alters=True))
    elif factor != 1:
        evidence = Evidence.USER if given else Evidence.CF
        notes.append(choice("velocity", f"{subject} is converted from {units}", evidence, option))
    return part._replace(factor=factor, units_given=bool(given))


def _signed(
    part: Part, variable: StoredVariable, settings: InputSettings, notes: list[Note]
) -> Part:
    sign, evidence = sign_of(variable)
    if settings.positive:
        toward = settings.positive.split("-")["uv".index(part.holder)]
        sign = -1 if toward in ("west", "south") else 1
        evidence = Evidence.USER
    if sign < 0:
        text = (
            f"'{part.name}' is said to be positive westward or southward, so its sign is reversed"
        )
        notes.append(choice("velocity", text, evidence, "--positive east-north", alters=True))
    return part._replace(factor=sign * part.factor, sign_given=bool(settings.positive))


def _is_cut_by_range(described: Description) -> bool:
    """Look along the middle row of the first and the last snapshot."""
    variable = described.variable
    dimensions = described.dimensions
    row: Selection = {
        **dict(dimensions.picks),
        dimensions.y: described.shape[0] // 2,
        dimensions.x: slice(None),
    }
    last = {name: variable.sizes[name] - 1 for name in dimensions.of_snapshots(variable.sizes)}
    return range_cuts_data(variable, row) or bool(
        last and range_cuts_data(variable, {**last, **row})
    )


def matching_part(
    name: str, like: Part, files: Mapping[str, Container], holders: list[str]
) -> Part | None:
    """Find a variable that lies where another part does, in the first of some files that has it."""
    data = files[like.holder].variables[like.name]
    for holder in holders:
        variable = files[holder].find(name)
        if variable and variable.numeric and (dimensions := _dimensions(variable, like, data)):
            if holder != like.holder:
                _check_steady(files[holder], variable, dimensions)
                dimensions = dimensions._replace(time=None)
                like = like._replace(reversed_along=())
            part = like._replace(name=variable.name, holder=holder, dimensions=dimensions)
            return part._replace(factor=1.0, units_given=True, units=None, sign_given=False)
    return None


def _check_steady(container: Container, variable: StoredVariable, dimensions: Dimensions) -> None:
    """Refuse a variable of a grid file that changes in time, since its first map serves for all."""
    across = dict.fromkeys((dimensions.y, dimensions.x), slice(None))
    for name in set(long_dimensions(variable)) - {*across, dimensions.level}:
        if name != dimensions.time and role_of(container, name) != "time":
            continue
        first = read_values(variable, across)
        for step in range(1, variable.sizes[name]):
            later = read_values(variable, {name: step, **across})
            if not np.array_equal(first, later, equal_nan=True):
                raise ReadError(
                    container.source,
                    f"'{variable.name}' changes along '{name}', and a grid file serves for every "
                    "time. Put it in the files of the velocity, as xarray.merge does.",
                )


def _dimensions(mask: StoredVariable, like: Part, data: StoredVariable) -> Dimensions | None:
    """Find the mask's own names for the data's dimensions, if it has the data's shape."""
    own = like.dimensions
    spanned = long_dimensions(mask)
    across = horizontal_dimensions(mask, own)
    if tuple(mask.sizes[name] for name in across) != like.shape:
        return None
    others = [name for name in spanned if name not in (*across, own.time, *dict(own.picks))]
    others = [name for name in others if name not in own.of_snapshots(data.sizes)]
    levels = data.sizes.get(own.level or "")
    if others and levels and mask.sizes[others[-1]] != levels:
        return None
    level = others[-1] if others and levels else None
    return Dimensions(across[1], across[0], own.time, level, own.picks)
