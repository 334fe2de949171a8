"""The stages that end in retention.nc.

identify[slabs] ┄► retain[snapshot, tile] ─► write_retention[slab]

Only the eddies that are there at both ends need particles. Whether the others have ended is
settled when whole eddies are written.
"""

import bisect
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.core.categories import UNSEEN
from hepta_dask.engine import store
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import PROCESS_BYTES, Estimate, Stage, Window
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Batch, Output, Work
from hepta_dask.field.units import DAY
from hepta_dask.outputs import transport_format as layout
from hepta_dask.outputs.format import OBS, TRAJECTORY, global_attributes
from hepta_dask.products.eddies import product as eddies
from hepta_dask.products.eddies.history import EddyHistory
from hepta_dask.products.tracks import product as tracking
from hepta_dask.products.tracks.plan import Setup
from hepta_dask.products.transport import currents, water
from hepta_dask.products.transport.journey import (
    FORWARD,
    Journey,
    carrying_flow,
    choose_steps,
    days_left,
    nearest_step,
)
from hepta_dask.products.transport.lattice import cell_boxes

RETAIN = "retain"
REVISION = 1

_PER_PARTICLE = 200
"""Bytes of memory."""
_PER_OUTPUT_ROW = 34
_PER_KEPT_ROW = 12


def work(setup: Setup) -> Work:
    """Build the stages and the output."""
    retention = _Retention(setup)
    stage = retention.stage()
    output = Output(
        "retention",
        parts=len(setup.plan.slabs),
        needs=lambda: [*retention.history.assembled(), *stage.tasks()],
        layouts=retention.layouts,
        batches=retention.batches,
        seconds=2e-7 * setup.plan.observations,
        inputs=retention.settings.for_stamp(),
        revision=2,
    )
    return Work([stage], output)


def estimate(setup: Setup) -> Estimate:
    """Estimate the memory of a worker, and the sizes of the output and tiles, in bytes."""
    retention = _Retention(setup)
    plan = setup.plan
    rows, columns = retention.tiles.largest
    flow = currents.estimate_memory(plan.field, (rows, columns), retention.settings.days * DAY)
    particles = retention.particles * rows * columns / math.prod(plan.field.grid.cells)
    seen = eddies.EDDIES_PER_OBSERVATION * plan.observations
    memory = PROCESS_BYTES + flow + _PER_PARTICLE * particles
    output = round(_PER_OUTPUT_ROW * seen)
    kept = round(_PER_KEPT_ROW * seen)
    return Estimate(round(memory), output, kept, "lower --particles")


class _Retention:
    """The measurements that a run's settings ask for."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.settings = setup.settings("retention")
        self.history = EddyHistory(setup)
        self.field = carrying_flow(setup.plan.field, self.settings)
        axis = self.field.axis
        self.steps = choose_steps(axis, self.settings, days_left(axis, axis.values, FORWARD))
        self.tiles = cell_boxes(self.field.grid)
        count = eddies.EDDIES_PER_OBSERVATION * setup.plan.rows_per_step
        self.particles: float = count * self.settings.particles
        """The particles to expect from one snapshot."""

    def stage(self) -> Stage:
        """Build the stage that follows the water."""

        def inputs(number: int, *_: int) -> object:
            journey = self._journey(number)
            own = journey.stamp(self.field), self.settings.particles, self.tiles.for_stamp()
            return own, self._eddy_stamp(journey.steps[-1])

        nodes = math.prod(self.field.grid.shape)
        daily = 1e-3 + 4e-8 * self.particles + 3e-8 * nodes
        return Stage(
            RETAIN,
            (len(self.steps), *self.tiles.shape),
            self._compute,
            after=lambda number, *_: [self.history.identified(self._journey(number).steps[-1])],
            inputs=inputs,
            revision=REVISION,
            seconds=len(self.steps) * self.settings.days * daily,
            shown=True,
            window=lambda number, j, i: Window(self._journey(number).span, *self.tiles.at(j, i)),
        )

    def layouts(self, workspace: Workspace) -> dict[str, Layout]:
        """Lay out the file, with the parts of eddies.nc."""
        count, rows = self.history.part_sizes(workspace)
        attrs = {"retention_settings": self.settings.model_dump_json(), "days": self.settings.days}
        attrs |= global_attributes("Water that eddies keep", "trajectory") | self.setup.attributes()
        variables = layout.retention_variables(self.field.grid, self.field.axis)
        sizes: dict[tuple[str, ...], Array] = {(TRAJECTORY,): count, (OBS,): rows}
        return {layout.RETENTION_FILE: Layout(variables, sizes, attrs)}

    def batches(self, workspace: Workspace, part: int) -> Iterator[Batch]:
        """Yield a part's eddies, with the retention of each observation and its mean."""
        for columns, rows in self.history.part_rows(workspace, part):
            sizes = columns["rowsize"]
            steps = rows["step"]
            owners = np.repeat(np.arange(len(sizes)), sizes)
            unsure = np.isin(columns["end_cause"], UNSEEN)
            lasts = np.where(unsure, len(self.field.axis), steps[np.cumsum(sizes) - 1])
            shares = self._shares(workspace, columns["id"][owners], steps, lasts[owners])
            known = np.isfinite(shares)
            totals = np.bincount(owners[known], shares[known], len(sizes))
            counts = np.bincount(owners[known], minlength=len(sizes))
            columns |= {"step": steps, "time": self.field.axis.values[steps], "retention": shares}
            columns |= dict(zip(self.field.grid.names, (rows["x"], rows["y"]), strict=True))
            columns["mean_retention"] = totals / np.where(counts, counts, np.nan)
            summary = {"retentions": int(known.sum()), "mostly_kept": int((shares >= 0.5).sum())}
            yield Batch(layout.RETENTION_FILE, columns, summary)

    def _shares(self, workspace: Workspace, ids: Integers, steps: Array, lasts: Array) -> Floats:
        """Look up the retention of observations, whose eddies may be seen up to `lasts`.

        It is 0 where the eddy is known to end within the journey.
        """
        shares = np.full(len(ids), np.nan)
        order = np.argsort(steps, kind="stable")
        found, firsts = np.unique(steps[order], return_index=True)
        for step, rows in zip(found, np.split(order, firsts[1:]), strict=False):
            number = int(np.searchsorted(self.steps, step))
            if step not in self.steps[number : number + 1]:
                continue
            shares[rows[lasts[rows] < self._journey(number).steps[-1]]] = 0.0
            for tile in np.ndindex(self.tiles.shape):
                measured = workspace.load(RETAIN, number, *tile).arrays
                _, ours, theirs = np.intersect1d(ids[rows], measured["id"], return_indices=True)
                shares[rows[ours]] = measured["share"][theirs]
        return shares

    def _journey(self, number: int) -> Journey:
        axis = self.field.axis
        step = int(self.steps[number])
        return Journey.between(axis, step, nearest_step(axis, step, self.settings.days))

    def _compute(self, workspace: Workspace, number: int, j: int, i: int) -> store.Stored:
        """Follow the water of the eddies in one tile that are there at both ends of the journey."""
        journey = self._journey(number)
        grid = self.field.grid
        before, after = (
            next(self.history.outlines(workspace, range(step, step + 1)))
            for step in (journey.steps[0], journey.steps[-1])
        )
        ids, first, last = np.intersect1d(before.ids, after.ids, return_indices=True)
        # An eddy belongs to the tile that holds the first vertex of its contour.
        column, row = np.nan_to_num(water.in_cells(grid, before.speed[first, :1]))[..., 0] // 1
        rows, columns = self.tiles.at(j, i)
        ours = np.isin(row % grid.cells[0], rows) & np.isin(column % grid.cells[1], columns)
        contours = before.speed[first[ours]], after.effective[last[ours]]
        shares = water.share_kept(self.field, journey, *contours, self.settings.particles)
        return store.Stored({"id": ids[ours], "share": shares.astype(np.float32)}, {})

    def _eddy_stamp(self, step: int) -> str:
        """Digest all that the eddies up to a step depend on. Ids go back to the first snapshot."""
        edges = self.setup.plan.tiling.edges
        layer = bisect.bisect_left(edges, step) - 1
        return self._stamp_after(self._layer_stamps[layer], edges[layer], step)

    @cached_property
    def _layer_stamps(self) -> list[str]:
        """For each layer of tiles, the `_eddy_stamp` of what comes before it."""
        plan = self.setup.plan
        settings = self.setup.settings("eddies").for_stamp()
        stages = [*tracking.work(self.setup).stages, *eddies.work(self.setup).stages]
        stamps = [store.make_stamp(plan.epsilon, settings, [stage.revision for stage in stages])]
        for first, last in pairwise(plan.tiling.edges[:-1]):
            stamps.append(self._stamp_after(stamps[-1], first, last))
        return stamps

    def _stamp_after(self, earlier: str, first: int, last: int) -> str:
        field = self.setup.plan.field
        return store.make_stamp(earlier, Journey.between(field.axis, first, last).stamp(field))
