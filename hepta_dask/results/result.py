"""The outputs of a run as xarray datasets."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import xarray as xr

from hepta_dask._version import require_known_format
from hepta_dask.errors import InputError
from hepta_dask.products import DATASETS
from hepta_dask.results import exports, period, ragged, single
from hepta_dask.results.criteria import Criteria
from hepta_dask.results.lazy import File
from hepta_dask.results.selection import Selection
from hepta_dask.yamlfile import refuse_unknown_keys, validated

if TYPE_CHECKING:
    from hepta_dask.field.base import Field


class Result:
    """A finished run, or a selection from one. Get one from `track` or `open_run`.

    Its datasets are lazy: values are read from disk when they are used.
    """

    def __init__(self, folder: Path | None, field: "Callable[[], Field]") -> None:
        self.path: Path | None = folder
        """The run folder, or None for a result that is in memory."""
        self._field = field
        self._whole = self
        """The result with no selection."""
        self._selections: list[Selection] = []
        self._files: list[File] = []
        self._undecoded: dict[str, xr.Dataset] = {}
        self._datasets: dict[str, xr.Dataset] = {}
        self._catalogues: dict[str, ragged.Catalogue] = {}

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
        """The eddies, as a contiguous ragged array with a row for each snapshot with a contour."""
        return self._dataset("eddies")

    @property
    def eddy_events(self) -> xr.Dataset:
        """The merges and splits of eddies."""
        return self._dataset("eddy_events")

    @property
    def axes(self) -> xr.Dataset:
        """The vertical axes of a run made by `find_axes`."""
        return self._dataset("axes")

    if not TYPE_CHECKING:  # A type checker would let every misspelt name pass.

        def __getattr__(self, name: str) -> xr.Dataset:
            """The dataset of a product that has no property of its own."""
            if name not in DATASETS:
                raise AttributeError(f"'Result' object has no attribute '{name}'")
            return self._dataset(name)

    def select(self, **criteria: Any) -> "Result":
        """The tracks, eddies or axes that meet all the criteria, each one whole, with their events.

        Nothing is read until a dataset of the selection is used. Limits are included.

        Parameters
        ----------
        kind : {"elliptic", "hyperbolic"}
            Centres or saddles. Every eddy is elliptic.
        polarity : {"cyclonic", "anticyclonic"}
            The sense of rotation.
        min_lifetime, max_lifetime : float or timedelta
            In days. Tracks and eddies each go by their own lifetime.
        min_radius, max_radius : float
            An eddy's mean `speed_radius`, in km. The tracks kept are those that such eddies follow.
        region : (west, east, south, north)
            Keep what has an observation in this box. It may cross the seam, as (170, -170, 0, 40).
        start, end : str or date
            Keep what has an observation in this period (and, at that time, in the region). A day,
            month or year is included whole. Where times are not dates, give numbers.
        track_id, eddy_id, axis_id : int or sequence of int
            An eddy brings the tracks that it follows, and a track the eddies that follow it.
        """
        if "id" in criteria:
            raise InputError(
                "Tracks and eddies have separate ids. Use track_id, eddy_id or axis_id."
            )
        refuse_unknown_keys(criteria, Criteria.model_fields, "Selection")
        checked = validated(Criteria, criteria, "Selection")
        if checked == Criteria():
            return self
        selection = Selection(checked, self._stored, self._whole._stored)
        selection.check("axes" if "axes" in self else "tracks")
        selected = Result(self.path, self._field)
        selected._whole, selected._selections = self._whole, [*self._selections, selection]
        return selected

    def track(self, id: int) -> xr.Dataset:
        """Any track of the run, in memory and along `time`."""
        return single.along_time(single.find(self._catalogue("tracks"), "track", id))

    def eddy(self, id: int, *, contours: bool = False) -> xr.Dataset:
        """Any eddy of the run, in memory and along `time`. Contours add the dimension `vertex`."""
        eddy = self._find_eddy(id)
        return single.along_time(eddy if contours else ragged.without_contours(eddy))

    def parents(self, id: int) -> list[int]:
        """The eddy from which an eddy split, and those that merged into it, in order of time."""
        eddy, events = self._find_eddy(id), self._whole._stored("eddy_events")
        return single.relatives(events, eddy, "child_id", "parent_id")

    def children(self, id: int) -> list[int]:
        """The eddies that split from an eddy, and the one that it merged into, in order of time."""
        eddy, events = self._find_eddy(id), self._whole._stored("eddy_events")
        return single.relatives(events, eddy, "parent_id", "child_id")

    def saddles(self, id: int) -> xr.Dataset:
        """The saddle that bounds an eddy, along `time`, at each snapshot on which one does."""
        tracks, catalogue = self._whole._stored("tracks"), self._catalogue("tracks")
        return single.along_time(single.bounding_saddles(self._find_eddy(id), tracks, catalogue))

    def export(
        self,
        format: exports.FormatName,
        path: str | Path,
        *,
        dataset: exports.DatasetName | None = None,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write one dataset for another tool, in bounded memory, and return what was written.

        Parameters
        ----------
        format : {"parquet", "csv", "geojson", "netcdf", "zarr", "pet", "trajan"}
            "pet" is the atlas of py-eddy-tracker and AVISO. clouddrift reads "netcdf".
        path
            The file, or the folder for "zarr" and "pet". It appears whole or not at all.
        dataset : {"tracks", "events", "eddies", "eddy_events", "axes"}
            By default the tracks (or axes), and the eddies for "pet".
        overwrite
            Whether to replace what is at `path`. A run's own files are never replaced.
        """
        name, paths = self._exported(format, dataset), exports.targets(format, path)
        own = [self.path / f"{output}.nc" for output in DATASETS] if self.path else []
        exports.destination.check(paths, own, overwrite)
        notes = {"hepta_selection": self._selection_text()} if self._selections else {}
        exports.write(format, self._stored(name).assign_attrs(notes), paths, overwrite)
        return paths

    def __contains__(self, name: str) -> bool:
        """Whether the run has this dataset, as in `"eddies" in result`."""
        whole = self._whole
        on_disk = whole.path is not None and (whole.path / f"{name}.nc").exists()
        return name in whole._undecoded or (name in DATASETS and on_disk)

    def load(self) -> Self:
        """Read every dataset into memory, so that the run folder is no longer needed."""
        for name in filter(self.__contains__, DATASETS):
            self._stored(name).load()
            self._datasets.pop(name, None)
            self._dataset(name).load()
        self.close()
        return self

    def close(self) -> None:
        """Close the files. They are opened again if more is read."""
        for file in self._whole._files:
            file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def __repr__(self) -> str:
        if self._selections:  # Counting would read the files.
            return f"{self._whole!r}{self._selection_text()}"
        sizes = [
            f"{ragged.length(self._stored(name)):,} {name.replace('_', ' ')}"
            for name in DATASETS
            if name in self
        ]
        return f"<hepta_dask.Result in {self.path or 'memory'}: {', '.join(sizes)}>"

    def _exported(self, format: str, dataset: str | None) -> str:
        return exports.choose_dataset(format, dataset, list(filter(self.__contains__, DATASETS)))

    def _selection_text(self) -> str:
        return "".join(f".select({selection})" for selection in self._selections)

    def _dataset(self, name: str) -> xr.Dataset:
        if name not in self._datasets:
            self._datasets[name] = period.with_dates(self._stored(name))
        return self._datasets[name]

    def _stored(self, name: str) -> xr.Dataset:
        """A dataset whose times are numbers, as in the file."""
        if name not in self._undecoded:
            if self._selections:
                self._undecoded[name] = self._selections[-1].apply(name, self._stored)
            else:
                self._undecoded[name] = self._open(name)
        return self._undecoded[name]

    def _open(self, name: str) -> xr.Dataset:
        if self.path is None or name not in self:
            raise InputError(f"This run has no {name}. They are made by {DATASETS[name].made_by}.")
        file = File(self.path / f"{name}.nc")
        self._files.append(file)
        dataset = file.dataset()
        require_known_format(int(dataset.attrs.get("hepta_format_version", 0)), file.path)
        return dataset

    def _catalogue(self, name: str) -> ragged.Catalogue:
        whole = self._whole
        if name not in whole._catalogues:
            whole._catalogues[name] = ragged.Catalogue(whole._stored(name))
        return whole._catalogues[name]

    def _find_eddy(self, id: int) -> xr.Dataset:
        return single.find(self._catalogue("eddies"), "eddy", id)
