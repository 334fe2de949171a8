"""Which snapshot stands for a moment."""

from dataclasses import dataclass

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.dates import DEFAULT_UNITS, Times, calendar_family, convert

SLACK = 1e-6
"""Days. It is about a tenth of a second, and absorbs rounding."""


def in_days(values: Floats, units: str, calendar: str | None) -> Floats:
    """Convert times to days since the start of 1950 or, if they are no dates, to days elapsed."""
    times = Times(values, units, calendar or "standard")
    return convert(times, DEFAULT_UNITS if calendar else "days", calendar)


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The times of a record.

    Each snapshot stands for the time halfway to its neighbours, but for half a step beside a gap.
    """

    days: Floats
    """As `in_days` gives them, in order."""
    calendar: str | None
    gaps: Booleans
    """Which intervals are gaps in the record."""

    @classmethod
    def of(cls, axis: Axis) -> "Snapshots":
        return cls(in_days(axis.values, axis.units, axis.calendar), axis.calendar, axis.broken)

    @property
    def usual_step(self) -> float:
        """The lower median of the intervals. A lone snapshot is taken for a daily one."""
        intervals = np.diff(self.days) if len(self.days) > 1 else np.ones(1)
        return float(np.quantile(intervals, 0.5, method="lower"))

    @property
    def reach(self) -> tuple[Floats, Floats]:
        """The days before and after each snapshot that it stands for."""
        usual = self.usual_step
        intervals = np.diff(self.days)
        intervals = np.where(self.gaps, np.minimum(usual, intervals), intervals)
        halves = np.r_[usual, intervals, usual] / 2
        return halves[: len(self.days)], halves[1 : len(self.days) + 1]

    def nearest(self, days: Floats) -> Integers:
        """Find the index of the snapshot that stands for each time, or -1 if none does.

        Of two that are equally near, that of the same date is taken.
        """
        if not len(self.days):
            return np.full(len(days), -1)
        later = np.searchsorted(self.days, days).clip(max=len(self.days) - 1)
        earlier = (later - 1).clip(min=0)
        nearer_to_later = (days - self.days[earlier]) - (self.days[later] - days)
        same_date = np.floor(self.days[earlier] + SLACK) == np.floor(days + SLACK)
        index = np.where(nearer_to_later > np.where(same_date, SLACK, -SLACK), later, earlier)
        before, after = self.reach
        lag = days - self.days[index]
        in_reach = (lag >= -before[index] - SLACK) & (lag <= after[index] + SLACK)
        return np.where(in_reach, index, -1)

    def require_calendar(self, calendar: str | None, whose: str) -> None:
        """Refuse times that cannot be laid beside these."""
        ours, theirs = (name and calendar_family(name) for name in (self.calendar, calendar))
        if ours != theirs:
            ours, theirs = (
                f"in the {name} calendar" if name else "not dates" for name in (ours, theirs)
            )
            raise InputError(
                f"The eddies' times are {ours}, and those of {whose} are {theirs}. Convert them "
                "first, for example with xarray's `convert_calendar`."
            )
