"""CPU time to find the points and contours of the real global day, on one core."""

import json
import time
from collections.abc import Callable
from functools import partial

from hepta_dask.eddies.settings import EddySettings
from hepta_dask.eddies.snapshot import find_contours, read_whole
from hepta_dask.eddies.surface import Terrain
from hepta_dask.field import Field, InputSettings, open_field
from hepta_dask.samples import fetch
from hepta_dask.tracking.plan import tracked_level

REPEATS = 5


def _read(field: Field) -> object:
    return next(read_whole(field, range(1), height=True))


def _contour(field: Field, terrain: Terrain, height: bool) -> int:
    """Read the day and contour it, as the contour stage does. Return the number of eddies."""
    snapshot = next(read_whole(field, range(1), height))
    return len(find_contours(terrain, snapshot, 0, tracked_level(field), EddySettings()).measures)


def _least_seconds(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def measure() -> dict[str, float]:
    """Seconds with reading included and compiling left out, and their ratios to reading alone."""
    field = open_field(fetch("global-day"), InputSettings())
    terrain = Terrain(field.grid)
    figures = {"read_seconds": _least_seconds(partial(_read, field))}
    for name, height in (("height", True), ("streamfunction", False)):
        work = partial(_contour, field, terrain, height)
        figures[f"{name}_eddies"] = work()
        figures[f"{name}_seconds"] = seconds = _least_seconds(work)
        figures[f"{name}_over_read"] = seconds / figures["read_seconds"]
    return figures


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
