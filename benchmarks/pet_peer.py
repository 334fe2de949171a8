"""py-eddy-tracker's side of benchmarks/analysis.py. It runs in that tool's own environment.

It loads only the variables that a job needs, and its functions are compiled before they are timed.
"""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import typeof_impl
from py_eddy_tracker.observations.tracking import TrackEddiesObservations

# It hands masked arrays to numba, whose later releases refuse them. Earlier ones took their data.
typeof_impl.register(np.ma.MaskedArray, lambda array, context: typeof_impl(array.data, context))

BINS = ((0, 360.5, 1), (-90, 90.5, 1))
CONTOURS = {"colocate": ("speed", "effective"), "census": ("speed",)}


def colocate(atlas: Any, points: Any) -> int:
    """Count the points in a core or a rim. Each meets the eddies of its nearest day."""
    days, lon, lat = np.rint(points["days"]), points["lon"], points["lat"]
    by_day, eddies_by_day = np.argsort(days), np.argsort(atlas.time, kind="stable")
    point_days, eddy_days, inside = days[by_day], atlas.time[eddies_by_day], 0
    for day in np.unique(eddy_days):
        own = by_day[slice(*np.searchsorted(point_days, [day, day + 0.5]))]
        eddies = atlas.index(eddies_by_day[slice(*np.searchsorted(eddy_days, [day, day + 0.5]))])
        core, rim = (eddies.contains(lon[own], lat[own], intern=it) for it in (True, False))
        inside += np.count_nonzero((core >= 0) | (rim >= 0))
    return inside


def census(atlas: Any, _: Any) -> int:
    """Map counts, occupancy and two means, and return the centres counted."""
    atlas.grid_count(BINS, intern=True)
    atlas.grid_stat(BINS, "radius_s")
    atlas.grid_stat(BINS, "amplitude")
    return atlas.grid_count(BINS, center=True).vars["count"].sum()


def main(name: str, folder: Path) -> None:
    """Print the CPU seconds of loading and of computing, the peak of memory, and a count."""
    job, points = globals()[name], dict(np.load(folder / "points.npz"))
    names = ["time", "longitude", "latitude", *["speed_radius", "amplitude"] * (name == "census")]
    names += [f"{it}_contour_{axis}" for it in CONTOURS[name] for axis in ("longitude", "latitude")]
    figures = {"loading": 0.0, "computing": 0.0, "count": 0}
    for path in sorted((folder / "atlas").iterdir()):
        start = time.process_time()
        atlas = TrackEddiesObservations.load_file(str(path), include_vars=names)
        figures["loading"] += time.process_time() - start
        job(atlas.index(np.arange(50)), points)
        start = time.process_time()
        figures["count"] += int(job(atlas, points))
        figures["computing"] += time.process_time() - start
        del atlas
    print(json.dumps(figures | {"mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
