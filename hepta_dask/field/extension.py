"""Finding the snapshots that follow those of a field."""

from dataclasses import dataclass

import numpy as np

from hepta_dask.core.wording import file_names
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.axis import Axis
from hepta_dask.field.land import check_later_land
from hepta_dask.field.notes import Note
from hepta_dask.field.read.flow import FlowReader
from hepta_dask.field.recipe import Recipe
from hepta_dask.field.series.index import (
    Index,
    build_index,
    check_grids,
    position_among,
    usual_step,
)
from hepta_dask.field.series.overlaps import SAME_STEP
from hepta_dask.field.series.scan import FileMetadata, ScanRequest, ignored_note, scan
from hepta_dask.field.series.schema import Schemas
from hepta_dask.field.sources.listing import Datasets, name_family
from hepta_dask.field.time.clock import Clock
from hepta_dask.field.units import duration_text


@dataclass(frozen=True)
class Extension:
    """Indexes more files with the decisions that were taken for a field."""

    index: Index
    axis: Axis
    clock: Clock
    schemas: Schemas
    recipe: Recipe
    shape: tuple[int, int]
    datasets: Datasets
    notes: list[Note]
    """It gains what the new files give cause to say."""

    def later_snapshots(self, sources: list[str]) -> tuple[Index | None, Clock]:
        """Return their index, or None if the sources are the field's own, and their clock."""
        entries = self._scan_new(sources)
        clock = self.clock.including(entries)
        later = self._index_later(entries, clock)
        missed = _missed(self.index, entries, clock)
        end = f"{self.axis.label(-1)}, where the run ends"
        all_new = {stamp.source for stamp in self.index.stamps}.isdisjoint(sources)
        if later is None and (missed or all_new):
            raise InputError(
                f"{file_names(missed or sources)}: no snapshot is later than {end}. To put in "
                "earlier ones, start a new run."
            )
        if missed:
            text = f"left out, as before {end}: {file_names(missed)}"
            self.notes.append(Note("input", text, warning=True))
        return later, clock

    def _scan_new(self, sources: list[str]) -> list[FileMetadata]:
        """Index what may hold later snapshots: new files, and the last, which may have grown."""
        index = self.index
        parts = self.recipe.parts
        settled = {stamp.source for stamp in index.stamps} - {
            index.source(role, -1) for role in parts
        }
        unsettled = [source for source in sources if source not in settled]
        request = ScanRequest({role: self.schemas[role] for role in parts})
        entries = scan(unsettled, request, self.datasets)
        if useless := [entry.source for entry in entries if not entry.times]:
            wanted = " or ".join(f"'{part.name}'" for part in parts.values())
            if len(useless) == len(sources):
                raise ReadError(useless[0], f"it holds no {wanted}, which the run was made from.")
            self.notes.append(ignored_note(useless, wanted))
        return [entry for entry in entries if entry.times]

    def _index_later(self, entries: list[FileMetadata], clock: Clock) -> Index | None:
        """Index the snapshots of these files that follow the field's last, if there are any."""
        if not entries:
            return None
        index = self.index
        roles = list(self.recipe.parts)
        period = float(np.nextafter(index.times[-1] + clock.tolerance, np.inf)), np.inf
        later = build_index(
            entries, roles, clock, period, self.datasets, self.schemas, self.notes, whole=False
        )
        if not len(later.times):
            return None
        self._check_pace(later)
        used = {stamp.source for stamp in later.stamps}
        check_grids([entry for entry in entries if entry.source in used])
        for row in range(len(roles), len(index.holders)):
            later = later.with_fixed(index.holders[row], index.stamps[index.files[row, 0]])
        later = later._replace(levels=later.levels + index.levels[0])
        if self._is_other_product(later, -1):
            check_later_land(FlowReader(self.recipe, later, self.datasets), self.shape, self.notes)
        return later

    def _is_other_product(self, later: Index, step: int) -> bool:
        """Tell whether a later file has another kind of name than the field's last."""
        role = later.holders[0]
        return name_family(later.source(role, step)) != name_family(self.index.source(role, -1))

    def _check_pace(self, later: Index) -> None:
        """Warn if another product takes over with a snapshot that stands for the run's last."""
        times = self.index.times
        pause = later.times[0] - times[-1]
        too_soon = len(times) > 1 and pause < SAME_STEP * usual_step(times)
        if too_soon and self._is_other_product(later, 0):
            first = file_names([later.source(later.holders[0], 0)])
            length = duration_text(pause * self.clock.seconds)
            text = f"{first} follows {self.axis.label(-1)} by only {length}"
            self.notes.append(Note("time", text, warning=True))


def _missed(index: Index, entries: list[FileMetadata], clock: Clock) -> list[str]:
    """List the new files with a snapshot that belongs between two of the index."""
    role = index.holders[0]
    known = index.times

    def fills_gap(entry: FileMetadata) -> bool:
        times = clock.times(entry, role)
        inner = times[(times > known[0]) & (times < known[-1])]
        return bool(len(inner) and (position_among(known, inner, clock.tolerance) < 0).any())

    return [entry.source for entry in entries if role in entry.times and fills_gap(entry)]
