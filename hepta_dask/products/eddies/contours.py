"""The contour stage: blocks of whole snapshots, whose results depend on the input alone."""

import bisect
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hepta_dask.core.arrays import Array, Integers
from hepta_dask.engine import store
from hepta_dask.engine.stage import Stage, Task, Window
from hepta_dask.engine.workspace import Workspace
from hepta_dask.kernels.eddies.measure import Candidates
from hepta_dask.kernels.eddies.overlap import Periods
from hepta_dask.outputs.domain import observed_cells
from hepta_dask.products.eddies.lookup import joined
from hepta_dask.products.eddies.settings import EddySettings
from hepta_dask.products.eddies.snapshot import Contours, find_contours, read_whole
from hepta_dask.products.eddies.surface import SurfaceBuilder
from hepta_dask.products.tracks.plan import Plan

CONTOUR = "contour"

REVISION = 3
"""Raise this with any change to what a block stores, so that older results are computed again."""
BLOCK_NODES = 2**23
"""A block has at most about this many nodes, which take a second, and BLOCK_STEPS steps."""
BLOCK_STEPS = 32


@dataclass(frozen=True, eq=False)
class ContourBlocks:
    """The contours of a run. Blocks end where tiles do, so an extension keeps every one."""

    plan: Plan
    settings: EddySettings

    @property
    def from_height(self) -> bool:
        """Whether the height is contoured, and not the streamfunction."""
        return self.plan.field.has_height and not self.settings.streamfunction

    @property
    def periods(self) -> Periods:
        """The periods of the coordinates in which contours are stored."""
        return self.plan.field.grid.periods

    @cached_property
    def edges(self) -> list[int]:
        """The first step of each block, and the number of steps."""
        rows, columns = self.plan.field.grid.shape
        longest = min(max(BLOCK_NODES // (rows * columns), 1), BLOCK_STEPS)
        edges = [0]
        for last in self.plan.tiling.edges[1:]:
            first = edges[-1]
            size = last + 1 - first
            parts = math.ceil(size / longest)
            edges += [first + size * (part + 1) // parts for part in range(parts)]
        return edges

    def stage(self) -> Stage:
        """Build the stage that finds the contours."""
        return Stage(
            CONTOUR,
            (len(self.edges) - 1,),
            self._compute,
            inputs=self._inputs,
            revision=REVISION,
            seconds=1.5e-7 * self.plan.nodes + 0.002 * len(self.plan.field.axis),
            shown=True,
            window=self._window,
        )

    def blocks(self, steps: range) -> range:
        """Find the blocks that hold some steps."""
        first = bisect.bisect_right(self.edges, steps[0]) - 1
        last = bisect.bisect_right(self.edges, steps[-1]) - 1
        return range(first, last + 1)

    def tasks(self, steps: range) -> list[Task]:
        """List the tasks after which some steps can be read."""
        return [Task(CONTOUR, (block,)) for block in self.blocks(steps)]

    def read(self, workspace: Workspace, steps: range) -> Iterator[tuple[int, Contours]]:
        """Yield the contours of each step, after the row of their block at which they begin."""
        for block in self.blocks(steps):
            arrays = workspace.load(CONTOUR, block).arrays
            # Each row of `edges` says where a snapshot's centres and its candidates begin.
            for step, ends in enumerate(pairwise(arrays["edges"].tolist()), self.edges[block]):
                if step in steps:
                    centres, rows = map(slice, *ends)
                    found = (arrays[name][rows] for name in Contours._fields[1:])
                    yield rows.start, Contours(arrays["centres"][centres], *found)

    def view(self, workspace: Workspace, block: int) -> Candidates:
        """Map the candidates of a whole block into memory."""
        arrays = workspace.view(CONTOUR, block).arrays
        return Candidates(*(arrays[name] for name in Contours._fields[1:]))

    def have_coverage(self, workspace: Workspace) -> bool:
        """Tell whether every block has its observed cells. Those of release 2 have not."""
        blocks = range(len(self.edges) - 1)
        return all("observed" in workspace.view(CONTOUR, block).arrays for block in blocks)

    def coverage(self, workspace: Workspace, steps: range) -> Iterator[Array]:
        """Yield the `observed_cells` of some steps, a block at a time, where they were stored."""
        for block in self.blocks(steps):
            packed = workspace.view(CONTOUR, block).arrays.get("observed")
            if packed is not None:
                first, stop = self.edges[block : block + 2]
                bits = np.frombuffer(zlib.decompress(packed.data), np.uint8)
                cells = bits.reshape(stop - first, -1)
                yield cells[max(steps.start - first, 0) : steps.stop - first]

    @cached_property
    def _surfaces(self) -> SurfaceBuilder:
        return SurfaceBuilder(self.plan.field.grid)

    def _window(self, block: int) -> Window:
        first, stop = self.edges[block : block + 2]
        return Window(range(first, stop), *self.plan.field.grid.closed_window)

    def _inputs(self, block: int) -> object:
        steps = self._window(block).steps
        settings = self.settings.for_stamp()
        del settings["max_absence"]  # Only the linking uses it.
        return (
            self.plan.epsilon,
            settings,
            (steps.start, steps.stop),
            self.plan.field.fingerprint(steps),
        )

    def _compute(self, _: Workspace, block: int) -> store.Stored:
        """Contour each snapshot of a block, and note which of its cells were observed."""
        snapshots = read_whole(self.plan.field, self._window(block).steps, self.from_height)
        parts = []
        cells = []
        for snapshot in snapshots:
            cells.append(observed_cells(snapshot))
            parts.append(find_contours(self._surfaces, snapshot, self.plan.epsilon, self.settings))
        observed = np.frombuffer(zlib.compress(np.stack(cells).tobytes(), 1), np.uint8)
        sizes = [(0, 0), *((len(part.centres), len(part.candidates)) for part in parts)]
        edges: Integers = np.cumsum(sizes, axis=0)
        whole = Contours(*map(joined, zip(*parts, strict=True)))
        return store.Stored(whole._asdict() | {"edges": edges, "observed": observed}, {})
