"""Which dimension of a variable is which, and the variables that label them."""

import math
import re
from typing import NamedTuple

from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.times import unit_seconds
from hepta_dask.field.recipe import Dimensions
from hepta_dask.field.settings import InputSettings
from hepta_dask.wording import listing

_NAMES = {
    "lon": r"(nav_|geo|[utvx]|g)?lon(g|gitude|s)?(_\w+|\d+)?|glam[tuvf]",
    "lat": r"(nav_|geo|[utvx]|g)?lat(itude|s)?(_\w+|\d+)?|gphi[tuvf]",
    "x": r"x([cghqtuf]|p1|_\w+)?|xi(_\w+)?|n?i(_g)?|n[x]|[nr]lon|x[tu]_ocean|west_east\w*|easting",
    "y": r"y([cghqtuvf]|p1|_\w+)?|eta(_\w+)?|n?j(_g)?|ny|[nr]lat|south_north\w*|northing",
    "time": r"t|mt|step|day|date|(\w+_)?time\w*|record|iter(ation)?",
    "level": r"z(_\w+|[clt]|lev)?|k|n?depth\w*|[op]?lev\w*|s_rho|s_w|sigma|layer|\w*pressure\w*"
    r"|isobaric\w*|height\w*|altitude|st_ocean|bottom_top",
}
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
    "time": "time",
    "depth": "level",
}
_AXES = {"X": "x", "Y": "y", "T": "time", "Z": "level"}


class Coordinates(NamedTuple):
    """The two variables that place nodes."""

    x: StoredVariable
    y: StoredVariable


def _meaning_of_name(name: str) -> str | None:
    return next((key for key, names in _NAMES.items() if re.fullmatch(names, name.lower())), None)


def meaning(variable: StoredVariable) -> str | None:
    """What a coordinate measures: "lon", "lat", "x", "y", "time" or "level"."""
    units = variable.units.lower()
    if variable.standard_name in _STANDARD_NAMES:
        return _STANDARD_NAMES[variable.standard_name]
    if match := re.fullmatch(r"degrees?[_ ]?(e|n)(ast|orth)?", units):
        return "lon" if match[1] == "e" else "lat"
    if " since " in units:
        return "time"
    axis = _AXES.get((variable.text("axis") or variable.text("cartesian_axis")).upper())
    named = _meaning_of_name(variable.name)
    if named in ("lon", "lat"):
        return named
    return axis or named or ("level" if variable.text("positive") else None)


def long_dimensions(variable: StoredVariable) -> list[str]:
    """The dimensions that are longer than 1."""
    return [name for name, size in variable.sizes.items() if size > 1]


def horizontal_dimensions(variable: StoredVariable, dimensions: Dimensions) -> list[str]:
    """The one or two dimensions of a coordinate or mask, as rows and then columns."""
    if dimensions.x in variable.sizes and dimensions.y in variable.sizes:
        return [dimensions.y, dimensions.x]
    spanned = long_dimensions(variable)
    by_meaning = {_meaning_of_name(name): name for name in spanned}
    wanted = [_meaning_of_name(name) for name in (dimensions.y, dimensions.x)]
    if len({*wanted} & {*by_meaning} - {None}) == 2:
        return [by_meaning[key] for key in wanted]
    return spanned[-2:]


def required(container: Container, name: str, flag: str) -> StoredVariable:
    """The variable that the user named with a flag."""
    if variable := container.find(name):
        return variable
    problem = (
        f"there is no variable '{name}' for {flag}. It has {listing(container.variables, 30)}."
    )
    raise ReadError(container.source, problem)


def labels(container: Container, dimension: str) -> list[StoredVariable]:
    """The numeric variables along one dimension alone, its own coordinate first."""
    found = [it for it in container.variables.values() if list(it.sizes) == [dimension]]
    return sorted((it for it in found if it.numeric), key=lambda it: it.name != dimension)


def find_dimensions(
    container: Container, variable: StoredVariable, settings: InputSettings
) -> Dimensions:
    """Go by the user's word, then by coordinates and names, and last by position."""
    roles = {name: _role(container, name, settings) for name in variable.sizes}
    for role, flag, name in (
        ("time", "--time", settings.time),
        ("level", "--depth", settings.depth),
    ):
        if name and name not in roles:
            name = next(iter(required(container, name, flag).sizes), None)
        if name in roles:
            roles = {key: None if old == role else old for key, old in roles.items()} | {name: role}
    x, y = _horizontal(container, variable, roles)
    rest = sorted(set(roles) - {x, y}, key=lambda name: (-variable.sizes[name], name))
    time = next((name for name in rest if roles[name] == "time"), None)
    rest = [name for name in rest if name != time]
    levels = [name for name in rest if variable.sizes[name] != 1]
    if len(levels) > 1:
        raise ReadError(
            variable.source,
            f"'{variable.name}' varies along {listing(levels)}, and only one of them can be its "
            "levels. If one is time, name it with --time. If one counts ensemble members or the "
            "faces of a grid, select one with xarray and pass the Dataset.",
        )
    levels += [name for name in rest if roles[name] == "level"]
    return Dimensions(x, y, time, next(iter(levels), None))


def _role(container: Container, dimension: str, settings: InputSettings) -> str | None:
    along = labels(container, dimension)
    for role, name in (("x", settings.x), ("y", settings.y)):
        if name and any(label.name.lower() == name.lower() for label in along):
            return role
    own = [meaning(label) for label in along if label.name == dimension]
    found = [*own, _meaning_of_name(dimension), *map(meaning, along)]
    first = next(filter(None, found), "")
    return {"lon": "x", "lat": "y", "": None}.get(first, first)


def _horizontal(
    container: Container, variable: StoredVariable, roles: dict[str, str | None]
) -> tuple[str, str]:
    named = {role: name for name, role in roles.items() if role in ("x", "y")}
    unknown = [name for name in long_dimensions(variable) if roles[name] is None]
    for other in container.variables.values():
        if len(other.sizes) == 2 and set(other.sizes) <= set(unknown) and meaning(other) == "lon":
            unknown = [name for name in unknown if name in other.sizes]
    for role in ("x", "y"):
        if role not in named and unknown:
            named[role] = unknown.pop()
    if len(named) < 2 or min(variable.sizes[name] for name in named.values()) < 2:
        shape = listing(f"{name}={size}" for name, size in variable.sizes.items())
        raise ReadError(
            variable.source,
            f"'{variable.name}' ({shape}) is not on a grid of at least 2 × 2 nodes. Interpolate "
            "stations and unstructured meshes to a grid first, or name the axes with --x and --y.",
        )
    return named["x"], named["y"]


def find_time(
    container: Container, variable: StoredVariable, dimensions: Dimensions, settings: InputSettings
) -> StoredVariable | None:
    """The variable that dates the snapshots, if there is one."""
    steps = variable.sizes.get(dimensions.time or "", 1)
    fitting = [
        other
        for other in container.variables.values()
        if other.numeric
        and math.prod(other.sizes.values()) == steps
        and set(long_dimensions(other)) <= {dimensions.time}
    ]
    if settings.time and (named := container.find(settings.time)):
        if named not in fitting:
            problem = f"'{named.name}' does not hold one number for each snapshot. Check --time."
            raise ReadError(container.source, problem)
        return named

    def is_time(other: StoredVariable) -> bool:
        if other.name == dimensions.time or other.standard_name == "time":
            return True
        if dimensions.time in other.sizes and " since " in other.units:
            return True
        return bool(re.fullmatch(r"t|(valid_|ocean_|scrum_)?time(_\w+)?", other.name.lower()))

    def rank(other: StoredVariable) -> tuple[bool, ...]:
        return (
            other.name != "valid_time",
            " since " not in other.units,
            not unit_seconds(other.units),
            other.standard_name == "forecast_reference_time",
            other.name != dimensions.time,
        )

    return min(filter(is_time, fitting), key=rank, default=None)


def find_levels(
    container: Container, dimensions: Dimensions, settings: InputSettings
) -> StoredVariable | None:
    """The variable that gives the depth or pressure of each level, if there is one."""
    if settings.depth and (named := container.find(settings.depth)):
        return named
    along = labels(container, dimensions.level or "")
    found = [it for it in along if it.name == dimensions.level or meaning(it) == "level"]
    return min(found, key=lambda it: not it.units and not it.standard_name, default=None)
