"""Between dates and the numbers on the time axis of an output, in any calendar."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.errors import InputError
from hepta_dask.field.conventions.times import calendar_family
from hepta_dask.field.series.clock import Clock
from hepta_dask.field.settings import DATE


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """A stored dataset with its times decoded, lazily."""
    time = dataset.variables["time"]
    if time.size or "calendar" not in time.attrs:
        return xr.decode_cf(dataset, decode_timedelta=False)
    # Most calendars make xarray fail on an empty array.
    notes = dict(time.attrs)
    encoding = {name: notes.pop(name) for name in ("units", "calendar")}
    dtype = "datetime64[ns]" if calendar_family(encoding["calendar"]) == "standard" else "object"
    return dataset.assign_coords(time=xr.Variable(time.dims, np.empty(0, dtype), notes, encoding))


def limits(time: Mapping[Any, Any], start: str | None, end: str | None) -> tuple[float, float]:
    """The period as low <= time < high, given the attributes of the stored time variable."""
    clock = Clock(time["units"], time.get("calendar"))
    low = -math.inf if start is None else _value(clock, start, "start")
    high = math.inf if end is None else _value(clock, end, "end")
    if low >= high:
        raise InputError(f"The period's start, {start}, is after its end, {end}. Exchange them.")
    return low, high


def _value(clock: Clock, text: str, name: str) -> float:
    if clock.calendar is None:
        try:
            number = float(text)
        except ValueError:
            problem = f"This run's times are not dates. Give {name} as a number of {clock.units}."
            raise InputError(problem) from None
        return math.nextafter(number, math.inf) if name == "end" else number
    match = DATE.fullmatch(text)
    if not match:
        raise InputError(f"This run's times are dates. Give {name} as one, such as 2005-04-01.")
    parts = [int(part) for part in match.groups() if part is not None]
    return clock.value_of(parts, name, after=name == "end")
