"""The contour stage: blocks of whole snapshots, whose results depend on the input alone."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hepta_dask import store
from hepta_dask.eddies.settings import EddySettings
from hepta_dask.eddies.snapshot import Contours, find_contours, read_whole
from hepta_dask.eddies.surface import Terrain
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import Index, Stage, Window, result_path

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
    folder: Path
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
        return Stage(CONTOUR, (count,), self._compute, self._stamp, self._window)

    def view(self, block: int) -> Contours:
        """A finished block, mapped into memory."""
        return Contours(**store.view(result_path(self.folder, CONTOUR, (block,))).arrays)

    @cached_property
    def _terrain(self) -> Terrain:
        return Terrain(self.plan.field.grid)

    def _window(self, index: Index) -> Window:
        field, first = self.plan.field, index[0] * self.length
        steps = range(first, min(first + self.length, len(field.axis)))
        return Window(steps, *(range(cells + 1) for cells in field.grid.cells))

    def _stamp(self, index: Index) -> str:
        steps = self._window(index).steps
        return store.make_stamp(
            REVISION,
            self.plan.epsilon,
            self.settings.model_dump(exclude={"max_absence"}),
            (steps.start, steps.stop),
            self.plan.field.fingerprint(steps),
        )

    def _compute(self, index: Index) -> None:
        steps, parts, rows = self._window(index).steps, [], 0
        snapshots = read_whole(self.plan.field, steps, self.from_height)
        for step, snapshot in zip(steps, snapshots, strict=True):
            part = find_contours(self._terrain, snapshot, step, self.plan.epsilon, self.settings)
            part.roles["row"][part.roles["row"] >= 0] += rows
            rows += len(part.measures)
            parts.append(part)
        whole = Contours(*map(np.concatenate, zip(*parts, strict=True)))
        path = result_path(self.folder, CONTOUR, index)
        store.save(path, whole._asdict(), stamp=self._stamp(index))
