"""What is read along the vertical: one stored level, one depth, or a whole column."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Floats, Integers
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.axis import Axis
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container
from hepta_dask.field.conventions.levels import (
    Levels,
    choose_level,
    depths_of,
    levels_of,
    standard_altitude,
)
from hepta_dask.field.conventions.terrain import TerrainFinder
from hepta_dask.field.layout.nodes import Nodes
from hepta_dask.field.recipe import Part, Recipe, Terrain
from hepta_dask.field.settings import InputSettings

_STANDARD_PRESSURE = 1013.25


class Vertical(NamedTuple):
    """The levels to read, from the top."""

    levels: Integers
    """Stored positions, or numbers among the targets of the terrain."""
    axis: Axis | None = None
    """For a whole column."""
    terrain: Terrain | None = None
    floor: Part | None = None
    in_air: bool = False
    """Whether the levels are pressures of the atmosphere."""


def choose_vertical(
    nodes: Nodes,
    recipe: Recipe,
    files: Mapping[str, Container],
    settings: InputSettings,
    notes: list[Note],
) -> Vertical:
    """Raises `ReadError`, with the choices, if there are several levels and none was chosen."""
    both = [levels_of(files[role], part, settings) for role, part in nodes.parts.items()][:2]
    levels, column = _shared(both[0], both[-1]), settings.along == "depth"
    finder = TerrainFinder(levels, nodes.plain_part, files)
    if not levels.follow_terrain or levels.size == 1:
        if column:
            depths = depths_of(levels, notes)
            order = np.argsort(depths)
            pressures = (
                levels.values[order]
                if levels.values is not None and levels.stated_units == "hPa"
                else None
            )
            return Vertical(order, _axis(depths[order], pressures), in_air=pressures is not None)
    elif column or _is_depth(settings.level, levels):
        terrain = finder.terrain(recipe.rows, recipe.columns, notes)
        in_air = terrain.form == "pressure"
        if column:
            targets = _usual_targets(terrain)
            axis = _axis(-standard_altitude(targets), targets) if in_air else _axis(targets, None)
        else:
            targets, axis = _one_target(terrain, abs(settings.level or 0)), None
        at = "fixed levels" if column else f"{targets[0]:g} {'hPa' if in_air else 'm'}"
        notes.append(
            Note("level", f"{levels.size} terrain-following levels are interpolated to {at}")
        )
        return Vertical(
            np.arange(len(targets)), axis, terrain._replace(targets=targets), finder.floor, in_air
        )
    elif settings.level is None and settings.level_index is None:
        raise _choices(levels, finder, recipe)
    level = choose_level(levels, settings, notes)
    return Vertical(np.array([level]), in_air=levels.stated_units == "hPa")


def _shared(u: Levels, v: Levels) -> Levels:
    if u.size != v.size or not (
        u.values is None or v.values is None or np.allclose(u.values, v.values, rtol=1e-3)
    ):
        raise v.refusal(f"Those of '{u.variable.name}' differ: give components that match.")
    return u


def _is_depth(level: float | None, levels: Levels) -> bool:
    """Whether --level is a depth or pressure, and not among the fractions that label the levels."""
    if level is None or levels.values is None:
        return level is not None
    return (
        abs(level) > 1
        or (level > 0 and levels.values.max() <= 0)
        or np.abs(levels.values).max() > 1
    )


def _axis(depths: Floats, pressures: Floats | None) -> Axis:
    return Axis(depths, "m", None, 1.0, np.zeros(len(depths) - 1, bool), "depth", pressures)


def _usual_targets(terrain: Terrain) -> Floats:
    """The levels where the sea is deepest and at rest, or where the ground is at sea level."""
    floor, surface = (
        (0.0, _STANDARD_PRESSURE) if terrain.floor is None else (np.nanmax(terrain.floor), 0.0)
    )
    depths = [terrain.depth(k, floor, surface) for k in range(len(terrain.order))]
    return np.unique([float(f"{depth:.3g}") for depth in depths])


def _one_target(terrain: Terrain, wanted: float) -> Floats:
    deepest = 1100.0 if terrain.floor is None else float(np.nanmax(terrain.floor))
    if wanted > deepest:
        units = "hPa" if terrain.floor is None else "m"
        raise InputError(
            f"--level {wanted:g} is below the ground everywhere: the lowest lies at {deepest:.4g} "
            f"{units}. Give one above that, as --level {_example(terrain):g}."
        )
    return np.array([wanted])


def _example(terrain: Terrain) -> float:
    targets = _usual_targets(terrain)
    return float(f"{targets[len(targets) // 2]:.1g}")


def _choices(levels: Levels, finder: TerrainFinder, recipe: Recipe) -> ReadError:
    by_index = f"--level-index 0 to {levels.size - 1}"
    try:
        terrain = finder.terrain(recipe.rows, recipe.columns, [])
    except ReadError:
        return levels.refusal(
            f"They follow the terrain. Choose one with {by_index}.{levels.surface_hint}"
        )
    what = "a pressure" if terrain.floor is None else "a depth"
    return levels.refusal(
        f"They follow the terrain. Choose {what}, as --level {_example(terrain):g}, or one of them "
        f"with {by_index}, or follow eddies downward with `hepta axes`.{levels.surface_hint}"
    )
