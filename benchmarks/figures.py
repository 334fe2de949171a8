"""CPU time to draw and save the figures, and to write the report, of a million tracks.

The result is the Mediterranean sample, repeated season after season, without its input. Each job
is also timed on the one season.
"""

import io
import json
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import netCDF4
import numpy as np
import xarray as xr

import hepta_dask as hepta
from benchmarks.selection import write_seasons
from hepta_dask import plots
from hepta_dask.api.result import view_of
from hepta_dask.report import write_report
from hepta_dask.samples import fetch

TRACKS = 1_000_000


def _saved(draw: Callable[..., Any]) -> Callable[[hepta.Result], object]:
    return lambda result: draw(result).figure.savefig(io.BytesIO(), format="png", dpi=200)


_JOBS: dict[str, Callable[[hepta.Result], object]] = {
    "snapshot": _saved(plots.snapshot),
    "track_map": _saved(plots.track_map),
    "density": _saved(plots.density),
    "distribution": _saved(plots.distribution),
    "report": lambda result: write_report(result, result.path / "report.html"),
}


def _write(folder: Path, season: hepta.Result, repeats: int) -> None:
    """Each season has later snapshots and events than the one before. Snapshots are daily."""
    tracks, events = view_of(season).dataset("tracks"), view_of(season).dataset("events")
    steps = tracks["step"].values
    shifts = np.arange(repeats) * (steps.max() + 1)
    write_seasons(folder, tracks, repeats * len(steps))
    with netCDF4.Dataset(folder / "tracks.nc", "a") as file:
        file["step"][:] = np.where(steps < 0, steps, steps + shifts[:, None]).ravel()
    later = [events.assign_coords(time=events.time.copy(data=events.time + n)) for n in shifts]
    xr.concat(later, "events").to_netcdf(folder / "events.nc")


def _seconds(job: str, folder: Path) -> float:
    start = time.process_time()
    with hepta.open_run(folder) as result:
        _JOBS[job](result)
    return time.process_time() - start


def measure() -> dict[str, float]:
    """Seconds for a million tracks, and their ratios to those for one season."""
    matplotlib.use("agg")
    logging.getLogger("hepta_dask").setLevel(logging.ERROR)
    season = hepta.track(fetch("mediterranean"))
    tracks = season.tracks.sizes["trajectory"]
    repeats = -(-TRACKS // tracks)
    figures: dict[str, float] = {"tracks": repeats * tracks, "season_tracks": tracks}
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        _write(Path(small), season, 1)
        _write(Path(large), season, repeats)
        for job in _JOBS:
            once = min(_seconds(job, Path(small)) for _ in range(2))
            figures[f"{job}_seconds"] = seconds = _seconds(job, Path(large))
            figures[f"{job}_over_one_season"] = seconds / once
        figures["report_mb"] = Path(large, "report.html").stat().st_size / 1e6
    return figures


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
