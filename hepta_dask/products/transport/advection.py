"""The paths of a user's own particles."""

import math
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.core.arrays import Floats
from hepta_dask.core.categories import Fate
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.field import Field
from hepta_dask.field.geometry.region import extent
from hepta_dask.field.locator import locator_of
from hepta_dask.field.time.clock import Clock
from hepta_dask.field.units import DAY
from hepta_dask.outputs import period
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.outputs.format import position_variables, time_variable
from hepta_dask.outputs.netcdf import flags
from hepta_dask.products.transport.currents import Currents, release
from hepta_dask.products.transport.journey import (
    Journey,
    days_left,
    fits,
    require_measurable,
    rounded_down,
)
from hepta_dask.products.transport.lattice import coordinates


def advect(field: Field, x: Any, y: Any, start: Any, days: Any) -> xr.Dataset:
    """As `Result.advect`."""
    if field.axis.name != "time":
        raise InputError("This run holds vertical axes. Particles need a run of tracks.")
    grid = field.grid
    axis = field.axis
    journey = _journey(axis, start, days)
    x, y = _points(x, y)
    rows, columns = locator_of(grid).locate_exactly(x, y)
    particles = release(columns, rows)
    if len(x) and np.isnan(particles.x + particles.y).all():
        raise InputError(
            f"No particle starts within the grid, which spans {extent(grid)}. "
            f"Give {grid.names[0]} first, and then {grid.names[1]}."
        )
    paths = np.full((2, len(x), len(journey.legs) + 1), np.nan)
    currents = Currents(field, journey)
    currents.launch(particles)
    paths[..., 0] = grid.wrap(x, y)
    for leg in range(len(journey.legs)):
        currents.carry(particles, leg)
        afloat = particles.fate == Fate.AFLOAT
        here = coordinates(grid, particles.x[afloat], particles.y[afloat])
        paths[:, afloat, leg + 1] = grid.wrap(*here)

    sign = journey.steps.step
    released = particles.fate != Fate.NOT_RELEASED
    times = axis.values[journey.steps]
    times[[0, -1]] = journey.start, journey.start + journey.seconds / axis.si_per_unit
    last = np.where(
        released, grid.wrap(*coordinates(grid, particles.x, particles.y)), paths[..., 0]
    )
    variables: dict[str, Any] = {}
    for (name, _, _, notes), path, end in zip(
        position_variables(grid, ""), paths, last, strict=True
    ):
        variables[name] = ("particle", "time"), path, notes
        text = f"{notes['long_name']} at the end, or where the particle stopped"
        variables[f"last_{name}"] = "particle", end, {"long_name": text, "units": notes["units"]}
    variables["fate"] = (
        "particle",
        particles.fate,
        {"long_name": "what became of it", **flags(Fate)},
    )
    travelled = {"long_name": "time until the end, or until it stopped", "units": "days"}
    variables["days"] = "particle", sign * particles.time / DAY, travelled
    time = "time", times, time_variable(axis, "time").attributes
    return period.with_dates(xr.Dataset(variables, {"time": time})).load()


def _points(x: Any, y: Any) -> tuple[Floats, Floats]:
    try:
        x, y = np.broadcast_arrays(
            *(np.ma.filled(np.ma.asarray(it, float), np.nan) for it in (x, y))
        )
    except (TypeError, ValueError):
        raise InputError(
            "Give the positions of particles as two numbers, or two arrays of one shape. For a "
            "lattice, use numpy.meshgrid."
        ) from None
    return x.flatten(), y.flatten()


def _journey(axis: Axis, start: Any, days: Any) -> Journey:
    try:
        text = Criteria.as_text(start)
        days = float(Criteria.as_days(days))
    except (TypeError, ValueError):
        text = None
    if text is None or not 0 < abs(days) < math.inf:
        raise InputError(
            f"Give start as a date such as 2005-04-01, and days as a number that is not 0. You "
            f"gave {start!r} and {days!r}."
        )
    require_measurable(axis, days, "days")
    low, high = period.time_limits({"units": axis.units, "calendar": axis.calendar}, text, text)
    named = axis.values[(axis.values >= low) & (axis.values < high)]
    slack = Clock(axis.units, axis.calendar).tolerance if axis.calendar else 0.0
    time = float(named[0]) if len(named) else low + slack
    record = f"the record, which is from {axis.label(0)} to {axis.label(-1)}"
    if not axis.values[0] <= time <= axis.values[-1]:
        raise InputError(f"The start, {text}, is outside {record}.")
    sign = 1 if days > 0 else -1
    if not fits(abs(days), left := days_left(axis, np.array(time), sign)):
        way = (
            f"Give days={'-' * (sign < 0)}{rounded_down(float(left))}"
            if left
            else "Change the sign"
        )
        raise InputError(
            f"Particles that travel for {days:g} days from {text} would run past {record}. "
            f"{way}, or choose another start."
        )
    return Journey(axis, time, days * DAY)
