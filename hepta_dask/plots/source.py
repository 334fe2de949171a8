"""What a figure draws from: a result, its selection, and its input if that can still be read."""

from functools import cached_property

import numpy as np
import xarray as xr

from hepta_dask.api.result import Result, view_of
from hepta_dask.core.arrays import Booleans
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Grid, Snapshot
from hepta_dask.outputs import ragged
from hepta_dask.outputs.domain import geometry_of
from hepta_dask.outputs.format import OBS, is_geographic, position_names
from hepta_dask.outputs.timeline import Timeline
from hepta_dask.plots import chart, shoreline
from hepta_dask.products.eddies.snapshot import read_whole

_SAMPLE_ROWS = 200_000
_SAMPLE_NODES = 2500
_LEAST_INLAND = 5


class Source:
    """A result as figures read it. Times are numbers here, which is the same in every calendar."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.view = view_of(result)
        self._main = self.view.whole.dataset(self.view.main)
        self.geographic = is_geographic(self._main)
        self.problem: str | None = None
        """Why the input cannot be read, once that is known."""

    def dataset(self, name: str) -> xr.Dataset:
        return self.view.dataset(name)

    def subject(self, of: str | None) -> str:
        """Choose the trajectories that a user names, or else the eddies if there are any."""
        if of not in (None, "eddies", "tracks"):
            raise InputError(f"A figure is of 'eddies' or of 'tracks', not of {of!r}.")
        any_eddy = "eddies" in self.result and ragged.length(self.dataset("eddies"))
        return of or ("eddies" if any_eddy else "tracks")

    @cached_property
    def field(self) -> Field | None:
        if self.view.main == "eddies":  # An imported atlas never had one.
            return None
        try:
            return self.view.outputs.field
        except InputError as error:
            self._go_without(error)
            return None

    @property
    def grid(self) -> Grid | None:
        if self.view.main == "axes":
            return self.field.grid if self.field else None
        return self.view.outputs.domain.grid

    def snapshot(self, step: int) -> Snapshot | None:
        """Read the input, with its seams closed, or return None if it cannot be read.

        A run of axes has only its first snapshot's levels.
        """
        if self.field is None:
            return None
        try:
            return next(read_whole(self.field, range(step, step + 1)))
        except InputError as error:
            self._go_without(error)
            return None

    @cached_property
    def sea(self) -> Booleans | None:
        """The nodes that have a velocity at the start, the middle or the end of the input."""
        last = len(self.field.axis) - 1 if self.field else 0
        snapshots = [self.snapshot(step) for step in {0, last // 2, last}]
        known = [np.isfinite(snapshot.u + snapshot.v) for snapshot in snapshots if snapshot]
        return np.logical_or.reduce(known) if known else None

    @cached_property
    def flows_over_land(self) -> bool:
        """Whether the input has a velocity on most of its land, as a wind has."""
        if not self.geographic or self.field is None or self.sea is None:
            return False
        mesh = self.field.grid.mesh
        stride = max(int(np.sqrt(self.sea.size / _SAMPLE_NODES)), 1)
        lon, lat, known = (
            nodes[::stride, ::stride].ravel()
            for nodes in np.broadcast_arrays(mesh.x, mesh.y, self.sea)
        )
        inland = known[shoreline.on_land(lon, lat)]
        return bool(len(inland) >= _LEAST_INLAND and inland.mean() > 0.9)

    @property
    def whole_timeline(self) -> Timeline:
        return self.view.whole.timeline

    @property
    def timeline(self) -> Timeline:
        """The snapshots in the selected period."""
        return self.view.timeline

    @property
    def periods(self) -> chart.Periods:
        return geometry_of(self._main, self.grid).periods

    @property
    def region(self) -> chart.Region | None:
        """The region that was selected last, if any was."""
        for selection in reversed(self.view.selections):
            if selection.criteria.region:
                return selection.criteria.region
        return None

    @cached_property
    def chart(self) -> chart.Chart:
        """The selected region, or else the domain, or else wherever there are observations."""
        if self.region:
            return chart.chart_of_region(self.region, self.geographic, self.periods)
        if self.grid:
            return chart.chart_of_grid(self.grid)
        stride = self._main.sizes[OBS] // _SAMPLE_ROWS + 1
        sample = self._main.isel({OBS: slice(None, None, stride)})
        x, y = (sample[name].values for name in position_names(sample))
        found = chart.chart_of_points(x, y, self.geographic, self.periods)
        return found.padded(0.03) if len(x) else found

    def _go_without(self, error: InputError) -> None:
        """Warn, once, that the input cannot be read."""
        if self.problem is None:
            self.problem = str(error)
            logger.warning("The flow is not drawn. %s", error)
