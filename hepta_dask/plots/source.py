"""What a figure draws from: a result, its selection, and its input if that can still be read."""

import logging
from functools import cached_property

import numpy as np
import xarray as xr

from hepta_dask.arrays import Booleans
from hepta_dask.eddies.snapshot import read_whole
from hepta_dask.errors import InputError
from hepta_dask.field.base import Field, Snapshot
from hepta_dask.plots import chart
from hepta_dask.plots.tables import coordinate_names
from hepta_dask.plots.timeline import Timeline, timeline_of
from hepta_dask.results import ragged
from hepta_dask.results.format import OBS
from hepta_dask.results.result import Result

logger = logging.getLogger("hepta_dask")

_SAMPLE_ROWS = 200_000


class Source:
    """Datasets here have their times as numbers, which is the same in every calendar."""

    def __init__(self, result: Result) -> None:
        if not isinstance(result, Result):
            raise InputError(
                f"A figure is drawn from a Result, not from a {type(result).__name__}. Get one "
                "from `hepta_dask.open_run`, and narrow it with its `select`."
            )
        self.result = result
        self._criteria = [selection.criteria for selection in result._selections]
        self._main = result._whole._stored("axes" if "axes" in result else "tracks")
        self.geographic = coordinate_names(self._main)[0] == "lon"
        self.problem: str | None = None
        """Why the input cannot be read, once that is known."""

    def dataset(self, name: str) -> xr.Dataset:
        return self.result._stored(name)

    def subject(self, of: str | None) -> str:
        """The trajectories that a user names, or else the eddies if there are any."""
        if of not in (None, "eddies", "tracks"):
            raise InputError(f"A figure is of 'eddies' or of 'tracks', not of {of!r}.")
        any_eddy = "eddies" in self.result and ragged.length(self.dataset("eddies"))
        return of or ("eddies" if any_eddy else "tracks")

    @cached_property
    def field(self) -> Field | None:
        try:
            return self.result._field()
        except InputError as error:
            self._go_without(error)
            return None

    def snapshot(self, step: int) -> Snapshot | None:
        """The input, with its seams closed. A run of axes has only its first snapshot's levels."""
        if self.field is None:
            return None
        try:
            return next(read_whole(self.field, range(step, step + 1)))
        except InputError as error:
            self._go_without(error)
            return None

    def sea(self) -> Booleans | None:
        """The nodes that have a velocity at the start, the middle or the end of the input."""
        last = len(self.field.axis) - 1 if self.field else 0
        snapshots = [self.snapshot(step) for step in {0, last // 2, last}]
        known = [np.isfinite(snapshot.u + snapshot.v) for snapshot in snapshots if snapshot]
        return np.logical_or.reduce(known) if known else None

    @cached_property
    def whole_timeline(self) -> Timeline:
        axis = self.field.axis if self.field and "axes" not in self.result else None
        return timeline_of(self._main, axis)

    @cached_property
    def timeline(self) -> Timeline:
        """The snapshots in the selected period."""
        timeline = self.whole_timeline
        for criteria in self._criteria:
            timeline = timeline.within(criteria.start, criteria.end)
        return timeline

    @property
    def periods(self) -> chart.Periods:
        return chart.periods_of(self.field.grid if self.field else None, self.geographic)

    @cached_property
    def chart(self) -> chart.Chart:
        """The selected region, or else the domain, or else wherever there are observations."""
        if regions := [criteria.region for criteria in self._criteria if criteria.region]:
            return chart.chart_of_region(regions[-1], self.geographic, self.periods)
        if self.field:
            return chart.chart_of_grid(self.field.grid)
        sample = self._main.isel(
            {OBS: slice(None, None, self._main.sizes[OBS] // _SAMPLE_ROWS + 1)}
        )
        x, y = (sample[name].values for name in coordinate_names(sample))
        found = chart.chart_of_points(x, y, self.geographic, self.periods)
        return found.padded(0.03) if len(x) else found

    def _go_without(self, error: InputError) -> None:
        if self.problem is None:
            self.problem = str(error)
            logger.warning("The flow and the coast are not drawn. %s", error)
