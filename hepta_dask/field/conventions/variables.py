"""Which variables hold the flow."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.dimensions import meaning
from hepta_dask.field.conventions.meshes import refuse_mesh
from hepta_dask.field.recipe import SCALAR
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.units import metres_per_second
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
    named: bool = True
    """False if only a description says what it is."""


_ROLES = {"u": "u", "eastward": "u", "east": "u", "zonal": "u", "x": "u", "zo": "u"}
_ROLES |= dict.fromkeys(["e", "33", "131", "165"], "u")
_DIRECTION = "(eastward|northward|east|north|zonal|meridional)"
_STANDARD_NAME = re.compile(
    r"(?:surface_|geostrophic_|barotropic_|baroclinic_|sea_water_|sea_surface_|grid_)*"
    r"(eastward|northward|x|y)_(?:geostrophic_)?(?:sea_water_velocity|velocity|wind)"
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
        r"(?:\d+m?_?|wind_?)([uv])(?:_\w+)?",
        r"(?:\d+_?m(?:etre|eter)?_)?([uv])[-_](?:component_of_wind|wind_component|velocity_)\w*",
        r"([xy])_wind\w*",
        r"var(33|34|131|132|165|166)",
        rf"{_DIRECTION}_wind(?:_speed|_\d+m)?",
    ],
}
_TITLE = re.compile(
    r"\b(u|v|x|y|eastward|northward|zonal|meridional)[- ](?:component of (?:the )?)?"
    r"(?:(?:\d+ ?m\w*|surface|sea|water|ocean|geostrophic) )*(?:wind|current|velocity)"
)
_KIND_WORDS = {
    FlowKind.WIND: "wind",
    FlowKind.BAROTROPIC: "barotropic",
    FlowKind.ANOMALY: "assuming_(mean_)?sea_level",
    FlowKind.GEOSTROPHIC: "geostrophic",
    FlowKind.SURFACE: "surface",
}
_NOT_FLOW_NAME = re.compile(
    r"err|std|uncert|variance|flag|stress|gust|shear|(^|_)(qc|sd|rms|var)($|_)|^w(o|vel)?$"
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


def _refuse_groups(samples: Sequence[Container]) -> None:
    for container in (it for it in samples if it.groups):
        raise ReadError(
            container.source,
            f"what is sought may be in its groups ({listing(container.groups)}), which are not "
            f"read. In Python, pass `xarray.open_datatree(path)['{container.groups[0]}']"
            ".to_dataset()` or the like.",
        )


def choose_scalar(samples: Sequence[Container], name: str | None) -> Choice:
    """The variable of this name, or the only gridded one."""
    if name is None and len(maps := [it for it in _maps(samples) if not meaning(it)]) == 1:
        return Choice({SCALAR: maps[0]}, FlowKind.TOTAL)
    if name is None:
        raise ReadError(samples[0].source, f"name the variable to read. {_contents(samples)}")
    return Choice({SCALAR: _named(samples, name, "--variable")}, FlowKind.TOTAL)


def _named(samples: Sequence[Container], name: str, flag: str) -> StoredVariable:
    for container in samples:
        if (variable := container.find(name)) and len(variable.sizes) >= 2 and variable.numeric:
            return variable
    _refuse_groups(samples)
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
    title = f"{variable.text('long_name')} {variable.text('description')}".lower()
    is_other = re.search("ekman|stokes|tid[ae]|drift|gust|shear|flux|tendency|transport", title)
    if (
        not (by_name or is_other)
        and (match := _TITLE.search(title))
        and metres_per_second(variable.units)
    ):
        kind = FlowKind.WIND if "wind" in title else FlowKind.TOTAL
        return _Component(variable, _ROLES.get(match[1], "v"), kind, False, named=False)
    return by_name


def is_in_air(variable: StoredVariable, kind: FlowKind) -> bool:
    """Whether anything shows a variable to be of the atmosphere, which has no land to mask."""
    title = " ".join(map(variable.text, ("standard_name", "long_name", "description"))).lower()
    at_sea = re.search("sea.water|sea.surface|current|ocean|wind.driven", title)
    in_air = re.search(r"wind|\bair[ _]", title) or any(map(_AIR_DIMENSIONS.match, variable.sizes))
    return kind == FlowKind.WIND or bool(in_air and not at_sea)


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
    described = [it for it in found if not it.named]
    found = [it for it in found if it.named]
    if not found and not any(map(_height_kind, _maps(samples))):
        found = described
    pairs = []
    for u in (component for component in found if component.role == "u"):
        alike = [v for v in found if v.role == "v" and v.kind == u.kind]
        twins = [v for v in alike if _are_twins(u.variable.name, v.variable.name)]
        pairs += [
            (u, v)
            for v in twins or [v for v in alike if (u.standard and v.standard) or not u.named]
        ]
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
        for container in samples:
            for variable in sorted(_maps([container]), key=lambda it: -len(it.sizes))[:1]:
                refuse_mesh(container, variable)
        _refuse_groups(samples)
        raise InputError(
            f"{file_names(container.source for container in samples)}: no velocity or sea surface "
            f"height was recognised. Name them with --u and --v, or --ssh. {_contents(samples)}"
        )
    tied = [height for height in heights if _height_kind(height) == _height_kind(heights[0])]
    if len(tied) > 1:
        options = " or ".join(f"--ssh {height.name}" for height in tied)
        raise ReadError(tied[0].source, f"several heights are equally likely. Choose {options}.")
    lone = [
        f"'{variable.name}'"
        for variable in _maps(samples)
        if (it := _component(variable)) and it.named
    ]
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
