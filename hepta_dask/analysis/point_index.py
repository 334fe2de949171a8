"""Points in the order in which contours look for them, on disk."""

import tempfile
from pathlib import Path
from typing import Self

import numpy as np

from hepta_dask.analysis.spill import Spill
from hepta_dask.core.arrays import Records
from hepta_dask.core.files import explaining_full_disk
from hepta_dask.kernels.analysis.polygons import Bounds
from hepta_dask.kernels.analysis.search import PointIndex

POINT = np.dtype([("x", "f8"), ("y", "f8"), ("lag", "f8"), ("row", "i8"), ("snapshot", "i8")])
"""`lag` is in days after the snapshot, and `row` is the place among the user's points."""
GROUP_POINTS = 2**17
"""So many are sorted at once."""
_MOST_BANDS = 256


class SortedPoints:
    """A file of points by snapshot, by band of y, and by x. Having no name, it is never left."""

    def __init__(self, points: Spill, snapshots: int) -> None:
        """The keys of `points` are their snapshots. There is at least one point."""
        ranges = np.array(
            [
                [[it[name].min(), it[name].max()] for name in ("x", "y", "lag")]
                for it in points.groups(GROUP_POINTS)
            ]
        )
        west, south, _ = ranges[..., 0].min(axis=0)
        east, north, _ = ranges[..., 1].max(axis=0)
        self._box = Bounds(west, east, south, north + 1e-6 * (1 + north - south))
        self._longest_lag = float(np.abs(ranges[:, 2]).max())
        bands = int(np.clip(points.counts.sum() // np.count_nonzero(points.counts), 1, _MOST_BANDS))
        sizes = np.zeros(snapshots * (bands + 1), np.int64)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        for group in points.groups(GROUP_POINTS):
            band = ((group["y"] - south) * (bands / (self._box.north - south))).astype(np.int64)
            keys = group["snapshot"] * (bands + 1) + band
            order = np.argsort(group["x"])
            with explaining_full_disk(Path(tempfile.gettempdir())):
                self._file.write(group.take(order[np.argsort(keys[order], kind="stable")]).data)
            np.add.at(sizes, keys, 1)
        self._file.flush()
        self._starts = (np.cumsum(sizes) - sizes).reshape(snapshots, -1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def mapped(self) -> tuple[Records, PointIndex]:
        """The points, and the same for a kernel. Only those that are looked at take any memory."""
        points = np.asarray(np.memmap(self._file, POINT, "r"))
        columns = points["x"], points["y"], points["lag"]
        return points, PointIndex(*columns, self._starts, self._box, self._longest_lag)
