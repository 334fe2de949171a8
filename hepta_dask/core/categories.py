"""The categories in results. Their numbers are part of the file format."""

from enum import IntEnum


class Kind(IntEnum):
    """The sign of det J, which a track keeps for life."""

    HYPERBOLIC = -1
    ELLIPTIC = 1


class Polarity(IntEnum):
    """The sense of rotation, relative to the Earth's. Saddles have none."""

    ANTICYCLONIC = -1
    NONE = 0
    CYCLONIC = 1


class Cause(IntEnum):
    """Why a track begins or ends."""

    RECORD = 0
    BIFURCATION = 1
    DOMAIN_EDGE = 2
    COAST = 3
    GAP = 4


class Fate(IntEnum):
    """What became of a particle. One that starts on land or outside the grid is not released."""

    AFLOAT = 0
    NOT_RELEASED = 1
    DOMAIN_EDGE = Cause.DOMAIN_EDGE
    COAST = Cause.COAST
    GAP = Cause.GAP


class Stability(IntEnum):
    """Water leaves a saddle along its unstable manifold, and comes to it along the stable one."""

    STABLE = -1
    UNSTABLE = 1


UNSEEN = (Cause.RECORD, Cause.DOMAIN_EDGE, Cause.GAP)
"""An eddy that begins or ends for one of these causes is born, or dies, out of sight."""


class Event(IntEnum):
    """A start (even) or an end (odd) of tracks, in the order of `Cause` from BIFURCATION on."""

    BIRTH = 0
    DEATH = 1
    DOMAIN_EDGE_ENTRY = 2
    DOMAIN_EDGE_EXIT = 3
    COAST_ENTRY = 4
    COAST_EXIT = 5
    GAP_ENTRY = 6
    GAP_EXIT = 7


class PointType(IntEnum):
    """What the eigenvalues of J make of a point."""

    DEGENERATE = 0
    SADDLE = 1
    CENTRE = 2
    STABLE_FOCUS = 3
    UNSTABLE_FOCUS = 4
    STABLE_NODE = 5
    UNSTABLE_NODE = 6
