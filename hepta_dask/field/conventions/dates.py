"""Dates and calendars as people write them. Text is understood whole, or not at all."""

import datetime
import re
from functools import cache, lru_cache
from typing import Any

import cftime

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


class AmbiguousDateError(ValueError):
    """A date whose day and month could be either way round."""

    def __init__(self, text: str, readings: list[str]) -> None:
        super().__init__(f"'{text}' is ambiguous, as it may put the day or the month first")
        self.readings = readings


@cache
def calendar_named(text: str) -> str | None:
    """The CF name of a calendar, or None if there is none like it."""
    word = re.sub(r"[-_ ]|(?<=.)(?<!no)(?<!no_)calendar$", "", text.lower().strip())
    return next((name for name, it in _CALENDARS.items() if re.fullmatch(it, word)), None)


def calendar_family(calendar: str) -> str:
    """A name shared by calendars whose dates can stand on one axis."""
    same = {"gregorian": "standard", "proleptic_gregorian": "standard"}
    return {**same, "365_day": "noleap", "366_day": "all_leap"}.get(calendar, calendar)


@lru_cache(maxsize=256)
def parse_date(text: str, calendar: str) -> Any:
    """The instant in UTC, as a cftime date. Raises `ValueError`, which says why there is none."""
    plain = " ".join(text.lower().split())
    day = next(filter(None, (re.match(form, plain) for form in _DAY_FORMS)), None)
    rest = plain[day.end() :] if day else ""
    clock = next(filter(None, (re.fullmatch(form, rest) for form in _CLOCK_FORMS)), None)
    if not (day and clock):
        raise ValueError(f"'{text}' is not a date such as 2005-04-01 06:00 -03:00")
    parts = {name: it for name, it in (day.groupdict() | clock.groupdict()).items() if it}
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
    """For a date that ends in its year. NCL's "03/01/2021 (00:00)" puts the month first."""
    first, second = parts["first"].zfill(2), parts["second"].zfill(2)
    if int(second) > 12 or re.fullmatch(r" \(\d\d:\d\d\)", clock):
        return {"month": first, "day": second}
    if int(first) > 12 or first == second:
        return {"month": second, "day": first}
    orders = (second, first), (first, second)
    raise AmbiguousDateError(text, [f"{parts['year']}-{m}-{d}{clock}" for m, d in orders])
