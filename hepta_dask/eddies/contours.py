"""The contour stage: blocks of whole snapshots, whose results depend on the input alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hepta_dask import store
from hepta_dask.eddies.settings import EddySettings
from hepta_dask.eddies.snapshot import Contours, find_contours, read_whole
from hepta_dask.eddies.surface import Terrain
from hepta_dask.engine.results import TaskResults
from hepta_dask.engine.stage import Stage, Window
from hepta_dask.tracking.plan import Plan

CONTOUR = "contour"

REVISION = 1
"""Raise this with any change to what a block stores, so that older results are computed again."""
BLOCK_NODES = 2**23
"""A block has about this many nodes, which take a few seconds, and at most BLOCK_STEPS steps."""
BLOCK_STEPS = 16


@dataclass(frozen=True, eq=False)
class ContourBlocks:
    """The contours of a run. Blocks count from the first snapshot, so an extension keeps them."""

    plan: Plan
    settings: EddySettings

    @property
    def from_height(self) -> bool:
        return self.plan.field.has_height and not self.settings.streamfunction

    @cached_property
    def length(self) -> int:
        """The number of snapshots in a full block."""
        rows, columns = self.plan.field.grid.shape
        return min(max(BLOCK_NODES // (rows * columns), 1), BLOCK_STEPS)

    def stage(self) -> Stage:
        count = -(-len(self.plan.field.axis) // self.length)
        return Stage(
            CONTOUR,
            (count,),
            self._compute,
            inputs=self._inputs,
            revision=REVISION,
            seconds=5e-7 * self.plan.nodes,
            shown=True,
            window=self._window,
        )

    def view(self, results: TaskResults, block: int) -> Contours:
        """A finished block, mapped into memory."""
        return Contours(**results.view(CONTOUR, block).arrays)

    @cached_property
    def _terrain(self) -> Terrain:
        return Terrain(self.plan.field.grid)

    def _window(self, block: int) -> Window:
        field, first = self.plan.field, block * self.length
        steps = range(first, min(first + self.length, len(field.axis)))
        return Window(steps, *(range(cells + 1) for cells in field.grid.cells))

    def _inputs(self, block: int) -> object:
        steps = self._window(block).steps
        return (
            self.plan.epsilon,
            self.settings.model_dump(exclude={"max_absence"}),
            (steps.start, steps.stop),
            self.plan.field.fingerprint(steps),
        )

    def _compute(self, _: TaskResults, block: int) -> store.Stored:
        steps, parts, rows = self._window(block).steps, [], 0
        snapshots = read_whole(self.plan.field, steps, self.from_height)
        for step, snapshot in zip(steps, snapshots, strict=True):
            part = find_contours(self._terrain, snapshot, step, self.plan.epsilon, self.settings)
            part.roles["row"][part.roles["row"] >= 0] += rows
            rows += len(part.measures)
            parts.append(part)
        whole = Contours(*map(np.concatenate, zip(*parts, strict=True)))
        return store.Stored(whole._asdict(), {})
