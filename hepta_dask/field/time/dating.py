"""Which variables date the snapshots of a file: valid times, forecasts' leads, and bounds."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.errors import ReadError
from hepta_dask.field.dates import (
    DEFAULT_UNITS,
    Times,
    calendar_family,
    convert,
    times_from_numbers,
    times_from_text,
    times_in_name,
    unit_seconds,
)
from hepta_dask.field.describe.dimensions import (
    is_lead,
    is_run_start,
    long_dimensions,
    meaning,
    meaning_of_name,
)
from hepta_dask.field.describe.names import cell_methods, declared_name
from hepta_dask.field.sources.base import Container, StoredVariable
from hepta_dask.field.sources.packing import read_text, read_values
from hepta_dask.field.time.periods import (
    CYCLE,
    StatedPeriods,
    compact_period,
    cycle_bounds,
    stated_periods,
)
from hepta_dask.field.units import DAY, seconds

_TIME_NAME = re.compile(r"t|x?times?|(valid_?|ocean_|scrum_|date_?)?time(_\w+|\d+)?|dates?")
_WITH_ORIGIN = re.compile(r"\b([a-z]+) since (\d{4}-\d\d?-\d[-\d:.TZ +]*(?:UTC)?)(?:$|[);\]])")

_PARTS = re.compile(
    r"(?P<year>years?|yr|yyyy)|(?P<month>months?|mon?)|(?P<day>days?|dd)|(?P<hour>hours?|hr|hh)"
    r"|(?P<minute>minutes?)|(?P<second>seconds?)|(?P<doy>doy|day_?of_?year|y(ear)?_?day)"
)
_IN_A_DAY = {"hour": 24, "minute": 1440, "second": DAY}


class TimeRule(NamedTuple):
    """How the files of a series are dated."""

    named: str | None = None
    """The user's word for the variable, or for two as "time+step"."""
    units: str | None = None
    calendar: str | None = None
    """Both overrule the file's, and come from the user."""
    search: bool = False
    """Whether a file may be dated by other variables than the first was, and by bounds."""
    forecast: bool = False
    """Whether the first file tells of leads or runs, so that every file has to be searched."""
    periods: bool = False
    """Whether the period of each map is wanted, and a climatology's months are times."""


class Dater:
    """Dates the snapshots of one variable."""

    def __init__(
        self,
        container: Container,
        variable: StoredVariable,
        along: list[str],
        picks: Mapping[str, int],
        rule: TimeRule,
    ) -> None:
        """`along` are the long dimensions that count snapshots. `picks` fix others."""
        self._container = container
        self._variable = variable
        self._picks = picks
        self._rule = rule
        self._sizes = {name: variable.sizes[name] for name in along}
        self.count = math.prod(self._sizes.values())

    def times(self, usual: str | None, dimension: str | None) -> Times:
        """Read the times of the snapshots.

        `usual` is the variable that dated the first file, whose time has this `dimension`.
        """
        rule = self._rule
        first = self._container.variables.get(usual or "")
        times = Times(np.full(self.count, np.nan))
        if first and self._fits(first) and self._spans(first):
            times = self._valid(first)
            if self._is_written(times) and not (rule.forecast or is_run_start(first)):
                return times
        if not rule.search:
            return times
        ways = self.options(dimension)
        return next(iter(ways.values()), times)

    def with_periods(self, times: Times, usual: str | None) -> tuple[Times, StatedPeriods]:
        """Find what the file says of each map's period. A climatology's are then its times."""
        container = self._container
        instant = self._is_instant()
        if not times.dated and (cycle := self._cycle()):
            kind, spans = cycle
            middles = Times(spans.mean(axis=1), DEFAULT_UNITS)
            return middles, stated_periods(container, self.count, spans, kind, instant)
        if not times.dated and self.count == 1 and (span := compact_period(container.source)):
            spans = np.array([span])
            middle = Times(spans.mean(axis=1), DEFAULT_UNITS)
            return middle, stated_periods(container, 1, spans, "", instant)
        time = container.variables.get(usual or "")
        if not (time and times.dated and self._fits(time)):
            return times, stated_periods(container, self.count, None, "", instant)
        bounds = None
        if (edges := self._edges(time, dated=True)) and all(edge.dated for edge in edges):
            own = (edge._replace(calendar=times.calendar) for edge in edges)
            bounds = np.sort([convert(edge, DEFAULT_UNITS, times.calendar) for edge in own], 0).T
        kind = "date" if time.attributes.keys() & {"climatology", "modulo"} else ""
        return times, stated_periods(container, self.count, bounds, kind, instant)

    def _cycle(self) -> tuple[str, Floats] | None:
        """Date the maps by a month, a season or a day of the year that goes with no year."""
        if self.count == 1 and next(times_in_name(self._container.source), None):
            return None
        for name in filter(lambda name: CYCLE.fullmatch(name.lower()), self._container.variables):
            if self._fits(label := self._container.variables[name]) and self._spans(label):
                read = read_values if label.numeric else read_text
                spans = cycle_bounds(name, self._spread(read(label, self._selection(label)), label))
                if spans is not None:
                    return "day" if name.lower().startswith("d") else "date", spans
        for name in self._sizes.keys() - self._container.variables.keys():
            if self.count == 12 and (spans := cycle_bounds(name, np.arange(12.0))) is not None:
                return "date", spans
        return None

    def is_forecast(self) -> bool:
        others = (other for other in self._container.variables.values() if self._fits(other))
        return "+" in (self._rule.named or "") or any(
            is_lead(other) or is_run_start(other) for other in others
        )

    def options(self, dimension: str | None) -> dict[str, Times]:
        """Collect the ways to date the snapshots, best first, by the words for them in --time."""
        if named := self._named():
            return named
        fitting = [other for other in self._container.variables.values() if self._fits(other)]
        leads = [other for other in fitting if is_lead(other)]
        starts = [other for other in fitting if is_run_start(other)]
        axes = [
            other
            for other in fitting
            if other.name in self._variable.sizes and " since " in other.units
        ]
        plain = [other for other in fitting if other in axes or _is_time(other, dimension)]
        plain = [other for other in plain if other not in starts]
        ranked: list[tuple[tuple[int, ...], str, Times]] = []
        for other in (other for other in plain + starts if self._spans(other)):
            times = self._valid(other)
            if (
                other.name.lower() in ("date", "dates")
                and len(np.unique(times.values)) < self.count
            ):
                continue  # It gives the day, and another variable the hour.
            if other in plain and times.dated:
                times = (
                    self._with_run(times, starts[0])
                    if starts
                    else self._doubted(times, other, leads)
                )
            order = 2 * (other in starts) if times.dated or times.problem else 3
            order += 2 * (not unit_seconds(times.units) and not times.problem)
            own = self._is_valid_time(other, dimension) or self._overrules_counter(other)
            usual = not own, not other.numeric, other.name != dimension
            ranked.append(((not self._is_written(times), order, *usual), other.name, times))
        undated = [
            other
            for other in plain
            if other.numeric and seconds(other.units) and other not in leads
        ]
        for start in starts + [other for other in plain if not self._spans(other)]:
            for lead in leads + [other for other in undated if start in starts]:
                if self._spans(start, lead) and (times := self._summed(start, lead)).dated:
                    ranked.append(
                        ((not self._is_written(times), 1), f"{start.name}+{lead.name}", times)
                    )
        ranked.sort(key=lambda option: option[0])
        found = {name: times for _, name, times in ranked}
        counts = (times for name, times in found.items() if times.dated or not part_of_date(name))
        if not any(count.units and self._is_written(count) for count in counts):
            found = self._of_parts(fitting) | found
        return found or self._of_swath() or self._of_attributes()

    def _is_valid_time(self, time: StoredVariable, dimension: str | None) -> bool:
        """Tell whether its name puts it first, as it does unless the axis is declared the time."""
        axis = self._container.variables.get(dimension or "")
        outranked = axis and axis is not time and axis.standard_name == "time"
        linked = time.name in self._variable.text("coordinates").split()
        return time.name == "valid_time" and (linked or not outranked)

    def _named(self) -> dict[str, Times]:
        """Empty if the user named nothing, or a dimension that has no variable."""
        found = [self._container.find(name) for name in (self._rule.named or "").split("+")]
        named = [other for other in found if other]
        if len(named) < len(found):
            return {}
        if not (all(map(self._fits, named)) and self._spans(*named) and len(named) <= 2):
            problem = f"'{self._rule.named}' does not hold one time for each snapshot."
            raise ReadError(self._container.source, f"{problem} Check --time.")
        times = self._summed(*named) if len(named) == 2 else self._valid(named[0])
        return {"+".join(other.name for other in named): times}

    def _is_written(self, times: Times) -> bool:
        """Tell whether a variable holds times, and is not all fill or one number throughout."""
        known = times.values[np.isfinite(times.values)]
        alone = self._sizes.keys() <= {"expver"}
        return len(known) > 0 and (alone or bool((known != known[0]).any()))

    def _fits(self, other: StoredVariable) -> bool:
        spanned = set(long_dimensions(other)) - {_letters(other)}
        return spanned <= {*self._sizes, *self._picks} and 0 not in other.sizes.values()

    def _spans(self, *others: StoredVariable) -> bool:
        needed = {name for name in self._sizes if name != "expver"}
        return needed <= {name for other in others for name in other.sizes}

    def _selection(self, other: StoredVariable) -> dict[str, int | slice]:
        return {**self._picks, **{name: slice(None) for name in self._sizes if name in other.sizes}}

    def _spread(self, values: Array, other: StoredVariable) -> Array:
        """Broadcast a variable's values to one for each snapshot."""
        shape = [size if name in other.sizes else 1 for name, size in self._sizes.items()]
        return np.broadcast_to(values.reshape(shape), tuple(self._sizes.values())).ravel()

    def _numbers(self, other: StoredVariable, **more: int) -> Floats:
        return self._spread(read_values(other, self._selection(other) | more), other)

    def _decoded(self, other: StoredVariable, values: Floats | None = None) -> Times:
        calendar = self._rule.calendar or other.text("calendar") or other.text("calendar_type")
        if not other.numeric:
            texts = self._spread(read_text(other, self._selection(other)), other)
            return times_from_text(texts.tolist(), calendar)
        units = self._rule.units or other.units
        units = units if " since " in units else self._with_origin(units, other)
        title = " ".join([other.name, *map(other.text, ("long_name", "description", "comment"))])
        values = self._numbers(other) if values is None else values
        return times_from_numbers(values, units, calendar, "" if self._rule.units else title)

    def _with_origin(self, units: str, time: StoredVariable) -> str:
        """Give units the origin that another attribute holds, if one does."""
        start = self._variable.text("initial_time") if is_lead(time) else ""
        if seconds(units) and (origin := time.text("time_origin") or start):
            return f"{units} since {origin}"
        for text in map(time.text, ("long_name", "description", "comment")):
            said = _WITH_ORIGIN.search(text)
            if said and seconds(said[1]) and seconds(units or said[1]) == seconds(said[1]):
                return f"{said[1]} since {said[2].strip()}"
        return units

    def _method(self) -> str | None:
        """Find the cell method along time, such as "mean" or "point"."""
        for name, method in cell_methods(self._variable).items():
            label = self._container.find(name)
            if (meaning(label) if label else meaning_of_name(name)) == "time":
                return method
        return None

    def _is_instant(self) -> bool:
        method = self._method()
        return method == "point" if method else "time_instant" in self._variable.text("coordinates")

    def _edges(self, time: StoredVariable, dated: bool) -> list[Times]:
        """Read when each mean begins and ends, from bounds or MOM's pair. Empty if nothing says."""

        def decoded(edge: StoredVariable, **end: int) -> Times:
            own = dated and " since " in edge.units and not self._rule.units
            return self._decoded(edge if own else time, self._numbers(edge, **end))

        find = self._container.variables.get
        names = [time.text("bounds"), time.text("edges")]
        if self._rule.periods:
            names.append(time.text("climatology"))
        if self._method() == "mean":  # Tools drop the link to the bounds.
            names += [f"{time.name}_{ending}" for ending in ("bnds", "bounds", "bound")]
        bounds = next(filter(None, map(find, names)), None)
        ends = [name for name, size in bounds.sizes.items() if size == 2] if bounds else []
        ends = [name for name in ends if name not in self._sizes and name not in self._picks]
        if bounds and bounds.numeric and len(ends) == 1 and self._spans(bounds):
            return [decoded(bounds, **{ends[0]: k}) for k in (0, 1)]
        pair = [edge for edge in map(find, ("average_T1", "average_T2")) if edge and edge.numeric]
        pair = [edge for edge in pair if self._fits(edge) and self._spans(edge)]
        return [decoded(edge) for edge in pair] if len(pair) == 2 else []

    def _overrules_counter(self, time: StoredVariable) -> bool:
        """Tell whether this is NEMO's own time for the variable, and `time_counter` is another."""
        counter = self._container.variables.get("time_counter")
        if not counter or time.name != ("time_instant" if self._is_instant() else "time_centered"):
            return False
        if self._rule.named or not (self._fits(counter) and self._spans(counter)):
            return False
        own = self._centred(time)
        other = self._centred(counter)
        if not (own.dated and other.dated and (own.values > 0).all()):
            return False
        apart = convert(other._replace(calendar=own.calendar), own.units, own.calendar) - own.values
        return bool((np.abs(apart) * (unit_seconds(own.units) or 1) > 1).any())

    def _valid(self, time: StoredVariable) -> Times:
        times = self._centred(time)
        if not self._overrules_counter(time):
            return times
        way = "--time time_counter changes it"
        return times._replace(doubt=f"'{time.name}' is used, and 'time_counter' differs ({way})")

    def _centred(self, time: StoredVariable) -> Times:
        """Put a mean that is stamped with its start or end at its middle."""
        times = self._decoded(time)
        edges = self._edges(time, times.dated) if self._rule.search else []
        if not edges or self._is_instant():
            return times
        if times.problem or any(edge.dated != times.dated for edge in edges):
            return times
        calendar = times.calendar if times.dated else None
        low, high = (
            convert(edge._replace(calendar=times.calendar), times.units, calendar) for edge in edges
        )
        low, high = np.minimum(low, high), np.maximum(low, high)
        stamps = times.values
        from_end = np.minimum(stamps - low, high - stamps)
        if not ((high > low) & (from_end >= -0.01 * (high - low))).all():
            return times
        times = times._replace(span=float(np.median(high - low)) * (unit_seconds(times.units) or 0))
        if self._rule.named or (from_end > 0.01 * (high - low)).any():
            return times
        way = f"--time {time.name} keeps their stamps"
        doubt = f"means are dated at the middle of their bounds ({way})"
        return times._replace(values=(low + high) / 2, doubt=doubt)

    def _summed(self, start: StoredVariable, lead: StoredVariable) -> Times:
        times = self._decoded(start)
        length = seconds(lead.units)
        if not (times.dated and length):
            return times._replace(values=np.full(self.count, np.nan))
        if calendar_family(times.calendar) == "360_day" and length == seconds("month"):
            length = 30 * DAY
        later = self._numbers(lead) * length / (unit_seconds(times.units) or 1)
        return times._replace(values=times.values + later, issued=times.values)

    def _with_run(self, times: Times, start: StoredVariable) -> Times:
        run = self._decoded(start)._replace(calendar=times.calendar)
        return times._replace(
            issued=convert(run, times.units, times.calendar) if run.dated else None
        )

    def _doubted(self, times: Times, time: StoredVariable, leads: list[StoredVariable]) -> Times:
        """Beside a lead, a time that does not say what it is may be when the forecast began."""
        leads = [lead for lead in leads if lead is not time]
        says = time.standard_name or "valid" in f"{time.name} {time.text('long_name')}".lower()
        if says or not leads or not self._numbers(leads[0]).any():
            return times
        way = f"--time {time.name}+{leads[0].name}"
        return times._replace(
            doubt=f"'{time.name}' is taken as the valid time ({way} adds the lead)"
        )

    def _of_parts(self, fitting: list[StoredVariable]) -> dict[str, Times]:
        """Read times whose year, month, day and so on each have a variable."""
        parts = {
            part: variable
            for variable in fitting
            if variable.numeric and (part := part_of_date(variable.name))
        }
        if "year" not in parts or not self._spans(*parts.values()):
            return {}
        numbers = {part: self._numbers(variable) for part, variable in parts.items()}
        calendar = self._rule.calendar or parts["year"].text("calendar")
        times = times_from_parts(numbers, calendar, self._container.source)
        return {"year and day": times} if times else {}

    def _of_swath(self) -> dict[str, Times]:
        """Date one snapshot whose rows or nodes each have a time, halfway through them."""
        if self.count != 1:
            return {}
        for other in self._container.variables.values():
            within = other.numeric and other.sizes and set(other.sizes) <= set(self._variable.sizes)
            if not (within and meaning(other) == "time"):
                continue
            values = read_values(other)
            if np.isfinite(values).any():
                middle = np.array([(np.nanmin(values) + np.nanmax(values)) / 2])
                times = self._decoded(other, middle)
                if times.dated:
                    return {other.name: times}
        return {}

    def _of_attributes(self) -> dict[str, Times]:
        """NCL keeps the start and the lead of a lone GRIB message in attributes."""
        start, lead = map(self._variable.text, ("initial_time", "forecast_time"))
        units = f"{self._variable.text('forecast_time_units') or 'hours'} since {start}"
        if self.count > 1 or not start or not re.fullmatch(r"(\d+\.?\d*)?", lead):
            return {}
        times = times_from_numbers(np.array([float(lead or 0)]), units, self._rule.calendar or "")
        return {"initial_time": times._replace(issued=np.zeros(1))} if times.dated else {}

    def without_empty_versions(self, times: Times) -> Times:
        """ERA5 stores each time once for each `expver`, and leaves all but one of them empty."""
        if "expver" not in self._sizes:
            return times
        positions = self._filled_positions()
        issued = None if times.issued is None else times.issued[positions]
        return times._replace(values=times.values[positions], positions=positions, issued=issued)

    def _filled_positions(self) -> Integers:
        variable = self._variable
        axis = list(self._sizes).index("expver")
        across = [name for name in long_dimensions(variable) if name not in self._sizes][-2:]
        first = read_values(variable, dict.fromkeys(["expver", *across], slice(None)))
        at_sea = np.isfinite(first).any(axis=0)
        first_at_sea = np.unravel_index(at_sea.argmax(), at_sea.shape)
        node = dict(zip(across, map(int, first_at_sea), strict=True))
        filled = np.isfinite(read_values(variable, self._selection(variable) | node))
        places = np.arange(self.count).reshape(filled.shape)
        return np.take_along_axis(places, filled.argmax(axis, keepdims=True), axis).ravel()


def _letters(variable: StoredVariable) -> str | None:
    """Find the dimension along which text is spelled, one character at a time."""
    return list(variable.sizes)[-1] if variable.dtype == "S1" and variable.sizes else None


def _is_time(variable: StoredVariable, dimension: str | None) -> bool:
    if (variable.name == dimension != "expver") or variable.standard_name == "time":
        return True
    if dimension in variable.sizes and " since " in variable.units:
        return True
    is_other = not re.search("^$|time|date", declared_name(variable))
    return not is_other and bool(_TIME_NAME.fullmatch(variable.name.lower()))


def part_of_date(name: str) -> str | None:
    """Name the part that a variable of this name holds, such as "year" or "doy"."""
    match = _PARTS.fullmatch(name.lower())
    return match.lastgroup if match else None


def times_from_parts(parts: Mapping[str, Floats], calendar: str, source: str) -> Times | None:
    """Make times from their parts.

    None unless they make distinct dates. A file's name may add the hour that they lack.
    """
    if "month" in parts and ("day" in parts or "doy" not in parts):
        day = parts.get("day", np.ones(1))
        units = "yyyymmdd"
        digits = 10000 * parts["year"] + 100 * parts["month"] + day
    else:
        day = parts.get("doy", parts.get("day", np.zeros(1)))
        units = "yyyyddd"
        digits = 1000 * parts["year"] + day
    times = times_from_numbers(digits, units, calendar)
    if not (times.dated and ((day >= 1) & (day < 367) & (parts["year"] % 1 == 0)).any()):
        return None
    days = times.values + sum(parts[part] / n for part, n in _IN_A_DAY.items() if part in parts)
    named = next(times_in_name(source), None) if len(days) == 1 and "hour" not in parts else None
    if named and 0 < named.values[0] - days[0] < (1 if "day" in parts else 31):
        days = named.values
    return times._replace(values=days) if len(np.unique(days)) == len(days) else None


def coverage_of(container: Container) -> tuple[float, float] | None:
    """Read the start and the middle of the time that a file says it covers, in days from 1950."""
    said = {str(name).lower(): str(value).strip() for name, value in container.attributes().items()}
    start, end = (
        float(times_from_text([said.get(f"time_coverage_{end}", "")], "").values[0])
        for end in ("start", "end")
    )
    if np.isnan(start):
        return None
    minutes = (end - start) * 1440  # An end is often a second short, as 23:59:59.
    return start, start + (round(minutes) / 2880 if minutes > 0 else 0)
