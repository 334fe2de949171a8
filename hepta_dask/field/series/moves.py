"""Where the files of an index are now, after they or the index have been moved or copied."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

Moves = dict[str, str]
"""The new path for each old one."""

_MOST_FOLDERS_COMPARED = 8


def moved_with_index(sources: Iterable[str], then: Sequence[str], now: Sequence[str]) -> Moves:
    """The files that have gone along with an index, from the places `then` to those `now`.

    A folder of files has gone along if any of them lies where it did relative to the index. So a
    copied study reads its own copy, and a run that moved alone reads the files that stayed.
    """
    if set(then) & set(now):
        return {}
    by_folder = defaultdict(list)
    for source in sources:
        folder, _, name = source.rpartition(os.sep)
        by_folder[folder + os.sep].append(name)
    moves: Moves = {}
    for folder, names in by_folder.items():
        guesses = _relative(folder, then, now) if then else _nearby(folder, names, now[0])
        if new := next((guess for guess in guesses if _holds_any(guess, names)), None):
            new = new.rstrip(os.sep) + os.sep
            moves |= {folder + name: new + name for name in names if new != folder}
    return moves


def _relative(folder: str, then: Sequence[str], now: Sequence[str]) -> Iterator[str]:
    for old, new, named in zip(then, now, (folder, os.path.realpath(folder)), strict=True):
        yield os.path.normpath(Path(new, os.path.relpath(named, old)))


def _nearby(folder: str, names: list[str], index: str) -> Iterator[str]:
    """Release 1 did not store its place. Try the ends of a lost path in the run's own folders."""
    yield folder
    parts = Path(folder).parts
    for base in Path(index).parents[1:4]:
        yield from (str(base.joinpath(*parts[start:])) for start in range(1, len(parts) + 1))


def _holds_any(folder: str, names: list[str]) -> bool:
    try:
        return not set(names).isdisjoint(os.listdir(folder))  # noqa: PTH208
    except OSError:
        return False


def namesakes(known: Iterable[str], given: Iterable[str]) -> Moves:
    """For known files that are not among those given, the one given file whose path ends alike."""
    old, new = set(known), set(given)
    old, new, moves = old - new, new - old, {}
    for depth in range(1, _MOST_FOLDERS_COMPARED):
        if not (old and new):
            break
        before, now = _by_ending(old, depth), _by_ending(new, depth)
        old, new = set(), set()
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
