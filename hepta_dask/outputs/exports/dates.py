"""Stored times as other tools want them."""

from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.errors import InputError
from hepta_dask.field.dates import Times, calendar_family, convert

_UNIX = "milliseconds since 1970-01-01"
_MILLISECONDS_PER_DAY = 86_400_000
_FIRST_GREGORIAN_YEAR = 1583


class Dates:
    """The calendar of one dataset."""

    def __init__(self, dataset: xr.Dataset) -> None:
        attributes: Mapping[Any, Any] = dataset["time"].attrs
        self.units: str = attributes["units"]
        self.calendar: str | None = attributes.get("calendar")
        """None if times are not dates."""
        self.gregorian = self._is_gregorian(dataset["time"].variable[:1].values)
        """Whether the dates mean the same to tools that know only one calendar."""

    def require_gregorian(self, tool: str) -> None:
        """Refuse times that a tool would take for other dates than they are."""
        if not self.gregorian:
            ours = f"in the {self.calendar} calendar" if self.calendar else "not dates"
            if self.calendar and calendar_family(self.calendar) == "standard":
                ours = f"before {_FIRST_GREGORIAN_YEAR}"
            raise InputError(
                f"{tool} knows only Gregorian dates, and this run's times are {ours}. Export as "
                "netcdf, zarr, parquet or csv, which keep them."
            )

    def counted_in(self, units: str, times: Floats) -> Floats:
        """Convert dates to other CF units."""
        return convert(Times(times, self.units, str(self.calendar)), units, self.calendar)

    def timestamps(self, times: Floats) -> Array:
        """Convert Gregorian dates to datetime64, to the millisecond."""
        return self._milliseconds(times).astype("datetime64[ms]")

    def text(self, times: Floats) -> Array:
        """Write dates in any calendar, as 2005-02-30T06:00:00.000.

        Each day and each time of day is formatted only once.
        """
        days, clock = np.divmod(self._milliseconds(times), _MILLISECONDS_PER_DAY)
        days, which_day = np.unique(days, return_inverse=True)
        clock, which_clock = np.unique(clock, return_inverse=True)
        dates = cftime.num2date(days, "days since 1970-01-01", self.calendar) if len(days) else []
        day_text = np.array([f"{d.year:04}-{d.month:02}-{d.day:02}" for d in dates], object)
        stamps = np.datetime_as_string(clock.astype("datetime64[ms]"))
        clock_text = np.array([stamp.removeprefix("1970-01-01") for stamp in stamps], object)
        return day_text[which_day] + clock_text[which_clock]

    def _milliseconds(self, times: Floats) -> Integers:
        return np.rint(self.counted_in(_UNIX, times)).astype(np.int64)

    def _is_gregorian(self, first: Floats) -> bool:
        """Tell by the first time, as files are in order. "standard" is Julian until 1582."""
        if self.calendar is None or calendar_family(self.calendar) != "standard":
            return False
        if self.calendar == "proleptic_gregorian" or not len(first):
            return True
        return cftime.num2date(first[0], self.units, self.calendar).year >= _FIRST_GREGORIAN_YEAR
