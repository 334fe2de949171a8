"""Variables that tell land from sea."""

import re
from collections.abc import Mapping
from typing import NamedTuple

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
_PLAIN_MASKS = ("mask", "sea_mask", "land_mask", "landmask", "land_sea_mask", "lsm")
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
        if found := _matching([named], node, files):
            return found
        raise InputError(
            f"No variable '{named}' of {node.shape[0]} × {node.shape[1]} nodes is in "
            f"{' or '.join(sorted({it.source for it in files.values()}))}. Check --mask, or give "
            "the file that holds it with --grid."
        )
    of_faces = [_matching(_FACE_MASKS[role], part, files) for role, part in faces.items()]
    if of_faces and all(of_faces):
        return [mask for masks in of_faces for mask in masks]
    return _matching(_CENTRE_MASKS, node, files) or _matching(_PLAIN_MASKS, node, files)[:1]


def _matching(
    names: tuple[str, ...] | list[str], like: Part, files: Mapping[str, Container]
) -> list[Mask]:
    holders = [like.holder, *(key for key in files if key.startswith("grid"))]
    data = files[like.holder].variables[like.name]
    masks = []
    for name in names:
        for holder in holders:
            variable = files[holder].find(name)
            if variable and variable.numeric and (dimensions := _dimensions(variable, like, data)):
                if holder != like.holder:
                    dimensions = dimensions._replace(time=None)
                land, certain = _land_value(variable)
                part = like._replace(name=variable.name, holder=holder, dimensions=dimensions)
                masks.append(Mask(part._replace(factor=1.0, units_given=True, land=land), certain))
                break
    return masks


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


def _land_value(mask: StoredVariable) -> tuple[float, bool]:
    meanings = mask.text("flag_meanings").lower().split()
    values = np.ravel(mask.attributes.get("flag_values", mask.attributes.get("flag_masks", [])))
    if "land" in meanings and len(values) == len(meanings) and values.dtype.kind in "iuf":
        return float(values[meanings.index("land")]), True
    for value in (0, 1):
        said = re.search(
            rf"\b{value} ?[=:] ?land|land ?[=:] ?{value}", mask.text("long_name").lower()
        )
        if said or mask.text(f"option_{value}").lower() == "land":
            return value, True
    if mask.standard_name in ("land_binary_mask", "sea_binary_mask"):
        return float(mask.standard_name.startswith("land")), True
    name = mask.name.lower()
    return float("land" in name or name == "lsm"), name in MASK_NAMES and name not in _PLAIN_MASKS
