"""The eddies of a result, as every analysis walks through them."""

import bisect
import logging
import math
import numbers
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial

import numpy as np
import xarray as xr

from hepta_dask.analysis.series import DERIVED, Series
from hepta_dask.analysis.snapshots import Snapshots, in_days
from hepta_dask.analysis.surface import Geometry
from hepta_dask.arrays import Array, Floats, Integers
from hepta_dask.errors import InputError
from hepta_dask.results import ragged
from hepta_dask.results.domain import Coverage
from hepta_dask.results.format import OBS, TRAJECTORY
from hepta_dask.results.lazy import lazy_variable
from hepta_dask.results.stored import StoredResult

logger = logging.getLogger("hepta_dask")

CHUNK_ROWS = 2**15
"""Observations that are held at once. With their contours they take about 25 MB."""


class Atlas:
    """The selected eddies, or the given ones, with the surface and the snapshots of their run."""

    def __init__(
        self,
        stored: StoredResult,
        fill: bool = False,
        smooth: float | None = None,
        eddies: xr.Dataset | None = None,
    ) -> None:
        is_number = isinstance(smooth, numbers.Real) and not isinstance(smooth, bool)
        if smooth is not None and not (is_number and 0 <= smooth < math.inf):
            raise InputError(
                f"`smooth` is the width of a window in days, such as 10, not {smooth!r}."
            )
        self.stored, self.fill, self.smooth = stored, bool(fill), smooth or None
        self.dataset = stored.dataset("eddies") if eddies is None else eddies
        self.surface = Geometry("lon" in self.dataset.variables, stored.outputs.domain.grid)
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
                        series(number).contours(contour, rows)[self.surface.names.index(axis)]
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
