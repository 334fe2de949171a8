"""Counting eddies in the bins of a map, and how much of each bin was observed."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args

import cftime
import numpy as np
import xarray as xr

from hepta_dask.analysis.atlas import Atlas, Series
from hepta_dask.analysis.bins import Bins, bins_for
from hepta_dask.analysis.output import (
    POLARITIES,
    global_attrs,
    polarity_coordinate,
    polarity_layer,
)
from hepta_dask.core.arrays import Array, Floats, Integers, starts_of
from hepta_dask.core.categories import UNSEEN
from hepta_dask.errors import InputError
from hepta_dask.field.dates import DEFAULT_UNITS
from hepta_dask.kernels.analysis.cover import Gaps, add_cover
from hepta_dask.outputs.domain import Coverage

Period = Literal["month", "season", "year"]

_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])
_AVERAGED = ("speed_radius", "amplitude", "drift_u", "drift_v")

_PROBES = 1_000_000
"""About so many places, over all the bins, stand for their areas."""
_MOST_PROBES_ACROSS = 32


class Sightings(NamedTuple):
    """How much of each bin was observed. The two arrays are on (period, y, x)."""

    area: Floats
    """The mean area observed."""
    snapshots: Array
    """The number on which the middle of the bin was observed."""
    gaps: Gaps


def take_census(atlas: Atlas, width: float, by: Period | None) -> xr.Dataset:
    """Map the eddies in bins of some width, for each polarity and for each period.

    Only the snapshots of the selected period count, and a selected region frames the map.
    """
    labels, period_of_step = _periods(atlas, by)
    bins = bins_for(atlas, width, len(POLARITIES) * len(labels))
    steps_of_periods = [np.flatnonzero(period_of_step == n) for n in range(len(labels))]
    sightings = count_sightings(atlas.coverage, bins, steps_of_periods)
    tally = _Tally(atlas, bins, period_of_step, sightings)
    steps = atlas.chosen
    for series in atlas.series(steps[0], steps[-1]):
        tally.add(series)
    snapshots = np.bincount(period_of_step[steps])
    days = np.bincount(period_of_step[steps], _days_watched(atlas)[steps])

    period = by or "period"
    x, y = atlas.geometry.names
    variables: dict[str, Any] = {
        name: (("polarity", period, y, x), values, {"long_name": text, "units": units})
        for name, values, text, units in _maps(tally, sightings, snapshots, days)
    }
    variables |= {
        "area": ((period, y, x), sightings.area, {"long_name": "area observed", "units": "m2"}),
        "snapshots": (period, snapshots, {"long_name": "snapshots counted"}),
        "days": (period, days, {"long_name": "days in which a birth or a death could be seen"}),
    }
    coordinates = {"polarity": polarity_coordinate(), period: labels}
    for name, values in zip((x, y), bins.middles, strict=True):
        coordinates[name] = name, values, atlas.dataset[name].attrs
    attrs = global_attrs("Census of eddies", atlas) | {"bin": bins.width}
    census = xr.Dataset(variables, coordinates, attrs)
    return census if by else census.isel(period=0, drop=True)


class _Tally:
    """Counts and sums on (polarity, period, y, x)."""

    def __init__(
        self, atlas: Atlas, bins: Bins, period_of_step: Integers, sightings: Sightings
    ) -> None:
        self.atlas = atlas
        self._bins = bins
        self._period_of_step = period_of_step
        self._periods = len(sightings.area)
        self._gaps = sightings.gaps
        shape = (len(POLARITIES), self._periods, *bins.shape)
        counted = ("count", "inside", "births", "deaths", *_AVERAGED)
        self.counts = {name: np.zeros(shape, np.int32) for name in counted}
        self.sums = {name: np.zeros(shape) for name in _AVERAGED}

    def add(self, series: Series) -> None:
        """Count the centres, the births, the deaths and the contours of some eddies."""
        period = self._period_of_step[series["step"]]
        bin_of_row = self._bins.index_of(*series.centres)
        layers = polarity_layer(series["polarity"]) * self._periods + period
        cells = layers * np.prod(self._bins.shape) + bin_of_row  # In the flattened arrays.
        seen = (period >= 0) & (bin_of_row >= 0)

        self._count_in("count", cells[seen])
        for name in _AVERAGED:
            known = seen & np.isfinite(series[name])
            self._count_in(name, cells[known])
            np.add.at(self.sums[name].ravel(), cells[known], series[name][known].astype(float))

        first = starts_of(series.sizes)
        last = first + series.sizes - 1
        for name, cause, rows in (("births", "start_cause", first), ("deaths", "end_cause", last)):
            in_sight = seen[rows] & ~np.isin(series.read(cause), UNSEEN)
            self._count_in(name, cells[rows[in_sight]])

        rows = np.flatnonzero(period >= 0)  # A contour may reach into the map from outside.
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
    """Yield the name, values, description and units of each map."""
    counts = tally.counts
    area_snapshots = sightings.area * snapshots[:, None, None]
    area_days = sightings.area * days[:, None, None]
    yield "count", counts["count"], "centres seen, over all snapshots", "1"
    yield "density", _ratio(counts["count"], area_snapshots), "centres on a snapshot", "m-2"
    text = "share of snapshots on which the middle of the bin, if observed, is in a speed contour"
    yield "occupancy", _ratio(counts["inside"], sightings.snapshots), text, "1"
    for name in _AVERAGED:
        units = "m s-1" if name.startswith("drift") else tally.atlas.dataset[name].attrs["units"]
        mean = _ratio(tally.sums[name], counts[name])
        yield name, mean, f"mean {name} of the centres seen", units
    for event in ("birth", "death"):
        count = counts[f"{event}s"]
        yield f"{event}s", count, f"{event}s seen", "1"
        yield f"{event}_rate", _ratio(count, area_days), f"{event}s", "m-2 day-1"


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with NaN where nothing was observed."""
    return (top / np.where(bottom > 0, bottom, np.nan)).astype(np.float32)


def _periods(atlas: Atlas, by: str | None) -> tuple[Array, Integers]:
    """Label the periods that have snapshots, and give the period of each step, or -1."""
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
    if by == "season":
        keys = keys % 12 // 3  # December goes with January and February.
    labels, own = np.unique(keys, return_inverse=True)
    periods = np.full(len(atlas.snapshots.days), -1)
    periods[atlas.chosen] = own
    return _SEASONS[labels] if by == "season" else labels, periods


def _days_watched(atlas: Atlas) -> Array:
    """Give each snapshot its half of the intervals beside it that are no gaps, in days."""
    halves = np.where(atlas.snapshots.gaps, 0.0, np.diff(atlas.snapshots.days)) / 2
    return np.r_[0.0, halves] + np.r_[halves, 0.0]


def count_sightings(coverage: Coverage, bins: Bins, periods: list[Integers]) -> Sightings:
    """Measure how much of each bin was observed, given the steps of each period."""
    middles = coverage.cells_of(*np.meshgrid(*bins.middles))
    probes, weights = _probe(coverage, bins)
    shares = np.empty((len(periods), *bins.shape))
    snapshots = np.empty(shares.shape, np.int32)
    for period, steps in enumerate(periods):
        seen = np.zeros(math.prod(coverage.grid.cells) + 1, np.int32)
        for alike, cells in coverage.maps(steps.tolist()):
            np.add(seen, len(alike), out=seen, where=cells)
        snapshots[period] = seen[middles]
        # Add up the probes of each bin, each with its weight.
        shares[period] = np.einsum("jaib,ja->ji", seen[probes], weights) / len(steps)
    if coverage.estimated:  # Its outline is a guess, which says only whether a bin is far away.
        shares = (shares > 0).astype(float)
        snapshots[:] = shares * np.array([len(steps) for steps in periods])[:, None, None]
    gaps = _gaps(coverage, middles, snapshots.sum(axis=0), np.sort(np.concatenate(periods)))
    return Sightings(shares * bins.areas, snapshots, gaps)


def _probe(coverage: Coverage, bins: Bins) -> tuple[Integers, Floats]:
    """Lay a lattice of places in each bin.

    Returns their cells on (y, row in the bin, x, column in the bin), and the share of the bin's
    area that each stands for on (y, row in the bin).
    """
    rows, columns = bins.shape
    across = int(np.clip(math.sqrt(_PROBES / (rows * columns)), 1, _MOST_PROBES_ACROSS))
    parts = (np.arange(across) + 0.5) / across
    x = (bins.x[:-1, None] + np.diff(bins.x)[:, None] * parts).ravel()
    y = (bins.y[:-1, None] + np.diff(bins.y)[:, None] * parts).ravel()
    cells = coverage.cells_of(*np.meshgrid(x, y)).reshape(rows, across, columns, across)
    weights = np.cos(np.radians(y)) if bins.geometry.geographic else np.ones(len(y))
    weights = weights.reshape(rows, across)
    return cells, weights / (weights.sum(axis=1, keepdims=True) * across)


def _gaps(coverage: Coverage, middles: Integers, snapshots: Array, steps: Integers) -> Gaps:
    """Record on which steps the middles were observed that were so only part of the time."""
    partly = (snapshots > 0) & (snapshots < len(steps))
    slots = np.full(middles.shape, -1, np.int64)
    slots[partly] = np.arange(np.count_nonzero(partly))
    wanted = middles[partly]
    bits = np.zeros((steps[-1] + 1, math.ceil(len(wanted) / 8)), np.uint8)
    if len(wanted):
        for alike, cells in coverage.maps(steps.tolist()):
            bits[alike] = np.packbits(cells[wanted], bitorder="little")
    return Gaps(slots, bits)
