"""The times of points, from one column or several, as days in the calendar of a run."""

import datetime
import re
from collections.abc import Mapping

import cftime
import numpy as np
import pandas as pd
import pyarrow as pa

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points.coordinates import MISSING, plain_text
from hepta_dask.analysis.points.names import BadValueError, words_of
from hepta_dask.analysis.points.spelling import Spelled, clock_seconds, spelled
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.analysis.snapshots import in_days
from hepta_dask.arrays import Floats
from hepta_dask.errors import InputError
from hepta_dask.field.conventions.times import DEFAULT_UNITS, calendar_family, is_dated
from hepta_dask.field.units import DAY

ORIGIN = np.datetime64("1950-01-01")
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?")


class DateReader:
    """It remembers from batch to batch in which order a table's days and months are."""

    def __init__(self, settings: PointSettings, atlas: Atlas) -> None:
        self._settings, self._atlas = settings, atlas
        self._orders = {settings.date_order} if settings.date_order else {"dmy", "mdy", "ymd"}

    def read(self, columns: Mapping[str, pd.Series]) -> Floats:
        """From the columns that `find_columns` gives. A missing date gives NaN."""
        if self._atlas.calendar is None:
            if "date" not in columns or columns["date"].dtype.kind == "M":
                raise InputError(
                    f"The run's times are not dates. Give numbers of {self._atlas.units}."
                )
            if columns["date"].dtype.kind == "m":
                return (columns["date"] / pd.Timedelta(days=1)).to_numpy(float)
            return in_days(
                _numbers(columns["date"]), self._settings.time_units or self._atlas.units, None
            )
        if "date" in columns:
            days = self._dates(columns["date"])
        else:
            year, month, day = (_numbers(columns[part]) for part in ("year", "month", "day"))
            if (
                wrong := (year < 100) | (month > 12) | (day >= 32) | ((year + month) % 1 > 0)
            ).any():
                raise BadValueError(
                    wrong.argmax(), "Give a year of four digits, a month and a day."
                )
            days = self._in_calendar(year * 10_000 + month * 100 + day // 1) + day % 1
        parts = [part for part in ("time", *_SECONDS) if part in columns]
        if parts and "time" in columns and _has_dates(columns["time"]):
            whole = self._dates(columns["time"])
            if (differs := np.abs(whole - days - 0.5) > 1).any():
                raise BadValueError(
                    differs.argmax(),
                    f"The date and '{columns['time'].name}' disagree. Choose with --time NAME.",
                )
            return whole
        if parts and (timed := np.nan_to_num(days) % 1 > 0).any():
            names = f"'{columns[parts[0]].name}'"
            raise BadValueError(
                timed.argmax(),
                f"Both the date and {names} hold a time of day. Choose with --time NAME.",
            )
        return days + sum(np.nan_to_num(_clock(columns[part], part)) for part in parts) / DAY

    def _dates(self, column: pd.Series) -> Floats:
        calendar = str(self._atlas.calendar)
        units = self._settings.time_units or _units_in(column.name)
        if column.dtype.kind != "M" and units:
            if not is_dated(units, calendar):
                raise InputError(
                    f"{units!r} are not units of time such as 'days since 1950-01-01'."
                )
            return in_days(_numbers(column), units, calendar)
        if calendar_family(calendar) == "standard" and (stamps := _timestamps(column)) is not None:
            return (stamps - ORIGIN) / np.timedelta64(1, "D")
        codes, cells = pd.factorize(column)
        rows = np.unique(codes, return_index=True)[1][-len(cells) :]
        found = [_spelled(cell, row, column.name) for cell, row in zip(cells, rows, strict=False)]
        order = self._order(
            [(it, row, cell) for it, row, cell in zip(found, rows, cells, strict=False) if it]
        )
        dates = [
            it.date(next(iter(it.orders)) if it.plain else order) if it else np.nan for it in found
        ]
        seconds = np.array([*((it and it.seconds) or 0.0 for it in found), 0.0])
        return self._in_calendar(np.array([*dates, np.nan])[codes]) + seconds[codes] / DAY

    def _order(self, found: list[tuple[Spelled, int, object]]) -> str:
        """The one order that all the dates allow, or any of several that read them alike."""
        unclear = [entry for entry in found if not entry[0].plain]
        for date, row, cell in unclear:
            if not self._orders & date.orders:
                order = " or ".join(sorted(self._orders))
                raise BadValueError(
                    row,
                    f"{cell!r} is not in the order {order}. Write all dates as 2005-04-01.",
                )
            self._orders &= date.orders
        for date, row, cell in unclear:
            if len({date.date(order) for order in self._orders}) > 1:
                choices = " or ".join(f"--date-order {order}" for order in sorted(self._orders))
                raise BadValueError(
                    row, f"The date {cell!r} can be read in more than one way. Give {choices}."
                )
        return min(self._orders)

    def _in_calendar(self, dates: Floats) -> Floats:
        """From numbers such as 20050401."""
        unique, rows, which = np.unique(dates, return_index=True, return_inverse=True)
        days, calendar = np.full(len(unique), np.nan), self._atlas.calendar
        for n, date in enumerate(unique[np.isfinite(unique)].astype(int).tolist()):
            parts = date // 10_000, date // 100 % 100, date % 100
            try:
                days[n] = cftime.date2num(cftime.datetime(*parts, calendar=calendar), DEFAULT_UNITS)
            except ValueError:
                text = "{}-{:02}-{:02}".format(*parts)
                raise BadValueError(
                    rows[n],
                    f"There is no {text} in the run's calendar ({calendar}). Correct or empty it.",
                ) from None
        return days[which]


def _units_in(heading: object) -> str | None:
    match = re.search(r"(?i)[a-z]+ since [^)\]]+", str(heading))
    return match[0] if match else None


def _timestamps(column: pd.Series) -> np.ndarray | None:
    """The quick way, for a column of dates, or of text that is all ISO 8601."""
    if column.dtype.kind == "M":
        return (column.dt.tz_convert(None) if column.dt.tz else column).to_numpy("datetime64[us]")
    for zone in (None, "UTC") if pd.api.types.is_string_dtype(column) else ():
        try:
            return pa.array(column).cast(pa.timestamp("us", zone)).to_numpy(zero_copy_only=False)
        except pa.ArrowException:
            continue
    return None


def _spelled(cell: object, row: int, heading: object) -> Spelled | None:
    whole = isinstance(cell, float) and cell.is_integer()
    text = plain_text(int(cell) if whole else cell)  # type: ignore[call-overload]
    if text in MISSING:
        return None
    if found := spelled(text):
        return found
    if _NUMBER.fullmatch(text):
        raise BadValueError(
            row,
            f"'{heading}' is the number {text}, which could count anything. Say what with "
            "--time-units: 'days since 1899-12-30' for Excel, 'seconds since 1970-01-01' for Unix.",
        )
    raise BadValueError(
        row, f"{cell!r} is not a date such as 2005-04-01 06:00, in UTC. Correct or empty it."
    )


def _has_dates(column: pd.Series) -> bool:
    cells = (plain_text(cell) for cell in column.dropna())
    return spelled(next((it for it in cells if it not in MISSING), "")) is not None


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    texts = ["" if pd.isna(cell) else plain_text(cell) for cell in column]
    for row, text in enumerate(texts):
        if text not in MISSING and not _NUMBER.fullmatch(text):
            raise BadValueError(row, f"'{column.name}' must be a number, not {column.iloc[row]!r}.")
    return np.array([np.nan if it in MISSING else float(it.replace(",", ".")) for it in texts])


def _clock(column: pd.Series, part: str) -> Floats:
    """Seconds. A clock's time needs its colon, since 1230 or 0.5 could be several things."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float)
    if part != "time" and not column.astype(str).str.contains(":").any():
        values = _numbers(column)
        if (wrong := (values < 0) | (values > (24 if part == "hour" else 60))).any():
            raise BadValueError(wrong.argmax(), f"There is no {part} {values[wrong][0]:g}.")
        return values * _SECONDS[part]
    codes, cells = pd.factorize(column)
    seconds, compact = [], "hhmm" in "".join(words_of(column.name)) and ":" not in str(column.name)
    for code, cell in enumerate(cells):
        text = cell.isoformat() if isinstance(cell, datetime.time) else plain_text(cell)
        if compact and text.isdigit() and "ss" not in str(column.name).lower():
            text = f"{text:0>4}"[:2] + ":" + f"{text:0>4}"[2:]
        seconds.append(np.nan if text in MISSING else clock_seconds(text))
        if seconds[-1] is None:
            raise BadValueError(
                (codes == code).argmax(), f"{cell!r} is not a time of day such as 06:30, in UTC."
            )
    return np.array([*seconds, np.nan], float)[codes]
