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
from hepta_dask.kernels.eddies.overlap import is_each_inside, list_points_inside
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
"""The speed contours' share of likeness. The rest is that of the effective contours."""
LEAST_LIKENESS = 0.05
"""The least likeness of a link that no track vouches for."""
TRACK_BONUS = 1.5
"""The factor on the weight of a link that a track vouches for."""
ABSENCE_DISCOUNT = 0.7
"""The factor on its weight for each snapshot that a link skips."""
RIVAL_SHARE = 0.8
"""A core can stay its eddy's centre while its own amplitude is this part of the main core's."""


class _Shapes(NamedTuple):
    """Some candidates, with what links are made from."""

    rows: Integers
    steps: Integers
    tracks: Integers
    """The tracks of their main centres."""
    polarity: Array
    centres: Array
    outlines: Array
    """The effective contours. All places are x + iy."""
    middles: Array
    """Shape (candidates, 2), for the two contours."""
    radii: Array
    """Shape (candidates, 2): the radii of circles with the areas of the two contours."""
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
    """Build the stage whose results are `choice.Links`."""
    plan = blocks.plan

    def needs(slab: int) -> list[Task]:
        steps = steps_in_reach(blocks, slab)
        stitched = [Task(STITCH, (number,)) for number in slabs_between(plan, steps)]
        return stitched + blocks.tasks(steps)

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
    """Give a slab's snapshots, and those before it from which an absent eddy could return in it."""
    steps = blocks.plan.slabs[slab]
    return range(max(steps.start - blocks.settings.max_absence, 0), steps.stop)


def _link_slab(blocks: ContourBlocks, workspace: Workspace, slab: int) -> store.Stored:
    """Link the candidates of each of a slab's snapshots to those of earlier ones."""
    steps = steps_in_reach(blocks, slab)
    own = own_steps(blocks.plan, slab)
    # Row n + 1 counts what snapshot n has. Summed up, row n says where that begins.
    table = np.zeros((len(steps) + 1, 4), np.int64)
    row_counts, firm_counts, link_counts, rival_counts = table.T
    rows = []
    links = [np.empty(0, LINK)]
    rivals = [np.empty(0, RIVAL)]
    absent: deque[_Shapes] = deque(maxlen=blocks.settings.max_absence)
    previous = None
    row = 0
    for n, here in enumerate(read_detections(blocks, workspace, steps)):
        contours = here.contours
        new, speed_contours = _shapes_of(here, row)
        if previous is None or blocks.plan.field.axis.broken[here.step - 1]:
            absent.clear()
        else:
            old, old_tracks = previous
            adjacent, vanished = _link_adjacent(blocks, old, new, here)
            if here.step in own:
                links.append(joined([adjacent, *_link_returns(blocks, absent, new, here)]))
                before = find(old_tracks, here.tracks)
                rivals.append(_find_rivals(blocks, contours, speed_contours, before, row))
                link_counts[n + 1] = len(links[-1])
                rival_counts[n + 1] = len(rivals[-1])
            absent.append(old.take(vanished))
        rows.append(_rows_of(contours))
        row_counts[n + 1] = len(rows[-1])
        firm_counts[n] = np.count_nonzero(contours.candidates["firm"])  # This one stays a count.
        previous = new, here.tracks
        row += len(rows[-1])
    for counts in (row_counts, link_counts, rival_counts):
        counts[:] = np.cumsum(counts)
    found = Links(table.view(SNAPSHOT)[:, 0], joined(rows), joined(links), joined(rivals))
    return store.Stored(found._asdict(), {})


def _rows_of(contours: Contours) -> Records:
    """Make a ROW record for each candidate."""
    candidates = contours.candidates
    areas = contours.contours["area"]
    rows = np.empty(len(candidates), ROW)
    rows["parent"] = candidates["parent"]
    rows["centre"] = candidates["centre"]
    rows["area"] = areas[:, SPEED]
    rows["resolved"] = areas[:, EFFECTIVE] >= RESOLVED_CELLS * candidates["cell_area"]
    return rows


def _shapes_of(snapshot: Detections, row: int) -> tuple[_Shapes, Array]:
    """Give all the candidates of a snapshot, whose first is on `row`, and their speed contours."""
    contours = snapshot.contours
    mains = contours.candidates["centre"]
    outer = unpack_all(contours.contours, contours.steps, EFFECTIVE)
    inner = unpack_all(contours.contours, contours.steps, SPEED)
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


def _find_holders(contours: Contours, centres: Integers) -> tuple[Integers, Integers]:
    """Pair each index in a list of centres with every candidate that holds that centre."""
    parents = contours.candidates["parent"]
    holders = pick(contours.centres["candidate"], centres)
    indices = np.arange(len(centres))
    all_indices = []
    all_holders = []
    while True:  # From the innermost candidates outward.
        indices = indices[holders >= 0]
        holders = holders[holders >= 0]
        all_indices.append(indices)
        all_holders.append(holders)
        if not len(indices):
            return np.concatenate(all_indices), np.concatenate(all_holders)
        holders = parents[holders]


def _link_adjacent(
    blocks: ContourBlocks, old: _Shapes, new: _Shapes, snapshot: Detections
) -> tuple[Records, Booleans]:
    """Link neighbouring snapshots, and tell which earlier candidates have no clear heir.

    An heir is clear if each of the two is the other's likest, among those that they overlap.
    """
    pairs = earlier, later, likeness, close, by_track = _find_pairs(blocks, old, new, snapshot)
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
    return _make_links(old, new, pairs, close | by_track | merging), vanished


def _link_returns(
    blocks: ContourBlocks, absent: deque[_Shapes], new: _Shapes, snapshot: Detections
) -> Iterator[Records]:
    """Yield the links from candidates that have been missing for a snapshot or more."""
    if absent:
        old = _Shapes(*map(np.concatenate, zip(*absent, strict=True)))
        pairs = _find_pairs(blocks, old, new, snapshot)
        yield _make_links(old, new, pairs, pairs.close | pairs.by_track)


def _find_pairs(blocks: ContourBlocks, old: _Shapes, new: _Shapes, snapshot: Detections) -> _Pairs:
    """Pair those of one polarity in which a contour holds the other's centre, or its track."""
    old_inside, new_around = list_points_inside(old.centres, new.outlines, blocks.periods).T
    new_inside, old_around = list_points_inside(new.centres, old.outlines, blocks.periods).T
    followed, holders = _find_holders(snapshot.contours, find(snapshot.tracks, old.tracks))

    # One integer holds a pair and its evidence: the earlier from bit 33, the later from bit 1,
    # and in bit 0 whether it is a track. So one sort brings the evidence of each pair together,
    # with the contours' first and the track's last.
    keys = np.concatenate(
        [
            old_inside << 33 | new_around << 1,
            old_around << 33 | new_inside << 1,
            followed << 33 | holders << 1 | 1,
        ]
    )
    keys.sort()
    earlier = keys >> 33
    later = keys >> 1 & 0xFFFFFFFF
    alike = old.polarity[earlier] == new.polarity[later]
    pair = keys[alike] >> 1
    is_track = keys[alike] & 1 == 1
    first = np.diff(pair, prepend=-1) != 0
    last = np.diff(pair, append=-1) != 0

    earlier = earlier[alike][last]
    later = later[alike][last]
    likeness = _measure_likeness(blocks, old, new, earlier, later)
    close = ~is_track[first] & (likeness >= LEAST_LIKENESS)
    return _Pairs(earlier, later, likeness, close, by_track=is_track[last])


def _measure_likeness(
    blocks: ContourBlocks, old: _Shapes, new: _Shapes, earlier: Integers, later: Integers
) -> Floats:
    """Rate pairs from 0 to 1, by the squared correlation of Gaussian bells of their contours.

    A bell has its contour's place and size. It is blurred by a cell, since the grid gives neither
    more finely.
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


def _make_links(old: _Shapes, new: _Shapes, pairs: _Pairs, linked: Booleans) -> Records:
    """Make LINK records for some of the pairs. Those between large eddies count for more."""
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


def _find_rivals(
    blocks: ContourBlocks, contours: Contours, inner: Array, before: Integers, row: int
) -> Records:
    """Make RIVAL records: lesser cores, within a speed contour, that could stay its centre.

    `before` has the centre that each centre was a snapshot earlier, or -1.
    """
    centres, holders = _find_holders(contours, np.where(before >= 0, np.arange(len(before)), -1))
    mains = contours.candidates["centre"][holders]
    polarity = contours.centres["polarity"]
    innermost = contours.centres["candidate"]
    amplitude = contours.candidates["amplitude"]
    strong = amplitude[innermost[centres]] >= RIVAL_SHARE * amplitude[innermost[mains]]
    alike = (polarity[centres] == polarity[mains]) & strong
    lesser = np.flatnonzero((centres != mains) & alike)
    positions = contours.centres["position"][centres[lesser]]
    lesser = lesser[is_each_inside(positions, inner[holders[lesser]], blocks.periods)]
    rivals = np.empty(len(lesser), RIVAL)
    rivals["row"] = row + holders[lesser]
    rivals["centre"] = centres[lesser]
    rivals["before"] = before[centres[lesser]]
    return rivals
