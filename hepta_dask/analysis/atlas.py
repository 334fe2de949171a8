"""The eddies of a result, as every analysis walks through them.

They come in series of whole eddies, filled and smoothed on request, and with their drift.
"""

import bisect
import math
import numbers
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial

import numpy as np
import xarray as xr

from hepta_dask.analysis.snapshots import Snapshots, in_days
from hepta_dask.core.arrays import Array, Booleans, Floats, Integers, starts_of
from hepta_dask.core.geometry import shortest
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.field.units import DAY
from hepta_dask.kernels.analysis.polygons import Outlines, Topology
from hepta_dask.kernels.analysis.smoothing import smooth
from hepta_dask.outputs import ragged
from hepta_dask.outputs.domain import Coverage, geometry_of
from hepta_dask.outputs.filling import Filling, fill_absences
from hepta_dask.outputs.format import OBS, TRAJECTORY
from hepta_dask.outputs.lazy import lazy_variable
from hepta_dask.outputs.reader import OutputView

DERIVED = {
    "drift_u": ("f4", {"long_name": "eastward velocity of the centre", "units": "m s-1"}),
    "drift_v": ("f4", {"long_name": "northward velocity of the centre", "units": "m s-1"}),
    "filled": ("i1", {"long_name": "1 if the row is interpolated, and 0 if it is observed"}),
}
"""The type and attributes of the columns that a series adds to those in the file."""

CHUNK_ROWS = 2**15
"""Observations that are held at once. With their contours they take about 25 MB."""


class Series:
    """Columns with a value for each row, each computed when it is first asked for.

    Observations are smoothed first, so that they have the same values with and without filling.
    """

    def __init__(self, atlas: "Atlas", eddies: slice, rows: slice) -> None:
        self._atlas = atlas
        self._eddies = eddies
        self._rows = rows
        self._variables = atlas.dataset.variables
        self._columns: dict[str, Array] = {}
        self._stored_columns: dict[str, Array] = {}

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def __getitem__(self, name: str) -> Array:
        """Any variable but the contours. That of an eddy is repeated on each of its rows."""
        if name not in self._columns:
            self._columns[name] = self._column(name)
        return self._columns[name]

    def stored(self, name: str) -> Array:
        """A variable as it is in the file."""
        if name not in self._stored_columns:
            variable = self._variables[name]
            part = self._eddies if TRAJECTORY in variable.dims else self._rows
            self._stored_columns[name] = variable[part].values
        return self._stored_columns[name]

    @cached_property
    def sizes(self) -> Integers:
        """The rows of each eddy."""
        sizes = self.stored("rowsize").astype(np.int64)
        if not self._atlas.fill:
            return sizes
        steps = self.stored("step").astype(np.int64)
        first = starts_of(sizes)
        return steps[first + sizes - 1] - steps[first] + 1

    @cached_property
    def neighbours(self) -> tuple[Integers, Integers]:
        """The eddy's previous and next row. At its ends, the row itself stands in."""
        before = np.arange(len(self)) - 1
        after = np.arange(len(self)) + 1
        first = starts_of(self.sizes)
        before[first] += 1
        after[first + self.sizes - 1] -= 1
        return before, after

    @cached_property
    def days(self) -> Floats:
        return self._atlas.in_days(self["time"])

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        """Observed positions keep every bit, unless they are smoothed."""
        geometry = self._atlas.geometry
        x, y = map(self.stored, geometry.names)
        if not (self._atlas.smooth or self._atlas.fill):
            return x, y
        found = geometry.unembed(self._path, like=x)
        if not self._atlas.smooth:
            observed = self["filled"] == 0
            for new, old in zip(found, (x, y), strict=True):
                new[observed] = old[self._filling.before[observed]]
        return found

    def contours(self, name: str, rows: Integers) -> Outlines:
        """The "speed" or "effective" contour of some rows, which ascend.

        Contours are never smoothed. A filled row has the nearest one, moved with the centre.
        """
        geometry = self._atlas.geometry
        fill = self._atlas.fill
        sources = self._filling.nearest[rows] if fill else rows
        x, y = (self._take(f"{name}_contour_{axis}", sources) for axis in geometry.names)
        if not (fill or self._atlas.smooth):
            return Outlines(x, y)
        x = x.copy()
        y = y.copy()
        own_x, own_y = (it[rows, None] for it in self.centres)
        if fill:
            made = self["filled"][rows] == 1
            places = self._filling
            step = places.steps[rows[made]] - self.stored("step")[sources[made]]
            origins = (it[rows[made] - step, None] for it in self.centres)
            offsets = geometry.offsets(x[made], y[made], *origins)
            x[made], y[made] = geometry.displace(own_x[made], own_y[made], *offsets)
        for values, centre, period in zip((x, y), (own_x, own_y), geometry.periods, strict=True):
            away = values[:, :1] - centre
            values -= away - shortest(away, period)
        return Outlines(x, y)

    def _take(self, name: str, rows: Integers) -> Array:
        """The rows of a variable. A range is read whole, since picking from a file is slow."""
        first, stop = (rows[0], rows[-1] + 1) if len(rows) else (0, 0)
        values = self._variables[name][self._rows.start + first : self._rows.start + stop].values
        every_row = len(rows) == len(values) and not self._atlas.fill
        return np.ascontiguousarray(
            values if every_row else values.take(rows - first, 0), np.float32
        )

    def _column(self, name: str) -> Array:
        atlas = self._atlas
        if name in atlas.geometry.names:
            return self.centres[atlas.geometry.names.index(name)]
        if name in ("drift_u", "drift_v"):
            return self._drift[name == "drift_v"]
        if name == "filled":
            return (self._filling.filled if atlas.fill else self._marked).astype(np.int8)
        values = self.stored(name)
        if TRAJECTORY in self._variables[name].dims:
            return np.repeat(values, self.sizes)
        is_angle = str(self._variables[name].attrs.get("units")).startswith(("degree", "radian"))
        measured = values.dtype.kind == "f" and values.ndim == 1 and name != "time" and not is_angle
        if atlas.smooth and measured:
            values = self._smoothed(values, bounded=True).astype(values.dtype)
        if not atlas.fill:
            return values
        filling = self._filling
        if measured:
            return filling.interpolate(values).astype(values.dtype)
        if name == "step":
            return filling.steps.astype(values.dtype)
        if name == "time":
            return np.where(self["filled"], atlas.time_of(filling.steps), values[filling.before])
        nearest = values[filling.nearest]
        return np.where(self["filled"], -1, nearest) if name.endswith("_id") else nearest

    @cached_property
    def _marked(self) -> Booleans:
        """The rows that an imported atlas had interpolated itself."""
        if "filled" in self._variables:
            return self.stored("filled") != 0
        return np.zeros(self._rows.stop - self._rows.start, bool)

    @cached_property
    def _filling(self) -> Filling:
        sizes = self.stored("rowsize")
        return fill_absences(sizes, self.stored("step"), self._atlas.time_of, ~self._marked)

    @cached_property
    def _path(self) -> Floats:
        geometry = self._atlas.geometry
        path = geometry.embed(*map(self.stored, geometry.names))
        if self._atlas.smooth:
            path = np.array([self._smoothed(values, bounded=False) for values in path])
        return self._filling.interpolate(path) if self._atlas.fill else path

    @cached_property
    def _drift(self) -> list[Array]:
        """From the previous row to the next. It is NaN for an eddy that is seen once."""
        before, after = self.neighbours
        path = self._path
        with np.errstate(invalid="ignore", divide="ignore"):
            seconds = (self.days[after] - self.days[before]) * DAY
            way = self._atlas.geometry.components(path.take(after, 1) - path.take(before, 1), path)
            return [(metres / seconds).astype(np.float32) for metres in way]

    def _smoothed(self, values: Array, bounded: bool) -> Floats:
        days = self._atlas.in_days(self.stored("time"))
        sizes = self.stored("rowsize")
        width = float(self._atlas.smooth or 0.0)
        return smooth(
            days.astype(float), values.astype(float), sizes.astype(np.int64), width, bounded
        )


class Atlas:
    """The selected eddies, or the given ones, with the geometry and the snapshots of their run."""

    def __init__(
        self,
        stored: OutputView,
        fill: bool = False,
        smooth: float | None = None,
        eddies: xr.Dataset | None = None,
    ) -> None:
        is_number = isinstance(smooth, numbers.Real) and not isinstance(smooth, bool)
        if smooth is not None and not (is_number and 0 <= smooth < math.inf):
            raise InputError(
                f"`smooth` is the width of a window in days, such as 10, not {smooth!r}."
            )
        self.stored = stored
        self.fill = bool(fill)
        self.smooth = smooth or None
        self.dataset = stored.dataset("eddies") if eddies is None else eddies
        self.geometry = geometry_of(self.dataset, stored.outputs.domain.grid)
        self.topology = Topology(self.geometry.geographic, *self.geometry.periods)
        time = self.dataset.variables["time"].attrs
        self.units: str = time["units"]
        self.calendar: str | None = time.get("calendar")
        self._step_ranges: dict[int, tuple[int, int]] = {}

    @property
    def notes(self) -> dict[str, object]:
        """The attributes by which a product says which eddies it was made from."""
        changes = {"hepta_filled": int(self.fill), "hepta_smoothed_days": self.smooth}
        return {**self.stored.selection_notes, **{k: v for k, v in changes.items() if v}}

    @cached_property
    def snapshots(self) -> Snapshots:
        """All those of the run, by step."""
        return Snapshots.of(self.stored.outputs.domain.axis)

    @cached_property
    def coverage(self) -> Coverage:
        coverage = self.stored.coverage
        if coverage.doubt:
            logger.warning(coverage.doubt)
        return coverage

    @property
    def chosen(self) -> Integers:
        """The steps in the selected period."""
        return self.stored.timeline.steps

    def snapshot_at(self, days: Floats) -> Integers:
        """The step that stands for each time, or -1 if none in the selected period does."""
        selected = np.full(len(self.snapshots.days) + 1, -1)
        selected[self.chosen] = self.chosen
        return selected[self.snapshots.nearest(days)]

    def in_days(self, times: Floats) -> Floats:
        return in_days(times, self.units, self.calendar)

    def time_of(self, steps: Integers) -> Floats:
        return self.stored.outputs.domain.axis.values[steps]

    def series(self, first: float = 0, last: float = math.inf) -> Iterator[Series]:
        """Runs of whole eddies. Those that have no row between two steps may be passed over."""
        for number, span in enumerate(self._spans):
            series = Series(self, *span)
            if number not in self._step_ranges:
                self._step_ranges[number] = series.stored("step").min(), series.stored("step").max()
            if self._step_ranges[number][0] <= last and self._step_ranges[number][1] >= first:
                yield series

    def completed(self) -> xr.Dataset:
        """The ragged dataset, lazily, with its series filled and smoothed and with their drift."""
        series = lru_cache(8)(lambda number: Series(self, *self._spans[number]))
        sizes = [series(number).sizes for number in range(len(self._spans))]
        edges = np.cumsum([0, *map(np.sum, sizes)]).tolist()

        def read(name: str, first: int, stop: int) -> Array:
            parts = []
            for number in range(
                bisect.bisect_right(edges, first) - 1, bisect.bisect_left(edges, stop)
            ):
                rows = (
                    np.arange(max(first, edges[number]), min(stop, edges[number + 1]))
                    - edges[number]
                )
                contour, is_contour, axis = name.partition("_contour_")
                if is_contour:
                    parts.append(
                        series(number).contours(contour, rows)[self.geometry.names.index(axis)]
                    )
                else:
                    parts.append(series(number)[name][rows])
            return np.concatenate(parts)

        added = {
            name: xr.Variable(OBS, np.empty(0, kind), notes)
            for name, (kind, notes) in DERIVED.items()
        }
        variables = {str(name): it for name, it in self.dataset.variables.items()} | added
        for name, it in variables.items():
            if TRAJECTORY not in it.dims:
                shape = (edges[-1], *it.shape[1:])
                variables[name] = lazy_variable(
                    partial(read, name), it.dims, shape, it.dtype, it.attrs
                )
        if sizes:
            variables["rowsize"] = variables["rowsize"].copy(data=np.concatenate(sizes))
        dataset = xr.Dataset(variables, attrs=self.dataset.attrs | self.notes)
        return dataset.set_coords(list(self.dataset.coords))

    @cached_property
    def _spans(self) -> list[tuple[slice, slice]]:
        return list(ragged.spans(self.dataset, CHUNK_ROWS))
