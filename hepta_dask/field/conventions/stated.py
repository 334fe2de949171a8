"""Dates that no time variable holds: in a variable for each part, or in global attributes."""

import re
from collections.abc import Mapping

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.field.containers.base import Container
from hepta_dask.field.conventions.times import (
    Times,
    times_from_numbers,
    times_from_text,
    times_in_name,
)
from hepta_dask.field.units import DAY

_PARTS = re.compile(
    r"(?P<year>years?|yr|yyyy)|(?P<month>months?|mon?)|(?P<day>days?|dd)|(?P<hour>hours?|hr|hh)"
    r"|(?P<minute>minutes?)|(?P<second>seconds?)|(?P<doy>doy|day_?of_?year|y(ear)?_?day)"
)
_IN_A_DAY = {"hour": 24, "minute": 1440, "second": DAY}


def part_of_date(name: str) -> str | None:
    """The part that a variable of this name holds, such as "year" or "doy"."""
    match = _PARTS.fullmatch(name.lower())
    return match.lastgroup if match else None


def times_from_parts(parts: Mapping[str, Floats], calendar: str, source: str) -> Times | None:
    """None unless they make distinct dates. A file's name may add the hour that they lack."""
    if "month" in parts and ("day" in parts or "doy" not in parts):
        day, units = parts.get("day", np.ones(1)), "yyyymmdd"
        digits = 10000 * parts["year"] + 100 * parts["month"] + day
    else:
        day, units = parts.get("doy", parts.get("day", np.zeros(1))), "yyyyddd"
        digits = 1000 * parts["year"] + day
    times = times_from_numbers(digits, units, calendar)
    if not (times.dated and ((day >= 1) & (day < 367) & (parts["year"] % 1 == 0)).any()):
        return None
    days = times.values + sum(parts[it] / n for it, n in _IN_A_DAY.items() if it in parts)
    named = next(times_in_name(source), None) if len(days) == 1 and "hour" not in parts else None
    if named and 0 < named.values[0] - days[0] < (1 if "day" in parts else 31):
        days = named.values
    return times._replace(values=days) if len(np.unique(days)) == len(days) else None


def coverage_of(container: Container) -> tuple[float, float] | None:
    """The start and the middle of the time that a file says it covers, in days from 1950."""
    said = {str(name).lower(): str(it).strip() for name, it in container.attributes().items()}
    start, end = (
        float(times_from_text([said.get(f"time_coverage_{it}", "")], "").values[0])
        for it in ("start", "end")
    )
    if np.isnan(start):
        return None
    minutes = (end - start) * 1440  # An end is often a second short, as 23:59:59.
    return start, start + (round(minutes) / 2880 if minutes > 0 else 0)
