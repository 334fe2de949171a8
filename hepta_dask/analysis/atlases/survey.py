"""A first pass through an atlas file: which rows make each track, and whether they are in order."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hepta_dask.analysis.atlases.files import AtlasFile
from hepta_dask.core.arrays import Array, Booleans, Records
from hepta_dask.errors import ReadError
from hepta_dask.outputs.eddy_format import CONTOURS

SURVEY_ROWS = 2**20

UNTRACKED = -1
_END = np.dtype([("day", "f8"), ("number", "i4"), ("lon", "f4"), ("lat", "f4")])
"""`number` is the atlas's `observation_number`, or -1 if it has none."""
PIECE = np.dtype(
    [
        ("file", "i4"),
        ("row", "i8"),
        ("size", "i4"),
        ("track", "i8"),  # Or UNTRACKED.
        ("polarity", "i1"),
        ("continues", "?"),  # Whether it is of the same eddy as the piece before it in its file.
        ("first", _END),
        ("last", _END),
    ]
)
"""Rows of one eddy, in one file, on snapshots that follow each other."""


class Survey(NamedTuple):
    """What a first pass learns of a file."""

    path: Path
    pieces: Records
    daily_rows: pd.Series
    """The number of rows on each day that has any, in order."""
    vertices: dict[str, int]
    """Of each contour, or 0 if the file lacks it."""

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last day of a file that has rows."""
        days = self.daily_rows.index
        return days[0], days[-1]


def survey_file(file: AtlasFile, number: int) -> Survey:
    """Cut a file into pieces. In a network, each segment is an eddy."""
    file.require_atlas()
    pieces = [np.empty(0, PIECE)]
    daily_rows = pd.Series([], dtype=int)
    has_radius = False
    loose = _has_untracked_rows(file)
    for rows in batches(file):
        table = _read_ends(file, rows)
        pieces.append(_cut(file, rows, table, loose))
        daily_rows = daily_rows.add(pd.Series(table["day"]).value_counts(), fill_value=0)
        has_radius = has_radius or bool(np.any(file.read("speed_radius", rows) > 0))
    if len(file) and not has_radius:
        problem = "No eddy in it has a radius. If it holds drifters, give it to `hepta colocate`."
        raise ReadError(str(file.path), problem)
    found = np.concatenate(pieces)
    found["file"] = number
    vertices = {name: file.vertices(f"{name}_contour_longitude") for name in CONTOURS}
    return Survey(file.path, found, daily_rows.sort_index(), vertices)


def batches(file: AtlasFile) -> Iterator[slice]:
    """Yield ranges of rows that are small enough to hold."""
    for first in range(0, len(file), SURVEY_ROWS):
        yield slice(first, min(first + SURVEY_ROWS, len(file)))


def _has_untracked_rows(file: AtlasFile) -> bool:
    """Tell whether track 0 holds the rows that were never tracked, and so repeats its days."""
    for rows in batches(file):
        rows = _with_row_before(rows)
        keys = _track_keys(file, rows)
        in_order = _begins(keys)[1:] | (np.diff(file.days(rows)) > 0)
        if np.any(~in_order & (keys[0, 1:] == 0)):
            return True
        if keys[0, -1] != 0:
            break
    return False


def _read_ends(file: AtlasFile, rows: slice) -> Records:
    """Read, for every row, what a piece keeps of its two ends."""
    table = np.empty(rows.stop - rows.start, _END)
    table["day"] = file.days(rows)
    table["lon"] = file.read("longitude", rows)
    table["lat"] = file.read("latitude", rows)
    numbered = "observation_number" in file and "segment" not in file
    table["number"] = file.labels("observation_number", rows) if numbered else -1
    unknown = ~np.isfinite(table["day"] + table["lon"] + table["lat"])
    _require_none(file, rows.start, unknown, "has no time or position. Remove such rows")
    return table


def _cut(file: AtlasFile, rows: slice, table: Records, loose: bool) -> Records:
    """Cut some rows where the track changes or skips a snapshot. `loose` frees those of track 0."""
    wider = _with_row_before(rows)
    own = slice(rows.start - wider.start, None)
    keys = _track_keys(file, wider)
    tracks = np.where(loose & (keys[0] == 0), UNTRACKED, keys[0])
    begins = _begins(keys) | (tracks == UNTRACKED)
    intervals = np.diff(file.days(wider), prepend=-np.inf)

    advice = "Sort the rows by track, and then by time"
    earlier = np.diff(keys[0], prepend=keys[0, :1]) < 0
    _require_none(file, wider.start, earlier, f"goes back to an earlier track. {advice}")
    _require_none(file, wider.start, ~begins & (intervals <= 0), f"goes back in time. {advice}")

    shortest = intervals[~begins].min(initial=np.inf)
    cuts = (begins | (intervals > 1.5 * shortest))[own]
    cuts[0] = True
    firsts = np.flatnonzero(cuts)
    pieces = np.empty(len(firsts), PIECE)
    pieces["row"] = rows.start + firsts
    pieces["size"] = np.diff(firsts, append=len(table))
    pieces["track"] = tracks[own][firsts]
    pieces["polarity"] = file.polarity(rows)[firsts]
    pieces["continues"] = ~begins[own][firsts]
    pieces["first"] = table[firsts]
    pieces["last"] = table[firsts + pieces["size"] - 1]
    return pieces


def _track_keys(file: AtlasFile, rows: slice) -> Array:
    """Read the track of each row, and its segment if there are any, on (key, row)."""
    if "track" not in file:
        return np.full((1, rows.stop - rows.start), UNTRACKED)
    return np.array([file.labels(name, rows) for name in ("track", "segment") if name in file])


def _begins(keys: Array) -> Booleans:
    return np.any(np.diff(keys, prepend=keys[:, :1] - 1), axis=0)


def _with_row_before(rows: slice) -> slice:
    return slice(max(rows.start - 1, 0), rows.stop)


def _require_none(file: AtlasFile, first: int, wrong: Array, problem: str) -> None:
    if wrong.any():
        raise ReadError(str(file.path), f"Row {first + wrong.argmax()} {problem}.")
