"""The files of py-eddy-tracker and of AVISO's META atlases, in netCDF or Zarr."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.analysis.snapshots import in_days
from hepta_dask.arrays import Array, Floats
from hepta_dask.categories import Polarity
from hepta_dask.errors import ReadError
from hepta_dask.field import units
from hepta_dask.field.containers.netcdf import open_netcdf
from hepta_dask.field.conventions.times import calendar_family, is_dated
from hepta_dask.locks import NETCDF_LOCK

REQUIRED = ("time", "longitude", "latitude", "speed_radius")

_SI = {
    "amplitude": units.metres,
    "radius": units.metres,
    "height": units.metres,
    "average": units.metres_per_second,
    "area": lambda text: (units.metres(re.sub(r"(\^|\*\*)?[2²]$", "", text)) or 0) ** 2,
}
"""By the last word of a variable's name. Early atlases are in cm, km and cm/s."""


class AtlasFile:
    """Rows of observations, in SI units."""

    def __init__(self, path: Path, arrays: Mapping[str, Any], notes: Mapping[str, Any]) -> None:
        self.path, self._arrays, self.notes = path, arrays, notes
        if missing := [name for name in REQUIRED if name not in arrays]:
            raise ReadError(
                str(path),
                f"It has no '{missing[0]}', so it is no atlas of py-eddy-tracker or AVISO. To find "
                "eddies in a velocity or a height, use `hepta run --eddies`.",
            )

    def __len__(self) -> int:
        return int(self._arrays["time"].shape[0])

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def vertices(self, name: str) -> int:
        return int(self._arrays[name].shape[1]) if name in self else 0

    def read(self, name: str, rows: slice) -> Array:
        """Unpacked values. Only a fill value that the file declares means a missing one."""
        try:
            with NETCDF_LOCK:
                stored = self._arrays[name][rows]
        except (OSError, RuntimeError, ValueError) as error:
            raise ReadError(
                str(self.path), f"'{name}' is damaged ({error}). Fetch it again."
            ) from None
        notes, factor = self._notes_of(name), 1.0
        if to_si := _SI.get(name.rpartition("_")[2]):
            factor = to_si(str(notes.get("units", ""))) or 0.0
            if not factor:
                problem = f"The units of '{name}' are {notes.get('units')!r}, which are not known."
                raise ReadError(str(self.path), f"{problem} Correct them, as m, m^2 or m/s.")
        if str(notes.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
            notes |= {
                it: np.array(notes[it]).astype(stored.dtype) for it in notes.keys() & {"_FillValue"}
            }
        if factor == 1 and not {"scale_factor", "add_offset", "_FillValue"} & notes.keys():
            return stored
        values = (
            stored * float(notes.get("scale_factor", 1)) + float(notes.get("add_offset", 0))
        ) * factor
        return (
            np.where(stored == notes["_FillValue"], np.nan, values)
            if "_FillValue" in notes
            else values
        )

    def days(self, rows: slice) -> Floats:
        """Since 1950, to the nearest second."""
        notes = self._notes_of("time")
        text, calendar = str(notes.get("units", "")), str(notes.get("calendar", "standard")).lower()
        if calendar_family(calendar) != "standard" or not is_dated(text, calendar):
            raise ReadError(
                str(self.path), f"Its times ({text!r}, {calendar}) are not Gregorian dates."
            )
        return (
            np.rint(in_days(self.read("time", rows).astype(float), text, calendar) * units.DAY)
            / units.DAY
        )

    def polarity(self, rows: slice) -> Array:
        """The atlases' own sign for a cyclone is -1."""
        if "cyclonic_type" in self:
            return -np.sign(self.read("cyclonic_type", rows)).astype(np.int8)
        sign = {"-1": Polarity.CYCLONIC, "1": Polarity.ANTICYCLONIC}.get(
            str(self.notes.get("rotation_type"))
        )
        for text in (str(self.notes.get("title")), self.path.name):
            if (
                sign is None
                and len(words := set(re.findall("(anti)?[-_ ]?cyclon", text.lower()))) == 1
            ):
                sign = Polarity.ANTICYCLONIC if "anti" in words else Polarity.CYCLONIC
        if sign is None:
            problem = "Put Cyclonic or Anticyclonic in its name, to say which way its eddies turn."
            raise ReadError(str(self.path), problem)
        return np.full(rows.stop - rows.start, sign, np.int8)

    def _notes_of(self, name: str) -> dict[str, Any]:
        array = self._arrays[name]
        return dict(array.attrs) if hasattr(type(array), "attrs") else dict(vars(array))


@contextmanager
def opened(path: Path) -> Iterator[AtlasFile]:
    """The Zarr stores name no dimensions, so xarray cannot open them."""
    if _is_store(path):
        import zarr

        group = zarr.open_group(path, mode="r")
        yield AtlasFile(path, dict(group.arrays()), dict(group.attrs))
        return
    import netCDF4

    try:
        open_netcdf(str(path)).close()  # It knows a truncated file, which the library would read.
        with NETCDF_LOCK:
            file = netCDF4.Dataset(path)
    except OSError as error:
        raise ReadError(str(path), f"It cannot be read as netCDF ({error.strerror}).") from None
    try:
        file.set_auto_maskandscale(False)
        yield AtlasFile(path, file.variables, vars(file))
    finally:
        with NETCDF_LOCK:
            file.close()


def _is_store(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()
