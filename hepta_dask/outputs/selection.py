"""Applying criteria to the datasets of a result, a chunk at a time."""

import math
import reprlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array, Booleans
from hepta_dask.core.categories import Kind, Polarity
from hepta_dask.core.geometry import coordinate_names, is_between
from hepta_dask.errors import InputError
from hepta_dask.outputs import period, ragged
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.outputs.format import EVENTS, OBS, TRAJECTORY, is_geographic, position_names
from hepta_dask.outputs.kinds import DatasetKind
from hepta_dask.outputs.lazy import Rows, subset

Datasets = Callable[[str], xr.Dataset]
"""From the name of a dataset to its stored form."""
Test = Callable[[xr.Dataset], Booleans]
"""From a chunk to which of its trajectories, or observations, pass."""

_IDS = {"tracks": "track_id", "eddies": "eddy_id", "axes": "axis_id"}
_EDDY_CRITERIA = ("min_amplitude", "min_retention", "min_radius", "max_radius", "eddy_id")
_AXIS_CRITERIA = ("kind", "polarity", "region", "polygon", "start", "end", "axis_id")
_METRES_PER_KM = 1000.0
_FLOAT32_SLACK = 1e-6


class Selection:
    """Criteria, and the datasets that they apply to.

    `source` gives those that are selected from, and `whole` those of the run.
    """

    def __init__(self, criteria: Criteria, source: Datasets, whole: Datasets) -> None:
        self.criteria = criteria
        self.source = source
        self.whole = whole

    def __str__(self) -> str:
        given = self.criteria.model_dump(exclude_none=True)
        return ", ".join(f"{name}={reprlib.repr(value)}" for name, value in given.items())

    def check(self, main: str) -> None:
        """Refuse criteria that make no sense for this run, whose main dataset is named."""
        given = self.criteria.model_dump(exclude_none=True)
        if main == "axes" and (others := [name for name in given if name not in _AXIS_CRITERIA]):
            raise InputError(
                f"Vertical axes cannot be selected by {others[0]}. Use any of: "
                f"{', '.join(_AXIS_CRITERIA)}."
            )
        if given.keys() & _EDDY_CRITERIA:
            self.whole("eddies")  # Raises if the run has none.
        if "min_retention" in given:
            self.whole("retention")
        for dataset, name in _IDS.items():
            if name in given:
                _require_ids(self.whole(dataset), name, given[name])
        if self.criteria.polygon:
            _polygon_test(self.criteria.polygon, self.whole(main))
        period.time_limits(self.whole(main)["time"].attrs, self.criteria.start, self.criteria.end)

    def apply(self, kind: DatasetKind, selected: Datasets) -> xr.Dataset:
        """Narrow one dataset. One that has an owner follows the owner as `selected` gives it."""
        dataset = self.source(kind.name)
        if kind.rows == "other":
            return dataset
        if kind.rows == "maps":
            return _cut_maps(dataset, self.criteria)
        if not kind.owner:
            return _keep_passing(dataset, list(self._tests(kind.name, dataset)))
        ids = _read_in_chunks(selected(kind.owner), "id")
        if kind.rows == "events":
            return _events_of(dataset, IdSet(ids), kind.owner_ids)
        tests = [_among(kind.owner_ids[0], ids)]
        if kind.dated:
            limits = period.time_limits(
                dataset["time"].attrs, self.criteria.start, self.criteria.end
            )
            tests.insert(0, _during(*limits))
        return _keep_passing(dataset, tests)

    def _tests(self, name: str, dataset: xr.Dataset) -> Iterator[Test]:
        """Yield the tests of the trajectories of a dataset.

        The cheap ones come first, since a chunk is left as soon as nothing in it remains.
        """
        criteria = self.criteria
        if name == "eddies":
            yield from self._eddy_tests(self.source)
            if criteria.kind == "hyperbolic":
                yield lambda chunk: np.zeros(ragged.length(chunk), bool)
            if criteria.polarity:
                yield _equal("polarity", Polarity[criteria.polarity.upper()])
            if criteria.track_id is not None:
                yield _at_some_time([_among("track_id", [criteria.track_id])])
        else:
            if (ids := getattr(criteria, _IDS[name])) is not None:
                yield _among("id", [ids])
            if criteria.kind:
                yield _equal("kind", Kind[criteria.kind.upper()])
            if tests := list(self._eddy_tests(self.whole)):
                eddies = _keep_passing(self.whole("eddies"), tests)
                yield _among("id", _read_in_chunks(eddies, "track_id"))
        if (criteria.min_lifetime, criteria.max_lifetime) != (None, None):
            limits = criteria.min_lifetime, criteria.max_lifetime
            yield lambda chunk: _between(chunk["lifetime"].values, *limits)
        if tests := list(self._observation_tests(dataset)):
            yield _at_some_time(tests)

    def _eddy_tests(self, datasets: Datasets) -> Iterator[Test]:
        """Yield the tests of what only eddies have, for the eddies among some datasets."""
        criteria = self.criteria
        if criteria.eddy_id is not None:
            yield _among("id", [criteria.eddy_id])
        amplitude = criteria.min_amplitude
        if amplitude is not None:
            yield lambda chunk: _between(_mean(chunk, "amplitude"), amplitude, None, _FLOAT32_SLACK)
        if criteria.min_retention is not None:
            yield _among("id", _ids_that_retain(datasets("retention"), criteria.min_retention))
        if (criteria.min_radius, criteria.max_radius) != (None, None):
            limits = criteria.min_radius, criteria.max_radius
            yield lambda chunk: _between(mean_radius(chunk) / _METRES_PER_KM, *limits)

    def _observation_tests(self, dataset: xr.Dataset) -> Iterator[Test]:
        """Yield the tests that one and the same observation must pass."""
        criteria = self.criteria
        if criteria.start or criteria.end:
            yield _during(*period.time_limits(dataset["time"].attrs, criteria.start, criteria.end))
        if criteria.region:
            yield from _region_tests(criteria.region, is_geographic(dataset))
        if criteria.polygon:
            yield _polygon_test(criteria.polygon, dataset)
        if criteria.polarity and OBS in dataset["polarity"].dims:
            yield _equal("polarity", Polarity[criteria.polarity.upper()])


class IdSet:
    """A set of ids at one byte for each up to the greatest. No id, which is -1, is never in it."""

    def __init__(self, parts: Iterable[Array | list[int]]) -> None:
        self._held = np.zeros(1, bool)
        for part in parts:
            ids = np.asarray(part, np.int64)
            missing = ids.max(initial=0) + 2 - len(self._held)
            if missing > 0:  # At least double it.
                self._held = np.pad(self._held, (0, max(missing, len(self._held))))
            self._held[ids[ids >= 0]] = True

    def holds(self, ids: Array) -> Booleans:
        """Tell which ids are in the set.

        The last entry is never set. It answers for -1, and for ids beyond the greatest.
        """
        return self._held[np.minimum(ids, len(self._held) - 1)]


def _read_in_chunks(dataset: xr.Dataset, name: str) -> Iterator[Array]:
    """Read one variable a chunk at a time."""
    column = dataset.variables[name]
    for first in range(0, len(column), ragged.CHUNK_ROWS):
        yield column[first : first + ragged.CHUNK_ROWS].values


def _ids_that_retain(retention: xr.Dataset, least: float) -> Iterator[Array]:
    """Yield, in parts, the ids of the eddies that keep this share of their water or more."""
    shares = _read_in_chunks(retention, "mean_retention")
    for ids, share in zip(_read_in_chunks(retention, "id"), shares, strict=True):
        yield ids[_between(share, least, None, _FLOAT32_SLACK)]


def _require_ids(dataset: xr.Dataset, name: str, ids: list[int]) -> None:
    """Refuse ids that the run lacks. They count from 0 through the whole run."""
    count = ragged.length(dataset)
    if wrong := [one for one in ids if not 0 <= one < count]:
        known = f"They go from 0 to {count - 1}" if count else "It has none"
        raise InputError(f"This run has no {name.replace('_', ' ')} {wrong[0]}. {known}.")


def _keep_passing(dataset: xr.Dataset, tests: list[Test]) -> xr.Dataset:
    """Keep the trajectories that pass all the tests."""
    if not tests or not ragged.length(dataset):
        return dataset
    trajectories = Rows()
    observations = Rows()
    for chunk in ragged.chunks(dataset):
        keep = _all_of(tests, chunk, TRAJECTORY)
        trajectories.extend(keep)
        observations.extend(np.repeat(keep, chunk["rowsize"].values))
    return subset(dataset, {TRAJECTORY: trajectories, OBS: observations})


def _events_of(events: xr.Dataset, ids: IdSet, columns: tuple[str, ...]) -> xr.Dataset:
    """Keep the events that have one of the ids in either of two columns."""
    rows = Rows()
    for chunk in ragged.chunks(events):
        rows.extend(ids.holds(chunk[columns[0]].values) | ids.holds(chunk[columns[1]].values))
    return subset(events, {EVENTS: rows})


def _all_of(tests: list[Test], chunk: xr.Dataset, dimension: str) -> Booleans:
    keep = np.ones(chunk.sizes[dimension], bool)
    for test in tests:
        if keep.any():
            keep &= test(chunk)
    return keep


def _at_some_time(tests: list[Test]) -> Test:
    """Make a test of trajectories: whether one of their observations passes all of these."""
    return lambda chunk: ragged.sum_each(chunk, _all_of(tests, chunk, OBS)) > 0


def _equal(name: str, value: int) -> Test:
    return lambda chunk: chunk[name].values == value


def _during(low: float, high: float) -> Test:
    def test(chunk: xr.Dataset) -> Booleans:
        times = chunk["time"].values
        return (times >= low) & (times < high)

    return test


def _among(name: str, parts: Iterable[Array | list[int]]) -> Test:
    ids = IdSet(parts)
    return lambda chunk: ids.holds(chunk[name].values)


def _between(values: Array, low: float | None, high: float | None, slack: float = 1e-9) -> Booleans:
    """Tell which values are within limits.

    With `slack`, a lifetime of one day is one day also after rounding in its times.
    """
    low = -math.inf if low is None else low * (1 - slack)
    high = math.inf if high is None else high * (1 + slack)
    return (values >= low) & (values <= high)


def mean_radius(chunk: xr.Dataset) -> Array:
    """Average the speed radius of each eddy, in metres."""
    return _mean(chunk, "speed_radius")


def _mean(chunk: xr.Dataset, name: str) -> Array:
    return ragged.sum_each(chunk, chunk[name].values) / chunk["rowsize"].values


def _polygon_test(wkt: str, dataset: xr.Dataset) -> Test:
    from hepta_dask.outputs.polygons import Area

    x, y = position_names(dataset)
    area = Area(wkt, is_geographic(dataset))
    return lambda chunk: area.holds(chunk[x].values, chunk[y].values)


def _region_tests(region: tuple[float, float, float, float], geographic: bool) -> Iterator[Test]:
    """Yield the tests of a box, which runs eastward from its western side."""
    west, east, south, north = region
    x, y = coordinate_names(geographic)
    yield lambda chunk: _between(chunk[y].values, south, north, 0.0)
    yield lambda chunk: is_between(chunk[x].values, west, east, geographic)


def _cut_maps(maps: xr.Dataset, criteria: Criteria) -> xr.Dataset:
    """Cut maps to the period and the region. Nothing is read but their coordinates.

    On a curvilinear grid, the rows and the columns that have a point in the region stay.
    """
    low, high = period.time_limits(maps["time"].attrs, criteria.start, criteria.end)
    maps = maps.isel(time=slice(*np.searchsorted(maps["time"].values, [low, high])))
    if criteria.region is None:
        return maps
    west, east, south, north = criteria.region
    x, y = (maps.variables[name] for name in position_names(maps))
    across = is_between(x.values, west, east, is_geographic(maps))
    up = (y.values >= south) & (y.values <= north)
    if x.ndim == 2:
        inside = across & up
        across = np.any(inside, axis=0)
        up = np.any(inside, axis=1)
    columns = np.flatnonzero(across)
    if across.size and across[0] and across[-1]:  # Begin at the western side, before the seam.
        columns = np.roll(columns, -across.argmin())
    return maps.isel({y.dims[0]: np.flatnonzero(up), x.dims[-1]: columns})
