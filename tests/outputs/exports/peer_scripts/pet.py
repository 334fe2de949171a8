"""Print what py-eddy-tracker finds in each atlas folder, and plot the first into atlas.png."""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from py_eddy_tracker.observations.tracking import TrackEddiesObservations

folders = [Path(name) for name in sys.argv[1:]]
figure, axes = pyplot.subplots(figsize=(14, 6))
found = {}
for folder in folders:
    for title, colour in (("Cyclonic", "tab:blue"), ("Anticyclonic", "tab:red")):
        path = str(folder / f"{title}.nc")
        atlas = TrackEddiesObservations.load_file(path)
        seen = {name: atlas[name].tolist() for name in atlas.obs.dtype.names}
        found.setdefault(folder.name, {})[title] = seen | {"legend": atlas.sign_legend}
        if folder == folders[0]:
            lines = atlas.plot(axes, ref=-180, color=colour, lw=1, label=title)
            atlas.extract_with_mask(atlas.time == atlas.time.max()).display(
                axes, ref=-180, color=colour, lw=0.5
            )
            copy = str(folder / f"{title}-saved.nc")
            TrackEddiesObservations.load_file(path, raw_data=True).write_file(filename=copy)
            saved = TrackEddiesObservations.load_file(copy)
            found[folder.name][title] |= {
                "lifetime": atlas.lifetime.tolist(),
                "points_drawn": int(np.isfinite(lines[0].get_xdata()).sum()),
                "spoiled_by_raw_mode": [n for n in seen if not np.array_equal(atlas[n], saved[n])],
            }
axes.set_aspect("equal")
axes.legend()
figure.savefig(folders[0] / "atlas.png", bbox_inches="tight")
print(json.dumps(found))
