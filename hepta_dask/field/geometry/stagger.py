"""Where u, v and height lie in their cells, and so where the field's nodes are.

Nodes have the rows of u and the columns of v. `_staggered` decides how the two lie: by the user's
word, by their coordinates, by their sizes, by SGRID or `c_grid_axis_shift`, or by their producer.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Booleans
from hepta_dask.core.geometry import as_vectors
from hepta_dask.errors import ReadError
from hepta_dask.field.describe.description import Description, describe
from hepta_dask.field.describe.dimensions import refuse_mesh, required
from hepta_dask.field.describe.producers import PRODUCERS, every, producer_of
from hepta_dask.field.geometry.positions import (
    SLACK,
    Positions,
    from_vectors,
    grid_file_coordinates,
    model_coordinates,
    offset_in_cells,
    read_positions,
    topologies,
    turned_to,
    without_holes,
)
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.recipe import Dimensions, Part
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container

Shifts = tuple[int, ...]

ON_NODE = (0,)
_AFTER = (-1, 0)
_BEFORE = (0, 1)
"""Shifts from a node to its values, for those stored on it, after it or before it."""
_ROUNDING = 0.02
_HALFWAY = 0.12
"""In cells: how near an offset must be to count as a whole one, and as a half."""
MOST_CELLS_APART = 2.6
_SHIFTS = {"none": ON_NODE, "east-north": _AFTER, "west-south": _BEFORE}
_PADDINGS = {"low": _AFTER, "both": _AFTER, "high": _BEFORE, "none": _BEFORE}
"""By SGRID's word for the ends at which there is a centre beyond the last face."""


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
    described: Mapping[str, Description],
    files: Mapping[str, Container],
    settings: InputSettings,
    notes: list[Note],
) -> Nodes:
    """Place the nodes: at the cell centres of a C-grid, and otherwise where values are stored."""
    parts = dict(parts)
    lead, *others = parts
    own = {role: _own_positions(described[role], settings) for role in parts}
    for role in others:
        parts[role], own[role] = turned_to(parts[role], own[role], own[lead])
    apart = offset_in_cells(own[lead], own.get("v"))
    if "u" in parts:
        parts["u"], parts["v"] = _staggered(parts["u"], parts["v"], own, files, settings, notes)
    u = parts[lead]
    v = parts.get("v", parts[lead])
    dimensions = u.dimensions._replace(x=v.dimensions.x)
    shape = (u.shape[0], v.shape[1])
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
    """Turn a part from a grid file to run as the nodes do, if its own coordinates say so."""
    own = _own_positions(describe(container, part.name, settings, part.dimensions), settings)
    if not own or own.may_be_counts or own.nominal:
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


def _own_positions(described: Description, settings: InputSettings) -> Positions | None:
    if not described.coordinates:
        return None
    return read_positions(described.coordinates, described.dimensions, settings, described.mapping)


def _fitted(part: Part, own: Positions | None, nodes: Positions, loosely: bool) -> Part | None:
    """Fit a part to the nodes. None if its own coordinates are not where its shifts put it.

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
    columns, rows = (int(error) for error in errors.round())
    return part._replace(
        column_shifts=tuple(shift - columns for shift in part.column_shifts),
        row_shifts=tuple(shift - rows for shift in part.row_shifts),
    )


def _from_model_grid(
    files: Mapping[str, Container],
    lead: str,
    dimensions: Dimensions,
    shape: tuple[int, int],
    on_faces: bool,
    settings: InputSettings,
) -> Positions | None:
    """Find the centres that a grid file gives, or that a staggered file gives beside its faces."""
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
    """Find the nodes that the components' own coordinates imply, which both may have `shared`."""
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
    """Put nodes halfway between faces.

    The outermost are extrapolated, so that nodes keep their stored numbers.
    """
    vectors = as_vectors(faces.x, faces.y, faces.geographic)
    margin = 4
    padded = np.pad(
        vectors,
        [(0, 0), (0, 0), (margin, margin + max(columns - u.shape[1], 0))],
        "reflect",
        reflect_type="odd",
    )
    first, second = (padded[:, :, margin + u.column_shifts[k] :][:, :, :columns] for k in (0, -1))
    return from_vectors((1 - u.weight) * first + u.weight * second, faces)


def _staggered(
    u: Part,
    v: Part,
    own: Mapping[str, Positions | None],
    files: Mapping[str, Container],
    settings: InputSettings,
    notes: list[Note],
) -> tuple[Part, Part]:
    """Give both components their shifts from the nodes. `own` are the positions of each role."""
    offset = offset_in_cells(own["u"], own["v"])
    trusted = not any(positions and positions.may_be_counts for positions in own.values())
    extra = u.shape[1] - v.shape[1], v.shape[0] - u.shape[0]
    measured = (math.nan, math.nan) if settings.stagger else (offset.column, -offset.row)
    apart = max(map(abs, measured))
    if trusted and (apart > _ROUNDING or (apart <= _ROUNDING and extra.count(0) == 1)):
        if apart < MOST_CELLS_APART and offset.spread <= SLACK:
            return _as_measured(u, v, measured, notes)
    elif max(map(abs, extra)) <= 1 and not (settings.stagger == "none" and any(extra)):
        usual, evidence = _said_stagger(u, v, own["u"], files, settings)
        if evidence == Evidence.CF and usual != ON_NODE:
            measured = math.nan, math.nan  # Mere counts say less than a declaration.
        columns, rows = (_shifts(*pair, usual) for pair in zip(extra, measured, strict=True))
        if columns and rows and len(columns) == len(rows):
            if trusted and any(extra) and apart <= _ROUNDING and evidence != Evidence.CF:
                text = (
                    f"'{u.name}' and '{v.name}' have the same coordinates and the sizes of a C-grid"
                )
                notes.append(Note("grid", f"{text}, which they are taken for", warning=True))
            _note_stagger(columns, evidence if columns == usual else Evidence.CF, notes)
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


def _note_stagger(columns: Shifts, evidence: Evidence, notes: list[Note]) -> None:
    if len(columns) == 1:
        text = "u and v lie on the same nodes"
    else:
        side = "after" if columns[0] < 0 else "before"
        text = f"C-grid with u stored {side} each cell centre: faces are averaged to the centres"
    notes.append(choice("stagger", text, evidence, "--stagger"))


def _as_measured(
    u: Part, v: Part, measured: tuple[float, float], notes: list[Note]
) -> tuple[Part, Part]:
    (columns, u_weight), (rows, v_weight) = map(_straddling, measured)
    if len(columns) == len(rows) and u_weight == v_weight == 0.5:
        _note_stagger(columns, Evidence.CF, notes)
    else:
        text = f"'{u.name}' and '{v.name}' lie {abs(measured[0]):.2g} of a cell apart in x and "
        text += f"{abs(measured[1]):.2g} in y, and are interpolated to common nodes"
        notes.append(Note("stagger", text, True, Evidence.CF))
    u = u._replace(column_shifts=columns, weight=u_weight)
    return u, v._replace(row_shifts=rows, weight=v_weight)


def _straddling(offset: float) -> tuple[Shifts, float]:
    """Find the values beside a node, and their weight, where each lies `offset` after its own."""
    if abs(offset - round(offset)) <= _ROUNDING:
        return (-round(offset),), 0.5
    first = math.floor(-offset)
    weight = -offset % 1
    return (first, first + 1), 0.5 if abs(weight - 0.5) < _HALFWAY else round(weight, 3)


def expected_offset(part: Part) -> tuple[float, float]:
    """Find where a part's shifts say that it lies, in columns and rows from the nodes."""
    column, row = (
        -shifts[0] - part.weight * (len(shifts) - 1)
        for shifts in (part.column_shifts, part.row_shifts)
    )
    return column, row


def _shifts(extra: int, offset: float, usual: Shifts | None) -> Shifts | None:
    """Go by the number of faces, then by their measured offset, then by the model's habit."""
    if extra:
        return _BEFORE if extra > 0 else _AFTER
    if abs(abs(offset) - 0.5) < SLACK:
        return _AFTER if offset > 0 else _BEFORE
    return None if abs(offset) > SLACK else usual


def _said_stagger(
    u: Part,
    v: Part,
    of_u: Positions | None,
    files: Mapping[str, Container],
    settings: InputSettings,
) -> tuple[Shifts | None, Evidence]:
    """Find the shifts that the user, the file or the habit of its producer gives."""
    if settings.stagger:
        return _SHIFTS[settings.stagger], Evidence.USER
    if declared := _declared_stagger(u, v, files["u"]):
        return declared, Evidence.CF
    if u.dimensions[:2] == v.dimensions[:2]:
        return _stagger_on_shared_dimensions(u, of_u, files, settings)
    if (producer := producer_of("u_columns", u.dimensions.x)) and producer.faces:
        return _SHIFTS[producer.faces], Evidence.PRODUCER
    has_coordinates = all(part.dimensions.x in files[part.holder].variables for part in (u, v))
    return ON_NODE if has_coordinates else None, Evidence.CF


def _declared_stagger(u: Part, v: Part, container: Container) -> Shifts | None:
    """Read SGRID's padding, or the `c_grid_axis_shift` of xgcm."""
    variable = container.variables[u.name]
    columns = u.dimensions.x
    location = variable.text("location")
    for topology in (
        topology for topology in topologies(container) if topology.name == variable.text("grid")
    ):
        if location in ("face", "node"):
            return ON_NODE
        first = re.search(r"padding:\s*(\w+)", topology.text("face_dimensions"))
        if first and location == "edge1":
            return _PADDINGS.get(first[1])
    axis = container.variables.get(columns)
    if axis and columns != v.dimensions.x and (shift := axis.text("c_grid_axis_shift")):
        return _BEFORE if "-" in shift else _AFTER
    return None


def _stagger_on_shared_dimensions(
    u: Part, of_u: Positions | None, files: Mapping[str, Container], settings: InputSettings
) -> tuple[Shifts, Evidence]:
    """NEMO's faces have the dimensions of its centres, so only its mesh shows a C-grid."""
    variable = files["u"].variables[u.name]
    meshes = [
        (producer.faces, container)
        for producer in PRODUCERS
        for container in files.values()
        if producer.faces and producer.u_longitude and container.find(producer.u_longitude)
    ]
    if not meshes or "eastward" in variable.standard_name:
        return ON_NODE, Evidence.CF
    faces, mesh = meshes[0]
    centres = model_coordinates(mesh, u.dimensions, u.shape, corners=False)
    offset = offset_in_cells(of_u, centres and read_positions(centres, u.dimensions, settings))
    is_raw = any(u.name.lower() in pair for pair in every("currents"))  # Merged with T's positions.
    if max(abs(offset.column), abs(offset.row)) < SLACK and not is_raw:
        return ON_NODE, Evidence.CF
    return _SHIFTS[faces], Evidence.PRODUCER
