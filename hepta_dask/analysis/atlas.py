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
from hepta_dask.kernels.analysis.bounds import Topology
from hepta_dask.kernels.analysis.smoothing import smooth
from hepta_dask.kernels.polygons import Outlines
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

_DRIFT = ("drift_u", "drift_v")

CHUNK_ROWS = 2**15
"""Observations that are held at once. With their contours they take about 25 MB."""


class Series:
    """Some whole eddies as columns with a value for each row, each computed when it is asked for.

    Observations are smoothed first, so that they have the same values with and without filling.
    """

    def __init__(self, atlas: "Atlas", eddies: slice, rows: slice) -> None:
        self._atlas = atlas
        self._eddies = eddies
        self._rows = rows
        self._variables = atlas.dataset.variables
        self._columns: dict[str, Array] = {}
        self._read_columns: dict[str, Array] = {}

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def __getitem__(self, name: str) -> Array:
        """Give any variable but the contours. That of an eddy is repeated on each of its rows."""
        if name not in self._columns:
            self._columns[name] = self._compute_column(name)
        return self._columns[name]

    def read(self, name: str) -> Array:
        """Read a variable as it is in the file: not filled, smoothed or repeated."""
        if name not in self._read_columns:
            variable = self._variables[name]
            part = self._eddies if TRAJECTORY in variable.dims else self._rows
            self._read_columns[name] = variable[part].values
        return self._read_columns[name]

    @cached_property
    def sizes(self) -> Integers:
        """The number of rows of each eddy."""
        sizes = self.read("rowsize").astype(np.int64)
        if not self._atlas.fill:
            return sizes
        steps = self.read("step").astype(np.int64)
        first = starts_of(sizes)
        return steps[first + sizes - 1] - steps[first] + 1

    @cached_property
    def neighbours(self) -> tuple[Integers, Integers]:
        """For each row, its eddy's previous and next one. At the ends, the row itself stands in."""
        before = np.arange(len(self)) - 1
        after = np.arange(len(self)) + 1
        first = starts_of(self.sizes)
        before[first] += 1
        after[first + self.sizes - 1] -= 1
        return before, after

    @cached_property
    def days(self) -> Floats:
        """The time of each row, as `in_days` counts it."""
        return self._atlas.in_days(self["time"])

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        """The position on each row. Observed ones keep every bit, unless they are smoothed."""
        atlas = self._atlas
        x, y = map(self.read, atlas.geometry.names)
        if not (atlas.smooth or atlas.fill):
            return x, y
        new_x, new_y = atlas.geometry.unembed(self._path, like=x)
        if not atlas.smooth:
            observed = ~self._filling.filled
            sources = self._filling.before[observed]
            new_x[observed] = x[sources]
            new_y[observed] = y[sources]
        return new_x, new_y

    def contours(self, name: str, rows: Integers) -> Outlines:
        """Give the "speed" or "effective" contour of some rows, which ascend.

        Contours are never smoothed. A filled row has the nearest one, moved with the centre.
        """
        atlas = self._atlas
        sources = self._filling.nearest[rows] if atlas.fill else rows
        x, y = (self._take(f"{name}_contour_{axis}", sources) for axis in atlas.geometry.names)
        if not (atlas.fill or atlas.smooth):
            return Outlines(x, y)
        outlines = Outlines(x.copy(), y.copy())
        if atlas.fill:
            self._move_filled(outlines, rows, sources)
        # The centre may now be across a seam from its contour.
        for values, centres, period in zip(
            outlines, self.centres, atlas.geometry.periods, strict=True
        ):
            away = values[:, :1] - centres[rows, None]
            values -= away - shortest(away, period)
        return outlines

    def _move_filled(self, outlines: Outlines, rows: Integers, sources: Integers) -> None:
        """Carry the contours of filled rows, in place, from their sources' centres to their own."""
        geometry = self._atlas.geometry
        x, y = self.centres
        is_filled = self._filling.filled[rows]
        own = rows[is_filled]
        # There is a row for every step, so a source is as many rows away as it is steps.
        origin = own - (self._filling.steps[own] - self.read("step")[sources[is_filled]])
        east, north = geometry.offsets(
            outlines.x[is_filled], outlines.y[is_filled], x[origin, None], y[origin, None]
        )
        moved = geometry.displace(x[own, None], y[own, None], east, north)
        outlines.x[is_filled], outlines.y[is_filled] = moved

    def _take(self, name: str, rows: Integers) -> Array:
        """Read some rows of a variable. A range is read whole, as picking from a file is slow."""
        first, stop = (rows[0], rows[-1] + 1) if len(rows) else (0, 0)
        values = self._variables[name][self._rows.start + first : self._rows.start + stop].values
        if self._atlas.fill or len(rows) != len(values):
            values = values.take(rows - first, 0)
        return np.ascontiguousarray(values, np.float32)

    def _compute_column(self, name: str) -> Array:
        """Compute a column. Measures are smoothed and interpolated, and other values are not."""
        atlas = self._atlas
        if name in atlas.geometry.names:
            return self.centres[atlas.geometry.names.index(name)]
        if name in _DRIFT:
            return self._drift[_DRIFT.index(name)]
        if name == "filled":
            return (self._filling.filled if atlas.fill else self._marked).astype(np.int8)
        values = self.read(name)
        if TRAJECTORY in self._variables[name].dims:
            return np.repeat(values, self.sizes)
        if not self._is_measure(name):
            return self._fill_label(name, values) if atlas.fill else values
        if atlas.smooth:
            values = self._smooth(values, bounded=True).astype(values.dtype)
        return self._filling.interpolate(values).astype(values.dtype) if atlas.fill else values

    def _is_measure(self, name: str) -> bool:
        """Tell whether it means something to average a variable along an eddy's life."""
        variable = self._variables[name]
        is_angle = str(variable.attrs.get("units")).startswith(("degree", "radian"))
        return variable.dtype.kind == "f" and variable.ndim == 1 and name != "time" and not is_angle

    def _fill_label(self, name: str, values: Array) -> Array:
        """Give filled rows their own step and time, no id, and else the nearest value."""
        filling = self._filling
        if name == "step":
            return filling.steps.astype(values.dtype)
        if name == "time":
            times = self._atlas.time_of(filling.steps)
            return np.where(filling.filled, times, values[filling.before])
        nearest = values[filling.nearest]
        return np.where(filling.filled, -1, nearest) if name.endswith("_id") else nearest

    @cached_property
    def _marked(self) -> Booleans:
        """The rows that an imported atlas had interpolated itself."""
        if "filled" in self._variables:
            return self.read("filled") != 0
        return np.zeros(self._rows.stop - self._rows.start, bool)

    @cached_property
    def _filling(self) -> Filling:
        sizes = self.read("rowsize")
        return fill_absences(sizes, self.read("step"), self._atlas.time_of, ~self._marked)

    @cached_property
    def _path(self) -> Floats:
        """The centres in a space without seams, smoothed and filled as the atlas asks."""
        geometry = self._atlas.geometry
        path = geometry.embed(*map(self.read, geometry.names))
        if self._atlas.smooth:
            path = np.array([self._smooth(values, bounded=False) for values in path])
        return self._filling.interpolate(path) if self._atlas.fill else path

    @cached_property
    def _drift(self) -> list[Array]:
        """The m/s east and north, from the previous row to the next. NaN for an eddy seen once."""
        before, after = self.neighbours
        path = self._path
        with np.errstate(invalid="ignore", divide="ignore"):
            seconds = (self.days[after] - self.days[before]) * DAY
            way = self._atlas.geometry.components(path.take(after, 1) - path.take(before, 1), path)
            return [(metres / seconds).astype(np.float32) for metres in way]

    def _smooth(self, values: Array, bounded: bool) -> Floats:
        days = self._atlas.in_days(self.read("time")).astype(float)
        sizes = self.read("rowsize").astype(np.int64)
        return smooth(days, values.astype(float), sizes, float(self._atlas.smooth or 0.0), bounded)


class Atlas:
    """The selected eddies, or the given ones, with the geometry and the snapshots of their run."""

    def __init__(
        self,
        view: OutputView,
        fill: bool = False,
        smooth: float | None = None,
        eddies: xr.Dataset | None = None,
    ) -> None:
        is_number = isinstance(smooth, numbers.Real) and not isinstance(smooth, bool)
        if smooth is not None and not (is_number and 0 <= smooth < math.inf):
            raise InputError(
                f"`smooth` is the width of a window in days, such as 10, not {smooth!r}."
            )
        self.view = view
        self.fill = bool(fill)
        self.smooth = smooth or None
        self.dataset = view.dataset("eddies") if eddies is None else eddies
        self.geometry = geometry_of(self.dataset, view.outputs.domain.grid)
        self.topology = Topology(self.geometry.geographic, *self.geometry.periods)
        time = self.dataset.variables["time"].attrs
        self.units: str = time["units"]
        self.calendar: str | None = time.get("calendar")
        self._step_ranges: dict[int, tuple[int, int]] = {}

    @property
    def attrs(self) -> dict[str, object]:
        """The attributes by which an output says which eddies it was made from."""
        attrs: dict[str, object] = dict(self.view.selection_attrs)
        if self.fill:
            attrs["hepta_filled"] = 1
        if self.smooth:
            attrs["hepta_smoothed_days"] = self.smooth
        return attrs

    @cached_property
    def snapshots(self) -> Snapshots:
        """All the snapshots of the run, by step."""
        return Snapshots.of(self.view.outputs.domain.axis)

    @cached_property
    def coverage(self) -> Coverage:
        """Where the flow was observed. A warning says so if that is only a guess."""
        coverage = self.view.coverage
        if coverage.doubt:
            logger.warning(coverage.doubt)
        return coverage

    @property
    def chosen(self) -> Integers:
        """The steps in the selected period."""
        return self.view.timeline.steps

    def snapshot_at(self, days: Floats) -> Integers:
        """Find the step that stands for each time, or -1 if none in the selected period does."""
        selected = np.full(len(self.snapshots.days) + 1, -1)  # The last answers for a step of -1.
        selected[self.chosen] = self.chosen
        return selected[self.snapshots.nearest(days)]

    def in_days(self, times: Floats) -> Floats:
        """Convert times of the eddies to the days that `snapshots` counts."""
        return in_days(times, self.units, self.calendar)

    def time_of(self, steps: Integers) -> Floats:
        """Give the times of some steps, in the eddies' own units."""
        return self.view.outputs.domain.axis.values[steps]

    def series(self, first: float = 0, last: float = math.inf) -> Iterator[Series]:
        """Yield runs of whole eddies. Those with no row between two steps may be passed over."""
        for number, span in enumerate(self._spans):
            series = Series(self, *span)
            if number not in self._step_ranges:
                steps = series.read("step")
                self._step_ranges[number] = steps.min(), steps.max()
            earliest, latest = self._step_ranges[number]
            if earliest <= last and latest >= first:
                yield series

    def completed(self) -> xr.Dataset:
        """Give the ragged dataset, lazily, with its series filled and smoothed and their drift."""
        series = lru_cache(8)(lambda number: Series(self, *self._spans[number]))
        sizes = [series(number).sizes for number in range(len(self._spans))]
        edges = np.cumsum([0, *map(np.sum, sizes)]).tolist()

        def read(name: str, first: int, stop: int) -> Array:
            parts = []
            numbers = range(bisect.bisect_right(edges, first) - 1, bisect.bisect_left(edges, stop))
            for number in numbers:
                start = edges[number]
                rows = np.arange(max(first, start), min(stop, edges[number + 1])) - start
                parts.append(self._values(series(number), name, rows))
            return np.concatenate(parts)

        variables = {str(name): variable for name, variable in self.dataset.variables.items()}
        for name, (dtype, attrs) in DERIVED.items():
            variables[name] = xr.Variable(OBS, np.empty(0, dtype), attrs)
        for name, like in variables.items():
            if TRAJECTORY not in like.dims:
                shape = (edges[-1], *like.shape[1:])
                reader = partial(read, name)
                variables[name] = lazy_variable(reader, like.dims, shape, like.dtype, like.attrs)
        if sizes:
            variables["rowsize"] = variables["rowsize"].copy(data=np.concatenate(sizes))
        dataset = xr.Dataset(variables, attrs=self.dataset.attrs | self.attrs)
        return dataset.set_coords(list(self.dataset.coords))

    def _values(self, series: Series, name: str, rows: Integers) -> Array:
        """Give some rows of any variable of the observations, be it a contour or a column."""
        contour, is_contour, axis = name.partition("_contour_")
        if is_contour:
            return series.contours(contour, rows)[self.geometry.names.index(axis)]
        return series[name][rows]

    @cached_property
    def _spans(self) -> list[tuple[slice, slice]]:
        """The eddies and the rows of each series."""
        return list(ragged.spans(self.dataset, CHUNK_ROWS))
