"""Which eddy each of some points is in, and where in it.

The points are regrouped by time, each group meets the eddies of its own snapshots, and the answers
are regrouped by the points' order. So time is linear in both, and memory is bounded.
"""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points.base import Points, Positions
from hepta_dask.analysis.series import Series
from hepta_dask.analysis.spill import Spill
from hepta_dask.arrays import Booleans, Integers, Records
from hepta_dask.field.locator import Locator
from hepta_dask.kernels.analysis.polygons import Box
from hepta_dask.kernels.analysis.search import Centres, PointIndex, find_inside
from hepta_dask.wording import counted

logger = logging.getLogger("hepta_dask")

GROUP_POINTS = 2**17
_BANDS = 256

_POINT = [
    ("batch", "i4"),
    ("row", "i4"),
    ("snapshot", "i4"),
    ("x", "f8"),
    ("y", "f8"),
    ("lag", "f8"),
]
_MEASURES = ("east", "north", "age")
_ANSWER = [("row", "i4"), ("eddy_id", "i8"), ("polarity", "i1"), ("zone", "i1")] + [
    (name, "f4") for name in _MEASURES
]


def colocate(atlas: Atlas, points: Points) -> Iterator[pd.DataFrame]:
    """For each batch of the points, the columns that are added to it."""
    sizes, missed = [], np.zeros(3, np.int64)
    locator = Locator(atlas.surface.grid) if atlas.surface.grid else None
    with Spill(_POINT) as by_time, Spill(_ANSWER) as by_batch:
        for batch, given in enumerate(points.positions(atlas)):
            snapshots, reasons = _cover(atlas, locator, given)
            missed += [np.count_nonzero(reason) for reason in reasons]
            sizes.append(len(snapshots))
            if np.any(snapshots >= 0):
                lag = given.days - atlas.snapshots.days[snapshots]
                place = {"batch": batch, "row": np.arange(len(lag)), "snapshot": snapshots}
                by_time.add(snapshots, x=given.x, y=given.y, lag=lag, **place)
        _warn(atlas, sum(sizes), missed)
        for group in by_time.groups(GROUP_POINTS):
            search = _Search(atlas, group)
            answers = search.answers()
            by_batch.add(search.points["batch"], **{name: answers[name] for name, _ in _ANSWER})
        for batch, size in enumerate(sizes):
            yield _columns(by_batch.read(range(batch, batch + 1)), size)


def _cover(
    atlas: Atlas, locator: Locator | None, given: Positions
) -> tuple[Integers, list[Booleans]]:
    """Each point's snapshot or -1, and which points have none for each of the three reasons."""
    unknown = ~np.isfinite(given.x + given.y + given.days)
    snapshots = np.where(unknown, -1, atlas.snapshot_at(given.days))
    untimely, abroad = ~unknown & (snapshots < 0), np.zeros(len(unknown), bool)
    if locator:
        abroad = (snapshots >= 0) & np.isnan(locator.locate(given.x, given.y)[0])
    return np.where(abroad, -1, snapshots), [unknown, untimely, abroad]


def _warn(atlas: Atlas, total: int, missed: Integers) -> None:
    reasons = (
        "without a time or a position",
        f"at a time with no snapshot (they run from {atlas.stored.timeline.span()})",
        "outside the domain",
    )
    if missed.any():
        parts = ", ".join(f"{n:,} {why}" for n, why in zip(missed, reasons, strict=True) if n)
        logger.warning("Of %s, some have `covered` false: %s.", counted(total, "point"), parts)


class _Search:
    """A group of points, and the best eddy for each of them so far."""

    def __init__(self, atlas: Atlas, points: Records) -> None:
        self._atlas, self._first = atlas, int(points["snapshot"].min())
        for name, period in zip("xy", atlas.surface.periods, strict=True):
            points[name] = points[name] % period if period else points[name]
        x, y = points["x"], points["y"]
        box = Box(x.min(), x.max(), y.min(), y.max() + 1e-6 * (1 + np.ptp(y)))
        count = int(points["snapshot"].max()) - self._first + 1
        bands = int(np.clip(len(points) // count, 1, _BANDS))
        band = ((y - box.south) * (bands / (box.north - box.south))).astype(np.int64)
        keys = (points["snapshot"] - self._first) * np.int64(bands + 1) + band
        order = np.argsort(x)
        self.points = points = points.take(order[np.argsort(keys[order], kind="stable")])
        sizes = np.bincount(keys, minlength=count * (bands + 1))
        starts = (np.cumsum(sizes) - sizes).reshape(count, -1)
        x, y, lag = (np.ascontiguousarray(points[name]) for name in ("x", "y", "lag"))
        self._index = PointIndex(x, y, lag, starts, box, float(np.abs(lag).max()))
        self._best = _unanswered(len(points))
        self._best["row"] = points["row"]

    def answers(self) -> Records:
        """One for each of `points`."""
        atlas, wanted = self._atlas, np.unique(self.points["snapshot"])
        steps = np.flatnonzero(np.isin(atlas.places, wanted))
        snapshot_of = np.full(len(atlas.places), -1)
        snapshot_of[steps] = atlas.places[steps] - self._first
        for series in atlas.series(steps[0], steps[-1]):
            snapshots = snapshot_of[series["step"]]
            if len(rows := np.flatnonzero(snapshots >= 0)):
                self._meet(series, snapshots, rows)
        return self._best

    def _meet(self, series: Series, snapshots: Integers, rows: Integers) -> None:
        (before, after), own = series.neighbours, np.arange(len(series))
        # At either end of its life, an eddy goes on as it moves on the other side.
        before, after = (
            np.where(before == own, after, before),
            np.where(after == own, before, after),
        )
        x, y, days = (np.array(it, float) for it in (*series.centres, series.days))
        centres, topology = (
            Centres(x, y, days, snapshots, before, after),
            self._atlas.surface.topology,
        )
        contours = series.contours("speed", rows), series.contours("effective", rows)
        hits = np.empty((len(self.points), 3), np.int64)
        while (count := find_inside(self._index, centres, rows, contours, topology, hits)) > len(
            hits
        ):
            hits = np.empty((count, 3), np.int64)
        points, rows, zones = hits[:count].T
        self._keep_better(points, self._describe(series, centres, points, rows, zones))

    def _describe(
        self, series: Series, centres: Centres, points: Integers, rows: Integers, zones: Integers
    ) -> Records:
        index, offsets, (x, y, days, *_) = self._index, self._atlas.surface.offsets, centres
        lag = index.lag[points]
        others = np.where(lag > 0, centres.after[rows], centres.before[rows])
        fraction = lag / np.where(others == rows, np.inf, days[others] - days[rows])
        away = np.array(offsets(index.x[points], index.y[points], x[rows], y[rows]))
        away -= fraction * np.array(offsets(x[others], y[others], x[rows], y[rows]))
        ends = np.cumsum(series.sizes)
        eddies = np.searchsorted(ends, rows, side="right")
        found = self._best.take(points)
        found["east"], found["north"] = away / series["speed_radius"][rows]
        found["eddy_id"], found["polarity"] = (
            series.stored(it)[eddies] for it in ("id", "polarity")
        )
        found["zone"] = zones
        found["age"] = np.maximum(days[rows] + lag - days[(ends - series.sizes)[eddies]], 0.0)
        return found

    def _keep_better(self, points: Integers, found: Records) -> None:
        """A core outranks a rim. Then the nearer centre does, in speed radii."""
        points, found = np.r_[points, points], np.concatenate([self._best.take(points), found])
        order = np.lexsort((np.hypot(found["east"], found["north"]), -found["zone"], points))
        winners = order[np.flatnonzero(np.diff(points[order], prepend=-1))]
        self._best[points[winners]] = found.take(winners)


def _unanswered(count: int) -> Records:
    answers = np.zeros(count, _ANSWER)
    answers["eddy_id"] = -1
    for name in _MEASURES:
        answers[name] = np.nan
    return answers


def _columns(found: Records, size: int) -> pd.DataFrame:
    answers, covered = _unanswered(size), np.zeros(size, bool)
    answers[found["row"]], covered[found["row"]] = found, True
    names = pd.Categorical.from_codes
    return pd.DataFrame(
        {
            "eddy_id": answers["eddy_id"],
            "polarity": names(answers["polarity"] + 1, ["anticyclonic", "none", "cyclonic"]),
            "zone": names(answers["zone"], ["outside", "rim", "core"]),
            **{name: answers[name] for name in _MEASURES},
            "covered": covered,
        }
    )
