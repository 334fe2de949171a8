"""How much of the water in some contours is later within others."""

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.categories import Fate
from hepta_dask.core.geometry import nearest_copy
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Grid
from hepta_dask.field.locator import locator_of
from hepta_dask.kernels.transport.retention import are_within, fill_polygons
from hepta_dask.products.transport.currents import Currents, release
from hepta_dask.products.transport.journey import Journey

_SLACK = 0.5
"""Cells by which rounding may put a contour beyond the edge of the grid."""


def in_cells(grid: Grid, contours: Array) -> tuple[Floats, Floats]:
    """Convert contours x + iy to columns and rows on (contour, vertex), each in one piece."""
    flat = contours.ravel()
    rows, columns = locator_of(grid).locate_exactly(flat.real, flat.imag, slack=_SLACK)
    x = columns.reshape(contours.shape)
    y = rows.reshape(contours.shape)
    return _near(grid, x, y, x[:, :1], y[:, :1])


def share_kept(field: Field, journey: Journey, before: Array, after: Array, count: int) -> Floats:
    """Measure the share of the water in each contour `before` that ends in its contour `after`.

    About `count` particles fill the first. Water that reaches the coast or leaves the domain is
    lost. If any meets a gap, the share is NaN.
    """
    shares = np.full(len(before), np.nan)
    x, y, owners = fill_polygons(*in_cells(field.grid, before), count)
    if not len(owners):
        return shares
    particles = release(x, y)
    Currents(field, journey).travel(particles)

    end_x, end_y = in_cells(field.grid, after)
    x, y = _near(field.grid, particles.x, particles.y, end_x[owners, 0], end_y[owners, 0])
    kept = are_within(end_x, end_y, x, y, owners) & (particles.fate == Fate.AFLOAT)
    inside, released, unknown = (
        np.bincount(owners[chosen], minlength=len(before))
        for chosen in (kept, particles.fate != Fate.NOT_RELEASED, particles.fate == Fate.GAP)
    )
    known = (released > 0) & (unknown == 0) & np.isfinite(end_x + end_y).all(1)
    return np.divide(inside, released, out=shares, where=known)


def _near(grid: Grid, x: Floats, y: Floats, to_x: Floats, to_y: Floats) -> tuple[Floats, Floats]:
    """Move columns and rows to those of their periodic copies that are nearest to some others."""
    rows, columns = grid.cells
    return (
        nearest_copy(x, to_x, columns if grid.period_x else 0),
        nearest_copy(y, to_y, rows if grid.period_y else 0),
    )
