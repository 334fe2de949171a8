"""What a variable is: a component of which flow, or a height.

Each question is put to the standard name first. Other names and prose only fill its gaps.
"""

import re
from enum import IntEnum
from typing import NamedTuple

from hepta_dask.field.describe.producers import every, producer_of
from hepta_dask.field.notes import Evidence
from hepta_dask.field.sources.base import StoredVariable
from hepta_dask.field.units import metres_per_second


class FlowKind(IntEnum):
    """What a velocity or a height describes, from the most wanted to the least."""

    TOTAL = 0
    SURFACE = 1
    GEOSTROPHIC = 2
    ANOMALY = 3
    BAROTROPIC = 4
    WIND = 5


class Component(NamedTuple):
    """A variable that is u or v."""

    variable: StoredVariable
    role: str
    kind: FlowKind
    evidence: Evidence
    spelled_out: bool = False
    """Whether it is described in CF's words, and so needs no twin of a like name."""
    last_resort: bool = False
    """Whether only prose tells of it, or it is declared a part of the flow, such as the tide."""


_ROLES = {"u": "u", "eastward": "u", "east": "u", "zonal": "u", "x": "u"}
_ROLES |= dict.fromkeys(["westward", "33", "131", "165"], "u")
_DIRECTION = "(eastward|northward|westward|southward|east|north|zonal|meridional)"
_STANDARD_NAME = re.compile(
    r"(?:surface_|geostrophic_|barotropic_|baroclinic_|sea_water_|sea_surface_|grid_)*"
    r"(eastward|northward|westward|southward|x|y)_(?:geostrophic_)?(?:sea_water_velocity|velocity|wind)"
    r"(?:_assuming_\w+|_at_[uv]_location)?"
)
_USUAL_NAMES = {
    FlowKind.TOTAL: [
        r"([uv])(?:o|n|_?velocity|_vel|cur|curr|_?current|total|oce)?",
        r"(?:water_|vel_?|current_|velocity_|cur_|oc)([uv])",
        rf"{_DIRECTION}_(?:eulerian_|sea_water_)?(?:current_velocity|velocity|current|vel)",
        r"([uv])_?o_?grd(?:_\w+)?",
        r"([uv])[-_]component_of_current\w*",
        r"([uv])(?:oe|on|_east|_north)",
    ],
    FlowKind.SURFACE: [
        r"([uv])(?:os|s|surf|_surf|_sur|_surface)",
        r"ss([uv])",
        r"so(?:zo|me)crt([xy])",
    ],
    FlowKind.GEOSTROPHIC: [r"([uv])(?:gos|g|geo|_geo)"],
    FlowKind.ANOMALY: [r"([uv])(?:gosa|ga)"],
    FlowKind.BAROTROPIC: [r"([uv])(?:bar|_barotropic_velocity|bar_eastward|bar_northward)"],
    FlowKind.WIND: [
        r"([uv])(?:_?\d+_?[mn]?|as?p?|_?grd\w*|_gds\d\w*|met\d*)",
        r"([uv])_?wi?nd(?:_?\d+m?|m|_speed|_[a-z]+_\w+)?",
        r"(?:(?:var_)?\d+m?_?|wind_?)([uv])(?:_\w+)?",
        r"(?:\d+_?m(?:etre|eter)?_)?([uv])[-_](?:component_of_wind|wind_component|velocity_)\w*",
        r"([xy])_wind\w*",
        r"var(33|34|131|132|165|166)",
        rf"{_DIRECTION}_wind(?:_speed|_\d+m)?",
    ],
}
_TITLE = re.compile(
    r"\b(u|v|x|y|eastward|northward|westward|southward|zonal|meridional)"
    r"[- ](?:component of (?:the )?)?"
    r"(?:(?:\d+ ?m\w*|surface|sea|water|ocean|geostrophic) )*(?:wind|current|velocity)"
)
_POINT = "(east|north|west|south)"
_POSITIVE = re.compile(
    r"(?:positive|\+ve)[ :=(]+(?:(?:is|values|when|for|flow|the) )*"
    r"(?:(?:from )?(?:the )?(?:east|north|west|south)[- ](?=to))?"
    rf"(?:(?:to|towards?)[- ])?(?:the )?{_POINT}"
    rf"|{_POINT}(?:wards?)? (?:is )?positive"
)
_POSITIVE_FROM = re.compile(rf"positive (?:when )?from (?:the )?{_POINT}")
_TOWARD = re.compile(
    r"(?<![a-z])(?<!negative )(east|north|west|south)wards?(?![a-z]| (?:is )?negative)"
)
_KIND_WORDS = {
    FlowKind.WIND: "wind",
    FlowKind.BAROTROPIC: "barotropic",
    FlowKind.ANOMALY: "assuming_(mean_)?sea_level",
    FlowKind.GEOSTROPHIC: "geostrophic",
    FlowKind.SURFACE: "surface|baroclinic",
}
_NOT_FLOW_NAME = re.compile(
    r"err|std|uncert|variance|flag|stress|gust|shear|(^|_)(qc|sd|rms)($|_)|(^|_)var($|_\D)|^w(o|vel)?$"
)
_NOT_FLOW_TITLE = re.compile(
    r"\berror|uncertaint|standard.deviation|stress|vertical.velocity|upward|\bice.velocity"
)
_AIR_DIMENSIONS = re.compile("isobaric|plev|pressure_level|pfull|hybrid")
_HEIGHTS = {
    FlowKind.TOTAL: (
        r"adt|zos|ssh|eta|sea_surface_height",
        r"sea_surface_(height|elevation)(_above_geoid)?",
    ),
    FlowKind.ANOMALY: (r"sla|ssha", r"sea_surface_height_above_(mean_)?sea_level"),
}
_TWINS = [("uoe", "von"), ("33", "34"), ("131", "132"), ("165", "166")]
_TWINS += [("u", "v"), ("east", "north"), ("zonal", "meridional"), ("x", "y")]
_TWINS += [("west", "south"), ("west", "north"), ("east", "south")]

_LIKE_CF = re.compile(r"[a-z0-9]+(_[a-z0-9]+)+( \w+)?")
_OF_A_FLOW = re.compile(r"vel|current|wind|momentum|flow|drift")
_NOT_A_COMPONENT = re.compile(
    r"stress|tendency|derivative|square|product|flux|upward|downward|direction|shear|gust| "
)
_PART_OF_FLOW = re.compile(r"_due_to_|stokes|ice_|drift|ekman|tid[ae]|bolus|sea_floor")
_STATISTIC = re.compile(r"deviation|variance|square|^range|absolute|maximum|minimum")
_OF_SEA = re.compile(r"sea.water|sea.surface|sea.floor|current|ocean|wind.driven")
_OF_AIR = re.compile(r"wind|\bair[ _]|_air_|atmospher|precipitation|\brain|cloud|geopotential")

_SURELY_ALONG_GRID = re.compile(
    r"grid[ _-]?(east|relative|oriented|aligned|x\b|i\b)|(relative to|along) (the )?(model )?grid"
    r"|(^|[ _])(x|i|xi)[ _-](sea|vel|wind|axis|dir|curr|comp)"
)
_SURELY_EAST = re.compile(
    r"(east|west)ward|earth[ _-](rel|rot|coord)|true east|geographic|\bu_?met\w*$"
)


def declared_name(variable: StoredVariable) -> str:
    """Return the standard name, unless it cannot be one of CF's, as a copy of the name cannot."""
    name = variable.standard_name
    return name if _LIKE_CF.fullmatch(name) and name != variable.name.lower() else ""


def cell_methods(variable: StoredVariable) -> dict[str, str]:
    """Map each name in `cell_methods` to its first method: "lat: lon: mean" gives two."""
    text = re.sub(r"\([^)]*\)", " ", variable.text("cell_methods").lower())
    methods: dict[str, str] = {}
    for names, method in re.findall(r"((?:\w+ ?: *)+)(\w+)\b(?! ?:)", text):
        for name in re.findall(r"\w+", names):
            methods.setdefault(name, method)
    return methods


def _is_statistic(variable: StoredVariable) -> bool:
    """Tell whether its cell methods make a spread or an extreme of its quantity."""
    return any(map(_STATISTIC.search, cell_methods(variable).values()))


def seems_no_flow(variable: StoredVariable) -> bool:
    """Tell whether the name or the long name speaks of an error, a stress or the like."""
    title = variable.text("long_name").lower()
    return bool(_NOT_FLOW_NAME.search(variable.name.lower()) or _NOT_FLOW_TITLE.search(title))


def component_of(variable: StoredVariable) -> Component | None:
    """Go by the standard name, then by a model's name, a usual name, and last by prose."""
    if _is_statistic(variable):
        return None
    if match := _STANDARD_NAME.fullmatch(variable.standard_name):
        return Component(variable, _ROLES.get(match[1], "v"), _kind(match[0]), Evidence.CF, True)
    declared = declared_name(variable)
    is_other = declared and (not _OF_A_FLOW.search(declared) or _NOT_A_COMPONENT.search(declared))
    if is_other or seems_no_flow(variable):
        return None
    named = component_by_name(variable)
    if _PART_OF_FLOW.search(declared):
        return named and named._replace(last_resort=True)
    if match := _STANDARD_NAME.fullmatch(variable.text("long_name").lower().partition(" ")[0]):
        kind = max(_kind(match[0]), named.kind if named else FlowKind.TOTAL)
        return Component(variable, _ROLES.get(match[1], "v"), kind, Evidence.NAMES, True)
    return named or _component_by_prose(variable)


def _kind(standard_name: str) -> FlowKind:
    kinds = (kind for kind, word in _KIND_WORDS.items() if re.search(word, standard_name))
    return max(kinds, default=FlowKind.TOTAL)


def component_by_name(variable: StoredVariable) -> Component | None:
    """Say what the variable's own name makes it, whatever its attributes say."""
    name = variable.name.lower()
    usual = None
    for kind, patterns in _USUAL_NAMES.items():
        for pattern in patterns:
            if not usual and (match := re.fullmatch(pattern, name)):
                usual = Component(variable, _ROLES.get(match[1], "v"), kind, Evidence.NAMES)
    for pair in every("currents") + every("turned_currents"):
        if name in pair:
            kind = usual.kind if usual else FlowKind.TOTAL
            return Component(variable, "uv"[pair.index(name)], kind, Evidence.PRODUCER)
    return usual


def _component_by_prose(variable: StoredVariable) -> Component | None:
    title = f"{variable.text('long_name')} {variable.text('description')}".lower()
    is_other = re.search("ekman|stokes|tid[ae]|drift|gust|shear|flux|tendency|transport", title)
    match = _TITLE.search(title)
    if is_other or not match or not metres_per_second(variable.units):
        return None
    kind = FlowKind.WIND if "wind" in title else FlowKind.TOTAL
    return Component(variable, _ROLES.get(match[1], "v"), kind, Evidence.NAMES, last_resort=True)


def sign_of(component: StoredVariable) -> tuple[int, Evidence]:
    """Return -1 if it is positive to the west or the south, and 1 otherwise."""
    if match := _STANDARD_NAME.fullmatch(component.standard_name):
        return -1 if match[1] in ("westward", "southward") else 1, Evidence.CF
    for text in (component.standard_name, component.text("long_name"), component.name):
        title = text.lower()
        if ways := set(map("".join, _POSITIVE.findall(title))):
            return -1 if ways <= {"west", "south"} else 1, Evidence.NAMES
        if origins := set(_POSITIVE_FROM.findall(title)):
            return -1 if origins <= {"east", "north"} else 1, Evidence.NAMES
        if ways := set(_TOWARD.findall(title)):
            return -1 if ways <= {"west", "south"} else 1, Evidence.NAMES
    return 1, Evidence.NAMES


def follows_grid(u: StoredVariable) -> tuple[bool, Evidence] | None:
    """Tell whether u points along the grid, and not east. None if nothing says."""
    if flag := u.text("grib_uvrelativetogrid"):  # cfgrib calls every wind eastward.
        return flag == "1", Evidence.CF
    if match := _STANDARD_NAME.fullmatch(u.standard_name):
        return match[1] in "xy" or "grid_" in match[0], Evidence.CF
    for member, along in (("currents", True), ("turned_currents", False)):
        if any(u.name.lower() in pair for pair in every(member)):
            return along, Evidence.PRODUCER
    title = f"{u.standard_name} {u.text('long_name')} {u.text('description')} {u.name}".lower()
    if _SURELY_ALONG_GRID.search(title):
        return True, Evidence.NAMES
    if _SURELY_EAST.search(title):  # Only tools that turn a model's own components say so.
        return False, Evidence.NAMES
    if _is_of_weather_model(u) or "momentum" in title:
        return True, Evidence.PRODUCER
    return (False, Evidence.NAMES) if "east" in title or "zonal" in title else None


def _is_of_weather_model(variable: StoredVariable) -> bool:
    producers = (producer_of("columns", dimension) for dimension in variable.sizes)
    return any(producer and producer.in_air for producer in producers)


def medium_of(variable: StoredVariable) -> str | None:
    """Tell whether a variable is of the "sea" or of the "air", which has no land to mask."""
    declared = variable.standard_name.replace("_at_mean_sea_level", "")
    if _OF_SEA.search(declared):
        return "sea"
    if _OF_AIR.search(declared) or _is_of_weather_model(variable):
        return "air"
    title = f"{variable.text('long_name')} {variable.text('description')}".lower()
    if _OF_SEA.search(title):
        return "sea"
    named = component_by_name(variable)
    is_wind = named and named.kind == FlowKind.WIND
    if is_wind or _OF_AIR.search(title) or any(map(_AIR_DIMENSIONS.match, variable.sizes)):
        return "air"
    return None


def are_twins(u: str, v: str) -> bool:
    """Tell whether two names differ only in their words for direction."""
    u = u.lower()
    v = v.lower()
    if (u, v) in every("currents") + every("turned_currents"):
        return True
    return u.replace("u_east", "v_north").replace("ubar_east", "vbar_north") == v or any(
        u[: match.start()] + north + u[match.end() :] == v
        for east, north in _TWINS
        for match in re.finditer(east, u)
    )


class Height(NamedTuple):
    """A variable that is the height of the sea, or its anomaly."""

    variable: StoredVariable
    kind: FlowKind
    evidence: Evidence


def height_of(variable: StoredVariable) -> Height | None:
    """Go by the standard name, then by a model's name, and last by a usual name."""
    if _is_statistic(variable):
        return None
    name = variable.name.lower()
    declared = declared_name(variable)
    for kind, (_, standard_names) in _HEIGHTS.items():
        if re.fullmatch(standard_names, variable.standard_name):
            return Height(variable, kind, Evidence.CF)
    is_other = declared and not re.search("surface|sea_level|topography|elevation", declared)
    if (
        is_other
        or re.search(" |temperature|salinity|wave|floor|below", declared)
        or seems_no_flow(variable)
    ):
        return None
    if name in every("heights"):
        return Height(variable, FlowKind.TOTAL, Evidence.PRODUCER)
    kinds = (kind for kind, (names, _) in _HEIGHTS.items() if re.fullmatch(names, name))
    return next((Height(variable, kind, Evidence.NAMES) for kind in kinds), None)


def height_kind_by_name(variable: StoredVariable) -> FlowKind:
    """Tell an anomaly from a whole height by its name alone."""
    is_anomaly = re.fullmatch(_HEIGHTS[FlowKind.ANOMALY][0], variable.name.lower())
    return FlowKind.ANOMALY if is_anomaly else FlowKind.TOTAL
