"""The saddles of a run on each snapshot, and the paths of those that last."""

import bisect
from functools import lru_cache

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Records
from hepta_dask.core.categories import Kind
from hepta_dask.core.geometry import unwrap
from hepta_dask.engine.stage import Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.field.locator import locator_of
from hepta_dask.products.tracks.history import read_history
from hepta_dask.products.tracks.numbering import numbered
from hepta_dask.products.tracks.plan import Plan


class Saddles:
    """The saddles of a run, from the stages of tracking. The last few slabs stay in memory."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._ends = [slab[-1] for slab in plan.slabs]
        self._of_slab = lru_cache(maxsize=3)(self._read)

    def slab_of(self, step: int) -> int:
        """Find the first slab that holds a step."""
        return bisect.bisect_left(self._ends, step)

    def ready(self, step: int) -> Task:
        """Name the task after which the saddles up to a step can be read."""
        return numbered(self.slab_of(step))

    def on(self, workspace: Workspace, step: int) -> Records:
        """Read the POINT records of one step, in order of cell. A cell has at most one saddle."""
        points = self._of_slab(workspace, self.slab_of(step))
        return points[slice(*np.searchsorted(points["step"], [step, step + 1]))]

    def follow(self, workspace: Workspace, first: Records, steps: range) -> Records:
        """Follow those of `first` that are there on every step, as POINTs on (saddle, step)."""
        found = [first]
        for step in steps[1:]:
            here = self.on(workspace, step)
            *_, theirs = np.intersect1d(found[-1]["track"], here["track"], return_indices=True)
            found.append(here[theirs])
        lasting = found[-1]["track"]
        found[0] = first[np.argsort(first["track"])]
        return np.column_stack([on[np.searchsorted(on["track"], lasting)] for on in found])

    def paths(self, points: Records) -> Floats:
        """Locate what `follow` gives, on (saddle, step, column or row), with no jump at a seam."""
        grid = self._plan.field.grid
        flat = points.ravel()
        rows, columns = locator_of(grid).locate_exactly(flat["x"], flat["y"], flat["cell"])
        cell_rows, cell_columns = np.divmod(flat["cell"], grid.cells[1])
        x = _keep_in_cells(columns, cell_columns, grid.cells[1]).reshape(points.shape)
        y = _keep_in_cells(rows, cell_rows, grid.cells[0]).reshape(points.shape)
        x = unwrap(x, grid.cells[1] if grid.period_x else 0)
        y = unwrap(y, grid.cells[0] if grid.period_y else 0)
        return np.dstack([x, y])

    def _read(self, workspace: Workspace, slab: int) -> Records:
        points = read_history(self._plan, workspace, slab).points
        return points[points["kind"] == Kind.HYPERBOLIC]


def _keep_in_cells(positions: Floats, cells: Array, count: int) -> Floats:
    """Put saddles back into their own cells, of the `count` along one axis.

    Rounding may put one that is on a cell's edge into the next cell, or across a seam.
    """
    fraction = np.nan_to_num((positions - cells + 0.5) % max(count, 2) - 0.5, nan=0.5)
    return cells + fraction.clip(0, 1)
