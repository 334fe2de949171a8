"""Why the eddies that begin or end between two snapshots do so, and with which others.

The exact tracks, their bifurcations and the contours decide. Starts are ends with time reversed, so
one function finds both.
"""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Integers, Records
from hepta_dask.core.categories import Cause, Event
from hepta_dask.outputs.eddy_format import EddyEnd
from hepta_dask.products.eddies.detections import Detections
from hepta_dask.products.eddies.lookup import find, pick

FORWARD = 1
BACKWARD = 0
"""A direction in time, as the parity of the events at which it leaves a track."""

ENDPOINT = np.dtype(
    [
        ("time", "f8"),  # With x, y and saddle_id, of the merge or split.
        ("x", "f8"),
        ("y", "f8"),
        ("saddle_id", "i8"),
        ("id", "i8"),
        ("partner", "i8"),  # The id of an eddy of the other snapshot, or -1.
        ("cause", "i8"),
    ]
)


class StepEddies(NamedTuple):
    """The eddies of one snapshot."""

    time: float
    detections: Detections
    ids: Integers
    candidates: Integers
    centres: Integers
    saddles: Integers
    """Among the saddles of the snapshot, or -1."""
    polarity: Array
    owners: Integers
    """For each centre of the snapshot, the eddy of its own polarity that holds it, or -1."""

    @property
    def saddle_ids(self) -> Integers:
        return pick(self.detections.saddles["track"], self.saddles)


def find_endpoints(
    here: StepEddies, there: StepEddies, lost: Integers, going_on: Booleans, direction: int
) -> Records:
    """Make ENDPOINT records for the `lost` eddies, which are not `going_on` to `there`.

    One merges if its centre is next found inside another eddy, or if it dies with the saddle that
    bounds another: that saddle's separatrices loop around the two of them.
    """
    events = (there if direction == FORWARD else here).detections.events
    centres = here.detections.centres.take(here.centres[lost])
    tracks, exits = _follow(centres["track"], events, direction)
    # Events come in pairs, a start and an end, in the order of their causes.
    causes = pick(events["event"] // 2 + Cause.BIFURCATION, exits)
    saddles = pick(events["hyperbolic_id"], exits)
    saddle_ids = here.saddle_ids

    holders = pick(there.owners, find(there.detections.tracks, tracks))
    alike = pick(there.polarity, holders) == here.polarity[lost]
    partners = np.where(alike, pick(there.ids, holders), -1)
    for polarity in (-1, 1):
        chosen = np.flatnonzero((partners < 0) & (here.polarity[lost] == polarity))
        bounded = np.flatnonzero(going_on & (here.polarity == polarity))
        partners[chosen] = pick(here.ids[bounded], find(saddle_ids[bounded], saddles[chosen]))

    found = describe_faded(here, lost)
    found["cause"][exits >= 0] = causes[exits >= 0]
    found["cause"][partners >= 0] = EddyEnd.MERGE
    found["partner"] = partners
    found["time"] = here.time
    found["saddle_id"] = saddle_ids[lost]

    # The event is at the fold if there is one, or else at the bounding saddle or the centre.
    bounding = here.saddles[lost] >= 0
    folded = saddles >= 0
    for name in "xy":
        found[name] = centres[name]
        found[name][bounding] = here.detections.saddles[name][here.saddles[lost][bounding]]
    found["saddle_id"][folded] = saddles[folded]
    for name in ("time", "x", "y"):
        found[name][folded] = events[name][exits[folded]]
    return found


def describe_faded(here: StepEddies, lost: Integers) -> Records:
    """Make ENDPOINT records for eddies that lose their contour to whatever bounds it."""
    found = np.zeros(len(lost), ENDPOINT)
    found["id"] = here.ids[lost]
    found["partner"] = -1
    found["cause"] = here.detections.contours.candidates["boundary"][here.candidates[lost]]
    return found


def _follow(tracks: Integers, events: Records, direction: int) -> tuple[Integers, Integers]:
    """Follow centres along the curve of zeros, through saddles that reach neither snapshot.

    Where such a saddle dies with a centre, the centre that was born with it carries on. Returns the
    last track of each, and the event that ends that track, or -1.
    """
    leaving = np.where(events["event"] % 2 == direction, events["elliptic_id"], -1)
    turning = np.where(events["event"] == Event.DEATH - direction, events["hyperbolic_id"], -1)
    tracks = tracks.copy()
    exits = np.full(len(tracks), -1)
    moving = np.arange(len(tracks))
    while len(moving):
        exits[moving] = find(leaving, tracks[moving])
        turns = find(turning, pick(events["hyperbolic_id"], exits[moving]))
        moving = moving[turns >= 0]
        tracks[moving] = events["elliptic_id"][turns[turns >= 0]]
    return tracks, exits
