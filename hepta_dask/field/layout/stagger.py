"""Where u and v lie in their cells. Nodes have the rows of u and the columns of v."""

import math
import re
from collections.abc import Mapping

from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container
from hepta_dask.field.layout.offsets import SLACK, Offset
from hepta_dask.field.recipe import Part
from hepta_dask.field.settings import InputSettings

Shifts = tuple[int, ...]

ON_NODE, _AFTER, _BEFORE = (0,), (-1, 0), (0, 1)
"""Shifts from a node to its values, for those stored on it, after it or before it."""
_ROUNDING, _HALFWAY = 0.02, 0.12
"""In cells: how near an offset must be to count as a whole one, and as a half."""
MOST_CELLS_APART = 2.6


def staggered(
    u: Part,
    v: Part,
    offset: Offset,
    files: Mapping[str, Container],
    settings: InputSettings,
    notes: list[Note],
    *,
    trusted: bool,
) -> tuple[Part, Part]:
    """Both with their shifts: by the user's word, by coordinates, by sizes, or by a model's habit.

    `offset` is that of u from v. It is not `trusted` if the coordinates may be mere counts.
    """
    extra = u.shape[1] - v.shape[1], v.shape[0] - u.shape[0]
    measured = (math.nan, math.nan) if settings.stagger else (offset.column, -offset.row)
    apart = max(map(abs, measured))
    if trusted and (apart > _ROUNDING or (apart <= _ROUNDING and extra.count(0) == 1)):
        if apart < MOST_CELLS_APART and offset.spread <= SLACK:
            return _as_measured(u, v, measured, notes)
    elif max(map(abs, extra)) <= 1:
        given = {None: None, "none": ON_NODE, "east-north": _AFTER, "west-south": _BEFORE}
        usual = given[settings.stagger] or _usual_stagger(u, v, files)
        columns, rows = (_shifts(*it, usual) for it in zip(extra, measured, strict=True))
        if columns and rows and len(columns) == len(rows):
            if trusted and any(extra) and apart <= _ROUNDING:
                text = (
                    f"'{u.name}' and '{v.name}' have the same coordinates and the sizes of a C-grid"
                )
                notes.append(Note("grid", f"{text}, which they are taken for", warning=True))
            return u._replace(column_shifts=columns), v._replace(row_shifts=rows)
    way = "If they do form a C-grid, say which with --stagger east-north or --stagger west-south"
    if max(map(abs, extra)) > 1 or extra.count(0) == 1 or (trusted and apart > _ROUNDING):
        way = "Interpolate them to one grid first"
    raise ReadError(
        files["v"].source,
        f"'{v.name}' ({v.shape[0]} × {v.shape[1]} nodes) is neither on the nodes of '{u.name}' "
        f"({u.shape[0]} × {u.shape[1]}, in {files['u'].source}) nor clearly on the other faces of "
        f"the same cells. {way}.",
    )


def _as_measured(
    u: Part, v: Part, measured: tuple[float, float], notes: list[Note]
) -> tuple[Part, Part]:
    (columns, u_weight), (rows, v_weight) = map(_straddling, measured)
    if not (len(columns) == len(rows) and u_weight == v_weight == 0.5):
        text = f"'{u.name}' and '{v.name}' lie {abs(measured[0]):.2g} of a cell apart in x and "
        text += f"{abs(measured[1]):.2g} in y, and are interpolated to common nodes"
        notes.append(Note("grid", text, warning=True))
    return u._replace(column_shifts=columns, weight=u_weight), v._replace(
        row_shifts=rows, weight=v_weight
    )


def _straddling(offset: float) -> tuple[Shifts, float]:
    """For values that lie `offset` after their nodes: those beside a node, and the weight."""
    if abs(offset - round(offset)) <= _ROUNDING:
        return (-round(offset),), 0.5
    first, weight = math.floor(-offset), -offset % 1
    return (first, first + 1), 0.5 if abs(weight - 0.5) < _HALFWAY else round(weight, 3)


def expected_offset(part: Part) -> tuple[float, float]:
    """In columns and rows: where a part's shifts say that it lies, seen from the nodes."""
    column, row = (
        -it[0] - part.weight * (len(it) - 1) for it in (part.column_shifts, part.row_shifts)
    )
    return column, row


def _shifts(extra: int, offset: float, usual: Shifts | None) -> Shifts | None:
    """Go by the number of faces, then by their measured offset, then by the model's habit."""
    if extra:
        return _BEFORE if extra > 0 else _AFTER
    if abs(abs(offset) - 0.5) < SLACK:
        return _AFTER if offset > 0 else _BEFORE
    return None if abs(offset) > SLACK else usual


def _usual_stagger(u: Part, v: Part, files: Mapping[str, Container]) -> Shifts | None:
    if u.dimensions.x == v.dimensions.x and u.dimensions.y == v.dimensions.y:
        variable = files["u"].variables[u.name]
        nemo = any(container.find("glamu") for container in files.values())
        return _AFTER if nemo and "eastward" not in variable.standard_name else ON_NODE
    if re.fullmatch(r"xi_u|xq", u.dimensions.x.lower()):
        return _AFTER
    if re.fullmatch(r"i_g|xg|west_east_stag", u.dimensions.x.lower()):
        return _BEFORE
    has_coordinates = all(it.dimensions.x in files[it.holder].variables for it in (u, v))
    return ON_NODE if has_coordinates else None
