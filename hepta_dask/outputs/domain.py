"""The grid and the snapshots of a run, and the cells in which it saw a flow.

Outputs carry these in their group `domain`, so that no question about them needs the input.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats, Integers
from hepta_dask.core.geometry import Geometry
from hepta_dask.field import units
from hepta_dask.field.axis import Axis
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Grid, Snapshot
from hepta_dask.field.locator import Locator
from hepta_dask.outputs.format import is_geographic, position_names, time_variable
from hepta_dask.outputs.netcdf import Group, Variable

if TYPE_CHECKING:
    import xarray as xr

GROUP = "domain"
SNAPSHOT = f"{GROUP}/snapshot"
OBSERVED = f"{GROUP}/observed"


class Domain(NamedTuple):
    """Where and when a run looked."""

    grid: Grid | None
    """None if it is not known, as for an imported atlas."""
    axis: Axis


@dataclass(frozen=True, eq=False)
class Coverage:
    """The cells in which an eddy could have been seen, on each snapshot."""

    grid: Grid
    read: Callable[[int], Array]
    """From a step to its cells, packed as `observed_cells` packs them."""
    estimated: bool = False
    """Whether they are only the surroundings of the eddies, on a grid that is not the input's."""
    doubt: str = ""
    """What an analysis must warn of."""

    @classmethod
    def of_input(cls, field: Field) -> "Coverage":
        """Read it from the input, for outputs that do not carry it."""

        def read(step: int) -> Array:
            (snapshot,) = field.read(range(step, step + 1), *field.grid.closed_window)
            return observed_cells(snapshot)

        return cls(field.grid, read)

    def cells_of(self, x: Floats, y: Floats) -> Integers:
        """Find the cell of each position, counted row by row. It is -1 outside the grid."""
        row, column = self._locator.locate(x, y)
        inside = np.isfinite(row)
        rows, columns = self.grid.cells
        row = np.minimum(np.nan_to_num(row), rows - 1).astype(np.int64)
        column = np.minimum(np.nan_to_num(column), columns - 1).astype(np.int64)
        return np.where(inside, row * columns + column, -1)

    def maps(self, steps: Iterable[int]) -> Iterator[tuple[list[int], Booleans]]:
        """Yield each run of steps on which the same cells were observed, with those cells.

        The cells are a flat array with a last False, which serves the cell number -1.
        """
        alike: list[int] = []
        current = np.empty(0)
        for step in steps:
            packed = self.read(step)
            if alike and not np.array_equal(packed, current):
                yield alike, self._unpack(current)
                alike = []
            alike.append(step)
            current = packed
        if alike:
            yield alike, self._unpack(current)

    def in_memory(self, steps: Iterable[int]) -> "Coverage":
        """Keep some steps compressed, so that no file is needed."""
        kept = {step: zlib.compress(self.read(step).tobytes(), 1) for step in steps}

        def read(step: int) -> Array:
            packed = np.frombuffer(zlib.decompress(kept[step]), np.uint8)
            return packed.reshape(self.grid.cells[0], -1)

        return replace(self, read=read)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.grid)

    def _unpack(self, packed: Array) -> Booleans:
        cells = np.unpackbits(packed, axis=1, count=self.grid.cells[1])
        return np.append(cells.view(bool), False)


def geometry_of(dataset: "xr.Dataset", grid: Grid | None) -> Geometry:
    """Find what a dataset's positions lie on. Only the grid knows whether a plane repeats."""
    return grid.geometry if grid else Geometry.without_grid(is_geographic(dataset))


def observed_cells(snapshot: Snapshot) -> Array:
    """Mark the cells whose four corners have a velocity, eight to a byte along each row."""
    known = np.isfinite(snapshot.u) & np.isfinite(snapshot.v)
    sides = known[1:] & known[:-1]
    return np.packbits(sides[:, 1:] & sides[:, :-1], axis=1)


def domain_group(grid: Grid, axis: Axis) -> Group:
    """Declare the group, with the values of the grid and of the snapshots."""
    row = f"{GROUP}/row"
    column = f"{GROUP}/column"
    sizes = {SNAPSHOT: len(axis), row: grid.shape[0], column: grid.shape[1]}
    time = time_variable(axis, SNAPSHOT)
    x_name, y_name = grid.names
    x_attrs = {"long_name": f"{x_name} of the nodes", "period": grid.period_x, "west": grid.west}
    y_attrs = {"long_name": f"{y_name} of the nodes", "period": grid.period_y}
    gap_attrs = {"long_name": "1 if a gap in the record follows the snapshot"}
    declared = [
        (time, axis.values),
        (Variable("gap", (SNAPSHOT,), "i1", gap_attrs), np.append(axis.broken, False)),
        (Variable(x_name, (row, column) if grid.curvilinear else (column,), "f8", x_attrs), grid.x),
        (Variable(y_name, (row, column) if grid.curvilinear else (row,), "f8", y_attrs), grid.y),
    ]
    variables = [variable._replace(name=f"{GROUP}/{variable.name}") for variable, _ in declared]
    values = {f"{GROUP}/{variable.name}": array for variable, array in declared}
    return Group(variables, sizes, values)


def with_coverage(group: Group, grid: Grid, estimate: Array | None = None) -> Group:
    """Declare `observed` too: one map that is given here, or one for each snapshot that is not."""
    rows, columns = grid.cells
    sizes = {f"{GROUP}/cell_row": rows, f"{GROUP}/byte": -(-columns // 8)}
    text = "cells that have a velocity at each corner, eight to a byte from its highest bit"
    variable = Variable(OBSERVED, (SNAPSHOT, *sizes), "u1", {"long_name": text})
    values = dict(group.values)
    if estimate is not None:
        text = "cells near some eddy, eight to a byte from its highest bit"
        variable = Variable(OBSERVED, tuple(sizes), "u1", {"long_name": text})
        values[OBSERVED] = estimate
    return Group([*group.variables, variable], {**group.sizes, **sizes}, values)


def read_domain(group: "xr.Dataset") -> Domain:
    """Read what `domain_group` declared."""
    time = group["time"]
    unit = time.attrs["units"]
    seconds = units.seconds(unit.lower().partition(" since ")[0]) or 1.0
    gaps = group["gap"].values[:-1] != 0
    axis = Axis(time.values, unit, time.attrs.get("calendar"), seconds, gaps)
    estimated = "observed" in group and group["observed"].ndim == 2
    return Domain(None if estimated else _read_grid(group), axis)


def read_coverage(group: "xr.Dataset") -> Coverage:
    """Read what `with_coverage` declared. The maps of snapshots are read when they are used."""
    observed = group.variables["observed"]
    if observed.ndim == 2:
        estimate = observed.values
        return Coverage(_read_grid(group), lambda _: estimate, estimated=True)
    return Coverage(_read_grid(group), lambda step: observed[step].values)


def _read_grid(group: "xr.Dataset") -> Grid:
    geographic = is_geographic(group)
    x, y = (group.variables[name] for name in position_names(group))
    periods = float(x.attrs["period"]), float(y.attrs["period"])
    return Grid(x.values, y.values, geographic, *periods, west=float(x.attrs["west"]))
