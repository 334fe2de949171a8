"""The link stage: which candidate could continue which, and how alike the two are.

Two candidates of one polarity are linked if the effective contour of one holds the centre of the
other, or if the track of the earlier one's centre is next found inside the later one. So there is
no search radius. A link depends on its two snapshots and the one after the earlier, and so not on
where slabs are cut.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array, Booleans, Floats, Integers, Records
from hepta_dask.eddies.contours import ContourBlocks
from hepta_dask.eddies.detections import own_steps, read_detections
from hepta_dask.eddies.lookup import find, joined, pick
from hepta_dask.eddies.snapshot import Contours
from hepta_dask.engine.results import TaskResults
from hepta_dask.engine.stage import Stage, Task
from hepta_dask.kernels.eddies.choice import LINK, RIVAL, SNAPSHOT, Links
from hepta_dask.kernels.eddies.measure import EFFECTIVE, SPEED
from hepta_dask.kernels.eddies.outline import unpack_all
from hepta_dask.kernels.eddies.overlap import each_inside, points_inside
from hepta_dask.kernels.geometry import METRES_PER_DEGREE
from hepta_dask.tracking.numbering import numbered
from hepta_dask.tracking.slab import STITCH

LINKING = "link"

SPEED_SHARE = 0.7
"""Of likeness. The rest is that of the effective contours."""
LEAST_LIKENESS = 0.05
"""For a link that no track vouches for."""
TRACK_BONUS = 1.5
ABSENCE_DISCOUNT = 0.7
"""For each snapshot that a link skips."""
RIVAL_SHARE = 0.8
"""A core can stay its eddy's centre while its own amplitude is this part of the main core's."""


class _Shapes(NamedTuple):
    """Some candidates, with what links are made from."""

    rows: Integers
    steps: Integers
    polarity: Array
    centres: Array
    outlines: Array
    """The effective contours. All places are x + iy."""
    middles: Array
    """Shape (candidates, 2), for the two contours."""
    radii: Array
    """The same: those of the circles of equal area."""

    def take(self, chosen: Array) -> "_Shapes":
        return _Shapes(*(values[chosen] for values in self))


def linking_stage(blocks: ContourBlocks) -> Stage:
    """The stage whose results are `choice.Links`."""
    plan = blocks.plan

    def inputs(slab: int) -> object:
        steps = steps_in_reach(blocks, slab)
        broken = plan.field.axis.broken[steps.start : steps[-1]]
        return blocks.settings.max_absence, steps.start, store.digest(broken)

    return Stage(
        LINKING,
        (len(plan.slabs),),
        partial(_link_slab, blocks),
        needs=lambda slab: [Task(STITCH, (slab,)), *blocks.tasks(steps_in_reach(blocks, slab))],
        after=lambda slab: [numbered(slab)],
        inputs=inputs,
        seconds=8e-7 * plan.observations + 0.001 * len(plan.field.axis),
    )


def steps_in_reach(blocks: ContourBlocks, slab: int) -> range:
    """A slab's snapshots, and those before it from which an absent eddy could return in it."""
    steps = blocks.plan.slabs[slab]
    return range(max(steps.start - blocks.settings.max_absence, 0), steps.stop)


def _with_tracks(
    blocks: ContourBlocks, results: TaskResults, slab: int
) -> Iterator[tuple[Contours, Integers]]:
    """The snapshots in reach, with each centre's track. Tracks before the slab are not needed."""
    if earlier := range(steps_in_reach(blocks, slab).start, blocks.plan.slabs[slab].start):
        for _, contours in blocks.read(results, earlier):
            yield contours, np.full(len(contours.centres), -1)
    for detections in read_detections(blocks, results, slab):
        yield detections.contours, detections.tracks


def _link_slab(blocks: ContourBlocks, results: TaskResults, slab: int) -> store.Stored:
    steps, own = steps_in_reach(blocks, slab), own_steps(blocks.plan, slab)
    sizes = np.zeros((len(steps) + 1, 4), np.int64)
    parents, mains, links, rivals = [], [], [np.empty(0, LINK)], [np.empty(0, RIVAL)]
    absent: deque[_Shapes] = deque(maxlen=blocks.settings.max_absence)
    last, row = None, 0
    for n, (contours, tracks) in enumerate(_with_tracks(blocks, results, slab)):
        step, candidates = steps[n], contours.candidates
        new, inner = _shapes(contours, step, row)
        if last is None or blocks.plan.field.axis.broken[step - 1]:
            absent.clear()
        else:
            old, old_mains, old_tracks = last
            onward = find(tracks, old_tracks[old_mains])
            adjacent, vanished = _adjacent(blocks, old, new, _holders(contours, onward))
            if step in own:
                links.append(joined([adjacent, *_returns(blocks, absent, new)]))
                rivals.append(_rivals(blocks, contours, inner, find(old_tracks, tracks), row))
                sizes[n + 1, 2:] = len(links[-1]), len(rivals[-1])
            absent.append(old.take(vanished))
        parents.append(candidates["parent"].copy())
        mains.append(candidates["centre"].copy())
        sizes[n + 1, 0], sizes[n, 1] = len(candidates), np.count_nonzero(candidates["firm"])
        last, row = (new, mains[-1], tracks), row + len(candidates)
    sizes[:, [0, 2, 3]] = np.cumsum(sizes[:, [0, 2, 3]], axis=0)
    table = Links(sizes.view(SNAPSHOT)[:, 0], *map(joined, (parents, mains, links, rivals)))
    return store.Stored(table._asdict(), {})


def _shapes(contours: Contours, step: int, row: int) -> tuple[_Shapes, Array]:
    """All the candidates of a snapshot, and their speed contours."""
    centres = contours.centres.take(contours.candidates["centre"])
    outer, inner = (unpack_all(contours.contours, contours.steps, n) for n in (EFFECTIVE, SPEED))
    middles = np.stack([outline[:, 1:].mean(axis=1) for outline in (outer, inner)], axis=1)
    radii = np.sqrt(contours.contours["area"] / np.pi)
    rows, steps = row + np.arange(len(centres)), np.full(len(centres), step)
    return _Shapes(
        rows, steps, centres["polarity"], centres["position"], outer, middles, radii
    ), inner


def _holders(contours: Contours, centres: Integers) -> tuple[Integers, Integers]:
    """Pairs of a place in a list of centres, and each candidate that holds that centre."""
    parents, holders = contours.candidates["parent"], pick(contours.centres["candidate"], centres)
    places = np.flatnonzero(holders >= 0)
    pairs = [(places, holders[places])]
    while len(pairs[-1][0]):
        places, holders = pairs[-1][0], parents[pairs[-1][1]]
        pairs.append((places[holders >= 0], holders[holders >= 0]))
    places, holders = map(np.concatenate, zip(*pairs, strict=True))
    return places, holders


def _adjacent(
    blocks: ContourBlocks, old: _Shapes, new: _Shapes, followed: tuple[Integers, Integers]
) -> tuple[Records, Booleans]:
    """The links between neighbouring snapshots, and which earlier candidates have no clear heir.

    An heir is clear if each of the two is the other's likest, among those that they overlap.
    """
    touching, vouched = _touching(blocks, old, new), followed[0] << 32 | followed[1]
    keys = np.sort(np.concatenate([2 * touching, 2 * vouched + 1]))
    firsts, lasts = (np.diff(keys >> 1, **{end: -1}) != 0 for end in ("prepend", "append"))
    pairs, by_contour, by_track = keys[lasts] >> 1, keys[firsts] % 2 == 0, keys[lasts] % 2 == 1
    earlier, later = pairs >> 32, pairs & 0xFFFFFFFF
    likeness = _likeness(blocks, old, new, earlier, later)
    close = by_contour & (likeness >= LEAST_LIKENESS)

    best_of_old, best_of_new = np.zeros(len(old.rows)), np.zeros(len(new.rows))
    np.maximum.at(best_of_old, earlier, likeness * close)
    np.maximum.at(best_of_new, later, likeness * close)
    vanished, inherited = np.ones(len(old.rows), bool), np.zeros(len(new.rows), bool)
    mutual = (likeness == best_of_old[earlier]) & (likeness == best_of_new[later])
    vanished[earlier[close & mutual]], inherited[later[close & mutual]] = False, True

    merging = vanished[earlier] & inherited[later]  # It may take over, if the other is a newcomer.
    linked = (close | by_track | merging) & (old.polarity[earlier] == new.polarity[later])
    weights = np.maximum(likeness, 1e-9) * np.where(by_track, TRACK_BONUS, 1.0)
    return _links(old, new, earlier[linked], later[linked], weights[linked]), vanished


def _returns(blocks: ContourBlocks, absent: deque[_Shapes], new: _Shapes) -> Iterator[Records]:
    """The links from candidates that have been missing for a snapshot or more."""
    if absent:
        old = _Shapes(*map(np.concatenate, zip(*absent, strict=True)))
        pairs = np.sort(_touching(blocks, old, new))
        pairs = pairs[np.diff(pairs, prepend=-1) != 0]
        earlier, later = pairs >> 32, pairs & 0xFFFFFFFF
        likeness = _likeness(blocks, old, new, earlier, later)
        weights = likeness * ABSENCE_DISCOUNT ** (new.steps[later] - old.steps[earlier] - 1)
        close = likeness >= LEAST_LIKENESS
        yield _links(old, new, earlier[close], later[close], weights[close])


def _touching(blocks: ContourBlocks, old: _Shapes, new: _Shapes) -> Integers:
    """The pairs in which a contour holds the other's centre, as earlier << 32 | later."""
    left = points_inside(old.centres, new.outlines, blocks.periods)
    entered = points_inside(new.centres, old.outlines, blocks.periods)
    return np.append(left[:, 0] << 32 | left[:, 1], entered[:, 1] << 32 | entered[:, 0])


def _likeness(
    blocks: ContourBlocks, old: _Shapes, new: _Shapes, earlier: Integers, later: Integers
) -> Floats:
    """From 0 to 1: the squared correlation of Gaussian bells of the contours' places and sizes."""
    start = old.middles[earlier].astype(complex)
    moved = new.middles[later] - start
    east, north = (
        part - period * np.rint(part / period) if period else part
        for part, period in zip((moved.real, moved.imag), blocks.periods, strict=True)
    )
    if blocks.plan.field.grid.geographic:
        east = east * np.cos(np.radians(start.imag)) * METRES_PER_DEGREE
        north = north * METRES_PER_DEGREE
    one, other = old.radii[earlier].astype(float), new.radii[later].astype(float)
    spread = one**2 + other**2
    each = (2 * one * other / spread) ** 2 * np.exp(-(east**2 + north**2) / spread)
    both = SPEED_SHARE * each[:, SPEED] + (1 - SPEED_SHARE) * each[:, EFFECTIVE]
    return both * (old.polarity[earlier] == new.polarity[later])


def _links(
    old: _Shapes, new: _Shapes, earlier: Integers, later: Integers, weights: Floats
) -> Records:
    """LINK records. Those between large eddies count for more."""
    links = np.empty(len(weights), LINK)
    links["earlier"], links["later"] = old.rows[earlier], new.rows[later]
    links["weight"] = weights * np.sqrt(
        np.minimum(old.radii[earlier, SPEED], new.radii[later, SPEED])
    )
    return links


def _rivals(
    blocks: ContourBlocks, contours: Contours, inner: Array, before: Integers, row: int
) -> Records:
    """RIVAL records, given the speed contours, and the centre that each was a snapshot earlier."""
    centres, holders = _holders(contours, np.where(before >= 0, np.arange(len(before)), -1))
    mains, polarity = contours.candidates["centre"][holders], contours.centres["polarity"]
    amplitude = contours.candidates["amplitude"][
        contours.centres["candidate"][np.stack([centres, mains])]
    ]
    alike = (polarity[centres] == polarity[mains]) & (amplitude[0] >= RIVAL_SHARE * amplitude[1])
    lesser = np.flatnonzero((centres != mains) & alike)
    places = contours.centres["position"][centres[lesser]]
    lesser = lesser[each_inside(places, inner[holders[lesser]], blocks.periods)]
    rivals = np.empty(len(lesser), RIVAL)
    rivals["row"], rivals["centre"] = row + holders[lesser], centres[lesser]
    rivals["before"] = before[centres[lesser]]
    return rivals
