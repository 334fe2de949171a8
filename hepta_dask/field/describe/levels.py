"""The choice of a level, and levels as depths."""

import re
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.core.wording import counted, listing
from hepta_dask.errors import ReadError
from hepta_dask.field.describe.description import Description
from hepta_dask.field.describe.dimensions import meaning, meaning_of_name
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import StoredVariable
from hepta_dask.field.sources.packing import read_values
from hepta_dask.field.units import hectopascals, metres

_DECIBARS = ("dbar", "dbars", "decibar", "decibars", "db")
_FIXED_LEVELS = ("depth", "height", "altitude", "air_pressure", "sea_water_pressure")
_AT_SURFACE = 10.0
"""In metres: the deepest level that passes for the surface."""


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
        declared = self.label.standard_name if self.label else ""
        if re.search("sigma_(z_)?coordinate|_s_coordinate|hybrid", declared):
            return True
        if declared in _FIXED_LEVELS:
            return False
        names = f"{self.dimension} {declared}".lower()
        return bool(re.search(r"sigma|\bs_(rho|w)\b|hybrid", names))

    @property
    def are_numbers(self) -> bool:
        """Whether their labels only count them, as those of a model's layers do."""
        if self.label is None or self.values is None or self.follow_terrain:
            return False
        title = (
            f"{self.label.name} {self.label.standard_name} {self.label.text('long_name')}".lower()
        )
        if re.fullmatch(r"(model.)?(levels?|layers?|count|index)", self.stated_units.lower()):
            return True
        steps = np.unique(np.abs(np.diff(self.values)))
        counting = len(steps) <= 1 and steps.max(initial=1) <= 5 and not (self.values % 1).any()
        is_depth = re.search(r"depth|height|pressure|\bz\b", title) and "number" not in title
        return self.stated_units in ("", "1") and counting and self.size > 1 and not is_depth

    @property
    def surface(self) -> int | None:
        """The position of the top one, if they follow the sea floor."""
        if self.follow_terrain and self.values is not None and self.values.min() < 0:
            return int(np.abs(self.values).argmin())
        return None

    @property
    def surface_hint(self) -> str:
        return "" if self.surface is None else f" The surface is --level-index {self.surface}."

    @property
    def units(self) -> str:
        plain = self.follow_terrain or self.stated_units in ("", "1")
        return "" if plain else f" {self.stated_units}"

    def refusal(self, problem: str) -> ReadError:
        """Make an error that lists the levels."""
        text = f"'{self.variable.name}' has {counted(self.size, 'level')}"
        text += f" along '{self.dimension}'" if self.dimension else ""
        if self.values is not None:
            text += f" ({listing((f'{value:.4g}' for value in self.values), 80)}{self.units})"
        return ReadError(self.variable.source, f"{text}. {problem}")


def levels_of(described: Description) -> Levels:
    """Describe the levels of a variable.

    A variable with no level dimension has one level, which a scalar coordinate may label.
    """
    container = described.container
    variable = described.variable
    dimension = described.dimensions.level
    label = described.levels
    if not (label or dimension):
        for name in variable.text("coordinates").split():
            other = container.variables.get(name)
            if other and other.numeric and not other.sizes and meaning(other) == "level":
                label = other
    count = variable.sizes.get(dimension or "", 1)
    values = read_values(label).ravel() if label else np.empty(0)
    usable = len(values) == count and np.isfinite(values).all()
    units = label.units if label else ""
    if scale := metres(units):
        values = values * scale
        units = "m"
    elif scale := hectopascals(units):
        at_sea = label and label.standard_name.startswith("sea_water_pressure")
        values, units = (values * scale / 100, "dbar") if at_sea else (values * scale, "hPa")
    elif usable and not units and label and re.match("plev|pres|isobaric", label.name.lower()):
        values = values / (100 if values.max() > 2000 else 1)
        units = "hPa"
    return Levels(variable, dimension, count, label, values if usable else None, units)


def choose_level(levels: Levels, settings: InputSettings, notes: list[Note]) -> int:
    """Choose the index of the level to read."""
    count = levels.size
    values = levels.values
    by_index = f"--level-index 0 to {count - 1}"
    by_value = settings.level is not None or (settings.level_index is None and count > 1)
    if by_value and levels.are_numbers:
        raise levels.refusal(f"These are layer numbers, not depths. Choose one with {by_index}.")
    if settings.level is not None:
        index = _nearest(levels, settings.level)
    elif settings.level_index is not None:
        if not -count <= settings.level_index < count:
            raise levels.refusal(f"There is no level {settings.level_index}: give {by_index}.")
        index = settings.level_index % count
    elif count == 1:
        index = 0
    elif values is None:
        unlabelled = (
            "" if meaning_of_name(levels.dimension or "") else " If that is time, give --time."
        )
        raise levels.refusal(f"Choose one with {by_index}.{unlabelled}")
    else:
        axes = "" if _why_no_column(levels) else ", or follow eddies downward with `hepta axes`"
        raise levels.refusal(f"Choose one with --level {values[0]:.4g} or {by_index}{axes}.")
    if levels.dimension or values is not None:
        notes.append(_level_note(levels, index, settings))
    return index


def _level_note(levels: Levels, index: int, settings: InputSettings) -> Note:
    """Say which level is read, and warn if it is far from that which was probably meant."""
    text = f"index {index} of {counted(levels.size, 'level')}"
    wanted = settings.level
    if levels.values is not None:
        found = levels.values[index]
        text += f", at {found:.4g}{levels.units}"
        slack = 0.2 * abs(wanted) if wanted else _AT_SURFACE
        if wanted is not None and abs(abs(found) - abs(wanted)) > slack:
            return Note("level", f"{text}, is the nearest to {abs(wanted):g}", warning=True)
    if levels.surface is not None and levels.size > 1 and index == levels.size - 1 - levels.surface:
        return Note("level", f"{text}, lies on the sea floor.{levels.surface_hint}", warning=True)
    if (wanted, settings.level_index) == (None, None):
        return Note("level", text)
    return choice("level", text, Evidence.USER, "--level")


def _nearest(levels: Levels, wanted: float) -> int:
    """Find the index of the level nearest to a depth or pressure. Refuse one that is far off."""
    values = levels.values
    by_index = f"--level-index 0 to {levels.size - 1}"
    if values is None:
        if levels.size == 1 and wanted == 0:
            return 0
        way = "Leave out --level" if levels.size == 1 else f"Choose one with {by_index}"
        raise levels.refusal(f"The file does not say at what depth. {way}.")
    if wanted > 0 and values.max() <= 0 and not levels.follow_terrain:
        wanted = -wanted
    if levels.stated_units == "hPa" and wanted == 0 and values.min() > 0:
        raise levels.refusal(
            f"They are pressures, and the lowest lies at --level {values.max():.4g}."
        )
    if levels.stated_units == "hPa" and wanted > 2000:
        raise levels.refusal(f"Pressure is chosen in hPa: give --level {wanted / 100:g}.")
    index = int(np.abs(values - wanted).argmin())
    spacing = np.abs(np.diff(values[max(index - 1, 0) : index + 2])).max(initial=0)
    slack = spacing or max(1.0, 0.05 * abs(wanted))
    is_surface = wanted == 0 and abs(values[index]) <= _AT_SURFACE
    if abs(values[index] - wanted) > slack and not is_surface:
        raise levels.refusal(
            f"None is near {wanted:g}. The nearest is --level {values[index]:.4g}."
        )
    return index


def _why_no_column(levels: Levels) -> str:
    if levels.size < 2:
        return "Vertical axes need velocity on two levels or more."
    if levels.values is None:
        return "No variable gives their depths: name it with --depth."
    if levels.are_numbers:
        return "These are layer numbers. Name their depths with --depth, or interpolate first."
    known = levels.stated_units.lower() in ("m", "hpa", "", *_DECIBARS)
    if not known or len(np.unique(levels.values)) < levels.size:
        return "They are not distinct depths or pressures. Name such with --depth."
    return ""


def depths_of(levels: Levels, notes: list[Note]) -> Floats:
    """Convert levels to metres below sea level, in the stored order."""
    if problem := _why_no_column(levels):
        raise levels.refusal(problem)
    assert levels.label
    assert levels.values is not None
    values = levels.values
    units = levels.stated_units.lower()
    if units == "hpa":
        notes.append(
            Note("level", "depth is minus the altitude of each pressure in the standard atmosphere")
        )
        return -standard_altitude(values)
    if units in _DECIBARS:
        notes.append(Note("level", "depth is that of each pressure in a standard ocean at 45°"))
        return 0.991455 * values - 2.21e-6 * values**2  # Saunders (1981).
    if not units:
        notes.append(Note("level", f"'{levels.label.name}' has no units: metres assumed", True))
    upward = values.max() <= 0 or levels.label.text("positive").lower() == "up"
    return values * (-1 if upward else 1) + 0.0


def standard_altitude(pressures: Floats) -> Floats:
    """Convert hPa to metres in the standard atmosphere, isothermal above its troposphere."""
    low = 44330.8 * (1 - (pressures / 1013.25) ** 0.190263)
    return np.where(pressures >= 226.32, low, 11000 + 6341.62 * np.log(226.32 / pressures)).round(2)
