"""Figures of a `Result`, or of a selection from one. None needs the network.

Each function draws on the axes or figure that it is given, or makes its own, and returns it.
The region of a selection frames a map, and its period limits the snapshots.
"""

from hepta_dask.plots.analyses import census_map, composite_map
from hepta_dask.plots.barriers import barriers
from hepta_dask.plots.distributions import distribution
from hepta_dask.plots.family import family_tree
from hepta_dask.plots.maps import density, track_map
from hepta_dask.plots.snapshots import animation, snapshot
from hepta_dask.plots.story import life_story
from hepta_dask.plots.vertical import vertical_axes

__all__ = [
    "animation",
    "barriers",
    "census_map",
    "composite_map",
    "density",
    "distribution",
    "family_tree",
    "life_story",
    "snapshot",
    "track_map",
    "vertical_axes",
]
