"""From nodes in their stored order to the grid and the geometric part of a recipe."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from hepta_dask.arrays import Integers
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.grid import Grid
from hepta_dask.field.layout.base import GridLayout
from hepta_dask.field.layout.components import aligned
from hepta_dask.field.layout.curvilinear import curvilinear_layout, is_left_handed
from hepta_dask.field.layout.intent import check_filters, check_hemisphere, check_region
from hepta_dask.field.layout.metric import gravity_over_f, metric_of
from hepta_dask.field.layout.nodes import Nodes
from hepta_dask.field.layout.rectilinear import is_rectilinear, rectilinear_layout
from hepta_dask.field.layout.region import crop, extent
from hepta_dask.field.limits import check_nodes
from hepta_dask.field.recipe import SCALAR, Line, Recipe
from hepta_dask.field.settings import InputSettings
from hepta_dask.kernels.fields.geostrophy import STENCIL_REACH


def arrange(
    nodes: Nodes, files: Mapping[str, Container], settings: InputSettings, notes: list[Note]
) -> tuple[Grid, Recipe]:
    """Normalise the grid, cut out the region, and work out what reading needs of geometry."""
    layout = _normalise(nodes, files, settings, notes)
    derived, filtered = list(nodes.parts) == ["height"], bool(settings.smooth or settings.high_pass)
    mirrored = False
    if layout.grid.curvilinear and is_left_handed(layout.grid):
        layout, mirrored = layout.flip_rows(), True
        notes.append(Note("grid", "the stored grid is left-handed, so rows are read in reverse"))
    if settings.region:
        check_region(layout.grid, settings.region, notes)
    layout, grid = crop(layout, settings.region, None if filtered else STENCIL_REACH)
    check_nodes(nodes.positions.source, grid.shape)
    recipe = Recipe(
        nodes.parts,
        (),
        layout.rows,
        layout.columns,
        metric=metric_of(layout.grid) if derived or filtered else None,
        smooth=settings.smooth and settings.smooth * 1000,
        high_pass=settings.high_pass and settings.high_pass * 1000,
    )
    notes += _describe(nodes, grid, settings)
    check_hemisphere(grid, settings)
    if recipe.metric and filtered:
        check_filters(recipe.metric, settings, notes)
    if nodes.unplaced is not None:
        stored = np.ix_(layout.rows.stored(slice(None)), layout.columns.stored(slice(None)))
        recipe = recipe._replace(unplaced=nodes.unplaced[stored])
    if derived:
        factor = gravity_over_f(layout.grid, settings.coriolis, notes)
        recipe = recipe._replace(gravity_over_f=factor)
    elif grid.curvilinear and "u" in nodes.parts:
        recipe = aligned(
            recipe, nodes, layout.grid, files["u"], settings, notes, rows_reversed=mirrored
        )
    southern = settings.hemisphere == "south" or (
        settings.hemisphere is None and (settings.coriolis or 0) < 0
    )
    return replace(grid, hemisphere=-1 if southern else 1), recipe


def _normalise(
    nodes: Nodes, files: Mapping[str, Container], settings: InputSettings, notes: list[Note]
) -> GridLayout:
    positions = nodes.positions
    if positions.geographic and settings.periodic in ("y", "xy"):
        plane = "--grid-mapping none" if positions.projected else "--coordinate-units m"
        raise InputError(
            f"Latitude cannot wrap. Leave out --periodic, or give {plane} if the "
            f"coordinates of {positions.source} are those of an idealised domain."
        )
    if is_rectilinear(positions):
        repeats = partial(_repeats, nodes, files)
        poles = SCALAR in nodes.parts and not (settings.smooth or settings.high_pass)
        layout = rectilinear_layout(positions, settings.periodic, repeats, notes, poles=poles)
    else:
        layout = curvilinear_layout(positions, settings.periodic, notes)
    for part in nodes.parts.values():
        rows = _with_faces(layout.rows, part.row_shifts, part.shape[0])
        if len(rows) < layout.grid.shape[0]:
            layout = layout.take_rows(rows)
        columns = _with_faces(layout.columns, part.column_shifts, part.shape[1])
        if len(columns) < layout.grid.shape[1]:
            layout = layout.take_columns(columns)
    if min(layout.grid.shape) < 2:
        raise ReadError(positions.source, "the grid has no whole cell. Give a larger domain.")
    return layout


def _with_faces(line: Line, shifts: tuple[int, ...], faces: int) -> Integers:
    """The nodes that have a stored face on both sides."""
    stored = np.array([line.stored(slice(None), shift) for shift in shifts])
    whole = np.all((stored >= 0) & (stored < faces), axis=0)
    if line.cycle and not line.periodic and shifts != (0,):
        whole[[0, -1]] = False
    return np.flatnonzero(whole)


def _repeats(nodes: Nodes, files: Mapping[str, Container], axis: str) -> bool:
    """Whether the first snapshot is far closer at its two ends than one cell in."""
    across = inward = 0.0
    for part in nodes.parts.values():
        variable = files[part.holder].variables[part.name]
        along, other = part.dimensions[:2] if axis == "x" else part.dimensions[1::-1]
        if variable.sizes[along] != nodes.positions.shape[axis == "x"]:
            continue
        first, second, last = (
            read_values(variable, {along: at, other: slice(None)}) for at in (0, 1, -1)
        )
        across += np.nansum(np.abs(first - last))
        inward += np.nansum(np.abs(first - second))
    return bool(across < 1e-3 * inward)


def _describe(nodes: Nodes, grid: Grid, settings: InputSettings) -> list[Note]:
    positions = nodes.positions
    kind = "curvilinear" if grid.curvilinear else "rectilinear"
    wraps = [
        name for name, it in zip(grid.names, (grid.period_x, grid.period_y), strict=True) if it
    ]
    text = f"{kind}, {grid.shape[0]:,} × {grid.shape[1]:,} nodes from {positions.names}: "
    notes = [Note("grid", text + extent(grid) + "".join(f", periodic in {it}" for it in wraps))]
    if positions.assumed:
        units = "degrees" if grid.geographic and not positions.projected else "metres"
        text = f"{positions.names} have no units: {units} assumed (--coordinate-units changes it)"
        notes.append(Note("grid", text, warning=True))
    if positions.projected:
        notes.append(Note("grid", f"positions come from the grid mapping '{positions.projected}'"))
    if positions.unused_pole:
        text = f"{positions.names} are taken for true ones (--grid-mapping {positions.unused_pole} "
        notes.append(Note("grid", f"{text}takes them about its rotated pole)", warning=True))
    if positions.nominal:
        text = f"{positions.names} are only nominal: give the true ones with --grid"
        notes.append(Note("grid", text, warning=True))
    if nodes.staggered:
        side = "after" if nodes.parts["u"].column_shifts[0] < 0 else "before"
        text = f"C-grid with u stored {side} each cell centre: faces are averaged to the centres"
        notes.append(Note("grid", text))
    if not grid.geographic and not (settings.hemisphere or settings.coriolis):
        is_map = positions.coordinates.x.standard_name == "projection_x_coordinate"
        text = "polarity is that of the north (--hemisphere changes it)"
        if is_map := is_map and not settings.grid_mapping:
            text = f"no projection is given (--grid-mapping gives one), so {text}"
        notes.append(Note("grid", text, warning=is_map))
    if grid.curvilinear and settings.region:
        notes.append(Note("grid", "the region is widened to whole rows and columns of the grid"))
    for length, side in ((settings.smooth, "shorter"), (settings.high_pass, "longer")):
        if length:
            notes.append(Note("filter", f"wavelengths {side} than {length:g} km are removed"))
    return notes
