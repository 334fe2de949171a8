"""Which eddy becomes which from one snapshot to the next, and why the others begin or end.

Only the exact tracks, their bifurcations and the contours decide: there is no search radius.
Starts are ends with time reversed, so one function finds both.
"""

from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Integers, Records
from hepta_dask.categories import Cause, Event
from hepta_dask.eddies.census import Census
from hepta_dask.eddies.continuity import Periods, may_continue
from hepta_dask.eddies.lookup import find, pair_off, pick
from hepta_dask.kernels.eddies.overlap import each_inside
from hepta_dask.results.eddy_format import EddyEnd

FORWARD, BACKWARD = 1, 0
"""A direction in time, as the parity of the events at which it leaves a track."""

FATE = np.dtype(
    [
        ("time", "f8"),  # With x, y and saddle_id, of the merge or split.
        ("x", "f8"),
        ("y", "f8"),
        ("saddle_id", "i8"),
        ("eddy", "i8"),
        ("partner", "i8"),  # An eddy of the other snapshot, or -1.
        ("cause", "i8"),
    ]
)


class Passage(NamedTuple):
    """What happens to the eddies between two snapshots."""

    previous: Integers
    """For each later eddy, the earlier one that it is, or -1."""
    starts: Records
    """FATE records of the later eddies that are new."""
    ends: Records
    arrivals: Integers
    """For each earlier centre, the later one that it becomes, or -1."""


class _Journeys(NamedTuple):
    """Where the centres of one snapshot go, in one direction of time."""

    arrivals: Integers
    """The centre of the other snapshot, or -1."""
    exits: Integers
    """The event that ended the last track followed, or -1."""


def pass_interval(before: Census, after: Census, periods: Periods) -> Passage:
    """Link two snapshots that follow each other."""
    events = after.events
    forward = _follow(before, after, events, FORWARD)
    backward = _follow(after, before, events, BACKWARD)
    previous, following = _match(before, after, forward.arrivals, periods)
    return Passage(
        previous,
        _fates(after, before, events, backward, previous),
        _fates(before, after, events, forward, following),
        forward.arrivals,
    )


def keep_centres(passage: Passage, before: Census, after: Census, periods: Periods) -> None:
    """An eddy keeps its centre while that is in its speed contour, though another be higher."""
    followed = pick(before.eddies["track_id"], passage.previous)
    centres = find(after.tracks, followed)
    owned = pick(after.owners, centres) == np.arange(len(centres))
    kept = np.flatnonzero(owned & (centres != after.eddies["centre"]))
    points = after.centres.take(centres[kept])
    inside = each_inside(points["x"], points["y"], after.cores[kept], periods)
    kept, points = kept[inside], points[inside]
    after.eddies["centre"][kept] = centres[kept]
    for name, source in (("track_id", "track"), ("x", "x"), ("y", "y")):
        after.eddies[name][kept] = points[source]


def _follow(here: Census, there: Census, events: Records, direction: int) -> _Journeys:
    """Follow each centre along the curve of zeros, through saddles that reach neither snapshot.

    Where such a saddle dies with a centre, the centre that was born with it carries on.
    """
    leaving = np.where(events["event"] % 2 == direction, events["elliptic_id"], -1)
    turning = np.where(events["event"] == Event.DEATH - direction, events["hyperbolic_id"], -1)
    tracks, exits = here.tracks.copy(), np.full(len(here.tracks), -1)
    moving = np.arange(len(tracks))
    while len(moving):
        exits[moving] = find(leaving, tracks[moving])
        turns = find(turning, pick(events["hyperbolic_id"], exits[moving]))
        moving = moving[turns >= 0]
        tracks[moving] = events["elliptic_id"][turns[turns >= 0]]
    return _Journeys(find(there.tracks, tracks), exits)


def _match(
    before: Census, after: Census, arrivals: Integers, periods: Periods
) -> tuple[Integers, Integers]:
    """Pair eddies that share a centre: first through their main centres, then the largest first."""
    old, new = before.owners, pick(after.owners, arrivals)
    shared = np.flatnonzero((old >= 0) & (new >= 0))
    shared = shared[before.eddies["polarity"][old[shared]] == after.eddies["polarity"][new[shared]]]
    shared = shared[may_continue(before.shapes(old[shared]), after.shapes(new[shared]), periods)]
    old, new = old[shared], new[shared]
    mains = (before.eddies["track_id"][old] == before.tracks[shared]).astype(int)
    mains += after.eddies["track_id"][new] == after.tracks[arrivals[shared]]
    area = np.minimum(before.eddies["area"][old], after.eddies["area"][new])
    order = np.lexsort((-area, -mains))
    old, new = pair_off(old[order], new[order])
    previous, following = np.full(len(after.eddies), -1), np.full(len(before.eddies), -1)
    previous[new], following[old] = old, new
    return previous, following


def _fates(
    here: Census, there: Census, events: Records, journeys: _Journeys, matches: Integers
) -> Records:
    """Why each unmatched eddy does not reach the other snapshot.

    It merges if its centre is next found inside another eddy, or if it dies with the saddle that
    bounds another: that saddle's separatrices loop around the two of them.
    """
    lost = np.flatnonzero(matches < 0)
    eddies = here.eddies[lost]
    centres = eddies["centre"]
    exits = journeys.exits[centres]
    causes = pick(events["event"] // 2 + Cause.BIFURCATION, exits)
    saddles = pick(events["hyperbolic_id"], exits)

    partners = pick(there.owners, journeys.arrivals[centres])
    for polarity in np.unique(eddies["polarity"]):
        going_on = (matches >= 0) & (here.eddies["polarity"] == polarity)
        twins = find(np.where(going_on, here.eddies["saddle_id"], -1), saddles)
        chosen = (partners < 0) & (eddies["polarity"] == polarity)
        partners[chosen] = pick(matches, twins[chosen])
    held = np.flatnonzero(partners >= 0)
    partners[held[there.eddies["polarity"][partners[held]] != eddies["polarity"][held]]] = -1

    fates = np.zeros(len(lost), FATE)
    fates["eddy"], fates["partner"] = lost, partners
    fates["cause"] = np.where(exits >= 0, causes, eddies["boundary"])
    fates["cause"][partners >= 0] = EddyEnd.MERGE
    fates["time"], fates["saddle_id"] = here.time, eddies["saddle_id"]
    fates["x"], fates["y"] = eddies["saddle_x"], eddies["saddle_y"]
    folded = saddles >= 0
    fates["saddle_id"][folded] = saddles[folded]
    for name in ("time", "x", "y"):
        fates[name][folded] = events[name][exits[folded]]
    return fates
