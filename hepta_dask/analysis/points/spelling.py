"""One date as people write it."""

import re
from typing import NamedTuple

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for letters in (3, 4, len(name))
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[ _,]+(?:at )?)(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt|ut)? ?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_COMPACT = re.compile(r"((?:1[6-9]|2[01])\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(?:(\d\d)(\d\d)?)?z?)?")
_PIECES = re.compile(r"(\d+|[a-z]+)([-/., ]*)(\d+|[a-z]+)[-/., ]*(\d+)\.?z?")
_PIVOT = 50
"""A year of two digits is in the 1900s from here on."""


class Spelled(NamedTuple):
    """A date's three numbers as they stand, and the seconds from its midnight in UTC."""

    numbers: tuple[int, int, int]
    orders: frozenset[str]
    """Those of "ymd", "dmy" and "mdy" in which the numbers may be."""
    plain: bool
    """Whether the spelling shows the order. If not, it must be that of the rest of the column."""
    seconds: float | None

    def date(self, order: str) -> int:
        """As 20050401."""
        year, month, day = (self.numbers[order.index(part)] for part in "ymd")
        year += 0 if year >= 100 else 1900 if year >= _PIVOT else 2000
        return year * 10_000 + month * 100 + day


def clock_seconds(text: str) -> float | None:
    """The seconds of "6:30 pm" or "18:30:00+02:00", or None if that is not what the text is."""
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or hour > (12 if match[4] else 24):
        return None
    hour = hour % 12 + 12 * (match[4] == "p") if match[4] else hour
    zone = int(f"{match[5]}1") * (60 * int(match[6]) + int(match[7] or 0)) if match[5] else 0
    return 3600 * hour + 60 * (minute - zone) + second


def spelled(text: str) -> Spelled | None:
    """Read lower-case text, or give None if it is no date."""
    if match := _COMPACT.fullmatch(text):
        text = "{}-{}-{}".format(*match.groups())
        text += f" {match[4]}:{match[5] or '00'}:{match[6] or '00'}" if match[4] else ""
    text, seconds = _WEEKDAY.sub("", text), None
    if match := _CLOCK.search(text):
        text, seconds = text[: match.start()], clock_seconds(text[match.start(1) :])
        if seconds is None:
            return None
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    match = _PIECES.fullmatch(text)
    if not match or len(re.findall(r"\d+|[a-z]+", text.rstrip("z"))) != 3:
        return None
    pieces = match[1], match[3], match[4]
    first, second, third = (int(it) if it.isdigit() else _MONTH_NUMBERS.get(it, 0) for it in pieces)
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
    return Spelled(numbers, possible, len(orders) == 1, seconds) if possible else None
