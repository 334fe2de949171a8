"""Which eddy each of some points is in, and where in it.

The points are sorted by time and place on disk, the eddies pass by once, and what they hold is
regrouped by the points' order. So time is linear in both, and memory is bounded.
"""

import logging
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.point_index import POINT, SortedPoints
from hepta_dask.analysis.points.base import PointPositions, Points
from hepta_dask.analysis.series import Series
from hepta_dask.analysis.spill import Spill
from hepta_dask.arrays import Array, Booleans, Integers, Records, starts_of
from hepta_dask.field.locator import Locator
from hepta_dask.kernels.analysis.search import Centres, ContourPair, find_inside
from hepta_dask.wording import counted

logger = logging.getLogger("hepta_dask")

MAPPED_POINTS = 2**19
"""Eddies meet the snapshots of about so many points at a time, since each takes memory."""
MOST_HITS = 2**16
"""So many pairs of a point and an eddy are described at once."""

_MEASURES = ("east", "north", "age")
_ANSWER = [("row", "i8"), ("eddy_id", "i8"), ("polarity", "i1"), ("zone", "i1")] + [
    (name, "f4") for name in _MEASURES
]


def colocate(atlas: Atlas, points: Points) -> Iterator[pd.DataFrame]:
    """For each batch of the points, the columns that are added to it."""
    edges, covered, missed = [0], [], np.zeros(3, np.int64)
    locator = Locator(atlas.surface.grid) if atlas.surface.grid else None
    with Spill(POINT) as by_time, Spill(_ANSWER) as by_batch:
        for given in points.positions():
            snapshots, reasons = _cover(atlas, locator, given)
            missed += [np.count_nonzero(reason) for reason in reasons]
            edges.append(edges[-1] + len(snapshots))
            covered.append(np.packbits(snapshots >= 0))
            if np.any(snapshots >= 0):
                x, y = (
                    it % n if n else it
                    for it, n in zip(given[:2], atlas.surface.periods, strict=True)
                )
                lag, rows = given.days - atlas.snapshots.days[snapshots], np.arange(*edges[-2:])
                by_time.add(snapshots, x=x, y=y, lag=lag, row=rows, snapshot=snapshots)
        _warn(atlas, edges[-1], missed)
        for found in _search(atlas, by_time) if by_time.counts.any() else ():
            by_batch.add(np.searchsorted(edges, found["row"], side="right") - 1, **found)
        for batch, (first, stop) in enumerate(pairwise(edges)):
            table = _best(by_batch.read(range(batch, batch + 1)), range(first, stop))
            yield table.assign(covered=np.unpackbits(covered[batch], count=stop - first) > 0)


def _cover(
    atlas: Atlas, locator: Locator | None, given: PointPositions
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
        f"at a time with no snapshot (the snapshots run from {atlas.stored.timeline.span()})",
        "outside the domain",
    )
    if missed.any():
        parts = ", ".join(f"{n:,} {why}" for n, why in zip(missed, reasons, strict=True) if n)
        logger.warning("Of %s, some have `covered` false: %s.", counted(total, "point"), parts)


def _search(atlas: Atlas, by_time: Spill) -> Iterator[dict[str, Array]]:
    """The columns of an answer for every pair of a point and an eddy that holds it."""
    has_points = np.isin(atlas.places, np.flatnonzero(by_time.counts))
    steps, hits = np.flatnonzero(has_points), np.empty((MOST_HITS, 3), np.int64)
    block_of, topology = np.cumsum(by_time.counts) // MAPPED_POINTS, atlas.surface.topology
    with SortedPoints(by_time, len(atlas.snapshots.days)) as on_disk:
        for series in atlas.series(steps[0], steps[-1]):
            rows, centres = np.flatnonzero(has_points[series["step"]]), _centres(series, atlas)
            contours = ContourPair(
                rows, *(series.contours(it, rows) for it in ("speed", "effective"))
            )
            blocks = block_of[centres.snapshot[rows]]
            pending = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
            while pending:
                (points, index), chosen = on_disk.mapped(), pending.pop()
                count = find_inside(index, centres, contours, chosen, topology, hits)
                if count <= len(hits):
                    which, rows, zones = hits[:count].T
                    yield _describe(atlas, series, centres, points.take(which), rows) | {
                        "zone": zones
                    }
                elif len(chosen) > 1:
                    pending += np.array_split(chosen, min(2 * count // len(hits), len(chosen)))
                else:
                    hits, pending = np.empty((count, 3), np.int64), [*pending, chosen]


def _centres(series: Series, atlas: Atlas) -> Centres:
    """At either end of its life, an eddy goes on as it moves on the other side."""
    (before, after), own = series.neighbours, np.arange(len(series))
    before, after = np.where(before == own, after, before), np.where(after == own, before, after)
    x, y, days = (np.array(it, float) for it in (*series.centres, series.days))
    return Centres(x, y, days, atlas.places[series["step"]], before, after)


def _describe(
    atlas: Atlas, series: Series, centres: Centres, points: Records, rows: Integers
) -> dict[str, Array]:
    offsets, lag, (x, y, days, *_) = atlas.surface.offsets, points["lag"], centres
    others = np.where(lag > 0, centres.after[rows], centres.before[rows])
    fraction = lag / np.where(others == rows, np.inf, days[others] - days[rows])
    away = np.array(offsets(points["x"], points["y"], x[rows], y[rows]))
    away -= fraction * np.array(offsets(x[others], y[others], x[rows], y[rows]))
    east, north = away / series["speed_radius"][rows]
    births = np.repeat(days[starts_of(series.sizes)], series.sizes)
    return {
        "row": points["row"],
        "eddy_id": series["id"][rows],
        "polarity": series["polarity"][rows],
        "east": east,
        "north": north,
        "age": np.maximum(days[rows] + lag - births[rows], 0.0),
    }


def _best(found: Records, rows: range) -> pd.DataFrame:
    """Where eddies overlap, a core outranks a rim. Then the nearer centre does, in speed radii."""
    answers = np.zeros(len(rows), _ANSWER)
    answers["eddy_id"] = -1
    for name in _MEASURES:
        answers[name] = np.nan
    order = np.lexsort((np.hypot(found["east"], found["north"]), -found["zone"], found["row"]))
    winners = found.take(order[np.flatnonzero(np.diff(found["row"][order], prepend=-1))])
    answers.put(winners["row"] - rows.start, winners)
    names = pd.Categorical.from_codes
    return pd.DataFrame(
        {
            "eddy_id": answers["eddy_id"],
            "polarity": names(answers["polarity"] + 1, ["anticyclonic", "none", "cyclonic"]),
            "zone": names(answers["zone"], ["outside", "rim", "core"]),
            **{name: answers[name] for name in _MEASURES},
        }
    )
