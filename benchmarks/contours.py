"""CPU time to read the real global day and find its points and contours, beside release 1.

Each version runs in processes of its own, in turn, with the workers' settings of malloc.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from hepta_dask.field import Field, InputSettings, open_field
from hepta_dask.samples import fetch

if sys.argv[1:] == ["_release_1"]:  # This file is also run against that, with its own layout.
    from hepta_dask.eddies import surface
    from hepta_dask.eddies.settings import EddySettings
    from hepta_dask.eddies.snapshot import find_contours, read_whole
    from hepta_dask.tracking.plan import tracked_level
else:
    from hepta_dask.products.eddies import surface
    from hepta_dask.products.eddies.settings import EddySettings
    from hepta_dask.products.eddies.snapshot import find_contours, read_whole
    from hepta_dask.products.tracks.plan import tracked_level

REPEATS, ROUNDS = 4, 2
_SOURCES = {"height": True, "streamfunction": False}


def _read(field: Field, height: bool) -> object:
    return next(read_whole(field, range(1), height))


def _contour(field: Field, terrain: Any, height: bool, release_1: bool) -> None:
    """Read the day and contour it, as the contour stage does."""
    step = [0] if release_1 else []
    find_contours(terrain, _read(field, height), *step, tracked_level(field), EddySettings())


def _least_seconds(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def _time_here(release_1: bool) -> dict[str, float]:
    field = open_field(fetch("global-day"), InputSettings())
    builder = surface.Terrain if release_1 else surface.SurfaceBuilder
    terrain, figures = builder(field.grid), {}
    for name, height in _SOURCES.items():
        figures[f"{name}_read_seconds"] = _least_seconds(partial(_read, field, height))
        figures[f"{name}_seconds"] = _least_seconds(
            partial(_contour, field, terrain, height, release_1)
        )
    return figures


def measure() -> dict[str, float]:
    """Measure the least seconds of each version, and how many times as fast the present one is."""
    from benchmarks.release_1 import release_1_environment
    from hepta_dask.cluster.environment import make_worker_environment

    figures: dict[str, float] = {}
    workers = make_worker_environment({}, profile=False)
    for suffix, environment in ROUNDS * [("", os.environ), ("_release_1", release_1_environment())]:
        command = [sys.executable, "-P", __file__, suffix]
        output = subprocess.check_output(command, env={**environment, **workers})
        for name, seconds in json.loads(output).items():
            figures[name + suffix] = min(figures.get(name + suffix, seconds), seconds)
    for name in _SOURCES:
        now, then = (figures[f"{name}_seconds{it}"] for it in ("", "_release_1"))
        read_now, read_then = (figures[f"{name}_read_seconds{it}"] for it in ("", "_release_1"))
        figures[f"{name}_times_as_fast"] = then / now
        figures[f"{name}_times_as_fast_without_reading"] = (then - read_then) / (now - read_now)
    return figures


if __name__ == "__main__":
    print(json.dumps(_time_here(bool(sys.argv[1])) if sys.argv[1:] else measure(), indent=2))
