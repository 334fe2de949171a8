"""From nodes in their stored order to the grid and the geometric part of a recipe."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from hepta_dask.arrays import Integers
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.grid import Grid
from hepta_dask.field.layout.base import Layout
from hepta_dask.field.layout.curvilinear import column_direction, curvilinear_layout, is_left_handed
from hepta_dask.field.layout.metric import gravity_over_f, metric_of
from hepta_dask.field.layout.nodes import Nodes
from hepta_dask.field.layout.rectilinear import is_rectilinear, rectilinear_layout
from hepta_dask.field.layout.region import crop, extent
from hepta_dask.field.limits import check_nodes
from hepta_dask.field.recipe import Line, Recipe
from hepta_dask.field.settings import InputSettings
from hepta_dask.kernels.fields.geostrophy import STENCIL_REACH

_ALONG_GRID = re.compile(r"(^|[ _])[xi][ _-](sea|vel|wind|axis|dir|curr)|grid|momentum|along")
_GRID_NAMES = ("uvel", "vozocrtx", "sozocrtx")


def arrange(
    nodes: Nodes, files: Mapping[str, Container], settings: InputSettings, notes: list[Note]
) -> tuple[Grid, Recipe]:
    """Normalise the grid, cut out the region, and work out what reading needs of geometry."""
    layout = _normalise(nodes, files, settings, notes)
    derived, filtered = "u" not in nodes.parts, bool(settings.smooth or settings.high_pass)
    mirrored = False
    if layout.grid.curvilinear and is_left_handed(layout.grid):
        layout, mirrored = layout.flip_rows(), True
        notes.append(Note("grid", "the stored grid is left-handed, so rows are read in reverse"))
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
    if derived:
        factor = gravity_over_f(layout.grid, settings.coriolis, notes)
        recipe = recipe._replace(gravity_over_f=factor)
    elif grid.curvilinear:
        u = files["u"].variables[nodes.parts["u"].name]
        if _follows_grid(u, nodes, layout.grid, settings, notes):
            recipe = _follow_projection(recipe._replace(mirrored=mirrored), nodes, files["u"])
        else:
            recipe = recipe._replace(turn=column_direction(layout.grid))
    southern = settings.hemisphere == "south" or (
        settings.hemisphere is None and (settings.coriolis or 0) < 0
    )
    return replace(grid, hemisphere=-1 if southern else 1), recipe


def _normalise(
    nodes: Nodes, files: Mapping[str, Container], settings: InputSettings, notes: list[Note]
) -> Layout:
    positions = nodes.positions
    if positions.geographic and settings.periodic in ("y", "xy"):
        raise InputError(
            "Latitude cannot wrap. Leave out --periodic, or give --coordinate-units m if the "
            f"coordinates of {positions.source} are those of an idealised domain."
        )
    if is_rectilinear(positions):
        repeats = partial(_repeats, nodes, files)
        layout = rectilinear_layout(positions, settings.periodic, repeats, notes)
    else:
        layout = curvilinear_layout(positions, settings.periodic, notes)
    if nodes.staggered:
        u, v = nodes.parts["u"], nodes.parts["v"]
        if len(rows := _with_faces(layout.rows, v.row_shifts, v.shape[0])) < layout.grid.shape[0]:
            layout = layout.take_rows(rows)
        columns = _with_faces(layout.columns, u.column_shifts, u.shape[1])
        if len(columns) < layout.grid.shape[1]:
            layout = layout.take_columns(columns)
    if min(layout.grid.shape) < 2:
        raise ReadError(positions.source, "the grid has no whole cell. Give a larger domain.")
    return layout


def _with_faces(line: Line, shifts: tuple[int, ...], faces: int) -> Integers:
    """The nodes that have a stored face on both sides."""
    stored = np.array([line.stored(slice(None), shift) for shift in shifts])
    whole = np.all((stored >= 0) & (stored < faces), axis=0)
    if line.cycle and not line.periodic:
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


def _follows_grid(
    u: StoredVariable, nodes: Nodes, grid: Grid, settings: InputSettings, notes: list[Note]
) -> bool:
    """Whether the components on a curvilinear grid lie along its axes."""
    title = f"{u.standard_name} {u.text('long_name')} {u.name}".lower()
    if settings.components:
        follows = settings.components == "grid"
    elif nodes.staggered:
        follows = True
    elif flag := u.text("grib_uvrelativetogrid"):
        follows = flag == "1"
    elif "eastward" in u.standard_name:
        follows = False
    elif _ALONG_GRID.search(title) or u.name.lower() in _GRID_NAMES:
        follows = True
    elif "east" in title or "zonal" in title or column_direction(grid)[0].min() > 0.9999:
        follows = False
    else:
        raise ReadError(
            u.source,
            f"the grid is curvilinear, and nothing says whether '{u.name}' points east or along "
            "the grid. Say which, with --components east-north or --components grid.",
        )
    way = "along the axes of the grid" if follows else "east and north, and are turned to the grid"
    notes.append(Note("velocity", f"the components point {way}"))
    return follows


def _follow_projection(recipe: Recipe, nodes: Nodes, container: Container) -> Recipe:
    """Components point up a projection's own axes, even where those are stored descending."""

    def descends(dimension: str) -> bool:
        axis = container.variables.get(dimension)
        return bool(axis and axis.numeric and np.diff(read_values(axis)[:2])[0] < 0)

    recipe = recipe._replace(mirrored=recipe.mirrored != descends(nodes.dimensions.y))
    if descends(nodes.dimensions.x):
        half_turn = np.array([-1.0, 0.0]).reshape(2, 1, 1)
        return recipe._replace(turn=half_turn, mirrored=not recipe.mirrored)
    return recipe


def _describe(nodes: Nodes, grid: Grid, settings: InputSettings) -> list[Note]:
    positions = nodes.positions
    kind = "curvilinear" if grid.curvilinear else "rectilinear"
    wraps = [
        name for name, it in zip(grid.names, (grid.period_x, grid.period_y), strict=True) if it
    ]
    text = f"{kind}, {grid.shape[0]:,} × {grid.shape[1]:,} nodes from {positions.names}: "
    notes = [Note("grid", text + extent(grid) + "".join(f", periodic in {it}" for it in wraps))]
    if positions.assumed:
        units = "degrees" if grid.geographic else "metres"
        text = f"{positions.names} have no units: {units} assumed (--coordinate-units changes it)"
        notes.append(Note("grid", text, warning=True))
    if "nominal" in positions.coordinates.x.text("long_name").lower():
        text = f"{positions.names} are only nominal: give the true ones with --grid"
        notes.append(Note("grid", text, warning=True))
    if nodes.staggered:
        side = "after" if -1 in nodes.parts["u"].column_shifts else "before"
        text = f"C-grid with u stored {side} each cell centre: faces are averaged to the centres"
        notes.append(Note("grid", text))
    if not grid.geographic and not (settings.hemisphere or settings.coriolis):
        notes.append(Note("grid", "polarity is that of the north (--hemisphere changes it)"))
    if grid.curvilinear and settings.region:
        notes.append(Note("grid", "the region is widened to whole rows and columns of the grid"))
    for length, side in ((settings.smooth, "shorter"), (settings.high_pass, "longer")):
        if length:
            notes.append(Note("filter", f"wavelengths {side} than {length:g} km are removed"))
    return notes
