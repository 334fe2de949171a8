"""What the files of one series must share, and how one differs from it."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.core.wording import listing
from hepta_dask.field.describe.description import Description, formula_terms
from hepta_dask.field.describe.dimensions import long_dimensions, meaning
from hepta_dask.field.describe.levels import levels_of
from hepta_dask.field.describe.names import follows_grid
from hepta_dask.field.describe.producers import every
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, StoredVariable
from hepta_dask.field.sources.packing import read_text, read_values
from hepta_dask.field.time.dating import TimeRule
from hepta_dask.field.units import hectopascals, metres

_LABEL = re.compile(r"z|depth[tuvw]?|[op]?lev(el)?|ens(emble)?|member|number|realization")
_DIRECTION = "direction"


class CoordinateSample(NamedTuple):
    """One line of a coordinate, which every file must repeat but for rounding."""

    name: str
    along: str
    at: dict[str, int]
    values: Floats
    tolerance: float


class FileSchema(NamedTuple):
    """What a file that holds one variable must look like."""

    name: str
    reference: str
    """The file that the rest were taken from."""
    sizes: dict[str, int]
    """The dimensions longer than 1, but for time."""
    samples: tuple[CoordinateSample, ...]
    time_dimension: str | None = None
    time_variable: str | None = None
    beside: tuple[str, ...] = ()
    """The masks that are read from the same file, and the surface of terrain-following levels."""
    time_rule: TimeRule = TimeRule()
    picks: tuple[tuple[str, int], ...] = ()
    labels: tuple[tuple[str, float | str], ...] = ()
    """Its one ensemble member and its one level, by the variables that hold them."""
    declared: tuple[tuple[str, str, Any], ...] = ()
    """Its `declarations`: a variable, its attribute or "" for its numbers, and the value."""


Schemas = Mapping[str, FileSchema]
"""By role, or by the key of a grid file."""


def sample_coordinates(
    coordinates: Iterable[StoredVariable | None], time: str | None
) -> tuple[CoordinateSample, ...]:
    """Sample a 1-D coordinate whole, and the middle row and column of a 2-D one."""
    found = []
    for variable in filter(None, coordinates):
        spanned = [name for name in long_dimensions(variable) if name != time]
        for along in spanned or list(variable.sizes)[:1]:
            at = {name: variable.sizes[name] // 2 for name in spanned if name != along}
            values = read_values(variable, {along: slice(None), **at})
            known = values[np.isfinite(values)]
            step = np.quantile(np.abs(np.diff(known)), 0.1) if len(known) > 1 else 0.1
            tolerance = max(0.02 * step, 5e-7 * np.abs(known).max(initial=0), 1e-4 * bool(at))
            found.append(CoordinateSample(variable.name, along, at, values, float(tolerance)))
    return tuple(found)


def single_labels(
    container: Container, variable: StoredVariable
) -> tuple[tuple[str, float | str], ...]:
    """Find the member and the level of a variable that has only one, where the file states them."""
    linked = {*variable.text("coordinates").split(), *variable.sizes}

    def is_label(other: StoredVariable) -> bool:
        """Tell whether a scalar variable labels this one.

        One that the variable does not link to may be a diagnostic, as a storm's pressure is.
        """
        if other.name in linked:
            return True
        is_declared = other.standard_name in ("depth", "realization") and not other.sizes
        return is_declared or bool(_LABEL.fullmatch(other.name.lower()))

    return tuple(
        (name, value)
        for name, other in container.variables.items()
        if other.sizes.keys() <= variable.sizes.keys()
        and is_label(other)
        and meaning(other) in ("member", "level")
        and (value := _label(other)) is not None
    )


def _label(variable: StoredVariable | None) -> float | str | None:
    """Read a variable's one value, if it has just one. Lengths are in metres, pressures in hPa."""
    if variable is None or math.prod(variable.sizes.values()) != 1:
        return None
    if not variable.numeric:
        return str(read_text(variable, {}).item())
    scale = metres(variable.units) or hectopascals(variable.units) or 1
    value = read_values(variable).item() * scale
    return None if math.isnan(value) else value


def declarations(
    described: Description, settings: InputSettings
) -> tuple[tuple[str, str, Any], ...]:
    """List what places the nodes and turns the components, and is read from one file alone."""
    container, variable, _, coordinates, mapping, levels = described
    found: list[tuple[str, str, Any]] = []
    is_projected = mapping and coordinates and meaning(coordinates.x) != "lon"
    if mapping and is_projected and mapping.name in container.variables:
        found += [(mapping.name, name, value) for name, value in mapping.parameters.items()]
    may_bend = is_projected or not coordinates or len(long_dimensions(coordinates.x)) > 1
    if may_bend and not settings.components and (direction := _stated(variable, _DIRECTION)):
        found.append((variable.name, _DIRECTION, direction))
    if levels and settings.level_index is None and levels_of(described).follow_terrain:
        names = [*formula_terms(levels).values(), "Vtransform"]
        names += [name for _, name in every("terms")]
        for term in filter(None, map(container.variables.get, dict.fromkeys(names))):
            if term.numeric and set(long_dimensions(term)) <= set(levels.sizes):
                found.append((term.name, "", _stated(term, "")))
    return tuple(found)


def _stated(variable: StoredVariable, attribute: str) -> Any:
    """Read an attribute, the direction of a component, or for "" the variable's numbers."""
    if attribute == _DIRECTION:
        said = follows_grid(variable)
        return said and ("along the grid" if said[0] else "east or north")
    return variable.attributes.get(attribute) if attribute else read_values(variable).tolist()


def _agree(one: Any, other: Any) -> bool:
    try:
        ours, theirs = (np.ravel(values).astype(float) for values in (one, other))
    except ValueError:
        return str(one).strip() == str(other).strip()
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-5, 1e-7, equal_nan=True)


def names_read(schemas: Schemas) -> list[str]:
    """List every variable that indexing or reading touches."""
    names = set()
    for expected in schemas.values():
        names |= {expected.name, expected.time_variable, *expected.beside}
        names |= {sample.name for sample in expected.samples}
    return sorted(filter(None, names))


class GridCheck:
    """Compares one file with the schemas of the variables that it holds."""

    def __init__(self, container: Container) -> None:
        self._container = container
        self._checked: set[tuple[str, str]] = set()
        self.reversed_along: tuple[str, ...] = ()
        """The dimensions that must be read backward for the file to fit."""

    def mismatch(
        self, variable: StoredVariable, along: list[str], expected: FileSchema
    ) -> str | None:
        """Say how a variable differs, if it does. `along` are the dimensions of its snapshots."""
        sizes = {
            name: variable.sizes[name] for name in long_dimensions(variable) if name not in along
        }
        needed = (*expected.beside, *(sample.name for sample in expected.samples))
        if sizes != expected.sizes:
            difference = f"'{variable.name}' is {_shape(sizes)} against {_shape(expected.sizes)}"
        elif absent := [name for name in needed if name not in self._container.variables]:
            difference = f"it has no '{absent[0]}'"
        elif not (difference := self._departure_any_way_round(expected)):
            return self.other_label(expected) or self._other_declaration(expected)
        return (
            f"its grid differs from that of {expected.reference}: {difference}. "
            "Give the files of one product at a time."
        )

    def other_label(self, expected: FileSchema) -> str | None:
        """Say how the single level or member differs, if it does."""
        for name, usual in expected.labels:
            label = self._container.variables.get(name)
            if label is None or (value := _label(label)) in (None, usual):
                continue
            kind = meaning(label) or "level"
            if kind == "level" and _are_one_level(value, usual):
                continue
            return (
                f"its '{name}' is {value}, and that of {expected.reference} is {usual}. "
                f"Give the files of one {kind} at a time."
            )
        return None

    def _other_declaration(self, expected: FileSchema) -> str | None:
        for name, attribute, usual in expected.declared:
            variable = self._container.variables.get(name)
            value = _stated(variable, attribute) if variable else None
            if value is not None and not _agree(value, usual):
                what = f"the {attribute} of its '{name}'" if attribute else f"its '{name}'"
                return (
                    f"{what} is {_shown(value)}, and in {expected.reference} it is "
                    f"{_shown(usual)}. Give the files of one product at a time."
                )
        return None

    def _departure_any_way_round(self, expected: FileSchema) -> str:
        """Say how coordinates depart from the expected, unless they fit with axes reversed."""
        samples = [
            sample
            for sample in expected.samples
            if (sample.name, sample.along) not in self._checked
        ]
        settled = {along for _, along in self._checked}
        self._checked |= {(sample.name, sample.along) for sample in samples}
        if not (difference := self._departure(samples, self.reversed_along)):
            return ""
        free = sorted({sample.along for sample in samples} - settled)
        for more in (names for count in (1, 2, 3) for names in combinations(free, count)):
            if not self._departure(samples, self.reversed_along + more):
                self.reversed_along += more
                return ""
        return difference

    def _departure(self, samples: list[CoordinateSample], backward: tuple[str, ...]) -> str:
        for sample in samples:
            at = {name: -1 - k if name in backward else k for name, k in sample.at.items()}
            values = read_values(
                self._container.variables[sample.name], {sample.along: slice(None), **at}
            )
            if values.size != sample.values.size:
                return f"'{sample.name}' has another shape"
            values = np.flip(values) if sample.along in backward else values
            apart = np.abs(values - sample.values)
            if at:  # Models leave 0 or -1 over land, and where that is can change between runs.
                apart[np.isin(values, (0, -1)) | np.isin(sample.values, (0, -1))] = 0
            if (apart > sample.tolerance).any():
                return f"'{sample.name}' is off by up to {np.nanmax(apart):.4g}"
        return ""


def _are_one_level(one: object, other: object) -> bool:
    """But for rounding, and for whether they count up or down."""
    if not (isinstance(one, float) and isinstance(other, float)):
        return False
    return math.isclose(abs(one), abs(other), rel_tol=0.01, abs_tol=0.02)


def _shown(value: Any) -> str:
    return listing((str(item)[:60] for item in np.ravel(value)), 3)


def _shape(sizes: Mapping[str, int]) -> str:
    return " × ".join(f"{size} {name}" for name, size in sizes.items())
