"""Save py-eddy-tracker's own census of an atlas, in bins of 0.1°, and print its days."""

import json
import sys
from pathlib import Path

import numpy as np
from numba.extending import typeof_impl
from py_eddy_tracker.observations.tracking import TrackEddiesObservations

# It hands masked arrays to numba, whose later releases refuse them. Earlier ones took their data.
typeof_impl.register(np.ma.MaskedArray, lambda array, context: typeof_impl(array.data, context))

folder, output = map(Path, sys.argv[1:])
bins, maps = ((-10, 40.05, 0.1), (28, 48.05, 0.1)), {}
for title in ("Cyclonic", "Anticyclonic"):
    atlas = TrackEddiesObservations.load_file(str(folder / f"{title}.zarr"))
    grids = {
        "count": atlas.grid_count(bins, center=True).vars["count"],
        "inside": atlas.grid_count(bins, intern=True).vars["count"],
        "speed_radius": atlas.grid_stat(bins, "radius_s").vars["radius_s"],
        "amplitude": atlas.grid_stat(bins, "amplitude").vars["amplitude"],
    }
    maps |= {f"{title.lower()} {name}": np.ma.filled(it, 0).T for name, it in grids.items()}
np.savez(output, **maps)
print(json.dumps({"days": int(atlas.nb_days)}))
