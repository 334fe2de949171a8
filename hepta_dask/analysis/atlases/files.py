"""The files of py-eddy-tracker and of AVISO's META atlases, in netCDF or Zarr."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.analysis.snapshots import in_days
from hepta_dask.core.arrays import Array, Booleans, Floats, Integers
from hepta_dask.core.categories import Polarity
from hepta_dask.errors import ReadError
from hepta_dask.field import units
from hepta_dask.field.dates import calendar_family, times_from_numbers
from hepta_dask.field.sources.base import StoredVariable
from hepta_dask.field.sources.listing import open_source
from hepta_dask.field.sources.stores import dimensions_of, is_zarr_store
from hepta_dask.outputs.lazy import pick_rows

REQUIRED = ("time", "longitude", "latitude", "speed_radius")

_FORMER_NAMES = {
    "time": ("j1",),
    "longitude": ("lon", "Lon"),
    "latitude": ("lat", "Lat"),
    "cyclonic_type": ("cyc", "type_cyc"),
    "track": ("Eddy_id",),
    "observation_number": ("n", "Eddy_tsp"),
    "observation_flag": ("observed_flag", "virtual"),
    "amplitude": ("A",),
    "speed_average": ("U",),
    "speed_radius": ("L", "radius_s"),
    "speed_contour_longitude": ("contour_lon_s",),
    "speed_contour_latitude": ("contour_lat_s",),
    "speed_contour_height": ("height_max_speed_contour",),
    "speed_contour_shape_error": ("shape_error_s",),
    "effective_radius": ("radius_e",),
    "effective_contour_longitude": ("contour_lon_e",),
    "effective_contour_latitude": ("contour_lat_e",),
    "effective_contour_height": ("height_external_contour",),
    "effective_contour_shape_error": ("shape_error_e",),
}
"""Those of earlier releases of py-eddy-tracker, and of META1 and META2."""

_SI = {
    "amplitude": units.metres,
    "radius": units.metres,
    "height": units.metres,
    "average": units.metres_per_second,
    "area": lambda text: (units.metres(re.sub(r"(\^|\*\*)?[2²]$", "", text)) or 0) ** 2,
}
"""By the last word of a variable's name. Early atlases are in cm, km and cm/s."""

Rows = slice | Integers


class _Column(NamedTuple):
    """One variable as it is stored."""

    shape: tuple[int, ...]
    attrs: Mapping[str, Any]
    """By their names in lower case."""
    values: Any
    """Takes a slice of rows."""


class AtlasFile:
    """Rows of observations, under today's names and in SI units."""

    def __init__(
        self, path: Path, columns: Mapping[str, _Column], attrs: Mapping[str, Any]
    ) -> None:
        self.path = path
        self._attrs = attrs
        self._columns = dict(columns)
        for name, former in _FORMER_NAMES.items():
            if found := [other for other in (name, *former) if other in columns]:
                self._columns[name] = columns[found[0]]

    def __len__(self) -> int:
        return self._columns["time"].shape[0]

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def require_atlas(self) -> None:
        if missing := [name for name in REQUIRED if name not in self]:
            raise ReadError(
                str(self.path),
                f"It has no '{missing[0]}', so it is no atlas of py-eddy-tracker or AVISO. To find "
                "eddies in a velocity or a height, use `hepta run --eddies`.",
            )

    def vertices(self, name: str) -> int:
        return self._columns[name].shape[1] if name in self else 0

    def read(self, name: str, rows: Rows) -> Array:
        """Unpack some rows. Only a fill value that the file declares means a missing one."""
        stored = self._stored(name, rows)
        attrs = self._columns[name].attrs
        codes = [np.ravel(attrs.get(key, [])) for key in ("_fillvalue", "missing_value")]
        missing = np.isin(stored, np.concatenate(codes))
        if name in ("time", "longitude", "latitude"):
            missing &= stored != 0  # Zarr 2's default fill value, which is a true time or place.
        if str(attrs.get("_unsigned")).lower() == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        scale = float(attrs.get("scale_factor", 1))
        offset = float(attrs.get("add_offset", 0))
        factor = self._si_factor(name)
        if (scale, offset, factor) == (1, 0, 1) and not missing.any():
            return stored
        return np.where(missing, np.nan, (stored * scale + offset) * factor)

    def labels(self, name: str, rows: Rows) -> Integers:
        """Read whole numbers that name or count. A fill value of 0 does not hide the number 0."""
        return np.nan_to_num(self._stored(name, rows), nan=-1).astype(np.int64)

    def days(self, rows: Rows) -> Floats:
        """Read the times, as days since 1950 to the nearest second."""
        attrs = self._columns["time"].attrs
        text = str(attrs.get("units", ""))
        calendar = str(attrs.get("calendar", "standard"))
        times = times_from_numbers(self.read("time", rows).astype(float), text, calendar)
        if not times.dated or calendar_family(times.calendar) != "standard":
            problem = f"Its times ({text!r}, {calendar}) are not Gregorian dates."
            raise ReadError(
                str(self.path), f"{problem} Give them units such as 'days since 1950-01-01'."
            )
        seconds = in_days(times.values, times.units, times.calendar) * units.DAY
        return np.rint(seconds) / units.DAY

    def interpolated(self, rows: Rows) -> Booleans:
        """Mark the rows that were not observed. Unless the flag says otherwise, they have a 1."""
        if "observation_flag" not in self:
            return np.zeros(len(self._stored("time", rows)), bool)
        attrs = self._columns["observation_flag"].attrs
        meanings = str(attrs.get("flag_meanings", "")).lower().split()
        values = np.ravel(attrs.get("flag_values", range(len(meanings))))
        flags = self.labels("observation_flag", rows)
        if "observed" in meanings and len(values) == len(meanings):
            return flags != int(values[meanings.index("observed")])
        return flags > 0

    def polarity(self, rows: Rows) -> Array:
        """Read which way each row turns. The atlases' own sign for a cyclone is -1."""
        if "cyclonic_type" in self:
            return -np.sign(self.labels("cyclonic_type", rows)).astype(np.int8)
        return np.full(len(self._stored("time", rows)), self._declared_polarity(), np.int8)

    def _declared_polarity(self) -> Polarity:
        rotation = str(self._attrs.get("rotation_type"))
        if rotation in ("-1", "1"):
            return Polarity(-int(rotation))
        for text in (str(self._attrs.get("title")), self.path.name):
            prefixes = set(re.findall("(anti)?[-_ ]?cyclon", text.lower()))
            if len(prefixes) == 1:
                return Polarity.ANTICYCLONIC if "anti" in prefixes else Polarity.CYCLONIC
        problem = "Put Cyclonic or Anticyclonic in its name, to say which way its eddies turn."
        raise ReadError(str(self.path), problem)

    def _stored(self, name: str, rows: Rows) -> Array:
        values = self._columns[name].values
        try:
            if isinstance(rows, slice):
                return values(rows)
            first = values(slice(rows[0], rows[0] + 1))
            picked = np.empty((len(rows), *first.shape[1:]), first.dtype)
            pick_rows(lambda start, stop: values(slice(start, stop)), rows, picked)
        except ReadError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            problem = f"'{name}' is damaged ({error}). Fetch it again."
            raise ReadError(str(self.path), problem) from None
        return picked

    def _si_factor(self, name: str) -> float:
        to_si = _SI.get(name.rpartition("_")[2])
        if to_si is None:
            return 1.0
        text = self._columns[name].attrs.get("units")
        if factor := to_si(str(text)):
            return factor
        problem = f"The units of '{name}' are {text!r}, which are not known."
        raise ReadError(str(self.path), f"{problem} Correct them, as m, m^2 or m/s.")


@contextmanager
def open_atlas(path: Path) -> Iterator[AtlasFile]:
    """Open a netCDF file or a Zarr store."""
    unnamed = _open_unnamed_store(path) if is_zarr_store(path) else None
    if unnamed is not None:
        yield unnamed
        return
    with closing(open_source(str(path), {})) as container:
        columns = {name: _column_of(stored) for name, stored in container.variables.items()}
        yield AtlasFile(path, columns, container.attributes())


def _column_of(variable: StoredVariable) -> _Column:
    def values(rows: slice) -> Array:
        first, *others = variable.sizes
        return variable.read({first: rows, **dict.fromkeys(others, slice(None))})

    return _Column(tuple(variable.sizes.values()), variable.attributes, values)


def _open_unnamed_store(path: Path) -> AtlasFile | None:
    """Open a store that names no dimensions, as py-eddy-tracker's do. xarray cannot."""
    import zarr

    group = zarr.open_group(path, mode="r")
    arrays = dict(group.arrays())
    if all(map(dimensions_of, arrays.values())):
        return None
    columns = {}
    for name, array in arrays.items():
        attrs = {key.lower(): value for key, value in array.attrs.items()}
        if array.fill_value:  # 0 is only the default, and a true value.
            attrs.setdefault("_fillvalue", array.fill_value)
        columns[name] = _Column(array.shape, attrs, array.__getitem__)
    return AtlasFile(path, columns, dict(group.attrs))
