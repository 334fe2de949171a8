"""A simulated series of global altimetry, stored as Copernicus Marine stores the real one.

Each Fourier component of one real day travels as a wave: westward like a Rossby wave, and with a
random frequency of its own, which makes eddies be born and die. The real land mask is put back.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import netCDF4
import numpy as np

from hepta_dask import samples
from hepta_dask.core.arrays import Array
from hepta_dask.core.files import replacing

VARIABLES = ("ugos", "vgos")

_DRIFT = 0.15
"""Of long waves, in cells a day."""
_DEFORMATION_RADIUS = 1.5
"""In cells."""
_SHARPENING = 0.05
"""A slight gain on short waves, which keeps the real day's 20,000 points as the waves disperse."""
_SCATTER = 0.12
"""Radians a day. It gives about 2,000 new tracks a day."""
_SPIN_UP = 100
"""Days before the first file, after which those two figures are steady."""
_FILL = -2147483647


def global_series(folder: Path, days: int) -> list[Path]:
    """List the first files of the series. Those that `folder` lacks are generated."""
    paths = [folder / f"global_{day:05}.nc" for day in range(days)]
    missing = [day for day, path in enumerate(paths) if not path.exists()]
    if missing:
        samples.fetch("global-day")
        with ProcessPoolExecutor() as pool:
            list(pool.map(partial(_write_day, paths), missing, chunksize=8))
    return paths


@cache
def _waves() -> tuple[dict[str, Array], Array, Array]:
    """Make the spectrum of each variable, the frequency of each component, and the land."""
    with netCDF4.Dataset(samples.fetch("global-day")) as real:
        fields = {name: real[name][0] for name in VARIABLES}
    land = fields["ugos"].mask | fields["vgos"].mask
    north = 2 * np.pi * np.fft.fftfreq(land.shape[0])[:, None]
    east = 2 * np.pi * np.fft.rfftfreq(land.shape[1])[None, :]
    gain = (1 + _SHARPENING * (east**2 + north**2)).astype("f4")
    spectra = {
        name: gain * np.fft.rfft2(field.filled(field.mean()).astype("f4"))
        for name, field in fields.items()
    }
    rossby = _DRIFT * east / (1 + (east**2 + north**2) * _DEFORMATION_RADIUS**2)
    scatter = _SCATTER * np.random.default_rng(0).normal(size=rossby.shape) * (east > 0)
    return spectra, rossby + scatter * np.minimum(np.hypot(east, north), 1.0), land


def _write_day(paths: list[Path], day: int) -> None:
    spectra, frequency, land = _waves()
    turn = np.exp(1j * frequency * (_SPIN_UP + day)).astype("c8")
    with (
        replacing(paths[day]) as path,
        netCDF4.Dataset(samples.fetch("global-day")) as real,
        netCDF4.Dataset(path, "w") as file,
    ):
        for name in ("time", "latitude", "longitude"):
            file.createDimension(name, real[name].size)
            axis = file.createVariable(name, "f4", (name,))
            axis.setncatts({key: real[name].getncattr(key) for key in ("standard_name", "units")})
            axis[:] = real[name][:] + (day if name == "time" else 0)
        storage = {"zlib": True, "complevel": 4, "chunksizes": (1, *land.shape)}
        for name, spectrum in spectra.items():
            packed = file.createVariable(
                name, "i4", (*file.dimensions,), fill_value=_FILL, **storage
            )
            keys = ("standard_name", "units", "scale_factor")
            packed.setncatts({key: real[name].getncattr(key) for key in keys})
            packed[0] = np.ma.array(np.fft.irfft2(spectrum * turn, land.shape), mask=land)
