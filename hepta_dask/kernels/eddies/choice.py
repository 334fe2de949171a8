"""The pass through time that chooses each snapshot's eddies among its candidates, and numbers them.

It reads tables alone: all the geometry is in the weights of the links. Candidates are known by
their rows, which run on from one snapshot to the next.
"""

from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Integers, Records
from hepta_dask.kernels.eddies.patch import at, put
from hepta_dask.kernels.jit import inline_kernel, kernel

GROWN_AGE = 10
"""Snapshots after which an eddy's links count in full."""
NEWBORN_STANDING = 0.1
"""What they count for on its first snapshot."""
NEWCOMER_AGE = 4
"""An eddy that is no older gets only the candidates that no older one is left to take."""
_PRECEDENCE = np.float32(2.0**60)

SNAPSHOT = np.dtype([("row", "i8"), ("firm", "i8"), ("link", "i8"), ("rival", "i8")])
"""Where a snapshot begins in each table, and how many of its candidates are firm."""
LINK = np.dtype([("earlier", "i4"), ("later", "i4"), ("weight", "f4")])
RIVAL = np.dtype([("row", "i4"), ("centre", "i4"), ("before", "i4")])
"""A lesser centre inside a speed contour, and the centre that its track was a snapshot earlier."""
EDDY = np.dtype([("born", "i4"), ("row", "i4"), ("rows", "i4"), ("centre", "i4")])
"""Its first snapshot, its last row, its rows so far, and its last centre."""


class Links(NamedTuple):
    """A slab's snapshots, after those before it that its links reach back to."""

    snapshots: Records
    """SNAPSHOT records, with one more at the end."""
    parents: Array
    """Of each row, among the candidates of its snapshot."""
    centres: Array
    """The main centre of each row, among the centres of its snapshot."""
    links: Records
    """LINK records, by the snapshot of the later row."""
    rivals: Records


@kernel
def choose_eddies(
    table: Links, first: int, eddies: Records, count: int, numbers: Array, kept: Array
) -> int:
    """Go through the snapshots from `first` on. Return the number of `eddies` by then.

    The first `count` of these EDDY records came in from before. `numbers` gets the eddy of each
    row, or -1, and `kept` whether each rival is its eddy's centre.
    """
    snapshots, parents, centres, links, rivals = table
    standing = np.zeros(len(parents), np.float32)  # 0 but on each eddy's last row.
    for number in range(count):
        row, seen = eddies[number]["row"], first - 1
        while snapshots[seen]["row"] > row:
            seen -= 1
        numbers[row], standing[row] = number, _standing(seen - eddies[number]["born"])
    claims = np.zeros(len(parents), np.int64)
    for step in range(first, len(snapshots) - 1):
        here, after = snapshots[step], snapshots[step + 1]
        start, ours = here["row"], links[here["link"] : after["link"]]
        chosen = _choose(parents[start : after["row"]], here["firm"], start, ours, standing)
        previous = _match(chosen, start, ours, standing, claims)
        for n in range(here["rival"], after["rival"]):
            earlier = previous[rivals[n]["row"] - start]
            lately = earlier >= snapshots[step - 1]["row"]
            kept[n] = lately and eddies[numbers[earlier]]["centre"] == rivals[n]["before"]
        for n in range(len(chosen)):
            row, earlier = start + n, previous[n]
            if not chosen[n]:
                put(numbers, row, -1)
                continue
            number = at(numbers, earlier) if earlier >= 0 else count
            eddy = at(eddies, number)
            if earlier < 0:
                eddy["born"], eddy["rows"], count = step, 0, count + 1
            eddy["row"], eddy["rows"], eddy["centre"] = row, eddy["rows"] + 1, at(centres, row)
            put(numbers, row, number)
            put(standing, row, _standing(step - eddy["born"]))
        for n in range(here["rival"], after["rival"]):
            if kept[n]:
                eddies[numbers[rivals[n]["row"]]]["centre"] = rivals[n]["centre"]
    return count


@inline_kernel
def _standing(age: int) -> float:
    return NEWBORN_STANDING + min(age, GROWN_AGE) * ((1.0 - NEWBORN_STANDING) / GROWN_AGE)


@inline_kernel
def _choose(parents: Array, firm: int, start: int, links: Records, standing: Array) -> Array:
    """The candidates, none inside another, whose best links add up to the most.

    A candidate that is not firm is chosen only if it does better than those inside it.
    """
    size = len(parents)
    own, inside = np.zeros(size, np.float32), np.zeros(size + 1, np.float32)
    for link in links:
        score = link["weight"] * at(standing, link["earlier"])
        put(own, link["later"] - start, max(at(own, link["later"] - start), score))
    chosen, covered = np.empty(size, np.bool_), np.zeros(size + 1, np.bool_)
    for n in range(size):  # The parent -1 is the spare last place.
        chosen[n] = (n < firm) | (own[n] > inside[n])
        if parents[n] >= 0:
            inside[parents[n]] += max(own[n], inside[n])
    for n in range(size - 1, -1, -1):
        hidden = covered[parents[n]]
        covered[n], chosen[n] = hidden | chosen[n], chosen[n] & ~hidden
    return chosen


@inline_kernel
def _match(chosen: Array, start: int, links: Records, standing: Array, claims: Integers) -> Array:
    """For each candidate, the last row of the eddy that it continues, or -1.

    Links are taken from the best down, if both ends are free. So each round takes those that are
    the best at both ends. A claim is a link's score and then its number, in one integer.
    """
    previous, bids = np.full(len(chosen), -1, np.int32), np.empty(len(links), np.int64)
    for n in range(len(links)):
        bids[n] = n
    count, newcomer = len(links), np.float32(_standing(NEWCOMER_AGE))
    while count:
        tried, count = count, 0
        for n in range(tried):
            number = bids[n] & 0xFFFFFFFF
            link = at(links, number)
            worth, later = at(standing, link["earlier"]), link["later"] - start
            score = link["weight"] * (worth * _PRECEDENCE if worth > newcomer else worth)
            put(bids, count, np.int64(np.float32(score).view(np.int32)) << 32 | number)
            count += (score > 0) & at(chosen, later) & (at(previous, later) < 0)
        for bid in bids[:count]:
            link = at(links, bid & 0xFFFFFFFF)
            put(claims, link["earlier"], 0)
            put(claims, link["later"], 0)
        for bid in bids[:count]:
            link = at(links, bid & 0xFFFFFFFF)
            put(claims, link["earlier"], max(at(claims, link["earlier"]), bid))
            put(claims, link["later"], max(at(claims, link["later"]), bid))
        tried, count = count, 0
        for bid in bids[:tried]:
            link = at(links, bid & 0xFFFFFFFF)
            if at(claims, link["earlier"]) == at(claims, link["later"]) == bid:
                put(previous, link["later"] - start, link["earlier"])
                put(standing, link["earlier"], 0.0)
            else:
                put(bids, count, bid)
                count += 1
    return previous
