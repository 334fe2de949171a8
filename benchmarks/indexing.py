"""How the time to index a series grows with its number of files, against merely opening them."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import netCDF4
import numpy as np

from hepta_dask.field import open_field

COUNTS = (100, 1_000, 10_000)


def measure() -> dict[str, float]:
    """Wall seconds for each number of daily netCDF-4 files, and the ratios between them."""
    with tempfile.TemporaryDirectory(prefix="hepta-indexing-") as folder:
        paths = _write_series(Path(folder), max(COUNTS))
        open_field(paths[:2])  # Imports and kernels are loaded once, whatever the number of files.
        small, medium, large = (_seconds(open_field, paths[:count]) for count in COUNTS)
        opening = _seconds(_open_each, paths)
    return {
        "index_100_files_s": small,
        "index_1000_files_s": medium,
        "index_10000_files_s": large,
        "open_10000_files_s": opening,
        "growth_100_to_1000": medium / small,
        "growth_1000_to_10000": large / medium,
        "index_over_open": large / opening,
    }


def _seconds(work: Callable[[list[Path]], object], paths: list[Path]) -> float:
    began = time.perf_counter()
    work(paths)
    return time.perf_counter() - began


def _open_each(paths: list[Path]) -> None:
    for path in paths:
        netCDF4.Dataset(path).close()


def _write_series(folder: Path, days: int) -> list[Path]:
    """Write copies of one small file that differ in their time, which is patched in as bytes."""
    marker = np.float64(123456.789)
    template = folder / "template"
    with netCDF4.Dataset(template, "w") as file:
        for name, units, values in (
            ("time", "days since 1993-01-01", [marker]),
            ("latitude", "degrees_north", np.arange(30.0, 46)),
            ("longitude", "degrees_east", np.arange(32.0)),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
            file[name].units = units
        for name in ("ugos", "vgos"):
            file.createVariable(name, "f4", tuple(file.dimensions), zlib=True)[:] = 0.1
            file[name].units = "m/s"
    content = template.read_bytes()
    paths = [folder / f"day_{day:05}.nc" for day in range(days)]
    for day, path in enumerate(paths):
        path.write_bytes(content.replace(marker.tobytes(), np.float64(day).tobytes()))
    return paths


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:24}{value:8.2f}")
