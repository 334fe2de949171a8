"""Where the times of a series come from: its files, their names, or their order."""

from collections.abc import Sequence

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.sources import name_family
from hepta_dask.field.conventions.times import (
    DAY_NUMBERS,
    DEFAULT_UNITS,
    Times,
    origin_of,
    unit_seconds,
)
from hepta_dask.field.series.clock import (
    BY_COVERAGE,
    Clock,
    Count,
    are_distinct,
    named_time,
    not_understood,
)
from hepta_dask.field.series.file_metadata import FileMetadata
from hepta_dask.field.units import DAY, duration_text, natural_unit

_TWO_CENTURIES = -18262, 54787
"""The years 1900 to 2100, in days from 1950."""


def choose_clock(
    entries: Sequence[FileMetadata], role: str, step: float | None, notes: list[Note]
) -> Clock:
    """Go by the files' own times, then by their names, then by their order and `step` seconds."""
    holding = [entry for entry in entries if role in entry.times and len(entry.times[role].values)]
    if not holding:
        raise ReadError(entries[0].source, "it holds no snapshot: its time axis is empty.")
    own = [entry.times[role] for entry in holding]
    values = np.concatenate([times.values for times in own])
    distinct, bare = are_distinct(values), not any(times.units for times in own)
    dated = [times for times in own if times.dated]
    days = _first_days(dated)
    alike = len(dated) > 1 and len(values) == len(own) and not np.ptp(days) > 0
    counts = distinct and unit_seconds(own[0].units) and len(values) > 1 and not own[0].problem
    clock = None
    undated = (alike and not step) or not (dated or counts)
    number = _date_in_names(holding, role, differently=alike) if undated else 0
    named = named_time(holding[0], role, number) if number else None
    if named and named.doubt and not (distinct and len(values) > 1):
        clock = Clock(DEFAULT_UNITS, "standard", from_names=number)
        notes.append(Note("time", f"the files are dated by {named.doubt}", warning=True))
    elif named and not named.doubt:
        clock = Clock(DEFAULT_UNITS, "standard", from_names=number)
        state = "all hold one date" if dated else "hold no dates"
        notes.append(Note("time", f"the files {state}, so those in their names are used", alike))
    elif dated:
        earliest = dated[int(days.argmin())]
        clock = Clock(earliest.units, earliest.calendar)
    elif not step and own[0].problem:
        raise not_understood(holding[0], own[0])
    elif not step and (numbered := _day_number_clock(own, values, notes)):
        return numbered
    elif own[0].units and not step:
        text = f"time has no origin, so results count {own[0].units} (--time-units gives dates)"
        notes.append(Note("time", text))
        clock = Clock(own[0].units, None)
    elif bare and np.isfinite(values).all() and (distinct or not step):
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


def _date_in_names(entries: Sequence[FileMetadata], role: str, *, differently: bool) -> int:
    """Which date in their names, if any, dates files of one snapshot.

    It is the first, unless only the second tells them apart: a name may begin with the day on
    which the file was made. Failing both, it is the time that each says it covers.
    """
    distinct = []
    for number in (1, 2, BY_COVERAGE):
        dates = [named_time(entry, role, number) for entry in entries]
        distinct.append(len({float(it.values[0]) for it in dates if it}) * all(dates))
        if distinct[-1] == len(entries):
            return number
    return int(bool(distinct[0]) and not differently)


def _first_days(dated: Sequence[Times]) -> Floats:
    """The earliest time of each, in days from one origin. Infinite if it has none."""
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
    """Numbers with no origin are MATLAB's or Julian days, if as such they are of our time."""
    if any(times.units not in ("", "day", "days") for times in own):
        return None
    interval = np.diff(np.unique(values)).min(initial=np.inf)
    for name in ("MATLAB", "Julian") if interval <= 31 or own[0].units else ():
        days = values - (offset := DAY_NUMBERS[name][1])
        if ((days > _TWO_CENTURIES[0]) & (days < _TWO_CENTURIES[1])).all():
            text = f"time has no origin: {name} day numbers assumed (--time-units changes it)"
            notes.append(Note("time", text, warning=True))
            return Clock(DEFAULT_UNITS, "standard", scale=1.0, offset=offset)
    return None


def _bare_clock(values: Floats, step: float | None, notes: list[Note]) -> Clock:
    """For times with no units. The first interval is one step, or suggests the units."""
    interval = float(values[1] - values[0]) if len(values) > 1 else 1.0
    if step:
        units, seconds = natural_unit(step)
        notes.append(Note("time", f"a step of {interval:g} in time is {duration_text(step)}"))
        return Clock(units, None, scale=step / seconds / interval)
    units = "seconds" if interval >= 60 else "hours" if interval in (3, 6, 12, 24) else "days"
    text = f"time has no units: {units} assumed (--time-units changes it)"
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
                entry.source: min(
                    np.fmin.reduce(dates.times(entry, it), initial=np.inf) for it in entry.times
                )
                for entry in entries
            }
            entries = sorted(entries, key=lambda entry: starts[entry.source])
            clock, first = Clock(dates.units, dates.calendar), float(min(starts.values()))
    except ReadError:
        dates = None
    covered = [it.times[role].coverage for it in entries if role in it.times]
    if step and not dates and all(covered):
        clock, first = Clock(DEFAULT_UNITS, "standard"), min(it[0] for it in covered if it)
        notes.append(Note("time", "the first snapshot is put at time_coverage_start", True))
    if step:
        order = "their own times, which are otherwise ignored" if dates else "the files' names"
        text = f"snapshots are taken to be {duration_text(step)} apart, in the order of {order}"
        notes.append(Note("time", text, warning=bool(dates)))
    return clock._replace(counted=Count(first, step / clock.seconds, {role: {"": 0}})).including(
        entries
    )
