"""Which file, and which position in it, holds each snapshot."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.core.wording import counted, file_names, listing
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.axis import Axis
from hepta_dask.field.notes import Note
from hepta_dask.field.series.overlaps import Overlaps, RoleSnapshots
from hepta_dask.field.series.scan import FileMetadata, ScanRequest, scan
from hepta_dask.field.series.schema import Schemas, names_read
from hepta_dask.field.sources.listing import Datasets
from hepta_dask.field.sources.versions import Stamp, carried_over
from hepta_dask.field.time.clock import Clock
from hepta_dask.field.units import duration_text

USUAL_STEPS_PER_GAP = 3.5
_INTERVALS_FOR_USUAL = 31


class Index(NamedTuple):
    """A table with one column for each step."""

    stamps: tuple[Stamp, ...]
    holders: tuple[str, ...]
    files: Integers
    """Shape (holders, steps): numbers in `stamps`."""
    positions: Integers
    """Shape (holders, steps): positions along the file's time dimension."""
    levels: Integers
    times: Floats

    def source(self, holder: str, step: int) -> str:
        return self.stamps[self.files[self.holders.index(holder), step]].source

    def take(self, steps: Array) -> "Index":
        """Take some steps, and only the files that they need."""
        used, files = np.unique(self.files[:, steps], return_inverse=True)
        return Index(
            tuple(self.stamps[number] for number in used.tolist()),
            self.holders,
            files.reshape(len(self.holders), -1),
            self.positions[:, steps],
            self.levels[steps],
            self.times[steps],
        )

    def with_fixed(self, holder: str, stamp: Stamp) -> "Index":
        """Add a grid file that serves every step."""
        row = np.zeros((1, len(self.times)), np.int64)
        return self._replace(
            stamps=(*self.stamps, stamp),
            holders=(*self.holders, holder),
            files=np.vstack([self.files, row + len(self.stamps)]),
            positions=np.vstack([self.positions, row]),
        )

    def followed_by(self, later: "Index") -> "Index":
        """Put two indexes in a row. They have the same holders, and may share a file."""
        known = {stamp.source: stamp for stamp in self.stamps}
        added = tuple(carried_over(known.get(stamp.source, stamp), stamp) for stamp in later.stamps)
        numbers = {stamp: n for n, stamp in enumerate(dict.fromkeys(self.stamps + added))}
        files = [
            np.array([numbers[stamp] for stamp in stamps])[index.files]
            for stamps, index in ((self.stamps, self), (added, later))
        ]
        return Index(
            tuple(numbers),
            self.holders,
            np.hstack(files),
            np.hstack([self.positions, later.positions]),
            np.hstack([self.levels, later.levels]),
            np.hstack([self.times, later.times]),
        )


def build_index(
    entries: Sequence[FileMetadata],
    roles: Sequence[str],
    clock: Clock,
    period: tuple[float, float],
    datasets: Datasets,
    schemas: Schemas,
    notes: list[Note],
    *,
    whole: bool = True,
) -> Index:
    """Index the times in [start, end) at which every role has a snapshot: at level 0."""
    digests = partial(_digests, schemas, datasets)
    found = [
        Overlaps(entries, role, clock, digests, whole).settled(
            _snapshots(entries, role, clock, period, notes), notes
        )
        for role in roles
    ]
    doubts = {times.doubt: None for entry in entries for times in entry.times.values()}
    notes += [Note("time", text, warning=True) for text in doubts if text]
    times = found[0].times
    for other in found[1:]:
        times = times[position_among(other.times, times, clock.tolerance) >= 0]
    picks = [position_among(snapshots.times, times, clock.tolerance) for snapshots in found]
    for role, snapshots, pick in zip(roles, found, picks, strict=True):
        if lone := [entries[number].source for number in np.delete(snapshots.files, pick).tolist()]:
            names = file_names(dict.fromkeys(lone))
            others = listing(set(roles) - {role})
            text = f"{counted(len(lone), 'snapshot')} of {role} ({names}) with no {others}"
            if not len(times):
                raise InputError(f"There are only {text} at the same time. Give matching files.")
            notes.append(Note("time", f"left out: {text} at the same time", warning=True))
    files = np.array([snapshots.files[pick] for snapshots, pick in zip(found, picks, strict=True)])
    positions = np.array(
        [snapshots.positions[pick] for snapshots, pick in zip(found, picks, strict=True)]
    )
    stamps = tuple(entry.stamp for entry in entries)
    levels = np.zeros(len(times), np.int64)
    return Index(stamps, tuple(roles), files, positions, levels, times).take(np.arange(len(times)))


def position_among(times: Floats, wanted: Floats, tolerance: float) -> Integers:
    """Find where each wanted time is among the sorted times, or -1."""
    at = np.searchsorted(times, wanted - tolerance)
    return np.where(np.append(times, np.inf)[at] <= wanted + tolerance, at, -1)


def _snapshots(
    entries: Sequence[FileMetadata],
    role: str,
    clock: Clock,
    period: tuple[float, float],
    notes: list[Note],
) -> RoleSnapshots:
    """List one role's snapshots in a period, in order of time. Those with no time are left out."""
    each = [clock.times(entry, role) if role in entry.times else np.empty(0) for entry in entries]
    times = np.concatenate(each)
    counts = np.array([len(own) for own in each])
    files = np.repeat(np.arange(len(entries)), counts)
    starts = np.cumsum(counts) - counts
    ranks = np.arange(len(times)) - starts[files]
    positions = ranks.copy()
    for start, entry in zip(starts.tolist(), entries, strict=True):
        if role in entry.times and (stored := entry.times[role].positions) is not None:
            positions[start : start + len(stored)] = stored
    if len(unset := files[np.isnan(times)]):
        names = file_names(entries[number].source for number in np.unique(unset))
        text = f"left out: {counted(len(unset), 'snapshot')} whose time is not set ({names})"
        notes.append(Note("time", text, warning=True))
    order = np.argsort(times, kind="stable")
    order = order[(times[order] >= period[0]) & (times[order] < period[1])]
    return RoleSnapshots(times, files, positions, ranks).take(order)


def _digests(
    schemas: Schemas, datasets: Datasets, role: str, places: list[tuple[str, int]]
) -> list[str]:
    wanted = defaultdict(list)
    for source, position in places:
        wanted[source].append(position)
    request = ScanRequest({role: schemas[role]}, snapshots=dict(wanted))
    found = {entry.source: iter(entry.digests) for entry in scan(list(wanted), request, datasets)}
    return [next(found[source]) for source, _ in places]


def check_grids(entries: Sequence[FileMetadata]) -> None:
    """Refuse the first file that is not on the expected grid."""
    for entry in entries:
        if entry.mismatch:
            raise ReadError(entry.source, entry.mismatch)


def usual_step(times: Floats) -> float:
    """Take the lower median of the first intervals, which later snapshots cannot change."""
    intervals = np.sort(np.diff(times[: _INTERVALS_FOR_USUAL + 1]))
    return float(intervals[(len(intervals) - 1) // 2])


def default_gap(times: Floats, clock: Clock) -> float | None:
    """Choose the longest interval to interpolate over, in seconds, once there is any interval."""
    return USUAL_STEPS_PER_GAP * usual_step(times) * clock.seconds if len(times) > 1 else None


def time_axis(times: Floats, clock: Clock, max_gap: float | None) -> Axis:
    """Make the axis of these times, broken where they are more than `max_gap` seconds apart."""
    broken = np.diff(times) * clock.seconds > (max_gap or np.inf) * (1 + 1e-6)
    return Axis(times, clock.units, clock.calendar, clock.seconds, broken)


def describe_times(axis: Axis) -> list[Note]:
    """Describe the span of an axis, and the intervals in it that are longer than usual."""
    if len(axis) == 1:
        return [Note("time", f"one snapshot, at {axis.label(0)}")]
    usual = usual_step(axis.values)
    intervals = np.diff(axis.values)
    pace = "every" if np.allclose(intervals, usual, rtol=1e-3) else "usually every"
    text = f"{len(axis):,} snapshots from {axis.label(0)} to {axis.label(len(axis) - 1)}, {pace} "
    calendar = f", {axis.calendar} calendar" if axis.calendar else ""
    notes = [
        Note("time", text + duration_text(usual * axis.si_per_unit).removeprefix("1 ") + calendar)
    ]
    for which, outcome in (
        ((intervals > 1.5 * usual) & ~axis.broken, "interpolated over"),
        (axis.broken, "longer than --max-gap, at which tracks end"),
    ):
        if len(steps := np.flatnonzero(which)):
            spans = [f"{axis.label(step)} to {axis.label(step + 1)}" for step in steps[:3]]
            text = f"{counted(len(steps), 'gap')} {outcome}: {listing(spans)}"
            notes.append(Note("time", text + (", ..." if len(steps) > 3 else ""), warning=True))
    return notes


def trim_datasets(datasets: Datasets, index: Index, schemas: Schemas) -> dict[str, Any]:
    """Keep only what is read, since Datasets travel to every worker."""
    names = set(names_read(schemas))
    used = {stamp.source for stamp in index.stamps}
    return {
        label: dataset.drop_vars(set(dataset.variables) - names)
        for label, dataset in datasets.items()
        if label in used
    }
