"""Carrying particles from one snapshot to the next, by the classical Runge-Kutta method.

Positions are columns and rows of the whole grid, and run on past a seam. Each particle chooses its
own steps, from the speed on the corners of its cell. So its path depends neither on the other
particles nor on the patch of the field that is in memory, to the bit.

Particles take a step together, in `LANES` lanes, and one that has arrived gives its lane to the
next. Each part of a step is a loop of its own over the lanes, which compiles to vector
instructions: `_locate` finds the cells, `_look_up` reads them, and `_advance` does the arithmetic.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Records
from hepta_dask.core.categories import Fate
from hepta_dask.kernels.jit import inline_kernel, kernel
from hepta_dask.kernels.transport.corners import VALUES, find_greatest, interpolate
from hepta_dask.kernels.transport.patch import BEYOND_PATCH, CellRange, Patch, cell_of, fate_at

CELLS_PER_STEP = 0.5
"""The most that the fastest corner of a particle's cell would move it, along either axis."""
MOST_STEPS = 2**14
"""In one interval. It bounds the work beside a pole, where cells have next to no width."""
LANES = 256

_WORK = np.dtype(
    [
        ("x", "f8", LANES),  # Where and when the step begins.
        ("y", "f8", LANES),
        ("time", "f8", LANES),
        ("next_time", "f8", LANES),
        ("probe_x", "f8", LANES),  # Where the present stage samples the velocity.
        ("probe_y", "f8", LANES),
        ("column_fraction", "f4", LANES),  # Of the probe's cell.
        ("row_fraction", "f4", LANES),
        ("width", "f4", LANES),  # Metres across that cell.
        ("height", "f4", LANES),
        ("phase", "f4", LANES),  # The time, as a fraction of the interval between the snapshots.
        ("phase_step", "f4", LANES),
        ("step", "f4", LANES),  # In seconds.
        ("sum_x", "f4", LANES),  # The weighted sum of the stages, in cells a second.
        ("sum_y", "f4", LANES),
        ("spin", "f4", LANES),  # What the step adds to `Particles.spin`.
        ("velocity", "f4", (LANES, VALUES)),  # At the probe, in the order of `Patch.nodes`.
        ("fastest", "f4", (LANES, VALUES)),  # On the corners of the cell where the step begins.
        ("column", "u4", LANES),  # The probe's cell in the patch.
        ("row", "u4", LANES),
        ("particle", "u8", LANES),  # Its index in `Particles`.
    ],
    align=True,
)
"""One record holds all lanes, so that the compiler can see that its arrays do not overlap."""


class Particles(NamedTuple):
    """The state of some particles, which `carry` changes."""

    x: Floats
    y: Floats
    time: Floats
    """The seconds for which each has travelled, whether forward or back."""
    fate: Array
    """Of `Fate`, in one byte."""
    spin: Floats
    """The time integral of the size of `Patch.vorticity`. Empty if that is."""


class Leg(NamedTuple):
    """The times of a patch's two snapshots, and how far to go, in seconds of travel."""

    first: float
    second: float
    until: float


def make_lanes() -> Records:
    """Allocate the work space of `carry`."""
    return np.zeros(1, _WORK)


@kernel
def carry(patch: Patch, leg: Leg, particles: Particles, work: Records, cells: float) -> int:
    """Take each particle that is afloat as far as `leg.until`, in steps of up to `cells` cells.

    One that cannot take a step stays where it is, with its `Fate`. Returns how many need cells
    that the patch lacks. Those are still afloat, and go on when they are given a wider patch.
    """
    lanes = work[0]
    used = 0
    waiting = 0
    strays = 0
    while True:
        # Fill the free lanes. Each particle is written, but keeps its lane only if it has to move.
        while used < LANES and waiting < len(particles.x):
            n = np.uint64(waiting)
            lanes.particle[np.uint64(used)] = n
            used += (particles.fate[n] == Fate.AFLOAT.value) & (particles.time[n] < leg.until)
            waiting += 1
        if not used:
            return strays
        for i in range(used):
            n = lanes.particle[i]
            lanes.x[i] = lanes.probe_x[i] = particles.x[n]
            lanes.y[i] = lanes.probe_y[i] = particles.y[n]
            lanes.time[i] = particles.time[n]
        for stage in range(4):
            _locate(patch.rows, patch.columns, lanes, used)
            _look_up(patch, lanes, used)
            if stage == 0:
                _choose_steps(patch.nodes, leg, cells, lanes, used)
            if stage == 2 and len(particles.spin):  # This probe is at the middle of the step.
                _find_spin(patch.vorticity, lanes, used)
            _advance(lanes, used, stage)
        # Finish the step, and close up the lanes of the particles that have further to go.
        kept = np.uint64(0)
        for i in range(used):
            n = lanes.particle[i]
            step = lanes.step[i] / 6.0  # The weights of the stages add up to 6.
            across = step * lanes.sum_x[i]
            up = step * lanes.sum_y[i]
            if abs(across) + abs(up) < math.inf:
                particles.x[n] = lanes.x[i] + across
                particles.y[n] = lanes.y[i] + up
                particles.time[n] = lanes.next_time[i]
                if len(particles.spin):
                    particles.spin[n] += lanes.spin[i]
                lanes.particle[kept] = n
                kept += np.uint64(lanes.next_time[i] < leg.until)
            else:
                fate = fate_at(patch, lanes.probe_x[i], lanes.probe_y[i])
                if fate == BEYOND_PATCH:
                    strays += 1
                else:  # If nothing else is amiss, the cell ends in a pole.
                    particles.fate[n] = fate or Fate.DOMAIN_EDGE.value
        used = int(np.int64(kept))


@kernel
def launch(patch: Patch, particles: Particles) -> None:
    """Mark the particles that are on land or outside the grid. The patch holds all the others."""
    for n in range(len(particles.x)):
        fate = fate_at(patch, particles.x[n], particles.y[n])
        if fate == Fate.COAST.value or fate == Fate.DOMAIN_EDGE.value:
            particles.fate[n] = Fate.NOT_RELEASED.value


@kernel
def _locate(rows: CellRange, columns: CellRange, lanes: Any, used: int) -> None:
    """Find the cell of each probe, and the fractions of that cell.

    A probe outside the patch is given the first cell, and a fraction of NaN.
    """
    for i in range(used):
        column, column_fraction, has_column = cell_of(columns, lanes.probe_x[i])
        row, row_fraction, has_row = cell_of(rows, lanes.probe_y[i])
        inside = has_column & has_row
        lanes.column[i] = np.int32(column if inside else 0.0)
        lanes.row[i] = np.int32(row if inside else 0.0)
        lanes.column_fraction[i] = column_fraction if inside else math.nan
        lanes.row_fraction[i] = row_fraction


@kernel
def _look_up(patch: Patch, lanes: Any, used: int) -> None:
    """Read the velocity at each probe on both snapshots, and the size of its cell."""
    nodes = patch.nodes
    widths = patch.widths
    shrinkage = patch.shrinkage
    heights = patch.heights
    for i in range(used):
        row = lanes.row[i]
        column = lanes.column[i]
        up = lanes.row_fraction[i]
        interpolate(nodes, row, column, lanes.column_fraction[i], up, lanes.velocity, i)
        below = shrinkage[row]
        above = shrinkage[row + np.uint32(1)]
        lanes.width[i] = widths[column] * (below + (above - below) * up)
        lanes.height[i] = heights[row]


@kernel
def _choose_steps(nodes: Array, leg: Leg, cells: float, lanes: Any, used: int) -> None:
    """Divide what is left of the leg into equal steps, and take the first."""
    for i in range(used):
        find_greatest(nodes, lanes.row[i], lanes.column[i], lanes.fastest, i)
    per_second = 1.0 / (leg.second - leg.first)
    per_cell = 1.0 / cells
    for i in range(used):
        across = _greater(lanes.fastest[i, 0], lanes.fastest[i, 2]) / lanes.width[i]
        up = _greater(lanes.fastest[i, 1], lanes.fastest[i, 3]) / lanes.height[i]
        pace = _greater(across, up) * per_cell  # In steps a second.
        left = leg.until - lanes.time[i]
        pace = pace if pace < MOST_STEPS * per_second else MOST_STEPS * per_second
        steps = _greater(np.ceil(left * pace), 1.0)
        step = left / steps
        lanes.next_time[i] = lanes.time[i] + step if steps > 1.0 else leg.until
        lanes.step[i] = step
        lanes.phase_step[i] = step * per_second
        lanes.phase[i] = (lanes.time[i] - leg.first) * per_second
        lanes.sum_x[i] = lanes.sum_y[i] = 0.0


@kernel
def _advance(lanes: Any, used: int, stage: int) -> None:
    """Add a Runge-Kutta stage to the sums, and move the probes on to the next.

    A probe that found no velocity stays where it is, to show why.
    """
    # When in the step this stage is, what it counts for, and when the next one is.
    now = np.float32((0.0, 0.5, 0.5, 1.0)[stage])
    weight = np.float32((1.0, 2.0, 2.0, 1.0)[stage])
    ahead = np.float32((0.5, 0.5, 1.0, 0.0)[stage])
    for i in range(used):
        u = lanes.velocity[i, 0]
        v = lanes.velocity[i, 1]
        phase = lanes.phase[i] + now * lanes.phase_step[i]
        across = (u + (lanes.velocity[i, 2] - u) * phase) / lanes.width[i]
        up = (v + (lanes.velocity[i, 3] - v) * phase) / lanes.height[i]
        lanes.sum_x[i] += weight * across
        lanes.sum_y[i] += weight * up
        known = abs(across) + abs(up) < np.float32(math.inf)
        reach = ahead * lanes.step[i]
        x = lanes.x[i] + reach * across
        y = lanes.y[i] + reach * up
        # Reading these in any case lets the compiler select between values, and not branch.
        old_x = lanes.probe_x[i]
        old_y = lanes.probe_y[i]
        lanes.probe_x[i] = x if known else old_x
        lanes.probe_y[i] = y if known else old_y


@kernel
def _find_spin(vorticity: Array, lanes: Any, used: int) -> None:
    """Integrate the size of the vorticity over the step, by the midpoint rule."""
    one = np.uint32(1)
    half = np.float32(0.5)
    for i in range(used):
        row = lanes.row[i]
        column = lanes.column[i]
        phase = lanes.phase[i] + half * lanes.phase_step[i]
        across = lanes.column_fraction[i]
        a = _blend(vorticity, row, column, phase)
        b = _blend(vorticity, row, column + one, phase)
        c = _blend(vorticity, row + one, column, phase)
        d = _blend(vorticity, row + one, column + one, phase)
        below = a + (b - a) * across
        above = c + (d - c) * across
        lanes.spin[i] = abs(below + (above - below) * lanes.row_fraction[i]) * lanes.step[i]


@inline_kernel
def _blend(values: Array, row: Any, column: Any, phase: float) -> float:
    """Interpolate a node's value between the two snapshots."""
    return values[row, column, 0] + (values[row, column, 1] - values[row, column, 0]) * phase


@inline_kernel
def _greater(one: float, other: float) -> float:
    """Pick the greater of two numbers. Unlike `max`, this is one instruction."""
    return one if one > other else other
