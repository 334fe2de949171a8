"""Choosing the tiles, and estimating what they need."""

import math

from hepta_dask.engine.stage import PROCESS_BYTES, Estimate, Window
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.field import Field
from hepta_dask.products.tracks.assemble import BATCH_ROWS
from hepta_dask.products.tracks.plan import Plan, tracked_level
from hepta_dask.products.tracks.tile import follow_window
from hepta_dask.products.tracks.tiling import Tiling

MOST_TILES = 200_000
"""Beyond this the scheduler, and not the workers, sets the pace."""

# Bytes. `python -m benchmarks growth` compares the estimates with measurement.
_PER_WINDOW_NODE = 90
"""Four snapshots of u, v and signs, and one being decoded."""
_PER_CHUNK_VALUE = 8
_PER_STORED_ROW = 55
_PER_OUTPUT_ROW = 82
"""With its share of the tables of tracks and events."""
_PER_ROW_IN_MEMORY = 170

_SLAB_ROWS = 800_000
"""Enough that a task far outlasts its overhead, and few enough that it loses little if it fails."""
_FEWEST_INTERVALS = 16
_MOST_INTERVALS = 64
"""Each layer of tiles reads one snapshot again, which costs 6% at the fewest."""
_TASK_CUBES = 4_000_000
"""Less than this is not worth splitting in space to occupy more workers."""
_SAMPLE_SIDE = 3000
USUAL_DENSITY = 0.04
"""Observations per cell and interval in mapped altimetry."""


def make_plan(
    field: Field,
    *,
    tile: tuple[int, int, int] | None = None,
    crossings: bool = False,
    workers: int = 1,
    memory: float = math.inf,
) -> Plan:
    """Choose tiles for this many workers with `memory` bytes each, as far as any fit."""
    epsilon = tracked_level(field)
    rows_per_step = _count_rows(field, epsilon, crossings)
    slab_intervals = _slab_intervals(rows_per_step, memory)
    size = tile or _choose_size(field, rows_per_step, slab_intervals, workers, memory)
    each_worker = math.ceil(len(field.axis) / workers)  # Longer slabs would leave workers idle.
    slab_intervals = min(slab_intervals, max(each_worker, _FEWEST_INTERVALS))
    tiling = Tiling.regular(size, field.grid.cells, len(field.axis), slab_intervals)
    count = math.prod(tiling.shape)
    if count > MOST_TILES:
        raise InputError(
            f"Tiles of {tiling} make {count:,} tasks, and the limit is {MOST_TILES:,}. Choose a "
            "larger --tile, or leave it out."
        )
    return Plan(field, tiling, epsilon, crossings, rows_per_step)


def _count_rows(field: Field, epsilon: float, crossings: bool) -> float:
    """Estimate the observations per interval, by tracking the first in the middle of the grid."""
    cells = field.grid.cells
    rows, columns = (
        range(max(n - _SAMPLE_SIDE, 0) // 2, min(n, (n + _SAMPLE_SIDE) // 2) + 1) for n in cells
    )
    steps = range(min(2, len(field.axis)))
    try:
        found = follow_window(field, Window(steps, rows, columns), epsilon, crossings).rows
    except ReadError:  # The tiles that read the file will say so, and the others can finish.
        return USUAL_DENSITY * math.prod(cells)
    sampled = (found["step"] >= 0).sum() / len(steps) + (found["step"] < 0).sum()
    return float(sampled) * math.prod(cells) / ((len(rows) - 1) * (len(columns) - 1))


def _slab_intervals(rows_per_step: float, memory: float) -> int:
    """Choose the length of a slab, in intervals."""
    wanted = min(max(_SLAB_ROWS / (rows_per_step + 1), _FEWEST_INTERVALS), _MOST_INTERVALS)
    return max(int(min(wanted, _affordable_intervals(rows_per_step, memory))), 1)


def _affordable_intervals(rows_per_step: float, memory: float) -> float:
    """Estimate how long a slab may be, with a margin for intervals busier than the first."""
    return 0.5 * (memory - PROCESS_BYTES) / (_PER_ROW_IN_MEMORY * (rows_per_step + 1))


def _choose_size(
    field: Field, rows_per_step: float, slab_intervals: int, workers: int, memory: float
) -> tuple[int, int, int]:
    """Choose a tile's intervals, rows and columns.

    Time is split first. Space is split only for memory, or to give idle workers whole chunks.
    """
    length = _choose_length(field, rows_per_step, slab_intervals, workers, memory)
    return length, *_choose_sides(field, length, workers, memory)


def _choose_length(
    field: Field, rows_per_step: float, slab_intervals: int, workers: int, memory: float
) -> int:
    """Choose a tile's intervals: whole chunks, in layers that the workers share evenly."""
    intervals = max(len(field.axis) - 1, 1)
    chunk = field.chunks[0]
    longest = slab_intervals
    if chunk > 1:  # A layer also inflates the chunk that holds its last snapshot, so take several.
        longest = int(min(max(longest, 4 * chunk), _affordable_intervals(rows_per_step, memory)))
    rounds = math.ceil(intervals / (max(longest, 1) * workers))
    length = max(math.ceil(intervals / (rounds * workers)), min(longest, 4), 1)
    if 1 < chunk <= longest:
        length = min(math.ceil(length / chunk), longest // chunk) * chunk
    return min(length, max(intervals, slab_intervals))


def _choose_sides(field: Field, length: int, workers: int, memory: float) -> tuple[int, int]:
    """Halve a tile's rows or columns, along chunks where it can be, for as long as that helps."""
    intervals = max(len(field.axis) - 1, 1)
    cells = field.grid.cells
    chunks = field.chunks
    sides = list(cells)
    while max(sides) > 16:
        tiles = math.ceil(intervals / length) * math.prod(cells) / math.prod(sides)
        cubes = min(length, intervals) * math.prod(sides)
        divisible = [axis for axis in (0, 1) if sides[axis] >= 4 * chunks[axis + 1]]
        too_big = _window_bytes(field, length, *sides) > 0.5 * (memory - PROCESS_BYTES)
        if not (too_big or (divisible and tiles < workers and cubes > _TASK_CUBES)):
            break
        axis = max(divisible or (0, 1), key=sides.__getitem__)
        unit = chunks[axis + 1] if axis in divisible else 1
        sides[axis] = math.ceil(sides[axis] / (2 * unit)) * unit
    return sides[0], sides[1]


def _window_bytes(field: Field, intervals: int, rows: int, columns: int) -> float:
    """Estimate the memory that reading a window takes."""
    steps_held = min(field.chunks[0], intervals + 1)
    return (rows + 1) * (columns + 1) * (_PER_WINDOW_NODE + _PER_CHUNK_VALUE * (steps_held - 1))


def estimate_tracking(plan: Plan) -> Estimate:
    """Estimate what a plan's tracks need, in bytes, by its first interval."""
    tiling = plan.tiling
    steps = len(plan.field.axis)
    length, rows, columns = map(min, tiling.size, (steps, *tiling.cells))
    tile_rows = plan.rows_per_step * length * rows * columns / math.prod(tiling.cells)
    tracking = _window_bytes(plan.field, length, rows, columns) + _PER_ROW_IN_MEMORY * tile_rows
    slab_rows = plan.rows_per_step * max(length, min(tiling.slab_intervals, steps))
    reducing = _PER_ROW_IN_MEMORY * (slab_rows + min(BATCH_ROWS, plan.observations))
    return Estimate(
        worker_memory=round(PROCESS_BYTES + max(tracking, reducing)),
        output=round(plan.observations * _PER_OUTPUT_ROW),
        kept=round(plan.observations * _PER_STORED_ROW),
        advice=f"choose a smaller --region, or a smaller --tile than {tiling}",
    )
