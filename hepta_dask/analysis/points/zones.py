"""The time zone of a column of times, as its heading or the user gives it."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd

from hepta_dask.core.arrays import Floats
from hepta_dask.errors import InputError
from hepta_dask.field.units import DAY

ORIGIN = np.datetime64("1950-01-01", "us")

_OFFSET = re.compile(
    r"(?:(?<![a-z/])(?:utc|gmt|ut|z) ?|(?:^|(?<=[ (\[]))(?=.\d\d:?\d\d(?!\d)))"
    r"([+\-−]) ?(\d\d?)(?::?(\d\d)|([.,]\d+))?(?: ?h\b)?",
    re.IGNORECASE,
)
_PLACE = re.compile(
    r"\b(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
)
_ABBREVIATIONS = (
    "acdt acst adt aedt aest akdt akst ast awst brt bst cdt cest cet chst clt cst edt eest eet est "
    "hkt hst ist jst kst mdt mesz mez msk mst ndt nst nzdt nzst pdt pht pst sast sgt wet wib"
)
_UNCLEAR = re.compile(
    rf"(?<![a-z])(local\w*|lokal\w*|ortszeit|solar|lt|lst|ldt|{_ABBREVIATIONS.replace(' ', '|')})"
    r"(?![a-z])|(\w+ )?(standard|daylight( savings?)?|summer|eastern|central|mountain|pacific) time"
    r"|(utc|gmt)[ _]offset",
    re.IGNORECASE,
)
"""Words that say that times are not in UTC, but not what they are in: CST is three zones."""
_PLAIN_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])", re.IGNORECASE)
_OF_ZONE = re.compile(r"time[ _-]?zone", re.IGNORECASE)
_SINCE = re.compile(r"\bsince [^)\]]*", re.IGNORECASE)
"""The zone of an origin is part of the units."""


def without_zone(heading: str) -> str:
    """Take from a heading whatever it says of its zone."""
    for pattern in (_OFFSET, _PLACE, _UNCLEAR):
        heading = pattern.sub(" ", heading)
    return heading


def is_unclear(heading: str) -> bool:
    """Tell whether a heading says that its times are local, without saying where."""
    says_where = _OFFSET.search(heading) or _PLACE.search(heading)
    return bool(_UNCLEAR.search(heading)) and not says_where


def zone_named(text: str) -> datetime.tzinfo:
    """Read the user's word for a zone."""
    if text.lower() in ("utc", "gmt", "z"):
        return datetime.UTC
    match = _OFFSET.fullmatch(text) or _OFFSET.fullmatch(f"utc{text}")
    try:
        return _fixed(match) if match else zoneinfo.ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"There is no time zone {text!r}. Give --time-zone as UTC, as an offset such as "
            "UTC-10, or as a name such as Pacific/Honolulu."
        ) from None


def zone_in(headings: list[str], remarks: list[str]) -> datetime.tzinfo | None:
    """Find the zone in the headings and units of a time, or else in remarks. Ask if in doubt."""
    for texts in (headings, remarks):
        said = " ".join(dict.fromkeys(_SINCE.sub("", text) for text in texts if text))
        zones = {_fixed(match) for match in _OFFSET.finditer(said)}
        zones |= {zone_named(name) for name in _PLACE.findall(said)}
        # A remark may only be saying what the local time is, and not that it is used.
        unclear = _UNCLEAR.search(said) and (texts is remarks or not zones)
        if _PLAIN_UTC.search(_OFFSET.sub("", _PLACE.sub("", said))):
            zones.add(datetime.UTC)
        if unclear or len(zones) > 1 or (not zones and _OF_ZONE.search(said)):
            raise InputError(
                f"{said[:100]!r} leaves the zone of the times in doubt. Give --time-zone as UTC, "
                "as an offset such as UTC-10, or as a name such as Pacific/Honolulu."
            )
        if zones:
            return zones.pop()
    return None


def to_utc(days: Floats, zone: datetime.tzinfo) -> Floats:
    """Convert days since 1950. An hour that a change of clocks repeats or skips is unknown."""
    offset = zone.utcoffset(None)
    if offset is not None:
        return days - offset.total_seconds() / DAY
    local = pd.DatetimeIndex(as_timestamps(days))
    utc = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
    return (utc.to_numpy() - ORIGIN) / np.timedelta64(1, "D")


def as_timestamps(days: Floats) -> np.ndarray:
    """Convert days since 1950, to the nearest millisecond."""
    return ORIGIN + np.rint(days * DAY * 1e3).astype("m8[ms]")


def _fixed(match: re.Match[str]) -> datetime.tzinfo:
    hours = int(match[2]) + int(match[3] or 0) / 60 + float((match[4] or "0").replace(",", "."))
    if hours > 14:
        raise InputError(f"{match[0]!r} is no offset from UTC. Give the zone with --time-zone.")
    return datetime.timezone(datetime.timedelta(hours=hours if match[1] == "+" else -hours))
