"""Points in the order in which contours look for them, on disk."""

import tempfile
from pathlib import Path
from typing import Self

import numpy as np

from hepta_dask.analysis.spill import Spill
from hepta_dask.core.arrays import Records, starts_of
from hepta_dask.core.files import explaining_full_disk
from hepta_dask.kernels.analysis.bounds import Bounds
from hepta_dask.kernels.analysis.search import PointIndex

POINT = np.dtype([("x", "f8"), ("y", "f8"), ("lag", "f8"), ("row", "i8"), ("snapshot", "i8")])
"""`lag` is in days after the snapshot, and `row` is the index among the user's points."""
GROUP_POINTS = 2**17
"""So many are sorted at once."""
_MOST_BANDS = 256


class SortedPoints:
    """A file of points by snapshot, by band of y, and by x. Having no name, it is never left."""

    def __init__(self, points: Spill, snapshots: int) -> None:
        """Sort points whose keys are their snapshots. There is at least one."""
        self._box, self._longest_lag = _measure_ranges(points)
        usual_count = points.counts.sum() // np.count_nonzero(points.counts)
        bands = int(np.clip(usual_count, 1, _MOST_BANDS))
        bands_per_unit = bands / (self._box.north - self._box.south)
        # Each snapshot has one band more, which is empty, so that its start ends the last one.
        sizes = np.zeros(snapshots * (bands + 1), np.int64)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        for group in points.groups(GROUP_POINTS):
            band = ((group["y"] - self._box.south) * bands_per_unit).astype(np.int64)
            keys = group["snapshot"] * (bands + 1) + band
            by_x = np.argsort(group["x"])
            order = by_x[np.argsort(keys[by_x], kind="stable")]
            with explaining_full_disk(Path(tempfile.gettempdir())):
                self._file.write(group.take(order).data)
            np.add.at(sizes, keys, 1)
        self._file.flush()
        self._starts = starts_of(sizes).reshape(snapshots, -1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def map(self) -> tuple[Records, PointIndex]:
        """Map the points, also for a kernel. Only those that are looked at take any memory."""
        points = np.asarray(np.memmap(self._file, POINT, "r"))
        columns = points["x"], points["y"], points["lag"]
        return points, PointIndex(*columns, self._starts, self._box, self._longest_lag)


def _measure_ranges(points: Spill) -> tuple[Bounds, float]:
    """Find the box round the points, which has none on its north side, and their longest lag."""
    west = south = np.inf
    east = north = -np.inf
    longest_lag = 0.0
    for group in points.groups(GROUP_POINTS):
        west = min(west, group["x"].min())
        east = max(east, group["x"].max())
        south = min(south, group["y"].min())
        north = max(north, group["y"].max())
        longest_lag = max(longest_lag, float(np.abs(group["lag"]).max()))
    return Bounds(west, east, south, north + 1e-6 * (1 + north - south)), longest_lag
