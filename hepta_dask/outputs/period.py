"""Between dates and the numbers on the time axis of an output, in any calendar."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.errors import InputError
from hepta_dask.field.dates import calendar_family
from hepta_dask.field.time.clock import Clock


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Decode the times of a dataset, lazily."""
    time = dataset.variables["time"]
    if time.size or "calendar" not in time.attrs:
        return xr.decode_cf(dataset, decode_timedelta=False)
    # Most calendars make xarray fail on an empty array.
    attrs = dict(time.attrs)
    encoding = {name: attrs.pop(name) for name in ("units", "calendar")}
    dtype = "datetime64[ns]" if calendar_family(encoding["calendar"]) == "standard" else "object"
    return dataset.assign_coords(time=xr.Variable(time.dims, np.empty(0, dtype), attrs, encoding))


def time_limits(time: Mapping[Any, Any], start: str | None, end: str | None) -> tuple[float, float]:
    """Give a period as low <= time < high, for a time variable with these attributes."""
    clock = Clock(time["units"], time.get("calendar"))
    low = -math.inf if start is None else clock.limit(start, "start")
    high = math.inf if end is None else clock.limit(end, "end", after=True)
    if low >= high:
        raise InputError(f"The period's start, {start}, is after its end, {end}. Exchange them.")
    return low, high
