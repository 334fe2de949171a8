"""CPU time and memory to select from and export a large result, at two sizes.

The result is the tracks of the Mediterranean sample, repeated season after season. Each job runs
in a new process. The floor is a plain netCDF4 loop that reads the variables that the job needs.
"""

import json
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import netCDF4
import psutil
import xarray as xr

import hepta_dask as hepta
from benchmarks.process import peak_memory
from hepta_dask.api.result import view_of
from hepta_dask.outputs.netcdf import Variable, appending
from hepta_dask.samples import fetch

OBSERVATIONS = (2_000_000, 20_000_000)
_SEASON_DAYS = 91
_FLOOR_ROWS = 500_000


def _read(folder: Path, names: list[str] | None = None) -> None:
    with netCDF4.Dataset(folder / "tracks.nc") as file:
        file.set_auto_maskandscale(False)
        for name in names or file.variables:
            for first in range(0, len(file[name]), _FLOOR_ROWS):
                file[name][first : first + _FLOOR_ROWS]


def _select(folder: Path) -> None:
    chosen = hepta.open_run(folder).select(min_lifetime=10, region=(0, 15, 35, 45), start="2006")
    chosen.tracks.variables["vorticity"][-1000:].load()


def _one_track(folder: Path) -> None:
    result = hepta.open_run(folder)
    result.track(result.tracks.sizes["trajectory"] - 1)


def _export(format: str) -> Callable[[Path], object]:
    def job(folder: Path) -> None:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            hepta.open_run(folder).select(kind="elliptic").export(format, Path(scratch, "out"))

    return job


_JOBS: dict[str, Callable[[Path], object]] = {
    "read_some": lambda folder: _read(folder, ["rowsize", "lifetime", "time", "lon", "lat"]),
    "read_all": _read,
    "open": lambda folder: hepta.open_run(folder).tracks,
    "one_track": _one_track,
    "select": _select,
    **{format: _export(format) for format in ("netcdf", "zarr", "parquet")},
}
_FLOORS = {"select": "read_some", **dict.fromkeys(["netcdf", "zarr", "parquet"], "read_all")}


def write_seasons(folder: Path, season: xr.Dataset, observations: int) -> None:
    """Write a tracks.nc of about so many observations."""
    repeats = round(observations / season.sizes["obs"])
    columns = {str(name): variable.values for name, variable in season.variables.items()}
    variables = [
        Variable(n, season[n].dims, it.dtype, season[n].attrs) for n, it in columns.items()
    ]
    sizes = {name: size * repeats for name, size in season.sizes.items()}
    with appending(folder / "tracks.nc", variables, sizes, season.attrs) as append:
        for repeat in range(repeats):
            shifts = {"id": repeat * season.sizes["trajectory"], "time": repeat * _SEASON_DAYS}
            append(columns | {name: columns[name] + shift for name, shift in shifts.items()})


def _usage(job: str, folder: Path) -> tuple[float, float]:
    """CPU seconds, with the package imported beforehand, and the peak of memory in MB."""
    hepta.open_run(folder)
    start = time.process_time()
    _JOBS[job](folder)
    return time.process_time() - start, peak_memory(psutil.Process()) / 1e6


def _in_new_process(job: str, folder: Path) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_usage, job, folder).result()


def measure() -> dict[str, float]:
    """At the larger size, with the growth of memory from the smaller."""
    season, usages = view_of(hepta.track(fetch("mediterranean"))).dataset("tracks"), []
    for observations in OBSERVATIONS:
        with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as folder:
            write_seasons(Path(folder), season, observations)
            usages.append({job: _in_new_process(job, Path(folder)) for job in _JOBS})
    small, large = usages
    figures: dict[str, float] = {"observations": OBSERVATIONS[-1]}
    for job, (seconds, megabytes) in large.items():
        figures[f"{job}_seconds"] = seconds
        if job in _FLOORS:
            figures[f"{job}_over_read"] = seconds / large[_FLOORS[job]][0]
        if job not in _FLOORS.values():
            figures[f"{job}_peak_mb"] = megabytes
            figures[f"{job}_memory_growth"] = megabytes / small[job][1]
    return figures


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
