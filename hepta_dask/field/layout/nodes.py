"""Where u, v and height lie in their cells, and so where the field's nodes are."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container
from hepta_dask.field.conventions.dimensions import required
from hepta_dask.field.layout.positions import (
    Positions,
    as_vectors,
    grid_file_coordinates,
    model_coordinates,
    offset_in_cells,
    own_coordinates,
    read_positions,
)
from hepta_dask.field.recipe import Dimensions, Part
from hepta_dask.field.settings import InputSettings

_ON_NODE, _AFTER, _BEFORE = (0,), (-1, 0), (0, 1)
"""Shifts from a node to its values, for those stored on it, after it or before it."""
_SLACK = 0.2
"""In cells: how far a position may be from where a convention puts it."""

Shifts = tuple[int, ...]


class Nodes(NamedTuple):
    """The nodes in their stored order, and the parts with their shifts from them."""

    positions: Positions
    dimensions: Dimensions
    parts: dict[str, Part]

    @property
    def staggered(self) -> bool:
        return any(len(part.row_shifts + part.column_shifts) > 2 for part in self.parts.values())


def place_nodes(
    parts: dict[str, Part], files: Mapping[str, Container], settings: InputSettings
) -> Nodes:
    """Nodes are the cell centres of a C-grid, and otherwise where the values are stored."""
    own = {role: _own_positions(files[role], part, settings) for role, part in parts.items()}
    lead = next(iter(parts))
    u, v = parts[lead], parts.get("v", parts[lead])
    if "u" in parts:
        column_shifts, row_shifts = _stagger(parts, own, files, settings)
        u, v = u._replace(column_shifts=column_shifts), v._replace(row_shifts=row_shifts)
        parts = parts | {"u": u, "v": v}
    dimensions, shape = u.dimensions._replace(x=v.dimensions.x), (u.shape[0], v.shape[1])
    staggered = _ON_NODE not in (u.column_shifts, v.row_shifts)
    positions = _from_model_grid(files, lead, dimensions, shape, staggered, settings)
    positions = positions or _from_own(files[lead], own[lead], own.get("v"), u, settings)
    if holes := positions.holes():
        raise ReadError(
            positions.source,
            f"{positions.names} are missing or zero at {holes:,} nodes, as models leave them over "
            "land. Give the model's own grid file with --grid.",
        )
    for role, part in parts.items():
        allowed = _SLACK + (0.5 if role != "height" and (staggered or settings.stagger) else 0)
        if (role == "height" and part.shape != shape) or _distance(own[role], positions) > allowed:
            raise ReadError(
                files[role].source,
                f"'{part.name}' is not on the grid that {positions.names} of {positions.source} "
                "describe. Give files, and a --grid, that belong together.",
            )
    return Nodes(positions, dimensions, parts)


def _own_positions(container: Container, part: Part, settings: InputSettings) -> Positions | None:
    variable = container.variables[part.name]
    found = own_coordinates(container, variable, part.dimensions, settings)
    return read_positions(found, part.dimensions, settings) if found else None


def _offset(moved: Positions | None, reference: Positions | None) -> tuple[float, float]:
    if moved and reference and moved.geographic == reference.geographic:
        return offset_in_cells(moved, reference)
    return np.nan, np.nan


def _distance(own: Positions | None, nodes: Positions) -> float:
    """In cells. Coordinates with no units may be mere counts, and prove nothing."""
    if own and own.assumed and not own.geographic and own.coordinates != nodes.coordinates:
        return 0.0
    return float(np.abs(_offset(own, nodes)).max())


def _stagger(
    parts: dict[str, Part],
    own: Mapping[str, Positions | None],
    files: Mapping[str, Container],
    settings: InputSettings,
) -> tuple[Shifts, Shifts]:
    """The shifts of u along columns and of v along rows."""
    u, v = parts["u"], parts["v"]
    extra_columns, extra_rows = u.shape[1] - v.shape[1], v.shape[0] - u.shape[0]
    column, row = _offset(own["u"], own["v"])
    if max(abs(extra_columns), abs(extra_rows)) <= 1:
        given = {None: None, "none": _ON_NODE, "east-north": _AFTER, "west-south": _BEFORE}
        usual = given[settings.stagger] or _usual_stagger(u, v, files)
        shifts = (
            _shifts(extra_columns, np.nan if settings.stagger else column, usual),
            _shifts(extra_rows, np.nan if settings.stagger else -row, usual),
        )
        if shifts[0] and shifts[1] and len(shifts[0]) == len(shifts[1]):
            return shifts[0], shifts[1]
    raise ReadError(
        files["v"].source,
        f"'{v.name}' ({v.shape[0]} × {v.shape[1]} nodes) is neither on the nodes of '{u.name}' "
        f"({u.shape[0]} × {u.shape[1]}, in {files['u'].source}) nor clearly on the other faces of "
        "the same cells. If they do form a C-grid, say which with --stagger.",
    )


def _shifts(extra: int, offset: float, usual: Shifts | None) -> Shifts | None:
    """Go by the number of faces, then by their measured offset, then by the model's habit."""
    if extra:
        return _BEFORE if extra > 0 else _AFTER
    if abs(abs(offset) - 0.5) < _SLACK:
        return _AFTER if offset > 0 else _BEFORE
    return None if abs(offset) > _SLACK else usual


def _usual_stagger(u: Part, v: Part, files: Mapping[str, Container]) -> Shifts | None:
    if u.dimensions.x == v.dimensions.x and u.dimensions.y == v.dimensions.y:
        variable = files["u"].variables[u.name]
        nemo = any(container.find("glamu") for container in files.values())
        return _AFTER if nemo and "eastward" not in variable.standard_name else _ON_NODE
    if re.fullmatch(r"xi_u|xq", u.dimensions.x.lower()):
        return _AFTER
    if re.fullmatch(r"i_g|xg", u.dimensions.x.lower()):
        return _BEFORE
    has_coordinates = all(it.dimensions.x in files[it.holder].variables for it in (u, v))
    return _ON_NODE if has_coordinates else None


def _from_model_grid(
    files: Mapping[str, Container],
    lead: str,
    dimensions: Dimensions,
    shape: tuple[int, int],
    staggered: bool,
    settings: InputSettings,
) -> Positions | None:
    """The centres that a grid file gives, or that a staggered file gives beside its faces."""
    holders = [container for key, container in files.items() if key.startswith("grid")]
    for container in holders + [files[lead]] * staggered:
        found = None
        if not settings.x:
            corners = lead == "u" and not staggered
            found = model_coordinates(container, dimensions, shape, corners=corners)
        if not found and (settings.x or container is files.get("grid")):
            found = grid_file_coordinates(container, dimensions, shape, settings)
        if found:
            return read_positions(found, dimensions, settings)
    return None


def _from_own(
    container: Container,
    of_u: Positions | None,
    of_v: Positions | None,
    u: Part,
    settings: InputSettings,
) -> Positions:
    """The nodes that the components' own coordinates imply."""
    if of_u is None:
        for name, flag in ((settings.x, "--x"), (settings.y, "--y")):
            if name:
                required(container, name, flag)
        raise ReadError(
            container.source,
            f"no coordinates were found for the {u.shape[0]} × {u.shape[1]} nodes of '{u.name}'. "
            "Name them with --x and --y, or give the model's grid file with --grid.",
        )
    shared = np.abs(_offset(of_u, of_v)).max() < _SLACK and of_v and of_v.shape == of_u.shape
    if u.column_shifts == _ON_NODE or shared or of_u.holes():
        return of_u
    if of_v and np.ptp(of_v.x, axis=0).max() == 0 and np.ptp(of_u.y, axis=1).max() == 0:
        return of_u._replace(x=of_v.x[:1], y=of_u.y[:, :1])
    return _between_faces(of_u, u.column_shifts, of_v.shape[1] if of_v else u.shape[1])


def _between_faces(faces: Positions, shifts: Shifts, columns: int) -> Positions:
    """Midpoints. The outermost are extrapolated, so that nodes keep their stored numbers."""
    vectors = as_vectors(faces.x, faces.y, faces.geographic)
    padded = np.pad(vectors, [(0, 0), (0, 0), (1, 1)], "reflect", reflect_type="odd")
    x, y, z = np.mean([padded[:, :, 1 + shift :][:, :, :columns] for shift in shifts], axis=0)
    if not faces.geographic:
        return faces._replace(x=x, y=y)
    lon = np.degrees(np.arctan2(y, x))
    lat = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return faces._replace(x=lon % 360 if faces.x.max() > 180 else lon, y=lat)
