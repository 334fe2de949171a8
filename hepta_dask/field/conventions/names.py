"""What a variable is, from its names: a component of which flow, or a height."""

import re
from enum import IntEnum
from typing import NamedTuple

from hepta_dask.field.containers.base import StoredVariable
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
    """A variable that is u or v, and whether a standard name says so."""

    variable: StoredVariable
    role: str
    kind: FlowKind
    standard: bool
    named: bool = True
    """False if only a description says what it is."""


_ROLES = {"u": "u", "eastward": "u", "east": "u", "zonal": "u", "x": "u", "zo": "u"}
_ROLES |= dict.fromkeys(["westward", "e", "33", "131", "165"], "u")
_DIRECTION = "(eastward|northward|westward|southward|east|north|zonal|meridional)"
_STANDARD_NAME = re.compile(
    r"(?:surface_|geostrophic_|barotropic_|baroclinic_|sea_water_|sea_surface_|grid_)*"
    r"(eastward|northward|westward|southward|x|y)_(?:geostrophic_)?(?:sea_water_velocity|velocity|wind)"
    r"(?:_assuming_\w+|_at_[uv]_location)?"
)
_USUAL_NAMES = {
    FlowKind.TOTAL: [
        r"([uv])(?:o|n|vel|_?velocity|_vel|cur|curr|_?current|total|_eastward|_northward|oce)?",
        r"(?:water_|vel_?|current_|velocity_|cur_|oc)([uv])",
        r"vo(zo|me)crt[xy]",
        rf"{_DIRECTION}_(?:eulerian_|sea_water_)?(?:current_velocity|velocity|current|vel)",
        r"([uv])_?o_?grd(?:_\w+)?",
        r"([uv])[-_]component_of_current\w*",
        r"([uv])(?:oe|on|_east|_north)",
        r"([en])vel",
    ],
    FlowKind.SURFACE: [
        r"([uv])(?:os|s|surf|_surf|_sur|_surface)",
        r"ss([uv])",
        r"so(zo|me)crt[xy]",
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
_POSITIVE = re.compile(
    r"(?:positive|\+ve)[ :=]+(?:(?:is|values|when|to|towards?|the) )*(east|north|west|south)"
    r"|(east|north|west|south)(?:wards?)? (?:is )?positive"
)
_TOWARD = re.compile(
    r"(?<![a-z])(?<!negative )(east|north|west|south)wards?(?![a-z]| (?:is )?negative)"
)
_KIND_WORDS = {
    FlowKind.WIND: "wind",
    FlowKind.BAROTROPIC: "barotropic",
    FlowKind.ANOMALY: "assuming_(mean_)?sea_level",
    FlowKind.GEOSTROPHIC: "geostrophic",
    FlowKind.SURFACE: "surface",
}
_NOT_FLOW_NAME = re.compile(
    r"err|std|uncert|variance|flag|stress|gust|shear|(^|_)(qc|sd|rms)($|_)|(^|_)var($|_\D)|^w(o|vel)?$"
)
_NOT_FLOW_TITLE = re.compile(
    r"\berror|uncertaint|standard.deviation|stress|vertical.velocity|upward|\bice.velocity"
)
_AIR_DIMENSIONS = re.compile("west_east|bottom_top|isobaric|plev|pressure_level|pfull|hybrid")
_HEIGHTS = {
    FlowKind.TOTAL: (
        r"adt|zos|ssh|zeta|sossheig|surf_el|etan?|sea_surface_height",
        r"sea_surface_(height|elevation)(_above_geoid)?",
    ),
    FlowKind.ANOMALY: (r"sla|ssha", r"sea_surface_height_above_(mean_)?sea_level"),
}
_TWINS = [("evel", "nvel"), ("uoe", "von"), ("33", "34"), ("131", "132"), ("165", "166")]
_TWINS += [("u", "v"), ("east", "north"), ("zonal", "meridional"), ("x", "y"), ("zocrtx", "mecrty")]
_TWINS += [("west", "south"), ("west", "north"), ("east", "south")]


def _is_not_flow(variable: StoredVariable) -> bool:
    title = f"{variable.text('long_name').lower()} {variable.standard_name}"
    modified = " " in variable.standard_name and "_" in variable.standard_name
    return bool(
        modified or _NOT_FLOW_NAME.search(variable.name.lower()) or _NOT_FLOW_TITLE.search(title)
    )


def component_of(variable: StoredVariable) -> Component | None:
    """Go by the standard name, then by the name, and last by a description."""
    if _is_not_flow(variable):
        return None
    by_name = None
    for kind, patterns in _USUAL_NAMES.items():
        for pattern in patterns:
            if match := re.fullmatch(pattern, variable.name.lower()):
                by_name = by_name or Component(variable, _ROLES.get(match[1], "v"), kind, False)
    titles = (variable.standard_name, variable.text("long_name").lower().partition(" ")[0])
    if match := next(filter(None, map(_STANDARD_NAME.fullmatch, titles)), None):
        kinds = [kind for kind, word in _KIND_WORDS.items() if re.search(word, match[0])]
        kind = max([*kinds, by_name.kind if by_name else FlowKind.TOTAL])
        return Component(variable, _ROLES.get(match[1], "v"), kind, True)
    title = f"{variable.text('long_name')} {variable.text('description')}".lower()
    is_other = re.search("ekman|stokes|tid[ae]|drift|gust|shear|flux|tendency|transport", title)
    if (
        not (by_name or is_other)
        and (match := _TITLE.search(title))
        and metres_per_second(variable.units)
    ):
        kind = FlowKind.WIND if "wind" in title else FlowKind.TOTAL
        return Component(variable, _ROLES.get(match[1], "v"), kind, False, named=False)
    return by_name


def sign_of(component: StoredVariable) -> int:
    """-1 if it is positive to the west or the south. The first name that tells rules."""
    for title in (component.standard_name, component.text("long_name"), component.name):
        said = map("".join, _POSITIVE.findall(title.lower()))
        if ways := set(said) or set(_TOWARD.findall(title.lower())):
            return -1 if ways <= {"west", "south"} else 1
    return 1


def is_in_air(variable: StoredVariable, kind: FlowKind) -> bool:
    """Whether anything shows a variable to be of the atmosphere, which has no land to mask."""
    title = " ".join(map(variable.text, ("standard_name", "long_name", "description"))).lower()
    at_sea = re.search("sea.water|sea.surface|current|ocean|wind.driven", title)
    in_air = re.search(r"wind|\bair[ _]", title) or any(map(_AIR_DIMENSIONS.match, variable.sizes))
    return kind == FlowKind.WIND or bool(in_air and not at_sea)


def are_twins(u: str, v: str) -> bool:
    """Whether two names differ only in their words for direction."""
    u, v = u.lower(), v.lower()
    return u.replace("u_east", "v_north").replace("ubar_east", "vbar_north") == v or any(
        u[: match.start()] + north + u[match.end() :] == v
        for east, north in _TWINS
        for match in re.finditer(east, u)
    )


def height_kind(variable: StoredVariable) -> list[FlowKind]:
    """The kind of height that a variable is, in a list that is empty if it is none."""
    kinds = [k for k, (names, _) in _HEIGHTS.items() if re.fullmatch(names, variable.name.lower())]
    kinds += [
        k for k, (_, names) in _HEIGHTS.items() if re.fullmatch(names, variable.standard_name)
    ]
    return [] if _is_not_flow(variable) else kinds[:1]
