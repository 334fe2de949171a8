"""Which variables hold the flow."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.settings import InputSettings
from hepta_dask.wording import file_names, listing


class FlowKind(IntEnum):
    """What a velocity or a height describes, from the most wanted to the least."""

    TOTAL = 0
    SURFACE = 1
    GEOSTROPHIC = 2
    ANOMALY = 3
    BAROTROPIC = 4
    WIND = 5


class Choice(NamedTuple):
    """The variables to read, by role: "u", "v" and "height"."""

    variables: dict[str, StoredVariable]
    kind: FlowKind
    passed_over: Sequence[str] = ()
    unpaired: Sequence[str] = ()
    """Lone components, where a height was taken for want of a pair."""


class _Component(NamedTuple):
    variable: StoredVariable
    role: str
    kind: FlowKind
    standard: bool


_ROLES = {"u": "u", "eastward": "u", "east": "u", "zonal": "u", "x": "u", "zo": "u"}
_DIRECTION = "(eastward|northward|east|north|zonal|meridional)"
_STANDARD_NAME = re.compile(
    r"(?:surface_|geostrophic_|barotropic_|baroclinic_|sea_water_|sea_surface_|grid_)*"
    r"(eastward|northward|x|y)_(?:sea_water_velocity|velocity|wind)"
    r"(?:_assuming_\w+|_at_[uv]_location)?"
)
_USUAL_NAMES = {
    FlowKind.TOTAL: [
        r"([uv])(?:o|n|vel|_?velocity|_vel|cur|curr|_?current|total|_eastward|_northward|oce)?",
        r"(?:water_|vel_?|current_|velocity_|cur_|oc)([uv])",
        r"vo(zo|me)crt[xy]",
        rf"{_DIRECTION}_(?:eulerian_|sea_water_)?(?:current_velocity|velocity|current|vel)",
        r"([uv])ogrd(?:_\w+)?",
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
        r"([uv])(?:\d+[mn]?|as?|_?wi?nd\d*m?|grd(?:_\w+)?)",
        r"(?:\d+|wind_?)([uv])",
        r"([uv])[-_]component_of_wind\w*",
        rf"{_DIRECTION}_wind",
    ],
}
_KIND_WORDS = {
    FlowKind.WIND: "wind",
    FlowKind.BAROTROPIC: "barotropic",
    FlowKind.ANOMALY: "assuming_(mean_)?sea_level",
    FlowKind.GEOSTROPHIC: "geostrophic",
    FlowKind.SURFACE: "surface",
}
_NOT_FLOW_NAME = re.compile(r"err|std|uncert|variance|flag|(^|_)(qc|sd|rms|var)($|_)|^w(o|vel)?$")
_NOT_FLOW_TITLE = re.compile(
    r"\berror|uncertaint|standard.deviation|stress|vertical.velocity|upward|\bice.velocity"
)
_HEIGHTS = {
    FlowKind.TOTAL: (
        r"adt|zos|ssh|zeta|sossheig|surf_el|etan?|sea_surface_height",
        r"sea_surface_(height|elevation)(_above_geoid)?",
    ),
    FlowKind.ANOMALY: (r"sla|ssha", r"sea_surface_height_above_(mean_)?sea_level"),
}
_TWINS = [("u", "v"), ("east", "north"), ("zonal", "meridional"), ("x", "y"), ("zocrtx", "mecrty")]


def choose_variables(samples: Sequence[Container], settings: InputSettings) -> Choice:
    """Take what the user named, or else the best pair of components, or else a height."""
    height = {"height": _named(samples, settings.ssh, "--ssh")} if settings.ssh else {}
    if settings.u and settings.v:
        u, v = _named(samples, settings.u, "--u"), _named(samples, settings.v, "--v")
        if u.name == v.name:
            raise InputError(f"--u and --v both name '{u.name}'. Give the two components.")
        known = _component(u)
        choice = Choice({"u": u, "v": v}, known.kind if known else FlowKind.TOTAL)
    elif height:
        return Choice(height, FlowKind.GEOSTROPHIC)
    else:
        choice = _best_pair(samples) or _best_height(samples)
    return choice._replace(variables=choice.variables | (height or _height_beside(choice, samples)))


def _maps(samples: Sequence[Container]) -> list[StoredVariable]:
    """Variables of two dimensions or more, each from the first file that has it."""
    found: dict[str, StoredVariable] = {}
    for container in samples:
        for name, variable in container.variables.items():
            if len(variable.sizes) >= 2 and variable.numeric:
                found.setdefault(name, variable)
    return list(found.values())


def _contents(samples: Sequence[Container]) -> str:
    names = listing((variable.name for variable in _maps(samples)), 30)
    return f"The gridded variables are: {names}." if names else "No variable is gridded."


def _named(samples: Sequence[Container], name: str, flag: str) -> StoredVariable:
    for container in samples:
        if (variable := container.find(name)) and len(variable.sizes) >= 2 and variable.numeric:
            return variable
    problem = f"there is no gridded variable '{name}' for {flag}. {_contents(samples)}"
    raise ReadError(samples[0].source, problem)


def _is_not_flow(variable: StoredVariable) -> bool:
    title = f"{variable.text('long_name').lower()} {variable.standard_name}"
    modified = " " in variable.standard_name and "_" in variable.standard_name
    return bool(
        modified or _NOT_FLOW_NAME.search(variable.name.lower()) or _NOT_FLOW_TITLE.search(title)
    )


def _component(variable: StoredVariable) -> _Component | None:
    if _is_not_flow(variable):
        return None
    by_name = None
    for kind, patterns in _USUAL_NAMES.items():
        for pattern in patterns:
            if match := re.fullmatch(pattern, variable.name.lower()):
                by_name = by_name or _Component(variable, _ROLES.get(match[1], "v"), kind, False)
    titles = (variable.standard_name, variable.text("long_name").lower().partition(" ")[0])
    if match := next(filter(None, map(_STANDARD_NAME.fullmatch, titles)), None):
        kinds = [kind for kind, word in _KIND_WORDS.items() if re.search(word, match[0])]
        kind = max([*kinds, by_name.kind if by_name else FlowKind.TOTAL])
        return _Component(variable, _ROLES.get(match[1], "v"), kind, True)
    return by_name


def _are_twins(u: str, v: str) -> bool:
    """Whether two names differ only in their words for direction."""
    u, v = u.lower(), v.lower()
    return u.replace("u_east", "v_north").replace("ubar_east", "vbar_north") == v or any(
        u[: match.start()] + north + u[match.end() :] == v
        for east, north in _TWINS
        for match in re.finditer(east, u)
    )


def _best_pair(samples: Sequence[Container]) -> Choice | None:
    found = list(filter(None, map(_component, _maps(samples))))
    pairs = []
    for u in (component for component in found if component.role == "u"):
        alike = [v for v in found if v.role == "v" and v.kind == u.kind]
        twins = [v for v in alike if _are_twins(u.variable.name, v.variable.name)]
        pairs += [(u, v) for v in twins or [v for v in alike if u.standard and v.standard]]
    if found and not pairs and not any(map(_height_kind, _maps(samples))):
        lone = found[0].variable
        raise ReadError(
            lone.source,
            f"'{lone.name}' is one component of velocity, and no input holds the other. Add the "
            f"files that do, or name both with --u and --v. {_contents(samples)}",
        )
    if not pairs:
        return None

    def rank(u: _Component) -> tuple[FlowKind, bool]:
        return u.kind, u.kind != FlowKind.WIND and not u.standard

    pairs.sort(key=lambda pair: rank(pair[0]))
    u, v = pairs[0]
    tied = [(a.variable.name, b.variable.name) for a, b in pairs if rank(a) == rank(u)]
    if len(tied) > 1:
        options = " or ".join(f"--u {a} --v {b}" for a, b in tied)
        problem = f"{len(tied)} pairs of velocity are equally likely. Choose one with {options}."
        raise ReadError(u.variable.source, problem)
    others = [f"{a.variable.name}/{b.variable.name}" for a, b in pairs[1:]]
    return Choice({"u": u.variable, "v": v.variable}, u.kind, others)


def _height_kind(variable: StoredVariable) -> list[FlowKind]:
    """The kind of height that a variable is, in a list that is empty if it is none."""
    kinds = [k for k, (names, _) in _HEIGHTS.items() if re.fullmatch(names, variable.name.lower())]
    kinds += [
        k for k, (_, names) in _HEIGHTS.items() if re.fullmatch(names, variable.standard_name)
    ]
    return [] if _is_not_flow(variable) else kinds[:1]


def _best_height(samples: Sequence[Container]) -> Choice:
    heights = sorted(filter(_height_kind, _maps(samples)), key=_height_kind)
    if not heights:
        raise InputError(
            f"{file_names(container.source for container in samples)}: no velocity or sea surface "
            f"height was recognised. Name them with --u and --v, or --ssh. {_contents(samples)}"
        )
    tied = [height for height in heights if _height_kind(height) == _height_kind(heights[0])]
    if len(tied) > 1:
        options = " or ".join(f"--ssh {height.name}" for height in tied)
        raise ReadError(tied[0].source, f"several heights are equally likely. Choose {options}.")
    lone = [f"'{variable.name}'" for variable in _maps(samples) if _component(variable)]
    return Choice(
        {"height": heights[0]}, FlowKind.GEOSTROPHIC, [it.name for it in heights[1:]], lone
    )


def _height_beside(choice: Choice, samples: Sequence[Container]) -> dict[str, StoredVariable]:
    """The height from which a producer derived the chosen geostrophic velocity."""
    wanted = {FlowKind.GEOSTROPHIC: FlowKind.TOTAL, FlowKind.ANOMALY: FlowKind.ANOMALY}.get(
        choice.kind
    )
    u = choice.variables.get("u")
    matching = [
        variable
        for variable in _maps(samples)
        if u and _height_kind(variable) == [wanted] and variable.sizes == u.sizes
    ]
    return {"height": matching[0]} if len(matching) == 1 else {}
