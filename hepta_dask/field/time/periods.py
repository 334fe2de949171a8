"""What files say of the period that each of their maps stands for."""

import os
import re
from typing import NamedTuple

import cftime
import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.field.dates import (
    DEFAULT_UNITS,
    MONTH_NUMBERS,
    times_from_numbers,
    times_from_text,
    times_in_name,
)
from hepta_dask.field.sources.base import Container

CYCLE = re.compile(r"(?P<month>months?|mon)|(?P<season>seasons?)|(?P<day>doy|day_?of_?year)")
"""The names of a climatology's dimension."""

_DAYS_OF_YEARS = re.compile(r"(?<!\d)((?:19|20)\d\d[0-3]\d\d)((?:19|20)\d\d[0-3]\d\d)(?!\d)")
_MONTH = re.compile(r"(?<!\d)((?:19|20)\d\d)_?(0[1-9]|1[0-2])(?![\d-])")
_INITIALS = "jfmamjjasond"
_LEAP_YEAR = 2000
"""The maps of a climatology that has no dates are put in this year."""
_UNKNOWN = (np.nan, np.nan)


class StatedPeriods(NamedTuple):
    """Each array has the start and the end of every map, in days since 1950, or NaN."""

    bounds: Floats
    coverage: Floats
    """From the global attributes of a file that has one map."""
    named: Floats
    """From the two dates in the name of such a file."""
    cycle: str = ""
    """For a climatology: "date" if maps go by month and day, and "day" if by day of the year."""
    instant: bool = False
    """Whether the maps are said not to be means."""


def stated_periods(
    container: Container, count: int, bounds: Floats | None, cycle: str, instant: bool
) -> StatedPeriods:
    """Add what a file's attributes and name say to the bounds of its `count` maps."""
    unknown = np.full((count, 2), np.nan)
    bounds = unknown if bounds is None else bounds
    if count != 1:
        return StatedPeriods(bounds, unknown, unknown, cycle, instant)
    coverage = np.array([_coverage(container)])
    named = np.array([_named(container.source)])
    return StatedPeriods(bounds, coverage, named, cycle, instant)


def cycle_bounds(name: str, labels: Array) -> Floats | None:
    """Date the months, seasons or days of a climatology. None if the labels are not such."""
    kind = CYCLE.fullmatch(name.lower())
    if kind and kind.lastgroup == "day" and labels.dtype.kind == "f":
        days = _month_start(1) + labels - 1
        return np.column_stack([days, days + 1]) if np.isin(labels, range(1, 367)).all() else None
    if not kind or (labels.dtype.kind == "f" and kind.lastgroup == "season"):
        return None
    if labels.dtype.kind == "f":
        from_zero = np.array_equal(labels, range(12))
        spans = [(label + from_zero, 1) for label in labels.tolist()]
    else:
        spans = [_months_named(str(label).lower()) for label in labels]
    if not all(first in range(1, 13) for first, _ in spans):
        return None
    return np.array([[_month_start(first), _month_start(first + count)] for first, count in spans])


def compact_period(source: str) -> tuple[float, float] | None:
    """Read a period from a name that has no plain date: A20050012005008, or chl_200503."""
    name = source.rpartition(os.sep)[2]
    if days := _DAYS_OF_YEARS.search(name):
        first, last = times_from_numbers(np.array(days.groups(), float), "yyyyddd", "").values
        return (first, last + 1) if first <= last else None
    if (month := _MONTH.search(name)) and not next(times_in_name(source), None):
        number = 12 * (int(month[1]) - _LEAP_YEAR) + int(month[2])
        return _month_start(number), _month_start(number + 1)
    return None


def _months_named(label: str) -> tuple[int, int]:
    """Read "feb" or "djf" as a first month and a number of months. The month is 0 if neither."""
    if label in MONTH_NUMBERS:
        return MONTH_NUMBERS[label], 1
    return ((2 * _INITIALS).find(label) + 1 if len(label) > 2 else 0), len(label)


def _month_start(month: float) -> float:
    years, month = divmod(int(month) - 1, 12)
    date = cftime.datetime(_LEAP_YEAR + years, month + 1, 1, calendar="standard")
    return float(cftime.date2num(date, DEFAULT_UNITS))


def _coverage(container: Container) -> tuple[float, float]:
    said = {str(name).lower(): str(value).strip() for name, value in container.attributes().items()}
    texts = [said.get(f"time_coverage_{end}", "") for end in ("start", "end")]
    start, end = times_from_text(texts, "").values
    return start, _after_last_day(start, end) if len(texts[1]) <= len("2020-01-31") else end


def _named(source: str) -> tuple[float, float]:
    dates = [float(times.values[0]) for times in times_in_name(source)]
    if len(dates) < 2 or dates[1] <= dates[0]:
        return _UNKNOWN
    return dates[0], _after_last_day(*dates[:2])


def _after_last_day(start: float, end: float) -> float:
    """Include a last day that has no time, unless the period is whole months without it."""
    if not np.isfinite(start + end) or end % 1:
        return end
    days = [date.day for date in cftime.num2date([start, end], DEFAULT_UNITS)]
    return end if days == [1, 1] and end > start else end + 1
