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
from hepta_dask.field.reading.flow import Source
from hepta_dask.field.recipe import Dimensions, Line, Metric, Part, Recipe
from hepta_dask.field.series.clock import Clock, Count
from hepta_dask.field.series.index import (
    Index,
    build_index,
    check_grids,
    default_gap,
    describe_times,
    time_axis,
)
from hepta_dask.field.series.scan import scan
from hepta_dask.field.series.survey import Entry, Expectation, Landmark, names_read
from hepta_dask.field.storage import load_tree, save_tree
from hepta_dask.field.wording import counted, file_names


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
    survey: dict[str, Expectation]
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
        self.notes = tuple(sorted(notes, key=lambda note: topics.index(note.topic)))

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
        return Source(self.recipe, self.index, self.datasets).read(steps, rows, columns, height)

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
        return stamp == stamp_of(stamp.source, names_read(self.survey), self.datasets)

    def _index_again(self, number: int) -> Stamp:
        """The new stamp of a changed file, which must still hold its steps where they were."""
        index, source = self.index, self.index.stamps[number].source
        uses = {
            holder: (index.positions[row, steps], index.times[steps])
            for row, holder in enumerate(index.holders)
            if (steps := index.files[row] == number).any()
        }
        (entry,) = scan([source], {holder: self.survey[holder] for holder in uses}, {})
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
                    f"it has changed, and no longer holds '{self.survey[holder].name}' at the "
                    "times that were indexed. Put the original back, or start a new run.",
                )
        return stamp_of(source, names_read(self.survey), {})

    def extended(self, inputs: object) -> Field:
        if self.axis.name != "time":
            raise InputError("Vertical axes cannot be extended. Start a new run for later dates.")
        sources, datasets = list_sources(inputs, self.datasets)
        roles, index, notes = list(self.recipe.parts), self.index, list(self.decisions)
        entries = self._new_entries(sources, datasets, notes)
        clock = self.clock.including(entries)
        period = float(np.nextafter(index.times[-1] + clock.tolerance, np.inf)), np.inf
        later = build_index(entries, roles, clock, period, notes) if entries else None
        used = {stamp.source for stamp in later.stamps} if later else set()
        check_grids([entry for entry in entries if entry.source in used])
        if missed := self._missed(entries, clock):
            text = f"{file_names(missed)} would fall before {self.axis.label(len(self.axis) - 1)}"
            if not used:
                raise InputError(f"{text}, where the run ends. Only later snapshots can be added.")
            notes.append(Note("input", f"left out: {text}, where the run ended", warning=True))
        if not later or not used:
            return self
        for holder in index.holders[len(roles) :]:
            later = later.with_fixed(
                holder, index.stamps[index.files[index.holders.index(holder), 0]]
            )
        index = index.followed_by(later)
        max_gap = self.max_gap or default_gap(index.times, clock)
        return replace(
            self,
            axis=time_axis(index.times, clock, max_gap),
            index=index,
            clock=clock,
            max_gap=max_gap,
            decisions=tuple(dict.fromkeys(notes)),
            datasets=trim_datasets(datasets, index, self.survey),
        )

    def _new_entries(
        self, sources: list[str], datasets: Datasets, notes: list[Note]
    ) -> list[Entry]:
        """Index what may hold later snapshots: new files, and the last, which may have grown."""
        index, roles = self.index, self.recipe.parts
        last = {index.source(role, -1) for role in roles}
        known = {Path(it.source).resolve(): it.source for it in index.stamps}
        names = [known.get(Path(source).resolve(), source) for source in sources]
        settled = set(known.values()) - last
        unsettled = [name for name in names if name not in settled]
        entries = scan(unsettled, {role: self.survey[role] for role in roles}, datasets)
        if useless := [entry.source for entry in entries if not entry.times]:
            wanted = " or ".join(f"'{part.name}'" for part in roles.values())
            if len(useless) == len(names):
                raise ReadError(useless[0], f"it holds no {wanted}, which the run was made from.")
            notes.append(ignored_note(useless, wanted))
        return [
            entry._replace(stamp=stamp_of(entry.source, names_read(self.survey), datasets))
            for entry in entries
            if entry.times
        ]

    def _missed(self, entries: list[Entry], clock: Clock) -> list[str]:
        """The new files with a snapshot that belongs between two of this field's."""
        role, known = self.index.holders[0], self.index.times
        missed = []
        for entry in entries:
            times = clock.times(entry, role) if role in entry.times else np.empty(0)
            times = times[(times > known[0]) & (times < known[-1])]
            if (
                known[np.searchsorted(known, times - clock.tolerance)] > times + clock.tolerance
            ).any():
                missed.append(entry.source)
        return missed


def ignored_note(sources: list[str], wanted: str) -> Note:
    """For files that hold nothing to read."""
    text = f"left out: {counted(len(sources), 'file')} with no {wanted} ({file_names(sources)})"
    return Note("input", text, warning=True)


def trim_datasets(
    datasets: Datasets, index: Index, survey: dict[str, Expectation]
) -> dict[str, Any]:
    """Keep only what is read, since Datasets travel to every worker."""
    names, used = set(names_read(survey)), {stamp.source for stamp in index.stamps}
    return {
        label: dataset.drop_vars(set(dataset.variables) - names)
        for label, dataset in datasets.items()
        if label in used
    }


def load_field(folder: Path | str) -> Field:
    """Read what `Field.save` wrote. No input file is opened."""
    classes = [IndexedField, Grid, Axis, Note, Recipe, Part, Dimensions, Line, Metric]
    classes += [Index, Stamp, Clock, Count, Expectation, Landmark]
    return load_tree(Path(folder), classes)
