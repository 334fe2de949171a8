"""Bringing an index up to date: files that have changed, and files that have moved."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from hepta_dask.core.arrays import Integers
from hepta_dask.errors import ReadError
from hepta_dask.field.series.index import (
    Index,
    check_grids,
)
from hepta_dask.field.series.scan import FileMetadata, ScanRequest, scan
from hepta_dask.field.series.schema import Schemas, names_read
from hepta_dask.field.sources.addresses import is_address
from hepta_dask.field.sources.listing import Datasets, present_status
from hepta_dask.field.sources.stores import with_rewritten_steps
from hepta_dask.field.sources.versions import Stamp, carried_over, is_same
from hepta_dask.field.time.clock import Clock

_FILES_PER_THREAD = 512

Moves = dict[str, str]
"""The new path for each old one."""

_MOST_FOLDERS_COMPARED = 8
_MOST_FILES_COMPARED = 9


def touched(stamps: Sequence[Stamp], schemas: Schemas) -> list[int]:
    """List the numbers of the files that may have changed. One that is gone is as it was."""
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
        holders = (
            holder for holder, numbers in zip(index.holders, held, strict=True) if number in numbers
        )
        by_holders[tuple(holders)].append(number)
    found: dict[int, FileMetadata] = {}
    for key, numbers in by_holders.items():
        request = ScanRequest({holder: schemas[holder] for holder in key})
        found |= dict(
            zip(
                numbers,
                scan([places[number] for number in numbers], request, datasets),
                strict=True,
            )
        )
    return found


def revised(index: Index, schemas: Schemas, clock: Clock, roles: Sequence[str]) -> Index:
    """Renew the stamps. A changed file must still hold its steps where they were."""
    stamps = list(index.stamps)
    places = {number: stamps[number].source for number in touched(stamps, schemas)}
    if not places:
        return index
    remote = {number: place for number, place in places.items() if is_address(place)}
    examined = examine(
        index, schemas, {n: place for n, place in places.items() if n not in remote}, {}
    )
    with suppress(ReadError):  # A server that does not answer is as a file that is gone.
        examined |= examine(index, schemas, remote, {})
    for number, found in examined.items():
        old = stamps[number]
        if old.steps or number in remote or not is_same(old, found.stamp):  # Theirs omit times.
            _check_in_place(found, number, index, schemas, clock, roles)
        stamps[number] = carried_over(old, found.stamp)
        if old.steps:
            time = schemas[roles[0]].time_dimension
            names = names_read({holder: schemas[holder] for holder in found.times})
            stamps[number] = with_rewritten_steps(old, stamps[number], names, time)
    return index._replace(stamps=tuple(stamps))


def _check_in_place(
    found: FileMetadata,
    number: int,
    index: Index,
    schemas: Schemas,
    clock: Clock,
    roles: Sequence[str],
) -> None:
    """Refuse a changed file that no longer has the grid and the times that were indexed."""
    check_grids([found])
    for holder, files in zip(index.holders, index.files, strict=True):
        steps = np.flatnonzero(files == number)
        if len(steps) and not _holds(found, holder, index, steps, clock, roles):
            raise ReadError(
                found.source,
                f"it has changed, and no longer holds '{schemas[holder].name}' at the times that "
                "were indexed. Put the original back, or start a new run.",
            )


def _holds(
    found: FileMetadata,
    holder: str,
    index: Index,
    steps: Integers,
    clock: Clock,
    roles: Sequence[str],
) -> bool:
    """Tell whether a file still holds a variable at the positions and times of these steps."""
    if holder not in found.times or holder not in roles:
        return holder in found.times
    times = clock.times(found, holder)
    positions = index.positions[index.holders.index(holder), steps]
    stored = found.times[holder].positions
    ranks = positions if stored is None else np.searchsorted(stored, positions)
    if ranks.max() >= len(times) or (stored is not None and (stored[ranks] != positions).any()):
        return False
    return bool(np.abs(times[ranks] - index.times[steps]).max() <= clock.tolerance)


def confirmed(index: Index, schemas: Schemas, guesses: Moves) -> dict[str, Stamp]:
    """Stamp each file that has indeed moved as guessed, at its new place."""
    stamps = index.stamps
    places = {n: guesses[stamp.source] for n, stamp in enumerate(stamps) if stamp.source in guesses}
    return {
        stamps[number].source: carried_over(stamps[number], found.stamp)
        for number, found in examine(index, schemas, places, {}).items()
        if is_same(stamps[number], found.stamp)
    }


def paired(old: Index, new: Index) -> list[tuple[Stamp, Stamp]]:
    """Pair the files that two indexes of the same steps have in the same places, each once."""
    pairs = np.unique(old.files * len(new.stamps) + new.files).tolist()
    return [
        (old.stamps[pair // len(new.stamps)], new.stamps[pair % len(new.stamps)]) for pair in pairs
    ]


def moved_with_index(
    index: Index, schemas: Schemas, then: Sequence[str], now: Sequence[str]
) -> Moves:
    """Find the files that have gone along with an index, from the places `then` to those `now`.

    A folder has gone along if its files lie where they did relative to the index, and hold what
    they held. So a copied study reads its own copy, and a run that moved alone reads the files
    that stayed, whatever it has come to lie beside.
    """
    if set(then) & set(now):
        return {}
    by_folder: dict[str, dict[str, int]] = defaultdict(dict)
    for number, stamp in enumerate(index.stamps):
        if not is_address(stamp.source):
            folder, _, name = stamp.source.rpartition(os.sep)
            by_folder[folder + os.sep][name] = number
    moves: Moves = {}
    for folder, numbers in by_folder.items():
        guesses = _relative(folder, then, now) if then else _nearby(folder, now[0])
        for guess in guesses:
            new = guess.rstrip(os.sep) + os.sep
            places = {numbers[name]: new + name for name in _listed(new) & numbers.keys()}
            if places and new == folder:
                break
            if places and _are_copies(index, schemas, places, arrived=_changed_at(now[0])):
                moves |= {folder + name: new + name for name in numbers}
                break
    return moves


def _are_copies(index: Index, schemas: Schemas, places: Mapping[int, str], arrived: float) -> bool:
    """Judge by a sample whether namesakes are the indexed files, and not another experiment's.

    A few may differ, if they were mended after the index `arrived` beside them.
    """
    is_grid = [holder.startswith("grid") for holder in index.holders]
    grid_files = set(index.files[is_grid].ravel().tolist())
    numbers = sorted(places.keys() - grid_files or places)  # Experiments share their grid.
    picks = np.linspace(0, len(numbers) - 1, min(len(numbers), _MOST_FILES_COMPARED))
    sample = [numbers[int(pick)] for pick in picks]
    others = [number for number in sample if not _is_copy(index, schemas, number, places[number])]
    has_originals = all(Path(index.stamps[number].source).exists() for number in others)
    most = len(sample) // 5 if has_originals else (len(sample) - 1) // 2
    return len(others) <= most and all(_changed_at(places[number]) >= arrived for number in others)


def _is_copy(index: Index, schemas: Schemas, number: int, place: str) -> bool:
    """Tell whether the file at a new place is an indexed one, or that with snapshots added."""
    old = index.stamps[number]
    before = old.status.split(":")
    now = (present_status(place, names_read(schemas)) or "").split(":")
    if before[:2] + before[3:] == now[:2] + now[3:]:  # The very file, under another name.
        return True
    if not old.content and not Path(old.source).exists():  # Release 1 left only its size to go by.
        return before[0] == now[0]
    try:
        new = examine(index, schemas, {number: place}, {})[number].stamp
    except ReadError:
        return False
    if is_same(old, new) or not 0 < len(old.steps) <= len(new.steps):
        return is_same(old, new)
    holders = [
        holder for holder, files in zip(index.holders, index.files, strict=True) if number in files
    ]
    names = names_read({holder: schemas[holder] for holder in holders})
    time = schemas[holders[0]].time_dimension
    grown = with_rewritten_steps(old, carried_over(old, new), names, time)
    return all(a.version == b.version for a, b in zip(old.steps, grown.steps, strict=False))


def _changed_at(path: str) -> float:
    return Path(path).stat().st_ctime if Path(path).exists() else 0.0


def _relative(folder: str, then: Sequence[str], now: Sequence[str]) -> Iterator[str]:
    for old, new, named in zip(then, now, (folder, os.path.realpath(folder)), strict=True):
        yield os.path.normpath(Path(new, os.path.relpath(named, old)))


def _nearby(folder: str, index: str) -> Iterator[str]:
    """Release 1 did not store its place. Try the ends of a lost path in the run's own folders."""
    yield folder
    parts = Path(folder).parts
    for base in Path(index).parents[1:4]:
        yield from (str(base.joinpath(*parts[start:])) for start in range(1, len(parts) + 1))


def _listed(folder: str) -> set[str]:
    try:
        return set(os.listdir(folder))  # noqa: PTH208
    except OSError:
        return set()


def namesakes(known: Iterable[str], given: Iterable[str]) -> Moves:
    """Find for each known file that is not given the one given file whose path ends alike."""
    old = set(known)
    new = set(given)
    old, new = old - new, new - old  # Both at once: each loses what the other had.
    moves = {}
    for depth in range(1, _MOST_FOLDERS_COMPARED):
        if not (old and new):
            break
        before = _by_ending(old, depth)
        now = _by_ending(new, depth)
        old = set()
        new = set()
        for ending in before.keys() & now.keys():
            if len(before[ending]) == len(now[ending]) == 1:
                moves[before[ending][0]] = now[ending][0]
            else:
                old.update(before[ending])
                new.update(now[ending])
    return moves


def _by_ending(sources: Iterable[str], depth: int) -> dict[tuple[str, ...], list[str]]:
    groups = defaultdict(list)
    for source in sources:
        groups[tuple(source.rsplit(os.sep, depth)[1:])].append(source)
    return groups
