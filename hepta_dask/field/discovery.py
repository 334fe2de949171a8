"""The first look at the input: what to read, from which files, and at which times."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container, Selection, StoredVariable
from hepta_dask.field.containers.sources import Datasets, name_family, open_source
from hepta_dask.field.conventions.dating import Dater, TimeRule
from hepta_dask.field.conventions.dimensions import (
    find_dimensions,
    find_levels,
    long_dimensions,
)
from hepta_dask.field.conventions.names import FlowKind, sign_of
from hepta_dask.field.conventions.packing import range_cuts_data, si_factor
from hepta_dask.field.conventions.periods import StatedPeriods
from hepta_dask.field.conventions.times import Times
from hepta_dask.field.conventions.variables import VariableChoice
from hepta_dask.field.layout.positions import own_coordinates
from hepta_dask.field.limits import check_declared_size
from hepta_dask.field.recipe import SCALAR, Part
from hepta_dask.field.series.clock import Clock
from hepta_dask.field.series.clock_choice import choose_clock
from hepta_dask.field.series.file_metadata import FileMetadata, ScanRequest
from hepta_dask.field.series.index import Index, build_index, check_grids, time_axis
from hepta_dask.field.series.revision import examine
from hepta_dask.field.series.scan import scan
from hepta_dask.field.series.schema import FileSchema, GridCheck, sample_coordinates, single_labels
from hepta_dask.field.settings import InputSettings, date_parts
from hepta_dask.field.units import duration_seconds
from hepta_dask.wording import listing

_MOST_SAMPLES = 48

Chooser = Callable[[Sequence[Container]], VariableChoice]


@dataclass(frozen=True)
class FileSeries:
    """The snapshots to read."""

    schemas: dict[str, FileSchema]
    """That of each role, from its earliest file."""
    kind: FlowKind
    index: Index
    clock: Clock
    spare: list[str]
    """The sources that hold none of the variables."""
    notes: list[Note]
    periods: dict[str, StatedPeriods]
    """Of a scalar's maps, by source."""


def discover(
    sources: Sequence[str], datasets: Datasets, settings: InputSettings, choose: Chooser
) -> FileSeries:
    """Choose the variables from one file of each family of names, and index every file."""
    with ExitStack() as stack:
        samples = {
            source: stack.enter_context(closing(open_source(source, datasets)))
            for source in one_of_each_family(sources)
        }
        choice = choose(list(samples.values()))
        if settings.along == "depth" and "u" in choice.variables:
            choice.variables.pop("height", None)
        schemas = {
            role: schema_of(samples[variable.source], variable, settings, role, samples.values())
            for role, variable in choice.variables.items()
        }
    request = ScanRequest(dict(schemas), date_parts(settings.start), date_parts(settings.end))
    entries = scan(sources, request, datasets)
    spare = [entry.source for entry in entries if not entry.times]
    if "u" in schemas and "height" in schemas and not settings.ssh and not _always_beside(entries):
        del schemas["height"]
    roles, notes = list(schemas), [_describe(choice, schemas)]
    entries = [entry for entry in entries if set(entry.times) & set(roles)]
    if not (settings.start or settings.end):
        check_grids(entries)
    step = duration_seconds(settings.time_step) if settings.time_step else None
    clock = choose_clock(entries, roles[0], step, notes)._replace(prefer=settings.prefer)
    index = build_index(entries, roles, clock, _period(clock, settings), datasets, schemas, notes)
    if not len(index.times):
        raise _empty_period(entries, roles[0], clock, settings)
    index, schemas = _from_earliest(entries, index, schemas, datasets, settings)
    if "u" in schemas and schemas["u"].labels != schemas["v"].labels:
        with closing(open_source(schemas["v"].reference, datasets)) as first:
            if problem := GridCheck(first).other_label(schemas["u"]):
                raise ReadError(first.source, problem)
    periods = {entry.source: entry.periods for entry in entries if entry.periods}
    return FileSeries(schemas, choice.kind, index, clock, spare, notes, periods)


def one_of_each_family(sources: Sequence[str]) -> list[str]:
    """The first of each set of files whose names differ only in their digits, and a few more.

    The first and last few are always taken, since u and v may be told apart by a number.
    """
    families: dict[str, str] = {}
    for source in sources:
        families.setdefault(name_family(source), source)
    chosen = list(families.values())
    if len(chosen) > _MOST_SAMPLES:
        chosen = chosen[:: -(-len(chosen) // _MOST_SAMPLES)] + chosen[1:4]
    return list(dict.fromkeys([*chosen, *sources[:3], *sources[-1:]]))


def schema_of(
    container: Container,
    variable: StoredVariable,
    settings: InputSettings,
    role: str,
    others: Iterable[Container] = (),
) -> FileSchema:
    """What other files must share with this one. Those given help to choose the time variable."""
    check_declared_size(variable)
    dimensions = find_dimensions(container, variable, settings)
    coordinates = own_coordinates(container, variable, dimensions, settings) or ()
    labels = [*coordinates, find_levels(container, dimensions, settings)]
    labels += [container.variables.get(name) for name, _ in dimensions.picks]
    along = dimensions.of_snapshots(variable.sizes)
    rule = TimeRule(
        settings.time, settings.time_units, settings.calendar, True, periods=role == SCALAR
    )

    def dater(it: Container) -> Dater:
        held = it.variables[variable.name]
        return Dater(it, held, dimensions.of_snapshots(held.sizes), dict(dimensions.picks), rule)

    names = list(options := dater(container).options(dimensions.time))
    alike = (it for it in others if name_family(it.source) == name_family(container.source))
    other = next(
        (it for it in alike if it is not container and variable.name in it.variables), None
    )
    if other and len(names) > 1:  # A variable that was never written is the same in every file.
        there = dater(other).options(dimensions.time)
        names.sort(key=lambda name: name in there and _are_same(options[name], there[name]))
    return FileSchema(
        variable.name,
        container.source,
        {name: variable.sizes[name] for name in long_dimensions(variable) if name not in along},
        sample_coordinates((it for it in labels if it and it.numeric), dimensions.time),
        dimensions.time,
        names[0].partition("+")[0] if names else None,
        time_rule=rule._replace(forecast=dater(container).is_forecast()),
        picks=dimensions.picks,
        labels=single_labels(container, variable),
    )


def _are_same(one: Times, other: Times) -> bool:
    return one.units == other.units and np.array_equal(one.values, other.values, equal_nan=True)


def part_of(
    container: Container,
    role: str,
    name: str,
    settings: InputSettings,
    notes: list[Note],
    *,
    alone: bool,
) -> Part:
    """A variable with its dimensions and units settled. It is `alone` if no other is read."""
    variable, is_speed = container.variables[name], role != "height"
    dimensions = find_dimensions(container, variable, settings)
    shape = variable.sizes[dimensions.y], variable.sizes[dimensions.x]
    part = Part(name, role, dimensions, shape, any_value=settings.valid_range is False)
    if role == SCALAR:  # What its range cuts is counted as it is read.
        return part._replace(units_given=True, units=None if settings.units else variable.units)
    middle_row: Selection = {
        **dict(dimensions.picks),
        dimensions.y: shape[0] // 2,
        dimensions.x: slice(None),
    }
    if not part.any_value and range_cuts_data(variable, middle_row):
        text = (
            f"'{name}' has values outside its valid range, which are left out: is it stale? "
            "(--no-valid-range keeps them)"
        )
        notes.append(Note("mask", text, warning=True))
    subject, usual, flag = (
        ("velocity", "m/s", "--units") if is_speed else ("height", "m", "--ssh-units")
    )
    given = (
        settings.units if is_speed else settings.ssh_units or (settings.units if alone else None)
    )
    if not (given or variable.units):
        text = f"{subject} has no units: {usual} assumed ({flag} changes it)"
        notes.append(Note("velocity", text, warning=True))
    factor = si_factor(variable, units := given or variable.units or usual, is_speed=is_speed)
    if factor != 1:
        notes.append(Note("velocity", f"{subject} is converted from {units}"))
    if is_speed and sign_of(variable) < 0:
        text = f"'{name}' is said to be positive westward or southward, so its sign is reversed"
        notes.append(Note("velocity", text, warning=True))
        factor = -factor
    return part._replace(factor=factor, units_given=bool(given))


def _always_beside(entries: Sequence[FileMetadata]) -> bool:
    """Whether there are as many snapshots of height as of velocity."""
    counts = (
        sum(len(it.times[r].values) for it in entries if r in it.times) for r in ("u", "height")
    )
    return next(counts) <= next(counts)


def _describe(choice: VariableChoice, schemas: dict[str, FileSchema]) -> Note:
    names = {role: f"'{expected.name}'" for role, expected in schemas.items()}
    if SCALAR in names:
        return Note("variable", names[SCALAR])
    if "u" in names:
        text = f"{names['u']} and {names['v']}"
        text += f", with the height {names['height']}" if "height" in names else ""
    else:
        text = f"geostrophic, from the height {names['height']}"
    if choice.passed_over:
        text += f"; taken before {listing(choice.passed_over)}"
    if choice.unpaired:
        text += f"; the other component of {listing(choice.unpaired)} is in no input"
    return Note("velocity", text, warning=bool(choice.unpaired))


def _period(clock: Clock, settings: InputSettings) -> tuple[float, float]:
    start = clock.limit(settings.start, "--start") if settings.start else -np.inf
    end = clock.limit(settings.end, "--end", after=True) if settings.end else np.inf
    return start, end


def _empty_period(
    entries: Sequence[FileMetadata], role: str, clock: Clock, settings: InputSettings
) -> InputError:
    times = np.sort(np.hstack([clock.times(it, role) for it in entries if role in it.times]))
    axis = time_axis(times[~np.isnan(times)], clock, None)
    return InputError(
        f"No snapshot lies between {settings.start or 'the start'} and {settings.end or 'the end'}:"
        f" the input, which begins with {Path(entries[0].source).name}, runs from {axis.label(0)} "
        f"to {axis.label(len(axis) - 1)}. Change --start or --end."
    )


def _from_earliest(
    entries: Sequence[FileMetadata],
    index: Index,
    schemas: dict[str, FileSchema],
    datasets: Datasets,
    settings: InputSettings,
) -> tuple[Index, dict[str, FileSchema]]:
    """Measure the chosen files against the earliest, whose grid may not be that of the samples."""
    renewed = {}
    for role, old in schemas.items():
        renewed[role] = old
        if (source := index.source(role, 0)) != old.reference:
            with closing(open_source(source, datasets)) as first:
                new = schema_of(first, first.variables[old.name], settings, role)
                chosen = (
                    old.time_variable if old.time_variable in first.variables else new.time_variable
                )
                renewed[role] = new._replace(time_variable=chosen)
    unfit = {entry.source for entry in entries if entry.mismatch}
    turned = any(index.stamps[number].reversed_along for number in index.files[:, 0])
    if turned or any(not it.version or it.source in unfit for it in index.stamps):
        places = {number: stamp.source for number, stamp in enumerate(index.stamps)}
        found = examine(index, renewed, places, datasets)
        check_grids([found[number] for number in places])
        index = index._replace(stamps=tuple(found[number].stamp for number in places))
    return index, renewed
