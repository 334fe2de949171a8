"""Which eddy each of some points is in, and where in it.

The points are sorted by time and place on disk, the eddies pass by once, and what they hold is
regrouped by the points' order. So time is linear in both, and memory is bounded.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from hepta_dask.analysis import point_index
from hepta_dask.analysis.atlas import Atlas, Series
from hepta_dask.analysis.point_index import POINT, SortedPoints
from hepta_dask.analysis.points import open_points
from hepta_dask.analysis.points.base import Answers, Points
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.analysis.spill import Spill
from hepta_dask.core.arrays import Array, Integers, Records, starts_of
from hepta_dask.core.geometry import wrap
from hepta_dask.core.reporting import logger
from hepta_dask.core.wording import counted
from hepta_dask.core.yamlfile import refuse_unknown_keys, validated
from hepta_dask.kernels.analysis.search import Centres, ContourPair, find_inside
from hepta_dask.outputs.domain import Coverage

MAPPED_POINTS = 2**19
"""Eddies meet the snapshots of about so many points at a time, since each takes memory."""
MOST_HITS = 2**16
"""So many pairs of a point and an eddy are described at once."""

_POINT_COLUMNS = POINT.names or ()
_LOCATED = [*POINT.descr, ("cell", "i8")]
_MEASURES = ("east", "north", "age")
_ANSWER = [("row", "i8"), ("eddy_id", "i8"), ("polarity", "i1"), ("zone", "i1")] + [
    (name, "f4") for name in _MEASURES
]


def colocate_points(atlas: Atlas, given: Any, options: Mapping[str, Any]) -> tuple[Points, Answers]:
    """Open the points, and return them with a lazy stream of the eddies that hold each batch."""
    refuse_unknown_keys(options, PointSettings.model_fields, "Options")
    chosen = {name: value for name, value in options.items() if value is not None}
    points = open_points(given, validated(PointSettings, chosen, "Options"), atlas)
    return points, colocate(atlas, points)


def colocate(atlas: Atlas, points: Points) -> Iterator[pd.DataFrame]:
    """Yield, for each batch of the points, the columns that are added to it."""
    with Spill(_LOCATED) as located, Spill(POINT) as by_time, Spill(_ANSWER) as by_batch:
        edges, missed = _locate(atlas, points, located)
        covered = np.zeros(edges[-1], bool)
        for group in _keep_observed(atlas.coverage, located):
            covered[group["row"]] = True
            by_time.add(group["snapshot"], **{name: group[name] for name in _POINT_COLUMNS})
        unseen = "far from every eddy" if atlas.coverage.estimated else "on land or in a data gap"
        missed[unseen] += located.counts.sum() - by_time.counts.sum()
        _warn_of_missed(edges[-1], missed)

        for hits in _search(atlas, by_time):
            batches = np.searchsorted(edges, hits["row"], side="right") - 1
            by_batch.add(batches, **hits)
        for batch, (first, stop) in enumerate(pairwise(edges)):
            table = _choose_eddies(by_batch.read(range(batch, batch + 1)), range(first, stop))
            yield table.assign(covered=covered[first:stop])


def _locate(atlas: Atlas, points: Points, located: Spill) -> tuple[list[int], Counter[str]]:
    """Store each point that has a snapshot and a cell, by snapshot.

    Returns the rows at which the batches begin and end, and how many points lack either, and why.
    """
    edges = [0]
    missed = Counter[str]()
    untimely = f"at a time with no snapshot (the snapshots run from {atlas.view.timeline.span()})"
    abroad = "far from every eddy" if atlas.coverage.estimated else "outside the domain"
    period_x, period_y = atlas.geometry.periods
    for batch in points.positions():
        known = np.isfinite(sum(batch))
        x, y, days = (column[known] for column in batch)
        rows = edges[-1] + np.flatnonzero(known)
        edges.append(edges[-1] + len(known))
        steps = atlas.snapshot_at(days)
        cells = atlas.coverage.cells_of(x, y)
        missed["without a time or a position"] += int(np.sum(~known))
        missed[untimely] += int(np.sum(steps < 0))
        missed[abroad] += int(np.sum((steps >= 0) & (cells < 0)))
        located.add(
            np.where(cells < 0, -1, steps),
            x=wrap(x, 0.0, period_x),
            y=wrap(y, 0.0, period_y),
            lag=days - atlas.snapshots.days[steps],
            row=rows,
            snapshot=steps,
            cell=cells,
        )
    return edges, missed


def _keep_observed(coverage: Coverage, located: Spill) -> Iterator[Records]:
    """Yield, in groups, the points whose cells were observed on their snapshots."""
    for group in located.groups(point_index.GROUP_POINTS):
        group = group[np.argsort(group["snapshot"], kind="stable")]
        snapshots = np.ascontiguousarray(group["snapshot"])
        seen = np.zeros(len(group), bool)
        for steps, cells in coverage.maps(np.unique(snapshots).tolist()):
            rows = slice(*np.searchsorted(snapshots, [steps[0], steps[-1] + 1]))
            seen[rows] = cells[group["cell"][rows]]
        yield group[seen]


def _warn_of_missed(total: int, missed: Counter[str]) -> None:
    if parts := ", ".join(f"{count:,} {why}" for why, count in missed.items() if count):
        logger.warning("Of %s, some have `covered` false: %s.", counted(total, "point"), parts)


def _search(atlas: Atlas, by_time: Spill) -> Iterator[dict[str, Array]]:
    """Yield the columns of an answer for every pair of a point and an eddy that holds it."""
    steps = np.flatnonzero(by_time.counts)
    if not len(steps):
        return
    snapshots = len(atlas.snapshots.days)
    has_points = np.isin(np.arange(snapshots), steps)
    block_of_step = np.cumsum(by_time.counts) // MAPPED_POINTS
    hits = np.empty((MOST_HITS, 3), np.int64)
    with SortedPoints(by_time, snapshots) as on_disk:
        for series in atlas.series(steps[0], steps[-1]):
            rows = np.flatnonzero(has_points[series["step"]])
            centres = _centres_of(series)
            speed = series.contours("speed", rows)
            contours = ContourPair(rows, speed, series.contours("effective", rows))
            blocks = block_of_step[centres.snapshot[rows]]
            pending = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
            while pending:
                chosen = pending.pop()
                points, index = on_disk.map()  # Anew, which frees the pages of the last block.
                count = find_inside(index, centres, contours, chosen, atlas.topology, hits)
                if count <= len(hits):
                    which, holders, zones = hits[:count].T
                    columns = _describe_hits(atlas, series, centres, points.take(which), holders)
                    yield columns | {"zone": zones}
                elif len(chosen) > 1:  # The hits do not fit, so try fewer contours at once.
                    pending += np.array_split(chosen, min(2 * count // len(hits), len(chosen)))
                else:
                    hits = np.empty((count, 3), np.int64)
                    pending.append(chosen)


def _centres_of(series: Series) -> Centres:
    """Give the centres with their neighbours. At an end of its life, an eddy has only one."""
    previous, following = series.neighbours
    own = np.arange(len(series))
    before = np.where(previous == own, following, previous)
    after = np.where(following == own, previous, following)
    x, y, days = (np.array(column, float) for column in (*series.centres, series.days))
    return Centres(x, y, days, series["step"].astype(np.int64), before, after)


def _describe_hits(
    atlas: Atlas, series: Series, centres: Centres, points: Records, rows: Integers
) -> dict[str, Array]:
    """Say where each point is in its eddy, whose centre has moved on to the point's own time."""
    offsets = atlas.geometry.offsets
    x, y, days, *_ = centres
    lag = points["lag"]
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


def _choose_eddies(hits: Records, rows: range) -> pd.DataFrame:
    """Give each of some points one answer, whether it has several hits or none.

    Where eddies overlap, a core outranks a rim. Then the nearer centre does, in speed radii.
    """
    answers = np.zeros(len(rows), _ANSWER)
    answers["eddy_id"] = -1
    for name in _MEASURES:
        answers[name] = np.nan
    order = np.lexsort((np.hypot(hits["east"], hits["north"]), -hits["zone"], hits["row"]))
    first_of_each_point = np.flatnonzero(np.diff(hits["row"][order], prepend=-1))
    winners = hits.take(order[first_of_each_point])
    answers.put(winners["row"] - rows.start, winners)
    polarities = ["anticyclonic", "none", "cyclonic"]
    return pd.DataFrame(
        {
            "eddy_id": answers["eddy_id"],
            "polarity": pd.Categorical.from_codes(answers["polarity"] + 1, polarities),
            "zone": pd.Categorical.from_codes(answers["zone"], ["outside", "rim", "core"]),
            **{name: answers[name] for name in _MEASURES},
        }
    )
