"""The stages that end in manifolds.nc.

    number[slabs] ┄► unstable[snapshot, tile] ─► write_manifolds[snapshots]
                  ┄► stable[snapshot, tile]  ─┘

A stored line knows its saddle by the cell that it is in, and gets the track's id only when it is
written. So it depends on nothing but the snapshots through which it grew.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import groupby, product

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records, segment_indices, starts_of
from hepta_dask.core.categories import Stability
from hepta_dask.engine import store
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import PROCESS_BYTES, Estimate, Stage, Task, Window
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Batch, Output, Work
from hepta_dask.field.units import DAY
from hepta_dask.outputs import transport_format as layout
from hepta_dask.outputs.format import OBS, TRAJECTORY
from hepta_dask.products.tracks import product as tracking
from hepta_dask.products.tracks.plan import Setup
from hepta_dask.products.transport import currents, growth
from hepta_dask.products.transport.journey import (
    Journey,
    carrying_flow,
    choose_steps,
    days_left,
    fits,
    nearest_step,
)
from hepta_dask.products.transport.lattice import cell_boxes
from hepta_dask.products.transport.saddles import Saddles

REVISION = 1

_LINES_PER_OBSERVATION = 0.2
"""Of one stability: half of the points are saddles, and at most 40% of those last ten days."""
_SNAPSHOTS_IN_PART = 16
_PER_VERTEX = 400
"""Bytes of memory. A line may have several times its last number of vertices while it grows."""
_PER_SLAB_ROW = 250
"""Bytes of memory for each observation of the tracks."""


def work(setup: Setup) -> Work:
    """Build the stages and the output."""
    manifolds = _Manifolds(setup)
    stages = [manifolds.stage(stability) for stability in manifolds.steps]
    numbered = manifolds.saddles.ready(len(setup.snapshots) - 1)
    output = Output(
        "manifolds",
        parts=len(manifolds.parts),
        needs=lambda: [numbered, *(task for stage in stages for task in stage.tasks())],
        layouts=manifolds.layouts,
        batches=manifolds.batches,
        seconds=5e-8 * manifolds.vertices * len(manifolds.chosen),
        inputs=manifolds.settings.for_stamp(),
    )
    return Work(stages, output)


def estimate(setup: Setup) -> Estimate:
    """Estimate the memory of a worker, and the sizes of the output and tiles, in bytes."""
    manifolds = _Manifolds(setup)
    plan = setup.plan
    rows, columns = manifolds.tiles.largest
    flow = currents.estimate_memory(plan.field, (rows, columns), manifolds.settings.days * DAY)
    lines = _PER_VERTEX * manifolds.vertices * rows * columns / math.prod(plan.field.grid.cells)
    tracks = _PER_SLAB_ROW * plan.rows_per_step * max(map(len, plan.slabs))
    size = round(16 * manifolds.vertices * sum(map(len, manifolds.steps.values())))
    return Estimate(round(PROCESS_BYTES + flow + lines + tracks), size, size, "lower --reach")


class _Manifolds:
    """The lines that a run's settings ask for. Near an end of the record only one kind fits."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.settings = setup.settings("manifolds")
        self.saddles = Saddles(setup.plan)
        self.field = carrying_flow(setup.plan.field, self.settings)
        axis = setup.snapshots
        # Unstable lines grow forward, and so need days before their snapshot.
        left = {kind: days_left(axis, axis.values, -kind) for kind in reversed(Stability)}
        self.chosen = choose_steps(axis, self.settings, np.maximum(*left.values()))
        self.steps: dict[Stability, Integers] = {}
        for stability, days in left.items():
            steps = self.chosen[fits(self.settings.days, days[self.chosen])]
            if len(steps):
                self.steps[stability] = steps
        self.tiles = cell_boxes(self.field.grid)
        slabs = (list(own) for _, own in groupby(self.chosen.tolist(), self.saddles.slab_of))
        size = _SNAPSHOTS_IN_PART
        self.parts = [own[at : at + size] for own in slabs for at in range(0, len(own), size)]
        lines = _LINES_PER_OBSERVATION * setup.plan.rows_per_step
        self.vertices: float = lines * 2 * self.settings.reach / growth.SPACING
        """The vertices to expect on one snapshot, of one stability."""

    def stage(self, stability: Stability) -> Stage:
        """Build the stage that grows the lines of one stability."""
        journey = partial(self._journey, stability)
        count = len(self.steps[stability])
        fixed = (
            self.setup.plan.epsilon,
            tracking.REVISION,
            self.settings.reach,
            self.tiles.for_stamp(),
        )
        daily = 1e-3 + 2e-7 * self.vertices + 3e-8 * math.prod(self.field.grid.shape)
        return Stage(
            stability.name.lower(),
            (count, *self.tiles.shape),
            partial(self._compute, stability),
            after=lambda number, *_: [self.saddles.ready(journey(number).span[-1])],
            inputs=lambda number, *_: (journey(number).stamp(self.field), fixed),
            revision=REVISION,
            seconds=count * self.settings.days * daily,
            shown=True,
            window=lambda number, j, i: Window(journey(number).span, *self.tiles.at(j, i)),
        )

    def layouts(self, workspace: Workspace) -> dict[str, Layout]:
        """Count the lines and the vertices of each part, and lay out the file."""
        lines, vertices = np.zeros((2, len(self.parts)), np.int64)
        for part, steps in enumerate(self.parts):
            for step, stability in product(steps, self.steps):
                for name, at in self._tasks(stability, step):
                    sizes = workspace.view(name, *at).arrays["rowsize"]
                    lines[part] += len(sizes)
                    vertices[part] += sizes.sum()
        attrs = layout.attributes_without_features("Stable and unstable manifolds of saddles")
        attrs |= {"manifold_settings": self.settings.model_dump_json(), "days": self.settings.days}
        attrs |= self.setup.attributes()
        variables = layout.manifold_variables(self.field.grid, self.field.axis)
        rows: dict[tuple[str, ...], Array] = {(TRAJECTORY,): lines, (OBS,): vertices}
        return {layout.MANIFOLDS_FILE: Layout(variables, rows, attrs)}

    def batches(self, workspace: Workspace, part: int) -> Iterator[Batch]:
        """Yield a part's lines in order of snapshot, stability (unstable first) and track."""
        # The summary needs both counts, even if they stay 0.
        yield Batch(layout.MANIFOLDS_FILE, {}, {"unstable": 0, "stable": 0})
        for step, stability in product(self.parts[part], self.steps):
            if tiles := [workspace.load(name, *at) for name, at in self._tasks(stability, step)]:
                columns = self._by_track(tiles, self.saddles.on(workspace, step))
                count = len(columns["rowsize"])
                same = {"step": step, "time": self.field.axis.values[step], "stability": stability}
                columns |= {name: np.full(count, value) for name, value in same.items()}
                yield Batch(layout.MANIFOLDS_FILE, columns, {stability.name.lower(): count})

    def _by_track(self, tiles: list[store.Stored], saddles: Records) -> dict[str, Array]:
        """Join the lines of one snapshot, and give them the ids of the saddles in their cells."""
        found = {
            key: np.concatenate([tile.arrays[key] for tile in tiles]) for key in tiles[0].arrays
        }
        found["track_id"] = saddles["track"][np.searchsorted(saddles["cell"], found.pop("cell"))]
        order = np.argsort(found["track_id"])
        sizes = found["rowsize"]
        vertices = segment_indices(starts_of(sizes)[order], sizes[order])
        names = self.field.grid.names
        return {key: values[vertices if key in names else order] for key, values in found.items()}

    def _tasks(self, stability: Stability, step: int) -> list[Task]:
        """List the tasks that grow the lines of one snapshot, if it has any of this stability."""
        steps = self.steps[stability]
        name = stability.name.lower()
        number = int(np.searchsorted(steps, step))
        if step not in steps[number : number + 1]:
            return []
        return [Task(name, (number, *tile)) for tile in np.ndindex(self.tiles.shape)]

    def _journey(self, stability: Stability, number: int) -> Journey:
        """Make the journey that ends on the snapshot of a task."""
        axis = self.field.axis
        step = int(self.steps[stability][number])
        seeded = nearest_step(axis, step, -stability * self.settings.days)
        return Journey.between(axis, seeded, step)

    def _compute(
        self, stability: Stability, workspace: Workspace, number: int, j: int, i: int
    ) -> store.Stored:
        """Grow the lines of the saddles that start in one tile and last the whole journey."""
        journey = self._journey(stability, number)
        grid = self.field.grid
        seeds = self.saddles.on(workspace, journey.steps[0])
        row, column = np.divmod(seeds["cell"], grid.cells[1])
        rows, columns = self.tiles.at(j, i)
        ours = np.isin(row, rows) & np.isin(column, columns)
        points = self.saddles.follow(workspace, seeds[ours], journey.steps)
        paths = self.saddles.paths(points)
        cells = points["cell"]
        lines = growth.grow(self.field, journey, paths, cells[:, 0], self.settings.reach)
        kept = lines.sizes > 0
        arrays = growth.describe(grid, lines._replace(sizes=lines.sizes[kept]), paths[kept, -1])
        return store.Stored(arrays | {"cell": cells[kept, -1]}, {})
