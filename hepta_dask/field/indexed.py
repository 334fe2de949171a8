"""The field that an index and a recipe define."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.axis import Axis
from hepta_dask.field.base import Field, Note, Snapshot
from hepta_dask.field.containers.sources import Datasets, Stamp, list_sources, stamp_of
from hepta_dask.field.grid import Grid
from hepta_dask.field.reading.flow import FlowReader
from hepta_dask.field.recipe import Dimensions, Line, Metric, Part, Recipe
from hepta_dask.field.series.clock import Clock, Count
from hepta_dask.field.series.file_metadata import (
    CoordinateSample,
    FileMetadata,
    FileSchema,
    names_read,
)
from hepta_dask.field.series.index import (
    Index,
    build_index,
    check_grids,
    default_gap,
    describe_times,
    position_among,
    time_axis,
)
from hepta_dask.field.series.scan import scan
from hepta_dask.field.storage import load_tree, save_tree
from hepta_dask.wording import counted, file_names


@dataclass(eq=False, repr=False)
class IndexedField(Field):
    """A field in files, Zarr stores or xarray Datasets."""

    grid: Grid
    axis: Axis
    typical_speed: float
    chunks: tuple[int, int, int]
    recipe: Recipe
    index: Index
    clock: Clock
    max_gap: float | None
    """In seconds. None until there are two snapshots to judge by."""
    schemas: dict[str, FileSchema]
    decisions: tuple[Note, ...]
    """The notes that do not follow from the index."""
    datasets: dict[str, Any]

    def __post_init__(self) -> None:
        self.has_height = "height" in self.recipe.parts
        self.on_disk = not self.datasets
        sources = dict.fromkeys(stamp.source for stamp in self.index.stamps)
        listed = f"{counted(len(sources), 'file')}: " if self.on_disk else ""
        times = describe_times(self.axis) if self.axis.name == "time" else []
        notes = [Note("input", listed + file_names(sources)), *self.decisions, *times]
        topics = ["input", "velocity", "grid", "level", "mask", "filter", "time"]
        self.notes = tuple(sorted(dict.fromkeys(notes), key=lambda note: topics.index(note.topic)))

    def read(
        self,
        steps: range,
        rows: range | None = None,
        columns: range | None = None,
        *,
        height: bool = False,
    ) -> Iterator[Snapshot]:
        rows = range(self.grid.shape[0]) if rows is None else rows
        columns = range(self.grid.shape[1]) if columns is None else columns
        periods = self.grid.period_y, self.grid.period_x
        for nodes, count, period in zip((rows, columns), self.grid.shape, periods, strict=True):
            if not nodes or nodes.step != 1 or not (period or 0 <= nodes[0] <= nodes[-1] < count):
                raise IndexError(f"{nodes} is not a run of nodes on an axis of {count}")
        return FlowReader(self.recipe, self.index, self.datasets).read(steps, rows, columns, height)

    def sources(self, steps: range) -> list[str]:
        numbers = dict.fromkeys(self.index.files[:, steps].T.ravel().tolist())
        sources = dict.fromkeys(self.index.stamps[number].source for number in numbers)
        return [source for source in sources if source not in self.datasets]

    def fingerprint(self, steps: range) -> str:
        index = self.index
        versions = [index.stamps[number].version for number in index.files[:, steps].flat]
        places = index.positions[:, steps].tolist(), index.levels[steps].tolist()
        return hashlib.sha256(repr((versions, places)).encode()).hexdigest()[:32]

    def save(self, folder: Path) -> None:
        if self.on_disk:
            save_tree(Path(folder), self)

    def refreshed(self) -> Field:
        stamps = list(self.index.stamps)
        for number, stamp in enumerate(stamps):
            if stamp.source not in self.datasets and not self._is_current(number):
                stamps[number] = self._index_again(number)
        if tuple(stamps) == self.index.stamps:
            return self
        return replace(self, index=self.index._replace(stamps=tuple(stamps)))

    def _is_current(self, number: int) -> bool:
        stamp = self.index.stamps[number]
        return stamp == stamp_of(stamp.source, names_read(self.schemas), self.datasets)

    def _index_again(self, number: int) -> Stamp:
        """The new stamp of a changed file, which must still hold its steps where they were."""
        index, source = self.index, self.index.stamps[number].source
        uses = {
            holder: (index.positions[row, steps], index.times[steps])
            for row, holder in enumerate(index.holders)
            if (steps := index.files[row] == number).any()
        }
        stamp = stamp_of(source, names_read(self.schemas), {})
        (entry,) = scan([source], {holder: self.schemas[holder] for holder in uses}, {})
        check_grids([entry])
        for holder, (positions, expected) in uses.items():
            same = holder in entry.times
            if same and holder in self.recipe.parts:
                times = self.clock.times(entry, holder)
                same = positions.max() < len(times)
                same = same and np.abs(times[positions] - expected).max() <= self.clock.tolerance
            if not same:
                raise ReadError(
                    source,
                    f"it has changed, and no longer holds '{self.schemas[holder].name}' at the "
                    "times that were indexed. Put the original back, or start a new run.",
                )
        return stamp

    def extended(self, inputs: object) -> Field:
        if self.axis.name != "time":
            raise InputError("Vertical axes cannot be extended. Start a new run for later dates.")
        sources, datasets = list_sources(inputs, self.datasets)
        known = {Path(stamp.source).resolve(): stamp.source for stamp in self.index.stamps}
        sources = [known.get(Path(source).resolve(), source) for source in sources]
        notes = list(self.decisions)
        entries = self._new_entries(sources, datasets, notes)
        clock = self.clock.including(entries)
        later = self._later_steps(entries, clock, datasets, notes)
        missed = self._missed(entries, clock)
        end = f"{self.axis.label(-1)}, where the run ends"
        if later is None:
            if missed or set(sources).isdisjoint(known.values()):
                raise InputError(
                    f"{file_names(missed or sources)}: no snapshot is later than {end}. To put in "
                    "earlier ones, start a new run."
                )
            return self
        if missed:
            notes.append(Note("input", f"left out, as before {end}: {file_names(missed)}", True))
        index = self.index.followed_by(later)
        max_gap = self.max_gap or default_gap(index.times, clock)
        return replace(
            self,
            axis=time_axis(index.times, clock, max_gap),
            index=index,
            clock=clock,
            max_gap=max_gap,
            decisions=tuple(notes),
            datasets=trim_datasets(datasets, index, self.schemas),
        )

    def _new_entries(
        self, sources: list[str], datasets: Datasets, notes: list[Note]
    ) -> list[FileMetadata]:
        """Index what may hold later snapshots: new files, and the last, which may have grown."""
        index, parts = self.index, self.recipe.parts
        settled = {it.source for it in index.stamps} - {index.source(role, -1) for role in parts}
        unsettled = [source for source in sources if source not in settled]
        entries = scan(unsettled, {role: self.schemas[role] for role in parts}, datasets)
        if useless := [entry.source for entry in entries if not entry.times]:
            wanted = " or ".join(f"'{part.name}'" for part in parts.values())
            if len(useless) == len(sources):
                raise ReadError(useless[0], f"it holds no {wanted}, which the run was made from.")
            notes.append(ignored_note(useless, wanted))
        return [entry for entry in entries if entry.times]

    def _later_steps(
        self, entries: list[FileMetadata], clock: Clock, datasets: Datasets, notes: list[Note]
    ) -> Index | None:
        index, roles = self.index, list(self.recipe.parts)
        period = float(np.nextafter(index.times[-1] + clock.tolerance, np.inf)), np.inf
        later = build_index(entries, roles, clock, period, notes) if entries else None
        if later is None or not len(later.times):
            return None
        used = {stamp.source for stamp in later.stamps}
        check_grids([entry for entry in entries if entry.source in used])
        later = later.stamped(names_read(self.schemas), datasets)
        for row in range(len(roles), len(index.holders)):
            later = later.with_fixed(index.holders[row], index.stamps[index.files[row, 0]])
        return later._replace(levels=later.levels + index.levels[0])

    def _missed(self, entries: list[FileMetadata], clock: Clock) -> list[str]:
        """The new files with a snapshot that belongs between two of this field's."""
        role, known = self.index.holders[0], self.index.times

        def fills_gap(entry: FileMetadata) -> bool:
            times = clock.times(entry, role)
            inner = times[(times > known[0]) & (times < known[-1])]
            return bool((position_among(known, inner, clock.tolerance) < 0).any())

        return [entry.source for entry in entries if role in entry.times and fills_gap(entry)]


def ignored_note(sources: list[str], wanted: str) -> Note:
    """For files that hold nothing to read."""
    text = f"left out: {counted(len(sources), 'file')} with no {wanted} ({file_names(sources)})"
    return Note("input", text, warning=True)


def trim_datasets(
    datasets: Datasets, index: Index, schemas: dict[str, FileSchema]
) -> dict[str, Any]:
    """Keep only what is read, since Datasets travel to every worker."""
    names, used = set(names_read(schemas)), {stamp.source for stamp in index.stamps}
    return {
        label: dataset.drop_vars(set(dataset.variables) - names)
        for label, dataset in datasets.items()
        if label in used
    }


def load_field(folder: Path | str) -> Field:
    """Read what `Field.save` wrote. No input file is opened."""
    classes = [IndexedField, Grid, Axis, Note, Recipe, Part, Dimensions, Line, Metric]
    classes += [Index, Stamp, Clock, Count, FileSchema, CoordinateSample]
    return load_tree(Path(folder), classes)
