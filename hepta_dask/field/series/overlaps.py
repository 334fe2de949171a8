"""Times that the input holds more than once: repeats, forecasts, and products that overlap."""

import os
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats, Integers
from hepta_dask.core.wording import counted, file_names, listing
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.axis import Axis
from hepta_dask.field.dates import unit_seconds
from hepta_dask.field.notes import Note
from hepta_dask.field.series.scan import FileMetadata
from hepta_dask.field.sources.listing import name_family
from hepta_dask.field.time.clock import Clock
from hepta_dask.field.units import DAY, duration_text

SAME_STEP = 0.75
"""Snapshots of two products that are closer than this many steps stand for the same one."""
_ROUNDING = 0.01
"""Identical snapshots that are closer than this many steps are one, whose time was rounded."""
_MOST_PRODUCTS = 4
_UNLIKE_LENGTHS = 1.5
_VERSION = re.compile(
    r"(?<![a-z])(?:[vre]|(?:ver|version|rev|release|run|expt?|experiment|case|sim|mem|member)[-_.]?)"
    r"\d{1,4}(?:[._]\d\d?(?!\d))?(?!\d)"
)

Digests = Callable[[str, list[tuple[str, int]]], list[str]]
"""For a role, a digest of the snapshot at each file and position. Empty if it is all missing."""


class RoleSnapshots(NamedTuple):
    """Those of one role, by time."""

    times: Floats
    files: Integers
    positions: Integers
    ranks: Integers
    """The place of each among the times of its file."""

    def take(self, chosen: Array) -> "RoleSnapshots":
        return RoleSnapshots._make(column[chosen] for column in self)


@dataclass(frozen=True)
class Overlaps:
    """Settles which snapshot of one role stands for each time."""

    entries: Sequence[FileMetadata]
    role: str
    clock: Clock
    digests: Digests
    whole: bool
    """Whether these are all the files of a series, and not those that extend one."""

    def settled(self, found: RoleSnapshots, notes: list[Note]) -> RoleSnapshots:
        """Keep one snapshot for each time.

        Raises `ReadError` where only the user can choose.
        """
        if self.clock.counted or len(found.times) < 2:
            return found
        total = len(found.times)
        unmatched = self.unmatched_words() if self.whole else []
        if unmatched:
            raise InputError(
                f"--prefer {unmatched[0]} matches none of {listing(self._names, 3)}. Give a part "
                "of the paths of the files that are to win."
            )
        if self.clock.prefer:
            found = self._preferred(found, self.clock.prefer)
            if left := total - len(found.times):
                text = f"{counted(left, 'snapshot')} left out by --prefer {self.clock.prefer}"
                notes.append(Note("time", text))
        else:
            self._check_means(found, notes)
        once = "repeats that are identical or empty are left out"
        for choose, share, text, warning in (
            (self._latest_runs, 0.0, "the latest forecast is taken", True),
            (self._once_each, 0.0, once, False),
            (self._once_each, _ROUNDING, once, False),
        ):
            repeats = self._repeats(found, share)
            if len(repeats) and len((kept := choose(found, repeats)).times) < len(found.times):
                notes.append(Note("time", f"of snapshots at one time, {text}", warning))
                found = kept
        if len(self._repeats(found)):
            raise self._refusal(found)
        if not self.clock.prefer:
            doubts = (self._interleaving(found, key) for key in (name_family, _versioned_family))
            if doubt := next(filter(None, doubts), None):
                notes.append(Note("time", doubt, warning=True))
        return found

    def _repeats(self, found: RoleSnapshots, share: float = 0.0) -> Integers:
        """Find the snapshots whose time the next one has too, within a share of the usual step."""
        slack = max(self.clock.tolerance, share and share * _usual_step(found.times))
        return np.flatnonzero(np.diff(found.times) <= slack)

    def _best_of_each_time(self, found: RoleSnapshots, merit: Array) -> RoleSnapshots:
        """Keep the best snapshot of each time, or all those that tie for best."""
        starts = np.append(True, np.diff(found.times) > self.clock.tolerance)
        best = np.maximum.reduceat(merit, np.flatnonzero(starts))
        return found.take(merit == best[np.cumsum(starts) - 1])

    @cached_property
    def _names(self) -> list[str]:
        """The paths from the last folder that all of them share."""
        sources = [entry.source for entry in self.entries]
        shared = os.path.commonprefix(sources).rfind(os.sep) + 1  # noqa: RUF071 (also addresses)
        return [source[shared:] for source in sources]

    def _matches(self, word: str) -> Booleans:
        pattern = f"*{word.rstrip(os.sep)}*"
        by_path = os.sep in word.rstrip(os.sep)
        names = [entry.source for entry in self.entries] if by_path else self._names
        return np.array([fnmatchcase(name, pattern) for name in names])

    @cached_property
    def _spans(self) -> Floats:
        """For each file, the length of its means in seconds, or 0."""
        return np.array(
            [
                entry.times[self.role].span if self.role in entry.times else 0.0
                for entry in self.entries
            ]
        )

    def unmatched_words(self) -> list[str]:
        """List the words of --prefer that name no file."""
        words = self.clock.prefer.split(",") if self.clock.prefer else []
        return [
            word
            for word in words
            if word not in ("earlier", "later") and not self._matches(word).any()
        ]

    def _preferred(self, found: RoleSnapshots, words: str) -> RoleSnapshots:
        for word in words.split(","):
            if word in ("earlier", "later"):
                starts = np.full(len(self.entries), np.inf)
                np.minimum.at(starts, found.files, found.times)
                order = np.lexsort((found.positions, found.files, starts[found.files])).argsort()
                found = self._best_of_each_time(found, order if word == "later" else -order)
            elif (wanted := self._matches(word)[found.files]).any():
                found = found.take(wanted | ~self._covered(found, wanted))
        return found

    def _covered(self, found: RoleSnapshots, wanted: Booleans) -> Booleans:
        """Tell which snapshots stand for a time that a wanted one stands for too."""
        times = np.unique(found.times[wanted])
        step = _usual_step(times) or _usual_step(np.unique(found.times[~wanted]))
        padded = np.hstack([-np.inf, times, np.inf])
        at = np.searchsorted(times, found.times)
        apart = np.minimum(found.times - padded[at], padded[at + 1] - found.times)
        spans = self._spans[found.files] / self.clock.seconds
        longest = np.maximum(spans, spans[wanted].max())
        reach = np.where(spans[wanted].all() & (spans > 0), longest / 2, SAME_STEP * step)
        return apart <= np.maximum(reach, spans / 2) + self.clock.tolerance

    def _latest_runs(self, found: RoleSnapshots, repeats: Integers) -> RoleSnapshots:
        leads = np.zeros(len(found.times))
        for k in np.union1d(repeats, repeats + 1).tolist():
            times = self.entries[found.files[k]].times[self.role]
            rank = found.ranks[k]
            if times.issued is None or np.isnan(times.issued[rank]):
                return found
            leads[k] = (times.values[rank] - times.issued[rank]) * (unit_seconds(times.units) or 1)
        return self._best_of_each_time(found, -leads.round())

    def _once_each(self, found: RoleSnapshots, repeats: Integers) -> RoleSnapshots:
        """Keep one snapshot of each time, if all that are not empty have the same values.

        The first repeat is tried alone, since products may overlap for years.
        """
        digests = np.full(len(found.times), "", "U32")
        for batch in (repeats[:1], repeats[1:]):
            steps = np.union1d(batch, batch + 1).tolist()
            places = [(self.entries[found.files[k]].source, int(found.positions[k])) for k in steps]
            digests[steps] = self.digests(self.role, places)
            if digests[repeats[0]] and digests[repeats[0] + 1] not in ("", digests[repeats[0]]):
                return found
        keep = np.ones(len(found.times), bool)
        for run in np.split(repeats, np.flatnonzero(np.diff(repeats) > 1) + 1):
            group = np.append(run, run[-1] + 1)
            if len(set(digests[group]) - {""}) <= 1:
                keep[group] = group == group[(digests[group] != "").argmax()]
        return found.take(keep)

    def _words_for(self, file: int, other: int) -> Iterator[str]:
        """Yield what the name of one file has and that of the other lacks, the likeliest first."""
        words = re.findall(r"[^\W_]+", self._names[file])
        words = sorted(words, key=lambda word: (word.isdigit(), not word.isalpha(), -len(word)))
        for word in [*words, self._names[file]]:
            if word not in self._names[other] and word not in ("earlier", "later"):
                yield word

    def _advice(
        self, found: RoleSnapshots, pair: Sequence[int], is_settled: Callable[[RoleSnapshots], bool]
    ) -> str:
        """Offer the values of --prefer that have been tried and do settle it, for either file."""
        before = f"{self.clock.prefer}," if self.clock.prefer else ""
        ways = []
        for file, other in (pair, pair[::-1]):
            trials = (
                word
                for word in self._words_for(file, other)
                if is_settled(self._preferred(found, word))
            )
            if word := next(trials, None):
                ways.append(word)
        ways = ways or ["later", "earlier"]
        return " or ".join(f"--prefer {shlex.quote(before + word)}" for word in ways)

    def _label(self, time: float) -> str:
        clock = self.clock
        return Axis(np.array([time]), clock.units, clock.calendar, 1.0, np.empty(0, bool)).label(0)

    def _refusal(self, found: RoleSnapshots) -> ReadError:
        """Make the error for snapshots that share a time and differ, with the ways to settle it."""
        repeats = self._repeats(found)
        pair = found.files[repeats[0] : repeats[0] + 2].tolist()
        first, second = (self.entries[number].source for number in pair)
        where = " twice" if first == second else f", and so does {first}"
        when = self._label(found.times[repeats[0]])
        problem = f"it holds {self.role} at {when}{where}, with other values"
        ways = self._advice(found, pair, lambda kept: not len(self._repeats(kept)))
        problem += (
            f" ({counted(len(repeats), 'time')} repeated in all). Say which wins, with {ways}."
        )
        distinct = np.delete(found.times, repeats)
        restarts = (
            len(distinct) == 1 or (np.bincount(found.files)[found.files] == len(distinct)).all()
        )
        if restarts and name_family(first) == name_family(second):
            step = duration_text(_usual_step(distinct) * self.clock.seconds or DAY).replace(" ", "")
            problem += " If the times are wrong and the snapshots follow one another, give "
            problem += f"--time-step {step}."
        return ReadError(second, problem)

    def _check_means(self, found: RoleSnapshots, notes: list[Note]) -> None:
        """Refuse means of very unlike lengths, or only warn if one product has them in turn."""
        spans = self._spans[found.files]
        means = np.flatnonzero(spans > 0)
        if not len(means) or spans.max() < _UNLIKE_LENGTHS * spans[means].min():
            return
        short = means[spans[means].argmin()]
        long = spans.argmax()
        pair = [int(found.files[short]), int(found.files[long])]
        first, second = (self.entries[number].source for number in pair)
        text = f"means over {duration_text(spans[long])}, and {file_names([first])} over "
        text += duration_text(spans[short])

        def is_apart(kept: RoleSnapshots) -> bool:
            lengths = self._spans[kept.files] / self.clock.seconds
            return bool((np.diff(kept.times) >= 0.45 * (lengths[:-1] + lengths[1:])).all())

        if is_apart(found) and name_family(first) == name_family(second):
            notes.append(Note("time", f"{file_names([second])} holds {text}", warning=True))
            return
        ways = self._advice(found, pair, is_apart)
        raise ReadError(
            second,
            f"it holds {text}. Give files of one kind, or mix them and say which wins where they "
            f"overlap, with {ways}.",
        )

    def _interleaving(self, found: RoleSnapshots, product_of: Callable[[str], str]) -> str | None:
        """Say where two products are closer to each other than either is to itself."""
        families: dict[str, int] = {}
        of_file = np.arange(len(self.entries))
        if len(self.entries) > 2:
            names = (
                product_of(entry.source) if self.role in entry.times else ""
                for entry in self.entries
            )
            of_file = np.array([families.setdefault(name, len(families)) for name in names])
        products = of_file[found.files]
        if not 1 < len(numbers := np.unique(products)) <= _MOST_PRODUCTS:
            return None
        steps = np.zeros(numbers[-1] + 1)
        steps[numbers] = [
            _usual_step(found.times[products == number]) or np.inf for number in numbers
        ]

        def close_pairs(kept: RoleSnapshots) -> Integers:
            kinds = of_file[kept.files]
            limit = SAME_STEP * np.minimum(steps[kinds[:-1]], steps[kinds[1:]])
            close = (np.diff(kept.times) < limit) & np.isfinite(limit)
            return np.flatnonzero(close & (kinds[:-1] != kinds[1:]))

        if len(close := close_pairs(found)):
            pair = found.files[close[0] : close[0] + 2].tolist()
            ways = self._advice(found, pair, lambda kept: not len(close_pairs(kept)))
            names_ = " and ".join(self._names[number] for number in pair)
            text = f"{names_} overlap at {self._label(found.times[close[0]])}, and both are read"
            return f"{text} ({ways} takes one)"
        return None


def _versioned_family(source: str) -> str:
    """Name a file's family as `name_family` does, but keep the numbers of versions and runs."""
    return " ".join([name_family(source), *_VERSION.findall(source.lower())])


def _usual_step(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0
