"""The mean vorticity of each snapshot over all the sea in a run, from which LAVD deviates."""

import bisect
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hepta_dask.engine import store
from hepta_dask.engine.stage import Stage, Task, Window
from hepta_dask.engine.workspace import Workspace
from hepta_dask.kernels.transport.nodes import find_vorticity
from hepta_dask.kernels.transport.patch import CellRange
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.transport.currents import nodes_of
from hepta_dask.products.transport.lattice import node_steps

MEAN_VORTICITY = "mean_vorticity"
BAND_NODES = 2**21


@dataclass(frozen=True, eq=False)
class MeanVorticity:
    """One task for each layer of the run's tiles that a span touches. An extension keeps those."""

    plan: Plan
    spans: list[range]

    def stage(self) -> Stage:
        """Build the stage that averages the vorticity."""
        field = self.plan.field
        steps = sum(len(self._window(number).steps) for number in range(len(self._layers)))
        return Stage(
            MEAN_VORTICITY,
            (len(self._layers),),
            self._compute,
            inputs=lambda number: field.fingerprint(self._window(number).steps),
            seconds=5e-8 * steps * float(np.prod(field.grid.shape)),
            window=self._window,
        )

    def tasks(self, span: range) -> list[Task]:
        """List the tasks that `read` needs."""
        numbers = (bisect.bisect_left(self._layers, layer) for layer in self._layers_of(span))
        return [Task(MEAN_VORTICITY, (number,)) for number in numbers]

    def read(self, workspace: Workspace, span: range) -> dict[int, float]:
        """Read the mean of each step of a span, and of others in the same tasks."""
        means: dict[int, float] = {}
        for _, index in self.tasks(span):
            values = workspace.load(MEAN_VORTICITY, *index).arrays["means"].tolist()
            means.update(zip(self._window(*index).steps, values, strict=True))
        return means

    @cached_property
    def _layers(self) -> list[int]:
        return sorted({layer for span in self.spans for layer in self._layers_of(span)})

    def _layers_of(self, span: range) -> range:
        edges = self.plan.tiling.edges
        return range(bisect.bisect_right(edges, span[0]) - 1, bisect.bisect_left(edges, span[-1]))

    def _window(self, number: int) -> Window:
        first, last = self.plan.tiling.edges[self._layers[number] :][:2]
        return Window(range(first, last + 1), *map(range, self.plan.field.grid.shape))

    def _compute(self, _: Workspace, number: int) -> store.Stored:
        """Average the vorticity by area, in bands of rows.

        The grid alone decides the bands, and so the order of the sums.
        """
        field = self.plan.field
        steps, all_rows, all_columns = self._window(number)
        grid = field.grid
        height = max(BAND_NODES // len(all_columns), 1)
        across = CellRange(0, len(all_columns) - 1, grid.cells[1], bool(grid.period_x))
        circulation, area = np.zeros((2, len(steps)))
        for first in all_rows[::height]:
            count = len(all_rows[first : first + height])
            up = CellRange(first, count - 1, grid.cells[0], bool(grid.period_y))
            rows = nodes_of(up, halo=1)
            columns = nodes_of(across, halo=1)
            metric = node_steps(grid, rows, columns)
            top = first - rows.start  # The halo is left out of the sums.
            inner = np.s_[top : top + count, -columns.start : len(all_columns) - columns.start]
            areas = (metric.width.astype(np.float64) * metric.height)[inner]
            for at, (u, v, *_rest) in enumerate(field.read(steps, rows, columns)):
                weighted = find_vorticity(u, v, metric)[inner] * areas
                known = np.isfinite(weighted)
                circulation[at] += weighted.sum(where=known)
                area[at] += areas.sum(where=known)
        return store.Stored({"means": circulation / np.where(area > 0, area, 1.0)}, {})
