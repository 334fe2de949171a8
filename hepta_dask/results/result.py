"""The outputs of a run as xarray datasets."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import xarray as xr

from hepta_dask._version import require_known_format
from hepta_dask.errors import InputError
from hepta_dask.locks import NETCDF_LOCK

if TYPE_CHECKING:
    from hepta_dask.field.base import Field

_MADE_BY = {
    "tracks": "`hepta run`",
    "events": "`hepta run`",
    "eddies": "`hepta eddies RUN`, or `eddies=True`",
    "eddy_events": "`hepta eddies RUN`, or `eddies=True`",
    "axes": "`hepta axes`",
}


class Result:
    """A finished run. Get one from `track` or `open_run`.

    Its datasets are lazy: values are read from disk when they are used.
    """

    def __init__(self, folder: Path, field: "Callable[[], Field]") -> None:
        self.path: Path | None = folder
        """The run folder, or None for a result that is in memory."""
        self._field = field
        self._datasets: dict[str, xr.Dataset] = {}

    @property
    def tracks(self) -> xr.Dataset:
        """The tracks of all stationary points, as a contiguous ragged array."""
        return self._dataset("tracks")

    @property
    def events(self) -> xr.Dataset:
        """The births, deaths, entries and exits of tracks."""
        return self._dataset("events")

    @property
    def eddies(self) -> xr.Dataset:
        """The eddies, as a contiguous ragged array with one observation for each snapshot."""
        return self._dataset("eddies")

    @property
    def eddy_events(self) -> xr.Dataset:
        """The merges and splits of eddies."""
        return self._dataset("eddy_events")

    @property
    def axes(self) -> xr.Dataset:
        """The vertical axes of a run made by `find_axes`."""
        return self._dataset("axes")

    def __contains__(self, name: str) -> bool:
        """Whether the run has this dataset, as in `"eddies" in result`."""
        on_disk = self.path is not None and (self.path / f"{name}.nc").exists()
        return name in self._datasets or (name in _MADE_BY and on_disk)

    def load(self) -> Self:
        """Read every dataset into memory, so that the run folder is no longer needed."""
        for name in filter(self.__contains__, _MADE_BY):
            self._dataset(name).load()
        self.close()
        return self

    def close(self) -> None:
        """Close the files. They are opened again if more is read."""
        with NETCDF_LOCK:
            for dataset in self._datasets.values():
                dataset.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def __repr__(self) -> str:
        sizes = [
            f"{next(iter(self._dataset(name).sizes.values())):,} {name.replace('_', ' ')}"
            for name in _MADE_BY
            if name in self
        ]
        return f"<hepta_dask.Result in {self.path or 'memory'}: {', '.join(sizes)}>"

    def _dataset(self, name: str) -> xr.Dataset:
        if name not in self._datasets:
            if self.path is None or name not in self:
                raise InputError(f"This run has no {name}. They are made by {_MADE_BY[name]}.")
            path = self.path / f"{name}.nc"
            with NETCDF_LOCK:
                dataset = xr.open_dataset(
                    path, engine="netcdf4", decode_timedelta=False, cache=False
                )
            require_known_format(int(dataset.attrs.get("hepta_format_version", 0)), path)
            self._datasets[name] = dataset
        return self._datasets[name]
