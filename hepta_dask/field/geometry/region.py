"""The part of a grid that lies in a region, which may cross a seam."""

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.errors import InputError
from hepta_dask.field.geometry.layout import GridLayout
from hepta_dask.field.grid import Grid

Region = tuple[float, float, float, float]


def crop(layout: GridLayout, region: Region | None, reach: int | None) -> tuple[GridLayout, Grid]:
    """Find the nodes to read, and the grid of the region.

    The former go `reach` nodes beyond the region, or are all nodes if that is None, so that a
    derived value does not depend on the region.
    """
    if region is None:
        return layout, layout.grid
    padded = inner = layout
    axes = ("rows", GridLayout.take_rows), ("columns", GridLayout.take_columns)
    for (name, take), inside in zip(axes, _inside(layout.grid, region), strict=True):
        if inside.all():
            continue
        periodic = getattr(layout, name).periodic
        nodes = _span(inside, periodic)
        inner = take(inner, nodes)
        margin = int(nodes[0])
        if reach is not None:
            wider = _widen(nodes, reach, len(inside), periodic)
            padded = take(padded, wider)
            margin = margin - int(wider[0])
        padded = padded._replace(**{name: getattr(padded, name)._replace(margin=margin)})
    return padded, inner.grid


def nodes_in(grid: Grid, region: Region) -> tuple[range, range]:
    """Find the rows and columns that hold a region. On a periodic axis they may pass the end."""
    periods = grid.period_y, grid.period_x
    rows, columns = (
        _span(inside, bool(p)) for inside, p in zip(_inside(grid, region), periods, strict=True)
    )
    return range(rows[0], rows[-1] + 1), range(columns[0], columns[-1] + 1)


def _inside(grid: Grid, region: Region) -> tuple[Booleans, Booleans]:
    """Tell which rows and which columns have a node in the region."""
    west, east, south, north = region
    rows = _within(grid.y, south, north, grid.period_y)
    columns = _within(grid.x, west, east, grid.periods[0])
    if grid.curvilinear:
        both = rows & columns
        rows = np.any(both, axis=1)
        columns = np.any(both, axis=0)
    if rows.sum() < 2 or columns.sum() < 2:
        raise InputError(
            f"The region {west:g} {east:g} {south:g} {north:g} holds no whole cell of the grid, "
            f"which spans {extent(grid)}. Give --region as WEST EAST SOUTH NORTH within it."
        )
    return rows, columns


def _within(values: Floats, low: float, high: float, period: float) -> Booleans:
    slack = 2e-7 * max(abs(low), abs(high))  # For coordinates that were stored in 32 bits.
    if not period:
        return (values >= low - slack) & (values <= high + slack)
    width = high - low if high >= low else (high - low) % period
    return (values - low + slack) % period <= width + 2 * slack


def _span(inside: Booleans, periodic: bool) -> Integers:
    """Find the shortest run of nodes that holds all those inside."""
    found = np.flatnonzero(inside)
    gaps = np.diff(found, append=found[0] + len(inside))
    if not periodic or gaps[-1] == gaps.max():
        return np.arange(found[0], found[-1] + 1)
    return np.arange(found[gaps.argmax() + 1], found[gaps.argmax()] + len(inside) + 1)


def _widen(nodes: Integers, reach: int, count: int, periodic: bool) -> Integers:
    wider = np.arange(nodes[0] - reach, nodes[-1] + reach + 1)
    return wider if periodic else wider[(wider >= 0) & (wider < count)]


def extent(grid: Grid) -> str:
    """Write the limits of a grid, for people."""
    x = grid.x
    y = grid.y
    if not grid.geographic:
        return f"x {x.min():g} to {x.max():g} m, y {y.min():g} to {y.max():g} m"
    ends = np.array([x.min(), x.max()])
    if not grid.curvilinear:
        ends = grid.wrap(ends, y)[0]
    return f"longitude {ends[0]:g} to {ends[1]:g}, latitude {y.min():g} to {y.max():g}"
