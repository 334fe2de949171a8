"""Which dimension of a variable is which, and the variables that label them."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

from hepta_dask.core.wording import counted, listing
from hepta_dask.errors import ReadError
from hepta_dask.field.describe.names import declared_name
from hepta_dask.field.describe.producers import producer_of
from hepta_dask.field.recipe import Dimensions
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, StoredVariable
from hepta_dask.field.sources.packing import read_text, read_values
from hepta_dask.field.units import seconds

_LEAD = (
    r"steps?|lead(_?time)?\w*|(forecast|fcst)_?(time|period|hour|step|offset)\d*"
    r"|prediction_timedelta"
)
_RUN_START = (
    r"(forecast_)?ref(erence)?_?time\d*|init(ial(i[sz]ation)?)?_?time\w*|(run|analysis)_?time"
)
_NAMES = {
    "lon": r"(nav_|geo|[utvx]|g)?lon(g|gitude|s)?(_\w+|\d+)?|glam[tuvf]",
    "lat": r"(nav_|geo|[utvx]|g)?lat(itude|s)?(_\w+|\d+)?|gphi[tuvf]",
    "x": r"x([cghqtuf]|p1|_\w+)?|n?i|nx|[nr]lon|easting",
    "y": r"y([cghqtuvf]|p1|_\w+)?|n?j|ny|[nr]lat|northing",
    "time": rf"t|mt|day|date|(\w+_)?time\w*|record|iter(ation)?|expver|{_LEAD}|{_RUN_START}",
    "member": r"(n?ens(emble)?|mem(ber)?s?|realis?z?ations?|perturbation)(_\w+|\d+|number)?|number",
    "level": r"z(_\w+|[clt]|lev)?|k|n?depth\w*|[op]?lev\w*|sigma|layer|\w*pressure\w*"
    r"|pfull|hybrid\d*|lv_\w+|isobaric\w*|height\w*|altitude",
}
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
    "time": "time",
    "forecast_period": "time",
    "forecast_reference_time": "time",
    "realization": "member",
    "depth": "level",
}
_AXES = {"X": "x", "Y": "y", "T": "time", "Z": "level", "E": "member", "ENSEMBLE": "member"}

_MESH_DIMENSIONS = re.compile(
    r"n?(cells?|nodes?|nod2|elems?|ele|edges|faces?|col|vertices)|values|n?mesh.*"
)


class Coordinates(NamedTuple):
    """The two variables that place nodes."""

    x: StoredVariable
    y: StoredVariable


@lru_cache(maxsize=4096)
def meaning_of_name(name: str) -> str | None:
    """Find the `meaning` of a name alone."""
    for key, member in (("x", "columns"), ("y", "rows"), ("level", "levels")):
        if producer_of(member, name):
            return key
    return next((key for key, names in _NAMES.items() if re.fullmatch(names, name.lower())), None)


def declared_meaning(variable: StoredVariable) -> str | None:
    """Find the `meaning` in a standard name, units, an axis or a vertical direction."""
    if variable.standard_name in _STANDARD_NAMES:
        return _STANDARD_NAMES[variable.standard_name]
    units = variable.units.lower()
    if match := re.fullmatch(r"degrees?[_ ]?(e|n)(ast|orth)?", units):
        return "lon" if match[1] == "e" else "lat"
    if " since " in units:
        return "time"
    letters = map(variable.text, ("axis", "cartesian_axis", "_coordinateaxistype"))
    axis = _AXES.get(next(filter(None, letters), "").upper())
    return axis or ("level" if variable.text("positive").lower() in ("up", "down") else None)


def meaning(variable: StoredVariable) -> str | None:
    """Tell what a coordinate measures: "lon", "lat", "x", "y", "time", "level" or "member"."""
    declared = declared_meaning(variable)
    named = meaning_of_name(variable.name)
    if variable.standard_name in _STANDARD_NAMES:
        return declared
    if (variable.name.lower(), declared) in (("rlon", "lon"), ("rlat", "lat")):
        return named  # Rotated coordinates are often given the units of true ones.
    if (declared, named) in (("x", "lon"), ("y", "lat")):
        return named  # An axis does not say whether it is in degrees.
    if declared:
        return declared
    if is_lead(variable):
        return "time"
    if re.match(r"ensemble (member|number|ind)|realization", variable.text("long_name").lower()):
        return "member"
    is_other = named in ("lon", "lat") and not re.search("^$|lon|lat", declared_name(variable))
    return None if is_other else named


def is_lead(variable: StoredVariable) -> bool:
    """Tell whether it is the time since a forecast began."""
    is_other = variable.standard_name != "forecast_period" and declared_name(variable)
    if is_other or not (variable.numeric and seconds(variable.units)):
        return False
    title = variable.text("long_name").lower()
    titled = re.match(
        r"(forecast )?lead\b|forecast (period|offset|hour)|time since forecast", title
    )
    named = re.fullmatch(_LEAD, variable.name.lower()) and not re.search("time.?step", title)
    return bool(variable.standard_name == "forecast_period" or titled or named)


def is_run_start(variable: StoredVariable) -> bool:
    """Tell whether it is the time at which a forecast began."""
    if variable.standard_name in ("time", "forecast_reference_time"):
        return variable.standard_name != "time"
    titled = re.match(r"(initial|(forecast )?reference) time", variable.text("long_name").lower())
    return bool(re.fullmatch(_RUN_START, variable.name.lower()) or titled)


def long_dimensions(variable: StoredVariable) -> list[str]:
    """List the dimensions that are longer than 1."""
    return [name for name, size in variable.sizes.items() if size > 1]


def horizontal_dimensions(variable: StoredVariable, dimensions: Dimensions) -> list[str]:
    """List the one or two dimensions of a coordinate or mask, as rows and then columns."""
    if dimensions.x in variable.sizes and dimensions.y in variable.sizes:
        return [dimensions.y, dimensions.x]
    spanned = long_dimensions(variable)
    by_meaning = {meaning_of_name(name): name for name in spanned}
    wanted = [meaning_of_name(name) for name in (dimensions.y, dimensions.x)]
    if len({*wanted} & {*by_meaning} - {None}) == 2:
        return [by_meaning[key] for key in wanted]
    return spanned[-2:]


def required(container: Container, name: str, flag: str) -> StoredVariable:
    """Find the variable that the user named with a flag."""
    if variable := container.find(name):
        return variable
    problem = (
        f"there is no variable '{name}' for {flag}. It has {listing(container.variables, 30)}."
    )
    raise ReadError(container.source, problem)


def labels(container: Container, dimension: str) -> list[StoredVariable]:
    """List the numeric variables along one dimension alone, its own coordinate first."""
    found = [
        variable for variable in container.variables.values() if list(variable.sizes) == [dimension]
    ]
    return sorted(
        (variable for variable in found if variable.numeric),
        key=lambda variable: variable.name != dimension,
    )


def find_dimensions(
    container: Container, variable: StoredVariable, settings: InputSettings
) -> Dimensions:
    """Go by the user's word, then by coordinates and names, and last by position."""
    refuse_mesh(container, variable, certain=True)
    linked = variable.text("coordinates").split()
    roles = {
        name: role_of(container, name, settings.x, settings.y, linked) for name in variable.sizes
    }
    for other in filter(None, map(container.variables.get, linked)):
        if len(other.sizes) == 2 and declared_meaning(other) == "lon":
            bare = [name for name in other.sizes if name not in container.variables]
            roles |= {name: None for name in bare if roles.get(name) in ("level", "member")}
    for role, flag, name in (
        ("time", "--time", settings.time and settings.time.partition("+")[0]),
        ("level", "--depth", settings.depth),
    ):
        spanned: Iterable[str] = []
        if name in roles:
            spanned = [name]
        elif name:
            spanned = required(container, name, flag).sizes
        free = [other for other in roles if other == name or roles[other] not in ("x", "y")]
        if name := next((other for other in spanned if other in free), None):
            roles |= {key: None for key, old in roles.items() if old == role == "level"}
            roles[name] = role
    across = _horizontal(container, variable, roles)
    rest = sorted(set(roles) - {*across}, key=lambda name: (-variable.sizes[name], name))
    times = [name for name in rest if roles[name] == "time"]
    others = [name for name in rest if roles[name] not in ("time", "member")]
    levels = [name for name in others if variable.sizes[name] != 1]
    if len(levels) > 1:
        raise ReadError(
            variable.source,
            f"'{variable.name}' varies along {listing(levels)}, and only one of them can be its "
            "levels. If one is time, name it with --time. If one counts experiments or the "
            "faces of a grid, select one with xarray and pass the Dataset.",
        )
    index = None if levels else settings.level_index
    picks = _picks(
        container, variable, {name: roles[name] for name in rest}, settings.member, index
    )
    levels += [name for name in others if roles[name] == "level"]
    times = sorted((name for name in times if name not in picks), key=lambda name: name == "expver")
    time = next(iter(times), None)
    level = next(iter(levels), None)
    return Dimensions(*across, time, level, tuple(picks.items()))


def _picks(
    container: Container,
    variable: StoredVariable,
    roles: dict[str, str | None],
    member: str | None,
    index: int | None,
) -> dict[str, int]:
    """Choose the member to read. With no levels, --level-index may pick it, or a lead."""
    members = [name for name, role in roles.items() if role == "member"]
    if members and member is not None:
        return {members[0]: member_position(container, variable, members[0], member)}
    members = [name for name in members if variable.sizes[name] > 1]
    times = [name for name, role in roles.items() if role == "time" and variable.sizes[name] > 1]
    leads = [name for name in times if len(times) > 1 and re.fullmatch(f"expver|{_LEAD}", name)]
    for name in (members + leads)[:1]:
        if index is not None and -variable.sizes[name] <= index < variable.sizes[name]:
            return {name: index % variable.sizes[name]}
    for name in members:
        member_position(container, variable, name, None)
    return {}


def role_of(
    container: Container,
    dimension: str,
    x: str | None = None,
    y: str | None = None,
    linked: Collection[str] = (),
) -> str | None:
    """Tell what a dimension runs along, by the user's x and y, its coordinates, or its name.

    `linked` are the auxiliary coordinates of the variable that has it.
    """
    along = labels(container, dimension)
    for role, name in (("x", x), ("y", y)):
        if name and any(label.name.lower() == name.lower() for label in along):
            return role
    own = [meaning(label) for label in along if label.name == dimension]
    declared = {
        meaning(label) for label in along if label.name in linked and declared_meaning(label)
    }
    agreed = declared if len(declared) == 1 else set()
    named = meaning_of_name(dimension)
    if named == "time" and not agreed <= {"lon", "lat", "x", "y"}:
        agreed = set()  # A depth or a member may label each time.
    found = [*own, *agreed, named, *map(meaning, along)]
    first = next(filter(None, found), "")
    return {"lon": "x", "lat": "y", "": None}.get(first, first)


def _horizontal(
    container: Container, variable: StoredVariable, roles: dict[str, str | None]
) -> tuple[str, str]:
    """Choose the dimensions of x and of y. Where nothing names them, they are the last two."""
    for other in container.variables.values():
        if len(other.sizes) == 2 and set(other.sizes) <= set(roles) and meaning(other) == "lon":
            # A swath has a time for each row, which does not make its rows snapshots.
            rows = [
                name
                for name in other.sizes
                if roles[name] == "time" and name not in container.variables
            ]
            roles = roles | {name: None for name in rows if meaning_of_name(name) != "time"}
    named = {role: name for name, role in roles.items() if role in ("x", "y")}
    unknown = [name for name in long_dimensions(variable) if roles[name] is None]
    for other in container.variables.values():
        if len(other.sizes) == 2 and set(other.sizes) <= set(unknown) and meaning(other) == "lon":
            unknown = [name for name in unknown if name in other.sizes]
    for role in ("x", "y"):
        if role not in named and unknown:
            named[role] = unknown.pop()
    if len(named) < 2 or min(variable.sizes[name] for name in named.values()) < 2:
        refuse_mesh(container, variable)
        shape = listing(f"{name}={size}" for name, size in variable.sizes.items())
        raise ReadError(
            variable.source,
            f"'{variable.name}' ({shape}) is not on a grid of at least 2 × 2 nodes. Interpolate "
            "it to one first, or name the axes with --x and --y.",
        )
    return named["x"], named["y"]


def find_levels(
    container: Container, dimensions: Dimensions, settings: InputSettings
) -> StoredVariable | None:
    """Find the variable that gives the depth or pressure of each level, if there is one."""
    if settings.depth and (named := container.find(settings.depth)):
        if len(long_dimensions(named)) > 1:
            problem = f"'{named.name}' does not hold one depth for each level."
            raise ReadError(container.source, f"{problem} Leave out --depth.")
        return named
    along = labels(container, dimensions.level or "")
    found = [
        label for label in along if label.name == dimensions.level or meaning(label) == "level"
    ]
    return min(found, key=lambda label: not label.units and not label.standard_name, default=None)


def member_position(
    container: Container, variable: StoredVariable, dimension: str, wanted: str | None
) -> int:
    """Find the index of the member that the user wants.

    Members go by their labels, or from 0 if they have none. None is never among them.
    """
    label = container.variables.get(dimension)
    names = list(map(str, range(variable.sizes[dimension])))
    if label and label.numeric:
        names = [f"{value:.12g}" for value in read_values(label).ravel()]
    elif label:
        names = read_text(label, {dimension: slice(None)}).tolist()
    if wanted in names:
        return names.index(wanted)
    lacking = "" if wanted is None else f", and none is {wanted}"
    raise ReadError(
        variable.source,
        f"'{variable.name}' has {counted(len(names), 'ensemble member')} along '{dimension}' "
        f"({listing(names)}){lacking}. Choose one with --member {names[0]}.",
    )


def refuse_mesh(container: Container, variable: StoredVariable, *, certain: bool = False) -> None:
    """Raise `ReadError` if it is on a mesh. Unless `certain`, signs of one are enough."""
    declared = variable.text("mesh") and variable.text("location")
    if declared or variable.text("cdi_grid_type") == "unstructured":
        along = f"'{variable.text('mesh')}'" if declared else "cells"
    elif certain or not (along := _scattered_dimension(container, variable)):
        return
    raise ReadError(
        variable.source,
        f"'{variable.name}' is on an unstructured mesh or on scattered points ({along}), and only "
        "grids of rows and columns are read. Interpolate it to such a grid first.",
    )


def _scattered_dimension(container: Container, variable: StoredVariable) -> str:
    """Find a dimension that has both longitudes and latitudes, or a name that meshes use."""
    for name, size in variable.sizes.items():
        along = [other for other in container.variables.values() if list(other.sizes) == [name]]
        titles = [f"{label.name} {label.standard_name} {label.units}".lower() for label in along]
        text = " ".join(titles)
        placed = re.search("lon|east", text) and re.search("lat|north", text)
        if size > 1 and (placed or _MESH_DIMENSIONS.fullmatch(name.lower())):
            return f"{size:,} along '{name}'"
    return ""
