"""How far two atlases agree: on which eddies there are, on their size, and on their tracks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.spill import Spill
from hepta_dask.core.arrays import Array, Floats, Integers, Records, batches_of
from hepta_dask.core.geometry import Geometry
from hepta_dask.errors import InputError

LONG = 30
"""An eddy is long if it is seen on this many of the shared snapshots."""
FOLLOWED = 0.9
"""It is followed if one eddy is its match on this share of the snapshots on which it has one."""
GROUP_ROWS = 2**18

_SIZES = ("speed_radius", "speed_average", "amplitude")
_RECORD = [("id", "i8"), ("snapshot", "i4"), ("polarity", "i1"), ("x", "f8"), ("y", "f8")] + [
    (name, "f4") for name in _SIZES
]


class Comparison(NamedTuple):
    """What `Result.compare` gives. docs/analysis.md defines each score."""

    scores: dict[str, float]
    pairs: pd.DataFrame
    """A row for each `eddy_id` and `other_id` that ever match: on how many `snapshots`, of the
    `observations` and `other_observations` that each has on the shared ones."""


class _Median:
    """Of relative errors, to the nearest 0.00001, in fixed memory."""

    _STEP = 1e-5
    _LIMIT = 400_000

    def __init__(self) -> None:
        self._counts = np.zeros(2 * self._LIMIT + 1, np.int64)

    def add(self, values: Floats) -> None:
        places = np.rint(values[~np.isnan(values)] / self._STEP).clip(-self._LIMIT, self._LIMIT)
        np.add.at(self._counts, places.astype(np.int64) + self._LIMIT, 1)

    @property
    def value(self) -> float:
        below = np.cumsum(self._counts)
        middle = np.searchsorted(below, [(below[-1] + 1) // 2, below[-1] // 2 + 1])
        return round((float(middle.mean()) - self._LIMIT) * self._STEP, 6) if below[-1] else np.nan


def compare(ours: Atlas, other: Atlas) -> Comparison:
    """Match each observation of `other` with our nearest centre inside its speed radius.

    The two must have one polarity. Interpolated rows are left out.
    """
    if ours.geometry.geographic != other.geometry.geographic:
        raise InputError("One result is in degrees and the other in metres, so none can match.")
    shared = _shared_snapshots(ours, other)
    units = [it.dataset["amplitude"].attrs["units"] for it in (ours, other)]
    sizes = _SIZES if units[0] == units[1] else _SIZES[:2]
    medians = {(name, kind): _Median() for name in sizes for kind in ("error", "bias")}
    with Spill(_RECORD) as mine, Spill(_RECORD) as theirs:
        seen = [_gather(*each) for each in zip((ours, other), shared, (mine, theirs), strict=True)]
        tallies = [pd.DataFrame({"eddy_id": [], "other_id": []}, dtype=int).value_counts()]
        used = 0
        for a, b in _together(mine, theirs):
            matches = _match(a, b, ours.geometry)
            used += len(np.unique(matches[matches >= 0]))
            a = a[matches[matches >= 0]]
            b = b[matches >= 0]
            for (name, kind), median in medians.items():
                with np.errstate(invalid="ignore", divide="ignore"):
                    error = a[name].astype(float) / b[name] - 1
                median.add(np.abs(error) if kind == "error" else error)
            tallies.append(pd.DataFrame({"eddy_id": a["id"], "other_id": b["id"]}).value_counts())
        pairs = pd.concat(tallies).groupby(level=[0, 1]).sum().rename("snapshots").reset_index()
        pairs["observations"] = seen[0][pairs["eddy_id"]].to_numpy()
        pairs["other_observations"] = seen[1][pairs["other_id"]].to_numpy()
        spanning = _spanning(pairs, theirs)

    counts = [int(it.sum()) for it in seen]
    both = int(pairs["snapshots"].sum())
    scores = {
        "snapshots": len(shared[0]),
        "observations": counts[0],
        "other_observations": counts[1],
        "both": both,
        "only_here": counts[0] - used,
        "only_other": counts[1] - both,
        "found": _share(both, counts[1]),
        **{f"{name}_median_{kind}": it.value for (name, kind), it in medians.items()},
    }
    return Comparison(scores | _track_scores(pairs, seen[1], spanning), pairs)


def _shared_snapshots(ours: Atlas, other: Atlas) -> tuple[Integers, Integers]:
    """The steps, in each atlas, of the selected snapshots that stand for each other."""
    ours.snapshots.require_calendar(other.calendar, "the other result")
    there = other.snapshot_at(ours.snapshots.days[ours.chosen])
    here = ours.chosen[there >= 0]
    there = there[there >= 0]
    mutual = ours.snapshot_at(other.snapshots.days[there]) == here
    if not mutual.any():
        spans = " and ".join(it.stored.timeline.span() or "none" for it in (ours, other))
        raise InputError(f"The two results share no snapshot. Their periods are {spans}.")
    return here[mutual], there[mutual]


def _gather(atlas: Atlas, steps: Integers, spill: Spill) -> pd.Series:
    """Regroup the observations by shared snapshot, and count those of each eddy."""
    snapshot_of = np.full(len(atlas.snapshots.days), -1)
    seen = [pd.Series([], dtype=int)]
    snapshot_of[steps] = np.arange(len(steps))
    for series in atlas.series(steps[0], steps[-1]):
        keys = np.where(series["filled"], -1, snapshot_of[series["step"]])
        columns = {name: series[name] for name in ("id", "polarity", *_SIZES)}
        spill.add(keys, snapshot=keys, x=series.centres[0], y=series.centres[1], **columns)
        seen.append(pd.Series(series["id"][keys >= 0]).value_counts())
    return pd.concat(seen)


def _together(mine: Spill, theirs: Spill) -> Iterator[tuple[Records, Records]]:
    length = min(len(mine.counts), len(theirs.counts))
    for keys in batches_of(mine.counts[:length] + theirs.counts[:length], GROUP_ROWS):
        yield mine.read(range(keys.start, keys.stop)), theirs.read(range(keys.start, keys.stop))


def _match(ours: Records, theirs: Records, geometry: Geometry) -> Integers:
    """For each of theirs, the place of its match among ours, or -1."""
    if not (len(ours) and len(theirs)):
        return np.full(len(theirs), -1)
    radii = theirs["speed_radius"].astype(float)
    reach = float(np.nanmax(radii))
    periods = (0.0, 0.0, 0.0) if geometry.geographic else geometry.periods

    def places(rows: Records) -> Array:
        """One more dimension keeps snapshots and polarities out of each other's reach."""
        space = (
            geometry.embed(rows["x"], rows["y"]) if geometry.geographic else rows["x"],
            rows["y"],
        )
        axes = space[0] if geometry.geographic else space
        apart = (2.0 * rows["snapshot"] + (rows["polarity"] > 0)) * 2 * reach
        wrapped = [
            it % period % period if period else it for it, period in zip(axes, periods, strict=True)
        ]
        return np.column_stack([*wrapped, apart])

    tree = KDTree(
        places(ours), boxsize=[*periods, 0.0] if any(periods) else None, balanced_tree=False
    )
    distance, nearest = tree.query(places(theirs), distance_upper_bound=reach)
    return np.where(distance < radii, nearest, -1)


def _spanning(pairs: pd.DataFrame, theirs: Spill) -> set[int]:
    """Our eddies that match two of theirs which exist together, and so cannot be one eddy."""
    several = pairs.loc[pairs.duplicated("eddy_id", keep=False), ["eddy_id", "other_id"]]
    found: set[int] = set()
    for group in theirs.groups(GROUP_ROWS):
        met = pd.DataFrame({"other_id": group["id"], "snapshot": group["snapshot"]}).merge(several)
        found.update(met.loc[met.duplicated(["eddy_id", "snapshot"]), "eddy_id"])
    return found


def _track_scores(pairs: pd.DataFrame, theirs: pd.Series, spanning: set[int]) -> dict[str, float]:
    long = theirs[theirs >= LONG]
    matches = pairs.groupby("other_id")["snapshots"].agg(["max", "sum"]).reindex(long.index)
    matched = pairs.drop_duplicates("eddy_id")
    spans = matched["eddy_id"].isin(spanning)
    lasting = matched["observations"] >= LONG
    return {
        "long_tracks": len(long),
        "long_tracks_followed": _share(
            (matches["max"] / matches["sum"] >= FOLLOWED).sum(), len(long)
        ),
        "long_tracks_agreement": _share(matches["max"].sum(), long.sum()),
        "matched_eddies": len(matched),
        "spanning_two": _share(spans.sum(), len(matched)),
        "long_matched_eddies": int(lasting.sum()),
        "long_spanning_two": _share(spans[lasting].sum(), lasting.sum()),
    }


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan
