"""The times of one file, from its time variable or its name."""

import re
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cftime
import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.field.containers.base import StoredVariable
from hepta_dask.field.conventions.packing import read_values
from hepta_dask.field.units import DAY, seconds

DEFAULT_UNITS = "days since 1950-01-01"

_CALENDAR_SPELLINGS = {
    "": "standard",
    "none": "standard",
    "gregorian_proleptic": "proleptic_gregorian",
    "no_leap": "noleap",
    "365_days": "365_day",
    "360_days": "360_day",
    "thirty_day_months": "360_day",
}
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = r"(?:(?:[T_-]|\.t)?([01]\d|2[0-3])(?:[:-]?([0-5]\d)(?:[:-]?([0-5]\d))?)?)?(?!\d)"
_DATES_IN_NAMES = [
    re.compile(r"(?<!\d)(\d{4})-(\d\d)-(\d\d)" + _CLOCK),
    re.compile(r"(?<!\d)((?:18|19|20|21)\d\d)[_.]?(\d\d)[_.]?(\d\d)" + _CLOCK),
    re.compile(r"y(\d{4})m(\d\d?)(?:d(\d\d?))?(?:h(\d\d))?", re.IGNORECASE),
    re.compile(r"(?<!\d)(\d{4})-(\d\d)(?![\d-])"),
]


class Times(NamedTuple):
    """The times of a file's snapshots, in the stored order."""

    values: Floats
    """NaN where the file gives no time."""
    units: str = ""
    """As "days since 1950-01-01", or "days" with no origin, or empty."""
    calendar: str = "standard"


def read_times(variable: StoredVariable) -> Times:
    """A variable's times, restated in days where cftime would not take their units."""
    values, units = read_values(variable).ravel(), variable.units
    calendar = (variable.text("calendar") or variable.text("calendar_type")).lower()
    calendar = _CALENDAR_SPELLINGS.get(calendar, calendar)
    if is_dated(units, calendar):
        return Times(values, units, calendar)
    unit, _, origin = (piece.strip() for piece in units.lower().partition(" since "))
    origin = _numeric_date(origin or variable.text("time_origin").lower())
    if re.match(r"0+-", origin) and calendar in ("standard", "gregorian"):
        calendar = "proleptic_gregorian"  # The only one of the three that has a year 0.
    in_days, length = f"days since {origin}", seconds(unit)
    try:
        if re.match(r"(day as )?%y%m%d(?!%)|yyyymmdd$", unit) or (
            not unit and _spell_dates(values)
        ):
            return Times(_from_digits(values, calendar), DEFAULT_UNITS, calendar)
        if length and is_dated(in_days, calendar):
            months = {"month": 1, "year": 12}.get(unit.removesuffix("s"))
            if months:
                return Times(_from_months(values * months, in_days, calendar), in_days, calendar)
            return Times(values * length / DAY, in_days, calendar)
    except (ValueError, OverflowError):
        return Times(values, units, calendar)
    return Times(values, unit if length and not re.search(r"\d", origin) else units, calendar)


def _numeric_date(text: str) -> str:
    """Rewrite "01-jan-1950" and "1950-jan-01" as "1950-1-01"."""
    if match := re.match(rf"(\d+)-({'|'.join(_MONTH_NAMES)})-(\d+)(.*)", text):
        year, day = (match[1], match[3]) if len(match[1]) > 2 else (match[3], match[1])
        text = f"{year}-{_MONTH_NAMES.index(match[2]) + 1}-{day}{match[4]}"
    return text.upper().replace("/", "-")


def _spell_dates(values: Floats) -> bool:
    """Whether every number reads as a date, such as 20110301."""
    pattern = r"(18|19|20|21)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])\.\d+"
    return all(re.fullmatch(pattern, str(value)) for value in values)


def _from_digits(values: Floats, calendar: str) -> Floats:
    days = [int(value) for value in values]
    dates = [cftime.datetime(n // 10000, n // 100 % 100, n % 100, calendar=calendar) for n in days]
    return cftime.date2num(dates, DEFAULT_UNITS, calendar) + values % 1


def _from_months(months: Floats, units: str, calendar: str) -> Floats:
    """Count whole months by the calendar, and a fraction by the length of its own month."""
    origin = origin_of(units, calendar)

    def days_after(count: int) -> float:
        years, month = divmod(origin.month - 1 + count, 12)
        return (origin.replace(year=origin.year + years, month=month + 1, day=1) - first).days

    first = origin.replace(day=1)
    starts, ends = (np.array([days_after(int(m // 1) + k) for m in months]) for k in (0, 1))
    return starts + (ends - starts) * (months % 1)


@lru_cache(maxsize=1024)
def origin_of(units: str, calendar: str) -> Any:
    """The date from which CF units count, or None if they are not units of dates."""
    if (unit_seconds(units) or np.inf) > DAY:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cftime.CFWarning)
            return cftime.num2date(0, units, calendar)
    except (ValueError, TypeError, OverflowError):
        return None


def is_dated(units: str, calendar: str) -> bool:
    """Whether numbers in these units are dates."""
    return origin_of(units, calendar) is not None


def may_reach(times: Times, start: tuple[int, ...], end: tuple[int, ...]) -> bool:
    """False if every time is a date outside a period, whose ends are given from the year on."""
    if not (start or end) or not len(times.values) or not is_dated(times.units, times.calendar):
        return True
    try:
        ends = [times.values.min(), times.values.max()]
        first, last = (it.timetuple() for it in cftime.num2date(ends, times.units, times.calendar))
    except (ValueError, OverflowError, AttributeError):
        return True
    return last[: len(start)] >= start and first[: len(end)] <= end


def unit_seconds(units: str) -> float | None:
    """Seconds in one unit, with an origin or without."""
    return seconds(units.lower().partition(" since ")[0])


def calendar_family(calendar: str) -> str:
    """A name shared by calendars whose dates can stand on one axis."""
    same = {"gregorian": "standard", "proleptic_gregorian": "standard"}
    return {**same, "365_day": "noleap", "366_day": "all_leap"}.get(calendar, calendar)


def convert(times: Times, units: str, calendar: str | None) -> Floats:
    """Times in other units. Both have an origin, or neither has."""
    if times.units == units and calendar in (None, times.calendar):
        return times.values
    shift = 0.0
    if calendar is not None:
        old, new = origin_of(times.units, times.calendar), origin_of(units, calendar)
        shift = (old.toordinal() - new.toordinal()) * DAY + _time_of_day(old) - _time_of_day(new)
    return (times.values * (unit_seconds(times.units) or 1) + shift) / (unit_seconds(units) or 1)


def _time_of_day(date: Any) -> float:
    return date.hour * 3600 + date.minute * 60 + date.second + date.microsecond * 1e-6


def time_in_name(source: str) -> Times | None:
    """The first date in a file's name."""
    for pattern in _DATES_IN_NAMES:
        for match in pattern.finditer(Path(source).name):
            parts = [int(part) for part in match.groups() if part]
            try:
                date = cftime.datetime(*parts, *[1] * (3 - len(parts)), calendar="standard")
            except ValueError:
                continue
            return Times(np.array([cftime.date2num(date, DEFAULT_UNITS)], float), DEFAULT_UNITS)
    return None
