"""Choosing where the times of a series come from, and putting them on one axis.

`choose_clock` decides, from what `dating` has found in each file.
"""

import datetime
import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

import cftime
import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.core.wording import file_names
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.dates import (
    DAY_NUMBERS,
    DEFAULT_UNITS,
    Times,
    calendar_family,
    convert,
    origin_of,
    times_in_name,
    unit_seconds,
)
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.settings import date_parts
from hepta_dask.field.sources.listing import name_family
from hepta_dask.field.units import DAY, duration_text, natural_unit

BY_COVERAGE = 3
"""The `from_names` of files that are dated by their global attributes instead."""
_MOST_SECONDS = 9e12
"""The furthest from its origin that cftime can place a date."""

_TWO_CENTURIES = -18262, 54787
"""The years 1900 to 2100, in days from 1950."""


class FileTimes(Protocol):
    """A file, and the times of each role that it holds."""

    @property
    def source(self) -> str: ...

    @property
    def times(self) -> Mapping[str, Times]: ...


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

    def times(self, entry: FileTimes, role: str) -> Floats:
        """Convert a file's times, NaN if unset. Raises `ReadError` if they do not fit."""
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

    def including(self, entries: Sequence[FileTimes]) -> "Clock":
        """Make the same clock, with a number for each file that has none yet."""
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
        """Make the same clock for files that have these new paths."""
        if not self.counted:
            return self
        numbers = {
            role: {moves.get(source, source): first for source, first in firsts.items()}
            for role, firsts in self.counted.numbers.items()
        }
        return self._replace(counted=self.counted._replace(numbers=numbers))

    def limit(self, text: str, flag: str, *, after: bool = False) -> float:
        """Find where a period begins, or the first time after it, given a date or else a number."""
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
        """Find when a year, month, day or instant begins, or the first time after it."""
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


def not_understood(entry: FileTimes, times: Times) -> ReadError:
    """Make the error for times that have a `problem`."""
    return ReadError(entry.source, f"time in '{times.units}' cannot be read: {times.problem}.")


def are_distinct(values: Floats) -> bool:
    """Tell whether all are set, and none is repeated."""
    return bool(np.isfinite(values).all() and len(np.unique(values)) == len(values))


def _ranks(values: Floats) -> Floats:
    """Rank a file's snapshots by their times, or as they are stored if those give no order."""
    places = values.argsort().argsort() if are_distinct(values) else np.arange(len(values))
    return places.astype(float)


def _check_paired(entries: Sequence[FileTimes], totals: dict[str, int]) -> None:
    """Refuse a role that lacks a snapshot, since counting would then pair the wrong ones."""
    stored: dict[str, set[tuple[str, float]]] = {role: set() for role in totals}
    for entry in entries:
        for role, times in entry.times.items():
            stored[role] |= {
                (times.units, value) for value in times.values.tolist() if np.isfinite(value)
            }
    lead, *others = totals
    for role in others:
        own = stored[role] | stored[lead]
        shared = stored[role] & stored[lead]
        if totals[role] != totals[lead] or (shared and shared != own):
            raise InputError(
                f"{file_names(entry.source for entry in entries)}: the snapshots of {lead} "
                f"({totals[lead]:,}) and of {role} ({totals[role]:,}) do not pair off, so they "
                "cannot be counted. Give matching files, or leave out --time-step if they have "
                "times of their own."
            )


def named_time(entry: FileTimes, role: str, number: int) -> Times | None:
    """Read the first or second date in the name of a file of one snapshot, or its coverage."""
    if number == BY_COVERAGE:
        own = entry.times[role]
        doubt = "time_coverage_start, or halfway to time_coverage_end"
        middle = own.coverage[1:] if own.coverage and len(own.values) == 1 else ()
        return Times(np.array(middle), DEFAULT_UNITS, doubt=doubt) if middle else None
    dates = islice(times_in_name(entry.source), number - 1, None)
    return next(dates, None) if len(entry.times[role].values) == 1 else None


def choose_clock(
    entries: Sequence[FileTimes], role: str, step: float | None, notes: list[Note]
) -> Clock:
    """Go by the files' own times, then by their names, then by their order and `step` seconds."""
    holding = [entry for entry in entries if role in entry.times and len(entry.times[role].values)]
    if not holding:
        raise ReadError(entries[0].source, "it holds no snapshot: its time axis is empty.")
    own = [entry.times[role] for entry in holding]
    values = np.concatenate([times.values for times in own])
    clock = _clock_of_names(holding, role, step, notes) or _clock_of_dates(own)
    if not (clock or step):
        if own[0].problem:
            raise not_understood(holding[0], own[0])
        clock = _day_number_clock(own, values, notes) or _clock_without_origin(own[0], notes)
    is_bare = not any(times.units for times in own) and np.isfinite(values).all()
    if not clock and is_bare and (are_distinct(values) or not step):
        return _bare_clock(np.unique(values), step, notes)
    if clock and not step:
        return clock
    _check_one_product(holding, role)
    return _counting_clock(entries, role, clock, step or 0.0, notes)


def _clock_of_names(
    entries: Sequence[FileTimes], role: str, step: float | None, notes: list[Note]
) -> Clock | None:
    """Date files by their names or attributes, if they hold no times or all hold the same."""
    own = [entry.times[role] for entry in entries]
    values = np.concatenate([times.values for times in own])
    dated = [times for times in own if times.dated]
    alike = len(dated) > 1 and len(values) == len(own) and not np.ptp(_first_days(dated)) > 0
    ordered = len(values) > 1 and are_distinct(values)
    counted = ordered and unit_seconds(own[0].units) and not own[0].problem
    if (dated or counted) and not (alike and not step):
        return None
    number = _date_in_names(entries, role, differently=alike)
    named = named_time(entries[0], role, number) if number else None
    if not named or (named.doubt and ordered):
        return None
    if named.doubt:
        text = f"the files are dated by {named.doubt}"
    else:
        state = "all hold one date" if dated else "hold no dates"
        text = f"the files {state}, so those in their names are used"
    notes.append(choice("time", text, Evidence.NAMES, "--time-step", alters=True))
    return Clock(DEFAULT_UNITS, "standard", from_names=number)


def _clock_of_dates(own: Sequence[Times]) -> Clock | None:
    """Take the units and the calendar of the earliest file that has dates."""
    if not (dated := [times for times in own if times.dated]):
        return None
    earliest = dated[int(_first_days(dated).argmin())]
    return Clock(earliest.units, earliest.calendar)


def _clock_without_origin(times: Times, notes: list[Note]) -> Clock | None:
    if not times.units:
        return None
    text = f"time has no origin, so results count {times.units} (--time-units gives dates)"
    notes.append(Note("time", text))
    return Clock(times.units, None)


def _check_one_product(entries: Sequence[FileTimes], role: str) -> None:
    """Refuse files with unlike names and the same stored time, which are no one series."""
    first_at: dict[tuple[str, float], str] = {}
    for entry in entries:
        times = entry.times[role]
        other = first_at.setdefault((times.units, float(times.values[0])), entry.source)
        if name_family(other) != name_family(entry.source):
            problem = f"it holds {role} at the same time as {other}, under another kind of name."
            raise ReadError(entry.source, f"{problem} Give the files of one product at a time.")


def _date_in_names(entries: Sequence[FileTimes], role: str, *, differently: bool) -> int:
    """Find which date in their names, if any, dates files of one snapshot.

    It is the first, unless only the second tells them apart: a name may begin with the day on
    which the file was made. Failing both, it is the time that each says it covers.
    """
    distinct = []
    for number in (1, 2, BY_COVERAGE):
        dates = [named_time(entry, role, number) for entry in entries]
        distinct.append(len({float(date.values[0]) for date in dates if date}) * all(dates))
        if distinct[-1] == len(entries):
            return number
    return int(bool(distinct[0]) and not differently)


def _first_days(dated: Sequence[Times]) -> Floats:
    """Find the earliest time of each, in days from one origin. It is infinite if there is none."""
    if not dated:
        return np.empty(0)
    starts = np.cumsum([0, *(len(times.values) for times in dated[:-1])])
    firsts = np.fmin.reduceat(np.concatenate([times.values for times in dated]), starts)
    scales = {}
    for key in {(times.units, times.calendar) for times in dated}:
        origin = origin_of(*key)
        day = origin.toordinal() + (origin.hour + origin.minute / 60) / 24
        scales[key] = day, (unit_seconds(key[0]) or 0) / DAY
    origins, lengths = np.array([scales[times.units, times.calendar] for times in dated]).T
    return np.nan_to_num(origins + firsts * lengths, nan=1e12)


def _day_number_clock(own: Sequence[Times], values: Floats, notes: list[Note]) -> Clock | None:
    """Take numbers with no origin for MATLAB's or Julian days, if as such they are of our time."""
    if any(times.units not in ("", "day", "days") for times in own):
        return None
    interval = np.diff(np.unique(values)).min(initial=np.inf)
    if not (interval <= 31 or own[0].units):
        return None
    for name in ("MATLAB", "Julian"):
        offset = DAY_NUMBERS[name][1]
        days = values - offset
        if ((days > _TWO_CENTURIES[0]) & (days < _TWO_CENTURIES[1])).all():
            text = f"time has no origin: {name} day numbers assumed (--time-units changes it)"
            notes.append(choice("time", text, Evidence.VALUES, "--time-units", alters=True))
            return Clock(DEFAULT_UNITS, "standard", scale=1.0, offset=offset)
    return None


def _bare_clock(values: Floats, step: float | None, notes: list[Note]) -> Clock:
    """Make a clock for bare numbers. The first interval is one step, or suggests the units."""
    interval = float(values[1] - values[0]) if len(values) > 1 else 1.0
    if step:
        units, seconds = natural_unit(step)
        notes.append(Note("time", f"a step of {interval:g} in time is {duration_text(step)}"))
        return Clock(units, None, scale=step / seconds / interval)
    if interval >= 60:
        units = "seconds"
    elif interval in (3, 6, 12, 24):
        units = "hours"
    else:
        units = "days"
    text = f"time has no units: {units} assumed (--time-units changes it)"
    notes.append(choice("time", text, Evidence.VALUES, "--time-units", alters=True))
    return Clock(units, None, scale=1.0)


def _counting_clock(
    entries: Sequence[FileTimes], role: str, dates: Clock | None, step: float, notes: list[Note]
) -> Clock:
    """Count the snapshots. Any dates give only their order and the first time."""
    clock = Clock(natural_unit(step or DAY)[0], None)
    first = 0.0
    try:
        if dates:
            starts = {}
            for entry in entries:
                times = np.concatenate([dates.times(entry, other) for other in entry.times])
                starts[entry.source] = np.fmin.reduce(times, initial=np.inf)
            entries = sorted(entries, key=lambda entry: starts[entry.source])
            clock = Clock(dates.units, dates.calendar)
            first = float(min(starts.values()))
    except ReadError:
        dates = None
    covered = [entry.times[role].coverage for entry in entries if role in entry.times]
    if step and not dates and all(covered):
        clock = Clock(DEFAULT_UNITS, "standard")
        first = min(coverage[0] for coverage in covered if coverage)
        notes.append(Note("time", "the first snapshot is put at time_coverage_start", True))
    if step:
        order = "their own times, which are otherwise ignored" if dates else "the files' names"
        text = f"snapshots are taken to be {duration_text(step)} apart, in the order of {order}"
        notes.append(Note("time", text, bool(dates), Evidence.USER, "--time-step"))
    return clock._replace(counted=Count(first, step / clock.seconds, {role: {"": 0}})).including(
        entries
    )
