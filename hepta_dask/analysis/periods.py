"""Which map of a scalar stands for each moment.

The evidence is taken in this order: the user's options, CF bounds, the attributes of coverage, two
dates in a file's name, and last the stamps themselves. A moment in no map's period has no map.
"""

from typing import Any, NamedTuple

import cftime
import numpy as np

from hepta_dask.analysis.settings import CompositeSettings
from hepta_dask.analysis.snapshots import SLACK, Snapshots
from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.field.dates import DEFAULT_UNITS, calendar_family
from hepta_dask.field.scalar import Scalar
from hepta_dask.field.units import DAY, duration_seconds, duration_text

_SEASON = 93
_YEAR = 366
_MONTH = 365.25 / 12
_CYCLE = 12 * 31
"""A climatology's year has months of 31 days, so that a date has one place in every calendar."""
_MID_MONTH = range(14, 18)


class _Periods(NamedTuple):
    """From the start of each map up to its end, in days since 1950."""

    starts: Floats
    ends: Floats
    evidence: str
    cycle: str = ""
    """As in `StatedPeriods`."""


def choose_maps(
    scalar: Scalar, run: Snapshots, settings: CompositeSettings, bridging: bool
) -> Integers:
    """Find the step of the scalar for each snapshot of a run, or -1.

    With `bridging`, the user has said which intervals between stamps are gaps.
    """
    stamps = Snapshots.of(scalar.axis)
    if len(stamps.days) == 1 and stamps.calendar is None:  # Such as a depth, or a long mean.
        logger.warning("'%s' has no time, so its one map is used on every snapshot.", scalar.name)
        return np.zeros(len(run.days), np.int64)
    if len(stamps.days) == 1 and scalar.periods.cycle and not settings.climatology:
        logger.warning(
            "'%s' is one map of a climatology, and is used at every time of year. To keep it to "
            "its own, give --climatology.",
            scalar.name,
        )
        return np.zeros(len(run.days), np.int64)
    periods = _given(stamps, settings) or _stated(scalar, stamps) or _months(scalar, stamps)
    cycle = (periods.cycle if periods else "") or scalar.periods.cycle
    if settings.climatology is not None:
        cycle = (cycle or "date") if settings.climatology else ""
    if not (cycle and run.calendar and stamps.calendar):
        run.require_calendar(stamps.calendar, f"'{scalar.name}'")
        if periods is None:
            return _nearest(scalar.name, stamps, run.days, bridging)
        cycle = ""
    periods = periods or _around(stamps.days, stamps.usual_step, "middle", "its stamp")
    year = ", in any year" if cycle else ""
    logger.info("Each map stands for a period, by %s%s.", periods.evidence, year)
    if not cycle:
        return _containing(periods.starts, periods.ends, run.days)
    return _in_climatology(scalar.name, periods._replace(cycle=cycle), stamps.calendar, run)


def _in_climatology(name: str, periods: _Periods, calendar: str | None, run: Snapshots) -> Integers:
    """Find the period that holds the time of year of each snapshot. One may span the new year."""
    starts = _in_cycle(periods.starts, calendar, periods.cycle)
    ends = _in_cycle(periods.ends, calendar, periods.cycle)
    ends = np.where(ends <= starts, ends + _CYCLE, ends)
    if len(np.unique(starts.round(3))) < len(starts):
        raise InputError(
            f"'{name}' has several maps for one time of year, so it is no climatology. "
            "Give --no-climatology, or the maps of one year."
        )
    moments = _in_cycle(run.days, run.calendar, periods.cycle)
    found = _containing(starts, ends, moments)
    return np.where(found < 0, _containing(starts, ends, moments + _CYCLE), found)


def _given(stamps: Snapshots, settings: CompositeSettings) -> _Periods | None:
    """Follow `period` and `stamp`. A length in months is one of calendar months."""
    if settings.period is None and settings.stamp is None:
        return None
    usual = _MONTH if _are_monthly(stamps) else stamps.usual_step
    length = duration_seconds(settings.period) / DAY if settings.period else usual
    months = round(length / _MONTH)
    evidence = "--period and --stamp"
    if stamps.calendar and months and abs(length / _MONTH - months) < 1e-6:
        return _whole_months(stamps, months, settings.stamp, evidence)
    if settings.stamp is None:
        raise InputError(
            "Say where in its period each map is dated, with --stamp start, middle or end."
        )
    return _around(stamps.days, length, settings.stamp, evidence)


def _stated(scalar: Scalar, stamps: Snapshots) -> _Periods | None:
    """Take the best that every file says, unless it has gone stale."""
    stated = scalar.periods
    if stated.instant or stamps.calendar is None:
        return None
    choices = [(stated.bounds, "its bounds")]
    if calendar_family(stamps.calendar) == "standard":
        choices.append((_to_midnight(stated.coverage), "time_coverage_start and time_coverage_end"))
        choices.append((stated.named, "the two dates in its name"))
    for spans, evidence in choices:
        starts, ends = spans.T
        if not np.isfinite(spans).all() or np.median(ends - starts) < 0.9:
            continue
        steps = np.diff(np.sort(starts))
        overrun = np.sort(ends)[:-1] - np.sort(starts)[:-1] - steps
        if spans is not stated.bounds and len(steps) and overrun.max() == 1:
            ends = ends - 1  # Each last day is the next one's first, and so is not included.
        ends = _to_end_of_month(starts, ends, stamps.calendar)
        if len(np.unique(starts)) < len(starts):  # As when the days of one file were parted.
            continue
        order = np.argsort(starts)
        overlap = bool(np.any(ends[order][:-1] > starts[order][1:] + 1))
        long = bool(np.all(ends - starts > _YEAR))
        # The maps of a climatology each span the same years, from one month to another.
        if len(starts) > 1:
            same_years = overlap and np.ptp(starts) < 2 * _YEAR
        else:
            same_years = all(date.day == 1 for date in _dates(np.r_[starts, ends], stamps.calendar))
        if stated.cycle or (long and same_years and (overlap or not scalar.has_own_times)):
            return _Periods(starts, ends, evidence, stated.cycle or "date")
        inside = np.all((stamps.days >= starts - 1) & (stamps.days <= ends + 1))
        if not inside:
            continue
        if spans is stated.bounds:
            trusted = True
        elif spans is stated.named:  # The second date may be that on which the file was made.
            trusted = not overlap and (len(starts) > 1 or not scalar.has_own_times)
        else:
            trusted = _trust_coverage(scalar, ends - starts, overlap)
        if trusted:
            return _Periods(starts, ends, evidence)
    return None


def _trust_coverage(scalar: Scalar, lengths: Floats, overlap: bool) -> bool:
    """Decide whether the attributes of coverage hold, and warn if they may not.

    A day that was cut from a long record keeps the attributes of the whole.
    """
    length = float(np.median(lengths))
    doubtful = scalar.has_own_times and length > 1.5 and (overlap or len(lengths) == 1)
    if doubtful and length > _SEASON:
        return False
    if doubtful:
        logger.warning(
            "'%s' has a date of its own, but each map is used for the %s that its file "
            "says it covers. If that is stale, give --period 1d --stamp middle.",
            scalar.name,
            duration_text(length * DAY),
        )
    return True


def _months(scalar: Scalar, stamps: Snapshots) -> _Periods | None:
    """Let maps that are months apart, on the first, middle or last day, stand for whole months.

    Three or more that are evenly spaced stand for that many months, and yearly ones for their year.
    """
    if scalar.periods.instant or not _are_monthly(stamps):
        return None
    dates = _dates(stamps.days, stamps.calendar)
    apart = set(np.diff([12 * date.year + date.month for date in dates]).tolist())
    months = min(apart) if len(apart) == 1 and (len(dates) > 2 or apart == {12}) else 1
    taken = {1: "the month", 12: "the year"}.get(months, f"the {months} months") + " of its date"
    if months > 1 or dates[0].day not in _MID_MONTH:
        logger.warning(
            "'%s' does not say what period its maps stand for. Each is taken for %s. If that is "
            "wrong, give --stamp start, middle or end, and a --period such as 3months.",
            scalar.name,
            taken,
        )
    if months == 12:
        starts = [_month_start(date, 1 - date.month) for date in dates]
        ends = [_month_start(date, 13 - date.month) for date in dates]
        return _Periods(np.array(starts), np.array(ends), taken)
    return _whole_months(stamps, months, None, taken)


def _nearest(name: str, stamps: Snapshots, days: Floats, bridging: bool) -> Integers:
    """Let each map reach halfway to its neighbours, but only half a step towards an absent one."""
    usual = stamps.usual_step
    if not bridging:
        stamps = Snapshots(stamps.days, stamps.calendar, np.diff(stamps.days) > 1.5 * usual)
    found = stamps.nearest(days)
    lag = days - stamps.days[found]
    other_date = np.floor(days + SLACK) != np.floor(stamps.days[found] + SLACK)
    if abs(usual - 1) < 0.01 and not bridging:  # The very midnight is not the day before's.
        found[other_date & (np.abs(np.abs(lag) - 0.5) < SLACK)] = -1
    if usual > 1.5 and np.any(np.abs(lag[found >= 0]) > 0.5):
        logger.warning(
            "'%s' does not say what period its maps stand for. Each is taken for the %s round its "
            "date. If the date is that of a mean's start or end, give --stamp start or end.",
            name,
            duration_text(usual * DAY),
        )
    return found


def _containing(starts: Floats, ends: Floats, days: Floats) -> Integers:
    """Find the period that holds each moment, or of several that whose middle is nearest."""
    found = np.full(len(days), -1)
    order = np.argsort(days)
    least = np.full(len(days), np.inf)
    spans = np.searchsorted(days[order] + SLACK, [starts, ends]).T
    for step, (first, stop) in enumerate(spans.tolist()):
        inside = order[first:stop]
        distance = np.abs(days[inside] - (starts[step] + ends[step]) / 2)
        nearer = distance <= least[inside]
        found[inside[nearer]] = step
        least[inside[nearer]] = distance[nearer]
    return found


def _around(days: Floats, length: float, stamp: str, evidence: str) -> _Periods:
    """Lay periods of one length at the stamps. One that would overlap the next is cut short."""
    if stamp == "start":
        return _Periods(days, np.minimum(days + length, np.append(days[1:], np.inf)), evidence)
    if stamp == "end":
        return _Periods(np.maximum(days - length, np.append(-np.inf, days[:-1])), days, evidence)
    return _Periods(days - length / 2, days + length / 2, evidence)


def _whole_months(stamps: Snapshots, months: int, stamp: str | None, evidence: str) -> _Periods:
    """Lay periods of calendar months at the stamps. By default, the day says where a stamp is."""
    dates = _dates(stamps.days, stamps.calendar)
    if stamp == "middle" and dates[0].day not in _MID_MONTH:
        return _around(stamps.days, months * _MONTH, stamp, evidence)
    stamp = stamp or _stamp_on(dates[0].day)
    starts = []
    ends = []
    for date in dates:
        # The period begins so many months before the stamp's month, and so many days into that.
        if stamp == "start":
            back = 0
            offset = date.day - 1
        elif stamp == "middle":
            back = months // 2
            offset = 0
        elif date.day > 27:  # It ends with this month.
            back = months - 1
            offset = 0
        else:  # It ends as the stamp's day begins.
            back = months
            offset = date.day - 1
        starts.append(_month_start(date, -back) + offset)
        ends.append(_month_start(date, months - back) + offset)
    return _Periods(np.array(starts), np.array(ends), evidence)


def _stamp_on(day: int) -> str:
    """Guess where in its period a stamp is, from its day of the month."""
    if day in _MID_MONTH:
        return "middle"
    return "end" if day > 27 else "start"


def _are_monthly(stamps: Snapshots) -> bool:
    if not stamps.calendar or len(stamps.days) < 2 or np.diff(stamps.days).min() < 27:
        return False
    days = {date.day for date in _dates(stamps.days, stamps.calendar)}
    return any(days <= set(usual) for usual in ([1], _MID_MONTH, range(28, 32)))


def _to_midnight(spans: Floats) -> Floats:
    """Round off the hours by which a satellite's orbits overrun the days of a map."""
    near = np.all(np.abs(spans - spans.round()) <= 0.25, axis=1, keepdims=True)
    return np.where(near, spans.round(), spans)


def _to_end_of_month(starts: Floats, ends: Floats, calendar: str) -> Floats:
    """Include the last day of a period of months that is said to end as that day begins."""
    ends = ends.copy()
    dates = zip(_dates(starts, calendar), _dates(ends, calendar), strict=True)
    for index, (first, last) in enumerate(dates):
        if first.day == 1 and last.day >= last.daysinmonth:
            ends[index] = _month_start(last, 1)
    return ends


def _in_cycle(days: Floats, calendar: str | None, cycle: str) -> Floats:
    """Give the place of each time in a climatology's year."""
    whole_days = [
        date.dayofyr - 1 if cycle == "day" else 31 * (date.month - 1) + date.day - 1
        for date in _dates(days, calendar)
    ]
    return np.array(whole_days) + (days + SLACK) % 1


def _dates(days: Floats, calendar: str | None) -> Array:
    return cftime.num2date(days + SLACK, DEFAULT_UNITS, calendar)


def _month_start(date: Any, months_later: int) -> float:
    years, month = divmod(date.month - 1 + months_later, 12)
    start = cftime.datetime(date.year + years, month + 1, 1, calendar=date.calendar)
    return float(cftime.date2num(start, DEFAULT_UNITS))
