"""The CPU time of the tracking kernels, once compiled."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.floor import read_files
from benchmarks.series import global_series
from hepta_dask import samples
from hepta_dask.field import Field, InputSettings, open_field
from hepta_dask.kernels.tracks.follower import Frame, Pieces, follow
from hepta_dask.kernels.tracks.keys import Origin
from hepta_dask.products.tracks.plan import tracked_level

DAYS = 41
REPEATS = 7


def measure(data: Path) -> dict[str, float]:
    """Time the Mediterranean sample, and global days beside the read floor, as medians."""
    sea = open_field(samples.fetch("mediterranean"), InputSettings())
    _follow(sea)
    mediterranean = statistics.median(_follow(sea)[0] for _ in range(REPEATS))

    paths = global_series(data, DAYS)
    globe = open_field(paths, InputSettings())
    floors, kernels = [], []
    for _ in range(REPEATS):
        began = time.process_time()
        read_files(paths)
        floors.append((time.process_time() - began) / DAYS)
        seconds, found = _follow(globe)
        kernels.append(seconds / (DAYS - 1))
    floor, kernel = statistics.median(floors), statistics.median(kernels)
    ratios = [ours / theirs for ours, theirs in zip(kernels, floors, strict=True)]
    steps = found.rows["step"]
    return {
        "Mediterranean sample, s": mediterranean,
        "global day: points": (steps >= 0).sum() / DAYS,
        "global day: new tracks": (len(found.pieces) - (steps == 0).sum()) / (DAYS - 1),
        "global day: read floor, ms": 1e3 * floor,
        "global day: kernels, ms": 1e3 * kernel,
        "kernels / read floor": statistics.median(ratios),
        "kernels / read floor, least": min(ratios),
        "kernels / read floor, most": max(ratios),
    }


def _follow(field: Field) -> tuple[float, Pieces]:
    """Track as a tile does, reading as it goes, and leave the reading out of the time."""
    reading = 0.0

    def frames() -> Iterator[Frame]:
        nonlocal reading
        nodes = [range(cells + 1) for cells in field.grid.cells]
        began = time.process_time()
        for step, snapshot in enumerate(field.read(range(len(field.axis)), *nodes)):
            reading += time.process_time() - began
            yield Frame(snapshot.u, snapshot.v, float(step), 86_400.0)
            began = time.process_time()

    origin, began = Origin(0, 0, 0, *field.grid.shape), time.process_time()
    found = follow(frames(), field.grid.mesh, origin, tracked_level(field), crossings=False)
    return time.process_time() - began - reading, found
