"""The Lagrangian maps of one box of the refined grid, from one snapshot."""

from collections.abc import Mapping

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.categories import Fate
from hepta_dask.core.geometry import as_vectors
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.transport.stretching import compute_log_stretch
from hepta_dask.outputs.transport_format import PLACE_OF
from hepta_dask.products.transport.currents import Currents, release
from hepta_dask.products.transport.journey import Journey
from hepta_dask.products.transport.lattice import coordinates

_BAND_POINTS = 2**16
"""Positions in three dimensions are made for this many particles at a time."""


def refined(grid: Grid, nodes: tuple[range, range], refine: int) -> tuple[range, range]:
    """Index the finer points from the first node to the last, or all round a periodic axis."""
    box = []
    for part, count, period in zip(nodes, grid.shape, (grid.period_y, grid.period_x), strict=True):
        beyond = refine if period and len(part) == count else 1
        box.append(range(part[0] * refine, part[-1] * refine + beyond))
    return box[0], box[1]


def lattice_points(rows: range, columns: range, refine: int) -> tuple[Floats, Floats]:
    """Place these points of the refined grid in columns and rows. Every `refine`-th is a node."""
    x, y = np.meshgrid(np.array(columns) / refine, np.array(rows) / refine)
    return x, y


def flow_maps(
    field: Field,
    journey: Journey,
    box: tuple[range, range],
    refine: int,
    mean_vorticity: Mapping[int, float] | None,
) -> dict[str, Array]:
    """Compute the maps of one direction, with `lavd` if the mean vorticity is given.

    One more particle is released on each side, so that the box leaves no trace in the gradient.
    """
    rows, columns = (range(part.start - 1, part.stop + 1) for part in box)
    particles = release(*lattice_points(rows, columns, refine), spin=bool(mean_vorticity))
    Currents(field, journey, mean_vorticity).travel(particles)

    grid = field.grid
    shape = (len(rows), len(columns))
    x, y, fate = (part.reshape(shape) for part in (particles.x, particles.y, particles.fate))
    stopped = fate != Fate.AFLOAT
    x[stopped] = np.nan
    exponent, end_x, end_y = np.empty((3, *map(len, box)), np.float32)
    height = max(_BAND_POINTS // len(columns), 16)
    for first in range(0, len(exponent), height):
        own = slice(first, first + height)
        wider = slice(first, first + height + 2)
        end = coordinates(grid, x[wider], y[wider])
        begin = lattice_coordinates(grid, rows[wider], columns, refine)
        start = as_vectors(*begin, grid.geographic)
        stretch = compute_log_stretch(start, as_vectors(*end, grid.geographic), fate[wider])
        exponent[own] = stretch / abs(journey.seconds)
        end_x[own], end_y[own] = grid.wrap(*(part[1:-1, 1:-1] for part in end))

    way = "forward" if journey.seconds > 0 else "backward"
    maps = {f"ftle_{way}": exponent, f"fate_{way}": fate[1:-1, 1:-1]}
    for name, values in zip(grid.names, (end_x, end_y), strict=True):
        maps[f"{PLACE_OF[way]}_{name}"] = values
    if mean_vorticity:
        spin = particles.spin.reshape(shape).astype(np.float32)
        maps["lavd"] = np.where(stopped, np.float32(np.nan), spin)[1:-1, 1:-1]
    return maps


def lattice_coordinates(
    grid: Grid, rows: range, columns: range, refine: int
) -> tuple[Floats, Floats]:
    """Give the coordinates of some points of the refined grid.

    On a rectilinear grid they are one row and one column, which broadcast.
    """
    if grid.curvilinear:
        return coordinates(grid, *lattice_points(rows, columns, refine))
    x, _ = coordinates(grid, *lattice_points(range(1), columns, refine))
    _, y = coordinates(grid, *lattice_points(rows, range(1), refine))
    return x, y
