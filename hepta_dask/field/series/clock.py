"""The rule that puts the times of every file on one axis."""

import datetime
import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import cftime
import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.conventions.dates import calendar_family
from hepta_dask.field.conventions.times import (
    DEFAULT_UNITS,
    Times,
    convert,
    times_in_name,
    unit_seconds,
)
from hepta_dask.field.series.file_metadata import FileMetadata
from hepta_dask.field.settings import date_parts
from hepta_dask.field.units import DAY
from hepta_dask.wording import file_names

BY_COVERAGE = 3
"""The `from_names` of files that are dated by their global attributes instead."""
_MOST_SECONDS = 9e12
"""The furthest from its origin that cftime can place a date."""


class Count(NamedTuple):
    """Snapshots that are numbered in order, one step apart."""

    first: float
    step: float
    numbers: dict[str, dict[str, int]]
    """For each role, the number of each file's first snapshot. The key "" holds the total."""


class Clock(NamedTuple):
    """The rule that gives every snapshot its time."""

    units: str
    calendar: str | None
    from_names: int = 0
    """Which of the dates in a file's name is its time, counted from 1. 0 if none is."""
    scale: float | None = None
    """Where files hold bare numbers, the `units` in one of them."""
    counted: Count | None = None
    offset: float = 0.0
    """Where bare numbers count days from an origin of their own, the number at that of `units`."""
    prefer: str | None = None
    """Which files win where they overlap, as --prefer says it."""

    @property
    def seconds(self) -> float:
        """Seconds in one unit."""
        return unit_seconds(self.units) or 1.0

    @property
    def tolerance(self) -> float:
        """Times that are this close, in `units`, are one time."""
        return 1e-3 / self.seconds if self.calendar else 0.0

    def times(self, entry: FileMetadata, role: str) -> Floats:
        """The times of a file's snapshots, NaN if unset. Raises `ReadError` if it does not fit."""
        own = entry.times[role]
        if self.counted:
            numbers = self.counted.numbers[role][entry.source] + _ranks(own.values)
            return self.counted.first + self.counted.step * numbers
        if not len(own.values):
            return own.values
        times = named_time(entry, role, self.from_names) if self.from_names else own
        if times and times.problem:
            raise not_understood(entry, times)
        if times is None or np.isnan(furthest := np.fmax.reduce(np.abs(times.values))):
            problem = f"nothing dates its {role}, while the other files have times."
            raise ReadError(entry.source, f"{problem} Leave it out, or write its times into it.")
        if self.scale and times.units in ("", "day", "days")[: 3 if self.offset else 1]:
            return times.values * self.scale - self.offset
        if self.scale or not self._fits(times):
            way = "Give the files of one product at a time"
            if self.calendar and times.dated:
                way += f". If all have one calendar, give --calendar {self.calendar} or "
                way += f"--calendar {times.calendar}"
            raise ReadError(
                entry.source,
                f"its times ('{times.units}', {times.calendar} calendar) cannot be put on one "
                f"axis with the others ('{self.units}', {self.calendar or 'no'} calendar). {way}.",
            )
        if self.calendar and furthest * (unit_seconds(times.units) or 1) > _MOST_SECONDS:
            problem = f"{furthest:g} {times.units} is no date. Give the true units, as --time-units"
            raise ReadError(entry.source, f"{problem} 'seconds since 2000-01-01'.")
        return convert(times, self.units, self.calendar)

    def _fits(self, times: Times) -> bool:
        if self.calendar is None:
            return bool(unit_seconds(times.units)) and " since " not in times.units
        same = times.calendar == self.calendar
        return times.dated and (
            same or calendar_family(times.calendar) == calendar_family(self.calendar)
        )

    def including(self, entries: Sequence[FileMetadata]) -> "Clock":
        """The same clock, with a number for each file that has none yet."""
        if not self.counted:
            return self
        numbers = {role: dict(firsts) for role, firsts in self.counted.numbers.items()}
        for entry in entries:
            for role, times in entry.times.items():
                firsts = numbers.setdefault(role, {"": 0})
                first = firsts.setdefault(entry.source, firsts[""])
                firsts[""] = max(firsts[""], first + len(times.values))
                if firsts[""] > 1 and not self.counted.step:
                    raise ReadError(
                        entry.source,
                        "there are several snapshots, and neither a time variable nor a date in "
                        "each file's name. Give the time between snapshots, as --time-step 1d, or "
                        "name the variable with --time.",
                    )
        _check_paired(entries, {role: firsts[""] for role, firsts in numbers.items()})
        return self._replace(counted=self.counted._replace(numbers=numbers))

    def moved(self, moves: Mapping[str, str]) -> "Clock":
        """The same clock for files that have these new paths."""
        if not self.counted:
            return self
        numbers = {
            role: {moves.get(source, source): first for source, first in firsts.items()}
            for role, firsts in self.counted.numbers.items()
        }
        return self._replace(counted=self.counted._replace(numbers=numbers))

    def limit(self, text: str, flag: str, *, after: bool = False) -> float:
        """Where a period begins, or the first time after it, given a date or else a number."""
        if self.calendar is not None:
            if parts := date_parts(text):
                return self.value_of(parts, flag, after=after)
            raise InputError(f"The times are dates. Give {flag} as one, such as 2005-04-01.")
        try:
            return math.nextafter(float(text), math.inf) if after else float(text)
        except ValueError:
            digits = text.replace("-", "")
            example = f", as {digits}.0" if digits.isdigit() and len(digits) == 8 else ""
            problem = f"The times are not dates. Give {flag} as a number of {self.units}{example}."
            raise InputError(problem) from None

    def value_of(self, parts: Sequence[int], flag: str, *, after: bool = False) -> float:
        """The time at which a year, month, day or instant begins, or the first time after it."""
        whole = [*parts, 1, 1][: max(len(parts), 3)]
        try:
            date = cftime.datetime(*whole, calendar=self.calendar or "")
        except ValueError as error:
            given = "-".join(f"{part:02}" for part in parts[:3])
            problem = f"{flag} {given} is not a date in the input's {self.calendar} calendar."
            raise InputError(f"{problem} Give one that is, or a month or year alone.") from error
        if after and len(parts) < 3:
            years, month = divmod(date.month - 1 + (12 if len(parts) == 1 else 1), 12)
            date = date.replace(year=date.year + years, month=month + 1)
        elif after:
            date += datetime.timedelta(seconds=DAY if len(parts) == 3 else 1)
        return float(cftime.date2num(date, self.units, self.calendar)) - self.tolerance


def not_understood(entry: FileMetadata, times: Times) -> ReadError:
    """For times that have a `problem`."""
    return ReadError(entry.source, f"time in '{times.units}' cannot be read: {times.problem}.")


def are_distinct(values: Floats) -> bool:
    """Whether all are set, and none is repeated."""
    return bool(np.isfinite(values).all() and len(np.unique(values)) == len(values))


def _ranks(values: Floats) -> Floats:
    """The places of a file's snapshots by their times, or as stored if those give no order."""
    places = values.argsort().argsort() if are_distinct(values) else np.arange(len(values))
    return places.astype(float)


def _check_paired(entries: Sequence[FileMetadata], totals: dict[str, int]) -> None:
    """Counting pairs the roles off in order, so one that lacks a snapshot would slip a step."""
    stored: dict[str, set[tuple[str, float]]] = {role: set() for role in totals}
    for entry in entries:
        for role, times in entry.times.items():
            stored[role] |= {(times.units, it) for it in times.values.tolist() if np.isfinite(it)}
    lead, *others = totals
    for role in others:
        own, shared = stored[role] | stored[lead], stored[role] & stored[lead]
        if totals[role] != totals[lead] or (shared and shared != own):
            raise InputError(
                f"{file_names(entry.source for entry in entries)}: the snapshots of {lead} "
                f"({totals[lead]:,}) and of {role} ({totals[role]:,}) do not pair off, so they "
                "cannot be counted. Give matching files, or leave out --time-step if they have "
                "times of their own."
            )


def named_time(entry: FileMetadata, role: str, number: int) -> Times | None:
    """The first or second date in the name of a file that holds one snapshot, or its coverage."""
    if number == BY_COVERAGE:
        own, doubt = entry.times[role], "time_coverage_start, or halfway to time_coverage_end"
        middle = own.coverage[1:] if own.coverage and len(own.values) == 1 else ()
        return Times(np.array(middle), DEFAULT_UNITS, doubt=doubt) if middle else None
    dates = islice(times_in_name(entry.source), number - 1, None)
    return next(dates, None) if len(entry.times[role].values) == 1 else None
