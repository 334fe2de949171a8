"""Points in a Dataset or a netCDF file: a list, profiles, or trajectories on two dimensions."""

import math
import shutil
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points import base
from hepta_dask.analysis.points.names import find_columns, role_of, words_of
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.arrays import Array
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.containers.netcdf import open_netcdf
from hepta_dask.field.units import metres
from hepta_dask.locks import NETCDF_LOCK

_STANDARD_NAMES = {"lon": "longitude", "lat": "latitude", "time": "time"}


class ArrayPoints(base.Points):
    """There is a point for each element of the position and the time, broadcast together."""

    row_word = "point"

    def __init__(
        self,
        dataset: xr.Dataset,
        settings: PointSettings,
        atlas: Atlas,
        path: Path | None = None,
    ) -> None:
        self.name, self._dataset, self._path = str(path or self.name), dataset, path
        geographic = atlas.surface.geographic
        for option, standard in _STANDARD_NAMES.items():
            marked = [
                str(k)
                for k, v in dataset.variables.items()
                if v.attrs.get("standard_name") == standard
            ]
            marked = marked if len(marked) == 1 else [it for it in marked if role_of(it) == option]
            if (
                len(marked) == 1
                and not getattr(settings, option)
                and (geographic or option == "time")
            ):
                settings = settings.model_copy(update={option: marked[0]})
        try:
            x, y, time = find_columns(list(dataset.variables), settings, geographic)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        units = str(dataset[time["date"]].attrs.get("units", "")) if "date" in time else ""
        super().__init__(
            settings.model_copy(update={"time_units": settings.time_units or units or None}), atlas
        )
        self._needed = [x, y, *time.values()]
        variables = sorted((dataset.variables[it] for it in self._needed), key=lambda it: -it.ndim)
        self._sizes = {name: size for it in variables for name, size in it.sizes.items()}
        if set(dataset[x].dims) != set(dataset[y].dims) and dataset[x].ndim and dataset[y].ndim:
            raise InputError(
                f"{self.name}: '{x}' and '{y}' are the axes of a grid, not a list of points. For a "
                "gridded quantity, make a composite."
            )

    @classmethod
    def from_file(cls, path: Path, settings: PointSettings, atlas: Atlas) -> "ArrayPoints":
        try:
            open_netcdf(
                str(path)
            ).close()  # It knows a truncated file, which the library would read.
            dataset = xr.open_dataset(path, cache=False, decode_timedelta=False)
        except ReadError:
            raise
        except (OSError, ValueError) as error:
            raise ReadError(str(path), f"It cannot be read as netCDF ({error}).") from None
        return cls(dataset, settings, atlas, path)

    def tables(self) -> Iterator[pd.DataFrame]:
        """A table holds only the variables that have one value for each point."""
        return self._tables(
            [k for k, v in self._dataset.variables.items() if set(v.dims) <= set(self._sizes)]
        )

    def joined(self, answers: base.Answers) -> xr.Dataset:
        dataset = self._dataset.load() if self._path else self._dataset
        table, shape = pd.concat(list(answers)), tuple(self._sizes.values())
        added = {
            name: (tuple(self._sizes), _plain(column).reshape(shape), base.ADDED[name])
            for name, column in table.items()
        }
        if self._path:
            dataset.close()
        return dataset.rename_vars(base.making_room(dataset.variables)).assign(added)

    def write_netcdf(self, answers: base.Answers, path: Path) -> None:
        """A copy of the file, with more variables. Categories are CF flags."""
        import netCDF4

        if (
            self._path is None
            or not self._sizes
            or base.ADDED.keys() & self._dataset.variables.keys()
        ):
            self.joined(answers).to_netcdf(path)
            return
        shutil.copyfile(self._path, path)
        for answer, part in zip(answers, self._parts(), strict=True):
            with NETCDF_LOCK, netCDF4.Dataset(path, "a") as file:
                for name, column in answer.items():
                    values, notes = _as_numbers(column)
                    if name not in file.variables:
                        variable = file.createVariable(
                            name, values.dtype, tuple(map(str, self._sizes))
                        )
                        variable.setncatts(base.ADDED[name] | notes)
                    if len(values):
                        file[name][part] = values.reshape(-1, *list(self._sizes.values())[1:])

    def _position_tables(self) -> Iterator[pd.DataFrame]:
        for table in self._tables(self._needed):
            for name in () if self.atlas.surface.geographic else self._needed[:2]:
                if "km" not in words_of(name):  # A heading's own unit is applied later.
                    table[name] = table[name] * (
                        metres(self._dataset[name].attrs.get("units", "")) or 1
                    )
            yield table

    def _parts(self) -> list[slice]:
        """Ranges of the first dimension."""
        length, *others = list(self._sizes.values()) or [1]
        step = max(base.BATCH_ROWS // max(math.prod(others), 1), 1)
        return [slice(first, min(first + step, length)) for first in range(0, max(length, 1), step)]

    def _tables(self, names: list[Hashable]) -> Iterator[pd.DataFrame]:
        first = 0
        for part in self._parts():
            chosen = dict.fromkeys(list(self._sizes)[:1], part)
            sizes = self._sizes | dict.fromkeys(chosen, part.stop - part.start)
            variables = (
                self._dataset.variables[name].isel(chosen, missing_dims="ignore") for name in names
            )
            columns = [_decoded(it.set_dims(sizes).values.ravel()) for it in variables]
            rows = pd.RangeIndex(first, first := first + len(columns[0]))
            yield pd.DataFrame(dict(zip(names, columns, strict=True)), rows)


def _decoded(values: Array) -> Any:
    """Text in netCDF is bytes, padded with spaces."""
    if values.dtype.kind not in "SO":
        return values
    return [it.decode(errors="replace").strip() if isinstance(it, bytes) else it for it in values]


def _plain(column: pd.Series) -> Array:
    return column.to_numpy(str) if column.dtype == "category" else column.to_numpy()


def _as_numbers(column: pd.Series) -> tuple[Array, dict[str, Any]]:
    """In types that classic netCDF has, and with polarity's numbers as in eddies.nc."""
    if column.dtype == "category":
        least, names = -int(column.name == "polarity"), column.cat.categories
        flags = np.arange(least, least + len(names), dtype=np.int8)
        return flags[column.cat.codes], {"flag_values": flags, "flag_meanings": " ".join(names)}
    return column.to_numpy({"b": "i1", "i": "i4", "f": "f4"}[column.dtype.kind]), {}
