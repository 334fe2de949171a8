"""Nodes that have no position. Each gets one that continues the grid, and counts as missing."""

import warnings

import numpy as np

from hepta_dask.arrays import Booleans, Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.layout.positions import Positions, as_vectors, from_vectors


def without_holes(positions: Positions) -> tuple[Positions, Booleans | None]:
    """The positions with none missing, and the nodes that were."""
    x, y = positions.x, positions.y
    if not (np.isnan(x).any() or np.isnan(y).any()):
        return positions, None
    unplaced = np.isnan(x) | np.isnan(y)
    if (~unplaced).sum(axis=1).max() < 2 or (~unplaced).sum(axis=0).max() < 2:
        problem = f"{positions.names} are missing at almost every node."
        raise ReadError(positions.source, f"{problem} Give the model's own grid file with --grid.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # For rows that are all missing.
        along, up = np.nanmax(x, axis=0, keepdims=True), np.nanmax(y, axis=1, keepdims=True)
    if not ((x < along).any() or (y < up).any()):
        return positions._replace(x=_continued(along), y=_continued(up.T).T), unplaced
    vectors = np.where(unplaced, np.nan, as_vectors(x, y, positions.geographic))
    filled = from_vectors(np.array([_continued(_continued(it).T).T for it in vectors]), positions)
    return positions._replace(
        x=np.where(unplaced, filled.x, x), y=np.where(unplaced, filled.y, y)
    ), unplaced


def _continued(values: Floats) -> Floats:
    """Each row of two values or more, with straight lines through its gaps and past its ends."""
    values, places = values.copy(), np.arange(values.shape[1])
    for row in values:
        known = np.flatnonzero(~np.isnan(row))
        if 2 <= len(known) < len(row):
            after = np.clip(np.searchsorted(known, places), 1, len(known) - 1)
            low, high = known[after - 1], known[after]
            line = row[low] + (row[high] - row[low]) * (places - low) / (high - low)
            row[:] = np.where(np.isnan(row), line, row)
    return values
