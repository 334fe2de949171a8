"""Deciding what is land. `mark_land` lists the steps, from the strongest evidence.

NaN, fill values and the valid range need no decision: `sources.packing` reads them.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.wording import file_names
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.describe.description import matching_part
from hepta_dask.field.describe.names import declared_name, medium_of
from hepta_dask.field.describe.producers import every
from hepta_dask.field.geometry.stagger import Nodes, on_nodes
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.probe import Flow, Side, Slice, first_flow, fixed_zeros, spread_steps
from hepta_dask.field.read.flow import FlowReader
from hepta_dask.field.recipe import SCALAR, Part
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, StoredVariable
from hepta_dask.field.sources.packing import encoding_of

_USUAL_MASKS = (
    "mask",
    "sea_mask",
    "land_mask",
    "landmask",
    "land_sea_mask",
    "lsm",
    "lsmask",
    "ocean_mask",
)
_STANDARD_NAMES = ("land_binary_mask", "sea_binary_mask")
_ABOUT_LAND = re.compile(r"(land|sea|ocean)_\w*mask\w*|(land|sea)_area_fraction|area_type|cell_\w+")
"""The standard names that a variable with a usual name may have, and still be a mask of land."""
_LAND = "land|dry|masked|invalid|bad"
_SEA = "sea|ocean|water|wet|valid|good"
_LINK = r"(?: ?[=:-] ?| (?:for|if|on|over|is) | )"


class Mask(NamedTuple):
    """A variable that marks land, and what says which of its values does."""

    part: Part
    evidence: Evidence
    """`VALUES` if nothing does yet, so that the flow under it has to."""
    doubtful: bool = False
    """Whether the quantity that is read may well have values on land, as rain has."""


class Surroundings(NamedTuple):
    """What is known of land while the files are open."""

    masks: list[Mask]
    in_air: bool
    packed: bool


def survey_land(
    nodes: Nodes, files: Mapping[str, Container], settings: InputSettings, on_pressures: bool
) -> Surroundings:
    """Find the masks that apply. The air has none, unless the user names one."""
    lead = nodes.plain_part
    variable = files[lead.holder].variables[lead.name]
    medium = medium_of(variable) or ("air" if on_pressures else None)
    masks = []
    if settings.mask not in (None, "none"):
        masks = [_named_mask(settings.mask or "", lead, files)]
    elif settings.mask is None and medium != "air":
        masks = _usual_masks(nodes, files)
    if SCALAR in nodes.parts and medium != "sea" and not settings.mask:
        masks = [mask._replace(doubtful=mask.evidence != Evidence.PRODUCER) for mask in masks]
    for k, mask in enumerate(masks):
        container = files[mask.part.holder]
        if mask.part.holder not in nodes.parts and container.source != nodes.positions.source:
            masks[k] = mask._replace(part=on_nodes(mask.part, container, nodes, settings))
    return Surroundings(masks, medium == "air", encoding_of(variable).resolution > 0)


def mark_land(
    reader: FlowReader,
    shape: tuple[int, int],
    known: Surroundings,
    levels: Sequence[int],
    settings: InputSettings,
    notes: list[Note],
) -> tuple[FlowReader, Flow | None]:
    """Return the reader with land marked on every level that is read, and its first flow."""
    text = "NaN, fill and values outside the valid range are missing"
    notes.append(choice("mask", text, Evidence.CF, "--no-valid-range"))
    if settings.zero_is_land:
        reader = reader.amended(zero_is_land=True)
        notes.append(choice("mask", "exact zeros are land", Evidence.USER, "--no-zero-is-land"))
    reader = masked = _with_masks(reader, shape, known.masks, notes)
    if not (flow := first_flow(reader, shape)):
        _check_not_inside_out(reader, shape)
        return reader, None
    steps = spread_steps(flow.step, len(reader.index.times) - 1)
    if settings.mask != "none":
        reader = _without_fill(
            reader, [Slice(reader, shape, step, levels[0]) for step in steps], notes
        )
    if settings.zero_is_land is None and not known.in_air and SCALAR not in reader.recipe.parts:
        reader = _without_zeros(reader, shape, steps, levels, known.packed, notes)
    return reader, flow if reader is masked else first_flow(reader, shape)


def check_later_land(reader: FlowReader, shape: tuple[int, int], notes: list[Note]) -> None:
    """Warn if the last of some new files marks land in a way that the recipe does not look for."""
    index = reader.index
    last = Slice(reader, shape, -1, int(index.levels[0]))
    as_zero = not reader.recipe.zero_is_land and last.stores_land_as_zero(True)
    if as_zero or last.undeclared_fills():
        name = file_names([index.source(index.holders[0], -1)])
        text = f"{name} seems to store land as a number, which is taken for flow in this run"
        notes.append(Note("mask", text, warning=True))


def _named_mask(option: str, node: Part, files: Mapping[str, Container]) -> Mask:
    name, _, value = option.partition("=")
    if not (found := _matching([name], node, files)):
        sources = " or ".join(sorted({container.source for container in files.values()}))
        raise InputError(
            f"No variable '{name}' of {node.shape[0]} × {node.shape[1]} nodes is in {sources}. "
            "Check --mask, or give the file that holds it with --grid."
        )
    if not value:
        return found[0]
    part = found[0].part._replace(land=float(value))
    encoding = encoding_of(files[part.holder].variables[part.name])
    if encoding.resolution != 1:  # Among whole numbers the usual slack is as good.
        part = part._replace(slack=max(encoding.resolution / 2, 1e-6 * abs(float(value))))
    return Mask(part, Evidence.USER)


def _usual_masks(nodes: Nodes, files: Mapping[str, Container]) -> list[Mask]:
    """Find a model's masks of faces or else of centres, or else one that CF or a name marks."""
    node = nodes.plain_part
    if nodes.staggered:
        of_faces = [_matching(every(f"{role}_masks"), nodes.parts[role], files) for role in "uv"]
        if all(of_faces):
            return of_faces[0] + of_faces[1]
    variables = [variable for file in files.values() for variable in file.variables.values()]
    declared = [
        variable.name for variable in variables if variable.standard_name in _STANDARD_NAMES
    ]
    others = {
        variable.name.lower()
        for variable in variables
        if declared_name(variable) and not _ABOUT_LAND.fullmatch(variable.standard_name)
    }
    named = [name for name in _USUAL_MASKS if name not in others]
    declared.sort(
        key=lambda name: named.index(name.lower()) if name.lower() in named else len(named)
    )
    of_centres = _matching(
        (name for name in every("centre_masks") if name not in others), node, files
    )
    return of_centres or _matching(declared, node, files)[:1] or _matching(named, node, files)[:1]


def _matching(names: Iterable[str], like: Part, files: Mapping[str, Container]) -> list[Mask]:
    holders = [like.holder, *(key for key in files if key.startswith("grid"))]
    masks = []
    for part in filter(None, (matching_part(name, like, files, holders) for name in names)):
        land, evidence = _stated_land(files[part.holder].variables[part.name])
        masks.append(Mask(part._replace(land=land), evidence))
    return masks


def _stated_land(mask: StoredVariable) -> tuple[float, Evidence]:
    """Find the value that a mask has on land."""
    name = mask.name.lower()
    of_model = name in every("u_masks") + every("v_masks") + every("centre_masks")
    meanings = mask.text("flag_meanings").lower().replace(",", " ").split()
    flags = mask.attributes.get("flag_values", mask.attributes.get("flag_masks", []))
    values = re.findall(r"-?\d+", flags) if isinstance(flags, str) else np.ravel(flags).tolist()
    flagged = dict(zip(meanings, values, strict=True)) if len(values) == len(meanings) else {}
    if (land := _land_among(flagged)) is not None:
        return land, Evidence.PRODUCER if of_model else Evidence.CF
    options = {mask.text(f"option_{value}").lower(): value for value in (0, 1)}
    if (land := _land_among(options)) is not None:
        return land, Evidence.PRODUCER  # CROCO's flags, which belie its land_binary_mask.
    if mask.standard_name in _STANDARD_NAMES:
        return float(mask.standard_name.startswith("land")), Evidence.CF
    text = " ; ".join(map(mask.text, ("long_name", "description", "comment", "units"))).lower()
    value_first = re.findall(rf"\b([01])\.?{_LINK}({_LAND}|{_SEA})\b", text)
    word_first = re.findall(rf"\b({_LAND}|{_SEA})(?: ?[=:(] ?| is )([01])\b", text)
    said = max({word: value for value, word in value_first}, dict(word_first), key=len)
    if (land := _land_among(said)) is not None:
        return land, Evidence.PRODUCER if of_model and not land else Evidence.NAMES
    if of_model:
        return 0.0, Evidence.PRODUCER
    return float("land" in name or name == "lsm"), Evidence.VALUES


def _land_among(values: Mapping[str, Any]) -> float | None:
    """Find land's value among the meanings. If only the sea's is there, take the other."""
    for words, is_land in ((_LAND, True), (_SEA, False)):
        found = [float(value) for word, value in values.items() if re.fullmatch(words, word)]
        if found and (is_land or (found[0] in (0, 1) and len(values) <= 2)):
            return found[0] if is_land else 1 - found[0]
    return None


def _with_masks(
    reader: FlowReader, shape: tuple[int, int], masks: list[Mask], notes: list[Note]
) -> FlowReader:
    """Apply masks. The values settle what is in doubt about a lone one."""
    is_unsure = len(masks) == 1 and (masks[0].evidence.is_guess or masks[0].doubtful)
    if not (is_unsure and (flow := first_flow(reader, shape))):
        for part, evidence, _ in masks:
            text = f"land is where '{part.name}' is {part.land:g}"
            notes.append(choice("mask", text, evidence, "--mask none"))
        return reader.amended(masks=tuple(mask.part for mask in masks))
    part, evidence, doubtful = masks[0]
    level = int(reader.index.levels[0])
    sides = Slice(reader, shape, flow.step, level).sides(part)
    if evidence == Evidence.VALUES:
        part = part._replace(land=_land_by_flow(part, sides))
    land = part.land or 0.0
    hidden = sides.get(land, Side())
    if doubtful:
        steps = spread_steps(flow.step, len(reader.index.times) - 1)
        under = (Slice(reader, shape, step, level).sides(part).get(land, Side()) for step in steps)
        if not all(map(_is_dead, under)):
            text = f"there are values where '{part.name}' marks land, and they are kept"
            notes.append(choice("mask", text, Evidence.VALUES, f"--mask {part.name}={land:g}"))
            return reader
    text = f"land is taken to be where '{part.name}' is {land:g}"
    option = "--mask none"
    others = [value for value in sides if value != land]
    if evidence == Evidence.VALUES and not _is_dead(hidden) and len(others) == 1:
        option = f"--mask {part.name}={others[0]:g} or --mask none"
        hides_most = 2 * hidden.moving > sum(side.moving for side in sides.values())
        if hides_most and "land" not in part.name.lower():
            raise ReadError(
                reader.index.source(part.holder, 0),
                f"nothing says which value of '{part.name}' marks what to leave out, and there is "
                f"flow under both. Say which, with --mask {part.name}={land:g} or {option}.",
            )
        text += ", though there is flow there"
    evidence = Evidence.VALUES if doubtful else evidence
    notes.append(choice("mask", text, evidence, option, alters=hidden.present > 0))
    return reader.amended(masks=(part,))


def _is_dead(side: Side) -> bool:
    return side.moving <= 0.02 * side.nodes


def _land_by_flow(mask: Part, sides: dict[float, Side]) -> float:
    """Find the value under which nothing moves, for a mask that only its name explains."""
    usual = mask.land or 0.0
    if len(sides) == 1:
        sides = {0.0: Side(), 1.0: Side()} | sides
    if len(sides) == 2 and usual not in sides:
        usual = max(sides) if usual else min(sides)
    dead = [value for value, side in sides.items() if _is_dead(side)]
    if dead and usual not in dead and len(dead) < len(sides) <= 3:
        return dead[0]
    return usual


def _check_not_inside_out(reader: FlowReader, shape: tuple[int, int]) -> None:
    """Refuse a mask that leaves only still water, and hides all that moves."""
    masks = reader.recipe.masks
    if masks and first_flow(reader.amended(masks=()), shape):
        name = masks[0].name
        land = masks[0].land or 0
        raise ReadError(
            reader.index.source(masks[0].holder, 0),
            f"land is said to be where '{name}' is {land:g}, and nothing moves anywhere else. If "
            f"that is the sea, give --mask {name}={1 - land:g}.",
        )


def _without_fill(reader: FlowReader, slices: list[Slice], notes: list[Note]) -> FlowReader:
    """Leave out a fill value that was unpacked or never declared, if it is far beyond the data."""
    ends = slices[:: max(len(slices) - 1, 1)]
    if found := [fills for end in ends if (fills := end.undeclared_fills())]:
        fills = {
            role: min((found_fills[role] for found_fills in found), key=abs) for role in found[0]
        }
        if not any(piece.comes_near(fills) for piece in slices):
            value = next(iter(fills.values()))
            text = f"{value:.6g} dwarfs all other values, and is taken for land"
            notes.append(choice("mask", text, Evidence.VALUES, "--mask none", alters=True))
            parts = reader.recipe.parts
            limited = {role: parts[role]._replace(limit=0.9 * fill) for role, fill in fills.items()}
            return reader.amended(parts=parts | limited)
    if SCALAR not in reader.recipe.parts and (flow := slices[0].constant_patch()):
        part = next(iter(reader.recipe.parts.values()))
        number = np.format_float_positional(flow[0] / part.factor, 7, fractional=False, trim="-")
        is_plain = len(part.row_shifts + part.column_shifts) == 2
        mask = f"{part.name}={number}" if is_plain else "NAME, with a variable that marks them"
        text = f"patches hold the one value {number}: if they are land, give --mask {mask}"
        notes.append(Note("mask", text, warning=True))
    return reader


def _without_zeros(
    reader: FlowReader,
    shape: tuple[int, int],
    steps: list[int],
    levels: Sequence[int],
    packed: bool,
    notes: list[Note],
) -> FlowReader:
    """Leave out zeros that stand for land. They are fixed in time, and an eddy's centre is not."""
    recipe = reader.recipe
    files = reader.index.files[0]
    places = [(steps[0], level) for level in levels]
    if files[steps[-1]] != files[steps[0]]:
        places.append((steps[-1], levels[0]))
    if not any(Slice(reader, shape, *place).stores_land_as_zero(packed) for place in places):
        return reader
    runs = []
    shifting = False
    for level in sorted(levels):
        slices = [Slice(reader, shape, step, level) for step in steps]
        land = fixed_zeros(slices, (recipe.rows.periodic, recipe.columns.periodic))
        edges = np.flatnonzero(np.diff(land.ravel(), prepend=False, append=False))
        runs.append(edges + (0 if recipe.terrain else level * land.size))
        if level == levels[0] and not packed:
            shifting = any(piece.has_patches_of_zeros(land) for piece in (slices[0], slices[-1]))
    text = "patches or a rim of exact zeros that do not change are taken for land"
    notes.append(choice("mask", text, Evidence.VALUES, "--no-zero-is-land", alters=True))
    if shifting:
        text = "patches of zeros that come and go are taken for still water, and not for dry land"
        notes.append(choice("mask", text, Evidence.VALUES, "--zero-is-land", alters=True))
    return reader.amended(zero_is_land=True, fixed_zeros=np.concatenate(runs))
