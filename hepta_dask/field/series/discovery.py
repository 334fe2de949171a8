"""From a list of sources to the series of snapshots that they hold."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.dates import Times
from hepta_dask.field.describe.description import Description, describe
from hepta_dask.field.describe.dimensions import (
    long_dimensions,
)
from hepta_dask.field.describe.variables import VariableChoice
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.recipe import SCALAR
from hepta_dask.field.series.index import (
    Index,
    build_index,
    check_grids,
    time_axis,
)
from hepta_dask.field.series.revision import examine
from hepta_dask.field.series.scan import (
    FileMetadata,
    ScanRequest,
    scan,
)
from hepta_dask.field.series.schema import (
    FileSchema,
    GridCheck,
    declarations,
    sample_coordinates,
    single_labels,
)
from hepta_dask.field.settings import InputSettings, date_parts
from hepta_dask.field.sources.base import Container
from hepta_dask.field.sources.listing import Datasets, name_family, open_source
from hepta_dask.field.time.clock import Clock, choose_clock
from hepta_dask.field.time.dating import Dater, TimeRule
from hepta_dask.field.time.periods import StatedPeriods
from hepta_dask.field.units import duration_seconds

_MOST_SAMPLES = 48

Chooser = Callable[[Sequence[Container]], VariableChoice]


@dataclass(frozen=True)
class FileSeries:
    """The snapshots to read."""

    schemas: dict[str, FileSchema]
    """That of each role, from its earliest file."""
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
        chosen = choose(list(samples.values()))
        schemas = {
            role: _schema_of(
                describe(samples[variable.source], variable.name, settings),
                settings,
                role,
                samples.values(),
            )
            for role, variable in chosen.variables.items()
        }
    request = ScanRequest(dict(schemas), date_parts(settings.start), date_parts(settings.end))
    entries = scan(sources, request, datasets)
    spare = [entry.source for entry in entries if not entry.times]
    if "u" in schemas and "height" in schemas and not settings.ssh and not _always_beside(entries):
        del schemas["height"], chosen.variables["height"]
    roles = list(schemas)
    notes = chosen.notes()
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
    notes += _note_dating(schemas[roles[0]], clock, settings)
    periods = {entry.source: entry.periods for entry in entries if entry.periods}
    return FileSeries(schemas, index, clock, spare, notes, periods)


def one_of_each_family(sources: Sequence[str]) -> list[str]:
    """Pick the first of each set of files whose names differ only in digits, and a few more.

    The first and last few are always taken, since u and v may be told apart by a number.
    """
    families: dict[str, str] = {}
    for source in sources:
        families.setdefault(name_family(source), source)
    chosen = list(families.values())
    if len(chosen) > _MOST_SAMPLES:
        chosen = chosen[:: -(-len(chosen) // _MOST_SAMPLES)] + chosen[1:4]
    return list(dict.fromkeys([*chosen, *sources[:3], *sources[-1:]]))


def _schema_of(
    described: Description,
    settings: InputSettings,
    role: str,
    others: Iterable[Container] = (),
) -> FileSchema:
    """Record what other files must share with this one. `others` help to choose the time."""
    container, variable, dimensions = described[:3]
    labels = [*(described.coordinates or ()), described.levels]
    labels += [container.variables.get(name) for name, _ in dimensions.picks]
    along = dimensions.of_snapshots(variable.sizes)
    rule = TimeRule(
        settings.time, settings.time_units, settings.calendar, True, periods=role == SCALAR
    )

    def dater(file: Container) -> Dater:
        held = file.variables[variable.name]
        return Dater(file, held, dimensions.of_snapshots(held.sizes), dict(dimensions.picks), rule)

    options = dater(container).options(dimensions.time)
    names = list(options)
    alike = (
        other for other in others if name_family(other.source) == name_family(container.source)
    )
    other = next(
        (other for other in alike if other is not container and variable.name in other.variables),
        None,
    )
    if other and len(names) > 1:  # A variable that was never written is the same in every file.
        there = dater(other).options(dimensions.time)
        names.sort(key=lambda name: name in there and _are_same(options[name], there[name]))
    return FileSchema(
        variable.name,
        container.source,
        {name: variable.sizes[name] for name in long_dimensions(variable) if name not in along},
        sample_coordinates((label for label in labels if label and label.numeric), dimensions.time),
        dimensions.time,
        names[0].partition("+")[0] if names else None,
        time_rule=rule._replace(forecast=dater(container).is_forecast()),
        picks=dimensions.picks,
        labels=single_labels(container, variable),
        declared=declarations(described, settings),
    )


def _note_dating(schema: FileSchema, clock: Clock, settings: InputSettings) -> list[Note]:
    """Name the variable that dates the snapshots, if one does."""
    if clock.from_names or clock.counted or not schema.time_variable:
        return []
    evidence = Evidence.CF if clock.calendar and not clock.scale else Evidence.NAMES
    evidence = Evidence.USER if settings.time else evidence
    return [choice("dating", f"times are those of '{schema.time_variable}'", evidence, "--time")]


def _are_same(one: Times, other: Times) -> bool:
    return one.units == other.units and np.array_equal(one.values, other.values, equal_nan=True)


def _always_beside(entries: Sequence[FileMetadata]) -> bool:
    """Tell whether there are as many snapshots of height as of velocity."""
    counts = (
        sum(len(entry.times[r].values) for entry in entries if r in entry.times)
        for r in ("u", "height")
    )
    return next(counts) <= next(counts)


def _period(clock: Clock, settings: InputSettings) -> tuple[float, float]:
    start = clock.limit(settings.start, "--start") if settings.start else -np.inf
    end = clock.limit(settings.end, "--end", after=True) if settings.end else np.inf
    return start, end


def _empty_period(
    entries: Sequence[FileMetadata], role: str, clock: Clock, settings: InputSettings
) -> InputError:
    times = np.sort(
        np.hstack([clock.times(entry, role) for entry in entries if role in entry.times])
    )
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
                new = _schema_of(describe(first, old.name, settings), settings, role)
                chosen = (
                    old.time_variable if old.time_variable in first.variables else new.time_variable
                )
                renewed[role] = new._replace(time_variable=chosen)
    unfit = {entry.source for entry in entries if entry.mismatch}
    turned = any(index.stamps[number].reversed_along for number in index.files[:, 0])
    if turned or any(not stamp.version or stamp.source in unfit for stamp in index.stamps):
        places = {number: stamp.source for number, stamp in enumerate(index.stamps)}
        found = examine(index, renewed, places, datasets)
        check_grids([found[number] for number in places])
        index = index._replace(stamps=tuple(found[number].stamp for number in places))
    return index, renewed
