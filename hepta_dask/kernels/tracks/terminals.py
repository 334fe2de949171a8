"""The ends of links. A link is the stay of one point in one space-time cube."""

from typing import Any, NamedTuple

import numpy as np

from hepta_dask.kernels.jit import inline_kernel
from hepta_dask.kernels.tracks.keys import SITES, Site

TERMINAL = np.dtype(
    [
        ("key", "i8"),
        ("tau", "f8"),
        ("x", "f8"),
        ("y", "f8"),
        ("row", "i4"),
        ("column", "i4"),
        ("next", "i4"),  # The next terminal along the track in this interval, or -1.
        ("kind", "i1"),
        ("opens", "?"),  # Whether the link begins here.
        ("joined", "?"),  # Whether the track goes straight on in the cube next door.
    ],
    align=True,
)

MOST_PER_CUBE = 32
"""Six faces hold 12 punctures at most, and 4 true and 6 ruled folds have two terminals each."""


class Spot(NamedTuple):
    """A named position in a cube."""

    key: int
    tau: float
    x: float
    y: float


@inline_kernel
def set_terminal(terminal: Any, spot: Spot, kind: int, opens: bool) -> None:
    """Fill in a TERMINAL record, linked to nothing."""
    terminal["key"], terminal["tau"], terminal["x"], terminal["y"] = spot
    terminal["kind"] = kind
    terminal["opens"] = opens
    terminal["next"] = -1
    terminal["joined"] = False


@inline_kernel
def is_on_snapshot(terminal: Any) -> bool:
    """Tell whether a terminal is on the bottom or top of its cube."""
    return terminal["key"] % SITES < Site.COLUMN_FACE.value


@inline_kernel
def is_at_fold(terminal: Any) -> bool:
    """Tell whether a terminal is inside its cube."""
    return terminal["key"] % SITES >= Site.FOLD.value
