"""Dates and times of day as people write them."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hepta_dask.analysis.points import cells
from hepta_dask.core.arrays import Booleans, Floats
from hepta_dask.field.dates import MONTH_NUMBERS

_CLOCK = (
    r"^(?P<before>(?:.*?[ _,])??)(?:at )?"
    r"(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<utc>z|utc|gmt|ut))?"
    r"(?: ?(?P<zone_hours>[+-]\d\d?):?(?P<zone_minutes>\d\d)?)?"
    r"(?P<after>(?:[ ,].*)?)$"
)
_COMPACT_CLOCKS = {
    r"^(\d{8})[t _]?(\d\d)(\d\d)(\d\d)(\D.*)?$": r"\1 \2:\3:\4\5",
    r"^(\d{8})[t _]?(\d\d)(\d\d)(\D.*)?$": r"\1 \2:\3\4",
    r"^(\d{8})[t _]?(\d\d)z?$": r"\1 \2:00",
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_COMPACT = re.compile(r"((?:1[6-9]|2[01])\d\d)(\d\d)(\d\d)(?:\.0)?")
_PIECES = re.compile(r"(\d+|[a-z]+)([-/., ]*)(\d+|[a-z]+)[-/., ]*(\d+)\.?z?")
_PIVOT = 50
"""A year of two digits is in the 1900s from here on."""


class Clocks(NamedTuple):
    """The times of day in some cells, and the rest of each cell."""

    rest: pa.Array
    seconds: Floats
    """From midnight, less any offset from UTC. NaN if there is no clock, and inf if a wrong one."""
    zoned: Booleans
    """Whether the cell gives its own zone."""


class Spelled(NamedTuple):
    """A date's three numbers as they stand."""

    numbers: tuple[int, int, int]
    orders: frozenset[str]
    """Those of "ymd", "dmy" and "mdy" in which the numbers may be."""
    plain: bool
    """Whether the spelling shows the order. If not, it must be that of the rest of the column."""

    def date(self, order: str) -> int:
        """Read the numbers in an order, and give the date as a number such as 20050401."""
        year, month, day = (self.numbers[order.index(part)] for part in "ymd")
        if year < 100:
            year += 1900 if year >= _PIVOT else 2000
        return year * 10_000 + month * 100 + day


def split_clocks(text: pa.Array) -> Clocks:
    """Take a time such as "6:30 pm" or "18:30:00+02:00" from wherever it is in plain cells."""
    if cells.matches(text, r"^\d{8}[t _]?\d").any():
        for pattern, replacement in _COMPACT_CLOCKS.items():
            text = pc.replace_substring_regex(text, pattern, replacement)
    text = pc.replace_substring_regex(text, r"(\d)t(\d)", r"\1 \2")
    found = pc.extract_regex(text, _CLOCK)

    def part(name: str) -> pa.Array:
        return pc.struct_field(found, name)

    def number(name: str) -> Floats:
        return cells.parse_numbers(part(name))

    hour = number("hour")
    minute = number("minute")
    second = np.nan_to_num(number("second"))
    twelve_hours = cells.matches(part("half"), ".")
    afternoon = cells.matches(part("half"), "p")
    wrong = (minute > 59) | (second >= 61) | (hour > np.where(twelve_hours, 12, 24))
    hour = np.where(twelve_hours, hour % 12 + 12 * afternoon, hour)
    zone_hours = number("zone_hours")
    ahead = 60 * zone_hours + np.copysign(np.nan_to_num(number("zone_minutes")), zone_hours)
    seconds = 3600 * hour + 60 * (minute - np.nan_to_num(ahead)) + second
    zoned = np.isfinite(ahead) | cells.matches(part("utc"), ".")

    before, after = (pc.utf8_trim(part(name), " _,") for name in ("before", "after"))
    rest = pc.utf8_trim(pc.binary_join_element_wise(before, after, " "), " ")
    return Clocks(pc.coalesce(rest, text), np.where(wrong, np.inf, seconds), zoned)


@lru_cache(maxsize=2**16)
def spelled(text: str) -> Spelled | None:
    """Read a date with no time of day from plain text, or give None if it is no date."""
    if match := _COMPACT.fullmatch(text):
        text = "{}-{}-{}".format(*match.groups())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    if len(re.findall(r"\d+|[a-z]+", text.rstrip("z"))) != 3:
        return None
    match = _PIECES.fullmatch(text)
    if not match:
        return None
    pieces = match[1], match[3], match[4]
    first, second, third = map(_as_number, pieces)
    if pieces[0].isalpha():
        orders = {"mdy"}
    elif len(pieces[0]) == 4:
        orders = {"ymd"}
    elif pieces[1].isalpha() or (match[2].startswith(".") and second <= 12 and len(pieces[2]) == 4):
        orders = {"dmy"}
    else:
        orders = {"dmy", "mdy"} if len(pieces[2]) == 4 else {"dmy", "mdy", "ymd"}
    numbers = first, second, third
    possible = frozenset(
        order
        for order in orders
        if 1 <= numbers[order.index("m")] <= 12
        and 1 <= numbers[order.index("d")] <= 31
        and len(pieces[order.index("y")]) in (2, 4)
    )
    return Spelled(numbers, possible, len(orders) == 1) if possible else None


def _as_number(piece: str) -> int:
    """Read digits, or the name of a month. Any other word gives 0."""
    return int(piece) if piece.isdigit() else MONTH_NUMBERS.get(piece, 0)
