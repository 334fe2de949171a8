"""From inputs and settings to a field. `_open` lists the steps."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import numpy as np

from hepta_dask.core.wording import file_names
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.axis import Axis
from hepta_dask.field.dates import calendar_family, calendar_named
from hepta_dask.field.describe.description import Description, describe, parts_of
from hepta_dask.field.describe.variables import choose_scalar, choose_variables
from hepta_dask.field.field import Field
from hepta_dask.field.geometry.arrange import arrange, check_order
from hepta_dask.field.geometry.stagger import Nodes, place_nodes
from hepta_dask.field.geometry.vertical import Vertical, choose_vertical
from hepta_dask.field.grid import Grid
from hepta_dask.field.land import mark_land, survey_land
from hepta_dask.field.notes import Note
from hepta_dask.field.read.flow import FlowReader
from hepta_dask.field.recipe import SCALAR, Part
from hepta_dask.field.scalar import Scalar
from hepta_dask.field.series.discovery import Chooser, FileSeries, discover, one_of_each_family
from hepta_dask.field.series.index import (
    Index,
    default_gap,
    time_axis,
    trim_datasets,
)
from hepta_dask.field.series.scan import (
    ScanRequest,
    ignored_note,
    read_metadata,
)
from hepta_dask.field.series.schema import FileSchema, sample_coordinates
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.addresses import keeping_chunks
from hepta_dask.field.sources.base import Container
from hepta_dask.field.sources.listing import Datasets, list_sources, open_source
from hepta_dask.field.time.clock import Clock
from hepta_dask.field.time.periods import CYCLE, StatedPeriods
from hepta_dask.field.units import duration_seconds

_FASTEST = 130.0
"""In m/s: beyond the strongest jet stream."""


def open_field(inputs: object, settings: InputSettings | None = None) -> Field:
    """Index the input, and settle how to read it.

    `inputs` is a path, folder, glob, Zarr store or xarray.Dataset, or a list of them. Raises
    `InputError` where it cannot be read, or where the user has a choice to make.
    """
    settings = settings or InputSettings()
    if settings.along == "time":
        return _open(inputs, settings, partial(choose_variables, settings=settings))[0]
    times, columns = open_columns(inputs, settings)
    if len(columns) > 1:
        raise InputError(
            f"A field along depth is one snapshot, and the input has {len(times):,}. Choose one, "
            f"as --start {times.label(0)} --end {times.label(0)}."
        )
    return columns[0]


def open_columns(inputs: object, settings: InputSettings | None = None) -> tuple[Axis, list[Field]]:
    """Open the chosen snapshots, and for each a field whose axis is depth in metres, downward."""
    settings = (settings or InputSettings()).model_copy(update={"along": "depth"})
    if settings.level is not None or settings.level_index is not None:
        raise InputError("Vertical axes run through every level. Leave out --level.")
    if settings.ssh and settings.u:
        raise InputError("Vertical axes use no height. Leave out --ssh.")
    field, vertical, _ = _open(inputs, settings, partial(choose_variables, settings=settings))
    axis = vertical.axis
    order = vertical.levels
    notes = list(field.decisions)
    assert axis
    notes.append(Note("level", f"{len(axis)} levels from {axis.label(0)} to {axis.label(-1)}"))
    columns = []
    for step in range(len(field.axis)):
        index = field.index.take(np.full(len(order), step))._replace(levels=order)
        when = Note("time", f"the snapshot at {field.axis.label(step)}")
        columns.append(replace(field, axis=axis, index=index, decisions=(*notes, when)))
    return field.axis, columns


def open_scalar(
    inputs: object, variable: str | None = None, settings: InputSettings | None = None
) -> Scalar:
    """Index one gridded quantity, as `open_field` does a flow. A lone variable needs no name."""
    settings = settings or InputSettings()
    choose = partial(choose_scalar, name=variable)
    field, _, series = _open(inputs, _with_cycle_as_time(inputs, settings, choose), choose)
    name = field.recipe.parts[SCALAR].name
    with closing(open_source(field.index.source(SCALAR, 0), field.datasets)) as first:
        found = first.variables[name]
        units = settings.units or found.units
        long_name = found.text("long_name") or name
    return Scalar(name, units, long_name, _periods_by_step(series), field)


def _with_cycle_as_time(inputs: object, settings: InputSettings, choose: Chooser) -> InputSettings:
    """Name a climatology's month, season or day as the time, unless the user picks one of them."""
    sources, datasets = list_sources(inputs, {})
    with ExitStack() as stack:
        samples = [
            stack.enter_context(closing(open_source(source, datasets)))
            for source in one_of_each_family(sources)
        ]
        sizes = choose(samples).variables[SCALAR].sizes
    cycles = [name for name in sizes if CYCLE.fullmatch(name.lower())]
    others = [name for name, size in sizes.items() if size > 1 and name not in cycles]
    picked = len(others) <= 2 and (settings.level, settings.level_index) != (None, None)
    if settings.time or picked or not cycles:
        return settings
    return settings.model_copy(update={"time": cycles[0]})


def _periods_by_step(series: FileSeries) -> StatedPeriods:
    index = series.index
    files = [series.periods[index.source(SCALAR, step)] for step in range(len(index.times))]
    places = list(zip(files, index.positions[0], strict=True))
    spans = np.array(
        [[stated.bounds[n], stated.coverage[n], stated.named[n]] for stated, n in places]
    )
    if series.clock.counted:  # The user has overruled the files' own times.
        spans[:] = np.nan
    bounds, coverage, named = spans.swapaxes(0, 1)
    return StatedPeriods(bounds, coverage, named, files[0].cycle, files[0].instant)


@keeping_chunks()
def _open(
    inputs: object, settings: InputSettings, choose: Chooser
) -> tuple[Field, Vertical, FileSeries]:
    """Open a field in time, as its earliest files decide. For columns, that of the top level."""
    sources, datasets = list_sources(inputs, {})
    grid_file = _grid_file(settings)
    sources = [source for source in sources if source != grid_file] or sources
    series = discover(sources, datasets, settings, choose)
    notes = series.notes
    with ExitStack() as stack:
        files = _open_files(series, grid_file, datasets, stack)
        described = {
            role: describe(files[role], schema.name, settings)
            for role, schema in series.schemas.items()
        }
        lead = next(iter(described.values()))
        settings = _after_picks(lead, settings, notes)
        check_order(lead.container, settings, notes)
        parts = parts_of(described, settings, notes)
        nodes = place_nodes(parts, described, files, settings, notes)
        grid, recipe = arrange(nodes, described, settings, notes)
        _refuse_idle_options(settings, nodes, grid, series.clock)
        vertical = choose_vertical(nodes, recipe, described, files, settings, notes)
        surroundings = survey_land(nodes, files, settings, vertical.in_air)
        beside = [mask.part for mask in surroundings.masks] + vertical.parts
        schemas = _schemas(series, nodes, beside, files)
        chunks = _chunks(lead, settings)
    index = _finished_index(series, schemas, int(vertical.levels[0]), datasets, notes)
    reader = FlowReader(recipe._replace(terrain=vertical.terrain), index, datasets)
    levels = vertical.levels[: 1 if vertical.terrain else None].tolist()
    reader, flow = mark_land(reader, grid.shape, surroundings, levels, settings, notes)
    if flow and flow.peak > _FASTEST and SCALAR not in parts:
        text = (
            f"speeds reach {flow.peak:.3g} m/s: check --units, and that land is not marked by a "
            "number that the file does not declare as its _FillValue"
        )
        notes.append(Note("velocity", text, warning=True))
    max_gap = default_gap(index.times, series.clock)
    max_gap = duration_seconds(settings.max_gap) if settings.max_gap else max_gap
    field = Field(
        grid=grid,
        axis=time_axis(index.times, series.clock, max_gap),
        typical_speed=flow.speed if flow else 1.0,
        chunks=chunks,
        recipe=reader.recipe,
        index=index,
        clock=series.clock,
        max_gap=max_gap,
        schemas=schemas,
        decisions=tuple(notes),
        coriolis=settings.coriolis,
        datasets=trim_datasets(datasets, index, schemas),
    )
    return field, vertical, series


def _chunks(lead: Description, settings: InputSettings) -> tuple[int, int, int]:
    """Find the steps, rows and columns of one chunk."""
    x, y, time, level, _ = lead.dimensions
    along = level if settings.along == "depth" else time
    chunks = lead.variable.chunks
    return chunks.get(along or "", 1), chunks.get(y, 1), chunks.get(x, lead.shape[1])


def _refuse_idle_options(settings: InputSettings, nodes: Nodes, grid: Grid, clock: Clock) -> None:
    """Refuse an option that has nothing to act on, since its user expects an effect."""
    causes: dict[str, str] = {}
    if "u" not in nodes.parts:
        causes |= dict.fromkeys(("stagger", "components", "positive"), "no components are read")
    if "height" not in nodes.parts:
        causes["ssh_units"] = "no height is read"
    if settings.grid_mapping != "none" and not nodes.positions.projected:
        causes["grid_mapping"] = f"{nodes.positions.names} are not the x and y of a projection"
    if grid.geographic and grid.y.min() <= 0 <= grid.y.max():
        causes["hemisphere"] = "latitude decides polarity"
    if clock.from_names or (clock.counted and not clock.calendar):
        causes["time_units"] = "no variable dates the snapshots"
    wanted = calendar_named(settings.calendar or "") or ""
    if calendar_family(wanted) != calendar_family(clock.calendar or ""):
        causes["calendar"] = "no variable holds dates"
    for name, cause in causes.items():
        if getattr(settings, name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} can do nothing here, since {cause}. Leave it out.")


def _grid_file(settings: InputSettings) -> str | None:
    if settings.grid is None:
        return None
    found, _ = list_sources(settings.grid, {})
    if len(found) > 1:
        raise InputError(f"--grid takes one file, and {settings.grid} is {file_names(found)}.")
    return found[0]


def _open_files(
    series: FileSeries, grid_file: str | None, datasets: Datasets, stack: ExitStack
) -> dict[str, Container]:
    """Open the earliest file of each role, and the files that may describe the grid."""
    holders = {role: series.index.source(role, 0) for role in series.schemas}
    holders |= {"grid": grid_file} if grid_file else {}
    holders |= {f"grid{n}": source for n, source in enumerate(one_of_each_family(series.spare), 1)}
    opened = {
        source: stack.enter_context(closing(open_source(source, datasets)))
        for source in set(holders.values())
    }
    return {holder: opened[source] for holder, source in holders.items()}


def _after_picks(lead: Description, settings: InputSettings, notes: list[Note]) -> InputSettings:
    """Drop a --level-index from the settings if it picked something other than a level."""
    if settings.member is not None and not lead.dimensions.picks:
        raise ReadError(
            lead.container.source,
            f"'{lead.variable.name}' has no ensemble members. Leave out --member.",
        )
    for name, position in lead.dimensions.picks:
        if settings.member is None:
            text = f"--level-index picks position {position} along '{name}', which is not a depth"
            notes.append(Note("level", text, warning=True))
            return settings.model_copy(update={"level_index": None})
        notes.append(Note("level", f"member {settings.member} of '{name}'"))
    return settings


def _schemas(
    series: FileSeries, nodes: Nodes, others: list[Part], files: Mapping[str, Container]
) -> dict[str, FileSchema]:
    """Record what later or replaced files must look like. Unused grid files are left out."""
    schemas = {}
    for holder, container in files.items():
        beside = tuple(part.name for part in others if part.holder == holder)
        if holder in nodes.parts:
            schemas[holder] = series.schemas[holder]._replace(beside=beside)
            continue
        coordinates = [
            coordinate
            for coordinate in nodes.positions.coordinates
            if coordinate.source == container.source
        ]
        if used := [*coordinates, *(container.variables[name] for name in beside)]:
            sizes = {name: size for name, size in used[0].sizes.items() if size > 1}
            samples = sample_coordinates(coordinates, None)
            schemas[holder] = FileSchema(
                used[0].name, container.source, sizes, samples, beside=beside
            )
        elif holder == "grid":
            rows, columns = nodes.positions.shape
            problem = (
                f"it has no coordinates or mask of {rows} × {columns} nodes, as the input has."
            )
            raise ReadError(container.source, f"{problem} Give the matching file with --grid.")
    return schemas


def _finished_index(
    series: FileSeries,
    schemas: dict[str, FileSchema],
    level: int,
    datasets: Datasets,
    notes: list[Note],
) -> Index:
    """Add the level and the grid files to the index."""
    index = series.index._replace(levels=series.index.levels + level)
    grid_files = {
        key: schema.reference for key, schema in schemas.items() if key not in series.schemas
    }
    for holder, source in grid_files.items():
        request = ScanRequest({holder: schemas[holder]})
        index = index.with_fixed(holder, read_metadata(source, request, datasets).stamp)
        notes.append(Note("grid", f"the grid file is {file_names([source])}"))
    if unused := [source for source in series.spare if source not in grid_files.values()]:
        wanted = " or ".join(f"'{schema.name}'" for schema in series.schemas.values())
        notes.append(ignored_note(unused, wanted))
    return index
