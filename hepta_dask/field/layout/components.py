"""Which way the components point on a curvilinear grid."""

import re

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.grid import Grid
from hepta_dask.field.layout.curvilinear import column_direction
from hepta_dask.field.layout.nodes import Nodes
from hepta_dask.field.recipe import Recipe
from hepta_dask.field.settings import InputSettings

_SURELY_ALONG_GRID = re.compile(
    r"grid[ _-]?(east|relative|oriented|aligned|x\b|i\b)|(relative to|along) (the )?(model )?grid"
    r"|(^|[ _])(x|i|xi)[ _-](sea|vel|wind|axis|dir|curr|comp)|\b(uvel|vozocrtx|sozocrtx)$"
)
_SURELY_EAST = re.compile(
    r"(east|west)ward|earth[ _-](rel|rot|coord)|true east|geographic|\b(evel|u_?met\w*)$"
)
_ALONG_GRID = re.compile(r"grid|momentum|along")


def aligned(
    recipe: Recipe,
    nodes: Nodes,
    grid: Grid,
    container: Container,
    settings: InputSettings,
    notes: list[Note],
    *,
    rows_reversed: bool,
) -> Recipe:
    """With whatever brings the components onto the axes of the grid."""
    u = container.variables[nodes.parts["u"].name]
    follows = (
        settings.components == "grid" if settings.components else _follows_grid(u, nodes, grid)
    )
    guessed = follows is None and bool(nodes.positions.projected)
    if follows is None and not guessed:
        raise ReadError(
            u.source,
            f"the grid is curvilinear, and nothing says whether '{u.name}' points east or along "
            "the grid. Say which, with --components east-north or --components grid.",
        )
    if follows is False:
        notes.append(
            Note("velocity", "the components point east and north, and are turned to the grid")
        )
        return recipe._replace(turn=column_direction(grid))
    text = "the components point along the axes of the grid"
    if guessed:
        text = (
            "the components are taken to point along x and y (--components east-north changes it)"
        )
    notes.append(Note("velocity", text, warning=guessed))
    return _up_the_axes(recipe._replace(mirrored=rows_reversed), nodes, container)


def _follows_grid(u: StoredVariable, nodes: Nodes, grid: Grid) -> bool | None:
    """The surest sign decides. None if there is none."""
    title = f"{u.standard_name} {u.text('long_name')} {u.text('description')} {u.name}".lower()
    if nodes.staggered:
        return True
    if flag := u.text("grib_uvrelativetogrid"):
        return flag == "1"
    if said := re.search("(grid_)?(east|west)ward", u.standard_name):
        return bool(said[1])
    if _SURELY_ALONG_GRID.search(title):
        return True
    if _SURELY_EAST.search(title):
        return False
    from_wrf = nodes.dimensions.x.startswith("west_east")
    if from_wrf or _ALONG_GRID.search(title):
        return True
    if "east" in title or "zonal" in title or column_direction(grid)[0].min() > 0.9999:
        return False
    return None


def _up_the_axes(recipe: Recipe, nodes: Nodes, container: Container) -> Recipe:
    """Components point up a projection's own axes, even where those are stored descending."""

    def descends(dimension: str) -> bool:
        axis = container.variables.get(dimension)
        return bool(axis and axis.numeric and np.diff(read_values(axis)[:2])[0] < 0)

    recipe = recipe._replace(mirrored=recipe.mirrored != descends(nodes.dimensions.y))
    if descends(nodes.dimensions.x):
        half_turn = np.array([-1.0, 0.0]).reshape(2, 1, 1)
        return recipe._replace(turn=half_turn, mirrored=not recipe.mirrored)
    return recipe
