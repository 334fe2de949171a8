"""A first pass through an atlas file: which rows make each eddy, and whether they are in order."""

from typing import NamedTuple

import numpy as np

from hepta_dask.analysis.atlas_files import AtlasFile
from hepta_dask.arrays import Array, Floats
from hepta_dask.errors import ReadError
from hepta_dask.results.eddy_format import CONTOURS

SURVEY_ROWS = 2**20


class Survey(NamedTuple):
    """What a first pass learns of a file."""

    sizes: Array
    """The rows of each eddy."""
    untracked: int
    """So many rows at the start belong to no track, and are each an eddy."""
    days: Floats
    vertices: dict[str, int]
    """Of each contour, or 0 if the file lacks it."""


def survey_of(file: AtlasFile) -> Survey:
    """In a network, a segment is an eddy. Track 0 may hold the rows that were never tracked."""
    labels = [name for name in ("track", "segment") if name in file and "track" in file]
    starts, days, zeros, loose, sized = [], np.zeros(0), 0, not labels, False
    for first in range(0, len(file), SURVEY_ROWS):
        rows = slice(max(first - 1, 0), min(first + SURVEY_ROWS, len(file)))
        times, own = file.days(rows), slice(first - rows.start, None)
        unknown = ~np.isfinite(times + file.read("longitude", rows) + file.read("latitude", rows))
        _require(file, rows.start, unknown, "has no time or position. Remove such rows")
        days, sized = (
            np.union1d(days, times),
            sized or bool(np.any(file.read("speed_radius", rows) > 0)),
        )
        if labels:
            keys = np.array([file.read(name, rows) for name in labels], np.int64)
            moves = np.diff(keys, prepend=keys[:, :1] - 1)
            new, advice = moves.any(axis=0), "Sort the rows by track, and then by time"
            _require(file, rows.start, moves[0] < 0, f"goes back to an earlier track. {advice}")
            stalled = ~new & (np.diff(times, prepend=-np.inf) <= 0)
            _require(file, rows.start, stalled & (keys[0] != 0), f"goes back in time. {advice}")
            zeros, loose = zeros + int(np.sum(keys[0, own] == 0)), loose or bool(stalled.any())
            starts.append(first + np.flatnonzero(moves[:, own].any(axis=0)))
    if len(file) and not sized:
        raise ReadError(
            str(file.path),
            "No eddy in it has a radius. If it holds drifters, give it to `hepta colocate`.",
        )
    untracked = (zeros if labels else len(file)) * int(loose)
    tracked = np.concatenate([*starts, [len(file)]])
    sizes = np.concatenate(
        [np.ones(untracked, np.int32), np.diff(tracked[tracked >= untracked]).astype(np.int32)]
    )
    return Survey(
        sizes,
        untracked,
        days,
        {name: file.vertices(f"{name}_contour_longitude") for name in CONTOURS},
    )


def _require(file: AtlasFile, first: int, wrong: Array, problem: str) -> None:
    if wrong.any():
        raise ReadError(str(file.path), f"Row {first + wrong.argmax()} {problem}.")
