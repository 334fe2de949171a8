"""Between coordinates and the fractional columns and rows of a grid."""

import math

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.core.geometry import EARTH_RADIUS
from hepta_dask.kernels.geometry import Mesh, Place, locate, nearest_image
from hepta_dask.kernels.jit import inline_kernel, kernel

_MOST_ROUNDS = 30
_TOLERANCE = 1e-8
"""In cells."""


@inline_kernel
def _split_position(position: float, cells: int, period: float) -> tuple[int, float, float]:
    """Split a position into its nearest cell, the fraction of that, and whole periods.

    The last is the length, in coordinates, of the periods that lie before the position.
    """
    laps = math.floor(position / cells) if period else 0
    position -= laps * cells
    cell = min(max(math.floor(position), 0), cells - 1)
    return cell, position - cell, laps * period


@kernel
def _find_place(mesh: Mesh, periods: tuple[float, float], column: float, row: float) -> Place:
    """Find the place at a fractional column and row, which may lie past a seam."""
    i, across, laps_x = _split_position(column, mesh.x.shape[1] - 1, periods[0])
    j, up, laps_y = _split_position(row, mesh.y.shape[0] - 1, periods[1])
    place = locate(mesh, j, i, across, up)
    return Place(
        place.x + laps_x,
        place.y + laps_y,
        place.east_per_column,
        place.east_per_row,
        place.north_per_column,
        place.north_per_row,
    )


@kernel
def to_coordinates(
    mesh: Mesh, periods: tuple[float, float], columns: Floats, rows: Floats
) -> tuple[Floats, Floats]:
    """Convert fractional columns and rows to x and y. NaN gives NaN.

    On a plane the coordinates run on past a seam, as the columns and rows do.
    """
    x = np.full(len(columns), np.nan)
    y = np.full(len(columns), np.nan)
    for n in range(len(columns)):
        if math.isfinite(columns[n] + rows[n]):
            place = _find_place(mesh, periods, columns[n], rows[n])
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
            at = _find_place(mesh, periods, column, row)
            east, north = _measure_offset(mesh.geographic, periods, at, x[n], y[n])
            # Cramer's rule turns those metres into columns and rows.
            area = at.east_per_column * at.north_per_row - at.east_per_row * at.north_per_column
            across = (east * at.north_per_row - north * at.east_per_row) / area
            up = (north * at.east_per_column - east * at.north_per_column) / area
            size = abs(across) + abs(up)
            if not size < math.inf:
                break
            # No step is longer than a cell, beyond which the derivatives may not hold.
            column = column + across / max(size, 1.0)
            row = row + up / max(size, 1.0)
            if size < _TOLERANCE:
                columns[n] = column
                rows[n] = row
                break


@kernel
def _measure_offset(
    geographic: bool, periods: tuple[float, float], at: Place, x: float, y: float
) -> tuple[float, float]:
    """Measure the metres east and north to a position, on the plane that touches a place."""
    east = x - at.x
    north = y - at.y
    if not geographic:
        return nearest_image(east, periods[0]), nearest_image(north, periods[1])
    turn = math.radians(east)
    here = math.radians(at.y)
    there = math.radians(y)
    north = math.sin(there) * math.cos(here) - math.cos(there) * math.sin(here) * math.cos(turn)
    return EARTH_RADIUS * math.cos(there) * math.sin(turn), EARTH_RADIUS * north
