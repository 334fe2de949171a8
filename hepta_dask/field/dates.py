"""Numbers and text as times: dates, calendars, units, and the dates in file names.

Text is understood whole, or not at all.
"""

import datetime
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, NamedTuple

import cftime
import numpy as np

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.field.units import DAY, seconds

_CALENDARS = {
    "standard": "|none|nocalendar|standard|mixed|utc|tai",
    "gregorian": "gregorian",
    "proleptic_gregorian": "prolepticgregorian|gregorianproleptic|proleptic|iso8601",
    "julian": "julian",
    "noleap": "noleap(years?)?|nonleap",
    "365_day": "365(d|days?)?",
    "all_leap": "allleap",
    "366_day": "366(d|days?)?",
    "360_day": "360(d|days?)?|thirtydaymonths|uniform30day",
}
_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_DAY_FORMS = [
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:(?=\d\d)|(?!\d))",
    r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<year>-?\d{1,5})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?!\d)",
    r"(?P<year>\d{4}) (?P<month>\d\d?) (?P<day>\d\d?)(?!\d)",
    r"(?P<day>\d\d?)[-/ ]?(?P<month>[a-z]+)[-/, ]*(?P<year>\d{4})",
    r"(?P<year>\d{4})[-/ ](?P<month>[a-z]+)[-/ ](?P<day>\d\d?)(?!\d)",
    r"(?P<month>[a-z]+)\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year>\d{4})",
    r"(?P<year>\d{1,4})(?:[-/](?P<month>\d\d?))?$",
]
_ZONE = (
    r"\(?(?:z|utc?|gmt)? ?"
    r"(?:(?P<sign>[+-]|(?<= )(?=\d\d?:))(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
    r"(?: ?(?:z|utc))?\)?"
)
_CLOCK_FORMS = [
    rf"[t_ ,:(]*(?P<h>\d\d?)(?::(?P<m>\d\d?)(?::(?P<s>\d\d?(?:\.\d*)?))?)?"
    rf"(?: ?h(?:rs?)?\b)?\)? ?{_ZONE}",
    rf"[t_ ]?(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d(?:\.\d*)?)? ?{_ZONE}",
    rf"(?:-00:00(?::00)?|(?!-)) ?{_ZONE}",  # After a bare hyphen, a clock and a zone look alike.
]

DEFAULT_UNITS = "days since 1950-01-01"

DAY_NUMBERS = {
    "modified Julian": (r"modified.julian|\bmjd\b", 33282.0),
    "MATLAB": (r"matlab|datenum|since (0+-0?[01]-00?|00?-jan-0+|jan\w* 00?,? 0+)\b", 712224.0),
    "Julian": (r"^(julian.(date|day)s?( number)?|jd)$", 2433282.5),
}
"""Counts of days that CF units cannot spell: how files name each, and its value in 1950."""

_GIVE_UNITS = "Give its true units, as --time-units 'days since 2000-01-01'"
_SINCE = re.compile(r"[ _](?:since|after|from|ref)[ _]| ?@ ?")
_DIGIT_UNITS = re.compile(r"(?:\w+ as )?(?:%y|yyyy)(%m|mm)?(%d|dd)?(%h|hh)?(%m|mm)?(%s|ss)?(\..*)?")
_DIGITS = re.compile(
    r"(18(?=\d{6}$)|19|20|21)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(([01]\d|2[0-4])([0-5]\d){0,2})?"
)
_CLOCK = r"(?:(?:[T_-]|\.t)?([01]\d|2[0-3])(?:[:_-]?([0-5]\d)(?:[:_-]?([0-5]\d))?)?)?(?!\d)"
_DATES_IN_NAMES = [
    re.compile(r"(?<!\d)(\d{4})-(\d\d)-(\d\d)" + _CLOCK),
    re.compile(r"(?<!\d)((?:18|19|20|21)\d\d)[_.]?(\d\d)[_.]?(\d\d)" + _CLOCK),
    re.compile(r"y(\d{4})m(\d\d?)(?:d(\d\d?))?(?:h(\d\d))?", re.IGNORECASE),
    re.compile(r"(?<!\d)(\d{4})-(\d\d)(?![\d-])"),
]
_DAY_OF_YEAR = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(?:d|doy|day)?([0-3]\d\d)" + _CLOCK)
_LEAD_IN_NAME = re.compile(r"[._]f(\d{2,3})(?=[._])")


class AmbiguousDateError(ValueError):
    """A date whose day and month could be either way round."""

    def __init__(self, text: str, readings: list[str]) -> None:
        super().__init__(f"'{text}' is ambiguous, as it may put the day or the month first")
        self.readings = readings


@cache
def calendar_named(text: str) -> str | None:
    """Find the CF name of a calendar, or None if there is none like it."""
    word = re.sub(r"[-_ ]|(?<=.)(?<!no)(?<!no_)calendar$", "", text.lower().strip())
    return next((name for name, pattern in _CALENDARS.items() if re.fullmatch(pattern, word)), None)


def calendar_family(calendar: str) -> str:
    """Give a name shared by calendars whose dates can stand on one axis."""
    same = {"gregorian": "standard", "proleptic_gregorian": "standard"}
    return {**same, "365_day": "noleap", "366_day": "all_leap"}.get(calendar, calendar)


@lru_cache(maxsize=256)
def parse_date(text: str, calendar: str) -> Any:
    """Read an instant in UTC, as a cftime date. Raises `ValueError`, which says why it cannot."""
    plain = " ".join(text.lower().split())
    day = next(filter(None, (re.match(form, plain) for form in _DAY_FORMS)), None)
    rest = plain[day.end() :] if day else ""
    clock = next(filter(None, (re.fullmatch(form, rest) for form in _CLOCK_FORMS)), None)
    if not (day and clock):
        raise ValueError(f"'{text}' is not a date such as 2005-04-01 06:00 -03:00")
    parts = {name: part for name, part in (day.groupdict() | clock.groupdict()).items() if part}
    if "first" in parts:
        parts |= _day_and_month(text, parts, rest.upper())
    month = parts.get("month", "1")
    hour, minute, second = (float(parts.get(name, 0)) for name in "hms")
    ahead = 60 * int(parts.get("hours", 0)) + int(parts.get("minutes", 0))
    try:
        if hour > 24 or minute > 59 or second >= 61 or ahead > 14 * 60:
            raise ValueError(text)
        number = MONTH_NUMBERS.get(month) or int(month)
        date = cftime.datetime(
            int(parts["year"]), number, int(parts.get("day", 1)), calendar=calendar
        )
    except ValueError:
        raise ValueError(f"'{text}' is not a date in the {calendar} calendar") from None
    minute -= -ahead if parts.get("sign") == "-" else ahead
    return date + datetime.timedelta(hours=hour, minutes=minute, seconds=second)


def _day_and_month(text: str, parts: dict[str, str], clock: str) -> dict[str, str]:
    """Tell the day from the month in a date that ends in its year.

    NCL's "03/01/2021 (00:00)" puts the month first.
    """
    first = parts["first"].zfill(2)
    second = parts["second"].zfill(2)
    if int(second) > 12 or re.fullmatch(r" \(\d\d:\d\d\)", clock):
        return {"month": first, "day": second}
    if int(first) > 12 or first == second:
        return {"month": second, "day": first}
    orders = (second, first), (first, second)
    raise AmbiguousDateError(text, [f"{parts['year']}-{m}-{d}{clock}" for m, d in orders])


class Times(NamedTuple):
    """The times of a file's snapshots, in the stored order."""

    values: Floats
    """NaN where the file gives no time."""
    units: str = ""
    """As "days since 1950-01-01", or "days" with no origin, or empty."""
    calendar: str = "standard"
    problem: str = ""
    """Why the units are not understood, and the way out."""
    positions: Integers | None = None
    """Where the snapshots are stored, if that is not one after another."""
    issued: Floats | None = None
    """For forecasts, when the run of each snapshot began, in `units`."""
    span: float = 0.0
    """For means, their usual length in seconds."""
    doubt: str = ""
    """What was assumed of them, for a warning."""
    coverage: tuple[float, float] | None = None
    """If they are no dates, the start and middle that global attributes give, in days from 1950."""

    @property
    def dated(self) -> bool:
        return not self.problem and is_dated(self.units, self.calendar)


def times_from_numbers(values: Floats, units: str, calendar: str, title: str = "") -> Times:
    """Read numbers as times that cftime takes rightly. `title` is whatever else describes them."""
    known = calendar_named(calendar)
    text = " ".join(units.lower().split())
    if known is None:
        problem = f"the calendar '{calendar}' is not known. Give its CF name, as --calendar noleap"
        return Times(values, units, calendar, problem)
    unit, origin = [*_SINCE.split(text, maxsplit=1), ""][:2]
    unit = re.sub(r"^(julian|decimal|fractional) |\(s\)$", "", unit)
    try:
        with _quiet():
            if (offset := _day_number_offset(text, title)) is not None:
                return Times(values - offset, DEFAULT_UNITS)
            if re.fullmatch(r"(\w+ as )?(yyyy-?(ddd|doy|jjj)|%y-?%j)", text):
                days = _from_digits(values // 1000, 4, known) + values % 1000 - 1
                return Times(days, DEFAULT_UNITS, known)
            if digits := _count_digits(values, text):
                return Times(_from_digits(values, digits, known), DEFAULT_UNITS, known)
            if re.search(r"\d", origin):
                times = _counted_from(values, units, unit, origin, known)
                return times._replace(doubt=_doubt_of_year(origin))
    except AmbiguousDateError as error:
        ways = " or ".join(f"--time-units '{unit} since {reading}'" for reading in error.readings)
        return Times(values, units, known, f"{error}. Say which, with {ways}")
    except (ValueError, OverflowError) as error:
        return Times(values, units, known, f"{error}. {_GIVE_UNITS}")
    if text in ("", "1") or seconds(unit):
        return Times(values, "" if text == "1" else unit, known)
    return Times(values, units, known, f"'{unit}' is not a unit of time. {_GIVE_UNITS}")


def times_from_text(texts: Sequence[str], calendar: str) -> Times:
    """Read dates that are written out. An empty one is no time."""
    known = calendar_named(calendar) or "standard"
    try:
        with _quiet():
            dates = [parse_date(text, known) if text else None for text in texts]
            days = [
                cftime.date2num(date, DEFAULT_UNITS, known) if date else np.nan for date in dates
            ]
    except ValueError as error:
        problem = f"{error}. Write the dates as 2005-04-01 06:00"
        return Times(np.full(len(texts), np.nan), "text", known, problem)
    return Times(np.array(days, float), DEFAULT_UNITS, known)


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        yield


def _day_number_offset(units: str, title: str) -> float | None:
    """Find what to subtract from Julian or MATLAB day numbers, or None if these are neither.

    A title counts only where the units give no origin, or one in the year 0.
    """
    vague = re.fullmatch(r"(d|days?)?( since (jan\w*[- ]0?[01],?[- ])?0+\b.*)?", units)
    for names, offset in DAY_NUMBERS.values():
        if re.search(names, units) and (" since 1" not in units and " since 2" not in units):
            return offset
        if vague and offset < 1e6 and re.search(names, title.lower()):
            return offset
    return None


def _counted_from(values: Floats, units: str, unit: str, origin: str, calendar: str) -> Times:
    if re.match(r"0+-", origin) and calendar_family(calendar) == "standard":
        calendar = "proleptic_gregorian"  # The only one of the three that has a year 0.
    start = parse_date(origin, calendar)
    length = seconds(unit)
    if not length:
        raise ValueError(f"'{unit}' is not a unit of time")
    if origin_of(units, calendar) == start:
        return Times(values, units, calendar)
    since = f"since {start.isoformat(' ')}"
    if months := {seconds("month"): 1, seconds("year"): 12}.get(length):
        return Times(_from_months(values * months, start), f"days {since}", calendar)
    if name := {1.0: "seconds", 60.0: "minutes", 3600.0: "hours"}.get(length):
        return Times(values, f"{name} {since}", calendar)
    return Times(values * length / DAY, f"days {since}", calendar)


def _doubt_of_year(origin: str) -> str:
    """Put the doubt about an origin's year into words, if there is any.

    A year of two digits is one of the first century by CF, but is seldom meant so.
    """
    match = re.match(r"(\d\d)[-/.](\d\d?)[-/.](\d\d?)(?!\d)", origin)
    if not match or max(map(int, match.groups())) <= 1:
        return ""
    return f"the origin {match[0]} is taken to be in the year {match[1]} (--time-units changes it)"


def _count_digits(values: Floats, units: str) -> int:
    """Count the digits that spell each date, as 10 in 2011030112, or 0 in a mere count."""
    if match := _DIGIT_UNITS.fullmatch(re.sub(r"[-_:/]|(?<=d)[t ](?=%?h)", "", units)):
        return 4 + 2 * sum(map(bool, match.groups()[:5]))
    known = values[np.isfinite(values)]
    if (
        units in ("", "1")
        and len(known)
        and all(_DIGITS.fullmatch(str(int(number))) for number in known)
    ):
        return len(str(int(known[0])))
    return 0


def _from_digits(values: Floats, digits: int, calendar: str) -> Floats:
    """Read numbers whose digits spell dates.

    A fraction is one of the last part that is spelled.
    """
    days = np.full(len(values), np.nan)
    for k in np.flatnonzero(np.isfinite(values)):
        text = str(int(values[k])).zfill(digits)
        fraction = values[k] % 1
        if len(text) > digits:
            raise ValueError(f"{text} is not a date of {digits} digits")
        date = parse_date(text + "0101"[digits - 4 :], calendar)
        days[k] = cftime.date2num(date, DEFAULT_UNITS, calendar)
        if digits < 8:
            days[k] += _from_months(np.array([fraction * (12 if digits == 4 else 1)]), date)[0]
        else:
            days[k] += fraction / {8: 1, 10: 24, 12: 1440, 14: DAY}[digits]
    return days


def _from_months(months: Floats, origin: Any) -> Floats:
    """Convert months to days. Whole ones go by the calendar, and a fraction by its own month."""
    first = origin.replace(day=1)

    def days_after(count: float) -> float:
        if not np.isfinite(count):
            return np.nan
        years, month = divmod(origin.month - 1 + int(count // 1), 12)
        return (first.replace(year=origin.year + years, month=month + 1) - first).days

    starts, ends = (np.array([days_after(count + k) for count in months]) for k in (0, 1))
    return starts + (ends - starts) * (months % 1)


@lru_cache(maxsize=2**16)
def origin_of(units: str, calendar: str) -> Any:
    """Find the date from which cftime counts these units. None if they are not units of dates."""
    if (unit_seconds(units) or np.inf) > DAY:
        return None
    try:
        with _quiet():
            return cftime.num2date(0, units, calendar)
    except (ValueError, TypeError, OverflowError):
        return None


def is_dated(units: str, calendar: str) -> bool:
    """Tell whether numbers in these units are dates."""
    return origin_of(units, calendar) is not None


def may_reach(times: Times, start: tuple[int, ...], end: tuple[int, ...]) -> bool:
    """Tell whether any time may be in a period, whose ends are dates given from the year on."""
    if not (start or end) or not len(times.values) or not times.dated:
        return True
    try:
        ends = [times.values.min(), times.values.max()]
        first, last = (
            date.timetuple() for date in cftime.num2date(ends, times.units, times.calendar)
        )
    except (ValueError, OverflowError, AttributeError):
        return True
    return last[: len(start)] >= start and first[: len(end)] <= end


@lru_cache(maxsize=2**16)
def unit_seconds(units: str) -> float | None:
    """Find the seconds in one unit, with an origin or without."""
    return seconds(units.lower().partition(" since ")[0])


def convert(times: Times, units: str, calendar: str | None) -> Floats:
    """Convert times to other units. Both have an origin, or neither has."""
    if times.units == units and calendar in (None, times.calendar):
        return times.values
    shift = 0.0
    if calendar is not None:
        old = origin_of(times.units, times.calendar)
        new = origin_of(units, calendar)
        shift = (old.toordinal() - new.toordinal()) * DAY + _time_of_day(old) - _time_of_day(new)
    return (times.values * (unit_seconds(times.units) or 1) + shift) / (unit_seconds(units) or 1)


def _time_of_day(date: Any) -> float:
    return date.hour * 3600 + date.minute * 60 + date.second + date.microsecond * 1e-6


def times_in_name(source: str) -> Iterator[Times]:
    """Yield each date in a file's name, with any hours of forecast after it, as in ".f048."."""
    name = source.rpartition(os.sep)[2]
    for pattern in _DATES_IN_NAMES:
        for match in pattern.finditer(name):
            parts = [int(part) for part in match.groups() if part]
            try:
                date = cftime.datetime(*parts, *[1] * (3 - len(parts)), calendar="standard")
            except ValueError:
                continue
            lead = _LEAD_IN_NAME.search(name, match.end())
            days = date.toordinal() - origin_of(DEFAULT_UNITS, "standard").toordinal()
            days += (_time_of_day(date) + (3600 * int(lead[1]) if lead else 0)) / DAY
            yield Times(np.array([days], float), DEFAULT_UNITS)
    for match in _DAY_OF_YEAR.finditer(name):
        year, day, hour, minute, second = (int(part or 0) for part in match.groups())
        if 1 <= day <= 365 + (year % 4 == 0):
            days = day - 1 + (3600 * hour + 60 * minute + second) / DAY
            start = _from_digits(np.array([float(year)]), 4, "standard")
            yield Times(
                start + days, DEFAULT_UNITS, doubt="a year and a day of the year in each name"
            )
