"""Which columns hold the position and the time."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

from hepta_dask.analysis.points import zones
from hepta_dask.analysis.points.cells import LONGEST_CELL
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.core.wording import listing
from hepta_dask.errors import InputError

_NAMES = {
    "lon": "lon long lng longitude longitud longitudine lange laenge langengrad",
    "lat": "lat latitude latitud latitudine breite breitengrad",
    "x": "x easting",
    "y": "y northing",
    "time": "time datetime timestamp juld isodatetime zeit heure hora ora uhrzeit timeofday hhmm",
    "date": "date datum fecha mondayyr",
    "year": "year yr yyyy",
    "month": "month mon",
    "day": "day dd",
    "hour": "hour hr hh",
    "minute": "minute min",
    "second": "second sec ss",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_DATE_PARTS = ("year", "month", "day")
_CLOCK_PARTS = ("hour", "minute", "second")
_TIME_ROLES = ("time", "date", *_DATE_PARTS, *_CLOCK_PARTS)
_REMARKS = re.compile(
    r"deg(rees?)?[ewns]?|dec(imal)?|[ewnsmz]|east|west|north|south|km|utc|gmt|ut|iso|wgs|\d+|"
)
"""Words of a heading that say nothing of what the column is."""
_DATE_PATTERN = re.compile(r"\b(yy(yy)?|m{2,3}|mon|dd|ddthh|hh|ss|sss|ssz|yyyymmdd|hhmm(ss)?)\b")
_PART_OF_POSITION = re.compile(
    r"(lat|latitude|lon|long|longitude) ?(min(utes?)?|sec(onds?)?|hemi?|hemisphere|dir|n ?s|e ?w)"
    r"|n ?s|e ?w|hemisphere"
)
_ZONE = re.compile(r"tz|time ?zone|(utc|gmt) offset")
_ANY_CLOCK = re.compile(r".*\b(time|hour)\b.*")


class ColumnNames(NamedTuple):
    """The time is in one column or several, by their roles: "date" and "time", "year" and so on."""

    x: Hashable
    y: Hashable
    time: dict[str, Hashable]


def words_of(name: object) -> list[str]:
    """Split a heading into words, without case, accents and punctuation."""
    text = unicodedata.normalize("NFKD", str(name)[:LONGEST_CELL].replace("º", "°"))
    text = re.sub("[\u0300-\u036f]", "", text).casefold()
    text = re.sub(r"(?<=[a-z])['’]s\b", "", text)  # That of "Ship's latitude" is not south.
    return re.findall(r"[^\W_]+", re.sub("(?<=decimal)(?=l)", " ", text))


def role_of(name: object) -> str | None:
    """Find what a heading such as "Longitude [°E]" stands for. "lon_error" stands for nothing."""
    return _role_of(str(name)) if len(str(name)) <= LONGEST_CELL else None


@lru_cache(maxsize=2**12)
def _role_of(heading: str) -> str | None:
    heading = re.sub(r"(?i)\b\w+ since .*", "", heading)
    if words_of(heading) in (["utc"], ["gmt"], ["ut"]):
        return "time"
    role = _role_of_words(words_of(heading))
    zoned = _role_of_words(words_of(zones.without_zone(heading)))
    return role or (zoned if zoned in _TIME_ROLES else None)


def _role_of_words(words: list[str]) -> str | None:
    words = [word for word in words if not _REMARKS.fullmatch(word)]
    bare = "".join(_DATE_PATTERN.sub("", " ".join(words)).split())
    if not bare and {"dd", "ddthh", "yyyymmdd"} & set(words) and words != ["dd"]:
        return "time" if "hh" in "".join(words) else "date"
    if not bare and words[:2] == ["hh", "mm"]:
        return "time"
    return _ROLES.get("".join(words)) or _ROLES.get(bare)


def position_candidates(
    names: Sequence[Hashable], settings: PointSettings, geographic: bool
) -> tuple[list[Hashable], list[Hashable]]:
    """List the columns that could be x, and those that could be y."""

    def candidates(given: str | None, role: str) -> list[Hashable]:
        return _called(names, given) if given else _with_role(names, role)

    x, y = ("lon", "lat") if geographic else ("x", "y")
    return candidates(settings.lon, x), candidates(settings.lat, y)


def find_columns(
    names: Sequence[Hashable], settings: PointSettings, geographic: bool
) -> ColumnNames:
    """Find the columns of position and time. Where several would do, the user must choose."""
    x, y = position_candidates(names, settings, geographic)
    across, up = ("longitude", "latitude") if geographic else ("x", "y")
    x_name = _one(x, names, across, "lon")
    y_name = _one(y, names, up, "lat")
    if geographic and not (settings.lon and settings.lat):
        _refuse_any(names, _PART_OF_POSITION, "position", "--lon NAME and --lat NAME")
    time = _given_time_columns(names, settings.time) if settings.time else _find_time_columns(names)
    return ColumnNames(x_name, y_name, time)


def _given_time_columns(names: Sequence[Hashable], given: str) -> dict[str, Hashable]:
    """Give a role to each column that the user names, as in "date+hour" or "year+month+day"."""
    parts = [given] if _called(names, given) else given.split("+")
    roles: Sequence[str]
    if len(parts) < 3 or role_of(parts[1]) == "hour":
        clock_in_parts = role_of(parts[-1]) in _CLOCK_PARTS
        roles = ("date", *_CLOCK_PARTS) if clock_in_parts else ("date", "time")
    elif len(parts) == 4 and role_of(parts[3]) != "hour":
        roles = (*_DATE_PARTS, "time")
    else:
        roles = (*_DATE_PARTS, *_CLOCK_PARTS)
    pairs = zip(roles, parts, strict=False)
    return {role: _one(_called(names, part), names, repr(part), "time") for role, part in pairs}


def _find_time_columns(names: Sequence[Hashable]) -> dict[str, Hashable]:
    """Find the columns of the date, whole or in parts, and of any time of day."""
    found = {role: _in_clear_zone(_with_role(names, role)) for role in _TIME_ROLES}
    _refuse_any(names, _ZONE, "time", "--time NAME")
    if not (found["time"] or found["hour"]) and (found["date"] or found["day"]):
        _refuse_any(names, _ANY_CLOCK, "time", "--time NAME, or DATE+CLOCK")
    if found["date"]:
        roles = ["date"]
    elif all(found[part] for part in _DATE_PARTS):
        roles = list(_DATE_PARTS)
    else:
        return {"date": _one(found["time"], names, "time", "time")}
    if found["time"]:
        roles.append("time")
    elif found["hour"]:  # Without it, "min" is more likely a minimum.
        roles += _CLOCK_PARTS
    return {role: _one(found[role], names, "time", "time") for role in roles if found[role]}


def _with_role(names: Sequence[Hashable], role: str) -> list[Hashable]:
    return [name for name in names if role_of(name) == role]


def _in_clear_zone(names: list[Hashable]) -> list[Hashable]:
    """Pass over local times where there are others."""
    return [name for name in names if not zones.is_unclear(str(name))] or names


def _refuse_any(names: Sequence[Hashable], pattern: re.Pattern[str], what: str, fix: str) -> None:
    """Refuse a column that could change the meaning of another, and so cannot be passed over."""
    for name in names:
        if pattern.fullmatch(" ".join(words_of(name))):
            raise InputError(
                f"{name!r} may be part of the {what}. Give positions as signed degrees and times "
                f"in UTC, each in one column. If they are so already, name them with {fix}."
            )


def _called(names: Sequence[Hashable], given: str) -> list[Hashable]:
    """Find the columns of a name: as it is written, or else by its words."""
    exact = [name for name in names if str(name) == given]
    return exact or [name for name in names if words_of(name) == words_of(given)]


def _one(found: list[Hashable], names: Sequence[Hashable], what: str, option: str) -> Hashable:
    """Take the one column that was found, or ask the user for it."""
    if len(found) == 1:
        return found[0]
    flag = f"--{option} NAME ({option}= in Python)"
    if found:
        raise InputError(f"{listing(map(repr, found))} could each be {what}. Choose with {flag}.")
    headings = listing((repr(str(name)[:40]) for name in names), 20)
    raise InputError(f"No column is {what}. Name one of {headings} with {flag}.")
