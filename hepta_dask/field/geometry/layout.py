"""Putting nodes in order: ascending or right-handed, with no halo, and with seams closed."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.core.geometry import CIRCLE, as_vectors, shortest
from hepta_dask.core.wording import counted
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.geometry.positions import Positions
from hepta_dask.field.grid import Grid
from hepta_dask.field.notes import Note
from hepta_dask.field.recipe import Line
from hepta_dask.field.sources.base import StoredVariable

_ROUNDING = 0.02
"""The fraction of a cell within which two coordinates are one."""

_MOST_REPEATED = 6
"""No model stores more halo columns than this."""


class GridLayout(NamedTuple):
    """Row j and column i of `grid` are stored at `rows.stored(j)` and `columns.stored(i)`."""

    grid: Grid
    rows: Line
    columns: Line

    def take_rows(self, nodes: Integers) -> "GridLayout":
        """Take some rows, which wrap no more. On a periodic axis they may lie beyond either end."""
        laps, nodes = np.divmod(nodes, self.grid.shape[0])
        x = self.grid.x
        y = self.grid.y[nodes]
        shift = laps * self.grid.period_y
        x, y = (x[nodes], y + shift[:, None]) if self.grid.curvilinear else (x, y + shift)
        grid = replace(self.grid, x=x, y=y, period_y=0.0)
        return GridLayout(grid, _take(self.rows, nodes), self.columns)

    def take_columns(self, nodes: Integers) -> "GridLayout":
        """Take some columns, as `take_rows` does rows."""
        laps, nodes = np.divmod(nodes, self.grid.shape[1])
        x = self.grid.x[..., nodes] + laps * self.grid.period_x
        y = self.grid.y[:, nodes] if self.grid.curvilinear else self.grid.y
        grid = replace(self.grid, x=x, y=y, period_x=0.0)
        return GridLayout(grid, self.rows, _take(self.columns, nodes))

    def flip_rows(self) -> "GridLayout":
        flipped = self.take_rows(np.arange(self.grid.shape[0])[::-1])
        return flipped._replace(rows=flipped.rows._replace(periodic=self.rows.periodic))


def _take(line: Line, nodes: Integers) -> Line:
    return line._replace(stored_at=line.stored_at[nodes], periodic=False)


def western_limit(longitudes: Floats) -> float:
    """Find the start of the 360° in which the input gives its longitudes."""
    lowest = float(longitudes.min())
    highest = float(longitudes.max())
    return next((west for west in (-180.0, 0.0) if west <= lowest <= highest <= west + 360), lowest)


class _Axis(NamedTuple):
    values: Floats
    line: Line
    period: float = 0.0


def is_rectilinear(positions: Positions) -> bool:
    """Tell whether 2-D coordinates merely repeat 1-D ones."""
    x = positions.x
    y = positions.y
    for values in (x, y.T):
        cell = np.median(np.abs(np.diff(values[0])))
        if not np.ptp(values, axis=0).max() <= 0.05 * _ROUNDING * cell:
            return False
    return True


def rectilinear_layout(
    positions: Positions,
    periodic: str | None,
    repeats: Callable[[str], bool],
    notes: list[Note],
    *,
    poles: bool,
) -> GridLayout:
    """Sort both axes. `repeats` tells whether the data's last "x" or "y" is its first again."""
    x = positions.x[0]
    y = positions.y[:, 0]
    rows = _ascending(y, positions.coordinates.y, notes)
    if positions.geographic:
        columns = _longitudes(x, positions.coordinates.x, periodic, notes)
        rows = rows if poles else _without_poles(rows, notes)
    else:
        columns = _ascending(x, positions.coordinates.x, notes)
        if periodic in ("x", "xy"):
            columns = _closed(columns, repeats("x"), "column", notes)
        if periodic in ("y", "xy"):
            rows = _closed(rows, repeats("y"), "row", notes)
    west = western_limit(x) if positions.geographic else -180.0
    grid = Grid(
        columns.values, rows.values, positions.geographic, columns.period, rows.period, west
    )
    return GridLayout(grid, rows.line, columns.line)


def _out_of_order(variable: StoredVariable) -> ReadError:
    return ReadError(
        variable.source,
        f"the values of '{variable.name}' repeat or are out of order, so they are not the axis "
        "of a grid. Sort the data along it, or name other coordinates with --x and --y.",
    )


def _ascending(values: Floats, variable: StoredVariable, notes: list[Note]) -> _Axis:
    order = np.arange(len(values))
    if values[-1] < values[0]:
        order = order[::-1]
        notes.append(Note("grid", f"'{variable.name}' descends, and is read in reverse"))
    if not (np.diff(values[order]) > 0).all():
        raise _out_of_order(variable)
    return _Axis(values[order], Line(order))


def _without_poles(axis: _Axis, notes: list[Note]) -> _Axis:
    keep = np.abs(axis.values) < 90 - 1e-4
    if not keep.all():
        notes.append(Note("grid", "rows on a pole, where east has no meaning, are left out"))
    return _Axis(axis.values[keep], Line(axis.line.stored_at[keep]))


def _closed(axis: _Axis, repeated: bool, noun: str, notes: list[Note]) -> _Axis:
    """Join the ends of a Cartesian axis. One that starts half a cell from 0 repeats no node."""
    values = axis.values
    order = axis.line.stored_at
    steps = np.diff(values)
    period = values[-1] - values[0] + (steps[0] + steps[-1]) / 2
    if repeated and not np.isclose(values[0], steps[0] / 2):
        notes.append(Note("grid", f"the last {noun} repeats the first, and is left out"))
        period = values[-1] - values[0]
        values = values[:-1]
        order = order[:-1]
    return _Axis(values, Line(order, True, int(order.min()), len(order)), float(period))


def _longitudes(
    values: Floats, variable: StoredVariable, periodic: str | None, notes: list[Note]
) -> _Axis:
    """Run east with no jump and no repeat, starting after the widest gap if there is one."""
    order = np.arange(len(values))
    if np.median(shortest(np.diff(values), CIRCLE)) < 0:
        order = order[::-1]
        notes.append(Note("grid", f"'{variable.name}' descends, and is read in reverse"))
    east = values[order] + 360 * np.cumsum(np.diff(values[order], prepend=-np.inf) < 0)
    if not (np.diff(east) > 0).all():
        raise _out_of_order(variable)
    slack = _ROUNDING * np.median(np.diff(east))
    count = int(np.searchsorted(east, east[0] + 360 - slack))
    if repeats := len(east) - count:
        if repeats > count or np.abs(east[count:] - 360 - east[:repeats]).max() > slack:
            raise _out_of_order(variable)
        notes.append(Note("grid", f"{counted(repeats, 'repeated column')} at the seam left out"))
    east = east[:count]
    order = order[:count]
    line = Line(order, True, int(order.min()), count)
    steps = np.diff(east, append=east[0] + 360)
    widest = int(steps.argmax())
    wide = steps > 1.6 * np.maximum(np.roll(steps, 1), np.roll(steps, -1))
    if widest < count - 1 and wide[widest] and steps[widest] > 3 * np.median(steps):
        east = np.concatenate([east[widest + 1 :] - 360, east[: widest + 1]])
        east += 360 * (east[0] < -180)
        line = line._replace(stored_at=np.roll(order, -widest - 1))
    elif periodic != "none" and not wide[-1] and steps[-1] < 90.01:
        return _Axis(east, line, 360.0)
    else:
        line = Line(order)
    if periodic in ("x", "xy"):
        raise InputError(
            f"'{variable.name}' of {variable.source} does not go round the globe, so it cannot "
            "wrap. Leave out --periodic, or give --coordinate-units m for an idealised domain."
        )
    return _Axis(east, line._replace(periodic=False))


def curvilinear_layout(positions: Positions, periodic: str | None, notes: list[Note]) -> GridLayout:
    """Leave out halos, and close the seam of a global grid. Rows keep their stored order."""
    x, y = (
        np.array(np.broadcast_to(values, positions.shape)) for values in (positions.x, positions.y)
    )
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
    """Join the two sides of a curvilinear grid where they meet, leaving out repeated columns."""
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
    first = repeats // 2
    cycle = count - repeats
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

    rows = range(top.shape[1])
    repeated = sum(any(mirrors(row, low) for low in range(row)) for row in rows)
    if not repeated:
        return layout
    text = f"tripolar fold: {counted(repeated, 'repeated row')} left out, and tracks end at it"
    notes.append(Note("grid", text, warning=True))
    return layout.take_rows(np.arange(grid.shape[0] - repeated))


def _directions(grid: Grid, axis: int) -> tuple[Floats, Floats]:
    """Find the eastward and northward parts of a step along rows (axis 0) or columns (axis 1)."""
    vectors = as_vectors(grid.x, grid.y, grid.geographic)
    if axis == 1 and grid.period_x:
        dx, dy, dz = np.roll(vectors, -1, axis=2) - np.roll(vectors, 1, axis=2)
    else:
        order = 2 if grid.shape[axis] > 2 else 1
        dx, dy, dz = np.gradient(vectors, axis=axis + 1, edge_order=order)  # type: ignore[call-overload]
    if not grid.geographic:
        return dx, dy
    lon = np.radians(grid.x)
    lat = np.radians(grid.y)
    outward = np.cos(lon) * dx + np.sin(lon) * dy
    return np.cos(lon) * dy - np.sin(lon) * dx, np.cos(lat) * dz - np.sin(lat) * outward


def is_left_handed(grid: Grid) -> bool:
    """Tell whether rows advance to the right of columns, at most nodes."""
    stride = 1 + min(grid.shape) // 200
    coarse = Grid(grid.x[::stride, ::stride], grid.y[::stride, ::stride], grid.geographic)
    row_east, row_north = _directions(coarse, 0)
    east, north = _directions(coarse, 1)
    return bool(np.median(east * row_north - north * row_east) < 0)


def column_direction(grid: Grid) -> Floats:
    """Cosine and sine of the angle from east to the way that columns advance."""
    east, north = _directions(grid, 1)
    angle = np.arctan2(north, east)
    return np.array([np.cos(angle), np.sin(angle)])
