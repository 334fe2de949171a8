"""Colocation and census beside py-eddy-tracker's, in CPU time on one core, and at two sizes.

The atlas is py-eddy-tracker's own global day, whose eddies drift west and live for random spans.
It is stored uncompressed in that tool's format, and imported. The points are in no order.
"""

import json
import multiprocessing
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import psutil

import hepta_dask as hepta
from benchmarks.process import peak_memory
from hepta_dask.cli import analysing
from hepta_dask.core.arrays import segment_indices
from hepta_dask.outputs.netcdf import Variable, appending
from hepta_dask.samples import fetch

SIZES = ((36, 100_000), (360, 1_000_000))
"""Days and points."""
_MEAN_LIFE = 30
_DRIFT = 4
"""Hundredths of a degree a day, which is the unit of the packed contours."""
_FIRST_DAY = 25_255
_LEFT_OUT = ("time", "uavg_profile", "longitude_max", "latitude_max")
_PET = Path(os.environ.get("HEPTA_PET_PYTHON", Path(__file__).parents[1] / ".venv-pet/bin/python"))


def write_atlas(path: Path, sample: str, days: int) -> None:
    """One polarity, in order of birth."""
    with netCDF4.Dataset(fetch(sample)) as file:
        file.set_auto_maskandscale(False)
        kept = {name: it for name, it in file.variables.items() if name not in _LEFT_OUT}
        day = {name: it[:] for name, it in kept.items()}
        variables = [Variable(n, it.dimensions, it.dtype, vars(it)) for n, it in kept.items()]
        notes, count = {"rotation_type": file.rotation_type}, len(day["latitude"])
    variables.append(Variable("track", ("obs",), "u4", {}))
    variables.append(Variable("time", ("obs",), "i4", {"units": "days since 1950-01-01 00:00:00"}))
    born = np.random.default_rng(0).random((days + 1, count)) < 1 / _MEAN_LIFE
    born[[0, -1]] = True
    sizes = {"obs": days * count, "NbSample": day["speed_contour_latitude"].shape[1]}
    with appending(path, variables, sizes, notes) as append:
        for today in range(days):
            eddies = np.flatnonzero(born[today])
            lives = born[today + 1 :, eddies].argmax(axis=0) + 1
            rows, steps = (
                np.repeat(eddies, lives),
                segment_indices(np.full(len(lives), today), lives),
            )
            columns = {name: values[rows] for name, values in day.items()}
            columns["time"] = _FIRST_DAY + steps
            columns["longitude"] -= _DRIFT * steps / 100
            for name in ("speed", "effective"):
                columns[f"{name}_contour_longitude"] -= _DRIFT * steps[:, None]
            append(
                columns | {"track": born[:today].sum() + np.repeat(np.arange(len(lives)), lives)}
            )


def write_case(folder: Path, days: int, count: int) -> None:
    """Write the atlas in both formats, and the points in one for each tool."""
    (folder / "atlas").mkdir()
    for name in ("cyclones", "anticyclones"):
        write_atlas(folder / "atlas" / f"{name}.nc", f"global-day-{name}", days)
    hepta.import_atlas(folder / "atlas", folder / "run").close()
    lon, lat, moment = (
        np.random.default_rng(1).uniform([0, -65, -0.5], [360, 65, days - 0.5], (count, 3)).T
    )
    np.savez(folder / "points.npz", lon=lon, lat=lat, days=_FIRST_DAY + moment)
    times = pd.to_datetime(_FIRST_DAY + moment, unit="D", origin="1950-01-01")
    pd.DataFrame({"lon": lon, "lat": lat, "time": times}).to_parquet(
        folder / "points.parquet", row_group_size=2**16
    )


def _colocate(folder: Path) -> int:
    found = hepta.open_run(folder / "run").colocate(pd.read_parquet(folder / "points.parquet"))
    return int((found["eddy_id"] >= 0).sum())


def _colocate_files(folder: Path) -> int:
    analysing.colocate(
        folder / "run", folder / "points.parquet", folder / "out.parquet", overwrite=True
    )
    return 0


def _census(folder: Path) -> int:
    return int(hepta.open_run(folder / "run").census(bin=1)["count"].sum())


_JOBS: dict[str, Callable[[Path], int]] = {
    "colocate": _colocate,
    "colocate_files": _colocate_files,
    "census": _census,
}


def _usage(job: str, folder: Path, tiny: Path) -> tuple[float, float, int]:
    """CPU seconds, with the kernels loaded beforehand, the peak of memory in MB, and a count."""
    _JOBS[job](tiny)
    start = time.process_time()
    count = _JOBS[job](folder)
    return time.process_time() - start, peak_memory(psutil.Process()) / 1e6, count


def _ours(job: str, folder: Path, tiny: Path) -> tuple[float, float, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_usage, job, folder, tiny).result()


def _theirs(job: str, folder: Path) -> dict[str, float]:
    command = [_PET, Path(__file__).with_name("pet_peer.py"), job, folder]
    return json.loads(
        subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1]
    )


def measure() -> dict[str, float]:
    """At the larger size, with the growth from the smaller. It needs 4 GB of temporary space."""
    with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as scratch:
        tiny, small, large = folders = [Path(scratch, name) for name in ("tiny", "small", "large")]
        for folder, size in zip(folders, ((2, 1000), *SIZES), strict=True):
            folder.mkdir()
            write_case(folder, *size)
        figures = {
            "observations": hepta.open_run(large / "run").eddies.sizes["obs"],
            "points": SIZES[-1][1],
        }
        for job, function in _JOBS.items():
            function(tiny)  # Compiling takes memory too.
            before, (seconds, megabytes, count) = (_ours(job, it, tiny) for it in (small, large))
            own = {"seconds": seconds, "time_growth": seconds / before[0]}
            own |= {"peak_mb": megabytes, "memory_growth": megabytes / before[1]}
            if count and _PET.exists():
                pet = _theirs(job, large)
                own["pet_seconds"] = pet["loading"] + pet["computing"]
                own["speedup"] = own["pet_seconds"] / seconds
                own["speedup_without_pet_loading"] = pet["computing"] / seconds
                own |= {"pet_peak_mb": pet["mb"], "count_over_pet": count / pet["count"]}
            figures |= {f"{job}_{name}": value for name, value in own.items()}
    return figures


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
