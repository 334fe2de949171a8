"""`Result`, the public face of a run's outputs. The work is done in the layers below.

Analyses are imported when they are called, so that opening a run stays quick.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

import xarray as xr

from hepta_dask.analysis.settings import SELECTING_OPTIONS
from hepta_dask.api import keywords
from hepta_dask.api.signatures import with_keywords
from hepta_dask.core.reporting import showing_progress
from hepta_dask.core.yamlfile import refuse_unknown_keys, validated
from hepta_dask.errors import InputError
from hepta_dask.outputs import exports, overview, period, ragged, single
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.outputs.reader import OutputView, RunOutputs
from hepta_dask.products.registry import DATASETS

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from hepta_dask.analysis.comparison import Comparison
    from hepta_dask.field.field import Field


class Result:
    """A finished run, or a selection from one. Get one from `track` or `open_run`.

    Its datasets are lazy: values are read from disk when they are used.
    """

    def __init__(self, folder: Path | None, field: "Callable[[], Field]") -> None:
        self._view = OutputView(RunOutputs(folder, field, DATASETS))
        self._datasets: dict[str, xr.Dataset] = {}

    @property
    def path(self) -> Path | None:
        """The run folder, or None for a result that is in memory."""
        return self._view.path

    @path.setter
    def path(self, folder: Path | None) -> None:
        self._view.outputs.path = folder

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
    def manifolds(self) -> xr.Dataset:
        """The manifolds of saddles from `find_manifolds`, as a ragged array of lines.

        A selection has those of its tracks, on the snapshots of its period.
        """
        return self._dataset("manifolds")

    @property
    def ftle(self) -> xr.Dataset:
        """The Lagrangian maps from `find_ftle`. A selection has its period and region of them."""
        return self._dataset("ftle")

    @property
    def retention(self) -> xr.Dataset:
        """The water that eddies keep, from `find_retention`. It has the rows of `eddies`."""
        return self._dataset("retention")

    @property
    def axes(self) -> xr.Dataset:
        """The vertical axes of a run made by `find_axes`."""
        return self._dataset("axes")

    if not TYPE_CHECKING:  # A type checker would let every misspelt name pass.

        def __getattr__(self, name: str) -> xr.Dataset:
            """Give the dataset of a product that has no property of its own."""
            if name not in DATASETS:
                raise AttributeError(f"'Result' object has no attribute '{name}'")
            return self._dataset(name)

    @with_keywords
    def select(self, **criteria: Unpack[keywords.SelectionOptions]) -> "Result":
        """Select the tracks, eddies or axes that meet all the criteria, whole, with their events.

        Nothing is read until a dataset of the selection is used. Limits are included. Tracks and
        eddies each go by their own lifetime. An eddy brings the tracks that it follows, and a track
        the eddies that follow it. A region may cross the seam, as (170, -170, 0, 40), and with a
        period it must be entered within that. `polygon` also takes a shapely geometry. Where times
        are not dates, `start` and `end` are numbers.

        Returns
        -------
        Result
            With all the same methods, so it can be narrowed further.

        Examples
        --------
        >>> lasting = result.select(polarity="anticyclonic", min_lifetime=7)
        >>> bool(lasting.eddies.lifetime.min() >= 7)
        True
        """
        if "id" in criteria:
            raise InputError(
                "Tracks and eddies have separate ids. Use track_id, eddy_id or axis_id."
            )
        refuse_unknown_keys(criteria, Criteria.model_fields, "Selection")
        checked = validated(Criteria, criteria, "Selection")
        return self if checked == Criteria() else result_of(self._view.select(checked))

    def observations(
        self,
        dataset: str = "eddies",
        time: Any = None,
        *,
        fill: bool = False,
        smooth: float | None = None,
    ) -> "pd.DataFrame":
        """Make a table with a row for each observation, and its trajectory's variables beside it.

        It is in memory, so select from a large run first, or export that as Parquet.

        Parameters
        ----------
        dataset : {"eddies", "tracks", "axes", "events", "eddy_events"}
        time : str or date
            Give only the snapshot of this date, or the nearest.
        fill, smooth
            As for `eddy`.

        Returns
        -------
        pandas.DataFrame
            Lengths are in metres, speeds in m/s and lifetimes in days.

        Examples
        --------
        >>> day = result.observations(time="2020-01-05")
        >>> day[["id", "lon", "lat", "polarity", "speed_radius"]].shape[1], day.time.nunique()
        (5, 1)
        """
        from hepta_dask.analysis import tables

        return tables.observations(self._view, dataset, time, fill, smooth)

    def track(self, id: int) -> xr.Dataset:
        """Read one track.

        Parameters
        ----------
        id
            The id of any track of the run, selected or not.

        Returns
        -------
        xarray.Dataset
            In memory and along `time`, with the track's own variables as scalars.

        Examples
        --------
        >>> result.track(0).lon.dims
        ('time',)
        """
        return single.along_time(self._view.track(id))

    def eddy(
        self, id: int, *, contours: bool = False, fill: bool = False, smooth: float | None = None
    ) -> xr.Dataset:
        """Read any eddy of the run, along `time` and with its `drift_u` and `drift_v`.

        Parameters
        ----------
        id
            The id of any eddy of the run, selected or not.
        contours
            Whether to give its contours too, along the dimension `vertex`.
        fill
            Whether to give a row for every snapshot of its life. Interpolated ones are `filled`.
        smooth
            The width in days of a window over which its position and its measures are smoothed.

        Returns
        -------
        xarray.Dataset
            Lengths are in metres, and speeds in m/s.

        Examples
        --------
        >>> result.eddy(0, fill=True, smooth=5).speed_radius.units
        'm'
        """
        from hepta_dask.analysis.tables import one_eddy

        eddy = self._view.eddy(id)
        eddy = eddy if contours else ragged.without_contours(eddy)
        return single.along_time(one_eddy(self._view, eddy, fill, smooth))

    def parents(self, id: int) -> list[int]:
        """List the eddy from which an eddy split, and those that merged into it.

        Parameters
        ----------
        id
            The id of an eddy.

        Returns
        -------
        list of int
            Their ids, in order of time.

        Examples
        --------
        >>> all(0 in result.children(parent) for parent in result.parents(0))
        True
        """
        events = self._view.holding("eddies", id).dataset("eddy_events")
        return single.relatives(events, self._view.eddy(id), "child_id", "parent_id")

    def children(self, id: int) -> list[int]:
        """List the eddies that split from an eddy, and the one that it merged into.

        Parameters
        ----------
        id
            The id of an eddy.

        Returns
        -------
        list of int
            Their ids, in order of time.

        Examples
        --------
        >>> all(0 in result.parents(child) for child in result.children(0))
        True
        """
        events = self._view.holding("eddies", id).dataset("eddy_events")
        return single.relatives(events, self._view.eddy(id), "parent_id", "child_id")

    def saddles(self, id: int) -> xr.Dataset:
        """Read the saddle that bounds an eddy, at each snapshot on which one does.

        Parameters
        ----------
        id
            The id of an eddy.

        Returns
        -------
        xarray.Dataset
            The variables of `tracks`, along `time`.

        Examples
        --------
        >>> result.saddles(0).lon.dims
        ('time',)
        """
        view = self._view
        found = single.bounding_saddles(view.eddy(id), view.whole.dataset("tracks"), view.track)
        return single.along_time(found)

    def advect(
        self, lon: Any, lat: Any, start: Any, days: Any, *, filtered_flow: bool = False
    ) -> xr.Dataset:
        """Carry particles through the run's input, in this process.

        Parameters
        ----------
        lon, lat : float or array
            Where they start, or x and y on a Cartesian grid. Arrays are flattened.
        start : str or date
            When. A day, month or year that has snapshots stands for the first of them.
        days : float or timedelta
            For how long they travel. Negative days go back.
        filtered_flow
            In a run with `high_pass`, carry them in the filtered flow, and not in the whole one.

        Returns
        -------
        xarray.Dataset
            `lon` and `lat` on (particle, time): at the start, on each snapshot and at the end.
            They are NaN once a particle has stopped at the coast, the domain's edge or a gap.
            Its `fate` says which, `days` when, and `last_lon` and `last_lat` where.

        Examples
        --------
        >>> paths = result.advect(lon=[150, 151], lat=[34, 34], start="2020-01-02", days=3)
        >>> dict(paths.lon.sizes)
        {'particle': 2, 'time': 4}
        """
        from hepta_dask.products.transport.advection import advect

        field = self._view.outputs.field
        return advect(field if filtered_flow else field.without_high_pass(), lon, lat, start, days)

    def census(
        self,
        bin: float = 1,
        by: Literal["month", "season", "year"] | None = None,
        *,
        fill: bool = False,
        smooth: float | None = None,
    ) -> xr.Dataset:
        """Map on (polarity, lat, lon) how many eddies there are, their size, births and deaths.

        A selected region frames the maps, and only the snapshots of a selected period count.

        Parameters
        ----------
        bin
            The width of a bin: in degrees, or in metres on a Cartesian grid.
        by
            Adds this dimension, with maps for each month, season or year.
        fill, smooth
            As for `eddy`.

        Returns
        -------
        xarray.Dataset
            `count`, `occupancy`, `births` and `deaths`, and means of `speed_radius` (m),
            `amplitude`, `drift_u` and `drift_v` (m/s).

        Examples
        --------
        >>> result.census(bin=2).occupancy.dims
        ('polarity', 'lat', 'lon')
        """
        from hepta_dask.analysis.atlas import Atlas
        from hepta_dask.analysis.census import take_census

        return take_census(Atlas(self._view, fill, smooth), bin, by)

    @with_keywords
    def colocate(
        self,
        points: Any,
        *,
        fill: bool = False,
        smooth: float | None = None,
        **options: Unpack[keywords.PointOptions],
    ) -> Any:
        """Find the eddy that each point is in, and its place there.

        Parameters
        ----------
        points : DataFrame, Dataset or path
            With a longitude, a latitude and a time. A path is CSV, Parquet, netCDF or Zarr. Where
            it leaves something open, an error names the option that settles it.
        fill, smooth
            As for `eddy`.

        Returns
        -------
        pandas.DataFrame or xarray.Dataset
            The points in their order, with `eddy_id` (-1 for none), `polarity`, `zone`, `east` and
            `north` (in speed radii), `age` (days) and `covered`. A Dataset or a netCDF file gives
            a Dataset.

        Examples
        --------
        >>> casts = result.observations(time="2020-01-05")[["time", "lon", "lat"]].head(2)
        >>> list(result.colocate(casts).zone)
        ['core', 'core']
        """
        from hepta_dask.analysis.atlas import Atlas
        from hepta_dask.analysis.colocation import colocate_points

        given, answers = colocate_points(Atlas(self._view, fill, smooth), points, options)
        return given.joined(answers)

    @with_keywords
    def composite(
        self,
        field: Any,
        variable: str | None = None,
        *,
        output: str | Path | None = None,
        overwrite: bool = False,
        fill: bool = False,
        smooth: float | None = None,
        client: "Client | None" = None,
        **options: Unpack[keywords.CompositeOptions],
    ) -> xr.Dataset:
        """Map the `mean`, `std` and `count` of a scalar round eddies, on (polarity, north, east).

        Along `obs` are each observation's `inside_mean` and `anomaly`.

        Parameters
        ----------
        field, variable
            A DataArray, or any input of `track` and the name of the scalar in it. It has a grid
            and times of its own, and may have gaps. `region`, `start` and `end` select eddies.
        output, overwrite
            A netCDF file to write, or a run folder (a name with no suffix). The result is then read
            lazily, and the same call resumes an unfinished one.
        fill, smooth
            As for `eddy`.
        client
            A Dask client to use and leave open. By default a long task starts its own cluster.

        Returns
        -------
        xarray.Dataset
            In the scalar's units, with `north` and `east` in speed radii.

        Examples
        --------
        >>> result.composite(ocean.adt, anomaly=True)["mean"].dims
        ('polarity', 'north', 'east')
        """
        from hepta_dask.analysis.atlas import Atlas
        from hepta_dask.api.composites import CompositeRequest

        others: dict[str, Any] = dict(options)
        selected = self.select(**{name: others.pop(name, None) for name in SELECTING_OPTIONS})
        atlas = Atlas(selected._view, fill, smooth)
        request = CompositeRequest(atlas, field, variable, others)
        with showing_progress() as bars:
            return request.compute(output, overwrite, client, bars)

    def compare(self, other: "Result") -> "Comparison":
        """Score these eddies against another result's, on the snapshots that both have.

        Parameters
        ----------
        other
            Any result with eddies, such as one from `import_atlas`.

        Returns
        -------
        Comparison
            With `scores`, a dictionary, and `pairs`, a table of the ids that match.

        Examples
        --------
        >>> pairs = result.compare(result).pairs
        >>> len(pairs) == result.eddies.sizes["trajectory"]
        True
        """
        from hepta_dask.analysis import comparison
        from hepta_dask.analysis.atlas import Atlas

        return comparison.compare(Atlas(self._view), Atlas(view_of(other)))

    def export(
        self,
        format: exports.FormatName,
        path: str | Path,
        *,
        dataset: str | None = None,
        overwrite: bool = False,
        fill: bool = False,
        smooth: float | None = None,
    ) -> list[Path]:
        """Write one dataset for another tool, in bounded memory, and return what was written.

        Parameters
        ----------
        format : {"parquet", "csv", "geojson", "netcdf", "zarr", "pet", "trajan"}
            "pet" is the atlas of py-eddy-tracker and AVISO. clouddrift reads "netcdf".
        path
            The file, or the folder for "zarr" and "pet". It appears whole or not at all.
        dataset : {"tracks", "events", "eddies", "eddy_events", "axes", "manifolds", "retention"}
            By default the tracks (or axes), and the eddies for "pet".
        overwrite
            Whether to replace what is at `path`. A run's own files are never replaced.
        fill, smooth
            As for `eddy`. With either, the eddies are exported, and their drift with them.

        Returns
        -------
        list of Path
            What was written.

        Examples
        --------
        >>> [path.name for path in result.export("csv", "eddies.csv", dataset="eddies")]
        ['eddies.csv']
        """
        from hepta_dask.analysis.tables import completed

        view = self._view
        wanted = dataset or ("eddies" if fill or smooth else None)
        name = exports.choose_dataset(format, wanted, view.main, DATASETS)
        paths = exports.targets(format, path)
        exports.destination.check(paths, view.files, overwrite)
        content = completed(view, name, fill, smooth).assign_attrs(view.selection_attrs)
        exports.write(format, content, paths, overwrite)
        return paths

    def __contains__(self, name: str) -> bool:
        """Tell whether the run has this dataset, as in `"eddies" in result`."""
        return name in self._view

    def load(self) -> Self:
        """Read every dataset into memory, so that the run folder is no longer needed.

        A selection then still needs the folder for the tracks and eddies that it leaves out.

        Returns
        -------
        Result
            This one.

        Examples
        --------
        >>> "tracks" in hepta.open_run(result).load()
        True
        """
        self._view.load()
        for name in self._view.names:
            self._datasets.pop(name, None)
            self._dataset(name).load()
        self.close()
        return self

    def close(self) -> None:
        """Close the files. They are opened again if more is read.

        Examples
        --------
        >>> result.close()
        """
        self._view.outputs.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def __repr__(self) -> str:
        return overview.as_text(self._view)

    def _repr_html_(self) -> str:
        return overview.as_html(self._view)

    def _dataset(self, name: str) -> xr.Dataset:
        if name not in self._datasets:
            self._datasets[name] = period.with_dates(self._view.dataset(name))
        return self._datasets[name]


def result_of(view: OutputView) -> Result:
    """Put the public face on a view of outputs. It is no part of the public API."""
    result = Result(view.path, lambda: view.outputs.field)
    result._view = view
    return result


def view_of(result: Result) -> OutputView:
    """Return what lies behind a result. It is no part of the public API."""
    if not isinstance(result, Result):
        raise InputError(
            f"A Result is needed here, not a {type(result).__name__}. Get one from "
            "`hepta_dask.open_run`, and narrow it with its `select`."
        )
    return result._view
