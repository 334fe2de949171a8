"""Which way the components point on a curvilinear grid."""

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.describe.description import Description
from hepta_dask.field.describe.dimensions import labels, meaning
from hepta_dask.field.describe.names import follows_grid
from hepta_dask.field.geometry.layout import column_direction
from hepta_dask.field.geometry.stagger import Nodes
from hepta_dask.field.grid import Grid
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.recipe import Recipe
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.packing import read_values

_GRIB_SCANS = {"x": ("grib_iscansnegatively", "1"), "y": ("grib_jscanspositively", "0")}
_ALIGNED = 0.9999
"""The least cosine of the angle from east to columns at which the direction hardly matters."""


def aligned(
    recipe: Recipe,
    nodes: Nodes,
    grid: Grid,
    u: Description,
    settings: InputSettings,
    notes: list[Note],
    *,
    rows_reversed: bool,
) -> Recipe:
    """Add to a recipe whatever brings the components onto the axes of the grid."""
    along_grid, evidence = _direction(nodes, grid, u, settings)
    if along_grid:
        text = "along the axes of the grid"
        option = "--components east-north"
        recipe = _up_the_axes(recipe._replace(mirrored=rows_reversed), nodes, u)
    else:
        text = "east and north, and are turned to the grid"
        option = "--components grid"
        recipe = recipe._replace(turn=column_direction(grid))
    matters = evidence.is_guess and column_direction(grid)[0].min() <= _ALIGNED
    verb = "are taken to point" if matters else "point"
    notes.append(
        choice("velocity", f"the components {verb} {text}", evidence, option, alters=matters)
    )
    return recipe


def _direction(
    nodes: Nodes, grid: Grid, u: Description, settings: InputSettings
) -> tuple[bool, Evidence]:
    """Decide whether u points along the grid. Raises `ReadError` if only the user can tell."""
    if settings.components:
        return settings.components == "grid", Evidence.USER
    if nodes.staggered:  # Flow through a face is normal to it, whatever it is called.
        return True, Evidence.CF
    if said := follows_grid(u.variable):
        return said
    if column_direction(grid)[0].min() > _ALIGNED:
        return False, Evidence.VALUES
    if nodes.positions.projected:
        return True, Evidence.NAMES
    raise ReadError(
        u.variable.source,
        f"the grid is curvilinear, and nothing says whether '{u.variable.name}' points east or "
        "along the grid. Say which, with --components east-north or --components grid.",
    )


def _up_the_axes(recipe: Recipe, nodes: Nodes, u: Description) -> Recipe:
    """Reverse the components that follow a descending axis of a projection.

    Components point up a projection's own axes, even where those are stored descending.
    """

    def descends(dimension: str, kind: str) -> bool:
        along = labels(u.container, dimension)
        axes = [label for label in along if label.name == dimension or meaning(label) == kind]
        # One with a standard name goes before one that only counts the nodes.
        axes.sort(key=lambda label: not label.standard_name)
        if not axes:  # cfgrib gives only the order in which a projected grid is scanned.
            flag, backward = _GRIB_SCANS[kind]
            return u.variable.text(flag) == backward
        return bool(np.diff(read_values(axes[0])[:2])[0] < 0)

    recipe = recipe._replace(mirrored=recipe.mirrored != descends(nodes.dimensions.y, "y"))
    if descends(nodes.dimensions.x, "x"):
        half_turn = np.array([-1.0, 0.0]).reshape(2, 1, 1)
        return recipe._replace(turn=half_turn, mirrored=not recipe.mirrored)
    return recipe
