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
    """The median of relative errors, to the nearest 0.00001, from a histogram of fixed size."""

    _STEP = 1e-5
    _LIMIT = 400_000

    def __init__(self) -> None:
        self._counts = np.zeros(2 * self._LIMIT + 1, np.int64)

    def add(self, values: Floats) -> None:
        steps = np.rint(values[~np.isnan(values)] / self._STEP).clip(-self._LIMIT, self._LIMIT)
        np.add.at(self._counts, steps.astype(np.int64) + self._LIMIT, 1)

    @property
    def value(self) -> float:
        below = np.cumsum(self._counts)
        total = below[-1]
        if not total:
            return np.nan
        middle = np.searchsorted(below, [(total + 1) // 2, total // 2 + 1])
        return round((float(middle.mean()) - self._LIMIT) * self._STEP, 6)


class _Matches:
    """What is learnt from the pairs of observations that match, a group of snapshots at a time."""

    def __init__(self, sizes: tuple[str, ...]) -> None:
        self.ours_used = 0
        """How many of our observations are the match of one or more of theirs."""
        self._errors = {name: _Median() for name in sizes}
        self._biases = {name: _Median() for name in sizes}
        self._tallies = [pd.DataFrame({"eddy_id": [], "other_id": []}, dtype=int).value_counts()]

    def add(self, ours: Records, theirs: Records, geometry: Geometry) -> None:
        """Match the observations of some snapshots."""
        matches = _match(ours, theirs, geometry)
        found = matches >= 0
        self.ours_used += len(np.unique(matches[found]))
        ours = ours[matches[found]]
        theirs = theirs[found]
        for name in self._errors:
            with np.errstate(invalid="ignore", divide="ignore"):
                error = ours[name].astype(float) / theirs[name] - 1
            self._errors[name].add(np.abs(error))
            self._biases[name].add(error)
        ids = pd.DataFrame({"eddy_id": ours["id"], "other_id": theirs["id"]})
        self._tallies.append(ids.value_counts())

    def pairs(self) -> pd.DataFrame:
        """Count the snapshots on which each pair of ids has matched."""
        counts = pd.concat(self._tallies).groupby(level=[0, 1]).sum()
        return counts.rename("snapshots").reset_index()

    def size_scores(self) -> dict[str, float]:
        """Give the median error and bias of each measure of size."""
        scores = {}
        for name in self._errors:
            scores[f"{name}_median_error"] = self._errors[name].value
            scores[f"{name}_median_bias"] = self._biases[name].value
        return scores


def compare(ours: Atlas, other: Atlas) -> Comparison:
    """Match each observation of `other` with our nearest centre inside its speed radius.

    The two must have one polarity. Interpolated rows are left out.
    """
    if ours.geometry.geographic != other.geometry.geographic:
        raise InputError("One result is in degrees and the other in metres, so none can match.")
    our_steps, their_steps = _shared_snapshots(ours, other)
    units = {atlas.dataset["amplitude"].attrs["units"] for atlas in (ours, other)}
    matches = _Matches(_SIZES if len(units) == 1 else ("speed_radius", "speed_average"))
    with Spill(_RECORD) as mine, Spill(_RECORD) as theirs:
        our_lengths = _gather(ours, our_steps, mine)
        their_lengths = _gather(other, their_steps, theirs)
        for our_group, their_group in _read_together(mine, theirs):
            matches.add(our_group, their_group, ours.geometry)
        pairs = matches.pairs()
        pairs["observations"] = our_lengths[pairs["eddy_id"]].to_numpy()
        pairs["other_observations"] = their_lengths[pairs["other_id"]].to_numpy()
        spanning = _find_spanning(pairs, theirs)

    our_count = int(our_lengths.sum())
    their_count = int(their_lengths.sum())
    both = int(pairs["snapshots"].sum())
    scores = {
        "snapshots": len(our_steps),
        "observations": our_count,
        "other_observations": their_count,
        "both": both,
        "only_here": our_count - matches.ours_used,
        "only_other": their_count - both,
        "found": _share(both, their_count),
        **matches.size_scores(),
        **_track_scores(pairs, their_lengths, spanning),
    }
    return Comparison(scores, pairs)


def _shared_snapshots(ours: Atlas, other: Atlas) -> tuple[Integers, Integers]:
    """Find the steps, in each atlas, of the selected snapshots that stand for each other."""
    ours.snapshots.require_calendar(other.calendar, "the other result")
    there = other.snapshot_at(ours.snapshots.days[ours.chosen])
    here = ours.chosen[there >= 0]
    there = there[there >= 0]
    mutual = ours.snapshot_at(other.snapshots.days[there]) == here
    if not mutual.any():
        spans = " and ".join(atlas.view.timeline.span() or "none" for atlas in (ours, other))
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


def _read_together(mine: Spill, theirs: Spill) -> Iterator[tuple[Records, Records]]:
    """Yield the observations of both atlases, for a group of snapshots at a time."""
    length = min(len(mine.counts), len(theirs.counts))
    for keys in batches_of(mine.counts[:length] + theirs.counts[:length], GROUP_ROWS):
        yield mine.read(range(keys.start, keys.stop)), theirs.read(range(keys.start, keys.stop))


def _match(ours: Records, theirs: Records, geometry: Geometry) -> Integers:
    """Find, for each of theirs, the index of its match among ours, or -1."""
    if not (len(ours) and len(theirs)):
        return np.full(len(theirs), -1)
    radii = theirs["speed_radius"].astype(float)
    reach = float(np.nanmax(radii))
    repeats = not geometry.geographic and any(geometry.periods)
    box = [*geometry.periods, 0.0] if repeats else None
    tree = KDTree(_as_points(ours, geometry, reach), boxsize=box, balanced_tree=False)
    distance, nearest = tree.query(_as_points(theirs, geometry, reach), distance_upper_bound=reach)
    return np.where(distance < radii, nearest, -1)


def _as_points(rows: Records, geometry: Geometry, reach: float) -> Array:
    """Put centres in space, in metres.

    One more dimension keeps snapshots and polarities out of each other's reach.
    """
    if geometry.geographic:
        axes = list(geometry.embed(rows["x"], rows["y"]))
    else:
        axes = []
        for values, period in zip((rows["x"], rows["y"]), geometry.periods, strict=True):
            # Twice, since a tiny negative number first rounds to the period, which a tree refuses.
            axes.append(values % period % period if period else values)
    apart = (2.0 * rows["snapshot"] + (rows["polarity"] > 0)) * 2 * reach
    return np.column_stack([*axes, apart])


def _find_spanning(pairs: pd.DataFrame, theirs: Spill) -> set[int]:
    """Find our eddies that match two of theirs which exist together, and so cannot be one."""
    several = pairs.loc[pairs.duplicated("eddy_id", keep=False), ["eddy_id", "other_id"]]
    found: set[int] = set()
    for group in theirs.groups(GROUP_ROWS):
        met = pd.DataFrame({"other_id": group["id"], "snapshot": group["snapshot"]}).merge(several)
        found.update(met.loc[met.duplicated(["eddy_id", "snapshot"]), "eddy_id"])
    return found


def _track_scores(pairs: pd.DataFrame, theirs: pd.Series, spanning: set[int]) -> dict[str, float]:
    """Score how well identities agree, given the number of observations of each of theirs."""
    long = theirs[theirs >= LONG]
    matches = pairs.groupby("other_id")["snapshots"].agg(["max", "sum"]).reindex(long.index)
    matched = pairs.drop_duplicates("eddy_id")
    spans = matched["eddy_id"].isin(spanning)
    lasting = matched["observations"] >= LONG
    followed = matches["max"] / matches["sum"] >= FOLLOWED
    return {
        "long_tracks": len(long),
        "long_tracks_followed": _share(followed.sum(), len(long)),
        "long_tracks_agreement": _share(matches["max"].sum(), long.sum()),
        "matched_eddies": len(matched),
        "spanning_two": _share(spans.sum(), len(matched)),
        "long_matched_eddies": int(lasting.sum()),
        "long_spanning_two": _share(spans[lasting].sum(), lasting.sum()),
    }


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan
