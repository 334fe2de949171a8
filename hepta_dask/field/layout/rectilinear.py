"""Grids whose rows share one y, and whose columns share one x."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import StoredVariable
from hepta_dask.field.grid import Grid
from hepta_dask.field.layout.base import GridLayout, western_limit
from hepta_dask.field.layout.positions import Positions
from hepta_dask.field.recipe import Line
from hepta_dask.wording import counted

_ROUNDING = 0.02
"""The fraction of a cell within which two coordinates are one."""


class _Axis(NamedTuple):
    values: Floats
    line: Line
    period: float = 0.0


def is_rectilinear(positions: Positions) -> bool:
    """Whether 2-D coordinates merely repeat 1-D ones."""
    x, y = positions.x, positions.y
    return all(
        np.ptp(values, axis=0).max() <= 0.05 * _ROUNDING * np.median(np.abs(np.diff(values[0])))
        for values in (x, y.T)
    )


def rectilinear_layout(
    positions: Positions,
    periodic: str | None,
    repeats: Callable[[str], bool],
    notes: list[Note],
    *,
    poles: bool,
) -> GridLayout:
    """Sort both axes. `repeats` tells whether the data's last "x" or "y" is its first again."""
    x, y = positions.x[0], positions.y[:, 0]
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
    values, order = axis.values, axis.line.stored_at
    steps = np.diff(values)
    period = values[-1] - values[0] + (steps[0] + steps[-1]) / 2
    if repeated and not np.isclose(values[0], steps[0] / 2):
        notes.append(Note("grid", f"the last {noun} repeats the first, and is left out"))
        period, values, order = values[-1] - values[0], values[:-1], order[:-1]
    return _Axis(values, Line(order, True, int(order.min()), len(order)), float(period))


def _longitudes(
    values: Floats, variable: StoredVariable, periodic: str | None, notes: list[Note]
) -> _Axis:
    """Run east with no jump and no repeat, starting after the widest gap if there is one."""
    order = np.arange(len(values))
    if np.median((np.diff(values) + 180) % 360 - 180) < 0:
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
    east, order = east[:count], order[:count]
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
