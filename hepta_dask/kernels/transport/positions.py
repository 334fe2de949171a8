"""Between coordinates, and the columns and rows in which particles move."""

import math

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.kernels.geometry import EARTH_RADIUS, Mesh, Place, locate
from hepta_dask.kernels.jit import inline_kernel, kernel

_MOST_ROUNDS = 30
_TOLERANCE = 1e-8
"""In cells."""


@inline_kernel
def _in_cell(position: float, cells: int, period: float) -> tuple[int, float, float]:
    """The nearest cell, the fraction of it, and the length of the whole periods before it."""
    laps = math.floor(position / cells) if period else 0
    position -= laps * cells
    cell = min(max(math.floor(position), 0), cells - 1)
    return cell, position - cell, laps * period


@kernel
def _place(mesh: Mesh, periods: tuple[float, float], column: float, row: float) -> Place:
    i, across, laps_x = _in_cell(column, mesh.x.shape[1] - 1, periods[0])
    j, up, laps_y = _in_cell(row, mesh.y.shape[0] - 1, periods[1])
    x, y, a, b, c, d = locate(mesh, j, i, across, up)
    return Place(x + laps_x, y + laps_y, a, b, c, d)


@kernel
def to_coordinates(
    mesh: Mesh, periods: tuple[float, float], columns: Floats, rows: Floats
) -> tuple[Floats, Floats]:
    """On a plane they run on past a seam, as the positions do. NaN gives NaN."""
    x = np.full(len(columns), np.nan)
    y = np.full(len(columns), np.nan)
    for n in range(len(columns)):
        if math.isfinite(columns[n] + rows[n]):
            place = _place(mesh, periods, columns[n], rows[n])
            x[n] = place.x
            y[n] = place.y
    return x, y


@kernel
def home_in(
    mesh: Mesh, periods: tuple[float, float], x: Floats, y: Floats, columns: Floats, rows: Floats
) -> None:
    """Move guesses of columns and rows to these coordinates by Newton's method, or to NaN."""
    for n in range(len(x)):
        column = columns[n]
        row = rows[n]
        columns[n] = math.nan
        rows[n] = math.nan
        for _ in range(_MOST_ROUNDS):
            at = _place(mesh, periods, column, row)
            east, north = _offset(mesh.geographic, periods, at, x[n], y[n])
            area = at.east_per_column * at.north_per_row - at.east_per_row * at.north_per_column
            across = (east * at.north_per_row - north * at.east_per_row) / area
            up = (north * at.east_per_column - east * at.north_per_column) / area
            size = abs(across) + abs(up)
            if not size < math.inf:
                break
            column = column + across / max(size, 1.0)
            row = row + up / max(size, 1.0)
            if size < _TOLERANCE:
                columns[n] = column
                rows[n] = row
                break


@kernel
def _offset(
    geographic: bool, periods: tuple[float, float], at: Place, x: float, y: float
) -> tuple[float, float]:
    """Metres east and north to a position, on the plane that touches a place."""
    east = x - at.x
    north = y - at.y
    if not geographic:
        east -= periods[0] * np.rint(east / periods[0]) if periods[0] else 0.0
        north -= periods[1] * np.rint(north / periods[1]) if periods[1] else 0.0
        return east, north
    turn = math.radians(east)
    here = math.radians(at.y)
    there = math.radians(y)
    north = math.sin(there) * math.cos(here) - math.cos(there) * math.sin(here) * math.cos(turn)

    return EARTH_RADIUS * math.cos(there) * math.sin(turn), EARTH_RADIUS * north
