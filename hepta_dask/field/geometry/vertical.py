"""What is read along the vertical: one stored level, one depth, or a whole column.

Levels that follow the terrain go by CF's `formula_terms`, or by the parameters of ROMS and CROCO.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.axis import Axis
from hepta_dask.field.describe.description import Description, formula_terms, matching_part
from hepta_dask.field.describe.dimensions import long_dimensions
from hepta_dask.field.describe.levels import (
    Levels,
    choose_level,
    depths_of,
    levels_of,
    standard_altitude,
)
from hepta_dask.field.describe.producers import every
from hepta_dask.field.geometry.stagger import Nodes
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.recipe import Line, Part, Recipe, Terrain
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, StoredVariable
from hepta_dask.field.sources.packing import read_values
from hepta_dask.field.units import hectopascals, metres

_STANDARD_PRESSURE = 1013.25

_ROMS_FORMS = {1: "ocean_s_coordinate_g1", 2: "ocean_s_coordinate_g2"}
_OCEAN_FORMS = ("ocean_sigma_coordinate", "ocean_s_coordinate", *_ROMS_FORMS.values())
_CROCO_TRANSFORMS = {"new": 2, "sm09": 2, "old": 1, "sh94": 1}
"""By `VertCoordType`, which UCLA's ROMS has too."""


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

    @property
    def parts(self) -> list[Part]:
        """The maps from which the depths of levels are worked out."""
        return [part for part in (self.floor, self.terrain and self.terrain.surface) if part]


class TerrainFinder:
    """Gathers the terms of a vertical coordinate from the velocity's file and the grid files."""

    def __init__(self, levels: Levels, node: Part, files: Mapping[str, Container]) -> None:
        """`node` stands for any variable on the nodes, in the file of the levels."""
        self._levels = levels
        self._node = node
        self._files = files
        self._holders = [node.holder, *(key for key in files if key.startswith("grid"))]
        self._terms = formula_terms(levels.label)
        self._standard_name = levels.label.standard_name if levels.label else ""
        self.floor: Part | None = None
        """Where the depth of the sea floor was found."""

    def terrain(self, rows: Line, columns: Line, notes: list[Note]) -> Terrain:
        """Read the terrain, with no targets yet. Raises `ReadError` if a term is lacking."""
        if self._standard_name.startswith("atmosphere_"):
            return self._of_atmosphere()
        form = self._form(notes)
        s = self._numbers(*(["s"] if "s" in self._terms else ["sigma", "s"]))
        size = self._levels.size
        s = -np.abs(self._sized("s", s if s is not None else self._own_fractions(notes)))
        stretching = s
        critical = 0.0
        if form != "ocean_sigma_coordinate":
            stretching = self._sized("C", self._stretching(form, s))
            critical = self._number("depth_c")
        self.floor = self._required_map("depth", "the depth of the sea floor")
        surface = None if self._omits("eta") else self._map("eta", [self._node.holder])
        if not surface and not self._omits("eta"):
            text = "the velocity's files hold no sea surface height, so depths are for a flat one"
            notes.append(Note("level", text, warning=True))
        order = np.argsort(-s)
        step = np.abs(np.diff(s)).max() if size > 1 else 0
        return Terrain(
            form,
            order,
            s[order],
            stretching[order],
            critical,
            surface,
            self._read_floor(self.floor)[
                np.ix_(rows.stored(slice(None)), columns.stored(slice(None)))
            ],
            reaches=(bool(-s.max() <= step), bool(s.min() + 1 <= step)),
        )

    def _form(self, notes: list[Note]) -> str:
        """Go by the standard name, and then by the parameters of ROMS and CROCO."""
        number = self._numbers("Vtransform")
        transform = self._croco_transform() if number is None else int(number[0])
        of_model = _ROMS_FORMS.get(transform or 0)
        declared = self._standard_name if self._standard_name in _OCEAN_FORMS else None
        is_sure = declared in _ROMS_FORMS.values() or "sigma" in self._terms
        if declared and is_sure and of_model not in (None, declared):
            text = (
                f"the levels are read as {declared}, though the model's parameters say {of_model}"
            )
            notes.append(Note("level", text, warning=True))
        elif of_model:  # ROMS long called both of its transformations ocean_s_coordinate.
            return of_model
        if declared:
            return declared
        if self._levels.dimension != "s_rho":
            raise self._refusal("No formula that is known here gives their depths")
        text = "the file has no Vtransform, so the first transformation of ROMS is assumed"
        notes.append(Note("level", text, warning=True))
        return _ROMS_FORMS[1]

    def _croco_transform(self) -> int | None:
        said = self._files[self._node.holder].attributes().get("VertCoordType", "")
        return _CROCO_TRANSFORMS.get(str(said).strip().lower())

    def _own_fractions(self, notes: list[Note]) -> Floats:
        """Evenly spaced, as in ROMS, unless the levels are labelled with fractions."""
        values = self._levels.values
        size = self._levels.size
        if values is not None and np.abs(values).max() <= 1:
            return values
        if self._numbers("c") is None:
            text = f"the {size} levels are taken to be all that the model has, from the floor up"
            notes.append(Note("level", text, warning=True))
        return (np.arange(size) + 0.5) / size - 1

    def _stretching(self, form: str, s: Floats) -> Floats:
        if (stored := self._numbers("c")) is not None:
            return stored
        given = self._numbers("Vstretching")
        if given is not None:
            number = int(given[0])
        elif self._croco_transform() == 2:
            number = 4
        else:
            number = 1
        if number not in (1, 2, 4) or (given is None and form == _ROMS_FORMS[2] and number == 1):
            raise self._refusal("The file lacks their stretching curve 'Cs_r'")
        return stretching_curve(number, s, self._number("a"), self._number("b"))

    def _of_atmosphere(self) -> Terrain:
        """Pressure is s + C × surface pressure, in hPa."""
        if self._standard_name == "atmosphere_sigma_coordinate":
            share = self._sized("sigma", self._numbers("sigma"))
            top = self._pressures("ptop") if "ptop" in self._terms else 0.0
            fixed = top * (1 - share)
        elif self._standard_name == "atmosphere_hybrid_sigma_pressure_coordinate":
            share = fixed = np.zeros(self._levels.size)
            if not self._omits("b"):
                share = self._sized("b", self._numbers("b"))
            if "ap" in self._terms:
                fixed = self._sized("ap", self._pressures("ap"))
            elif not self._omits("a"):
                fixed = self._sized("a", self._numbers("a")) * self._pressures("p0")
        else:
            raise self._refusal("No formula that is known here gives their pressures")
        surface = self._required_map("ps", "the surface pressure", [self._node.holder])
        order = np.argsort(fixed + 1000 * share)
        return Terrain(
            "pressure", order, fixed[order], share[order], 0.0, surface, reaches=(False, False)
        )

    def _names(self, term: str) -> list[str]:
        named = [self._terms[term]] if term in self._terms else []
        return [*named, *(name for key, name in every("terms") if key == term)] or [term]

    def _omits(self, term: str) -> bool:
        """Tell whether there is a formula that leaves a term out, which makes it zero by CF."""
        return bool(self._terms) and term not in self._terms

    def _variable(self, term: str) -> StoredVariable | None:
        found = (
            self._files[holder].find(name) for name in self._names(term) for holder in self._holders
        )
        return next(
            (
                variable
                for variable in found
                if variable and variable.numeric and len(long_dimensions(variable)) <= 1
            ),
            None,
        )

    def _numbers(self, *terms: str) -> Floats | None:
        """Read a term from a variable, or else from a global attribute, where CROCO keeps them."""
        for term in terms:
            variable = self._variable(term)
            values = read_values(variable).ravel() if variable else np.array([np.nan])
            if (np.abs(values) <= (1 if term == "s" else np.inf)).all():
                scale = metres(variable.units) if variable and term == "depth_c" else None
                return values * (scale or 1)
            attributes = self._files[self._node.holder].attributes()
            for name in self._names(term):
                if np.asarray(attributes.get(name, "")).dtype.kind in "iuf":
                    return np.ravel(attributes[name]).astype(float)
        return None

    def _number(self, term: str) -> float:
        if (values := self._numbers(term)) is not None:
            return float(values[0])
        if self._omits(term):
            return 0.0
        raise self._refusal(f"The file lacks their parameter '{self._names(term)[0]}'")

    def _pressures(self, term: str) -> Floats:
        if not (variable := self._variable(term)):
            raise self._refusal(f"The file lacks their parameter '{self._names(term)[0]}'")
        return read_values(variable).ravel() * (hectopascals(variable.units) or 0.01)

    def _sized(self, term: str, values: Floats | None) -> Floats:
        if values is None or len(values) != self._levels.size:
            raise self._refusal(f"The term '{term}' of their formula has no value for each")
        return values

    def _map(self, term: str, holders: list[str]) -> Part | None:
        parts = (
            matching_part(name, self._node, self._files, holders) for name in self._names(term)
        )
        if not (part := next(filter(None, parts), None)):
            return None
        units = self._files[part.holder].variables[part.name].units
        factor = (hectopascals(units) or 0.01) if term == "ps" else metres(units) or 1.0
        return part._replace(factor=factor, dimensions=part.dimensions._replace(level=None))

    def _required_map(self, term: str, what: str, holders: list[str] | None = None) -> Part:
        if part := self._map(term, holders or self._holders):
            return part
        way = "" if holders else "Give the file that has it with --grid, or choose"
        raise self._refusal(f"No '{self._names(term)[0]}' gives {what} at the nodes", way)

    def _read_floor(self, part: Part) -> Floats:
        across = dict.fromkeys((part.dimensions.y, part.dimensions.x), slice(None))
        variable = self._files[part.holder].variables[part.name]
        floor = read_values(variable, across) * part.factor
        # With wetting and drying, a depth is negative on land, however much land there is.
        if variable.text("positive").lower() == "up" or not (floor > 0).any():
            floor = -floor
        return np.where(floor > 0, floor, np.nan)

    def _refusal(self, problem: str, way: str = "") -> ReadError:
        by_index = f"one level with --level-index 0 to {self._levels.size - 1}"
        text = f"They follow the terrain. {problem}. {way or 'Choose'} {by_index} in `hepta run`."
        return self._levels.refusal(text)


def stretching_curve(number: int, s: Floats, surface: float, bottom: float) -> Floats:
    """C(s) for `Vstretching` 1, 2 or 4 of ROMS, from `theta_s` and `theta_b`."""
    if number == 1:
        if surface <= 0:
            return s
        deep = np.tanh(surface * (s + 0.5)) / (2 * np.tanh(surface / 2)) - 0.5
        return (1 - bottom) * np.sinh(surface * s) / np.sinh(surface) + bottom * deep
    if surface <= 0 and number == 2:
        return s
    curve = (1 - np.cosh(surface * s)) / (np.cosh(surface) - 1) if surface > 0 else -(s**2)
    if bottom <= 0:
        return curve
    if number == 4:
        return np.expm1(bottom * curve) / -np.expm1(-bottom)
    share = 1 - s**2
    return share * curve + (1 - share) * (np.sinh(bottom * (s + 1)) / np.sinh(bottom) - 1)


def choose_vertical(
    nodes: Nodes,
    recipe: Recipe,
    described: Mapping[str, Description],
    files: Mapping[str, Container],
    settings: InputSettings,
    notes: list[Note],
) -> Vertical:
    """Choose the level to read, or the depths to interpolate to.

    Raises `ReadError`, with the choices, if there are several levels and none was chosen.
    """
    both = [levels_of(description) for description in described.values()][:2]
    levels = _shared(both[0], both[-1])
    column = settings.along == "depth"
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
            targets = _one_target(terrain, abs(settings.level or 0))
            axis = None
        unit = "hPa" if in_air else "m"
        at = "fixed levels" if column else f"{targets[0]:g} {unit}"
        text = f"{levels.size} terrain-following levels are interpolated to {at}"
        evidence = Evidence.CF if formula_terms(levels.label) else Evidence.PRODUCER
        notes.append(choice("level", text, evidence, "--level-index"))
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
    """Tell whether --level is a depth or pressure, and no fraction that labels a level."""
    if level is None or levels.values is None:
        return level is not None
    return (
        (abs(level) >= 1 and level not in levels.values)
        or (level > 0 and levels.values.max() <= 0)
        or np.abs(levels.values).max() > 1
    )


def _axis(depths: Floats, pressures: Floats | None) -> Axis:
    return Axis(depths, "m", None, 1.0, np.zeros(len(depths) - 1, bool), "depth", pressures)


def _usual_targets(terrain: Terrain) -> Floats:
    """Take the levels where the sea is deepest and at rest, or where the ground is at sea level."""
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
