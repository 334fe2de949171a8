"""The snapshots that follow those of a field."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.sources import Datasets, name_family
from hepta_dask.field.reading.flow import FlowReader
from hepta_dask.field.reading.land import Slice
from hepta_dask.field.series.clock import Clock
from hepta_dask.field.series.file_metadata import FileMetadata, ScanRequest
from hepta_dask.field.series.index import (
    Index,
    build_index,
    check_grids,
    position_among,
    usual_step,
)
from hepta_dask.field.series.overlaps import SAME_STEP
from hepta_dask.field.series.scan import scan
from hepta_dask.field.series.schema import Schemas, names_read
from hepta_dask.field.units import duration_text
from hepta_dask.wording import counted, file_names

if TYPE_CHECKING:
    from hepta_dask.field.indexed import IndexedField


def later_snapshots(
    field: "IndexedField", sources: list[str], datasets: Datasets, notes: list[Note]
) -> tuple[Index | None, Clock]:
    """Their index, or None if the sources are the field's own, and the clock that covers them."""
    entries = _new_entries(field, sources, datasets, notes)
    clock = field.clock.including(entries)
    later = _later_steps(field, entries, clock, datasets, notes)
    missed = _missed(field.index, entries, clock)
    end = f"{field.axis.label(-1)}, where the run ends"
    if later is None and (missed or {it.source for it in field.index.stamps}.isdisjoint(sources)):
        raise InputError(
            f"{file_names(missed or sources)}: no snapshot is later than {end}. To put in "
            "earlier ones, start a new run."
        )
    if missed:
        notes.append(Note("input", f"left out, as before {end}: {file_names(missed)}", True))
    return later, clock


def _new_entries(
    field: "IndexedField", sources: list[str], datasets: Datasets, notes: list[Note]
) -> list[FileMetadata]:
    """Index what may hold later snapshots: new files, and the last, which may have grown."""
    index, parts = field.index, field.recipe.parts
    settled = {it.source for it in index.stamps} - {index.source(role, -1) for role in parts}
    unsettled = [source for source in sources if source not in settled]
    entries = scan(unsettled, ScanRequest({role: field.schemas[role] for role in parts}), datasets)
    if useless := [entry.source for entry in entries if not entry.times]:
        wanted = " or ".join(f"'{part.name}'" for part in parts.values())
        if len(useless) == len(sources):
            raise ReadError(useless[0], f"it holds no {wanted}, which the run was made from.")
        notes.append(ignored_note(useless, wanted))
    return [entry for entry in entries if entry.times]


def _later_steps(
    field: "IndexedField",
    entries: list[FileMetadata],
    clock: Clock,
    datasets: Datasets,
    notes: list[Note],
) -> Index | None:
    index, roles = field.index, list(field.recipe.parts)
    period = float(np.nextafter(index.times[-1] + clock.tolerance, np.inf)), np.inf
    if not entries:
        return None
    later = build_index(entries, roles, clock, period, datasets, field.schemas, notes, whole=False)
    if not len(later.times):
        return None
    _check_pace(field, later, notes)
    used = {stamp.source for stamp in later.stamps}
    check_grids([entry for entry in entries if entry.source in used])
    for row in range(len(roles), len(index.holders)):
        later = later.with_fixed(index.holders[row], index.stamps[index.files[row, 0]])
    later = later._replace(levels=later.levels + index.levels[0])
    _check_land(field, later, datasets, notes)
    return later


def _check_pace(field: "IndexedField", later: Index, notes: list[Note]) -> None:
    """Warn if another product takes over with a snapshot that stands for the run's last."""
    times, role = field.index.times, later.holders[0]
    other = name_family(later.source(role, 0)) != name_family(field.index.source(role, -1))
    if other and len(times) > 1 and later.times[0] - times[-1] < SAME_STEP * usual_step(times):
        pause = duration_text((later.times[0] - times[-1]) * field.clock.seconds)
        text = (
            f"{file_names([later.source(role, 0)])} follows {field.axis.label(-1)} by only {pause}"
        )
        notes.append(Note("time", text, warning=True))


def _check_land(field: "IndexedField", later: Index, datasets: Datasets, notes: list[Note]) -> None:
    """Warn if files of another kind mark land in a way that the run does not look for."""
    role, recipe = later.holders[0], field.recipe
    if name_family(source := later.source(role, -1)) == name_family(field.index.source(role, -1)):
        return
    last = Slice(FlowReader(recipe, later, datasets), field.grid.shape, -1, int(later.levels[0]))
    if last.undeclared_fills() or (not recipe.zero_is_land and last.stores_land_as_zero(True)):
        text = f"{file_names([source])} seems to store land as a number, which is taken for flow"
        notes.append(Note("mask", f"{text} in this run", warning=True))


def _missed(index: Index, entries: list[FileMetadata], clock: Clock) -> list[str]:
    """The new files with a snapshot that belongs between two of the index."""
    role, known = index.holders[0], index.times

    def fills_gap(entry: FileMetadata) -> bool:
        times = clock.times(entry, role)
        inner = times[(times > known[0]) & (times < known[-1])]
        return bool(len(inner) and (position_among(known, inner, clock.tolerance) < 0).any())

    return [entry.source for entry in entries if role in entry.times and fills_gap(entry)]


def ignored_note(sources: list[str], wanted: str) -> Note:
    """For files that hold nothing to read."""
    text = f"left out: {counted(len(sources), 'file')} with no {wanted} ({file_names(sources)})"
    return Note("input", text, warning=True)


def trim_datasets(datasets: Datasets, index: Index, schemas: Schemas) -> dict[str, Any]:
    """Keep only what is read, since Datasets travel to every worker."""
    names, used = set(names_read(schemas)), {stamp.source for stamp in index.stamps}
    return {
        label: dataset.drop_vars(set(dataset.variables) - names)
        for label, dataset in datasets.items()
        if label in used
    }
