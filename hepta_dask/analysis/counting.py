"""Counting eddies in the bins of a map."""

from collections.abc import Iterator
from typing import Any, Literal, get_args

import cftime
import numpy as np
import xarray as xr

from hepta_dask.analysis.atlas import Atlas, Series
from hepta_dask.analysis.bins import Bins, bins_for
from hepta_dask.analysis.products import (
    POLARITIES,
    polarity_coordinate,
    polarity_layer,
    product_notes,
)
from hepta_dask.analysis.sightings import Sightings, count_sightings
from hepta_dask.core.arrays import Array, Booleans, Integers, starts_of
from hepta_dask.core.categories import UNSEEN
from hepta_dask.errors import InputError
from hepta_dask.field.dates import DEFAULT_UNITS
from hepta_dask.kernels.analysis.cover import add_cover

Period = Literal["month", "season", "year"]

_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])
_AVERAGED = ("speed_radius", "amplitude", "drift_u", "drift_v")


def census(atlas: Atlas, width: float, by: Period | None) -> xr.Dataset:
    """Only the snapshots of the selected period count, and a selected region frames the map."""
    labels, periods = _periods(atlas, by)
    bins = bins_for(atlas, width, len(POLARITIES) * len(labels))
    steps_of_periods = [np.flatnonzero(periods == n) for n in range(len(labels))]
    sightings = count_sightings(atlas.coverage, bins, steps_of_periods)
    tally = _Tally(atlas, bins, periods, sightings)
    steps = atlas.stored.timeline.steps
    for series in atlas.series(steps[0], steps[-1]):
        tally.add(series)

    snapshots = np.bincount(periods[atlas.chosen])
    days = np.bincount(periods[atlas.chosen], _days_watched(atlas)[atlas.chosen])
    period = by or "period"
    x, y = atlas.geometry.names
    maps = ("polarity", period, y, x)
    variables: dict[str, Any] = {
        name: (maps, values, {"long_name": text, "units": units})
        for name, values, text, units in _maps(tally, sightings, snapshots, days)
    }
    variables["area"] = maps[1:], sightings.area, {"long_name": "area observed", "units": "m2"}
    variables["snapshots"] = period, snapshots, {"long_name": "snapshots counted"}
    variables["days"] = (
        period,
        days,
        {"long_name": "days in which a birth or a death could be seen"},
    )
    coordinates = {"polarity": polarity_coordinate(), period: labels}
    for name, values in zip((x, y), bins.middles, strict=True):
        coordinates[name] = name, values, atlas.dataset[name].attrs
    notes = product_notes("Census of eddies", atlas) | {"bin": bins.width}
    found = xr.Dataset(variables, coordinates, notes)
    return found if by else found.isel(period=0, drop=True)


class _Tally:
    """Sums on (polarity, period, y, x)."""

    def __init__(self, atlas: Atlas, bins: Bins, periods: Integers, sightings: Sightings) -> None:
        self.atlas = atlas
        self._bins = bins
        self._period_of_step = periods
        self._count = len(sightings.area)
        self._gaps = sightings.gaps
        shape = (len(POLARITIES), self._count, *bins.shape)
        counted = ("count", "inside", "births", "deaths", *_AVERAGED)
        self.counts = {name: np.zeros(shape, np.int32) for name in counted}
        self.sums = {name: np.zeros(shape) for name in _AVERAGED}

    def add(self, series: Series) -> None:
        period = self._period_of_step[series["step"]]
        place = self._bins.place(*series.centres)
        layers = polarity_layer(series["polarity"]) * self._count + period
        cells = layers * np.prod(self._bins.shape) + place
        seen = (period >= 0) & (place >= 0)
        self._count_in("count", cells[seen])
        for name in _AVERAGED:
            known = seen & np.isfinite(series[name])
            self._count_in(name, cells[known])
            np.add.at(self.sums[name].ravel(), cells[known], series[name][known].astype(float))
        first = starts_of(series.sizes)
        for name, cause, rows in (
            ("births", "start_cause", first),
            ("deaths", "end_cause", first + series.sizes - 1),
        ):
            in_sight: Booleans = seen[rows] & ~np.isin(series.stored(cause), UNSEEN)
            self._count_in(name, cells[rows[in_sight]])
        rows = np.flatnonzero(period >= 0)
        add_cover(
            self.counts["inside"].reshape(-1, *self._bins.shape),
            layers[rows],
            series["step"][rows].astype(np.int64),
            series.contours("speed", rows),
            self._bins.middles,
            self.atlas.topology,
            self._gaps,
        )

    def _count_in(self, name: str, cells: Integers) -> None:
        np.add.at(self.counts[name].ravel(), cells, np.int32(1))


def _maps(
    tally: _Tally, sightings: Sightings, snapshots: Array, days: Array
) -> Iterator[tuple[str, Array, str, str]]:
    """The name, values, description and units of each map."""

    def ratio(top: Array, bottom: Array) -> Array:
        return (top / np.where(bottom > 0, bottom, np.nan)).astype(np.float32)

    counts = tally.counts
    snapshots = snapshots[:, None, None]
    days = days[:, None, None]
    area = sightings.area
    yield "count", counts["count"], "centres seen, over all snapshots", "1"
    yield "density", ratio(counts["count"], area * snapshots), "centres on a snapshot", "m-2"
    text = "share of snapshots on which the middle of the bin, if observed, is in a speed contour"
    yield "occupancy", ratio(counts["inside"], sightings.snapshots), text, "1"
    for name in _AVERAGED:
        units = "m s-1" if name.startswith("drift") else tally.atlas.dataset[name].attrs["units"]
        yield name, ratio(tally.sums[name], counts[name]), f"mean {name} of the centres seen", units
    for event in ("birth", "death"):
        yield f"{event}s", counts[f"{event}s"], f"{event}s seen", "1"
        yield f"{event}_rate", ratio(counts[f"{event}s"], area * days), f"{event}s", "m-2 day-1"


def _periods(atlas: Atlas, by: str | None) -> tuple[Array, Integers]:
    """The labels of the periods that have snapshots, and the period of each snapshot, or -1."""
    if by not in (None, *get_args(Period)):
        raise InputError(f"A census is by month, season or year, not by {by!r}.")
    if not len(atlas.chosen):
        raise InputError("There is no snapshot to count. If you chose a period, widen it.")
    if by and not atlas.calendar:
        raise InputError(f"This run's times are not dates, so they have no {by}. Leave `by` out.")
    keys = np.zeros(len(atlas.chosen), np.int64)
    if by:
        days = atlas.snapshots.days[atlas.chosen] + 1e-6  # Rounding must not undo a midnight.
        dates = cftime.num2date(days, DEFAULT_UNITS, atlas.calendar)
        keys = np.array([date.year if by == "year" else date.month for date in dates])
    labels, own = np.unique(keys % 12 // 3 if by == "season" else keys, return_inverse=True)
    periods = np.full(len(atlas.snapshots.days), -1)
    periods[atlas.chosen] = own
    return _SEASONS[labels] if by == "season" else labels, periods


def _days_watched(atlas: Atlas) -> Array:
    """Each snapshot's share of the intervals that are no gaps."""
    halves = np.where(atlas.snapshots.gaps, 0.0, np.diff(atlas.snapshots.days)) / 2
    return np.r_[0.0, halves] + np.r_[halves, 0.0]
