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

from hepta_dask.core.arrays import Array, Booleans, Floats, Integers, Records
from hepta_dask.core.geometry import METRES_PER_DEGREE, shortest
from hepta_dask.engine import store
from hepta_dask.engine.stage import Stage, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.kernels.eddies.choice import LINK, RIVAL, ROW, SNAPSHOT, Links
from hepta_dask.kernels.eddies.measure import EFFECTIVE, RESOLVED_CELLS, SPEED
from hepta_dask.kernels.eddies.outline import unpack_all
from hepta_dask.kernels.eddies.overlap import each_inside, points_inside
from hepta_dask.products.eddies.contours import ContourBlocks
from hepta_dask.products.eddies.detections import (
    Detections,
    own_steps,
    read_detections,
    slabs_between,
)
from hepta_dask.products.eddies.lookup import find, joined, pick
from hepta_dask.products.eddies.snapshot import Contours
from hepta_dask.products.tracks.numbering import numbered
from hepta_dask.products.tracks.slab import STITCH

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
    tracks: Integers
    """Of their main centres."""
    polarity: Array
    centres: Array
    outlines: Array
    """The effective contours. All places are x + iy."""
    middles: Array
    """Shape (candidates, 2), for the two contours."""
    radii: Array
    """The same: those of the circles of equal area."""
    cells: Array
    """The size of the grid's cells there."""

    def take(self, chosen: Array) -> "_Shapes":
        return _Shapes(*(values[chosen] for values in self))


class _Pairs(NamedTuple):
    """Candidates of two snapshots that might be linked."""

    earlier: Integers
    later: Integers
    likeness: Floats
    close: Booleans
    """Whether the contours alone are enough for a link."""
    by_track: Booleans


def linking_stage(blocks: ContourBlocks) -> Stage:
    """The stage whose results are `choice.Links`."""
    plan = blocks.plan

    def needs(slab: int) -> list[Task]:
        steps = steps_in_reach(blocks, slab)
        return [*(Task(STITCH, (it,)) for it in slabs_between(plan, steps)), *blocks.tasks(steps)]

    def inputs(slab: int) -> object:
        steps = steps_in_reach(blocks, slab)
        broken = plan.field.axis.broken[steps.start : steps[-1]]
        return blocks.settings.max_absence, steps.start, store.digest(broken)

    return Stage(
        LINKING,
        (len(plan.slabs),),
        partial(_link_slab, blocks),
        needs=needs,
        after=lambda slab: [numbered(slab)],
        inputs=inputs,
        seconds=8e-7 * plan.observations + 0.001 * len(plan.field.axis),
    )


def steps_in_reach(blocks: ContourBlocks, slab: int) -> range:
    """A slab's snapshots, and those before it from which an absent eddy could return in it."""
    steps = blocks.plan.slabs[slab]
    return range(max(steps.start - blocks.settings.max_absence, 0), steps.stop)


def _link_slab(blocks: ContourBlocks, workspace: Workspace, slab: int) -> store.Stored:
    steps = steps_in_reach(blocks, slab)
    own = own_steps(blocks.plan, slab)
    sizes = np.zeros((len(steps) + 1, 4), np.int64)
    rows = []
    links = [np.empty(0, LINK)]
    rivals = [np.empty(0, RIVAL)]
    absent: deque[_Shapes] = deque(maxlen=blocks.settings.max_absence)
    last = None
    row = 0
    for n, here in enumerate(read_detections(blocks, workspace, steps)):
        contours = here.contours
        new, inner = _shapes(here, row)
        if last is None or blocks.plan.field.axis.broken[here.step - 1]:
            absent.clear()
        else:
            old, old_tracks = last
            adjacent, vanished = _adjacent(blocks, old, new, here)
            if here.step in own:
                links.append(joined([adjacent, *_returns(blocks, absent, new, here)]))
                rivals.append(_rivals(blocks, contours, inner, find(old_tracks, here.tracks), row))
                sizes[n + 1, 2:] = len(links[-1]), len(rivals[-1])
            absent.append(old.take(vanished))
        rows.append(_rows(contours))
        sizes[n + 1, 0] = len(rows[-1])
        sizes[n, 1] = np.count_nonzero(contours.candidates["firm"])
        last = (new, here.tracks)
        row = row + len(rows[-1])
    sizes[:, [0, 2, 3]] = np.cumsum(sizes[:, [0, 2, 3]], axis=0)
    table = Links(sizes.view(SNAPSHOT)[:, 0], *map(joined, (rows, links, rivals)))
    return store.Stored(table._asdict(), {})


def _rows(contours: Contours) -> Records:
    candidates = contours.candidates
    areas = contours.contours["area"]
    rows = np.empty(len(candidates), ROW)
    rows["parent"] = candidates["parent"]
    rows["centre"] = candidates["centre"]
    rows["area"] = areas[:, SPEED]
    rows["resolved"] = areas[:, EFFECTIVE] >= RESOLVED_CELLS * candidates["cell_area"]
    return rows


def _shapes(snapshot: Detections, row: int) -> tuple[_Shapes, Array]:
    """All the candidates of a snapshot, and their speed contours."""
    contours = snapshot.contours
    mains = snapshot.contours.candidates["centre"]
    outer, inner = (unpack_all(contours.contours, contours.steps, n) for n in (EFFECTIVE, SPEED))
    shapes = _Shapes(
        rows=row + np.arange(len(mains)),
        steps=np.full(len(mains), snapshot.step),
        tracks=snapshot.tracks[mains],
        polarity=contours.centres["polarity"][mains],
        centres=contours.centres["position"][mains],
        outlines=outer,
        middles=np.stack([outline[:, 1:].mean(axis=1) for outline in (outer, inner)], axis=1),
        radii=np.sqrt(contours.contours["area"] / np.pi),
        cells=np.sqrt(contours.candidates["cell_area"]),
    )
    return shapes, inner


def _holders(contours: Contours, centres: Integers) -> tuple[Integers, Integers]:
    """Pairs of a place in a list of centres, and each candidate that holds that centre."""
    parents = contours.candidates["parent"]
    holders = pick(contours.centres["candidate"], centres)
    places = np.flatnonzero(holders >= 0)
    pairs = [(places, holders[places])]
    while len(pairs[-1][0]):
        places = pairs[-1][0]
        holders = parents[pairs[-1][1]]
        pairs.append((places[holders >= 0], holders[holders >= 0]))
    places, holders = map(np.concatenate, zip(*pairs, strict=True))
    return places, holders


def _adjacent(
    blocks: ContourBlocks, old: _Shapes, new: _Shapes, snapshot: Detections
) -> tuple[Records, Booleans]:
    """The links between neighbouring snapshots, and which earlier candidates have no clear heir.

    An heir is clear if each of the two is the other's likest, among those that they overlap.
    """
    pairs = earlier, later, likeness, close, by_track = _pairs(blocks, old, new, snapshot)
    best_of_old = np.zeros(len(old.rows))
    best_of_new = np.zeros(len(new.rows))
    np.maximum.at(best_of_old, earlier, likeness * close)
    np.maximum.at(best_of_new, later, likeness * close)
    vanished = np.ones(len(old.rows), bool)
    inherited = np.zeros(len(new.rows), bool)
    mutual = (likeness == best_of_old[earlier]) & (likeness == best_of_new[later])
    vanished[earlier[close & mutual]] = False
    inherited[later[close & mutual]] = True

    merging = vanished[earlier] & inherited[later]  # It may take over, if the other is a newcomer.
    return _links(old, new, pairs, close | by_track | merging), vanished


def _returns(
    blocks: ContourBlocks, absent: deque[_Shapes], new: _Shapes, snapshot: Detections
) -> Iterator[Records]:
    """The links from candidates that have been missing for a snapshot or more."""
    if absent:
        old = _Shapes(*map(np.concatenate, zip(*absent, strict=True)))
        pairs = _pairs(blocks, old, new, snapshot)
        yield _links(old, new, pairs, pairs.close | pairs.by_track)


def _pairs(blocks: ContourBlocks, old: _Shapes, new: _Shapes, snapshot: Detections) -> _Pairs:
    """Those of one polarity in which a contour holds the other's centre, or its track."""
    left = points_inside(old.centres, new.outlines, blocks.periods)
    entered = points_inside(new.centres, old.outlines, blocks.periods)
    touching = np.append(left[:, 0] << 32 | left[:, 1], entered[:, 1] << 32 | entered[:, 0])
    followed, holders = _holders(snapshot.contours, find(snapshot.tracks, old.tracks))
    keys = np.sort(np.concatenate([2 * touching, 2 * (followed << 32 | holders) + 1]))
    keys = keys[old.polarity[keys >> 33] == new.polarity[keys >> 1 & 0xFFFFFFFF]]
    firsts, lasts = (np.diff(keys >> 1, **{end: -1}) != 0 for end in ("prepend", "append"))
    by_contour = keys[firsts] % 2 == 0
    by_track = keys[lasts] % 2 == 1
    earlier = keys[lasts] >> 33
    later = keys[lasts] >> 1 & 0xFFFFFFFF
    likeness = _likeness(blocks, old, new, earlier, later)
    return _Pairs(earlier, later, likeness, by_contour & (likeness >= LEAST_LIKENESS), by_track)


def _likeness(
    blocks: ContourBlocks, old: _Shapes, new: _Shapes, earlier: Integers, later: Integers
) -> Floats:
    """From 0 to 1: the squared correlation of Gaussian bells of the contours' places and sizes.

    Each bell is blurred by a cell, since the grid gives neither place nor size more finely.
    """
    start = old.middles[earlier].astype(complex)
    moved = new.middles[later] - start
    east = shortest(moved.real, blocks.periods[0])
    north = shortest(moved.imag, blocks.periods[1])
    if blocks.plan.field.grid.geographic:
        east = east * np.cos(np.radians(start.imag)) * METRES_PER_DEGREE
        north = north * METRES_PER_DEGREE
    one = np.hypot(old.radii[earlier], old.cells[earlier, None], dtype=float)
    other = np.hypot(new.radii[later], new.cells[later, None], dtype=float)
    spread = one**2 + other**2
    each = (2 * one * other / spread) ** 2 * np.exp(-(east**2 + north**2) / spread)
    return SPEED_SHARE * each[:, SPEED] + (1 - SPEED_SHARE) * each[:, EFFECTIVE]


def _links(old: _Shapes, new: _Shapes, pairs: _Pairs, linked: Booleans) -> Records:
    """LINK records for some of the pairs. Those between large eddies count for more."""
    earlier = pairs.earlier[linked]
    later = pairs.later[linked]
    links = np.empty(len(earlier), LINK)
    links["earlier"] = old.rows[earlier]
    links["later"] = new.rows[later]
    links["weight"] = (
        np.maximum(pairs.likeness[linked], 1e-9)
        * np.where(pairs.by_track[linked], TRACK_BONUS, 1.0)
        * ABSENCE_DISCOUNT ** (new.steps[later] - old.steps[earlier] - 1)
        * np.sqrt(np.minimum(old.radii[earlier, SPEED], new.radii[later, SPEED]))
    )
    return links


def _rivals(
    blocks: ContourBlocks, contours: Contours, inner: Array, before: Integers, row: int
) -> Records:
    """RIVAL records, given the speed contours, and the centre that each was a snapshot earlier."""
    centres, holders = _holders(contours, np.where(before >= 0, np.arange(len(before)), -1))
    mains = contours.candidates["centre"][holders]
    polarity = contours.centres["polarity"]
    amplitude = contours.candidates["amplitude"][
        contours.centres["candidate"][np.stack([centres, mains])]
    ]
    alike = (polarity[centres] == polarity[mains]) & (amplitude[0] >= RIVAL_SHARE * amplitude[1])
    lesser = np.flatnonzero((centres != mains) & alike)
    places = contours.centres["position"][centres[lesser]]
    lesser = lesser[each_inside(places, inner[holders[lesser]], blocks.periods)]
    rivals = np.empty(len(lesser), RIVAL)
    rivals["row"] = row + holders[lesser]
    rivals["centre"] = centres[lesser]
    rivals["before"] = before[centres[lesser]]
    return rivals
