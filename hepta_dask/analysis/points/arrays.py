"""Points in a Dataset, a netCDF file or a Zarr store, in any of CF's sampling geometries."""

import math
import shutil
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points import base
from hepta_dask.analysis.points.dates import HUGE_TIME
from hepta_dask.analysis.points.headings import ColumnNames, find_columns, role_of
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.core.arrays import Array, Integers
from hepta_dask.core.locks import NETCDF_LOCK
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.sources.netcdf import open_netcdf
from hepta_dask.outputs.netcdf import opened_to_write

_DECLARED = {
    "lon": ("longitude", "X", ("degreeeast", "degreewest", "degreee", "degreew")),
    "lat": ("latitude", "Y", ("degreenorth", "degreesouth", "degreen", "degrees")),
    "x": ("projection_x_coordinate", "X", ()),
    "y": ("projection_y_coordinate", "Y", ()),
    "time": ("time", "T", ()),
}
"""The standard name, the axis and the units of each role."""


class _Parent(NamedTuple):
    """The dimension of the features that the elements of a ragged dimension belong to."""

    dimension: Hashable
    features_of: Callable[[Integers], Integers]
    """Gives the index of each element's feature, or -1."""


class ArrayPoints(base.Points):
    """Points in arrays: one for each element of the position and the time, broadcast together.

    In a ragged array, what belongs to a feature is repeated on each of its elements.
    """

    row_word = "point"
    lenient = True

    def __init__(
        self, dataset: xr.Dataset, settings: PointSettings, atlas: Atlas, path: Path | None = None
    ) -> None:
        """Find the points. With a `path`, the dataset is that file's, with times not decoded."""
        super().__init__(settings, atlas)
        self.name = str(path or self.name)
        self._dataset = dataset
        self._path = path
        try:
            self._names = _find_variables(dataset, settings, atlas.geometry.geographic)
            self._parents = _find_parents(dataset)
            self._sizes, self._aliases = self._find_dimensions()
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    @classmethod
    def from_path(cls, path: Path, settings: PointSettings, atlas: Atlas) -> "ArrayPoints":
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
        if not path.is_dir():
            # This refuses a truncated file, which the library would read.
            open_netcdf(str(path)).close()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=".*(consolidated|multiple fill values)")
                dataset = xr.open_dataset(path, engine="zarr" if path.is_dir() else None, **options)
        except (OSError, ValueError, KeyError) as error:
            raise ReadError(str(path), f"It cannot be read ({error}). Write it again.") from None
        return cls(dataset, settings, atlas, path)

    def tables(self) -> Iterator[pd.DataFrame]:
        """Yield the batches, with the variables that have a value for each point or its feature."""
        names = [name for name in self._dataset.variables if self._is_of_points(name)]
        return self._tables(names, decode=True)

    def joined(self, answers: base.Answers) -> xr.Dataset:
        dataset = self._dataset
        table = pd.concat(list(answers))
        shape = tuple(self._sizes.values())
        if self._path:
            dataset.load().close()
            dataset = dataset.assign({k: self._dated(k, v) for k, v in dataset.variables.items()})
        added = {
            name: (tuple(self._sizes), _plain(column).reshape(shape), base.ADDED[name])
            for name, column in table.items()
        }
        return dataset.rename_vars(base.rename_clashing_columns(dataset.variables)).assign(added)

    def write_netcdf(self, answers: base.Answers, path: Path) -> None:
        """Write a copy of a netCDF file, with more variables. Categories are CF flags."""
        clashes = base.ADDED.keys() & self._dataset.variables.keys()
        if self._path is None or self._path.is_dir() or not self._sizes or clashes:
            self.joined(answers).drop_encoding().to_netcdf(path)
            return
        shutil.copyfile(self._path, path)
        dimensions = tuple(map(str, self._sizes))
        row_shape = list(self._sizes.values())[1:]
        for answer, part in zip(answers, self._parts(), strict=True):
            with opened_to_write(path, "a") as file, NETCDF_LOCK:
                for name, column in answer.items():
                    values, flags = _as_numbers(column)
                    if name not in file.variables:
                        variable = file.createVariable(name, values.dtype, dimensions)
                        variable.setncatts(base.ADDED[name] | flags)
                    if len(values):
                        file[name][part] = values.reshape(-1, *row_shape)

    @property
    def _needed(self) -> list[Hashable]:
        return [self._names.x, self._names.y, *self._names.time.values()]

    def _position_tables(self) -> Iterator[pd.DataFrame]:
        return self._tables(self._needed, decode=False)

    def _find_columns(self, table: pd.DataFrame) -> ColumnNames:
        return self._names

    def _attributes(self, name: Hashable) -> Mapping[str, Any]:
        return self._dataset.variables[name].attrs

    def _find_dimensions(self) -> tuple[dict[Hashable, int], dict[Hashable, Hashable]]:
        """Find the dimensions of the points, and those that only stand for one of them.

        OceanSITES gives the longitude, the latitude and the time a dimension each.
        """
        variables = [self._dataset.variables[name] for name in self._needed]
        x, y = variables[:2]
        sizes: dict[Hashable, int] = {}
        # The variable with the most dimensions sets their order.
        for variable in sorted(variables, key=lambda variable: -variable.ndim):
            sizes.update(variable.sizes)
        ancestors = {parent.dimension for name in sizes for parent in self._lineage(name)}
        sizes = {name: size for name, size in sizes.items() if name not in ancestors}
        aliases: dict[Hashable, Hashable] = {}
        if set(x.dims) != set(y.dims) and x.ndim and y.ndim:
            own = {*x.dims, *y.dims}
            main = next((name for name in sizes if name not in own), x.dims[0])
            gridded = self._has_variable_on(own)
            if (gridded and x.size * y.size > 1) or not {x.size, y.size} <= {1, sizes[main]}:
                raise InputError(
                    f"'{self._names.x}' and '{self._names.y}' are the axes of a grid, not a list "
                    "of points. For a gridded quantity, make a composite."
                )
            aliases = dict.fromkeys(own - {main}, main)
        sizes = {name: size for name, size in sizes.items() if name not in aliases}
        self._require_link([name for name, size in sizes.items() if size > 1])
        return sizes, aliases

    def _require_link(self, dimensions: list[Hashable]) -> None:
        """Refuse to pair every place with every time, unless the file does so itself."""
        if len(dimensions) < 2 or self._has_variable_on(set(dimensions)):
            return
        if not any(name in dimensions for name in self._names.time.values()):
            raise InputError(
                f"Nothing says which of '{dimensions[0]}' goes with which of '{dimensions[1]}'. "
                "Give a variable CF's attribute sample_dimension or instance_dimension."
            )

    def _has_variable_on(self, dimensions: set[Hashable]) -> bool:
        return any(dimensions <= set(other.dims) for other in self._dataset.variables.values())

    def _lineage(self, dimension: Hashable) -> list[_Parent]:
        """List the features above a dimension, such as a profile and then its station."""
        found: list[_Parent] = []
        while dimension in self._parents and len(found) < len(self._parents):
            found.append(self._parents[dimension])
            dimension = found[-1].dimension
        return found

    def _is_of_points(self, name: Hashable) -> bool:
        """Tell whether a variable has one value for each point, or for each of their features."""
        dimensions = self._dataset.variables[name].dims
        if set(dimensions) <= {*self._sizes, *self._aliases}:
            return True
        main = next(iter(self._sizes), None)
        return any(dimensions == (parent.dimension,) for parent in self._lineage(main))

    def _parts(self) -> list[slice]:
        """Cut the first dimension into ranges."""
        length, *others = list(self._sizes.values()) or [1]
        step = max(base.BATCH_ROWS // max(math.prod(others), 1), 1)
        return [slice(first, min(first + step, length)) for first in range(0, max(length, 1), step)]

    def _tables(self, names: list[Hashable], decode: bool) -> Iterator[pd.DataFrame]:
        first = 0
        for part in self._parts():
            columns = {}
            for name in names:
                variable = self._on_points(self._dataset.variables[name], part)
                columns[name] = _as_cells(self._dated(name, variable) if decode else variable)
            rows = len(columns[names[0]])
            yield pd.DataFrame(columns, pd.RangeIndex(first, first + rows))
            first += rows

    def _on_points(self, variable: xr.Variable, part: slice) -> xr.Variable:
        """Give a variable one value for each point in a part of the first dimension."""
        if not self._sizes:
            return variable.squeeze()
        main = next(iter(self._sizes))
        sizes = self._sizes | {main: part.stop - part.start}
        indices = np.arange(part.start, part.stop)
        for parent in self._lineage(main):
            indices = np.where(indices < 0, -1, parent.features_of(indices))
            if variable.dims == (parent.dimension,):
                picked = xr.Variable(main, variable.values[indices], variable.attrs)
                orphans = xr.Variable(main, indices < 0)
                return (picked.where(~orphans) if orphans.any() else picked).set_dims(sizes)
        variable = variable.to_base_variable()
        single = [name for name in self._aliases if variable.sizes.get(name) == 1]
        variable = variable.squeeze(single)
        chosen = {name: part for name in variable.dims if self._aliases.get(name, name) == main}
        picked = variable.isel(chosen)
        dimensions = [self._aliases.get(name, name) for name in picked.dims]
        return xr.Variable(dimensions, picked.values, variable.attrs).set_dims(sizes)

    def _dated(self, name: Hashable, variable: xr.Variable) -> xr.Variable:
        """Decode the times of a file where xarray can. Fill values become no time."""
        attrs = dict(variable.attrs)
        if self.settings.time_units and name == self._names.time.get("date"):
            attrs["units"] = self.settings.time_units
        is_time = " since " in str(attrs.get("units")) and variable.dtype.kind in "iuf"
        if not (self._path and is_time):
            return variable
        values = variable.values
        unknown = np.abs(values.astype(float)) > HUGE_TIME
        if unknown.any():
            values = np.where(unknown, np.nan, values)
        coded = xr.Dataset({"coded": xr.Variable(variable.dims, values, attrs)})
        try:
            with warnings.catch_warnings(action="ignore"):
                dated = xr.decode_cf(coded, decode_timedelta=False).variables["coded"].load()
        except (ValueError, OverflowError):
            return variable
        return dated.where(np.isfinite(values)) if dated.dtype.kind == "O" else dated


def _find_variables(dataset: xr.Dataset, settings: PointSettings, geographic: bool) -> ColumnNames:
    """Take the user's word, then standard names and axes, then names, and last units."""
    x, y = ("lon", "lat") if geographic else ("x", "y")
    for option, role in {"lon": x, "lat": y, "time": "time"}.items():
        name = None if getattr(settings, option) else _declared(dataset, role)
        if name:
            settings = settings.model_copy(update={option: name})
    return find_columns(list(dataset.variables), settings, geographic)


def _declared(dataset: xr.Dataset, role: str) -> str | None:
    """Name the one variable that its attributes give a role, if there is one."""
    standard_name, axis, units = _DECLARED[role]
    variables = {str(name): variable for name, variable in dataset.variables.items()}

    def has_units(variable: xr.Variable) -> bool:
        text = str(variable.attrs.get("units", "")).lower()
        if role == "time":
            return " since " in text or variable.dtype.kind == "M"
        if text in ("degree", "degrees"):  # These name no side, unlike "degree_S".
            return False
        return text.replace("degrees", "degree").replace("_", "") in units

    def having(attribute: str, value: str) -> set[str]:
        return {name for name in variables if variables[name].attrs.get(attribute) == value}

    standard = having("standard_name", standard_name)
    on_axis = {name for name in having("axis", axis) if not units or has_units(variables[name])}
    named = {name for name in variables if role_of(name) == role}
    has_date = role == "time" and any(role_of(name) == "date" for name in variables)
    found = standard or on_axis
    if not (found or named or has_date):
        found = {name for name in variables if has_units(variables[name])}
    for tie_breaker in (on_axis, named):
        found = (found & tie_breaker) or found
    return found.pop() if len(found) == 1 else None


def _find_parents(dataset: xr.Dataset) -> dict[Hashable, _Parent]:
    """Follow the counts of contiguous ragged arrays, and the indices of indexed ones."""
    parents: dict[Hashable, _Parent] = {}
    for name, variable in dataset.variables.items():
        if variable.ndim != 1:
            continue
        samples = variable.attrs.get("sample_dimension", "obs" if name == "rowsize" else None)
        features = variable.attrs.get("instance_dimension")
        if samples in dataset.sizes and samples not in variable.dims:
            parents[samples] = _counted_parent(name, variable, dataset.sizes[samples])
        elif features in dataset.sizes:
            count = dataset.sizes[features]
            parents[variable.dims[0]] = _indexed_parent(name, variable, features, count)
    return parents


def _counted_parent(name: Hashable, counts: xr.Variable, samples: int) -> _Parent:
    ends = np.cumsum(np.nan_to_num(counts.values).clip(min=0), dtype=np.int64)
    if ends.max(initial=0) > samples:
        raise InputError(
            f"'{name}' counts {ends[-1]:,} elements, and there are {samples:,}. If the Dataset "
            f"was cut, correct '{name}' or drop it."
        )

    def features_of(rows: Integers) -> Integers:
        found = np.searchsorted(ends, rows, side="right")
        return np.where(found < len(ends), found, -1)

    return _Parent(counts.dims[0], features_of)


def _indexed_parent(name: Hashable, index: xr.Variable, dimension: Hashable, count: int) -> _Parent:
    features = np.nan_to_num(index.values, nan=-1).astype(np.int64).clip(min=-1)
    if features.max(initial=-1) >= count:
        raise InputError(
            f"'{name}' goes up to {features.max()}, and '{dimension}' has {count} elements. CF "
            "counts them from 0: correct it."
        )
    return _Parent(dimension, features.__getitem__)


def _as_cells(variable: xr.Variable) -> Any:
    """Flatten a variable. Text in netCDF is bytes, padded with spaces."""
    values = variable.values.ravel()
    if values.dtype.kind not in "SO":
        return values

    def cell(value: Any) -> Any:
        if isinstance(value, bytes):
            return value.decode(errors="replace").strip()
        return str(value) if hasattr(value, "calendar") else value

    return [cell(value) for value in values]


def _plain(column: pd.Series) -> Array:
    return column.to_numpy(str) if column.dtype == "category" else column.to_numpy()


def _as_numbers(column: pd.Series) -> tuple[Array, dict[str, Any]]:
    """Convert to types that classic netCDF has, with polarity's numbers as in eddies.nc."""
    if column.dtype == "category":
        least = -1 if column.name == "polarity" else 0
        names = column.cat.categories
        flags = np.arange(least, least + len(names), dtype=np.int8)
        return flags[column.cat.codes], {"flag_values": flags, "flag_meanings": " ".join(names)}
    return column.to_numpy({"b": "i1", "i": "i4", "f": "f4"}[column.dtype.kind]), {}
