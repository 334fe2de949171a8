"""What indexing learns of one file: its times, its version, and whether its grid fits."""

import math
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.containers.sources import Datasets, open_source, stamp_of
from hepta_dask.field.containers.versions import Stamp
from hepta_dask.field.conventions.dimensions import long_dimensions
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.conventions.times import Times, may_reach, read_times
from hepta_dask.field.limits import check_declared_size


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
    """The masks that are read from the same file."""


Schemas = Mapping[str, FileSchema]
"""By role, or by the key of a grid file."""


class ScanRequest(NamedTuple):
    """What to look for in each file."""

    schemas: Schemas
    start: tuple[int, ...] = ()
    end: tuple[int, ...] = ()
    """Dates, from the year on. A file that lies outside them is not worth a checksum."""


class FileMetadata(NamedTuple):
    """One indexed file."""

    stamp: Stamp
    """With no version if the file seemed to be of no use."""
    times: dict[str, Times]
    """For each role that the file holds."""
    mismatch: str | None = None
    """How its grid differs from the expected one."""

    @property
    def source(self) -> str:
        return self.stamp.source


def sample_coordinates(
    coordinates: Iterable[StoredVariable | None], time: str | None
) -> tuple[CoordinateSample, ...]:
    """A 1-D coordinate whole, and the middle row and column of a 2-D one."""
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


def names_read(schemas: Schemas) -> list[str]:
    """Every variable that indexing or reading touches."""
    names = set()
    for expected in schemas.values():
        names |= {expected.name, expected.time_variable, *expected.beside}
        names |= {sample.name for sample in expected.samples}
    return sorted(filter(None, names))


def read_metadata(source: str, request: ScanRequest, datasets: Datasets) -> FileMetadata:
    """Open one file, read its coordinates, and take its version. Nothing else touches each file."""
    times: dict[str, Times] = {}
    mismatch, bytes_read = None, 0
    with closing(open_source(source, datasets)) as container:
        checked: set[str] = set()
        clocks: dict[tuple[str | None, int], Times] = {}
        for role, expected in request.schemas.items():
            if variable := container.variables.get(expected.name):
                check_declared_size(variable)
                key = expected.time_variable, variable.sizes.get(expected.time_dimension or "", 1)
                times[role] = clocks[key] = clocks.get(key) or _times(container, *key)
                mismatch = mismatch or _mismatch(container, variable, expected, checked)
                nodes = math.prod(sorted(expected.sizes.values())[-2:])
                bytes_read = max(bytes_read, key[1] * nodes * variable.dtype.itemsize)
    if not any(may_reach(it, request.start, request.end) for it in clocks.values()):
        return FileMetadata(Stamp(source), times, mismatch)
    stamp = stamp_of(source, names_read(request.schemas), bytes_read, datasets)
    return FileMetadata(stamp, times, mismatch)


def _times(container: Container, name: str | None, steps: int) -> Times:
    variable = container.variables.get(name or "")
    if not variable or not steps:
        return Times(np.full(steps, np.nan))
    times = read_times(variable)
    if len(times.values) != steps:
        problem = f"'{name}' has {len(times.values)} times for {steps} snapshots. Check --time."
        raise ReadError(container.source, problem)
    return times


def _mismatch(
    container: Container, variable: StoredVariable, expected: FileSchema, checked: set[str]
) -> str | None:
    sizes = {name: variable.sizes[name] for name in long_dimensions(variable)}
    sizes.pop(expected.time_dimension or "", None)
    difference = None
    if sizes != expected.sizes:
        difference = f"'{variable.name}' is {_shape(sizes)} against {_shape(expected.sizes)}"
    for name in (*expected.beside, *(sample.name for sample in expected.samples)):
        if name not in container.variables:
            difference = difference or f"it has no '{name}'"
    for sample in expected.samples:
        if not difference and (key := f"{sample.name}/{sample.along}") not in checked:
            checked.add(key)
            difference = _departure(container.variables[sample.name], sample)
    return difference and (
        f"its grid differs from that of {expected.reference}: {difference}. "
        "Give the files of one product at a time."
    )


def _shape(sizes: Mapping[str, int]) -> str:
    return " × ".join(f"{size} {name}" for name, size in sizes.items())


def _departure(variable: StoredVariable, sample: CoordinateSample) -> str | None:
    values = read_values(variable, {sample.along: slice(None), **sample.at})
    if values.size != sample.values.size:
        return f"'{sample.name}' has another shape"
    apart = np.abs(values - sample.values)
    if sample.at:  # Models leave 0 or -1 over land, and where that is can change between runs.
        apart[np.isin(values, (0, -1)) | np.isin(sample.values, (0, -1))] = 0
    if (apart > sample.tolerance).any():
        return f"'{sample.name}' is off by up to {np.nanmax(apart):.4g}"
    return None
