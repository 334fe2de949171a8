"""The snapshots of a result, as numbers on its own time axis and as labels, in any calendar."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.errors import InputError
from hepta_dask.field import units
from hepta_dask.field.axis import Axis
from hepta_dask.field.series.index import default_gap, time_axis
from hepta_dask.field.time.clock import Clock
from hepta_dask.outputs import period, ragged
from hepta_dask.outputs.criteria import Criteria


@dataclass(frozen=True, eq=False)
class Timeline:
    """Some snapshots of a run, in order."""

    steps: Integers
    times: Floats
    attributes: dict[str, Any]
    """Those of the stored time variable."""

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def days_per_unit(self) -> float:
        return (units.seconds(self.attributes["units"].split(" since ")[0]) or 1.0) / units.DAY

    def label(self, time: float) -> str:
        """Write a time as a date, or as the time elapsed where there are no dates."""
        calendar = self.attributes.get("calendar")
        unit = self.attributes["units"]
        if calendar is None:
            seconds = self.days_per_unit * units.DAY
            name, size = units.natural_unit(np.abs(self.times).max(initial=0.0) * seconds / 2)
            return f"t = {time * seconds / size:g} {name}"
        return Axis(np.array([time]), unit, calendar, 1.0, np.zeros(0, bool)).label(0)

    def span(self) -> str:
        """Say from when to when the snapshots run."""
        return " to ".join(dict.fromkeys(map(self.label, [*self.times[:1], *self.times[-1:]])))

    def time_of(self, step: int) -> float:
        return float(self.times[np.searchsorted(self.steps, step)])

    def within(self, start: str | None, end: str | None) -> "Timeline":
        """Keep the snapshots of a period."""
        low, high = period.time_limits(self.attributes, start, end)
        keep = (self.times >= low) & (self.times < high)
        return replace(self, steps=self.steps[keep], times=self.times[keep])

    def choose(self, time: Any, step: int | None) -> int:
        """Find the step that a user asks for by time or by number, or else the last."""
        if time is not None and step is not None:
            raise InputError("Give the snapshot's time or its step, not both.")
        if not len(self):
            raise InputError("There is no snapshot. If you chose a period, widen it.")
        if time is not None:
            return self._at(_as_text(time))
        if step is None:
            return int(self.steps[-1])
        if step not in self.steps:
            first, last = self.steps[[0, -1]]
            raise InputError(f"There is no step {step}. The steps go from {first} to {last}.")
        return step

    def _at(self, text: str | None) -> int:
        """Find the first snapshot of a day, month or year, or the nearest if it has none."""
        low, high = period.time_limits(self.attributes, text, text)
        if len(inside := self.within(text, text)):
            return int(inside.steps[0])
        if high <= self.times[0] or low > self.times[-1]:
            raise InputError(f"There is no snapshot at {text}. Choose from {self.span()}.")
        return int(self.steps[np.abs(self.times - (low + high) / 2).argmin()])


def timeline_of(dataset: xr.Dataset, axis: Axis | None) -> Timeline:
    """List all the snapshots of the input's axis or, without it, those that have an observation."""
    attributes = dict(dataset["time"].attrs)
    if axis is not None:
        return Timeline(np.arange(len(axis)), axis.values, attributes)
    found: dict[int, float] = {}
    for chunk in ragged.chunks(dataset):
        own = ragged.per_observation(chunk, "step")
        row_of = np.full(own.max(initial=0) + 2, -1)  # The last entry takes the steps of -1.
        row_of[own] = np.arange(len(own))
        steps = np.flatnonzero(row_of[:-1] >= 0)
        rows = row_of[steps]
        found.update(zip(steps.tolist(), chunk["time"].variable[rows].values.tolist(), strict=True))
    steps = np.array(sorted(found), np.int64)
    return Timeline(steps, np.array([found[step] for step in steps.tolist()]), attributes)


def axis_of_observations(dataset: xr.Dataset) -> Axis:
    """Estimate the input's axis from the snapshots that have an observation.

    The steps that have none are spread evenly between those, or go before them at the usual pace.
    """
    known = timeline_of(dataset, None)
    times = known.times
    if len(known):
        usual = np.median(np.diff(times) / np.diff(known.steps)) if len(known) > 1 else 1.0
        steps = np.arange(known.steps[-1] + 1)
        times = np.interp(steps, known.steps, times) + usual * np.minimum(steps - known.steps[0], 0)
    clock = Clock(known.attributes["units"], known.attributes.get("calendar"))
    return time_axis(times, clock, default_gap(times, clock))


def _as_text(time: Any) -> str | None:
    try:
        return Criteria(start=time).start
    except ValueError:
        raise InputError(f"{time!r} is not a time. Give a date such as 2005-04-01.") from None
