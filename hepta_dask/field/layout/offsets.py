"""How two sets of positions compare: the shift between them, and whether one runs backward."""

from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array
from hepta_dask.field.layout.positions import Positions, are_unset
from hepta_dask.field.recipe import Part

SLACK = 0.2
"""In cells: how far a position may be from where a convention puts it."""


class Offset(NamedTuple):
    """The shift between like-numbered nodes, in cells. All are NaN if it cannot be known."""

    column: float = np.nan
    row: float = np.nan
    spread: float = np.nan
    """How far most nodes are from that median. It is small only for grids of one pattern."""


def offset_in_cells(moved: Positions | None, reference: Positions | None) -> Offset:
    """Where one set lies, seen from another."""
    if not (moved and reference and moved.geographic == reference.geographic):
        return Offset()
    rows, columns = (
        np.unique(np.linspace(0, min(a, b) - 2, 40).astype(int))
        for a, b in zip(moved.shape, reference.shape, strict=True)
    )

    def at(positions: Positions, up: int, right: int) -> Array:
        picked = np.ix_(rows + up, columns + right)
        x, y = (np.broadcast_to(it, positions.shape)[picked] for it in positions[:2])
        return np.where(are_unset(x, y), np.nan, [x, y])

    def from_reference(there: Array) -> Array:
        x, y = there - at(reference, 0, 0)
        return ((x + 180) % 360 - 180 if reference.geographic else x) + 1j * y

    across, up = from_reference(at(reference, 0, 1)), from_reference(at(reference, 1, 0))
    shift = from_reference(at(moved, 0, 0))
    area = (across.conj() * up).imag
    usable = np.isfinite(shift) & (np.abs(area) > 0)
    if not usable.any():
        return Offset()
    cells = (
        np.array([(shift.conj() * up).imag, (across.conj() * shift).imag])[:, usable] / area[usable]
    )
    middle = np.median(cells, axis=1)
    spread = np.quantile(np.abs(cells - middle[:, None]).max(axis=0), 0.75)
    return Offset(float(middle[0]), float(middle[1]), float(spread))


def turned_to(
    part: Part, own: Positions | None, reference: Positions | None
) -> tuple[Part, Positions | None]:
    """A part and its positions, reversed along any axis that runs against the reference."""
    if not (own and offset_in_cells(own, reference).spread > SLACK):
        return part, own
    for axes in ((0,), (1,), (0, 1)):
        turned = own._replace(x=np.flip(own.x, axes), y=np.flip(own.y, axes))
        if offset_in_cells(turned, reference).spread <= SLACK:
            names = tuple((part.dimensions.y, part.dimensions.x)[axis] for axis in axes)
            return part._replace(reversed_along=names), turned
    return part, own
