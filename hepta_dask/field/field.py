"""What the rest of the package knows of its input, whatever the files look like."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.core.wording import counted, file_names, listing
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.describe.description import CUT_BY_RANGE, KEEP_ANY_VALUE
from hepta_dask.field.extension import Extension
from hepta_dask.field.grid import Grid, Snapshot
from hepta_dask.field.notes import TOPICS, Note
from hepta_dask.field.read.flow import FlowReader
from hepta_dask.field.recipe import Recipe
from hepta_dask.field.series.index import (
    Index,
    default_gap,
    describe_times,
    time_axis,
    trim_datasets,
)
from hepta_dask.field.series.revision import confirmed, moved_with_index, namesakes, paired, revised
from hepta_dask.field.series.schema import FileSchema
from hepta_dask.field.sources.addresses import is_address
from hepta_dask.field.sources.listing import list_sources
from hepta_dask.field.sources.versions import Stamp, carried_over, is_same
from hepta_dask.field.storage import digest_of, load_members, places_of, save_members
from hepta_dask.field.time.clock import Clock

READING_REVISION = 1
"""Raise this when the same files and recipe give other values, so that results are made again."""

_STORED = (
    "grid axis typical_speed chunks recipe index clock max_gap schemas decisions reading coriolis"
)
"""The members of a field, by the names that the stored index has for them."""


@dataclass(eq=False, repr=False)
class Field:
    """A velocity field on one normalised grid and axis. It holds no open file, and pickles."""

    grid: Grid
    axis: Axis
    typical_speed: float
    """A power of two near the speed (m/s) of the first snapshot that has any flow."""
    chunks: tuple[int, int, int]
    """The steps, rows and columns that the storage inflates together. (1, 1, columns) if raw."""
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
    """The Coriolis parameter (1/s), if the user gave one."""

    def __post_init__(self) -> None:
        self.reading = self.reading or digest_of(self.grid, self.recipe)

    @property
    def has_height(self) -> bool:
        """Whether there is a height whose contours are the streamlines of this velocity."""
        return "height" in self.recipe.parts

    @property
    def on_disk(self) -> bool:
        """Whether another process can read the field from what `save` writes."""
        return not self.datasets

    @property
    def notes(self) -> tuple[Note, ...]:
        """Every decision about the input, by topic."""
        sources = dict.fromkeys(stamp.source for stamp in self.index.stamps)
        listed = f"{counted(len(sources), 'file')}: " if self.on_disk else ""
        times = describe_times(self.axis) if self.axis.name == "time" else []
        notes = [
            Note(
                "input", listed + listing((source.rpartition(os.sep)[2] for source in sources), 3)
            ),
            *self.decisions,
            *times,
        ]
        return tuple(sorted(dict.fromkeys(notes), key=lambda note: TOPICS.index(note.topic)))

    def read(
        self,
        steps: range,
        rows: range | None = None,
        columns: range | None = None,
        *,
        height: bool = False,
        warnings: set[str] | None = None,
    ) -> Iterator[Snapshot]:
        """Yield a window of nodes (by default all) at each step, holding few steps at a time.

        Indices wrap on a periodic axis, so `range(columns + 1)` closes the seam. A node has the
        same value, to the bit, in every window. Each snapshot has arrays of its own. Raises
        `ReadError` for a file that cannot be read. `warnings` gains what the values give cause
        to say.
        """
        window = self.window(rows, columns)
        if warnings is None:
            return self.reader.read(steps, *window, height)
        return self._read_watchfully(steps, window, height, warnings)

    def _read_watchfully(
        self, steps: range, window: tuple[range, range], height: bool, warnings: set[str]
    ) -> Iterator[Snapshot]:
        """Read, and warn of values outside the valid range, unless a note does so already."""
        is_known = any(note.warning and note.option == KEEP_ANY_VALUE for note in self.decisions)
        extremes: list[float] = []  # The least and the greatest that were left out, in pairs.
        for snapshot in replace(self.reader, out_of_range=extremes).read(steps, *window, height):
            is_cut = extremes[::2] != extremes[1::2]  # One number alone is a code for missing.
            if is_cut and not is_known:
                warnings.add(f"the flow {CUT_BY_RANGE}")
            extremes.clear()
            yield snapshot

    @property
    def reader(self) -> FlowReader:
        return FlowReader(self.recipe, self.index, self.datasets)

    def window(self, rows: range | None, columns: range | None) -> tuple[range, range]:
        """Check that the nodes asked for are on the grid, and return them. None is all."""
        rows = range(self.grid.shape[0]) if rows is None else rows
        columns = range(self.grid.shape[1]) if columns is None else columns
        periods = self.grid.period_y, self.grid.period_x
        for nodes, count, period in zip((rows, columns), self.grid.shape, periods, strict=True):
            if not nodes or nodes.step != 1 or not (period or 0 <= nodes[0] <= nodes[-1] < count):
                raise IndexError(f"{nodes} is not a run of nodes on an axis of {count}")
        return rows, columns

    def without_high_pass(self) -> "Field":
        """Return the flow with its long wavelengths, which is what carries the water."""
        if not self.recipe.high_pass:
            return self
        return replace(self, recipe=self.recipe._replace(high_pass=None), reading="")

    def sources(self, steps: range) -> list[str]:
        """List the absolute paths or addresses that these steps are read from."""
        numbers = dict.fromkeys(self.index.files[:, steps].T.ravel().tolist())
        sources = dict.fromkeys(self.index.stamps[number].source for number in numbers)
        return [source for source in sources if source not in self.datasets]

    def fingerprint(self, steps: range) -> str:
        """Digest all that these steps depend on, as of the last indexing.

        That is the content of their files, their times, the grid and how values are read. It is
        not where the files are, nor when they were written.
        """
        index = self.index
        axis = self.axis
        span = slice(steps.start, steps.stop, steps.step)
        words = [str(READING_REVISION), self.reading, axis.units, axis.calendar or ""]
        places = zip(
            *(table[:, span].ravel().tolist() for table in (index.files, index.positions)),
            strict=True,
        )
        words += [index.stamps[number].version_at(position) for number, position in places]
        found = hashlib.sha256("|".join(words).encode())
        for numbers in (index.positions[:, span], index.levels[span], axis.values[span]):
            found.update(numbers.astype("<f8").tobytes())
        return found.hexdigest()[:32]

    def save(self, folder: Path) -> None:
        """Write the index into an existing, empty folder, for `load_field`. Nothing is pickled.

        If the folder is later moved or copied along with the files, it leads to them there.
        """
        if self.on_disk:
            save_members(Path(folder), {name: getattr(self, name) for name in _STORED.split()})

    def refreshed(self) -> "Field":
        """Index again the files that were touched. Return the field itself if none was.

        A file that is gone stays as it was indexed: only reading it is an error. Raises
        `InputError` if a file no longer has the same grid and times.
        """
        index = revised(self.index, self.schemas, self.clock, list(self.recipe.parts))
        return self if index is self.index else replace(self, index=index)

    def difference_from(self, earlier: "Field") -> str | None:
        """Say why this is not the input of an earlier field, as words to follow "a run was made".

        None if it is that input, though files may have moved and some may have been replaced.
        """
        old = earlier.index
        new = self.index
        before, now = ({stamp.source for stamp in index.stamps} for index in (old, new))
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
        ours, theirs = ((one.grid.x, one.grid.y, one.axis.values) for one in (self, earlier))
        alike = self.axis.units == earlier.axis.units and old.files.shape == new.files.shape
        if not (alike and all(map(np.array_equal, ours, theirs))):
            return "when these files had other times, or were read on another grid"
        return None

    def continuing(self, earlier: "Field") -> "Field":
        """Take over the versions that an earlier field gave to files of the same content.

        There must be no `difference_from` it.
        """
        kept = {b.source: carried_over(a, b) for a, b in paired(earlier.index, self.index)}
        return self.restamped(kept)

    def doubts_since(self, earlier: "Field | None") -> list[str]:
        """List warnings for a run that goes on with this field, where it cannot be verified.

        `earlier` is the field that the run stored, if release 1 stored it.
        """
        if any(stamp.sampled and stamp.source in self.datasets for stamp in self.index.stamps):
            return [
                "a remote or lazy Dataset is too large to check for changes, so finished tiles are "
                "kept: if its values have changed since, give a new output folder"
            ]
        if remote := [stamp.source for stamp in self.index.stamps if is_address(stamp.source)]:
            return [
                f"only the first snapshot of {file_names(remote)} can be checked for changes, so "
                "finished tiles are kept: if later values have changed, give a new output folder"
            ]
        if earlier is None:
            return []
        sizes = {
            Path(stamp.source).name: stamp.status.partition(":")[0] for stamp in self.index.stamps
        }
        versions = {stamp.version for stamp in self.index.stamps}
        touched = [
            stamp.source
            for stamp in earlier.index.stamps
            if not (stamp.content or stamp.version in versions)
            and sizes.get(Path(stamp.source).name) == stamp.status.partition(":")[0]
        ]
        text = (
            f"release 1 knew files by their modification times, and those of {file_names(touched)} "
            "are new, so their tiles are computed again. `cp -p` and `rsync -t` keep the times"
        )
        return [text] if touched else []

    def restamped(self, stamps: dict[str, Stamp]) -> "Field":
        """Give these stamps to the files of these paths. A stamp may name a new place."""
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

    def extended(self, inputs: object, prefer: str | None = None) -> "Field":
        """Append the later snapshots of `inputs`, read with the same decisions.

        Files that are already part of the field are ignored, or followed if they have moved.
        Earlier steps keep their values, their fingerprints and `typical_speed`. `prefer` replaces
        the rule for which files win where the new ones overlap.
        """
        if self.axis.name != "time":
            raise InputError("Vertical axes cannot be extended. Start a new run for later dates.")
        sources, datasets = list_sources(inputs, self.datasets)
        guesses = namesakes(self.sources(range(len(self.axis))), set(sources) - set(datasets))
        copies = confirmed(self.index, self.schemas, guesses)
        if 2 * len(copies) < len(guesses) > 1:
            other = min(guesses.keys() - copies.keys())
            raise InputError(
                f"{guesses[other]} is not a copy of {other}, which the run was made from, and nor "
                "are most of the files beside it. If they continue the run, name only the new ones."
            )
        found = self.restamped(copies)
        if prefer:
            found = replace(found, clock=found.clock._replace(prefer=prefer))
        notes = list(self.decisions)
        later, clock = Extension(
            found.index,
            found.axis,
            found.clock,
            found.schemas,
            found.recipe,
            found.grid.shape,
            datasets,
            notes,
        ).later_snapshots(sources)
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
    """Read what `Field.save` wrote, and follow the files that have moved with it."""
    members, places = load_members(Path(folder))
    loaded = Field(**members)
    stamps = {stamp.source: stamp for stamp in loaded.index.stamps}
    moves = moved_with_index(loaded.index, loaded.schemas, places, places_of(Path(folder)))
    return loaded.restamped({old: stamps[old]._replace(source=new) for old, new in moves.items()})
