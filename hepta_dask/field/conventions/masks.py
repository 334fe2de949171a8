"""Variables that tell land from sea."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.errors import InputError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.dimensions import horizontal_dimensions, long_dimensions
from hepta_dask.field.recipe import Dimensions, Part

_FACE_MASKS = {
    "u": ("mask_u", "wetdry_mask_u", "umask", "maskw", "hfacw", "wet_u"),
    "v": ("mask_v", "wetdry_mask_v", "vmask", "masks", "hfacs", "wet_v"),
}
_CENTRE_MASKS = ("mask_rho", "wetdry_mask_rho", "tmask", "maskc", "hfacc", "wet")
_PLAIN_MASKS = (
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
_LAND, _SEA = "land|dry|masked|invalid|bad", "sea|ocean|water|wet|valid|good"
_LINK = r"(?: ?[=:-] ?| (?:for|if|on|over|is) | )"
MASK_NAMES = (*_FACE_MASKS["u"], *_FACE_MASKS["v"], *_CENTRE_MASKS, *_PLAIN_MASKS)


class Mask(NamedTuple):
    """A mask, and whether anything but its name says which value is land."""

    part: Part
    certain: bool


def find_masks(
    node: Part, faces: Mapping[str, Part], files: Mapping[str, Container], named: str | None
) -> list[Mask]:
    """The masks of the faces of a C-grid if there are any, or else those of the nodes."""
    if named:
        name, _, land = named.partition("=")
        if found := _matching([name], node, files):
            return [Mask(found[0].part._replace(land=float(land)), True)] if land else found
        raise InputError(
            f"No variable '{name}' of {node.shape[0]} × {node.shape[1]} nodes is in "
            f"{' or '.join(sorted({it.source for it in files.values()}))}. Check --mask, or give "
            "the file that holds it with --grid."
        )
    of_faces = [_matching(_FACE_MASKS[role], part, files) for role, part in faces.items()]
    if of_faces and all(of_faces):
        return [mask for masks in of_faces for mask in masks]
    variables = (it for file in files.values() for it in file.variables.values())
    plain = [*_PLAIN_MASKS, *(it.name for it in variables if it.standard_name in _STANDARD_NAMES)]
    return _matching(_CENTRE_MASKS, node, files) or _matching(plain, node, files)[:1]


def _matching(
    names: tuple[str, ...] | list[str], like: Part, files: Mapping[str, Container]
) -> list[Mask]:
    holders = [like.holder, *(key for key in files if key.startswith("grid"))]
    masks = []
    for part in filter(None, (matching_part(name, like, files, holders) for name in names)):
        land, certain = _land_value(files[part.holder].variables[part.name])
        masks.append(Mask(part._replace(land=land), certain))
    return masks


def matching_part(
    name: str, like: Part, files: Mapping[str, Container], holders: list[str]
) -> Part | None:
    """A variable that lies where another part does, from the first of some files that has it."""
    data = files[like.holder].variables[like.name]
    for holder in holders:
        variable = files[holder].find(name)
        if variable and variable.numeric and (dimensions := _dimensions(variable, like, data)):
            if holder != like.holder:
                dimensions, like = dimensions._replace(time=None), like._replace(reversed_along=())
            part = like._replace(name=variable.name, holder=holder, dimensions=dimensions)
            return part._replace(factor=1.0, units_given=True, units=None)
    return None


def _dimensions(mask: StoredVariable, like: Part, data: StoredVariable) -> Dimensions | None:
    """The mask's own names for the data's dimensions, if it has the data's shape."""
    own, spanned = like.dimensions, long_dimensions(mask)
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


def _land_among(values: Mapping[str, Any]) -> float | None:
    """From the value for each meaning. If only the sea's is given, land has the other."""
    for words, is_land in ((_LAND, True), (_SEA, False)):
        found = [float(value) for word, value in values.items() if re.fullmatch(words, word)]
        if found and (is_land or (found[0] in (0, 1) and len(values) <= 2)):
            return found[0] if is_land else 1 - found[0]
    return None


def _land_value(mask: StoredVariable) -> tuple[float, bool]:
    meanings = mask.text("flag_meanings").lower().replace(",", " ").split()
    flags = mask.attributes.get("flag_values", mask.attributes.get("flag_masks", []))
    values = re.findall(r"-?\d+", flags) if isinstance(flags, str) else np.ravel(flags).tolist()
    if (
        len(values) == len(meanings)
        and (land := _land_among(dict(zip(meanings, values, strict=True)))) is not None
    ):
        return land, True
    if (land := _land_among({mask.text(f"option_{it}").lower(): it for it in (0, 1)})) is not None:
        return land, True
    text = " ; ".join(map(mask.text, ("long_name", "description", "comment", "units"))).lower()
    said = [
        {word: value for value, word in re.findall(rf"\b([01])\.?{_LINK}({_LAND}|{_SEA})\b", text)}
    ]
    said.append(dict(re.findall(rf"\b({_LAND}|{_SEA})(?: ?[=:(] ?| is )([01])\b", text)))
    if (land := _land_among(max(said, key=len))) is not None:
        return land, True
    if mask.standard_name in _STANDARD_NAMES:
        return float(mask.standard_name.startswith("land")), True
    name = mask.name.lower()
    return float("land" in name or name == "lsm"), name in MASK_NAMES and name not in _PLAIN_MASKS
