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
from hepta_dask.kernels.transport.particles import Particles
from hepta_dask.outputs import period
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.outputs.format import position_variables, time_variable
from hepta_dask.outputs.netcdf import flags
from hepta_dask.products.transport.currents import Currents, release
from hepta_dask.products.transport.journey import (
    BACKWARD,
    FORWARD,
    Journey,
    days_left,
    fits,
    name_record,
    require_measurable,
    rounded_down,
)
from hepta_dask.products.transport.lattice import coordinates


def advect(field: Field, x: Any, y: Any, start: Any, days: Any) -> xr.Dataset:
    """Carry particles from some positions through a field, as `Result.advect` describes."""
    if field.axis.name != "time":
        raise InputError("This run holds vertical axes. Particles need a run of tracks.")
    grid = field.grid
    journey = _plan_journey(field.axis, start, days)
    x, y = _as_positions(x, y)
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

    return _describe(field, journey, particles, paths)


def _describe(field: Field, journey: Journey, particles: Particles, paths: Floats) -> xr.Dataset:
    """Make a dataset of paths on (coordinate, particle, time), and of how each has ended."""
    grid = field.grid
    axis = field.axis
    times = axis.values[journey.steps]
    times[0] = journey.start
    times[-1] = journey.start + journey.seconds / axis.si_per_unit
    stopped_at = grid.wrap(*coordinates(grid, particles.x, particles.y))
    ends = np.where(particles.fate == Fate.NOT_RELEASED, paths[..., 0], stopped_at)

    variables: dict[str, Any] = {}
    for position, path, end in zip(position_variables(grid, ""), paths, ends, strict=True):
        attrs = position.attributes
        variables[position.name] = ("particle", "time"), path, attrs
        text = f"{attrs['long_name']} at the end, or where the particle stopped"
        last_attrs = {"long_name": text, "units": attrs["units"]}
        variables[f"last_{position.name}"] = "particle", end, last_attrs
    fate_attrs = {"long_name": "what became of it", **flags(Fate)}
    variables["fate"] = "particle", particles.fate, fate_attrs
    days_attrs = {"long_name": "time until the end, or until it stopped", "units": "days"}
    variables["days"] = "particle", journey.direction * particles.time / DAY, days_attrs
    time = "time", times, time_variable(axis, "time").attributes
    return period.with_dates(xr.Dataset(variables, {"time": time})).load()


def _as_positions(x: Any, y: Any) -> tuple[Floats, Floats]:
    """Take a user's numbers or arrays as two flat arrays, with NaN where they are masked."""
    try:
        x = np.ma.filled(np.ma.asarray(x, float), np.nan)
        y = np.ma.filled(np.ma.asarray(y, float), np.nan)
        x, y = np.broadcast_arrays(x, y)
    except (TypeError, ValueError):
        raise InputError(
            "Give the positions of particles as two numbers, or two arrays of one shape. For a "
            "lattice, use numpy.meshgrid."
        ) from None
    return x.flatten(), y.flatten()


def _plan_journey(axis: Axis, start: Any, days: Any) -> Journey:
    """Take a user's start and days as a journey, or refuse one that leaves the record."""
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
    record = name_record(axis)
    if not axis.values[0] <= time <= axis.values[-1]:
        raise InputError(f"The start, {text}, is outside {record}.")
    left = days_left(axis, np.array(time), FORWARD if days > 0 else BACKWARD)
    if not fits(abs(days), left):
        way = "Change the sign"
        if left:
            way = f"Give days={'-' if days < 0 else ''}{rounded_down(float(left))}"
        raise InputError(
            f"Particles that travel for {days:g} days from {text} would run past {record}. "
            f"{way}, or choose another start."
        )
    return Journey(axis, time, days * DAY)
