"""Where the times of a series come from, and how they are put on one axis."""

import datetime
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cftime
import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.sources import name_family
from hepta_dask.field.conventions.times import (
    Times,
    calendar_family,
    convert,
    is_dated,
    origin_of,
    time_in_name,
    unit_seconds,
)
from hepta_dask.field.series.file_metadata import FileMetadata
from hepta_dask.field.units import DAY, duration_text, natural_unit
from hepta_dask.wording import file_names

_GIVE_STEP = "Give the time between snapshots, as --time-step 1d"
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
    from_names: bool = False
    scale: float | None = None
    """Where files hold bare numbers, the `units` in one of them."""
    counted: Count | None = None

    @property
    def seconds(self) -> float:
        """Seconds in one unit."""
        return unit_seconds(self.units) or 1.0

    @property
    def tolerance(self) -> float:
        """Times that are this close, in `units`, are one time."""
        return 1e-3 / self.seconds if self.calendar else 0.0

    def times(self, entry: FileMetadata, role: str) -> Floats:
        """The times of a file's snapshots. Raises `ReadError` if the rule does not fit the file."""
        own = entry.times[role]
        if self.counted:
            numbers = self.counted.numbers[role][entry.source] + _ranks(own.values)
            return self.counted.first + self.counted.step * numbers
        if not len(own.values):
            return own.values
        times = _named_time(entry, role) if self.from_names else own
        if times is None or np.isnan(times.values).any():
            raise ReadError(entry.source, f"not every snapshot in it has a time. {_GIVE_STEP}.")
        if self.scale and not times.units:
            return times.values * self.scale
        if self.scale or not self._fits(times):
            raise ReadError(
                entry.source,
                f"its times ('{times.units}', {times.calendar} calendar) cannot be put on one "
                f"axis with the others ('{self.units}', {self.calendar or 'no'} calendar). "
                f"{_GIVE_STEP}, to ignore them.",
            )
        values = convert(times, self.units, self.calendar)
        if self.calendar and (furthest := np.abs(values).max()) * self.seconds > _MOST_SECONDS:
            raise ReadError(entry.source, f"{furthest:g} {self.units} is no date. {_GIVE_STEP}.")
        return values

    def _fits(self, times: Times) -> bool:
        if self.calendar is None:
            return bool(unit_seconds(times.units)) and " since " not in times.units
        same_family = calendar_family(times.calendar) == calendar_family(self.calendar)
        return same_family and is_dated(times.units, times.calendar)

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
                        f"each file's name. {_GIVE_STEP}, or name the variable with --time.",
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

    def value_of(self, parts: Sequence[int], flag: str, *, after: bool = False) -> float:
        """The time at which a year, month, day or instant begins, or the first time after it."""
        if self.calendar is None:
            raise InputError(f"{flag} needs dates, and the input's times have none. Leave it out.")
        whole = [*parts, 1, 1][: max(len(parts), 3)]
        try:
            date = cftime.datetime(*whole, calendar=self.calendar)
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


def _are_distinct(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and len(np.unique(values)) == len(values))


def _ranks(values: Floats) -> Floats:
    """The places of a file's snapshots by their times, or as stored if those give no order."""
    places = values.argsort().argsort() if _are_distinct(values) else np.arange(len(values))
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


def _named_time(entry: FileMetadata, role: str) -> Times | None:
    return time_in_name(entry.source) if len(entry.times[role].values) == 1 else None


def choose_clock(
    entries: Sequence[FileMetadata], role: str, step: float | None, notes: list[Note]
) -> Clock:
    """Go by the files' own times, then by their names, then by their order and `step` seconds."""
    holding = [entry for entry in entries if role in entry.times and len(entry.times[role].values)]
    if not holding:
        raise ReadError(entries[0].source, "it holds no snapshot: its time axis is empty.")
    own = [entry.times[role] for entry in holding]
    named = [_named_time(entry, role) for entry in holding]
    values = np.concatenate([times.values for times in own])
    distinct = _are_distinct(values)
    clock = None
    if dated := [times for times in own if is_dated(times.units, times.calendar)]:
        earliest = min(dated, key=_day_number)
        clock = Clock(earliest.units, earliest.calendar)
    elif all(named) and not (distinct and unit_seconds(own[0].units) and len(values) > 1):
        clock = Clock(named[0].units if named[0] else "", "standard", from_names=True)
        notes.append(Note("time", "the files hold no dates, so those in their names are used"))
    elif own[0].units and not step:
        clock = _undated_clock(holding[0], own[0], notes)
    elif not own[0].units and np.isfinite(values).all() and (distinct or not step):
        return _bare_clock(np.unique(values), step, notes)
    if clock and not step:
        return clock
    _check_one_product(holding, role)
    return _counting_clock(entries, role, clock, step or 0.0, notes)


def _check_one_product(entries: Sequence[FileMetadata], role: str) -> None:
    """Files with unlike names and the same stored time are not steps of one series."""
    first_at: dict[tuple[str, float], str] = {}
    for entry in entries:
        times = entry.times[role]
        other = first_at.setdefault((times.units, float(times.values[0])), entry.source)
        if name_family(other) != name_family(entry.source):
            problem = f"it holds {role} at the same time as {other}, under another kind of name."
            raise ReadError(entry.source, f"{problem} Give the files of one product at a time.")


def _day_number(times: Times) -> float:
    origin = origin_of(times.units, times.calendar)
    first = np.nan_to_num(times.values, nan=np.inf).min()
    return origin.toordinal() + origin.hour / 24 + first * (unit_seconds(times.units) or 0) / DAY


def _undated_clock(entry: FileMetadata, times: Times, notes: list[Note]) -> Clock:
    if " since " in times.units or not unit_seconds(times.units):
        problem = f"time in '{times.units}' ({times.calendar} calendar) is not understood."
        raise ReadError(entry.source, f"{problem} {_GIVE_STEP}.")
    notes.append(Note("time", f"time has no origin, so results count {times.units}, not dates"))
    return Clock(times.units, None)


def _bare_clock(values: Floats, step: float | None, notes: list[Note]) -> Clock:
    """For times with no units. The first interval is one step, or suggests the units."""
    interval = float(values[1] - values[0]) if len(values) > 1 else 1.0
    if step:
        units, seconds = natural_unit(step)
        notes.append(Note("time", f"a step of {interval:g} in time is {duration_text(step)}"))
        return Clock(units, None, scale=step / seconds / interval)
    units = "seconds" if interval >= 60 else "hours" if interval in (3, 6, 12, 24) else "days"
    text = f"time has no units: {units} assumed (--time-step changes it)"
    notes.append(Note("time", text, warning=True))
    return Clock(units, None, scale=1.0)


def _counting_clock(
    entries: Sequence[FileMetadata], role: str, dates: Clock | None, step: float, notes: list[Note]
) -> Clock:
    """Number the snapshots. Any dates give only their order and the first time."""
    clock, first = Clock(natural_unit(step or DAY)[0], None), 0.0
    try:
        if dates:
            starts = {
                entry.source: min(dates.times(entry, it).min(initial=np.inf) for it in entry.times)
                for entry in entries
            }
            entries = sorted(entries, key=lambda entry: starts[entry.source])
            clock, first = Clock(dates.units, dates.calendar), float(min(starts.values()))
    except ReadError:
        dates = None
    if step:
        order = "their own times, which are otherwise ignored" if dates else "the files' names"
        text = f"snapshots are taken to be {duration_text(step)} apart, in the order of {order}"
        notes.append(Note("time", text, warning=bool(dates)))
    return clock._replace(counted=Count(first, step / clock.seconds, {role: {"": 0}})).including(
        entries
    )
