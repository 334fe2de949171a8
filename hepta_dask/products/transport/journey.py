"""The snapshots that particles pass, and those from which they can start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.engine import store
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.field import Field
from hepta_dask.field.units import DAY
from hepta_dask.kernels.transport.particles import Leg
from hepta_dask.outputs import period
from hepta_dask.products.transport.settings import TravelSettings

FORWARD = 1
BACKWARD = -1

_SLACK = 1e-5
"""The share of a journey by which rounding in the times may put its end beyond a snapshot."""
_SHORTEST = 1e-4
"""The shortest journey, as a share of the interval between snapshots."""


@dataclass(frozen=True, eq=False)
class Journey:
    """From a time on an axis, forward or back. All of it must be within the record."""

    axis: Axis
    start: float
    """In the units of the axis."""
    seconds: float
    """Negative to go back."""

    @classmethod
    def between(cls, axis: Axis, first: int, last: int) -> "Journey":
        """Make the journey from one snapshot to another."""
        start, end = axis.values[[first, last]].tolist()
        return cls(axis, start, (end - start) * axis.si_per_unit)

    @property
    def direction(self) -> int:
        """FORWARD or BACKWARD."""
        return FORWARD if self.seconds > 0 else BACKWARD

    @cached_property
    def steps(self) -> range:
        """The snapshots that are read, in the order of travel."""
        values = self.axis.values
        length = self.seconds / self.axis.si_per_unit
        low, high = sorted((self.start, self.start + length * (1 - _SLACK)))
        first = np.searchsorted(values, low, "right") - 1
        last = np.searchsorted(values, high)
        return range(first, last + 1)[:: self.direction]

    @cached_property
    def legs(self) -> list[Leg]:
        """The part of the journey in each interval, in seconds since its start."""
        elapsed = (self.axis.values[self.steps] - self.start) * self.axis.si_per_unit
        times = (elapsed * self.direction).tolist()
        ends = [*times[1:-1], min(times[-1], abs(self.seconds))]
        return [Leg(*leg) for leg in zip(times, times[1:], ends, strict=False)]

    @property
    def span(self) -> range:
        """The snapshots that are read, in the order of time."""
        return self.steps[:: self.direction]

    @cached_property
    def broken(self) -> Booleans:
        """For each leg, whether it is a gap in the record."""
        return self.axis.broken[self.span[0] : self.span[-1]][:: self.direction]

    def stamp(self, field: Field) -> str:
        """Digest all that the paths of particles depend on, but for where they start."""
        facts = self.start, self.seconds, self.steps[0], self.broken.tolist()
        return store.make_stamp(facts, field.fingerprint(self.span))


def carrying_flow(field: Field, settings: TravelSettings) -> Field:
    """Choose the flow that moves the water: eddies are found in a filtered one, but ride on all."""
    return field if settings.filtered_flow else field.without_high_pass()


def days_left(axis: Axis, times: Floats, direction: int) -> Floats:
    """Count the days from some times to the end of the record, or back to its start."""
    end = axis.values[-1 if direction == FORWARD else 0]
    return direction * (end - times) * axis.si_per_unit / DAY


def fits(days: float, left: Floats) -> Booleans:
    """Tell whether a journey is no longer than the days that are left."""
    return days * (1 - _SLACK / 2) <= left


def nearest_step(axis: Axis, step: int, days: float) -> int:
    """Find the other snapshot that is nearest to so many days after one, or before if negative."""
    wanted = axis.values[step] + days * DAY / axis.si_per_unit
    after = min(max(int(np.searchsorted(axis.values, wanted)), 1), len(axis) - 1)
    nearest = after - int(wanted - axis.values[after - 1] < axis.values[after] - wanted)
    return max(nearest, step + 1) if days > 0 else min(nearest, step - 1)


def require_measurable(axis: Axis, days: float, option: str) -> None:
    """Refuse a journey so short that rounding in the times would swallow it."""
    step = np.diff(axis.values).min(initial=np.inf) * axis.si_per_unit / DAY
    if abs(days) < _SHORTEST * step < np.inf:
        raise InputError(
            f"In {abs(days):g} days, particles go nowhere: snapshots are {step:g} days apart. "
            f"Give {option} as {_SHORTEST * step:g} or more."
        )


def choose_steps(axis: Axis, settings: TravelSettings, left: Floats, advice: str = "") -> Integers:
    """Choose the snapshots that the settings ask for, given the days that are left from each.

    An end of the period that is left open is as far as the record allows, so that an extension
    only adds snapshots. `advice` is one more way out of a refusal.
    """
    if len(axis) < 2:
        raise InputError("Particles need two snapshots or more, and this run has one. Extend it.")
    require_measurable(axis, settings.days, "--days")
    time = {"units": axis.units, "calendar": axis.calendar}
    low, high = period.time_limits(time, settings.start, settings.end)
    asked = np.flatnonzero((axis.values >= low) & (axis.values < high))
    if not len(asked):
        raise InputError(
            f"No snapshot lies between --start and --end. Choose them in {name_record(axis)}."
        )
    possible = np.flatnonzero(fits(settings.days, left))
    steps = asked
    if len(possible) and settings.start is None:
        steps = steps[steps >= possible[0]]
    if len(possible) and settings.end is None:
        steps = steps[steps <= possible[-1]]

    # With no start, count from step 0, so that products with other days share their snapshots.
    multiples = steps[steps % settings.every == 0]
    steps = multiples if settings.start is None and len(multiples) else steps[:: settings.every]

    fitting = np.isin(steps, possible)
    named_ends = [
        end for end, date in ((0, settings.start), (-1, settings.end)) if date is not None
    ]
    if not (fitting.any() and fitting[named_ends].all()):
        raise _too_long_error(axis, settings, left, asked, advice)
    return steps[fitting]


def _too_long_error(
    axis: Axis, settings: TravelSettings, left: Floats, asked: Integers, advice: str
) -> InputError:
    """Say from which of the snapshots `asked` for particles run past the record, and what fits."""
    if settings.start is not None and settings.end is not None:
        named = asked[:: settings.every]
    else:
        named = asked[:1] if settings.start else asked[-1:]
    origin = ""
    most = left.max()
    if settings.start or settings.end:
        origin = f" from {axis.label(named[left[named].argmin()])}"
        most = left[named].min()

    ways = []
    possible = np.flatnonzero(fits(settings.days, left))
    if len(possible):
        runs = np.split(possible, np.flatnonzero(np.diff(possible) > 1) + 1)
        periods = (f"from {axis.label(run[0])} to {axis.label(run[-1])}" for run in runs)
        ways.append(f"choose --start and --end {' or '.join(periods)}")
    if most > 0:
        ways.append(f"give --days {rounded_down(most)} or less")
    if advice:
        ways.append(advice)
    return InputError(
        f"Particles that travel for {settings.days:g} days{origin} would run past "
        f"{name_record(axis)}. Nothing was computed. To make them fit, "
        f"{', or '.join(ways) or 'extend the run'}."
    )


def name_record(axis: Axis) -> str:
    """Name the record with its dates, for a message."""
    return f"the record, which is from {axis.label(0)} to {axis.label(-1)}"


def rounded_down(days: float) -> str:
    """Write a number of days to four figures, rounded so that it still fits."""
    unit = 10 ** (np.floor(np.log10(days)) - 3)
    return f"{np.floor(days / unit * (1 + _SLACK / 4)) * unit:g}"
