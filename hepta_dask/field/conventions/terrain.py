"""Levels that follow the terrain, from CF's `formula_terms` or the parameters of ROMS and CROCO."""

import re
from collections.abc import Mapping

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.dimensions import long_dimensions
from hepta_dask.field.conventions.levels import Levels
from hepta_dask.field.conventions.masks import matching_part
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.recipe import Line, Part, Terrain
from hepta_dask.field.units import hectopascals, metres

_USUAL_NAMES = {
    "s": ("s_rho", "sc_r"),
    "c": ("Cs_r", "Cs_rho"),
    "depth_c": ("hc",),
    "a": ("theta_s",),
    "b": ("theta_b",),
    "depth": ("h",),
    "eta": ("zeta",),
}
_ROMS_FORMS = {1: "ocean_s_coordinate_g1", 2: "ocean_s_coordinate_g2"}
_CROCO_TRANSFORMS = {"new": 2, "sm09": 2, "old": 1, "sh94": 1}
"""By `VertCoordType`, which UCLA's ROMS has too."""


class TerrainFinder:
    """Gathers the terms of a vertical coordinate from the velocity's file and the grid files."""

    def __init__(self, levels: Levels, node: Part, files: Mapping[str, Container]) -> None:
        """`node` stands for any variable on the nodes, in the file of the levels."""
        self._levels, self._node, self._files = levels, node, files
        self._holders = [node.holder, *(key for key in files if key.startswith("grid"))]
        formula = levels.label.text("formula_terms") if levels.label else ""
        self._terms = {term.lower(): name for term, name in re.findall(r"(\w+):\s*(\S+)", formula)}
        self._standard_name = levels.label.standard_name if levels.label else ""
        self.floor: Part | None = None
        """Where the depth of the sea floor was found."""

    def terrain(self, rows: Line, columns: Line, notes: list[Note]) -> Terrain:
        """With no targets yet. Raises `ReadError` if a term is lacking."""
        if self._standard_name.startswith("atmosphere_"):
            return self._of_atmosphere()
        form, s = self._form(notes), self._numbers("sigma", "s")
        size = self._levels.size
        s = -np.abs(self._sized("s", s if s is not None else self._own_fractions(notes)))
        stretching, critical = s, 0.0
        if form != "ocean_sigma_coordinate":
            stretching = self._sized("C", self._stretching(form, s))
            critical = self._number("depth_c")
        self.floor = self._required_map("depth", "the depth of the sea floor")
        surface = self._map("eta", [self._node.holder])
        if not surface:
            text = "the velocity's files hold no sea surface height, so depths are for a flat one"
            notes.append(Note("level", text, warning=True))
        order, step = np.argsort(-s), np.abs(np.diff(s)).max() if size > 1 else 0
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
        if (number := self._numbers("Vtransform")) is not None and int(number[0]) in _ROMS_FORMS:
            return _ROMS_FORMS[int(number[0])]
        known = ("ocean_sigma_coordinate", "ocean_s_coordinate", *_ROMS_FORMS.values())
        if transform := self._croco_transform():
            return _ROMS_FORMS[transform]
        if self._standard_name in known:
            return self._standard_name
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
        values, size = self._levels.values, self._levels.size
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
        number = int(given[0]) if given is not None else 4 if self._croco_transform() == 2 else 1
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
            share = self._sized("b", self._numbers("b"))
            is_fraction = "ap" not in self._terms
            fixed = (
                self._sized("a", self._numbers("a")) * self._pressures("p0")
                if is_fraction
                else self._sized("ap", self._pressures("ap"))
            )
        else:
            raise self._refusal("No formula that is known here gives their pressures")
        surface = self._required_map("ps", "the surface pressure", [self._node.holder])
        order = np.argsort(fixed + 1000 * share)
        return Terrain(
            "pressure", order, fixed[order], share[order], 0.0, surface, reaches=(False, False)
        )

    def _names(self, term: str) -> list[str]:
        named = [self._terms[term]] if term in self._terms else []
        return [*named, *_USUAL_NAMES.get(term, ())] or [term]

    def _variable(self, term: str) -> StoredVariable | None:
        found = (self._files[it].find(name) for name in self._names(term) for it in self._holders)
        return next(
            (it for it in found if it and it.numeric and len(long_dimensions(it)) <= 1), None
        )

    def _numbers(self, *terms: str) -> Floats | None:
        """From a variable, or else from a global attribute, where CROCO keeps them."""
        for term in terms:
            variable = self._variable(term)
            values = read_values(variable).ravel() if variable else np.array([np.nan])
            if (np.abs(values) <= (1 if term == "s" else np.inf)).all():
                return values
            attributes = self._files[self._node.holder].attributes()
            for name in self._names(term):
                if np.asarray(attributes.get(name, "")).dtype.kind in "iuf":
                    return np.ravel(attributes[name]).astype(float)
        return None

    def _number(self, term: str) -> float:
        if (values := self._numbers(term)) is None:
            raise self._refusal(f"The file lacks their parameter '{self._names(term)[0]}'")
        return float(values[0])

    def _pressures(self, term: str) -> Floats:
        if not (variable := self._variable(term)):
            raise self._refusal(f"The file lacks their parameter '{self._names(term)[0]}'")
        return read_values(variable).ravel() * (hectopascals(variable.units) or 0.01)

    def _sized(self, term: str, values: Floats | None) -> Floats:
        if values is None or len(values) != self._levels.size:
            raise self._refusal(f"The term '{term}' of their formula has no value for each")
        return values

    def _map(self, term: str, holders: list[str]) -> Part | None:
        parts = (matching_part(it, self._node, self._files, holders) for it in self._names(term))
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
        floor = read_values(self._files[part.holder].variables[part.name], across) * part.factor
        floor = -floor if np.nanmedian(floor) < 0 else floor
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
