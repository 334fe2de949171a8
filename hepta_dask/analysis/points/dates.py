"""The times of points, from one column or several, as days in the calendar of a run."""

import datetime
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import cftime
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points import cells, zones
from hepta_dask.analysis.points.cells import BadValueError, Column
from hepta_dask.analysis.points.headings import words_of
from hepta_dask.analysis.points.spelling import Spelled, spelled, split_clocks
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.analysis.snapshots import in_days
from hepta_dask.core.arrays import Booleans, Floats
from hepta_dask.errors import InputError
from hepta_dask.field.dates import DEFAULT_UNITS, calendar_family, times_from_numbers, unit_seconds
from hepta_dask.field.units import DAY

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_NO_DATE = r"^(-?9{3,}(\.9*0*)?|(0000\D00\D00|9999\D99\D99|00\D00\D0000).*)$"
_FURTHEST_DAYS = 3e6
"""From 1950. A time beyond this is a fill value."""
HUGE_TIME = 9e18
"""A number of any units beyond this is a fill value, as the least 64-bit integer is."""


class _Times(NamedTuple):
    """Days since 1950, or seconds of a day."""

    values: Floats
    zoned: Booleans | bool = False
    """Whether they are in UTC by their own word, whatever the zone of the column."""


class DateReader:
    """A reader of times, which remembers from batch to batch in which order the dates are."""

    def __init__(self, settings: PointSettings, atlas: Atlas) -> None:
        self._settings = settings
        self._atlas = atlas
        self._orders = {settings.date_order} if settings.date_order else {"dmy", "mdy", "ymd"}

    def read(self, columns: Mapping[str, Column]) -> Floats:
        """Read the columns that `find_columns` gives, as days in UTC. An unknown one gives NaN."""
        if self._atlas.calendar is None:
            return self._elapsed(columns)
        days, zoned = self._as_written(columns)
        zone: datetime.tzinfo | None
        if self._settings.time_zone:
            zone = zones.zone_named(self._settings.time_zone)
        elif np.all(zoned | np.isnan(days)):
            return days
        else:
            headings = [text for column in columns.values() for text in (column.name, column.units)]
            remarks = [column.remarks for column in columns.values()]
            zone = zones.zone_in([text[: cells.LONGEST_CELL] for text in headings], remarks)
        return np.where(zoned, days, zones.to_utc(days, zone)) if zone else days

    def dates(self, column: Column) -> _Times:
        """Read one column of dates, each of which may have a time of day."""
        values = column.values
        given = self._settings.time_units
        if values.dtype.kind == "M":
            if given:
                raise InputError(
                    f"'{column.name}' holds dates already, so it has no units. Leave out "
                    "--time-units, or give the numbers as they are stored."
                )
            zoned = values.dt.tz is not None
            stamps = (values.dt.tz_convert(None) if zoned else values).to_numpy("datetime64[us]")
            return _Times(self._moved(_days_of(stamps), "standard"), zoned)
        days = self._counted(column)
        if days is not None:
            return _Times(days)
        text = cells.as_plain_text(values)
        text = cells.without(text, cells.matches(text, _NO_DATE))
        usual = calendar_family(self._atlas.calendar or "") == "standard"
        return (_iso_dates(text) if usual else None) or self._spelled_dates(column, text)

    def _elapsed(self, columns: Mapping[str, Column]) -> Floats:
        """Read the times of a run that has no dates."""
        column = columns.get("date")
        if column is None or column.values.dtype.kind == "M" or " since " in column.units:
            raise InputError(f"The run's times are not dates. Give numbers of {self._atlas.units}.")
        if column.values.dtype.kind == "m":
            return (column.values / pd.Timedelta(days=1)).to_numpy(float)
        declared = column.units if unit_seconds(column.units) else self._atlas.units
        return in_days(cells.read_numbers(column), self._settings.time_units or declared, None)

    def _as_written(self, columns: Mapping[str, Column]) -> _Times:
        """Put a date and its time of day together."""
        date = self.dates(columns["date"]) if "date" in columns else self._of_parts(columns)
        parts = [part for part in ("time", *_SECONDS) if part in columns]
        if not parts:
            return date
        name = columns[parts[0]].name
        if parts == ["time"] and _has_dates(columns["time"]):
            whole = self.dates(columns["time"])
            if (differs := np.abs(whole.values - date.values - 0.5) > 1).any():
                problem = f"The date and '{name}' disagree. Choose with --time NAME."
                raise BadValueError(differs.argmax(), problem)
            return whole
        if (timed := np.nan_to_num(date.values) % 1 > 0).any():
            problem = f"Both the date and '{name}' hold a time of day. Choose with --time NAME."
            raise BadValueError(timed.argmax(), problem)
        clocks = [_clock(columns[part], part) for part in parts]
        seconds = clocks[0].values + sum(np.nan_to_num(clock.values) for clock in clocks[1:])
        return _Times(date.values + seconds / DAY, clocks[0].zoned)

    def _of_parts(self, columns: Mapping[str, Column]) -> _Times:
        """Read dates from columns of the year, the month and the day."""
        year = cells.read_numbers(columns["year"])
        month = cells.read_numbers(columns["month"])
        day = cells.read_numbers(columns["day"])
        year[(np.minimum(year, np.minimum(month, day)) < 0) | (year == 9999)] = np.nan
        wrong = (year < 100) | (month > 12) | (day >= 32) | ((year + month) % 1 > 0)
        wrong &= np.isfinite(year)
        if wrong.any():
            raise BadValueError(wrong.argmax(), "Give a year of four digits, a month and a day.")
        return _Times(self._in_calendar(year * 10_000 + month * 100 + day // 1) + day % 1)

    def _counted(self, column: Column) -> Floats | None:
        """Read numbers by the user's units, or else by the declared ones or the heading's."""
        in_heading = re.search(r"(?i)[a-z]+ since [^)\]]+", column.name[: cells.LONGEST_CELL])
        calendar = column.calendar or self._atlas.calendar or ""
        declares_dates = times_from_numbers(np.empty(0), column.units, calendar).dated
        counts = column.values.dtype.kind in "iuf" or " since " in column.units
        if self._settings.time_units:
            units = self._settings.time_units
        elif declares_dates and counts:
            units = column.units
        elif in_heading:
            units = in_heading[0]
        else:
            return None
        if column.values.dtype.kind == "m":
            numbers = column.values.dt.total_seconds().to_numpy(float) / (unit_seconds(units) or 1)
        else:
            numbers = cells.read_numbers(column)
        numbers[np.abs(numbers) > HUGE_TIME] = np.nan
        times = times_from_numbers(numbers, units, calendar)
        if not times.dated:
            raise InputError(f"{units!r} are not units of time such as 'days since 1950-01-01'.")
        days = in_days(times.values, times.units, times.calendar)
        return self._moved(np.where(np.abs(days) < _FURTHEST_DAYS, days, np.nan), times.calendar)

    def _spelled_dates(self, column: Column, text: pa.Array) -> _Times:
        """Read each distinct date once. The times of day are taken off first, all together."""
        clocks = split_clocks(text)
        encoded = pc.dictionary_encode(clocks.rest)
        texts = encoded.dictionary.to_pylist()
        codes = encoded.indices.fill_null(len(texts)).to_numpy()
        first_rows = np.unique(codes, return_index=True)[1][: len(texts)]
        found = {}
        for cell, row in zip(texts, first_rows.tolist(), strict=True):
            date = spelled(cell)
            if date is None:
                raise _no_date(column, row)
            found[row] = date
        if (wrong := np.isinf(clocks.seconds)).any():
            raise _no_date(column, int(wrong.argmax()))
        unclear = {row: date for row, date in found.items() if not date.plain}
        order = self._order(column, unclear)
        dates = [date.date(min(date.orders) if date.plain else order) for date in found.values()]
        days = self._in_calendar(np.array([*dates, np.nan])[codes])
        return _Times(days + np.nan_to_num(clocks.seconds) / DAY, clocks.zoned)

    def _order(self, column: Column, unclear: dict[int, Spelled]) -> str:
        """Find the one order that the dates of some rows allow, or any that reads them alike."""
        for row, date in unclear.items():
            if not self._orders & date.orders:
                order = " or ".join(sorted(self._orders))
                problem = f"{cells.shown(column, row)} is not in the order {order}."
                raise BadValueError(row, f"{problem} Write all dates as 2005-04-01.")
            self._orders &= date.orders
        for row, date in unclear.items():
            if len({date.date(order) for order in self._orders}) > 1:
                choices = " or ".join(f"--date-order {order}" for order in sorted(self._orders))
                problem = f"The date {cells.shown(column, row)} can be read in more than one way."
                raise BadValueError(row, f"{problem} Give {choices}.")
        return min(self._orders)

    def _moved(self, days: Floats, calendar: str) -> Floats:
        """Give times of another calendar the same dates in that of the run."""
        if calendar_family(calendar) == calendar_family(self._atlas.calendar or ""):
            return days
        known = np.isfinite(days)
        whole, which = np.unique(np.floor(days[known]), return_inverse=True)
        dates = cftime.num2date(whole, DEFAULT_UNITS, calendar)
        digits = np.full(len(days), np.nan)
        numbers = [date.year * 10_000 + date.month * 100 + date.day for date in dates]
        digits[known] = np.array(numbers)[which]
        return self._in_calendar(digits) + days % 1

    def _in_calendar(self, dates: Floats) -> Floats:
        """Convert numbers such as 20050401."""
        unique, rows, which = np.unique(dates, return_index=True, return_inverse=True)
        days = np.full(len(unique), np.nan)
        calendar = self._atlas.calendar
        for n, date in enumerate(unique[np.isfinite(unique)].astype(int).tolist()):
            parts = date // 10_000, date // 100 % 100, date % 100
            try:
                days[n] = _day_number(parts, calendar)
            except ValueError:
                text = "{}-{:02}-{:02}".format(*parts)
                problem = f"There is no {text} in the run's calendar ({calendar})."
                raise BadValueError(rows[n], f"{problem} Correct or empty it.") from None
        return days[which]


def holds_clocks(values: pd.Series) -> bool:
    """Tell whether the first cells of a column are all times of day with no date, or AM and PM."""
    if values.dtype.kind != "O":
        return False
    text = cells.as_plain_text(values.dropna().head(20)).drop_null()
    alone = pc.equal(split_clocks(text).rest, "").to_numpy(zero_copy_only=False)
    return bool(len(text)) and bool(np.all(alone | cells.matches(text, r"^[ap]\.?m\.?$")))


@lru_cache(maxsize=2**16)
def _day_number(parts: tuple[int, int, int], calendar: str) -> float:
    return float(cftime.date2num(cftime.datetime(*parts, calendar=calendar), DEFAULT_UNITS))


def _days_of(stamps: np.ndarray) -> Floats:
    return (stamps - zones.ORIGIN) / np.timedelta64(1, "D")


def _iso_dates(text: pa.Array) -> _Times | None:
    """Read a column that is all ISO 8601, and all with zones or without, in the quick way."""
    for zone in (None, "UTC"):
        try:
            # A cast goes through every cell before it fails, so try it on a few.
            pc.ascii_upper(text[:8]).cast(pa.timestamp("us", zone))
            stamps = pc.ascii_upper(text).cast(pa.timestamp("us", zone))
        except pa.ArrowException:
            continue
        return _Times(_days_of(stamps.to_numpy(zero_copy_only=False)), zone is not None)
    return None


def _no_date(column: Column, row: int) -> BadValueError:
    cell = cells.plain_text(str(column.values.iloc[row])[: cells.LONGEST_CELL])
    if re.fullmatch(cells.NUMBER, cell):
        return BadValueError(
            row,
            f"'{column.name}' is the number {cell}, which could count anything. Say what with "
            "--time-units: 'days since 1899-12-30' for Excel, 'seconds since 1970-01-01' for Unix.",
        )
    problem = f"{cells.shown(column, row)} is not a date such as 2005-04-01 06:00, in UTC"
    return BadValueError(row, f"{problem} or with an offset such as +01:00. Correct or empty it.")


def _has_dates(column: Column) -> bool:
    if column.values.dtype.kind in "Mm":
        return column.values.dtype.kind == "M"
    first = cells.as_plain_text(column.values).drop_null()[:1]
    return any(map(spelled, split_clocks(first).rest.to_pylist()))


def _clock(column: Column, part: str) -> _Times:
    """Read seconds. A clock's time needs its colon, since 1230 or 0.5 could be several things."""
    if column.values.dtype.kind == "m":
        return _Times(column.values.dt.total_seconds().to_numpy(float))
    text = cells.as_plain_text(column.values)
    unknown = cells.matches(text, _NO_DATE)
    text = cells.without(text, unknown)
    if part != "time" and not cells.matches(text, ":").any():
        values = np.where(unknown, np.nan, cells.read_numbers(column))
        if (wrong := (values < 0) | (values > (24 if part == "hour" else 60))).any():
            raise BadValueError(wrong.argmax(), f"There is no {part} {values[wrong][0]:g}.")
        return _Times(values * _SECONDS[part])
    pattern = "".join(words_of(f"{column.name} {column.units}"))
    if "hhmm" in pattern and not cells.matches(text, ":").any():
        digits = pc.replace_substring_regex(text, r"\.0$", "")
        digits = pc.utf8_lpad(digits, 6 if "hhmmss" in pattern else 4, "0")
        text = pc.replace_substring_regex(digits, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
        text = pc.replace_substring_regex(text, r"^(\d\d)(\d\d)$", r"\1:\2")
    clocks = split_clocks(text)
    if (wrong := cells.matches(clocks.rest, ".") | np.isinf(clocks.seconds)).any():
        problem = f"{cells.shown(column, wrong.argmax())} is not a time of day such as 06:30."
        raise BadValueError(
            wrong.argmax(), f"{problem} If it is 0630, put HHMM in the heading (or HHMMSS)."
        )
    return _Times(clocks.seconds, clocks.zoned)
