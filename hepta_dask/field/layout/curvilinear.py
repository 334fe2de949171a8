"""Grids with a longitude and a latitude of their own at every node."""

from dataclasses import replace

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import InputError
from hepta_dask.field.base import Note
from hepta_dask.field.grid import Grid
from hepta_dask.field.layout.base import GridLayout, western_limit
from hepta_dask.field.layout.positions import Positions, as_vectors
from hepta_dask.field.recipe import Line
from hepta_dask.wording import counted

_MOST_REPEATED = 6
"""No model stores more halo columns than this."""


def curvilinear_layout(positions: Positions, periodic: str | None, notes: list[Note]) -> GridLayout:
    """Leave out halos, and close the seam of a global grid. Rows keep their stored order."""
    x, y = (np.array(np.broadcast_to(it, positions.shape)) for it in (positions.x, positions.y))
    west = western_limit(x) if positions.geographic else -180.0
    rows, columns = (Line(np.arange(count)) for count in x.shape)
    layout = GridLayout(Grid(x, y, positions.geographic, west=west), rows, columns)
    if positions.geographic and periodic != "none":
        layout = _close_seam(layout, notes)
    if periodic not in (None, "none") and not layout.columns.periodic:
        raise InputError(
            f"The curvilinear grid of {positions.source} does not close on itself, so it cannot "
            "wrap. Leave out --periodic."
        )
    return _cut_fold(layout, notes) if layout.columns.periodic else layout


def _close_seam(layout: GridLayout, notes: list[Note]) -> GridLayout:
    grid = layout.grid
    count = grid.shape[1]

    def apart(first: int, second: int) -> float:
        a, b = (as_vectors(grid.x[:, i], grid.y[:, i], True) for i in (first, second))
        return float(np.median(np.linalg.norm(a - b, axis=0)))

    if count < 2 * _MOST_REPEATED:
        return layout
    cell = max(apart(0, 1), apart(-1, -2))
    repeats = next((k for k in range(1, _MOST_REPEATED + 1) if apart(0, -k) < 0.1 * cell), 0)
    if not repeats and apart(0, -1) > 1.6 * cell:
        return layout
    if repeats:
        notes.append(Note("grid", f"{counted(repeats, 'repeated column')} at the seam left out"))
    first, cycle = repeats // 2, count - repeats
    kept = layout.take_columns(first + np.arange(cycle))
    columns = Line(kept.columns.stored_at, True, first, cycle)
    return GridLayout(replace(kept.grid, period_x=360.0), kept.rows, columns)


def _cut_fold(layout: GridLayout, notes: list[Note]) -> GridLayout:
    """Drop the top rows of a tripolar grid that repeat lower ones in reverse."""
    grid = layout.grid
    top = as_vectors(grid.x[-_MOST_REPEATED:], grid.y[-_MOST_REPEATED:], True)
    cell = np.median(np.linalg.norm(np.diff(top[:, -1]), axis=0))

    def mirrors(row: int, other: int) -> bool:
        backward = top[:, other, ::-1]
        gaps = (top[:, row] - np.roll(backward, shift, axis=1) for shift in range(-3, 4))
        return any(np.median(np.linalg.norm(gap, axis=0)) < 0.05 * cell for gap in gaps)

    repeated = sum(any(mirrors(row, low) for low in range(row)) for row in range(top.shape[1]))
    if not repeated:
        return layout
    text = f"tripolar fold: {counted(repeated, 'repeated row')} left out, and tracks end at it"
    notes.append(Note("grid", text, warning=True))
    return layout.take_rows(np.arange(grid.shape[0] - repeated))


def _directions(grid: Grid, axis: int) -> tuple[Floats, Floats]:
    """The eastward and northward parts of a step along rows (axis 0) or columns (axis 1)."""
    vectors = as_vectors(grid.x, grid.y, grid.geographic)
    if axis == 1 and grid.period_x:
        dx, dy, dz = np.roll(vectors, -1, axis=2) - np.roll(vectors, 1, axis=2)
    else:
        order = 2 if grid.shape[axis] > 2 else 1
        dx, dy, dz = np.gradient(vectors, axis=axis + 1, edge_order=order)  # type: ignore[call-overload]
    if not grid.geographic:
        return dx, dy
    lon, lat = np.radians(grid.x), np.radians(grid.y)
    outward = np.cos(lon) * dx + np.sin(lon) * dy
    return np.cos(lon) * dy - np.sin(lon) * dx, np.cos(lat) * dz - np.sin(lat) * outward


def is_left_handed(grid: Grid) -> bool:
    """Whether rows advance to the right of columns, at most nodes."""
    stride = 1 + min(grid.shape) // 200
    coarse = Grid(grid.x[::stride, ::stride], grid.y[::stride, ::stride], grid.geographic)
    (row_east, row_north), (east, north) = _directions(coarse, 0), _directions(coarse, 1)
    return bool(np.median(east * row_north - north * row_east) < 0)


def column_direction(grid: Grid) -> Floats:
    """Cosine and sine of the angle from east to the way that columns advance."""
    east, north = _directions(grid, 1)
    angle = np.arctan2(north, east)
    return np.array([np.cos(angle), np.sin(angle)])
