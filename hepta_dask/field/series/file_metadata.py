"""What indexing learns of one file: its times, its version, and whether its grid fits."""

import hashlib
import math
from collections.abc import Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.containers.headers import digest_of_headers, headers_of
from hepta_dask.field.containers.netcdf import is_chunked_netcdf
from hepta_dask.field.containers.sources import Datasets, open_source, stamp_of
from hepta_dask.field.containers.versions import Stamp
from hepta_dask.field.conventions.dating import Dater
from hepta_dask.field.conventions.dimensions import role_of
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.conventions.periods import StatedPeriods
from hepta_dask.field.conventions.stated import coverage_of
from hepta_dask.field.conventions.times import Times, may_reach
from hepta_dask.field.limits import check_declared_size
from hepta_dask.field.series.schema import FileSchema, GridCheck, Schemas, names_read


class ScanRequest(NamedTuple):
    """What to look for in each file."""

    schemas: Schemas
    start: tuple[int, ...] = ()
    end: tuple[int, ...] = ()
    """Dates, from the year on. A file that lies outside them is not worth a checksum."""
    snapshots: Mapping[str, list[int]] | None = None
    """If given, the positions in each file of which digests are wanted, in place of its version."""


class FileMetadata(NamedTuple):
    """One indexed file."""

    stamp: Stamp
    """With no version if the file seemed to be of no use."""
    times: dict[str, Times]
    """For each role that the file holds."""
    mismatch: str | None = None
    """How its grid differs from the expected one."""
    digests: tuple[str, ...] = ()
    periods: StatedPeriods | None = None
    """Of a scalar's maps, by their stored positions."""

    @property
    def source(self) -> str:
        return self.stamp.source


def read_metadata(source: str, request: ScanRequest, datasets: Datasets) -> FileMetadata:
    """Open one file, read its coordinates, and take its version. Nothing else touches each file."""
    times: dict[str, Times] = {}
    shared: dict[object, Times] = {}
    digests: tuple[str, ...] = ()
    mismatch, time, periods, bytes_read = None, None, None, 0
    with closing(open_source(source, datasets)) as container:
        grid = GridCheck(container)
        for role, expected in request.schemas.items():
            if not (variable := container.variables.get(expected.name)):
                continue
            check_declared_size(variable)
            along = _snapshot_dimensions(container, variable, expected)
            key = expected.time_variable, tuple(along), variable.text("cell_methods")
            if key not in shared:
                dater = Dater(container, variable, along, dict(expected.picks), expected.time_rule)
                found = dater.times(
                    expected.time_variable, next(iter(along), expected.time_dimension)
                )
                if expected.time_rule.periods:
                    found, periods = dater.with_periods(found, expected.time_variable)
                if not found.dated:
                    found = found._replace(coverage=coverage_of(container))
                shared[key] = dater.without_empty_versions(found)
            times[role] = shared[key]
            time = expected.time_dimension if along in ([], [expected.time_dimension]) else None
            mismatch = mismatch or grid.mismatch(variable, along, expected)
            nodes = math.prod(sorted(expected.sizes.values())[-2:])
            bytes_read = max(bytes_read, len(times[role].values) * nodes * variable.dtype.itemsize)
            for position in request.snapshots[source] if request.snapshots else ():
                digests += (_digest(variable, along, position, expected, grid.reversed_along),)
        headers = _headers(container, [expected.name for expected in request.schemas.values()])
    stamp = Stamp(source)
    wanted = any(may_reach(it, request.start, request.end) for it in shared.values())
    if wanted and not request.snapshots:
        stamp = stamp_of(source, names_read(request.schemas), time, bytes_read, datasets)
    stamp = stamp._replace(reversed_along=grid.reversed_along, headers=headers)
    return FileMetadata(stamp, times, mismatch, digests, periods)


def _headers(container: Container, names: list[str]) -> str:
    if not any(map(is_chunked_netcdf, map(container.variables.get, names))):
        return ""
    return digest_of_headers(headers_of(container, names))


def _snapshot_dimensions(
    container: Container, variable: StoredVariable, expected: FileSchema
) -> list[str]:
    """Those of the first file, or others that are surely time."""
    rest = [
        name for name, size in variable.sizes.items() if size != 1 and name not in expected.sizes
    ]
    return [it for it in rest if it == expected.time_dimension or role_of(container, it) == "time"]


def _digest(
    variable: StoredVariable,
    along: list[str],
    position: int,
    expected: FileSchema,
    reversed_along: tuple[str, ...],
) -> str:
    """Of one snapshot, at its first, middle and last level. Empty if all of that is missing."""
    places = np.unravel_index(position, [variable.sizes[name] for name in along]) if along else ()
    selection: dict[str, int | slice] = dict(expected.picks)
    selection |= dict(zip(along, map(int, places), strict=True))
    spanned = [name for name in expected.sizes if name not in selection]
    if len(spanned) > 2:
        level = min(spanned, key=lambda name: expected.sizes[name])
        selection[level] = slice(None, None, max((expected.sizes[level] - 1) // 2, 1))
    selection = {name: selection.pop(name, slice(None)) for name in spanned} | selection
    values = read_values(variable, selection).astype(np.float32)
    values = np.flip(values, tuple(k for k, name in enumerate(spanned) if name in reversed_along))
    if np.isnan(values).all():
        return ""
    return hashlib.sha256(np.nan_to_num(values + 0, nan=np.inf).tobytes()).hexdigest()[:32]
