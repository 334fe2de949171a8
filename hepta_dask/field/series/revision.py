"""Bringing an index up to date with its files: those that changed, and those that moved."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hepta_dask.arrays import Integers
from hepta_dask.errors import ReadError
from hepta_dask.field.containers.sources import Datasets, present_status
from hepta_dask.field.containers.stores import with_rewritten_steps
from hepta_dask.field.containers.versions import Stamp, carried_over, is_same
from hepta_dask.field.series.clock import Clock
from hepta_dask.field.series.file_metadata import FileMetadata, ScanRequest
from hepta_dask.field.series.index import Index, check_grids
from hepta_dask.field.series.moves import Moves
from hepta_dask.field.series.scan import scan
from hepta_dask.field.series.schema import Schemas, names_read

_FILES_PER_THREAD = 512


def touched(stamps: Sequence[Stamp], schemas: Schemas) -> list[int]:
    """The numbers of the files that may have changed. One that is gone is as it was."""
    names = names_read(schemas)

    def among(start: int) -> list[int]:
        share = enumerate(stamps[start : start + _FILES_PER_THREAD], start)
        return [
            number
            for number, stamp in share
            if stamp.status and present_status(stamp.source, names) not in (None, stamp.status)
        ]

    with ThreadPoolExecutor(16) as threads:  # A shared file system is slow to answer, not busy.
        shares = threads.map(among, range(0, len(stamps), _FILES_PER_THREAD))
        return [number for share in shares for number in share]


def examine(
    index: Index, schemas: Schemas, places: Mapping[int, str], datasets: Datasets
) -> dict[int, FileMetadata]:
    """Index again the files of these numbers, at these places, for what each was holding."""
    held = [set(row.tolist()) for row in index.files]
    by_holders = defaultdict(list)
    for number in places:
        holders = (it for it, numbers in zip(index.holders, held, strict=True) if number in numbers)
        by_holders[tuple(holders)].append(number)
    found: dict[int, FileMetadata] = {}
    for key, numbers in by_holders.items():
        request = ScanRequest({holder: schemas[holder] for holder in key})
        found |= dict(
            zip(numbers, scan([places[it] for it in numbers], request, datasets), strict=True)
        )
    return found


def revised(index: Index, schemas: Schemas, clock: Clock, roles: Sequence[str]) -> Index:
    """With the present stamps. A changed file must still hold its steps where they were."""
    stamps = list(index.stamps)
    places = {number: stamps[number].source for number in touched(stamps, schemas)}
    if not places:
        return index
    for number, found in examine(index, schemas, places, {}).items():
        if not is_same(stamps[number], found.stamp):
            check_grids([found])
            for holder, files in zip(index.holders, index.files, strict=True):
                steps = np.flatnonzero(files == number)
                if len(steps) and not _holds(found, holder, index, steps, clock, roles):
                    raise ReadError(
                        found.source,
                        f"it has changed, and no longer holds '{schemas[holder].name}' at the "
                        "times that were indexed. Put the original back, or start a new run.",
                    )
        old, stamps[number] = stamps[number], carried_over(stamps[number], found.stamp)
        if old.steps:
            time, names = (
                schemas[roles[0]].time_dimension,
                names_read({it: schemas[it] for it in found.times}),
            )
            stamps[number] = with_rewritten_steps(old, stamps[number], names, time)
    return index._replace(stamps=tuple(stamps))


def _holds(
    found: FileMetadata,
    holder: str,
    index: Index,
    steps: Integers,
    clock: Clock,
    roles: Sequence[str],
) -> bool:
    if holder not in found.times or holder not in roles:
        return holder in found.times
    times, positions = (
        clock.times(found, holder),
        index.positions[index.holders.index(holder), steps],
    )
    stored = found.times[holder].positions
    ranks = positions if stored is None else np.searchsorted(stored, positions)
    if ranks.max() >= len(times) or (stored is not None and (stored[ranks] != positions).any()):
        return False
    return bool(np.abs(times[ranks] - index.times[steps]).max() <= clock.tolerance)


def confirmed(index: Index, schemas: Schemas, guesses: Moves) -> dict[str, Stamp]:
    """For each file that has indeed moved as guessed, its stamp at the new place."""
    stamps = index.stamps
    places = {n: guesses[it.source] for n, it in enumerate(stamps) if it.source in guesses}
    return {
        stamps[number].source: carried_over(stamps[number], found.stamp)
        for number, found in examine(index, schemas, places, {}).items()
        if is_same(stamps[number], found.stamp)
    }


def paired(old: Index, new: Index) -> list[tuple[Stamp, Stamp]]:
    """The files that two indexes of the same steps have in the same places, each pair once."""
    pairs = np.unique(old.files * len(new.stamps) + new.files).tolist()
    return [(old.stamps[it // len(new.stamps)], new.stamps[it % len(new.stamps)]) for it in pairs]
