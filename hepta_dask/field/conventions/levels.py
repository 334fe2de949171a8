"""The choice of a level, and levels as depths."""

import re
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.dimensions import find_levels, meaning
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.recipe import Part
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.units import metres
from hepta_dask.wording import counted, listing

_HECTOPASCALS = {"pa": 0.01, "pascal": 0.01, "pascals": 0.01, "kpa": 10.0}


class Levels(NamedTuple):
    """The levels of a variable."""

    variable: StoredVariable
    dimension: str | None
    size: int
    label: StoredVariable | None
    values: Floats | None
    """Lengths are in metres, and pressures in hPa."""
    stated_units: str

    @property
    def follow_terrain(self) -> bool:
        """Whether a level's depth varies from place to place."""
        names = f"{self.dimension} {self.label.standard_name if self.label else ''}".lower()
        return bool(re.search(r"sigma|\bs_(rho|w)\b|_s_coordinate|hybrid", names))

    @property
    def units(self) -> str:
        return "" if self.follow_terrain else f" {self.stated_units}".rstrip()

    def refusal(self, problem: str) -> ReadError:
        """An error that lists the levels."""
        text = f"'{self.variable.name}' has {counted(self.size, 'level')}"
        text += f" along '{self.dimension}'" if self.dimension else ""
        if self.values is not None:
            text += f" ({listing((f'{value:.4g}' for value in self.values), 80)}{self.units})"
        return ReadError(self.variable.source, f"{text}. {problem}")


def levels_of(container: Container, part: Part, settings: InputSettings) -> Levels:
    """A variable with no level dimension has one level, which a scalar coordinate may label."""
    variable, dimension = container.variables[part.name], part.dimensions.level
    label = find_levels(container, part.dimensions, settings)
    for name in variable.text("coordinates").split() if not (label or dimension) else ():
        other = container.variables.get(name)
        if other and other.numeric and not other.sizes and meaning(other) == "level":
            label = other
    count = variable.sizes.get(dimension or "", 1)
    values = read_values(label).ravel() if label else np.empty(0)
    usable = len(values) == count and np.isfinite(values).all()
    units = label.units if label else ""
    if scale := metres(units):
        values, units = values * scale, "m"
    elif scale := _HECTOPASCALS.get(units.lower()):
        values, units = values * scale, "hPa"
    return Levels(variable, dimension, count, label, values if usable else None, units)


def choose_level(levels: Levels, settings: InputSettings, notes: list[Note]) -> int:
    """The position of the level to read."""
    count, values = levels.size, levels.values
    by_index = f"--level-index 0 to {count - 1}"
    surface = None
    if levels.follow_terrain and values is not None and values.min() < 0:
        surface = int(np.abs(values).argmin())
    hint = "" if surface is None else f" The surface is --level-index {surface}."
    as_depth = levels.follow_terrain and count > 1 and (settings.level or 0) > 1
    if settings.level is not None and not as_depth:
        index = _nearest(levels, settings.level)
    elif settings.level_index is not None:
        if not -count <= settings.level_index < count:
            raise levels.refusal(f"There is no level {settings.level_index}: give {by_index}.")
        index = settings.level_index % count
    elif count == 1:
        index = 0
    elif values is None:
        raise levels.refusal(f"Choose one with {by_index}. If that is time, give --time.")
    elif levels.follow_terrain:
        raise levels.refusal(f"They follow the terrain. Choose one with {by_index}.{hint}")
    else:
        raise levels.refusal(
            f"Choose one with --level {values[0]:.4g} or {by_index}, or follow eddies downward "
            "with `hepta axes`."
        )
    if levels.dimension or values is not None:
        at = "" if values is None else f", at {values[index]:.4g}{levels.units}"
        text, wanted = f"index {index} of {counted(count, 'level')}{at}", abs(settings.level or 0)
        if wanted and values is not None and abs(abs(values[index]) - wanted) > 0.2 * wanted:
            notes.append(Note("level", f"{text}, is the nearest to {wanted:g}", warning=True))
        elif surface is not None and count > 1 and index == count - 1 - surface:
            notes.append(Note("level", f"{text}, lies on the sea floor.{hint}", warning=True))
        else:
            notes.append(Note("level", text))
    return index


def _nearest(levels: Levels, wanted: float) -> int:
    values = levels.values
    if values is None:
        if levels.size == 1 and wanted == 0:
            return 0
        way = "Leave out --level" if levels.size == 1 else "Choose one with --level-index"
        raise levels.refusal(f"The file does not say at what depth. {way}.")
    if wanted > 0 and values.max() <= 0 and not levels.follow_terrain:
        wanted = -wanted
    index = int(np.abs(values - wanted).argmin())
    spacing = np.abs(np.diff(values[max(index - 1, 0) : index + 2])).max(initial=0)
    slack = spacing or max(1.0, 0.05 * abs(wanted))
    is_surface = wanted == 0 and abs(values[index]) <= 10
    if abs(values[index] - wanted) > slack and not is_surface:
        raise levels.refusal(f"None is near {wanted:g}: give --level within their range.")
    return index


def depths_of(levels: Levels, notes: list[Note]) -> Floats:
    """Metres below the surface, in the stored order."""
    if levels.size < 2:
        raise levels.refusal("Vertical axes need velocity on two levels or more.")
    if levels.follow_terrain:
        raise levels.refusal(
            "They follow the terrain, so a level is not one depth. Interpolate the velocity to "
            "fixed depths first."
        )
    if levels.label is None or levels.values is None:
        raise levels.refusal("No variable gives their depths: name it with --depth.")
    if not levels.stated_units:
        notes.append(Note("level", f"'{levels.label.name}' has no units: metres assumed", True))
    if levels.stated_units not in ("m", "") or len(np.unique(levels.values)) < levels.size:
        raise levels.refusal("They are not distinct depths. Name the depths with --depth.")
    upward = levels.values.max() <= 0 or levels.label.text("positive").lower() == "up"
    return levels.values * (-1 if upward else 1) + 0.0
