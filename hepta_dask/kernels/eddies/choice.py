"""The pass through time that chooses each snapshot's eddies among its candidates, and numbers them.

It reads tables alone: all the geometry is in the weights of the links. Candidates are known by
their rows, which run on from one snapshot to the next.
"""

from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Integers, Records
from hepta_dask.kernels.indexing import at, put
from hepta_dask.kernels.jit import inline_kernel, kernel

GROWN_AGE = 10
"""Snapshots after which an eddy's links count in full."""
NEWBORN_STANDING = 0.1
"""What they count for on its first snapshot."""
NEWCOMER_AGE = 4
"""An eddy that is no older gets only the candidates that no older one is left to take."""
REMNANT_SHARE = 0.25
"""An unresolved contour with less than this part of its eddy's last area does not measure it."""
_PRECEDENCE = np.float32(2.0**60)
"""A factor that puts older eddies' scores above all newcomers'. A power of two rounds nothing."""
_LINK_BITS = 0xFFFFFFFF
"""The part of a bid that is the index of its link."""

SNAPSHOT = np.dtype([("row", "i8"), ("firm", "i8"), ("link", "i8"), ("rival", "i8")])
"""Where a snapshot begins in each table, and how many of its candidates are firm."""
ROW = np.dtype(
    [
        ("parent", "i4"),  # Among the candidates of its snapshot.
        ("centre", "i4"),  # The main one, among the centres of its snapshot.
        ("area", "f4"),  # Inside the speed contour.
        ("resolved", "?"),
    ]
)
LINK = np.dtype([("earlier", "i4"), ("later", "i4"), ("weight", "f4")])
"""The rows of two candidates that may be one eddy, and how well they match."""
RIVAL = np.dtype([("row", "i4"), ("centre", "i4"), ("before", "i4")])
"""A lesser centre inside a speed contour, and the centre that its track was a snapshot earlier."""
EDDY = np.dtype(
    [
        ("born", "i4"),  # The snapshot.
        ("row", "i4"),  # Its last, which may be a remnant.
        ("centre", "i4"),  # On that row.
        ("observations", "i4"),  # Its rows so far that are not remnants.
        ("observed", "i4"),  # The snapshot of the last of those.
        ("area", "f4"),  # On that snapshot.
    ]
)


class Links(NamedTuple):
    """A slab's snapshots, after those before it that its links reach back to."""

    snapshots: Records
    """SNAPSHOT records, with one more at the end."""
    rows: Records
    """A ROW record for each candidate."""
    links: Records
    """LINK records, by the snapshot of the later row."""
    rivals: Records


class Verdicts(NamedTuple):
    """What the pass decides."""

    numbers: Array
    """The eddy of each row, or -1."""
    remnants: Booleans
    """Whether a row only carries its eddy's id on, and is no observation."""
    kept: Booleans
    """Whether each rival is its eddy's centre."""


@kernel
def choose_eddies(
    table: Links, first: int, max_absence: int, eddies: Records, count: int, verdicts: Verdicts
) -> int:
    """Choose and number the eddies of the snapshots from `first` on. Return their new count.

    The first `count` of the EDDY records in `eddies` came in from before.
    """
    snapshots, rows, links, rivals = table
    numbers, remnants, kept = verdicts
    standing = np.zeros(len(rows), np.float32)  # 0 but on each eddy's last row.
    _take_over(snapshots, first, eddies, count, verdicts, standing)
    claims = np.zeros(len(rows), np.int64)
    for step in range(first, len(snapshots) - 1):
        here = snapshots[step]
        after = snapshots[step + 1]
        start = here["row"]
        incoming = links[here["link"] : after["link"]]

        # Remnants keep an eddy alive for no longer than it may be absent.
        for link in incoming:
            row = link["earlier"]
            if at(remnants, row) and step - eddies[numbers[row]]["observed"] > max_absence + 1:
                standing[row] = 0.0
        chosen = _choose(rows[start : after["row"]], here["firm"], start, incoming, standing)
        previous = _match(chosen, start, incoming, standing, claims)

        # A lesser centre stays its eddy's centre if its track was that a snapshot ago.
        for n in range(here["rival"], after["rival"]):
            earlier = previous[rivals[n]["row"] - start]
            lately = earlier >= snapshots[step - 1]["row"]
            kept[n] = lately and eddies[numbers[earlier]]["centre"] == rivals[n]["before"]

        # Each chosen candidate continues an eddy, or begins one.
        for n in range(len(chosen)):
            row = start + n
            earlier = previous[n]
            if not chosen[n]:
                put(numbers, row, -1)
                continue
            number = at(numbers, earlier) if earlier >= 0 else count
            eddy = at(eddies, number)
            if earlier < 0:
                eddy["born"] = step
                eddy["observations"] = 0
                eddy["area"] = 0.0
                count = count + 1
            eddy["row"] = row
            eddy["centre"] = at(rows, row)["centre"]
            if _is_remnant(at(rows, row), eddy) and step - eddy["observed"] <= max_absence:
                put(remnants, row, True)
            else:
                eddy["observed"] = step
                eddy["area"] = at(rows, row)["area"]
                eddy["observations"] += 1
            put(numbers, row, number)
            put(standing, row, _weigh_age(step - eddy["born"]))

        for n in range(here["rival"], after["rival"]):
            if kept[n]:
                eddies[numbers[rivals[n]["row"]]]["centre"] = rivals[n]["centre"]
    return count


@inline_kernel
def _take_over(
    snapshots: Records, first: int, eddies: Records, count: int, verdicts: Verdicts, standing: Array
) -> None:
    """Mark the last row of each eddy that came in from before snapshot `first`."""
    for number in range(count):
        row = eddies[number]["row"]
        seen = first - 1
        while snapshots[seen]["row"] > row:
            seen -= 1
        verdicts.numbers[row] = number
        standing[row] = _weigh_age(seen - eddies[number]["born"])
        verdicts.remnants[row] = eddies[number]["observed"] < seen


@inline_kernel
def _weigh_age(age: int) -> float:
    """Weigh an eddy's links by its age in snapshots, from NEWBORN_STANDING up to 1."""
    return NEWBORN_STANDING + min(age, GROWN_AGE) * ((1.0 - NEWBORN_STANDING) / GROWN_AGE)


@inline_kernel
def _is_remnant(row: Any, eddy: Any) -> bool:
    """Tell whether a ROW is unresolved, and too small a part of its EDDY to measure it."""
    return not row["resolved"] and row["area"] < REMNANT_SHARE * eddy["area"]


@inline_kernel
def _choose(rows: Records, firm: int, start: int, links: Records, standing: Array) -> Array:
    """Choose the candidates, none inside another, whose best links add up to the most.

    A candidate that is not firm is chosen only if it does better than those inside it.
    """
    size = len(rows)
    own = np.zeros(size, np.float32)  # The score of each one's best link.
    inside = np.zeros(size + 1, np.float32)  # The best total of the candidates inside it.
    for link in links:
        score = link["weight"] * at(standing, link["earlier"])
        later = link["later"] - start
        put(own, later, max(at(own, later), score))
    chosen = np.empty(size, np.bool_)
    for n in range(size):  # Outward, since children come before their parents.
        chosen[n] = (n < firm) | (own[n] > inside[n])
        if rows[n]["parent"] >= 0:
            inside[rows[n]["parent"]] += max(own[n], inside[n])
    covered = np.zeros(size + 1, np.bool_)  # The parent -1 is the spare last element.
    for n in range(size - 1, -1, -1):  # Inward, dropping all that lie inside a chosen one.
        hidden = covered[rows[n]["parent"]]
        covered[n] = hidden | chosen[n]
        chosen[n] = chosen[n] & ~hidden
    return chosen


@inline_kernel
def _match(chosen: Array, start: int, links: Records, standing: Array, claims: Integers) -> Array:
    """Find for each candidate the last row of the eddy that it continues, or -1.

    Links are taken from the best down, if both ends are free. So each round takes those that are
    the best at both ends. A bid is a link's score and then its index, in one integer, and `claims`
    is work space for the best bid on each row.
    """
    previous = np.full(len(chosen), -1, np.int32)
    bids = np.empty(len(links), np.int64)
    for n in range(len(links)):
        bids[n] = n
    count = len(links)
    newcomer = np.float32(_weigh_age(NEWCOMER_AGE))
    while count:
        # Score the links that are left, and keep those whose ends are both free.
        tried = count
        count = 0
        for n in range(tried):
            number = bids[n] & _LINK_BITS
            link = at(links, number)
            worth = at(standing, link["earlier"])
            later = link["later"] - start
            score = link["weight"] * (worth * _PRECEDENCE if worth > newcomer else worth)
            # The bits of positive floats sort as the floats do.
            score_bits = np.int64(np.float32(score).view(np.int32))
            put(bids, count, score_bits << 32 | number)  # It stays only if the count moves on.
            count += (score > 0) & at(chosen, later) & (at(previous, later) < 0)

        # Find the best bid on each row.
        for bid in bids[:count]:
            link = at(links, bid & _LINK_BITS)
            put(claims, link["earlier"], 0)
            put(claims, link["later"], 0)
        for bid in bids[:count]:
            link = at(links, bid & _LINK_BITS)
            put(claims, link["earlier"], max(at(claims, link["earlier"]), bid))
            put(claims, link["later"], max(at(claims, link["later"]), bid))

        # Take the links that are the best at both ends. The rest go to the next round.
        tried = count
        count = 0
        for bid in bids[:tried]:
            link = at(links, bid & _LINK_BITS)
            if at(claims, link["earlier"]) == at(claims, link["later"]) == bid:
                put(previous, link["later"] - start, link["earlier"])
                put(standing, link["earlier"], 0.0)
            else:
                put(bids, count, bid)
                count += 1
    return previous
