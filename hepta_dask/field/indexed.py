"""The field that an index and a recipe define."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.base import Field, Note, Snapshot
from hepta_dask.field.containers.sources import list_sources
from hepta_dask.field.containers.versions import Stamp, carried_over, is_same
from hepta_dask.field.extension import later_snapshots, trim_datasets
from hepta_dask.field.grid import Grid
from hepta_dask.field.reading.flow import FlowReader
from hepta_dask.field.recipe import Recipe
from hepta_dask.field.series.clock import Clock
from hepta_dask.field.series.index import Index, default_gap, describe_times, time_axis
from hepta_dask.field.series.moves import moved_with_index, namesakes
from hepta_dask.field.series.revision import confirmed, paired, revised
from hepta_dask.field.series.schema import FileSchema
from hepta_dask.field.storage import digest_of, load_members, places_of, save_members
from hepta_dask.wording import counted, file_names, listing

READING_REVISION = 1
"""Raise this when the same files and recipe give other values, so that results are made again."""

_STORED = (
    "grid axis typical_speed chunks recipe index clock max_gap schemas decisions reading coriolis"
)
"""The members of a field, by the names that the stored index has for them."""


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
    datasets: dict[str, Any] = field(default_factory=dict)
    reading: str = ""
    """A digest of the grid and the recipe. It is taken once, since they may be large."""
    coriolis: float | None = None

    def __post_init__(self) -> None:
        self.reading = self.reading or digest_of(self.grid, self.recipe)
        self.has_height = "height" in self.recipe.parts
        self.on_disk = not self.datasets
        sources = dict.fromkeys(stamp.source for stamp in self.index.stamps)
        listed = f"{counted(len(sources), 'file')}: " if self.on_disk else ""
        times = describe_times(self.axis) if self.axis.name == "time" else []
        notes = [
            Note("input", listed + listing((it.rpartition(os.sep)[2] for it in sources), 3)),
            *self.decisions,
            *times,
        ]
        topics = ["input", "velocity", "variable", "grid", "level", "mask", "filter", "time"]
        self.notes = tuple(sorted(dict.fromkeys(notes), key=lambda note: topics.index(note.topic)))

    def read(
        self,
        steps: range,
        rows: range | None = None,
        columns: range | None = None,
        *,
        height: bool = False,
    ) -> Iterator[Snapshot]:
        return self.reader.read(steps, *self.window(rows, columns), height)

    @property
    def reader(self) -> FlowReader:
        return FlowReader(self.recipe, self.index, self.datasets)

    def window(self, rows: range | None, columns: range | None) -> tuple[range, range]:
        """The nodes that are asked for, which must be on the grid. None is all."""
        rows = range(self.grid.shape[0]) if rows is None else rows
        columns = range(self.grid.shape[1]) if columns is None else columns
        periods = self.grid.period_y, self.grid.period_x
        for nodes, count, period in zip((rows, columns), self.grid.shape, periods, strict=True):
            if not nodes or nodes.step != 1 or not (period or 0 <= nodes[0] <= nodes[-1] < count):
                raise IndexError(f"{nodes} is not a run of nodes on an axis of {count}")
        return rows, columns

    def without_high_pass(self) -> Field:
        if not self.recipe.high_pass:
            return self
        return replace(self, recipe=self.recipe._replace(high_pass=None), reading="")

    def sources(self, steps: range) -> list[str]:
        numbers = dict.fromkeys(self.index.files[:, steps].T.ravel().tolist())
        sources = dict.fromkeys(self.index.stamps[number].source for number in numbers)
        return [source for source in sources if source not in self.datasets]

    def fingerprint(self, steps: range) -> str:
        index, axis, span = self.index, self.axis, slice(steps.start, steps.stop, steps.step)
        words = [str(READING_REVISION), self.reading, axis.units, axis.calendar or ""]
        places = zip(
            *(it[:, span].ravel().tolist() for it in (index.files, index.positions)), strict=True
        )
        words += [index.stamps[number].version_at(position) for number, position in places]
        found = hashlib.sha256("|".join(words).encode())
        for numbers in (index.positions[:, span], index.levels[span], axis.values[span]):
            found.update(numbers.astype("<f8").tobytes())
        return found.hexdigest()[:32]

    def save(self, folder: Path) -> None:
        if self.on_disk:
            save_members(Path(folder), {name: getattr(self, name) for name in _STORED.split()})

    def refreshed(self) -> Field:
        index = revised(self.index, self.schemas, self.clock, list(self.recipe.parts))
        return self if index is self.index else replace(self, index=index)

    def difference_from(self, earlier: Field) -> str | None:
        assert isinstance(earlier, IndexedField)
        old, new = earlier.index, self.index
        before, now = ({stamp.source for stamp in it.stamps} for it in (old, new))
        if old.files.shape == new.files.shape:
            pairs = paired(old, new)
            strangers = [a.source for a, b in pairs if a.source != b.source and not is_same(a, b)]
            moved = sum(a.source != b.source for a, b in pairs)
            grid_files = len(old.holders) - len(self.recipe.parts)
            if strangers and 2 * len(strangers) >= moved - grid_files:
                return f"from other files, such as {min(strangers)}"
        elif missing := before - now - set(namesakes(before, now)):
            return f"from other files, such as {min(missing)}"
        elif added := now - before - set(namesakes(before, now).values()):
            return f"without {min(added)} (`hepta extend` adds later snapshots)"
        ours, theirs = ((it.grid.x, it.grid.y, it.axis.values) for it in (self, earlier))
        alike = self.axis.units == earlier.axis.units and old.files.shape == new.files.shape
        if not (alike and all(map(np.array_equal, ours, theirs))):
            return "when these files had other times, or were read on another grid"
        return None

    def continuing(self, earlier: Field) -> Field:
        assert isinstance(earlier, IndexedField)
        kept = {b.source: carried_over(a, b) for a, b in paired(earlier.index, self.index)}
        return self.restamped(kept)

    def doubts_since(self, earlier: Field | None) -> list[str]:
        if any(it.sampled and it.source in self.datasets for it in self.index.stamps):
            return [
                "a remote or lazy Dataset is too large to check for changes, so finished tiles are "
                "kept: if its values have changed since, give a new output folder"
            ]
        if not isinstance(earlier, IndexedField):
            return []
        sizes = {Path(it.source).name: it.status.partition(":")[0] for it in self.index.stamps}
        versions = {it.version for it in self.index.stamps}
        touched = [
            it.source
            for it in earlier.index.stamps
            if not (it.content or it.version in versions)
            and sizes.get(Path(it.source).name) == it.status.partition(":")[0]
        ]
        text = (
            f"release 1 knew files by their modification times, and those of {file_names(touched)} "
            "are new, so their tiles are computed again. `cp -p` and `rsync -t` keep the times"
        )
        return [text] if touched else []

    def restamped(self, stamps: dict[str, Stamp]) -> "IndexedField":
        """With these stamps for the files of these paths. A stamp may name a new place."""
        if not stamps:
            return self
        moves = {old: stamp.source for old, stamp in stamps.items()}
        schemas = {
            holder: schema._replace(reference=moves.get(schema.reference, schema.reference))
            for holder, schema in self.schemas.items()
        }
        renewed = tuple(stamps.get(stamp.source, stamp) for stamp in self.index.stamps)
        index = self.index._replace(stamps=renewed)
        return replace(self, index=index, clock=self.clock.moved(moves), schemas=schemas)

    def extended(self, inputs: object, prefer: str | None = None) -> Field:
        if self.axis.name != "time":
            raise InputError("Vertical axes cannot be extended. Start a new run for later dates.")
        sources, datasets = list_sources(inputs, self.datasets)
        guesses = namesakes(self.sources(range(len(self.axis))), set(sources) - set(datasets))
        found = self.restamped(confirmed(self.index, self.schemas, guesses))
        if prefer:
            found = replace(found, clock=found.clock._replace(prefer=prefer))
        notes = list(self.decisions)
        later, clock = later_snapshots(found, sources, datasets, notes)
        if later is None:
            return found
        index = found.index.followed_by(later)
        max_gap = self.max_gap or default_gap(index.times, clock)
        return replace(
            found,
            axis=time_axis(index.times, clock, max_gap),
            index=index,
            clock=clock,
            max_gap=max_gap,
            decisions=tuple(notes),
            datasets=trim_datasets(datasets, index, self.schemas),
        )


def load_field(folder: Path | str) -> Field:
    """Read what `Field.save` wrote, and follow files that moved with it. None of them is opened."""
    members, places = load_members(Path(folder))
    loaded = IndexedField(**members)
    stamps = {stamp.source: stamp for stamp in loaded.index.stamps}
    moves = moved_with_index(stamps, places, places_of(Path(folder)))
    return loaded.restamped({old: stamps[old]._replace(source=new) for old, new in moves.items()})
