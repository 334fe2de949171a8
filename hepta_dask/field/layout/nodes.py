"""Where u, v and height lie in their cells, and so where the field's nodes are."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Booleans
from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container
from hepta_dask.field.conventions.dimensions import required
from hepta_dask.field.conventions.meshes import refuse_mesh
from hepta_dask.field.conventions.projections import find_grid_mapping
from hepta_dask.field.layout.holes import without_holes
from hepta_dask.field.layout.offsets import SLACK, offset_in_cells, turned_to
from hepta_dask.field.layout.positions import (
    Positions,
    as_vectors,
    from_vectors,
    grid_file_coordinates,
    model_coordinates,
    own_coordinates,
    read_positions,
)
from hepta_dask.field.layout.stagger import MOST_CELLS_APART, ON_NODE, expected_offset, staggered
from hepta_dask.field.recipe import Dimensions, Part
from hepta_dask.field.settings import InputSettings


class Nodes(NamedTuple):
    """The nodes in their stored order, and the parts with their shifts from them."""

    positions: Positions
    dimensions: Dimensions
    parts: dict[str, Part]
    unplaced: Booleans | None = None
    """Those whose positions are made up, since the files give none."""

    @property
    def staggered(self) -> bool:
        return _on_faces(self.parts)

    @property
    def plain_part(self) -> Part:
        """A part that lies on the nodes themselves, in the files of the first."""
        rows, columns = self.positions.shape
        lead = next(iter(self.parts.values()))
        return Part(lead.name, lead.holder, self.dimensions, (rows, columns))


def _on_faces(parts: Mapping[str, Part]) -> bool:
    return any(len(part.row_shifts + part.column_shifts) > 2 for part in parts.values())


def place_nodes(
    parts: dict[str, Part],
    files: Mapping[str, Container],
    settings: InputSettings,
    notes: list[Note],
) -> Nodes:
    """Nodes are the cell centres of a C-grid, and otherwise where the values are stored."""
    parts, (lead, *others) = dict(parts), parts
    own = {role: _own_positions(files[role], part, settings) for role, part in parts.items()}
    for role in others:
        parts[role], own[role] = turned_to(parts[role], own[role], own[lead])
    apart = offset_in_cells(own[lead], own.get("v"))
    if "u" in parts:
        trusted = not any(it and it.may_be_counts for it in own.values())
        parts["u"], parts["v"] = staggered(
            parts["u"], parts["v"], apart, files, settings, notes, trusted=trusted
        )
    u, v = parts[lead], parts.get("v", parts[lead])
    dimensions, shape = u.dimensions._replace(x=v.dimensions.x), (u.shape[0], v.shape[1])
    positions = _from_model_grid(files, lead, dimensions, shape, _on_faces(parts), settings)
    shared = max(abs(apart.column), abs(apart.row)) < 0.02
    positions = positions or _from_own(files[lead], own[lead], own.get("v"), u, shared, settings)
    if zeros := positions.zeros():
        raise ReadError(
            positions.source,
            f"{positions.names} are zero at {zeros:,} nodes, as models leave them over land. Give "
            "the model's own grid file with --grid.",
        )
    for role, part in parts.items():
        loosely = role in ("u", "v") and bool(settings.stagger or (shared and _on_faces(parts)))
        fitted = _fitted(part, own[role], positions, loosely)
        if not fitted or (role not in ("u", "v") and part.shape != shape):
            raise _apart(part, files[role], positions)
        parts[role] = fitted
    positions, unplaced = without_holes(positions)
    if unplaced is not None:
        text = f"{positions.names} are missing at {unplaced.sum():,} nodes, which are left out"
        notes.append(Note("grid", text, warning=True))
    return Nodes(positions, dimensions, parts, unplaced)


def on_nodes(part: Part, container: Container, nodes: Nodes, settings: InputSettings) -> Part:
    """A part from a grid file, turned to run as the nodes do if its own coordinates say so."""
    if not (own := _own_positions(container, part, settings)) or own.may_be_counts or own.nominal:
        return part
    part, own = turned_to(part, own, nodes.positions)
    if max(map(abs, offset_in_cells(own, nodes.positions))) > 0.5 + SLACK:
        raise _apart(part, container, nodes.positions)
    return part


def _apart(part: Part, container: Container, nodes: Positions) -> ReadError:
    return ReadError(
        container.source,
        f"'{part.name}' is not on the grid that {nodes.names} of {nodes.source} describe. Give "
        "files, and a --grid, that belong together.",
    )


def _own_positions(container: Container, part: Part, settings: InputSettings) -> Positions | None:
    variable = container.variables[part.name]
    if not (found := own_coordinates(container, variable, part.dimensions, settings)):
        return None
    mapping = find_grid_mapping(container, variable, settings.grid_mapping)
    return read_positions(found, part.dimensions, settings, mapping)


def _fitted(part: Part, own: Positions | None, nodes: Positions, loosely: bool) -> Part | None:
    """None if its own coordinates are not where its shifts put it.

    A box that was cut from a C-grid may begin whole cells away for each variable of one file.
    """
    if not own or ((own.may_be_counts or own.nominal) and own.coordinates != nodes.coordinates):
        return part
    found = offset_in_cells(own, nodes)
    if found.spread > SLACK + 0.3 * loosely:
        return None
    if loosely:
        return None if max(abs(found.column), abs(found.row)) > 0.5 + SLACK else part
    errors = np.subtract(found[:2], expected_offset(part))
    if not np.abs(errors).max() > SLACK:
        return part
    near = (
        np.abs(errors - errors.round()).max() <= SLACK and np.abs(errors).max() < MOST_CELLS_APART
    )
    if not (near and own.source == nodes.source and part.holder in ("u", "v")):
        return None
    columns, rows = (int(it) for it in errors.round())
    return part._replace(
        column_shifts=tuple(it - columns for it in part.column_shifts),
        row_shifts=tuple(it - rows for it in part.row_shifts),
    )


def _from_model_grid(
    files: Mapping[str, Container],
    lead: str,
    dimensions: Dimensions,
    shape: tuple[int, int],
    on_faces: bool,
    settings: InputSettings,
) -> Positions | None:
    """The centres that a grid file gives, or that a staggered file gives beside its faces."""
    holders = [container for key, container in files.items() if key.startswith("grid")]
    for container in holders + [files[lead]] * on_faces:
        found = None
        if not settings.x:
            corners = lead == "u" and not on_faces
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
    shared: bool,
    settings: InputSettings,
) -> Positions:
    """The nodes that the components' own coordinates imply, which may be `shared` by both."""
    if of_u is None:
        refuse_mesh(container, container.variables[u.name])
        for name, flag in ((settings.x, "--x"), (settings.y, "--y")):
            if name:
                required(container, name, flag)
        raise ReadError(
            container.source,
            f"no coordinates were found for the {u.shape[0]} × {u.shape[1]} nodes of '{u.name}'. "
            "Name them with --x and --y, or give the model's grid file with --grid.",
        )
    columns = of_v.shape[1] if of_v else u.shape[1]
    if of_u.zeros() or (columns == u.shape[1] and (shared or u.column_shifts == ON_NODE)):
        return of_u
    if of_v and np.ptp(of_v.x, axis=0).max() == 0 and np.ptp(of_u.y, axis=1).max() == 0:
        return of_u._replace(x=of_v.x[:1], y=of_u.y[:, :1])
    return _between_faces(of_u, u, columns)


def _between_faces(faces: Positions, u: Part, columns: int) -> Positions:
    """The outermost are extrapolated, so that nodes keep their stored numbers."""
    vectors, margin = as_vectors(faces.x, faces.y, faces.geographic), 4
    padded = np.pad(
        vectors,
        [(0, 0), (0, 0), (margin, margin + max(columns - u.shape[1], 0))],
        "reflect",
        reflect_type="odd",
    )
    first, second = (padded[:, :, margin + u.column_shifts[k] :][:, :, :columns] for k in (0, -1))
    return from_vectors((1 - u.weight) * first + u.weight * second, faces)
