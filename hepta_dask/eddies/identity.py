"""Lasting ids for the eddies of a series of snapshots.

Each decision looks back only, and ids count up by the step and cell at which an eddy is first
seen. So they ignore the tiling, and later snapshots only add to them.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Booleans, Records
from hepta_dask.eddies.census import Census
from hepta_dask.eddies.continuity import Shapes, may_continue
from hepta_dask.eddies.lookup import pair_off, pick
from hepta_dask.eddies.passage import FATE, Passage, keep_centres, pass_interval
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.eddies.overlap import points_inside


class Chapter(NamedTuple):
    """One snapshot's eddies, and those that began or ended since the snapshot before."""

    sightings: Records
    starts: Records
    """FATE records, whose eddy and partner are ids."""
    ends: Records


def identify(
    censuses: Iterator[Census], grid: Grid, broken: Booleans, max_absence: int
) -> Iterator[Chapter]:
    """Yield a chapter for each snapshot, as soon as none of its ends can be taken back.

    No eddy is carried over an interval that is `broken`.
    """
    first = next(censuses)
    register = _Register(first, grid, max_absence)
    yield Chapter(first.eddies, np.empty(0, FATE), np.empty(0, FATE))
    for census, gap in zip(censuses, broken, strict=True):
        register.add(census, recall=not gap)
        yield from register.close(0 if gap else max_absence)
    yield from register.close(0)


class _Register:
    """The last snapshot, and the eddies that were lost lately."""

    def __init__(self, first: Census, grid: Grid, max_absence: int) -> None:
        first.eddies["id"] = np.arange(len(first.eddies))
        self.before = first
        self.periods = 360.0 if grid.geographic else float(grid.period_x), float(grid.period_y)
        self.drafts: deque[tuple[Chapter, Shapes]] = deque()
        """With each, the eddies that were lost in its interval, as they were last seen. Their
        `centre` is kept up to date, and their `id` becomes -1 once they are back."""
        self.counts = deque([len(first.eddies)], max_absence + 1)
        """The number of ids given so far, as of each recent snapshot."""

    def add(self, after: Census, recall: bool) -> None:
        """Give the next snapshot's eddies their ids."""
        before, self.before = self.before, after
        passage, ids = pass_interval(before, after, self.periods), after.eddies["id"]
        self._favour_elders(passage, before, after)
        ids[:] = pick(before.eddies["id"], passage.previous)
        keep_centres(passage, before, after, self.periods)
        ends = passage.ends
        lost = before.shapes(ends["eddy"])
        absences = [*(absent for _, absent in self.drafts), lost]
        for absent in absences:
            absent.sightings["centre"] = pick(passage.arrivals, absent.sightings["centre"])
        if recall:
            self._recall(absences, after)
        starts = passage.starts[ids[passage.starts["eddy"]] < 0]
        ids[starts["eddy"]] = self.counts[-1] + np.arange(len(starts))
        self.counts.append(self.counts[-1] + len(starts))
        for fates, own, other in ((starts, after, before), (ends, before, after)):
            fates["eddy"] = own.eddies["id"][fates["eddy"]]
            fates["partner"] = pick(other.eddies["id"], fates["partner"])
        self.drafts.append((Chapter(after.eddies, starts, ends), lost))

    def close(self, keep: int) -> Iterator[Chapter]:
        """Give up on the eddies that were lost before the last `keep` intervals."""
        while len(self.drafts) > keep:
            chapter, absent = self.drafts.popleft()
            yield chapter._replace(ends=chapter.ends[absent.sightings["id"] >= 0])

    def _favour_elders(self, passage: Passage, before: Census, after: Census) -> None:
        """An eddy that merges into a newcomer keeps its id, and the newcomer ends instead.

        A newcomer is no older than the longest absence.
        """
        ends, ids = passage.ends, before.eddies["id"]
        elders, heirs = ids[ends["eddy"]], pick(ids, pick(passage.previous, ends["partner"]))
        chosen = np.flatnonzero((elders < self.counts[0]) & (heirs >= self.counts[0]))
        pairs = before.shapes(ends["eddy"][chosen]), after.shapes(ends["partner"][chosen])
        chosen = chosen[may_continue(*pairs, self.periods)]
        chosen = chosen[np.argsort(elders[chosen])]
        chosen, survivors = pair_off(chosen, ends["partner"][chosen])
        newcomers = passage.previous[survivors]
        passage.previous[survivors], ends["eddy"][chosen] = ends["eddy"][chosen], newcomers

    def _recall(self, absences: list[Shapes], census: Census) -> None:
        """Give absent eddies' ids to eddies that have none.

        The two must share a centre, or else one's centre must be inside the other's contour.
        Older eddies choose first, and choose the largest.
        """
        old = Shapes(*map(np.concatenate, zip(*absences, strict=True)))
        new = np.flatnonzero(census.eddies["id"] < 0)
        eddies = census.eddies.take(new)
        owners = pick(census.owners, old.sightings["centre"])
        followed = np.flatnonzero(np.isin(owners, new))
        pairs = old.take(followed), census.shapes(owners[followed])
        followed = followed[may_continue(*pairs, self.periods)]
        returned = points_inside(eddies["x"], eddies["y"], old.outlines, self.periods)
        covered = points_inside(
            old.sightings["x"], old.sightings["y"], census.outlines[new], self.periods
        )
        olds = np.concatenate([followed, returned[:, 1], covered[:, 0]])
        news = np.concatenate([owners[followed], new[returned[:, 0]], new[covered[:, 1]]])
        ids = old.sightings["id"]
        order = np.lexsort((-census.eddies["area"][news], ids[olds]))
        alike = old.sightings["polarity"][olds] == census.eddies["polarity"][news]
        order = order[(alike & (ids[olds] >= 0))[order]]
        olds, news = pair_off(olds[order], news[order])
        census.eddies["id"][news] = ids[olds]
        for absent in absences:
            absent.sightings["id"][np.isin(absent.sightings["id"], ids[olds])] = -1
