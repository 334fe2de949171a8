"""The flow that particles meet, read an interval at a time and only where they are."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.categories import Fate
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Snapshot
from hepta_dask.kernels.transport import particles as kernel
from hepta_dask.kernels.transport.nodes import find_vorticity, push_velocity
from hepta_dask.kernels.transport.particles import Particles
from hepta_dask.kernels.transport.patch import CellRange, Patch
from hepta_dask.products.transport.journey import Journey
from hepta_dask.products.transport.lattice import cell_sizes, node_steps

MARGIN = 48
"""Cells that are read round the particles. The patch grows by as many when one leaves it."""
_BLOCK_NODES = 2**22
"""Files are read forward, so going back takes a block of snapshots with this many nodes."""
_PER_NODE = 150
"""Bytes of memory for each node of a patch."""
_PER_BLOCK_NODE = 16
"""The same for each node of a block."""


def release(columns: Array, rows: Array, time: float = 0.0, spin: bool = False) -> Particles:
    """Make particles at copies of these positions. With `spin`, they will add up vorticity."""
    x = np.array(columns, np.float64).ravel()
    y = np.array(rows, np.float64).ravel()
    count = len(x)
    spins = np.zeros(count if spin else 0)
    return Particles(x, y, np.full(count, time), np.zeros(count, np.int8), spins)


def estimate_memory(field: Field, cells: tuple[int, int], seconds: float) -> int:
    """Estimate the bytes of the currents round particles that start in so many cells."""
    grid = field.grid
    middle = (range(count // 2, count // 2 + 1) for count in grid.shape)
    cell = float(np.nan_to_num(node_steps(grid, *middle).height.item())) or math.inf
    reach = MARGIN + 4 * field.typical_speed * seconds / cell
    nodes = math.prod(min(n + 2 * reach, most) for n, most in zip(cells, grid.shape, strict=True))
    return round(_PER_NODE * nodes + _PER_BLOCK_NODE * min(_BLOCK_NODES, nodes * len(field.axis)))


class Currents:
    """A field along a journey. Go through its legs in order, and `carry` particles on each.

    With the `mean_vorticity` of each step, particles add up their vorticity's deviation from it.
    """

    def __init__(
        self,
        field: Field,
        journey: Journey,
        mean_vorticity: Mapping[int, float] | None = None,
        cells_per_step: float = kernel.CELLS_PER_STEP,
    ) -> None:
        self._field = field
        self._journey = journey
        self._means = mean_vorticity
        self._cells_per_step = cells_per_step
        self._lanes = kernel.make_lanes()
        self._newest = 0

    def launch(self, particles: Particles) -> None:
        """Mark those that start on land or outside the grid. Call it before `carry`."""
        kernel.launch(self.patch_round(particles.x, particles.y, 0), particles)

    def carry(self, particles: Particles, leg: int) -> None:
        """Take the particles that are afloat to the end of a leg, or stop them."""
        if self._journey.broken[leg]:
            particles.fate[particles.fate == Fate.AFLOAT] = Fate.GAP
        if not np.any(particles.fate == Fate.AFLOAT):
            return
        times = self._journey.legs[leg]
        patch = self._patch_on(leg)
        while kernel.carry(patch, times, particles, self._lanes, self._cells_per_step):
            afloat = particles.fate == Fate.AFLOAT
            # One has left the patch. The new one holds the particles, and all of the old one.
            columns = patch.columns
            rows = patch.rows
            x = np.append(particles.x[afloat], [columns.first, columns.first + columns.cells])
            y = np.append(particles.y[afloat], [rows.first, rows.first + rows.cells])
            patch = self.patch_round(x, y, leg)

    def travel(self, particles: Particles) -> None:
        """Launch particles, and carry them all the way."""
        self.launch(particles)
        for leg in range(len(self._journey.legs)):
            self.carry(particles, leg)

    def patch_round(self, x: Floats, y: Floats, leg: int) -> Patch:
        """Read a new patch round these positions, from a leg on. It does in place of `launch`."""
        grid = self._field.grid
        rows = _span(y, grid.cells[0], bool(grid.period_y))
        columns = _span(x, grid.cells[1], bool(grid.period_x))
        shape = rows.cells + 1, columns.cells + 1
        nodes = np.zeros((*shape, 4), np.float32)
        vorticity = np.zeros((*shape, 2) if self._means else (0, 0, 2), np.float32)
        sizes = cell_sizes(grid, _cells_of(rows), _cells_of(columns))
        self._patch = Patch(rows, columns, nodes, vorticity, *sizes)
        self._newest = -1
        self._shifts = _shift_snapshots(self._field, self._journey, self._means, self._patch, leg)
        return self._patch_on(leg)

    def _patch_on(self, leg: int) -> Patch:
        """Bring the patch to the two snapshots of a leg."""
        while self._newest <= leg:
            self._newest = next(self._shifts)
        return self._patch


def _shift_snapshots(
    field: Field, journey: Journey, means: Mapping[int, float] | None, patch: Patch, leg: int
) -> Iterator[int]:
    """Put one snapshot after another into a patch, and give the number of each in the journey.

    Vorticity needs one more node on each side.
    """
    halo = 1 if means else 0
    rows = nodes_of(patch.rows, halo)
    columns = nodes_of(patch.columns, halo)
    inset = patch.rows.first - rows.start, patch.columns.first - columns.start
    inner = tuple(slice(at, at + size) for at, size in zip(inset, patch.nodes.shape, strict=False))
    metric = node_steps(field.grid, rows, columns) if means or field.grid.curvilinear else None
    snapshots = _read(field, journey.steps[leg:], rows, columns)
    for number, (u, v, *_) in enumerate(snapshots, leg):
        if means and metric:
            deviation = find_vorticity(u, v, metric)[inner] - means[journey.steps[number]]
            patch.vorticity[..., 0] = patch.vorticity[..., 1]
            patch.vorticity[..., 1] = deviation
        if metric and field.grid.curvilinear:  # Turn m/s into columns and rows a second.
            with np.errstate(invalid="ignore", divide="ignore"):
                v /= metric.height
                u -= metric.shear * v
                u /= metric.width
        push_velocity(patch.nodes, u, v, float(journey.direction), inset)
        yield number


def _read(field: Field, steps: range, rows: range, columns: range) -> Iterator[Snapshot]:
    """Read snapshots in the order of travel. Going back takes a block of them at a time."""
    if steps.step > 0:
        return field.read(steps, rows, columns)
    count = max(_BLOCK_NODES // (len(rows) * len(columns)), 1)
    blocks = (steps[first : first + count][::-1] for first in range(0, len(steps), count))
    return chain.from_iterable(reversed([*field.read(block, rows, columns)]) for block in blocks)


def nodes_of(span: CellRange, halo: int) -> range:
    """Give the nodes of some cells, and as many more on each side as the grid has, up to `halo`."""
    first = span.first - halo
    stop = span.first + span.cells + 1 + halo
    return range(first, stop) if span.periodic else range(max(first, 0), min(stop, span.whole + 1))


def _cells_of(span: CellRange) -> range:
    return range(span.first, span.first + span.cells)


def _span(positions: Floats, whole: int, periodic: bool) -> CellRange:
    """Choose the cells along one axis that hold some positions, with a margin."""
    known = positions[np.isfinite(positions)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    first = math.floor(low) - MARGIN
    stop = math.floor(high) + 1 + MARGIN
    if not periodic:
        first = min(max(first, 0), whole - 1)
        stop = max(min(stop, whole), 1)
    elif stop - first >= whole:
        first = 0
        stop = whole
    return CellRange(first, stop - first, whole, periodic)
